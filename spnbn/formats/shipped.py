"""The ready-made nets: inside the installed package, or beside it in a checkout."""

from pathlib import Path


def shipped_nets() -> dict[str, Path]:
    """Each shipped net's file, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "nets" if (package / "nets").is_dir() else package.parent / "nets"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}

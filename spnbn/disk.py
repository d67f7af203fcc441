"""Reading a file, and writing one whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from spnbn.errors import FileError
from spnbn.limits import require_file_size


def as_path(path: object) -> Path:
    """A user's argument as a path."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"expected a path, got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, *, limited: bool = True) -> bytes:
    """A file's content. A pipe or a device, which has no size, is read only up to the limit."""
    try:
        with path.open("rb") as file:
            if not limited:
                return file.read()
            require_file_size(os.fstat(file.fileno()).st_size)
            chunks: list[bytes] = []
            while chunk := file.read(1 << 20):
                require_file_size((len(chunks) << 20) + len(chunk))
                chunks.append(chunk)
            return b"".join(chunks)
    except (OSError, ValueError) as error:
        raise FileError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None


def require_writable(path: Path) -> None:
    """Fail now, and not after a long run, if `path` plainly cannot be written."""
    if path.is_dir():
        raise FileError("cannot write the file: it is a folder")
    if not path.parent.is_dir():
        raise FileError(f'cannot write the file: there is no folder "{path.parent}"')
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise FileError("cannot write the file: permission denied")


def write_whole(path: Path, data: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file as it was."""
    require_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise FileError(f"cannot write the file: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)

"""Reading text in the encodings people save, and writing a file whole or not at all."""

import codecs
import os
import secrets
import shutil
from pathlib import Path

from spnbn.errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: object) -> Path:
    """A user's argument as a path."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"expected a path, got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def read_text(path: Path) -> str:
    """The file's text, with plain newlines. It is UTF-8, or UTF-16 or UTF-32 with a byte-order mark."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise FileError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(data) > 1 and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        name = encoding.removesuffix("-sig").upper()
        raise FileError(
            f"line {line} is not {name} text (byte {data[error.start]:#x}); save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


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

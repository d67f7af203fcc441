"""What a reader had to assume or leave out is said in a warning that names the file."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spnbn.errors import SpnbnWarning, blame

_file: ContextVar[str] = ContextVar("file", default="")


@contextmanager
def working_on(path: object) -> Iterator[None]:
    """Errors and notes from inside begin with the file's name."""
    token = _file.set(f"{_file.get()}{path}: ")
    try:
        with blame(str(path)):
            yield
    finally:
        _file.reset(token)


def note(message: str) -> None:
    """Warn about the file at hand."""
    warnings.warn(_file.get() + message, SpnbnWarning, stacklevel=2)


def some(items: Iterable[str], most: int = 6) -> str:
    """The first few of a list that may be long."""
    listed = list(dict.fromkeys(items))
    return ", ".join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)

"""The errors and warnings that a user can cause, and the phrases they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SpnbnError(Exception):
    """Base of every error that a user can cause."""


class ModelError(SpnbnError):
    """A net, a formula or a setting is wrong."""


class SimulationError(SpnbnError):
    """A replication reached a state in which the model makes no sense."""


class SolverError(SpnbnError):
    """`solve` has no method for a net, or the net is too large for it."""


class FileError(SpnbnError):
    """A file cannot be read or written."""


class SpnbnWarning(UserWarning):
    """An answer was given, but read this before you trust it."""


@contextmanager
def blame(where: str | None) -> Iterator[None]:
    """Put `where` in front of the message of any user error raised inside."""
    try:
        yield
    except SpnbnError as error:
        if where:
            error.args = (f"{where}: {error}",)
        raise


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is unknown, with the nearest known name or else the choices."""
    choices = list(dict.fromkeys(map(str, known)))
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    if near:
        return f'unknown {kind} "{name}" (did you mean "{by_case[near[0]]}"?)'
    if 0 < len(choices) <= 16:
        return f'unknown {kind} "{name}" (choose from {quoted(choices)})'
    return f'unknown {kind} "{name}"'


def quoted(names: Iterable[object]) -> str:
    """List names for a message."""
    return ", ".join(f'"{name}"' for name in names)


def refuse_unknown_keys(given: Iterable[str], known: Iterable[str]) -> None:
    """Raise on the first key that is not a known one."""
    known = list(known)
    for key in given:
        if key not in known:
            raise ModelError(unknown("key", key, known))

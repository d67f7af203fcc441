"""Import pgmpy without the warnings that its own imports give."""

import warnings
from functools import cache


@cache
def import_pgmpy() -> None:
    """Call this before importing from pgmpy. It takes seconds, so only where pgmpy is really needed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pgmpy.models  # noqa: F401

"""The progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spnbn.errors import ModelError


@contextmanager
def progress_bar(total: int | None, progress: bool | None, unit: str = "runs") -> Iterator[Callable[[int], object]]:
    """A function that moves the bar on. By default it shows after a second, in a terminal or a notebook."""
    if progress not in (True, False, None):
        raise ModelError(f"progress: expected True or False, got {progress!r}")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda count: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it would ask for ipywidgets, and does well without
        from tqdm.auto import tqdm

    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=0 if progress else 1, leave=bool(progress)) as bar:
        yield bar.update

"""Cut a run into jobs. The cuts never depend on the count of workers, and so neither does any rounding."""

from collections.abc import Iterator

from spnbn.engine.program import Program

REDRAW_BATCH = 1024  # with redraw="firing" a batch shares a pool of draws, so its size is part of the seed's meaning
_LARGEST = 1 << 16
_THETA_WORDS = 1 << 22  # in one batch
_MOST_BATCHES = 512  # in one job


def largest_batch(program: Program) -> int:
    """The most replications in one batch."""
    if program.sim.redraws:
        return REDRAW_BATCH
    return max(64, min(_LARGEST, _THETA_WORDS // (len(program.sim.theta) + len(program.model.network) + 1)))


def pieces(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """A range of replications in batches of one size."""
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def ranges(program: Program, start: int = 0) -> Iterator[tuple[int, int]]:
    """Jobs start small, so that few slow replications still spread over the threads, and grow to a whole batch.

    In a very long run they grow on to many batches, so that a cluster has few results to send and to merge.
    """
    runs = program.settings.runs
    smallest, largest = min(64, max(1, runs // 64)), largest_batch(program)
    while start < runs:
        size = largest if program.sim.redraws else max(smallest, min(start // 3, largest, runs // 16))
        size *= max(1, min(start // 64 // largest, runs // 8192 // largest, _MOST_BATCHES))
        yield start, min(start + size, runs)
        start += size

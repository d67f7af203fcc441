"""Cut a run into batches, share them among threads, and hand them back in order."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

from spnbn.engine.program import Program
from spnbn.engine.worker import REDRAW_BATCH, Batch, Worker
from spnbn.errors import blame
from spnbn.factors.sampler import FactorSampler
from spnbn.model.settings import whole_number

_Outcome = TypeVar("_Outcome")
_LARGEST = 1 << 14
_THETA_WORDS = 1 << 22  # in one batch


def thread_count(workers: int | None) -> int:
    """What a user asked for, or else all the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with blame("workers"):
        return whole_number(1)(workers)


def largest_batch(program: Program) -> int:
    """The most replications in one batch."""
    return max(64, min(_LARGEST, _THETA_WORDS // (len(program.sim.theta) + len(program.model.network) + 1)))


def pieces(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """A range of replications in batches of one size."""
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def ranges(program: Program) -> Iterator[tuple[int, int]]:
    """Batches start small, so that few slow replications still spread over the threads, and grow to a fixed size.

    They never depend on the count of workers, and so neither does any rounding.
    """
    runs = program.settings.runs
    smallest, largest = min(64, max(1, runs // 64)), largest_batch(program)
    start = 0
    while start < runs:
        size = REDRAW_BATCH if program.sim.redraws else max(smallest, min(start // 3, largest, runs // 16))
        yield start, min(start + size, runs)
        start += size


def run_batches(program: Program, sampler: FactorSampler, workers: int, keep: bool) -> Generator[Batch, None, None]:
    """Each batch of a run, in order."""
    jobs = (partial(Worker.run, start=start, stop=stop, keep=keep) for start, stop in ranges(program))
    return run_jobs(program, sampler, workers, jobs)


def run_jobs(
    program: Program, sampler: FactorSampler, workers: int, jobs: Iterable[Callable[[Worker], _Outcome]]
) -> Generator[_Outcome, None, None]:
    """What each job gives, in order, with only a few in hand at a time. Closing the generator stops the threads."""
    tasks: queue.SimpleQueue[tuple[Future[_Outcome], Callable[[Worker], _Outcome]] | None] = queue.SimpleQueue()
    crew: list[tuple[Worker, threading.Thread]] = []
    waiting: deque[Future[_Outcome]] = deque()

    def serve(worker: Worker) -> None:
        while task := tasks.get():
            future, job = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(worker))
                except BaseException as error:
                    future.set_exception(error)
                    return

    def next_done() -> _Outcome:
        while not wait([waiting[0]], timeout=0.1).done:  # a timeout lets Ctrl-C through on every system
            pass
        return waiting.popleft().result()

    try:
        for job in jobs:
            if len(crew) < workers:
                worker = Worker(program, sampler)
                # A daemon, so that a user's function that never returns cannot hold up Ctrl-C.
                crew.append((worker, threading.Thread(target=serve, args=[worker], daemon=True)))
                crew[-1][1].start()
            waiting.append(Future())
            tasks.put((waiting[-1], job))
            if len(waiting) > 3 * workers:
                yield next_done()
        while waiting:
            yield next_done()
    finally:
        for future in waiting:
            future.cancel()
        for worker, _ in crew:
            worker.interrupt()
            tasks.put(None)
        for _, thread in crew:
            thread.join(0.4 / len(crew))

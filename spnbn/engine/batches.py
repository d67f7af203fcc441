"""Cut a run into batches, share them among threads, and hand them back in order."""

import os
import queue
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait

from spnbn.engine.program import Program
from spnbn.engine.worker import REDRAW_BATCH, Batch, Worker
from spnbn.factors.sampler import FactorSampler

_LARGEST = 1 << 14
_THETA_WORDS = 1 << 22  # in one batch


def all_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ranges(program: Program) -> Iterator[tuple[int, int]]:
    """Batches start small, so that few slow replications still spread over the threads, and grow to a fixed size.

    They never depend on the count of workers, and so neither does any rounding.
    """
    runs, width = program.settings.runs, len(program.sim.theta) + len(program.model.network)
    smallest, largest = min(64, max(1, runs // 64)), max(64, min(_LARGEST, _THETA_WORDS // (width + 1)))
    start = 0
    while start < runs:
        size = REDRAW_BATCH if program.sim.redraws else max(smallest, min(start // 3, largest, runs // 16))
        yield start, min(start + size, runs)
        start += size


def run_batches(program: Program, sampler: FactorSampler, workers: int, keep: bool) -> Generator[Batch, None, None]:
    """Each batch in order, with only a few in hand at a time. Closing the generator stops the threads."""
    tasks: queue.SimpleQueue[tuple[Future[Batch], int, int] | None] = queue.SimpleQueue()
    crew: list[tuple[Worker, threading.Thread]] = []
    waiting: deque[Future[Batch]] = deque()

    def serve(worker: Worker) -> None:
        while task := tasks.get():
            future, start, stop = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(worker.run(start, stop, keep))
                except BaseException as error:
                    future.set_exception(error)
                    return

    def next_done() -> Batch:
        while not wait([waiting[0]], timeout=0.1).done:  # a timeout lets Ctrl-C through on every system
            pass
        return waiting.popleft().result()

    try:
        for start, stop in ranges(program):
            if len(crew) < workers:
                worker = Worker(program, sampler)
                # A daemon, so that a user's function that never returns cannot hold up Ctrl-C.
                crew.append((worker, threading.Thread(target=serve, args=[worker], daemon=True)))
                crew[-1][1].start()
            waiting.append(Future())
            tasks.put((waiting[-1], start, stop))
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

"""Share jobs among threads, and hand their outcomes back in order."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, wait
from typing import Any

from spnbn.engine.preparation import Prepared
from spnbn.engine.worker import Worker
from spnbn.errors import blame
from spnbn.model.settings import whole_number

Job = Callable[[Worker], Any]
PATIENCE = 0.1  # seconds between looks for a Ctrl-C


def thread_count(workers: int | None) -> int:
    """What a user asked for, or else all the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with blame("workers"):
        return whole_number(1)(workers)


def on_threads(prepared: Prepared, jobs: Iterable[Job], workers: int) -> Generator[list[Any], None, None]:
    """Lists of the next outcomes; an empty one now and then while waiting. Closing the generator stops the threads."""
    tasks: queue.SimpleQueue[tuple[Future[Any], Job] | None] = queue.SimpleQueue()
    crew: list[tuple[Worker, threading.Thread]] = []
    waiting: deque[Future[Any]] = deque()

    def serve(worker: Worker) -> None:
        while task := tasks.get():
            future, job = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(worker))
                except BaseException as error:
                    future.set_exception(error)
                    return

    def next_done() -> list[Any]:
        return [waiting.popleft().result()] if wait([waiting[0]], timeout=PATIENCE).done else []

    try:
        for job in jobs:
            if len(crew) < workers:
                worker = Worker(prepared.program, prepared.sampler)
                # A daemon, so that a user's function that never returns cannot hold up Ctrl-C.
                crew.append((worker, threading.Thread(target=serve, args=[worker], daemon=True)))
                crew[-1][1].start()
            waiting.append(Future())
            tasks.put((waiting[-1], job))
            while len(waiting) > 3 * workers:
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

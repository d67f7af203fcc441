"""Share jobs among the workers of a Dask cluster. Each process there compiles the model once, and keeps it."""

import hashlib
import itertools
import pickle
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from spnbn.engine.cache import sources_digest
from spnbn.engine.preparation import Prepared
from spnbn.engine.program import Program
from spnbn.engine.threads import PATIENCE, Job
from spnbn.engine.worker import Worker
from spnbn.errors import ModelError, SimulationError, SpnbnError
from spnbn.factors.network import Continuous
from spnbn.factors.sampler import FactorSampler
from spnbn.formula.tree import walk

_TASK_SECONDS = 0.5  # short jobs travel together, so that the scheduler's millisecond for each task is no burden
_MOST_JOBS, _MOST_KEPT = 256, 4
_compiled: dict[str, tuple[Program, FactorSampler, list[Worker]]] = {}
_lock = threading.Lock()


def require_client(client: object) -> None:
    """Refuse what is neither a client nor an address."""
    try:
        import distributed
    except ImportError:
        raise ModelError('client: a cluster needs Dask; install it with pip install "spnbn[cluster]"') from None
    if not isinstance(client, str | distributed.Client):
        raise ModelError(f"client: expected a dask.distributed.Client or a scheduler's address, got {client!r:.60}")
    if not isinstance(client, str) and (client.status != "running" or client.asynchronous):
        raise ModelError("client: it must be open, and not asynchronous")


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    import distributed

    if not isinstance(client, str):
        yield client
        return
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(f'cannot reach the Dask scheduler at "{client}": {error}') from None
    with own:
        yield own


def _recipe(program: Program) -> bytes:
    """The formulas go first, each after its parts, so that no deep one is pickled by recursion."""
    import cloudpickle

    laws = [factor.law for factor in program.model.network.values() if isinstance(factor, Continuous)]
    try:
        return bytes(cloudpickle.dumps((walk(*program.model.formulas(), *laws), type(program), program.arguments)))
    except Exception as error:  # a user's own object may fail in any way
        raise ModelError(
            f"the model cannot be sent to a cluster, as a Python object in it cannot be pickled: {error}"
        ) from None


def _hold(recipe: bytes) -> bytes:
    """As a task's outcome, the recipe is made again if the worker that holds it dies."""
    return recipe


def _serve(key: str, version: str, recipe: bytes, jobs: Iterable[Job]) -> tuple[list[Any], float]:
    """On the cluster: the jobs' outcomes, of which the last may be an error, and the seconds that they took."""
    with _lock:
        if key not in _compiled:
            if version != sources_digest():
                raise SimulationError("a worker of the cluster has another version of spnbn; install the same on all")
            _, kind, arguments = pickle.loads(recipe)
            program = kind(*arguments)
            _compiled[key] = program, FactorSampler(program.model.network, program.settings.evidence), []
            if len(_compiled) > _MOST_KEPT:
                del _compiled[next(iter(_compiled))]
        program, sampler, idle = _compiled[key]
        worker = idle.pop() if idle else Worker(program, sampler)
    start, outcomes = time.perf_counter(), list[Any]()
    try:
        outcomes.extend(job(worker) for job in jobs)
        idle.append(worker)
    except SpnbnError as error:  # the user's to see, and no failure of the cluster
        outcomes.append(error)
    return outcomes, time.perf_counter() - start


def on_cluster(prepared: Prepared, jobs: Iterable[Job], given: Any) -> Generator[list[Any], None, None]:
    """As `on_threads`. Dask itself runs a lost worker's tasks again."""
    recipe, version = _recipe(prepared.program), sources_digest()
    key = hashlib.sha256(recipe).hexdigest()
    waiting: deque[Any] = deque()
    remaining, together, threads, counted = iter(jobs), 1, 1, -1e9
    with _connected(given) as client:
        try:
            held = client.submit(_hold, recipe, pure=False)
            while True:
                if time.monotonic() > counted + 2:
                    threads, counted = max(sum(client.nthreads().values()), 1), time.monotonic()
                while len(waiting) < 3 * threads and (bundle := tuple(itertools.islice(remaining, together))):
                    waiting.append(client.submit(_serve, key, version, held, _Bundle(bundle), pure=False))
                if not waiting:
                    return
                try:
                    waiting[0].exception(timeout=PATIENCE)  # only waits, where `result` would also fetch
                except TimeoutError:
                    yield []
                    continue
                outcomes, seconds = waiting.popleft().result()
                if outcomes and isinstance(outcomes[-1], SpnbnError):
                    yield outcomes[:-1]
                    raise outcomes[-1]
                together = int(
                    max(1, min(len(outcomes) * _TASK_SECONDS / max(seconds, 1e-6), together + 1, _MOST_JOBS))
                )
                yield outcomes
        except SpnbnError:
            raise
        except Exception as error:
            raise SimulationError(f"the cluster failed: {type(error).__name__}: {error}") from error
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if waiting and client.status == "running":
                    client.cancel(list(waiting))


class _Bundle:
    """Jobs, in a form that Dask does not search for tasks of its own."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self.jobs = jobs

    def __iter__(self) -> Iterator[Job]:
        return iter(self.jobs)

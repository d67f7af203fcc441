"""Long runs: their memory, and what a cluster adds to the cost of each job."""

import pickle
import statistics
import time
from functools import partial

import spnbn as sp

from timing import in_new_process, megabytes, race, ratio


def _peak(name: str, runs: int) -> list[float]:
    sp.simulate(sp.load(name), runs=runs)
    return [megabytes()]


def memory() -> None:
    """The peak memory of a whole process."""
    for name in ("weld", "weld_shocks"):
        (few,), (many,) = (in_new_process(_peak, name, runs) for runs in (10**6, 10**8))
        print(f"{name}: peak memory for 10^8 lives over that for 10^6: {many / few:.2f} ({many:.0f} MB)")


def cluster() -> None:
    """Two Dask processes on loopback against two threads; and the client's and scheduler's work for one task.

    Those two share this process, and are all that more workers cannot share. A task of few runs costs them as much as
    one of many, since its outcome has the same size.
    """
    from distributed import Client, LocalCluster

    from spnbn.engine.summary import Summary

    net, sizes, add = sp.load("weld_shocks"), [], Summary.add
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as own, Client(own) as client:
        there, here = race(*(partial(sp.simulate, net, runs=10**7, client=own) for own in (client, None)))
        print(f"weld_shocks, 10^7 lives: time on two Dask workers over that on two threads: {ratio(there, here)}")
        print(f"  {2 * statistics.median(there) / 10**7 * 2**16 * 1e3:.1f} ms of a worker for a batch of 65,536")
        sp.engine.cluster._MOST_JOBS = 1  # one job in each task, as in a very long run
        Summary.add = lambda self, totals: (sizes.append(totals), add(self, totals))
        start = time.process_time()
        sp.simulate(net, runs=10**7, client=client)
        each = (time.process_time() - start) / len(sizes)
        print(f"  {each * 1e3:.1f} ms of client and scheduler for a task")
        print(f"  {len(pickle.dumps(sizes[-1])):,} bytes in its outcome")

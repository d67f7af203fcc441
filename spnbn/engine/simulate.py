"""`simulate`: Monte Carlo on the compiled engine."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

from spnbn.engine.batches import run_batches, thread_count
from spnbn.engine.cache import kernel
from spnbn.engine.preparation import prepare, require_net
from spnbn.engine.progress import progress_bar
from spnbn.engine.summary import Summary
from spnbn.errors import ModelError, SpnbnWarning, blame, refuse_unknown_keys
from spnbn.model.net import Net
from spnbn.model.settings import MOST_RUNS_FOR_PRECISION, complete
from spnbn.results.result import Result


def simulate(
    net: Net,
    until: float | None = None,
    runs: int | None = None,
    *,
    times: Iterable[float] | int | None = None,
    seed: int | None = None,
    parameters: Mapping[Any, Any] | None = None,
    evidence: Mapping[Any, Any] | None = None,
    redraw: str | None = None,
    warmup: float | None = None,
    precision: float | Mapping[Any, float] | None = None,
    max_firings: int | None = None,
    keep: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Result:
    """Run independent replications of a net, and return the mean of each measure, place and variable over time.

    A setting that is not given comes from `net.defaults`. One seed gives the same numbers for any `workers`.

    until: the horizon, in the net's time unit; `math.inf` for a net that stops.
    runs: the count of replications (10,000), or with `precision` the most that may be used.
    times: the output times, or how many there are from 0 to `until` (101).
    parameters: new values for parameters, and pinned values for factors.
    evidence: what is known of factors: a state or a list of them; a number or a range (low, high).
    redraw: "run" draws the factors once for each replication, and "firing" again after each firing.
    warmup: `average` and `throughput` count from this time on.
    precision: run until half the 95% interval is this share of the mean, for every measure or `{name: share}`.
    max_firings: the most in one replication, in place of the built-in test for loops and explosions.
    keep: keep each replication's factors and final values, in `result.samples`.
    progress: whether to show a bar; by default on long runs in a terminal or notebook.
    """
    given = {
        "until": until, "runs": runs, "times": times, "seed": seed, "parameters": parameters, "evidence": evidence,
        "redraw": redraw, "warmup": warmup, "precision": precision, "max_firings": max_firings,
    }  # fmt: skip
    refuse_unknown_keys(unknown, [*given, "keep", "workers", "progress"])
    net = require_net(net).copy()
    threads = thread_count(workers)
    if keep not in (True, False, None):
        raise ModelError(f"keep: expected True or False, got {keep!r}")
    with blame(net._origin):
        settings = complete(given, net._declared.run)
    program, sampler, notes = prepare(net, settings)
    for note in notes:
        warnings.warn(note, SpnbnWarning, stacklevel=2)

    kernel()  # compile now, if need be, and not behind the progress bar
    with blame(net._origin):
        summary = Summary(program)
        with (
            closing(run_batches(program, sampler, threads, bool(keep))) as batches,
            progress_bar(None if settings.runs == MOST_RUNS_FOR_PRECISION else settings.runs, progress) as advance,
        ):
            for batch in batches:
                summary.add(batch)
                advance(batch.stop - batch.start)
                if summary.is_precise():
                    break
    result = summary.result(net, notes)
    for note in result.warnings[len(notes) :]:
        warnings.warn(note, SpnbnWarning, stacklevel=2)
    return result

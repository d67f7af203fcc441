"""Rare events: the time to a given precision, and whether the intervals are honest."""

import statistics
import warnings
from functools import partial

import spnbn as sp

from timing import race, ratio

WELD = 2.1002e-4  # the chance of a rupture by 80 years


def rare_weld() -> None:
    """The weld's rupture, to a 95% interval of 1% each way, against plain runs. Both use one core."""
    net, found, runs = sp.load("weld"), [], 4_000_000
    needed = 1.96**2 * (1 - WELD) / WELD / 0.01**2
    ours, plain = race(
        lambda: found.append(sp.rare_event(net, "rupture", 80, rel_error=0.01, seed=len(found), workers=1)),
        partial(sp.simulate, net, runs=runs, times=2, workers=1),
    )
    plain = [seconds * needed / runs for seconds in plain]
    print(f"weld to 1%: speed over that of {needed:.3g} plain runs, timed on {runs:,}: {ratio(plain, ours)}")
    means, counts = [own.mean for own in found], [own.runs for own in found]
    print(f"  {statistics.median(ours):.2f} against {statistics.median(plain):.0f} s")
    print(f"  ten estimates from {min(means):.5g} to {max(means):.5g}, with the mean {statistics.mean(means):.5g}")
    print(f"  {statistics.median(counts):,.0f} runs in each")


def _trains() -> tuple[sp.Net, float]:
    """Three pumps in parallel, in series with two valves in parallel, and one crew; and the chance of its failure."""
    net = sp.Net("trains")
    net.place("crew", 1)
    net.component("pump", count=3, rates=1e-4, repair_rate=0.5, crew="crew")
    net.component("valve", count=2, rates=1e-6, repair_rate=1, crew="crew")
    net.block("plant", "series(parallel(pump), parallel(valve))")
    net.measure("failure", "ever(not plant.up)")
    return net, sp.solve(net, until=50)["failure"]["mean"].iloc[-1]


def rare_system() -> None:
    """A repairable redundant system to 5%, against `solve`."""
    net, exact = _trains()
    run = partial(sp.rare_event, net, "failure", 50, seed=1, workers=1)
    (seconds,), found = race(run), run()
    print(f"redundant system: {found.mean:.4g} ({found.low:.4g} to {found.high:.4g}); solve gives {exact:.4g}")
    print(f"  {statistics.median(seconds):.2f} s, in {found.runs:,} runs")


def coverage() -> None:
    """How many of the 95% intervals of 200 seeds hold the exact value."""
    shocked, queue = sp.load("weld_shocks"), sp.Net("queue")
    queue.place("waiting", capacity=12)
    queue.transition("arrive", outputs="waiting", rate=0.4)
    queue.transition("serve", "waiting", rate=1)
    queue.measure("full", "ever(waiting == 12)")
    trains, failure = _trains()
    early = sp.solve(shocked, until=3)["rupture"]["mean"].iloc[-1]
    full = sp.solve(queue, until=10)["full"]["mean"].iloc[-1]
    cases = {
        "weld": (WELD, partial(sp.rare_event, sp.load("weld"), "rupture", 80)),
        "redundant system": (failure, partial(sp.rare_event, trains, "failure", 50)),
        "weld with shocks at 3 years": (early, partial(sp.rare_event, shocked, "rupture", 3)),
        "queue, by splitting": (full, partial(sp.rare_event, queue, "full", 10, method="splitting", rel_error=0.15)),
    }
    for name, (exact, run) in cases.items():
        with warnings.catch_warnings(action="ignore", category=sp.SpnbnWarning):
            found = [run(seed=seed) for seed in range(200)]
        covered, warned = sum(own.low <= exact <= own.high for own in found), sum(bool(own.warnings) for own in found)
        print(f"{name}, {exact:.4g}: {covered} of 200 intervals cover it; {warned} came with a warning")

"""The cost of a firing and of a life, on one core and on two."""

import math
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spnbn as sp

from timing import race, ratio


def weld() -> None:
    """The weld with shocks on one core, against a simulator written for that one model."""
    import weld_by_hand

    net, runs, rng = sp.load("weld_shocks"), 4_000_000, np.random.default_rng(1)
    ours, by_hand = race(lambda: sp.simulate(net, runs=runs, workers=1), lambda: weld_by_hand.simulate(rng, runs))
    print(f"weld_shocks: cost over that of weld_by_hand.py: {ratio(ours, by_hand)}")
    print(
        f"  {statistics.median(ours) / runs * 1e9:.0f} against {statistics.median(by_hand) / runs * 1e9:.0f} ns a life"
    )


def network() -> None:
    """The weld with shocks, with three of its parameters from ten discrete factors, against the plain one."""
    plain, runs = sp.load("weld_shocks"), 4_000_000
    net, rng = plain.copy(), np.random.default_rng(1)
    for index in range(10):
        parents = [f"f{own}" for own in range(max(index - 2, 0), index)]
        table = rng.dirichlet([3, 3, 3], [3] * len(parents))
        net.factor(f"f{index}", states=[-1, 0, 1], parents=parents, table=table.tolist())
    changed = {"tau": "4 + 0.2 * f9", "mu": "(1 + 0.05 * f8) / 15", "delta": "1e-4 * (1 + 0.2 * f7)"}
    with_factors, without = race(
        partial(sp.simulate, net, runs=runs, workers=1, parameters=changed),
        partial(sp.simulate, plain, runs=runs, workers=1),
    )
    print(f"weld_shocks: cost with a network of 10 factors over that without: {ratio(with_factors, without)}")


def ring_net(size: int) -> sp.Net:
    """Two tokens in each place."""
    net = sp.Net("ring")
    for index in range(size):
        net.place(f"p{index}", 2)
        net.transition(f"move{index}", f"p{index}", f"p{(index + 1) % size}", rate=f"{1 + index / size} * p{index}")
    return net


def _against_peers(
    name: str, ours: Callable[[], sp.Result], peer: Callable[[], object], share: float, *limit: object
) -> None:
    """The peer does a `share` of our work. `limit` has the arguments with which the C program does all of it."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("markov_by_hand.c"), f"{folder}/limit"
        subprocess.run(["gcc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        by_hand = partial(subprocess.run, [program, *map(str, limit), "1"], capture_output=True, check=True)
        own, theirs, best = race(ours, peer, by_hand)
        firings = ours().firings
        assert math.isclose(firings, int(by_hand().stdout.split()[0]), rel_tol=0.01)
    theirs = [seconds / share for seconds in theirs]
    print(f"{name}: speed over that of rebop: {ratio(theirs, own)}; over that of the C loop: {ratio(best, own)}")
    rates = (firings / 1e6 / statistics.median(seconds) for seconds in (own, theirs, best))
    print("  {:.1f}, {:.2f} and {:.1f} million firings a second".format(*rates))


def _ring(size: int, horizon: float, share: float) -> None:
    import rebop

    net, peer = ring_net(size), rebop.Gillespie()
    for index in range(size):
        peer.add_reaction(1 + index / size, [f"p{index}"], [f"p{(index + 1) % size}"])
    _against_peers(
        f"ring of {size:,}",
        partial(sp.simulate, net, until=horizon, runs=1, workers=1, max_firings=10**9),
        partial(peer.run, dict.fromkeys(net.places, 2), tmax=horizon * share, nb_steps=100, sparse=True),
        share,
        *(f"ring{size}", horizon, 1),
    )


def ring() -> None:
    """Sixteen places in a ring, in one long run, against rebop's sparse mode."""
    _ring(16, 600_000, 0.5)


def large_ring() -> None:
    """The same with 1,000 places."""
    _ring(1000, 20_000, 1 / 200)


def chain() -> None:
    """Many short lives of one token, against rebop's own engine, without the xarray around it."""
    import rebop

    net, peer, runs, share = sp.Net("chain"), rebop.Gillespie(), 4_000_000, 1 / 100
    for state in range(6):
        net.place(f"s{state}", int(state == 0))
    for state, step, rate in [*((state, 1, 1.0) for state in range(5)), *((state, -1, 0.3) for state in range(1, 5))]:
        net.transition(f"from{state}to{state + step}", f"s{state}", f"s{state + step}", rate=f"{rate} * s{state}")
        peer.add_reaction(rate, [f"s{state}"], [f"s{state + step}"])

    def theirs() -> None:
        peer.gillespie.set_init({"s0": 1})
        for seed in range(int(runs * share)):
            peer.gillespie.run(1000.0, 1, params={}, seed=seed, sparse=True)

    ours = partial(sp.simulate, net, until=1000, runs=runs, times=2, workers=1)
    _against_peers("short chain", ours, theirs, share, "chain6", 1000, runs)


def threads() -> None:
    """Two threads against one."""
    for name in ("weld_shocks", "weld_plant"):
        net = sp.load(name)
        one, two = race(
            *(lambda net=net, count=count: sp.simulate(net, runs=4_000_000, workers=count) for count in (1, 2))
        )
        print(f"{name}: speed of two threads over one: {ratio(one, two)}")


def _plant(size: int) -> sp.Net:
    net = sp.Net("plant")
    net.component("unit", count=size, delays="weibull(2, 100)", repair_rate=0.2)
    net.system(f"k_of_n({size * 9 // 10}, unit)", measures=["mean_availability"])
    return net


def _plant_in_simpy(size: int, horizon: float) -> int:
    """The same model, with the same measure. Returns the count of firings."""
    import simpy

    clock, state = simpy.Environment(), {"up": size, "since": 0.0, "uptime": 0.0, "firings": 0}

    def change(step: int) -> None:
        state["uptime"] += (clock.now - state["since"]) * (state["up"] >= size * 9 // 10)
        state["up"], state["since"], state["firings"] = state["up"] + step, clock.now, state["firings"] + 1

    def unit() -> Iterator[object]:
        while True:
            yield clock.timeout(random.weibullvariate(100, 2))
            change(-1)
            yield clock.timeout(random.expovariate(0.2))
            change(1)

    for _ in range(size):
        clock.process(unit())
    clock.run(horizon)
    return state["firings"]


def plant() -> None:
    """Repairable Weibull components, 90% of which must work: 1,000 against 10, and against SimPy, on one core."""
    (start,) = race(lambda: sp.simulate(_plant(1000), until=0, runs=1))
    print(f"plant of 1,000: built and started in {statistics.median(start):.1f} s")
    nets, firings = {size: _plant(size) for size in (10, 1000)}, 2e7
    horizon = firings / 2 * (100 * math.gamma(1.5) + 5)  # for one component
    small, large, idle, peer = race(
        *(
            partial(sp.simulate, net, until=horizon / size, runs=1, times=2, max_firings=10**9)
            for size, net in nets.items()
        ),
        partial(sp.simulate, nets[1000], until=1, runs=1, times=2),
        partial(_plant_in_simpy, 1000, horizon / 1000 / 50),
    )
    running = [whole - statistics.median(idle) for whole in large]
    print(f"  cost of a firing over that in a plant of 10: {ratio(running, small)}")
    print(f"  speed over that of SimPy: {ratio([50 * own for own in peer], running)}")
    costs = (statistics.median(own) / firings * 1e9 for own in (small, running, [50 * own for own in peer]))
    print("  {:.0f}, {:.0f} and {:.0f} ns a firing, without the start".format(*costs))


def valve() -> None:
    """One path of the valve up to its failure, against solve_ivp's fastest way to come within 0.001 s and 0.02 s."""
    import valve_by_scipy

    net, exact = sp.load("valve_pump", parameters={"pump_rate": 0}), 556.3117
    net.measure("life", "first(valve_failed)")
    (ours,) = race(lambda: sp.simulate(net, runs=1, times=2))
    life, fastest = sp.simulate(net, runs=1)["life"]["mean"].iloc[-1], {1e-3: 60.0, 0.02: 60.0}
    print(f"valve: spnbn finds {life:.4f} s in {statistics.median(ours):.2f} s")
    for method in ("Radau", "LSODA", "BDF", "RK45", "DOP853", "RK23"):
        for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
            start = time.perf_counter()
            found = valve_by_scipy.failure_time(method, tolerance, start + fastest[1e-3])
            seconds = time.perf_counter() - start
            print(f"  {method} at {tolerance:g}: " + (f"{found:.4f} s in {seconds:.1f} s" if found else "too slow"))
            met = [error for error in fastest if found and abs(found - exact) <= error]
            fastest |= {error: min(fastest[error], seconds) for error in met}
            if found is None or len(met) == len(fastest):
                break
    for error, seconds in fastest.items():
        print(f"  speed over that of the fastest within {error:g} s: {ratio([seconds] * len(ours), ours)}")

"""Measure spnbn against its peers, as ratios within one run. Usage: python benchmarks/run.py [NAME ...]"""

import math
import os
import platform
import random
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spnbn as sp

ROUNDS = 9


def race(*contenders: Callable[[], object]) -> list[list[float]]:
    """Seconds for each contender in each round. They take turns, so that a busy spell slows them all."""
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(ROUNDS + 1):
        for own, contender in zip(seconds, contenders, strict=True):
            start = time.perf_counter()
            contender()
            own.append(time.perf_counter() - start)
    return [own[1:] for own in seconds]  # the first round compiles


def ratio(above: list[float], below: list[float]) -> str:
    """The median of the rounds' ratios, and their range."""
    each = [a / b for a, b in zip(above, below, strict=True)]
    return f"{statistics.median(each):.2f} (rounds: {min(each):.2f} to {max(each):.2f})"


def weld() -> None:
    """The weld with shocks on one core, against a simulator written for that one model."""
    import weld_by_hand

    net, runs, rng = sp.load("weld_shocks"), 2_000_000, np.random.default_rng(1)
    ours, by_hand = race(lambda: sp.simulate(net, runs=runs, workers=1), lambda: weld_by_hand.simulate(rng, runs))
    print(f"weld_shocks: cost over that of weld_by_hand.py: {ratio(ours, by_hand)}")
    print(
        f"  {statistics.median(ours) / runs * 1e9:.0f} against {statistics.median(by_hand) / runs * 1e9:.0f} ns a life"
    )


def _ring(size: int) -> sp.Net:
    net = sp.Net("ring")
    for index in range(size):
        net.place(f"p{index}", 2)
        net.transition(f"move{index}", f"p{index}", f"p{(index + 1) % size}", rate=f"{1 + index / size} * p{index}")
    return net


def ring() -> None:
    """Sixteen places in a ring, two tokens each, in one long run, against rebop's sparse mode."""
    import rebop

    size, horizon = 16, 400_000
    net, peer = _ring(size), rebop.Gillespie()
    for index in range(size):
        peer.add_reaction(1 + index / size, [f"p{index}"], [f"p{(index + 1) % size}"])
    ours, theirs = race(
        lambda: sp.simulate(net, until=horizon, runs=1, workers=1),
        lambda: peer.run(dict.fromkeys(net.places, 2), tmax=horizon, nb_steps=100, sparse=True),
    )
    millions = sp.simulate(net, until=horizon, runs=1).firings / 1e6
    print(f"ring of 16: speed over that of rebop: {ratio(theirs, ours)}")
    rates = [millions / statistics.median(seconds) for seconds in (ours, theirs)]
    print(f"  {rates[0]:.1f} against {rates[1]:.1f} million firings a second")


def threads() -> None:
    """Two threads against one."""
    for name in ("weld_shocks", "weld_plant"):
        net = sp.load(name)
        one, two = race(
            *(lambda net=net, count=count: sp.simulate(net, runs=4_000_000, workers=count) for count in (1, 2))
        )
        print(f"{name}: speed of two threads over one: {ratio(one, two)}")


def drawing() -> None:
    """A net of 200 nodes to PNG, against Graphviz alone on its DOT file."""
    import pygraphviz

    rng = np.random.default_rng(1)
    for name, reach in (("local links", 6), ("random links", 100)):
        net = sp.Net()
        for index in range(100):
            net.place(f"p{index}", index == 0)
            outputs = [f"p{(index + 1) % 100}", f"p{(index + rng.integers(reach)) % 100}"]
            net.transition(f"t{index}", f"p{index}", outputs, rate=1)
        with tempfile.TemporaryDirectory() as folder:
            picture, source = f"{folder}/net.png", f"{folder}/net.dot"
            sp.draw(net, source)
            ours, theirs = race(
                partial(sp.draw, net, picture), partial(pygraphviz.AGraph(source).draw, picture, prog="dot")
            )
        print(f"200 nodes with {name}: drawn in {statistics.median(ours):.1f} s; over dot: {ratio(ours, theirs)}")


def solving() -> None:
    """The weld with shocks: `solve` against a million simulated lives on all cores."""
    net = sp.load("weld_shocks")
    solved, simulated = race(partial(sp.solve, net), partial(sp.simulate, net, runs=1_000_000))
    print(f"weld_shocks: solve in {statistics.median(solved):.2f} s; over a million lives: {ratio(solved, simulated)}")


def propagation() -> None:
    """1,000 samples of 10,000 runs against one run of 10 million, on all cores."""
    warnings.simplefilter("ignore", sp.SpnbnWarning)  # the rare states' bands are noisy, as it says
    for name in ("weld_uncertain", "weld_plant"):
        net = sp.load(name)
        nested, plain = race(
            partial(sp.propagate, net, samples=1000, runs=10_000), partial(sp.simulate, net, runs=10**7)
        )
        print(f"{name}: propagate in {statistics.median(nested):.1f} s; over simulate: {ratio(nested, plain)}")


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


def reading() -> None:
    """A ring of 10,000 transitions against one of 1,000, in each format."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("toml", "pnml", "iso.pnml", "pnpro"):
            files = [Path(folder, f"{size}.{suffix}") for size in (1000, 10_000)]
            for size, file in zip((1000, 10_000), files, strict=True):
                sp.save(_ring(size), file)
                if suffix == "iso.pnml":
                    file.write_text(re.sub("<toolspecific.*</toolspecific>", "", file.read_text(), flags=re.DOTALL))
            small, large = race(*(partial(sp.load, file) for file in files))
            print(
                f"{suffix}: 10,000 transitions in {statistics.median(large):.1f} s; over 1,000: {ratio(large, small)}"
            )


def _kanban(task: str) -> str:
    """Build Kanban with N = 4 and find its long-run throughput: the states, that, seconds and peak megabytes."""
    net = sp.load("kanban", parameters={"N": 4})
    if task == "spnbn":
        start = time.perf_counter()
        result = sp.solve(net, until=sp.inf)
        return f"{result.states} {result['throughput']['mean'].item()} {time.perf_counter() - start} {_megabytes()}"
    import stormpy

    graph, lines = net.to_networkx(), ["ctmc", "module kanban"]
    lines += [f"{place}_: [0..4] init {graph.nodes[place]['tokens']};" for place in net.places]
    for name in net.transitions:
        inputs, outputs = list(graph.predecessors(name)), list(graph.successors(name))
        guard = " & ".join([*(f"{place}_ > 0" for place in inputs), *(f"{place}_ < 4" for place in outputs)])
        moves = [f"({place}_' = {place}_ {step})" for own, step in ((inputs, "- 1"), (outputs, "+ 1")) for place in own]
        lines.append(f"[] {guard} -> {graph.nodes[name]['rate']}: {' & '.join(moves)};")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kanban.sm").write_text("\n".join([*lines, "endmodule"]))
        start = time.perf_counter()
        program = stormpy.parse_prism_program(f"{folder}/kanban.sm", prism_compatibility=True)
    properties = stormpy.parse_properties("LRA=? [kan1_ > 0]", program)
    model = stormpy.build_model(program, properties)
    throughput = stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0])
    return f"{model.nr_states} {throughput} {time.perf_counter() - start} {_megabytes()}"


def kanban() -> None:
    """Kanban with N = 4 against Storm's sparse engine, each once in a process of its own."""
    found = {}
    for tool in ("spnbn", "stormpy"):
        printed = subprocess.run([sys.executable, __file__, f"--kanban={tool}"], capture_output=True, check=True).stdout
        states, throughput, found[tool], peak = map(float, printed.splitlines()[-1].split())
        print(f"kanban, {tool}: {states:,.0f} states, throughput {throughput:.7f}, {found[tool]:.1f} s, {peak:.0f} MB")
    print(f"  time over that of stormpy: {found['spnbn'] / found['stormpy']:.2f}")


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _in_new_process(task: str) -> float:
    return float(subprocess.run([sys.executable, __file__, task], capture_output=True, check=True).stdout)


def _peak_megabytes(runs: int) -> float:
    sp.simulate(sp.load("weld_plant"), runs=runs)
    return _megabytes()


def memory() -> None:
    """The peak memory of a process that runs the demo's net."""
    few, many = (_in_new_process(f"--memory={runs}") for runs in (1_000_000, 30_000_000))
    print(f"weld_plant: peak memory at 30 million runs over that at 1 million: {many / few:.2f} ({many:.0f} MB)")


def _new_model() -> float:
    """Fifty transitions in ten shapes of formula, none compiled before."""
    timings = [
        {"rate": "0.01 * {k}"},
        {"delay": "weibull(1.5, {k})"},
        {"rate": "age / {k}^2"},
        {"delay": "lognormal(1, 1 / {k})"},
        {"rate": "exp(-{k} / T) * sqrt(t)"},
        {"rate": "where(age > {k}, 1 / age, 0)"},
        {"delay": "{k}", "guard": "t % 24 < 8"},
        {"rate": "(1 + sin(t)) / {k} * (1 + p0)"},
        {"delay": "gamma(2, {k})"},
        {"rate": "interp(age, [0, {k}], [0, 1])"},
    ]
    start = time.perf_counter()
    net = sp.Net("fifty")
    net.factor("T", "normal(600, 5)")
    for index in range(50):
        net.place(f"p{index}", index % 2)
        keys = {key: text.format(k=index + 2) for key, text in timings[index % 10].items()}
        net.transition(f"t{index}", f"p{index}", f"p{(index + 1) % 50}", **keys)
    sp.simulate(net, until=10, runs=10)
    return time.perf_counter() - start


def startup() -> None:
    """A new process, with the kernel cached."""
    sp.simulate(sp.load("weld"), runs=1)
    inside: list[float] = []
    whole, numba = race(
        lambda: inside.append(_in_new_process("--new-model")),
        lambda: subprocess.run([sys.executable, "-c", "import numba, pandas"], check=True),
    )
    print(f"a new model of 50 transitions: built and run in {statistics.median(inside):.2f} s after `import spnbn`")
    print(
        f"  the whole process: {statistics.median(whole):.2f} s; over importing numba and pandas: {ratio(whole, numba)}"
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    models = (
        [line.split(":")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    return models[0].strip() if models else platform.processor()


if __name__ == "__main__":
    benchmarks = {
        function.__name__: function
        for function in (
            weld,
            ring,
            threads,
            memory,
            startup,
            drawing,
            solving,
            kanban,
            propagation,
            valve,
            plant,
            reading,
        )
    }
    match sys.argv[1:]:
        case ["--new-model"]:
            print(_new_model())
        case [task] if task.startswith("--memory="):
            print(_peak_megabytes(int(task.removeprefix("--memory="))))
        case [task] if task.startswith("--kanban="):
            print(_kanban(task.removeprefix("--kanban=")))
        case chosen:
            print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, spnbn {sp.__version__}")
            for name in chosen or benchmarks:
                benchmarks[name]()

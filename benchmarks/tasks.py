"""The time of whole tasks: starting, reading, drawing, solving and propagating."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import spnbn as sp

from speed import ring_net
from timing import in_new_process, megabytes, race, ratio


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


def reading() -> None:
    """A ring of 10,000 transitions against one of 1,000, in each format."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("toml", "pnml", "iso.pnml", "pnpro"):
            files = [Path(folder, f"{size}.{suffix}") for size in (1000, 10_000)]
            for size, file in zip((1000, 10_000), files, strict=True):
                sp.save(ring_net(size), file)
                if suffix == "iso.pnml":
                    file.write_text(re.sub("<toolspecific.*</toolspecific>", "", file.read_text(), flags=re.DOTALL))
            small, large = race(*(partial(sp.load, file) for file in files))
            print(
                f"{suffix}: 10,000 transitions in {statistics.median(large):.1f} s; over 1,000: {ratio(large, small)}"
            )


def _kanban(task: str) -> tuple[float, ...]:
    """Build Kanban with N = 4 and find its long-run throughput: the states, that, seconds and peak megabytes."""
    net = sp.load("kanban", parameters={"N": 4})
    if task == "spnbn":
        start = time.perf_counter()
        result = sp.solve(net, until=sp.inf)
        return result.states, result["throughput"]["mean"].item(), time.perf_counter() - start, megabytes()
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
    return model.nr_states, throughput, time.perf_counter() - start, megabytes()


def kanban() -> None:
    """Kanban with N = 4 against Storm's sparse engine, each once in a process of its own."""
    found = {}
    for tool in ("spnbn", "stormpy"):
        states, throughput, found[tool], peak = in_new_process(_kanban, tool)
        print(f"kanban, {tool}: {states:,.0f} states, throughput {throughput:.7f}, {found[tool]:.1f} s, {peak:.0f} MB")
    print(f"  time over that of stormpy: {found['spnbn'] / found['stormpy']:.2f}")


def _new_model() -> list[float]:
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
    return [time.perf_counter() - start]


def startup() -> None:
    """A new process, with the kernel cached."""
    sp.simulate(sp.load("weld"), runs=1)
    inside: list[float] = []
    whole, numba = race(
        lambda: inside.extend(in_new_process(_new_model)),
        lambda: subprocess.run([sys.executable, "-c", "import numba, pandas"], check=True),
    )
    print(f"a new model of 50 transitions: built and run in {statistics.median(inside):.2f} s after `import spnbn`")
    print(
        f"  the whole process: {statistics.median(whole):.2f} s; over importing numba and pandas: {ratio(whole, numba)}"
    )

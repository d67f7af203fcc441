"""Components, blocks, standby and maintenance, against textbook formulas."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import spnbn as sp

from support import SIGMAS, assert_mean, assert_probability, assert_solved, last, one_step

CHANCES = {"a": 0.9, "b": 0.8, "c": 0.7, "d": 0.6, "e": 0.5}  # to last until t = 1
BRIDGE = [("in", "x", "a"), ("in", "y", "b"), ("x", "y", "e"), ("x", "out", "c"), ("y", "out", "d")]
A, B, C, D, E = CHANCES.values()
BRIDGE_RELIABILITY = E * (A + B - A * B) * (C + D - C * D) + (1 - E) * (A * C + B * D - A * B * C * D)


def five(levels=(1,) * 5):
    net = sp.Net()
    for (name, chance), level in zip(CHANCES.items(), levels, strict=True):
        net.component(name, rates=-math.log(chance), performance=level)
    return net


def solved(net, structure, time=1, measures=("reliability",), **keys):
    net.system(structure, measures=measures, **keys)
    return sp.solve(net, times=[time])


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        ("series(a, b, c)", A * B * C),
        ("parallel(a, b, c)", 1 - 0.1 * 0.2 * 0.3),
        ("k_of_n(2, a, b, c)", A * B + A * C + B * C - 2 * A * B * C),
        ("series(a, parallel(b, series(c, d)), e)", A * E * (1 - 0.2 * (1 - C * D))),
        ("parallel(series(a, b), series(a, c))", A * (1 - 0.2 * 0.3)),
    ],
)
def test_a_structure(structure, expected):
    assert_solved(solved(five(), structure), "reliability", expected)


@pytest.mark.parametrize(
    "diagram",
    [
        BRIDGE,
        nx.Graph([(tail, head, {"component": name}) for tail, head, name in BRIDGE]),
        nx.DiGraph(
            [("in", "a"), ("in", "b"), *map(tuple, ["ac", "bd", "ae", "be", "ec", "ed"]), ("c", "out"), ("d", "out")]
        ),
    ],
)
def test_the_bridge(diagram):
    net = five()
    net.block("bridge", diagram=diagram)
    assert_solved(solved(net, "bridge"), "reliability", BRIDGE_RELIABILITY)


def test_performance_against_a_demand():
    net = five([0.1, 0.2, 0.7, 1, 1])
    result = solved(net, "series(parallel(a, b), c)", measures=["availability", "performance"], demand=0.3)
    assert_solved(result, "performance", C * (0.1 * A + 0.2 * B))
    assert_solved(result, "availability", A * B * C)


def test_the_performance_of_a_diagram_is_its_greatest_flow():
    levels = [5, 2, 1, 6, 3]
    net = five(levels)
    net.block("bridge", diagram=BRIDGE)
    net.system("bridge", measures=["performance"])
    for _, row in sp.simulate(net, until=1, runs=40, seed=1, keep=True).samples.iterrows():
        sizes = {name: level * row[f"{name}.working"] for name, level in zip(CHANCES, levels, strict=True)}
        graph = nx.Graph([(tail, head, {"capacity": sizes[name]}) for tail, head, name in BRIDGE])
        assert row["performance"] == nx.maximum_flow_value(graph, "in", "out")


@pytest.mark.parametrize(
    ("count", "keys", "reliability", "life"),
    [
        (2, {"switch": 0.9}, 0.698971, 1.9),
        (3, {"switch": 0.9}, (1 + 0.9 + 0.81 / 2) / math.e, 2.71),
        (2, {"dormant": 0.5}, (1 + 2 * -math.expm1(-0.5)) / math.e, 1 + 1 / 1.5),
        (2, {"dormant": 1}, 2 / math.e - math.exp(-2), 1.5),
        (3, {"k": 2}, 3 * math.exp(-2), 1),
    ],
)
def test_standby(count, keys, reliability, life):
    net = sp.Net()
    net.component("unit", count=count, rates=1)
    net.block("set", standby="unit", **keys)
    net.system("set", measures=["reliability", "mttf"], stop=True)
    result = sp.solve(net, until=math.inf, times=[1])
    assert result["reliability"]["mean"][1] == pytest.approx(reliability, abs=5e-7)
    assert_solved(result, "mttf", life)
    assert not sp.check(net).warnings


def test_a_cold_spare_does_not_age():
    unit = one_step(delay=0, guard="wear >= 3")
    unit.variable("wear", flow="up")
    net = sp.Net()
    net.component("first", delays="uniform(0, 2)")
    net.component("second", delays="weibull(2, 1)")
    net.include("third", unit)
    net.block("set", standby=["first", "second", "third"])
    net.system("set", measures=["mttf"], stop=True)
    assert_mean(sp.simulate(net, until=math.inf, runs=4000, seed=1), "mttf", 4 + math.gamma(1.5))


def test_a_repaired_unit_ends_the_outage_after_a_failed_switch():
    net = sp.Net()
    net.component("unit", count=2, rates=1, repair_rate=4)
    net.block("set", standby="unit", switch=0.5)
    net.system("set", measures=["availability"])
    # Both sound; one in repair; one in repair and the switch failed; both in repair.
    rates = np.array([[-1, 0.5, 0.5, 0], [4, -5, 0, 1], [4, 0, -4, 0], [0, 8, 0, -8]])
    (law,) = linalg.null_space(rates.T).T
    assert_solved(sp.solve(net, until=math.inf), "availability", law[:2].sum() / law.sum())


@pytest.mark.parametrize("crews", [1, 2])
def test_the_machine_repair_queue(crews):
    net = sp.Net()
    net.place("crew", crews)
    net.component("machine", count=4, rates=0.3, repair_rate=1, crew="crew")
    net.system("parallel(machine)", measures=["performance", "availability"])
    law = np.cumprod([1, *((4 - down) * 0.3 / min(down + 1, crews) for down in range(4))])
    result = sp.solve(net, until=math.inf)
    assert_solved(result, "performance", law @ (4 - np.arange(5)) / law.sum())
    assert_solved(result, "availability", 1 - law[4] / law.sum())
    assert not sp.check(net).warnings


def test_spares_run_out():
    net = sp.Net()
    net.place("store", 2)
    net.component("lamp", rates=1, repair_delay=0, spares="store")
    assert_solved(solved(net, "lamp"), "reliability", 2.5 / math.e)


@pytest.mark.filterwarnings("ignore:.*does not happen")
def test_the_standard_measures():
    net = sp.Net()
    net.component("pump", rates=0.2, repair_rate=0.6, performance=5)
    net.system("pump", costs={"failure": 100, "downtime": 7, "repair": 10})
    uptime, up = 1.5 + 0.25 * -math.expm1(-1.6) / 0.8, 0.75 + 0.25 * math.exp(-1.6)
    expected = {
        "reliability": math.exp(-0.4), "availability": up, "mean_availability": uptime / 2, "performance": 5 * up,
        "mttf": -math.expm1(-0.4) / 0.2, "failures": 0.2 * uptime, "cost": 20 * uptime + 13 * (2 - uptime),
    }  # fmt: skip
    result = sp.solve(net, until=2)
    for name, value in expected.items():
        assert_solved(result, name, value)


@pytest.mark.parametrize(
    "rates", [[[0, 1, 0.5], [0, 0, 2], [0, 0, 0]], {"good": {"worn": 1, "failed": 0.5}, "worn": {"failed": 2}}]
)
def test_a_multi_state_component(rates):
    net = sp.Net()
    net.component("c", ["good", "worn", "failed"], rates=rates, performance=[100, 60, 0], repair_rate=3)
    law = linalg.expm(np.array([[-1.5, 1, 0.5], [0, -2, 2], [3, 0, -3]]))[0]
    assert_solved(solved(net, "c", measures=["performance"]), "performance", law @ [100, 60, 0])


def test_shocks_lower_the_performance_until_a_repair():
    net = sp.Net()
    net.component("c", shocks={"rate": 2, "fatal": 0.25, "performance": "0.8^count"}, repair_rate=1)
    net.system("c", measures=["performance"])
    # A life of mean 2 gives the integral of exp(-0.5 u - 1.5 * 0.2 u), and a repair takes 1.
    assert_mean(sp.simulate(net, until=30, runs=20_000, seed=1), "performance", 1 / 0.8 / 3)


def test_replacement_by_age():
    net = sp.Net()
    net.component("c", delays="weibull(2, 10)", repair_rate=1, replace_at=5, replace_delay=0.2)
    net.system("c", measures=["availability"])
    uptime, survives = integrate.quad(stats.weibull_min(2, scale=10).sf, 0, 5)[0], math.exp(-0.25)
    expected = uptime / (uptime + 1 - survives + 0.2 * survives)
    assert_solved(sp.solve(net, until=math.inf), "availability", expected)


@pytest.mark.parametrize("detection", [1, 0.5])
def test_hidden_failures_wait_for_an_inspection(detection):
    net = sp.Net()
    net.place("crew", 1)
    net.component("c", rates=0.3, repair_delay=0, inspect_every=2, hidden=True, detection=detection, crew="crew")
    net.system("c", measures=["availability", "cost"], costs={"inspection": 1})
    result, lasts = sp.simulate(net, times=[1.9, 3], runs=20_000, seed=1), math.exp(-0.6)
    assert_probability(result, "availability", math.exp(-0.57), 1.9)
    assert_probability(result, "availability", (lasts + detection * (1 - lasts)) * math.exp(-0.3))
    assert last(result, "cost") == 1


def test_replacement_by_condition():
    net = sp.Net()
    net.component("c", ["good", "worn", "failed"], rates=[1, 1], inspect_every=1, replace_in="worn")
    net.system("c", measures=["reliability", "cost"], costs={"replacement": 1})
    result = sp.simulate(net, times=[2], runs=20_000, seed=1)
    assert_probability(result, "reliability", (2 / math.e) ** 2)
    assert_mean(result, "cost", (1 + 2 / math.e) / math.e)


def pump():
    net = one_step(rate="k * own * T")
    net.parameter("k", 1)
    net.factor("own", states=[1, 3], table=[0.5, 0.5])
    net.factor("T", states=[0.1, 0.3], table=[0.5, 0.5])
    net.place("crew", 1)
    net.measure("failures", "fired(fail)")
    return net


def test_copies_share_what_is_named_and_draw_the_rest_for_themselves():
    net = sp.Net()
    net.parameter("base", 2)
    net.include("pump", pump(), 2, parameters={"k": [1, "base"]}, share=["T", "crew"])
    net.include("spare", pump(), parameters={"own": 3}, share={"T": "T"})
    net.measure("both", "pump1.up and pump2.up")

    def lasts(k, heat):
        return (math.exp(-k * heat) + math.exp(-3 * k * heat)) / 2

    result = sp.solve(net, times=[1])
    assert_solved(result, "both", sum(lasts(1, heat) * lasts(2, heat) for heat in (0.1, 0.3)) / 2)
    assert_solved(result, "spare.failures", 1 - lasts(1, 0.3))
    assert [name for name in net.places if "crew" in name] == ["crew", "spare.crew"]
    assert last(sp.solve(net, times=[1], parameters={"pump2.k": 0}), "pump2.up") == pytest.approx(1)


def test_an_included_net_with_shocks_keeps_to_itself():
    net, weld = sp.Net(), sp.load("weld_shocks")
    weld.parameter("up", "not rupture")
    train = sp.Net()
    train.include("weld", weld, 2)
    train.block("both", "series(weld)")
    net.include("train", train, up="both.up")
    net.system("train", measures=["reliability"])
    assert_probability(sp.simulate(net, until=80, runs=100_000, seed=1), "reliability", 0.993374**2)


def test_a_wide_structure():
    """Its formula is cut into pieces, each with a slot."""
    net = sp.Net()
    for index in range(30):
        net.component(f"g{index}_", count=3, rates=0.3, repair_rate=0.7)
    net.block("plant", f"k_of_n(24, {', '.join(f'k_of_n(2, g{index}_)' for index in range(30))})")
    net.system("plant", measures=["availability"])
    group = stats.binom.sf(1, 3, 0.7 + 0.3 / math.e)
    assert_probability(sp.simulate(net, until=1, runs=5000, seed=1), "availability", stats.binom.sf(23, 30, group))


@pytest.mark.parametrize("settings", [{"method": "solve"}, {"runs": 20_000, "seed": 1}])
def test_importance(settings):
    net = five()
    net.block("pair", "parallel(b, c)")
    net.system("series(a, pair)")
    found = sp.importance(net, until=1, **settings)
    densities = [
        lambda t: A**t * (B**t + C**t - (B * C) ** t),
        lambda t: (A * B) ** t * (1 - C**t),
        lambda t: (A * C) ** t * (1 - B**t),
    ]
    shares = np.array([integrate.quad(own, 0, 1)[0] for own in densities]) * -np.log([A, B, C])
    for kind, expected in (("birnbaum", [1 - 0.2 * 0.3, A * 0.3, A * 0.2]), ("share", shares / shares.sum())):
        margin = (found[f"{kind}_high"] - found[f"{kind}_low"]) / 2
        assert (abs(found[kind] - expected) <= SIGMAS / 1.96 * margin + 1e-9).all()
        assert margin.max() < 0.03


def test_importance_in_the_long_run_against_a_demand():
    net = sp.Net()
    net.component("big", rates=1, repair_rate=3, performance=2)
    net.component("small", count=2, rates=1, repair_rate=1)
    net.system("parallel(big, small)", demand=2)
    found = sp.importance(net, until=math.inf, method="solve")
    np.testing.assert_allclose(found["birnbaum"], [0.75, 0.125, 0.125])
    np.testing.assert_allclose(found["share"], np.array([0.75 * 0.75, 0.0625, 0.0625]) / 0.6875)


def test_failure_sequences_start_from_the_last_renewal():
    net = sp.Net()
    net.component("a", rates=1, repair_rate=6)
    net.component("b", rates=2, repair_rate=2)
    net.system("parallel(a, b)")
    found = sp.failure_sequences(net, until=math.inf, runs=5000, seed=1)
    names = ["b.working_to_failed → a.working_to_failed", "a.working_to_failed → b.working_to_failed"]
    assert found.index.tolist() == names
    share = (2 / 3) / (2 / 3 + 1 / 4)
    assert found["share"].iloc[0] == pytest.approx(share, abs=SIGMAS * math.sqrt(share * (1 - share) / 5000))
    assert sp.failure_sequences(net, until=9, runs=99, length=1, top=1, seed=1).index[0].startswith("… → ")


def test_a_system_in_a_file(tmp_path):
    sp.save(pump(), tmp_path / "pump.toml")
    (tmp_path / "plant.toml").write_text(
        '[components.pump]\nnet = "pump.toml"\ncount = 2\nshare = "T"\nparameters = { k = [1, 2] }\n'
        "[components.valve]\nrates = 0.1\nshocks = { rate = 1, fatal = 0.1 }\n"
        '[blocks]\npumps = { standby = "pump", switch = 0.9 }\n'
        'line = { diagram = [["in", "valve"], ["valve", "out"]] }\n'
        '[system]\nstructure = "series(pumps, line)"\nmeasures = ["reliability"]\n'
    )
    net = sp.load(tmp_path / "plant.toml")
    (tmp_path / "pump.toml").unlink()
    result = sp.simulate(net, until=1, seed=1)
    for thing, name in ((net, "again.toml"), (result, "result.json")):
        sp.save(thing, tmp_path / name)
    assert sp.load(tmp_path / "again.toml") == net == sp.load(tmp_path / "result.json").net
    sp.report(result, tmp_path / "report.html")
    assert "standby" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (tmp_path / "pump.toml").write_text('[components.inner]\nnet = "plant.toml"\n')
    with pytest.raises(sp.FileError, match="includes itself"):
        sp.load(tmp_path / "plant.toml")


def test_the_picture_has_a_box_for_each_component_that_is_not_folded():
    (ax,) = sp.draw(sp.load("crystallizers"), fold=["A"]).axes
    frames = [patch.get_bbox() for patch in ax.patches if patch.get_label() == "frame"]
    assert len(frames) == 3
    assert not any(frames[a].overlaps(frames[b]) for a, b in ((0, 1), (0, 2), (1, 2)))
    assert [text.get_text() for text in ax.texts].count("faulty") == 2


MISTAKES = {
    'unknown component or block "aa"': lambda net: net.system("series(aa, b)"),
    'unknown structure "serial"': lambda net: net.block("x", "serial(a, b)"),
    "k must be a whole number from 1 to 2": lambda net: net.block("x", "k_of_n(3, a, b)"),
    "a cycle among blocks": lambda net: (net.block("x", "series(a, y)"), net.block("y", "parallel(x, b)")),
    "switch: a probability": lambda net: net.block("x", standby=["a", "b"], switch=1.5),
    'unknown key "swich"': lambda net: net.block("x", standby=["a", "b"], swich=0.5),
    "dormant: it belongs to standby=": lambda net: net.block("x", "series(a, b)", dormant=1),
    "more than k = 2": lambda net: net.block("x", standby=["a", "b"], k=2),
    '"b" lies on no minimal path': lambda net: net.block("x", diagram=[("in", "a"), ("a", "out"), ("a", "b")]),
    'source: unknown node "in"': lambda net: net.block("x", diagram=[("a", "b")]),
    "expected 2 values for a chain": lambda net: net.component("x", ["p", "q", "r"], rates=[1]),
    'unknown state "brokn"': lambda net: net.component("x", ["ok", "broken"], rates={"ok": {"brokn": 1}}),
    "crew: it has no effect": lambda net: net.component("x", rates=1, crew="crew"),
    'unknown place "crew"': lambda net: net.component("x", rates=1, repair_rate=1, crew="crew"),
    'share: unknown place, factor, variable or parameter "TT"': lambda net: net.include("x", pump(), share="TT"),
    "one for each of the 2 copies": lambda net: net.include("x", pump(), 2, parameters={"k": [1, 2, 3]}),
    '"x" needs up=': lambda net: (net.include("x", sp.load("weld")), net.system("x")),
    "its stop_when or evidence": lambda net: net.include("x", sp.load("valve_pump")),
    '"T" depends on "mode"': lambda net: net.include("x", sp.load("weld_plant"), share="T"),
    "nothing is converted": lambda net: (setattr(net, "time_unit", "h"), net.include("x", sp.load("weld"))),
    'unknown cost "down_time"': lambda net: net.system("a", costs={"down_time": 1}),
    "duplicate name": lambda net: net.block("a", "series(b, c)"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(message):
    net = five()
    with pytest.raises(sp.ModelError) as caught:  # noqa: PT012 (some are found at once, and others by the check)
        MISTAKES[message](net)
        sp.check(net)
    assert message in str(caught.value)

"""Variables with differential equations, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import spnbn as sp

from support import assert_mean, assert_probability, firings, last, one_step


def flowing(net=None, **flows):
    """Each flow is a formula, or (initial, formula)."""
    net = net or sp.Net()
    for name, flow in flows.items():
        net.variable(name, *(flow if isinstance(flow, tuple) else (0, flow)))
    return net


def once(net, until=None, **settings):
    return sp.simulate(net, until=until, runs=1, **settings)


@pytest.mark.parametrize(
    ("flows", "exact"),
    [
        ({"x": (1, "-x")}, lambda t: np.exp(-t)),
        ({"x": (1e-20, "x")}, lambda t: 1e-20 * np.exp(t)),
        ({"x": "y", "y": (1, "-x")}, np.sin),
        ({"x": "t^7"}, lambda t: t**8 / 8),
        ({"x": "0.5 / sqrt(t)"}, np.sqrt),
        ({"x": "sqrt(max(t - 2, 0))"}, lambda t: 2 / 3 * np.maximum(t - 2, 0) ** 1.5),
        ({"x": "t % 2"}, lambda t: 2 * (t // 2) + (t % 2) ** 2 / 2),
        ({"x": "where(t % 1 < 1e-6, 1e6, 0)"}, np.ceil),
        ({"x": "exp(-((t - 3.3) / 1e-4)^2) / (1e-4 * sqrt(pi))"}, lambda t: 1.0 * (t > 3.3)),
        ({"x": "where(x < 2.5, 1, 0)"}, lambda t: np.minimum(t, 2.5)),
        (
            {"x": "where(abs(x - 2) < 1e-3, 1e-3, 1)"},
            lambda t: np.where(t < 3.999, np.minimum(t, 1.999 + (t - 1.999) * 1e-3), t - 1.998),
        ),
        ({"x": (4, "where(x > 0, -sqrt(x), 0)")}, lambda t: np.maximum(2 - t / 2, 0) ** 2),
        ({"x": (1, "-1e9 * (x - cos(t)) - sin(t)")}, np.cos),
        ({"x": sp.function(math.cos)(sp.t)}, np.sin),
    ],
)
def test_a_solution_at_any_time(flows, exact):
    times = np.array([0.1, 1.5, 3.5, 4.7, 9.9])
    found, expected = once(flowing(**flows), 10, times=times)["x"]["mean"], exact(times)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * np.abs(expected).max())


def test_robertsons_stiff_reactions():
    net = flowing(a=(1, "-0.04 * a + 1e4 * b * c"), b="0.04 * a - 1e4 * b * c - 3e7 * b^2", c="3e7 * b^2")

    def slopes(t, y):
        return [(first := -0.04 * y[0] + 1e4 * y[1] * y[2]), -first - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    times = [0.4, 40, 4e3, 4e5]
    expected = integrate.solve_ivp(slopes, (0, 4e5), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-16).y
    result = once(net, times=times)
    np.testing.assert_allclose([result[name]["mean"] for name in "abc"], expected, rtol=1e-5)


def test_the_tolerance_is_the_users():
    errors = []
    for tolerance in (1e-3, 1e-11):
        net = sp.Net()
        net.variable("x", 1, "-x * t", tolerance=tolerance, scale=1e-30)
        errors.append(abs(last(once(net, 6), "x") / math.exp(-18) - 1))
    assert errors[1] < 1e-9 < 1e-5 < errors[0] < 0.1


@pytest.mark.parametrize(
    ("flow", "guard", "time"),
    [
        ("10 - 2 * t", "x >= 24", 4),
        ("10 - 2 * t", "x >= 25 - 1e-8", 5 - 1e-4),
        ("10 - 2 * t", "x > 25 + 1e-8", None),
        ((1, "-2 * x"), "x < 1e-15", 7.5 * math.log(10)),
        ("1", "x * x + t >= 12 and floor(x) >= 4", 4),
        ("cos(t)", "x < -0.5 and t > 6", 19 * math.pi / 6),
    ],
)
def test_a_guard_acts_at_the_crossing(flow, guard, time):
    found = firings(flowing(one_step(delay=0, guard=guard), x=flow), 20)
    assert found == ([] if time is None else [(pytest.approx(time, rel=1e-6), "fail")])


@pytest.mark.parametrize("level", ["x", "t * (10 - t)"])
def test_a_nearly_level_crossing_counts_once(level):
    net = flowing(one_step(delay=0, guard=f"{level} >= 25 - 1e-8"), x="10 - 2 * t")
    net.transition("back", "down", "up", delay=0, guard=f"{level} < 25 - 1e-8")
    assert firings(net, 9) == [(pytest.approx(4.9999), "fail"), (pytest.approx(5.0001), "back")]


def test_measures_and_stop_when():
    net = flowing(x="cos(t)")
    expected = {
        "first(x > 0.5)": math.pi / 6,
        "integral(x > 0.5)": 2 * math.pi / 3,
        "integral(x^2)": 2 - math.sin(8) / 4,
    }
    for text in expected:
        net.measure(f"m {text}", text)
    result = once(net, 4)
    assert [last(result, f"m {text}") for text in expected] == pytest.approx(list(expected.values()), rel=1e-6)
    net.stop_when("x >= 0.6")
    result = once(net, 4)
    assert result["x"]["mean"][0.7:].tolist() == pytest.approx([0.6] * 83, rel=1e-12)
    assert last(result, "m integral(x > 0.5)") == pytest.approx(4 - math.pi / 6, rel=1e-6)


def test_set_makes_a_jump_and_the_marking_switches_the_flow():
    net = flowing(one_step(delay=0, guard="x >= 3", set={"x": "x - 2", "seen": "x"}), x="where(up, 1, -0.25)")
    net.variable("seen")
    net.transition("repair", "down", "up", delay=2)
    assert firings(net, 10) == [(3, "fail"), (5, "repair"), (7.5, "fail"), (9.5, "repair")]
    result = once(net, times=[3, 4, 10])
    assert (result["x"]["mean"].tolist(), last(result, "seen")) == (pytest.approx([1, 0.75, 1]), pytest.approx(3))


def test_shocks_add_to_a_flow():
    net = flowing(x="-x")
    net.shocks("hit", rate=2, severity="uniform(0, 3)", set={"x": "x + severity"})
    assert_mean(sp.simulate(net, until=1, seed=1), "x", 3 * -math.expm1(-1))


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"rate": "0.1 * x"}, 0.1 * math.expm1(2)),
        ({"rate": "0.1 * x * age"}, 0.1 * (math.exp(2) + 1)),
        ({"rate": "where(abs(x - 3) < 1e-3, 1500, 0)"}, 1500 * math.log(3.001 / 2.999)),
        ({"rate": 0.1, "speed": "x"}, 0.1 * math.expm1(2)),
        ({"delay": "weibull(2, 6)", "speed": "x"}, (math.expm1(2) / 6) ** 2),
        ({"rate": 1, "guard": "x > 3"}, 2 - math.log(3)),
        ({"rate": sp.function(math.log)("x")}, 2),
    ],
)
def test_a_hazard_along_the_flow(keys, hazard):
    result = sp.simulate(flowing(one_step(**keys), x=(1, "x")), until=2, runs=20_000, seed=1)
    assert_probability(result, "up", math.exp(-hazard))


def test_servers_and_a_paused_clock_along_the_flow():
    net = flowing(x="up / 3")
    net.place("up", 3)
    net.transition("fail", "up", rate="x", servers="inf")
    assert_probability(sp.simulate(_with(net, "up == 3"), until=1, seed=1), "m", math.exp(-1.5))
    job = flowing(one_step(delay=10, speed="x", memory="resume", guard="not 2 < x < 3"), x="1")
    assert firings(job, 9) == [(pytest.approx(5), "fail")]


def _with(net, measure):
    net.measure("m", measure)
    return net


@pytest.mark.parametrize("tolerance", [1e-2, 1e-10])
def test_a_rate_beside_an_unrelated_flow(tolerance):
    net = one_step(rate=0.01)
    net.variable("x", 1, "sin(t / 9) * x / 9", tolerance=tolerance)
    assert_probability(sp.simulate(net, until=100, runs=10_000, seed=1), "up", 1 / math.e)


def test_paris_law_with_an_uncertain_constant():
    """The depth would be infinite soon after it is critical."""
    net = _with(flowing(a=(1, "C * a^1.5")), "first(a >= 1e4)")
    net.factor("C", "lognormal(0, 0.5)")
    net.stop_when("a >= 1e4")
    result = sp.simulate(net, until=math.inf, times=[2], runs=5000, seed=1, keep=True)
    np.testing.assert_allclose(result.samples["m"], 1.98 / result.samples["C"], rtol=1e-6)
    assert_mean(result, "m", 1.98 * math.exp(0.125))
    assert result.censored["m"][2] == pytest.approx(special.ndtr(2 * math.log(0.99)), abs=0.03)


def test_with_no_horizon_a_flow_gives_its_limit():
    result = once(flowing(settles="1 - settles", grows="1", fades="exp(-t)"), math.inf)
    assert [last(result, name) for name in ("settles", "grows", "fades")] == pytest.approx([1, math.inf, 1], rel=1e-6)


def test_times_and_workers_change_nothing():
    net = flowing(one_step(rate="x + y"), x=(1, "k * sin(x + t)^2"))
    net.variable("y", gamma={"shape": "1 + up", "scale": 0.2})
    net.variable("w", wiener={"drift": 0, "sigma": "k"})
    net.factor("k", "uniform(1, 2)")
    net.transition("repair", "down", "up", delay=0.3, set={"x": "x / 2"})
    few, many = (
        sp.simulate(net, until=5, runs=300, seed=1, keep=True, times=times, workers=times % 2 + 1) for times in (2, 333)
    )
    assert few.samples.equals(many.samples)
    path = sp.replay(many, 17).attrs["path"]
    assert [path[name][-1] for name in "xyw"] == many.samples.loc[17, ["x", "y", "w"]].tolist()


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ((1, "x^2"), r'variable "x": it or its flow becomes infinite.* at t = 1 in run 0'),
        ((1, "-1 / x"), r'variable "x": .* at t = 0.5 in run 0'),
        ("sqrt(2 - t)", r'variable "x": its flow is NaN.* at t = 2 in run 0'),
        ("log(x - 1)", r'variable "x": its flow is NaN.* at t = 0 in run 0; log\(x - 1\) is log\(-1\)'),
        ("where(x > 1, -1, 1)", r'a threshold on "x" chatters at t = 1 in run 0'),
    ],
)
def test_a_flow_that_goes_wrong(flow, message):
    with pytest.raises(sp.SimulationError, match=message):
        once(flowing(x=flow), 3)


def test_a_thermostat_without_a_gap_chatters():
    net = flowing(one_step(delay=0, guard="x > 1"), x="where(up, 1, -1)")
    net.transition("on", "down", "up", delay=0, guard="x < 1")
    with pytest.raises(sp.SimulationError, match=r'"x" chatters at t = 1 in run 0.*two levels'):
        once(net, 3)


def test_a_flow_that_is_too_fast_says_what_to_do(monkeypatch):
    monkeypatch.setattr("spnbn.engine.motions._MOST_STEPS", 10_000)
    with pytest.raises(sp.SimulationError, match=r"has taken 10,000 steps.*settled value"):
        once(flowing(x="1e6 * y", y=(1, "-1e6 * x")), 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flow": "age"}, '"age" has no meaning'), ({"flow": "normal(0, 1)"}, "a distribution cannot"),
        ({"tolerance": 1e-3}, "belong to a flow"), ({"flow": 1, "tolerance": 0}, "tolerance: it must lie"),
        ({"flow": 1, "gamma": {"shape": 1, "scale": 1}}, "only one of"), ({"gamma": {"shape": 1}}, '"shape", "scale"'),
        ({"wiener": {"drift": 1, "sd": 1}}, 'unknown key "sd"'), ({"gamma": {"shape": -1, "scale": 1}}, "not negative"),
        ({"gamma": {"shape": "t", "scale": 1}}, "nothing that changes smoothly"),
        ({"wiener": {"drift": "-x", "sigma": 1}}, "nothing that changes smoothly"),
    ],
)  # fmt: skip
def test_mistakes(keys, message):
    net = sp.Net()
    with pytest.raises(sp.ModelError, match=message):  # noqa: PT012 (some are found at once, and others by the check)
        net.variable("x", **keys)
        sp.check(net)


def test_what_cannot_take_a_flow_says_so():
    net = flowing(one_step(delay=0, guard="x == 2"), x="1")
    assert "exactly equal" in sp.check(net).warnings[0]
    for call in (lambda: sp.solve(net, until=1), lambda: sp.reachability(net)):
        with pytest.raises(sp.SolverError, match='variable "x": it changes between firings'):
            call()
    with pytest.raises(sp.ModelError, match="make it a variable with a flow"):
        sp.check(_with(net, "ever(integral(x) > 1)"))


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("tolerance", [1e-7, 1e-10])
@pytest.mark.parametrize(
    ("flow", "until", "area"),
    [
        ("max(0, sin(2 * pi * t / 24) - 0.5)", 8760, 365 * (12 * math.sqrt(3) / math.pi - 4)),
        ("max(0, sin(2 * pi * t / 24))", 8760, 8760 / math.pi),
        ("interp(t, [0, 50, 51, 52, 100], [0, 0, 1, 0, 0])", 100, 1),
        ("max(0, 1 - abs(t - 500) / 20)", 1000, 20),
        ("1 + exp(-(t - 500)^2)", 1000, 1000 + math.sqrt(math.pi)),
    ],
)
def test_no_stage_without_weight_counts_as_seeing_a_pulse(flow, until, area, tolerance, stiff):
    """The tolerance is for one step, and a year of daily pulses takes thousands."""
    net = flowing(**{"fast": (1, "1e6 * (x - fast)")} if stiff else {})
    net.variable("x", flow=flow, tolerance=tolerance)
    assert last(once(net, until), "x") == pytest.approx(area, rel=1e4 * tolerance if until == 8760 else 1e-5)


def test_the_integral_of_a_flow_that_has_settled():
    net = flowing(x=(80, "(20 - x) / 5"))
    net.measure("excess", "integral(x - 20)")
    assert last(once(net, 500), "excess") == pytest.approx(300, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*for an instant only")
@pytest.mark.parametrize(
    ("start", "flow", "beyond"), [(1, "where(x > 0, -k, 0)", "x < 0"), (0, "where(1 > x, k, 0)", "x > 1")]
)
def test_a_flow_halts_on_its_level(start, flow, beyond):
    net = flowing(x=(start, flow))
    net.factor("k", "uniform(0.5, 2)")
    net.transition("tick", rate="x")
    net.measure("beyond", f"ever({beyond})")
    result = sp.simulate(net, until=10, runs=500, seed=1)
    assert (last(result, "beyond"), last(result, "x")) == (0, 1 - start)


def test_a_decay_keeps_its_sign_and_its_accuracy():
    net = flowing(x=(1, "where(t < 40, -x, x)"), y=(1, "-y / 0.05"))
    net.transition("tick", rate="y")
    net.measure("tiny", "first(log10(x) < -12)")
    result = once(net, 80)
    assert last(result, "x") == pytest.approx(1, rel=1e-4)
    assert last(result, "tiny") == pytest.approx(12 * math.log(10), rel=1e-5)


def test_a_replay_without_a_horizon_runs_up_to_the_last_crossing():
    net = flowing(x="1")
    net.stop_when("x >= 3")
    assert sp.replay(net, until=math.inf, seed=1).attrs["path"]["x"][-1] == pytest.approx(3)

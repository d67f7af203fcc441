"""`solve` against closed forms. Each value must be right, and lie within its own error bounds."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import spnbn as sp

from support import assert_solved, one_step

pytestmark = pytest.mark.filterwarnings("ignore:.*first.* does not happen")


def repairable(fail, repair, **measures):
    net = one_step(**fail)
    net.transition("repair", "down", "up", **repair)
    for name, formula in measures.items():
        net.measure(name, formula)
    return net


@pytest.mark.parametrize("method", ["markov", "forward", "semi-markov"])
def test_every_measure_of_a_repairable_unit(method):
    t = np.array([0.5, 2, 10])
    up, uptime = 0.75 + 0.25 * np.exp(-0.8 * t), 0.75 * t + 0.25 * -np.expm1(-0.8 * t) / 0.8
    expected = {
        "t * up": t * up,
        "never(down)": np.exp(-0.2 * t),
        "ever(down) and up": up - np.exp(-0.2 * t),
        "first(down)": -np.expm1(-0.2 * t) / 0.2,
        "average(up)": uptime / t,
        "throughput(fail)": 0.2 * uptime / t,
        "500 * fired(repair) - integral(20 * down) / t": (500 * 0.6 - 20 / t) * (t - uptime),
    }
    net = repairable({"rate": 0.2}, {"delay": "exponential(0.6)"}, **{f"m {text}": text for text in expected})
    result = sp.solve(net, times=t, method=method)
    for text, values in expected.items():
        assert_solved(result, f"m {text}", values)
    np.testing.assert_allclose(result.censored["m first(down)"], np.exp(-0.2 * t), rtol=1e-6)
    assert (result.method, result.runs, result.seed, result.states) == (method, 0, None, 3)


def test_the_long_run_with_several_closed_classes():
    net = repairable({"rate": 1}, {"rate": 3}, failures="throughput(fail)", share="average(down)", wait="integral(new)")
    net._declared.places["up"] = {}
    net.place("new", 1)
    net.place("scrap")
    net.transition("install", "new", "up", rate=0.4)
    net.transition("reject", "new", "scrap", rate=0.1)
    result = sp.solve(net, until=math.inf, times=[1])
    assert result["up"].index.tolist() == [1, math.inf]
    for name, value in {"up": 0.6, "scrap": 0.2, "failures": 0.6, "share": 0.2, "wait": 2}.items():
        assert_solved(result, name, value)


def test_an_integral_without_end_says_so():
    with pytest.warns(sp.SpnbnWarning, match='"downtime" is infinite at t = inf'):
        result = sp.solve(repairable({"rate": 1}, {"rate": 3}, downtime="integral(down)"), until=math.inf)
    assert result["downtime"]["mean"].item() == math.inf


def redundant(units, fail, repair):
    net = sp.Net()
    net.place("up", units)
    net.place("down")
    net.transition("fail", "up", "down", rate=fail, servers="inf")
    net.transition("repair", "down", "up", rate=repair, servers="inf")
    net.measure("all_down", "up == 0")
    return net


def test_a_stiff_model_keeps_its_relative_accuracy():
    t = np.array([0.01, 1e9])
    assert_solved(
        sp.solve(redundant(4, 1e-9, 10), times=t),
        "all_down",
        (1e-9 / (10 + 1e-9) * -np.expm1(-(10 + 1e-9) * t)) ** 4,
        1e-9,
    )
    assert_solved(sp.solve(redundant(4, 1e-9, 10), until=math.inf), "all_down", (1e-9 / (10 + 1e-9)) ** 4, 1e-9)
    pair = redundant(2, 1e-9, 10)
    pair.measure("mttf", "first(up == 0)")
    assert_solved(sp.solve(pair, until=math.inf), "mttf", (3e-9 + 10) / 2e-18, 1e-9)


def test_a_large_chain_over_time_and_in_the_long_run():
    result = sp.solve(redundant(3000, 0.1, 0.3), until=math.inf, times=[1, 3])
    assert_solved(result, "down", 750 * -np.expm1(-0.4 * np.array([1, 3, math.inf])))


def test_sweeps_on_a_wide_chain():
    net = sp.Net()
    for unit in range(14):
        net.place(f"down{unit}", capacity=1)
        net.transition(f"fail{unit}", outputs=f"down{unit}", rate=1e-3 * (unit + 1))
        net.transition(f"repair{unit}", f"down{unit}", rate=1)
    net.measure("all_down", " and ".join(net.places))
    assert_solved(sp.solve(net, until=math.inf), "all_down", math.prod(k / (1000 + k) for k in range(1, 15)))


def test_immediate_transitions_with_a_tight_cycle():
    net = one_step(rate=1)
    for name in ("again", "left", "right"):
        net.place(name)
    net.transition("spin", "down", "again", delay=0, weight=1e12)
    net.transition("back", "again", "down", delay=0)
    net.transition("go_left", "down", "left", delay=0, weight=1)
    net.transition("go_right", "down", "right", delay=0, weight=3)
    net.measure("spins", "fired(spin)")
    net.measure("seen", "ever(down)")
    net.measure("glimpsed", "ever(down, instants=True)")
    result, fired = sp.solve(net, until=1), 1 - 1 / math.e
    for name, value in {"left": fired / 4, "spins": fired * 1e12 / 4, "seen": 0, "glimpsed": fired}.items():
        assert_solved(result, name, value)


def test_a_timeless_trap_is_named():
    net = one_step(rate=1)
    net.transition("spin", "down", "down", delay=0)
    with pytest.raises(sp.ModelError, match=r'timeless trap: from the marking \(down\), "spin" fire'):
        sp.solve(net, until=1)


def test_stop_when():
    net = repairable({"rate": 1}, {"rate": 5})
    net.stop_when("down")
    assert_solved(sp.solve(net, until=2), "up", math.exp(-2))


@pytest.mark.parametrize(
    ("keys", "until", "hazard"),
    [
        ({"rate": "t"}, 1, 0.5),
        ({"rate": "0.5 / sqrt(t)"}, 1, 1),
        ({"rate": "exp(-((t - 116) / 0.5)^2 / 2) / (0.5 * sqrt(2 * pi))"}, 8760, 1),
        ({"rate": "1e-4 * (1 + 1e5 * (abs(t - 3333) < 0.01))"}, 8760, 1.076),
        ({"rate": 0.01, "guard": "t % 24 < 8"}, 240, 0.8),
        ({"rate": 1, "speed": "1 + cos(t)"}, 3, 3 + math.sin(3)),
        ({"rate": "1e-12 * t"}, 2, 2e-12),
        ({"rate": sp.function(lambda t: 1.0 * (100 <= t < 101))(sp.t)}, 8760, 1),
    ],
)
def test_rates_that_depend_on_time(keys, until, hazard):
    result = sp.solve(one_step(**keys), until=until, times=2)
    assert result.method == "forward"
    assert_solved(result, "down", -math.expm1(-hazard))
    assert result["down"]["mean"].iloc[-1] == pytest.approx(-math.expm1(-hazard), rel=1e-6, abs=0)


def test_a_stiff_chain_with_an_ageing_rate_and_a_discounted_cost():
    net = repairable({"rate": "1e-9 * t"}, {"rate": 10}, cost="integral(exp(-t / 100) * up)")
    result = sp.solve(net, until=1000, times=2)
    assert result["down"]["mean"].iloc[-1] == pytest.approx(1e-10 * (1000 - 0.1), rel=1e-6, abs=0)
    assert result["cost"]["mean"].iloc[-1] == pytest.approx(-100 * math.expm1(-10), rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"delay": "weibull(0.5, 2)"}, stats.weibull_min(0.5, scale=2)),
        ({"delay": "lognormal(0, 0.5)", "speed": 2}, stats.lognorm(0.5, scale=0.5)),
        ({"delay": "uniform(0.33, 2.71)"}, stats.uniform(0.33, 2.38)),
        ({"delay": "gamma(3, 0.5)"}, stats.gamma(3, scale=0.5)),
        ({"rate": "1 / (2.5 - age)"}, stats.uniform(0, 2.5)),
        ({"rate": "where(age > 1.06, 3 / age, 0)"}, stats.pareto(3, scale=1.06)),
    ],
)
def test_one_delay_of_any_law(keys, law):
    net = one_step(**keys)
    net.measure("life", "first(down)")
    result = sp.solve(net, until=math.inf, times=[0.5, 1.5, 3])
    assert_solved(result, "down", [*law.cdf([0.5, 1.5, 3]), 1], 1e-4)
    assert_solved(result, "life", law.mean(), 1e-5)


def test_the_renewal_function_at_times_off_the_lattice():
    net = sp.Net()
    net.place("p")
    net.transition("renew", delay="erlang(2, 1)")
    net.measure("renewals", "fired(renew)")
    t = np.array([1 / math.e, math.pi, 20])
    assert_solved(sp.solve(net, times=t), "renewals", t / 2 + np.expm1(-2 * t) / 4, 1e-5)


def test_fixed_delays():
    t = np.array([0, 2.5, 3, 3.5, 4, 8])
    result = sp.solve(
        repairable({"delay": 3}, {"delay": 1}, downtime="integral(down)", failures="fired(fail)"), times=t
    )
    for name, values in {
        "down": [0, 0, 1, 1, 0, 0],
        "downtime": [0, 0, 0, 0.5, 1, 2],
        "failures": [0, 0, 1, 1, 1, 2],
    }.items():
        np.testing.assert_allclose(result[name]["mean"], values, atol=1e-8)
    race = one_step(rate=0.1)
    race.transition("replace", "up", delay=6)
    assert_solved(sp.solve(race, until=10), "down", -math.expm1(-0.6), 1e-5)


def test_age_replacement_in_the_long_run():
    net = repairable({"delay": "weibull(2, 10)"}, {"delay": "lognormal(0, 1)"}, availability="average(up)")
    net.transition("replace", "up", "up", delay=5, restarts="fail")
    uptime, failing = 5 * math.sqrt(math.pi) * special.erf(0.5), -math.expm1(-0.25)
    assert_solved(sp.solve(net, until=math.inf), "availability", uptime / (uptime + failing * math.exp(0.5)))


def test_a_hazard_with_a_finite_integral_may_never_fire():
    assert_solved(sp.solve(one_step(rate="exp(-age)"), until=math.inf), "up", 1 / math.e)


def test_discrete_factors_with_evidence():
    net = one_step(rate="where(heat == 'hot', 0.1, 0.01)")
    net.factor("heat", states=["hot", "cool"], table=[0.2, 0.8])
    net.factor("alarm", states=["on", "off"], parents=["heat"], table={"hot": [0.7, 0.3], "cool": [0.1, 0.9]})
    expected = 1 - (0.14 * math.exp(-1) + 0.08 * math.exp(-0.1)) / 0.22
    assert_solved(sp.solve(net, until=10, evidence={"alarm": "on"}), "down", expected, 1e-12)


@pytest.mark.parametrize(
    ("rate", "evidence", "survival"),
    [
        ("k", {}, 2.0**-3),
        ("k + j", {}, 2.0**-3 * 1.5**-2),
        ("k", {"life": 2}, (4 / 6) ** 4),
        ("where(k > 3, 1, 0)", {}, 1 - stats.gamma.sf(3, 3, scale=0.5) * -math.expm1(-2)),
        (
            "max(k - 2, 0)",
            {},
            integrate.quad(
                lambda k: math.exp(-2 * max(k - 2, 0)) * stats.gamma.pdf(k, 3, scale=0.5), 0, 40, points=[2]
            )[0],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:solve did not reach")
def test_continuous_factors(rate, evidence, survival):
    net = one_step(rate=rate)
    net.factor("k", "gamma(3, 0.5)")
    net.factor("j", "gamma(2, 0.25)")
    net.factor("life", "exponential(k)")
    assert_solved(sp.solve(net, times=[2], evidence=evidence), "up", survival, 5e-3 if "max" in rate else 1e-4)


@pytest.mark.filterwarnings("ignore:solve did not reach")
def test_a_failure_in_a_factors_far_tail():
    net = one_step(rate="where(load > 5.5, 1, 0)")
    net.factor("load", "normal(0, 1)")
    result, expected = sp.solve(net, times=[100]), stats.norm.sf(5.5)
    assert result["down"]["low"].item() <= expected <= result["down"]["high"].item() < 1.2 * expected


def test_a_hazard_of_zero_leads_nowhere():
    net = sp.Net()
    net.place("cracks")
    net.transition("branch", outputs="cracks", rate="age * cracks")
    assert sp.solve(net, until=1).states == 1


def test_an_answer_that_misses_its_tolerance_says_so():
    net = repairable({"rate": "a"}, {"rate": "b"})
    net.factor("a", "uniform(1, 2)")
    net.factor("b", "uniform(1, 2)")
    with pytest.warns(sp.SpnbnWarning, match="did not reach its tolerance"):
        assert_solved(sp.solve(net, until=math.inf, tolerance=1e-9), "up", 0.5, 1e-3)


def test_every_obstacle_is_listed_by_transition():
    net = repairable({"delay": "weibull(2, 1)"}, {"rate": "t"}, ratio="integral(up) / fired(fail)")
    net.transition("inspect", rate=1)
    with pytest.raises(sp.SolverError, match="use simulate") as caught:
        sp.solve(net, until=1)
    for obstacle in (
        'measure "ratio": counts',
        'transition "repair": its rate reads t',
        '"fail": its clock keeps its age when "inspect" fires',
    ):
        assert obstacle in str(caught.value)


def test_a_net_that_grows_names_its_places():
    net = one_step(rate=1)
    net.place("queue")
    net.transition("arrive", outputs="queue", rate=1)
    with pytest.raises(sp.SolverError, match=r'more than 1,000,000 states; "queue" kept growing.*max_states='):
        sp.solve(net, until=1)
    with pytest.raises(sp.SolverError, match="more than 20 states"):
        sp.solve(redundant(30, 1, 1), until=1, max_states=20)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"rate": "1 - t"}, {}, '"fail": the rate is -'),
        ({"rate": "1 - age"}, {}, '"fail": the rate is -.* at age = 1'),
        ({"rate": "up - 2"}, {}, r'"fail": the rate is -1 in the marking \(up\)'),
        ({"rate": "t"}, {"until": math.inf}, "reads t"),
        ({"rate": "age"}, {"method": "markov"}, "clock with a memory"),
        ({"rate": "1 / (1 + age)"}, {"until": math.inf}, "no finite value"),
        ({"rate": 1}, {"method": "enrichment"}, "needs step="),
        ({"rate": 1}, {"step": 1}, "alone takes step="),
        ({"rate": 1}, {"method": "markof"}, 'did you mean "markov"'),
        ({"rate": 1}, {"runs": 5}, 'unknown key "runs"'),
    ],
)
def test_mistakes(keys, options, message):
    with pytest.raises(sp.SpnbnError, match=message):
        sp.solve(one_step(**keys), **{"until": 2} | options)


def test_a_solved_result_is_saved_drawn_and_reported(tmp_path):
    result = sp.solve(sp.load("weld_shocks"), until=20, tolerance=1e-3)
    sp.save(result, tmp_path / "result.json")
    back = sp.load(tmp_path / "result.json")
    assert (back.table().equals(result.table()), str(back), back.lost) == (True, str(result), result.lost)
    assert sp.solve(back.net, **back.settings).table().equals(result.table())
    sp.report(back, tmp_path / "report.html")
    assert "spnbn solve model.toml --tolerance 0.001" in (tmp_path / "report.html").read_text(encoding="utf-8")

"""`update` against conjugate posteriors and Bayes' rule."""

import math

import numpy as np
import pytest
from scipy import stats

import spnbn as sp

from support import SIGMAS, assert_mean, assert_solved, one_step, uncertain_rate

METHODS = [{"runs": 200_000}, {"method": "solve"}]


def assert_law(row, law, size):
    assert row["mean"] == pytest.approx(law.mean(), abs=SIGMAS * row["stderr"])
    assert row["stderr"] < 3 * law.std() / math.sqrt(size)
    for key in ("q2.5", "q5", "q50", "q95", "q97.5"):
        level = float(key[1:]) / 100
        assert law.cdf(row[key]) == pytest.approx(level, abs=SIGMAS * math.sqrt(level * (1 - level) / size))


@pytest.mark.parametrize("settings", METHODS)
def test_survival_updates_a_gamma_rate(settings):
    """gamma(3, rate 2) and no failure by 1 give gamma(3, rate 3), and a remaining life that is Lomax."""
    found = sp.update(uncertain_rate(), {1: "never(down)"}, times=[1, 2, 4], seed=1, **settings)
    size, life, law = found.effective_sample_size, found.remaining_life, stats.lomax(3, scale=3)
    assert isinstance(found, sp.Result)
    assert_law(found.factors.loc["k"], stats.gamma(3, scale=1 / 3), size)
    assert found.factors.loc["k", "sd"] == pytest.approx(3**-0.5, rel=SIGMAS / math.sqrt(size))
    for time in (2, 4):
        assert_mean(found, "reliability", law.sf(time - 1), time)
    assert found["reliability"]["mean"][1] == pytest.approx(1, abs=1e-9)
    assert found.likelihood == pytest.approx(1.5**-3, rel=0.02)
    assert size == pytest.approx(200_000 * 1.5**-3 if "runs" in settings else 1024 * 8 / 1.5**6, rel=0.02)
    assert life["mean_to_horizon"] == pytest.approx(1.5 * (1 - 0.25), abs=SIGMAS * life["stderr"])
    assert (life["beyond"], life["q50"], life["failed"]) == pytest.approx((1 / 8, law.median(), 0), abs=0.01)
    assert life[["mean", "q95"]].isna().all()
    assert found.firings_by_transition["fail"] / max(found.runs, 1) == pytest.approx(7 / 8, abs=0.01)


def test_counts_of_failures_update_a_gamma_rate():
    net = sp.Net()
    net.factor("k", "gamma(3, 0.5)")
    net.transition("fail", rate="k")
    net.measure("failures", "fired(fail)")
    seen = {1: "failures == 2", 2.5: ["failures >= 5", "failures <= 5"]}
    found = sp.update(net, seen, times=[0.5, 4], runs=400_000, seed=1)
    assert_law(found.factors.loc["k"], stats.gamma(8, scale=1 / 4.5), found.effective_sample_size)
    assert_mean(found, "failures", 1, 0.5)
    assert_mean(found, "failures", 5 + 1.5 * 8 / 4.5, 4)
    with pytest.raises(sp.ModelError, match="failure="):
        found.remaining_life  # noqa: B018


def test_noisy_measurements_update_a_normal_slope():
    """The likelihoods are scaled so that their product would underflow."""
    net, readings = sp.Net(), {1: 1.4, 2: 2.5, 3: 3.9}
    net.factor("v", "normal(1, 0.5)")
    net.measure("depth", "1e9 + v * t")
    seen = {time: f"1e-200 * exp(-(v * t - {value})^2 / (2 * 0.3^2))" for time, value in readings.items()}
    found = sp.update(net, seen, times=[10], runs=100_000, seed=1)
    precision = 4 + 14 / 0.09
    law = stats.norm((4 + sum(time * value for time, value in readings.items()) / 0.09) / precision, precision**-0.5)
    assert_law(found.factors.loc["v"], law, found.effective_sample_size)
    assert found["depth"]["mean"].item() - 1e9 == pytest.approx(10 * found.factors.loc["v", "mean"], abs=1e-5)
    assert found["depth"]["stderr"].item() == pytest.approx(10 * found.factors.loc["v", "stderr"], rel=1e-3)


def inspected(rate):
    net = one_step(rate=rate)
    net.factor("heat", states=["hot", "cool"], table=[0.2, 0.8])
    net.measure("reliability", "never(down)")
    return net


@pytest.mark.parametrize("settings", METHODS)
@pytest.mark.parametrize(("shape", "hazard"), [("1", lambda t: t), ("t / 5", lambda t: t**2 / 10)])
def test_an_imperfect_inspection(settings, shape, hazard):
    net = inspected(f"where(heat == 'hot', 0.1, 0.01) * {shape}")
    found = sp.update(net, {10: "where(down, 0.2, 0.95)"}, times=[10, 20], seed=1, **settings)
    sound = np.array([0.2, 0.8]) * np.exp(-np.array([0.1, 0.01]) * hazard(10))
    joint = 0.95 * sound + 0.2 * (np.array([0.2, 0.8]) - sound)
    later = 0.95 * np.array([0.2, 0.8]) @ np.exp(-np.array([0.1, 0.01]) * hazard(20)) / joint.sum()
    slack = SIGMAS * 0.5 / math.sqrt(found.effective_sample_size) + 1e-6
    assert found.factors.loc["heat", "P(hot)"] == pytest.approx(joint[0] / joint.sum(), abs=slack)
    assert found.remaining_life["failed"] == pytest.approx(1 - 0.95 * sound.sum() / joint.sum(), abs=slack)
    (assert_mean if "runs" in settings else assert_solved)(found, "up", later)


def test_weighted_intervals_cover():
    net, covered = inspected("where(heat == 'hot', 0.01, 0.001)"), []
    failed = 0.2 * -math.expm1(-0.1) + 0.8 * -math.expm1(-0.01)
    for seed in range(100):
        row = sp.update(net, {10: "where(down, 0.1, 1)"}, times=[10], runs=300, seed=seed)["down"].iloc[0]
        covered.append(row["low"] <= 0.1 * failed / (1 - 0.9 * failed) <= row["high"])
    assert np.mean(covered) > 0.9


def test_the_whole_remaining_life_and_a_failure_of_ones_own():
    net = one_step(delay="uniform(0, 10)")
    net.measure("life", "first(down)")
    found = sp.update(net, {4: "up"}, until=math.inf, runs=50_000, seed=1, failure="up == 0")
    assert_law(found.remaining_life, stats.uniform(0, 6), found.effective_sample_size)
    assert_mean(found, "life", 7)
    with pytest.warns(sp.SpnbnWarning, match=r"in (4[89]|5[01]).*% of the runs first"):
        sp.update(net, {4: "up"}, until=7, runs=50_000, seed=1)


@pytest.mark.parametrize("until", [30, 1e4])
@pytest.mark.parametrize("rate", ["1", "1 + 0 * t"])
def test_a_solved_remaining_life_for_any_horizon_and_scale(until, rate):
    net = sp.Net()
    net.place("left", 4)
    net.transition("wear", "left", rate=rate)
    found = sp.update(net, {1: "1e-30 * (left == 4)"}, until=until + 20, method="solve", failure="left == 0")
    life, law = found.remaining_life, stats.erlang(4)
    assert life[["mean", "q2.5", "q50", "q97.5"]].tolist() == pytest.approx(
        [4, *law.ppf([0.025, 0.5, 0.975])], rel=1e-3
    )
    assert (found.firings_by_transition["wear"], found.likelihood) == pytest.approx(
        (4, 1e-30 / math.e), rel=1e-6, abs=0
    )


def test_a_narrow_likelihood_is_not_interpolated_away():
    net = one_step(rate=0)
    net.factor("x", "uniform(0, 1)")
    seen = {1: "0.1 + exp(-(x * up - 0.53)^2 / (2 * 0.004^2)) / (0.004 * sqrt(2 * pi))"}
    with pytest.warns(sp.SpnbnWarning, match="rough"):
        found = sp.update(net, seen, times=[1], method="solve", samples=2048, seed=1)
    assert found.likelihood == pytest.approx(1.1, rel=0.02)


def test_a_remaining_life_needs_survivors():
    net = one_step(rate=1)
    with pytest.warns(sp.SpnbnWarning, match="too few for a remaining life"):
        life = sp.update(net, {7: "true"}, until=99, seed=1, failure="down").remaining_life
    assert life.dropna().index.tolist() == ["failed"]


def test_any_workers_give_the_same_numbers():
    one, two = (sp.update(uncertain_rate(), {1: "up + 0.1"}, until=2, seed=1, workers=count) for count in (1, 2))
    assert (one.table().equals(two.table()), one.factors.equals(two.factors)) == (True, True)
    assert sp.update(one.net, **one.settings).table().equals(one.table())
    assert one.convergence("up")["mean"].iloc[-1] == one["up"]["mean"].iloc[-1]
    with pytest.raises(sp.ModelError, match="have weights"):
        sp.replay(one)


def test_few_fits_warn():
    with pytest.warns(sp.SpnbnWarning, match="so the posterior is rough; use about"):
        sp.update(uncertain_rate(), {8: "up"}, until=9, seed=1)


@pytest.mark.parametrize(
    ("observed", "settings", "message"),
    [
        ({1: "up and down"}, {}, "fit 0 of 10,000 runs, in effect, which is too few"),
        ({1: "exp(-1e7 * (k - 1)^2)"}, {}, "too few"), ({1: "up and down"}, {"method": "solve"}, "impossible"),
        ({1: "up - 0.5"}, {}, r'"up - 0.5 \(seen at 1\)" is -0.5'), ({1: "up - 0.5"}, {"method": "solve"}, "negative"),
        ({3: "up"}, {}, "no later than until = 2"), ({"x": "up"}, {}, "observed: expected a number"),
        ("up", {}, "expected times and what was seen"), ({1: "upp"}, {}, 'did you mean "up"'),
        ({1: "average(up) > 0.5"}, {"warmup": 1.5}, "until the warm-up is over"),
        ({1: "up"}, {"samples": 99}, "no meaning"), ({1: "up"}, {"failure": "dwn"}, "failure: "),
        ({1: "fired(fail) == 0"}, {"method": "solve"}, "cannot update"),
        ({1: "up"}, {"method": "solve", "times": [0.5, 2]}, "only from the last observation"),
    ],
)  # fmt: skip
def test_mistakes(observed, settings, message):
    with pytest.raises(sp.SpnbnError, match=message):
        sp.update(uncertain_rate(), observed, until=2, seed=1, **settings)


def test_solve_does_not_update_a_clock_with_a_memory():
    with pytest.raises(sp.SolverError, match="cannot be updated"):
        sp.update(one_step(delay="weibull(2, 1)"), {1: "up"}, until=2, method="solve")

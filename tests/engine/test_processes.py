"""Gamma and Wiener processes, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import spnbn as sp

from support import SIGMAS, assert_mean, assert_probability, one_step

GAMMA, WIENER = {"gamma": {"shape": 2, "scale": 0.9}}, {"wiener": {"drift": 1, "sigma": 0.8}}


def process(keys, net=None, **measures):
    net = net or sp.Net()
    net.variable("x", **keys)
    for name, formula in measures.items():
        net.measure(name, formula)
    return net


@pytest.mark.parametrize(
    ("keys", "limit", "exact"),
    [(GAMMA, 14.5, {4: 0.990646, 8: 0.544240, 12: 0.039139}), (WIENER, 10, {8: 0.778200, 10: 0.450309, 12: 0.197099})],
)
def test_first_passage(keys, limit, exact):
    result = sp.simulate(process(keys, R=f"never(x >= {limit})"), times=list(exact), runs=50_000, seed=1)
    for time, reliability in exact.items():
        assert_probability(result, "R", reliability, time)


@pytest.mark.parametrize("time", [1e-7, 0.37, 9.1])
@pytest.mark.parametrize("keys", [GAMMA, {"gamma": {"shape": 3e7, "scale": 2}}, WIENER])
def test_the_law_of_an_increment(keys, time):
    net = process(keys, gain="x - before")
    net.variable("before")
    net.place("once", 1)
    net.transition("note", "once", delay=0.77, set={"before": "x"})
    gains = sp.simulate(net, until=0.77 + time, times=2, runs=4000, seed=1, keep=True).samples["gain"]
    if "wiener" in keys:
        assert stats.kstest(gains, stats.norm(time, 0.8 * math.sqrt(time)).cdf).pvalue > 1e-5
    elif (law := stats.gamma(keys["gamma"]["shape"] * time, scale=keys["gamma"]["scale"])).median() > 1e-6:
        assert stats.kstest(gains, law.cdf).pvalue > 1e-5
    else:
        assert (gains > 1e-6).sum() <= stats.binom.isf(1e-5, 4000, law.sf(1e-6))


def test_between_two_barriers_with_no_horizon():
    net = process({"wiener": {"drift": 0, "sigma": 2}}, above="x > 0", life="first(x >= 3 or x <= -1)")
    net.stop_when("x >= 3 or x <= -1")
    result = sp.simulate(net, until=math.inf, runs=10_000, seed=1, keep=True)
    assert_probability(result, "above", 0.25)
    assert_mean(result, "life", 0.75)
    assert np.minimum(abs(result.samples["x"] - 3), abs(result.samples["x"] + 1)).max() < 1e-3


def test_a_horizon_far_beyond_the_life_loses_no_resolution():
    net = process(WIENER, life="first(x >= 10)")
    net.stop_when("x >= 10")
    assert_mean(sp.simulate(net, until=1e9, times=2, runs=10_000, seed=1), "life", 10)


def test_parameters_follow_the_marking_the_time_and_the_factors():
    net = process(
        {"gamma": {"shape": "where(up, k, 3) * (t < 4)", "scale": "1 + down"}}, one_step(delay=1), square="x^2"
    )
    net.factor("k", states=[1, 2], table=[0.5, 0.5])
    result = sp.simulate(net, until=9, runs=20_000, seed=1)
    assert_mean(result, "x", 1.5 + 18)
    assert_mean(result, "square", 19.5**2 + 0.25 + 1.5 + 36)


def test_renewal_at_each_passage():
    net = process(WIENER, renewals="fired(replace)", total="x + 2 * fired(replace)")
    net.transition("replace", delay=0, guard="x >= 2", set={"x": 0})
    result = sp.simulate(net, until=10, runs=5000, seed=1)
    by_count = [stats.invgauss.cdf(10, 0.64 / (2 * n), scale=(2 * n) ** 2 / 0.64) for n in range(1, 20)]
    assert_mean(result, "renewals", sum(by_count))
    assert_mean(result, "total", 10)


def test_a_sum_of_two_processes_and_a_flow():
    net = process({"wiener": {"drift": 0, "sigma": 0.48}}, R="never(x + y + z >= 10)")
    net.variable("y", wiener={"drift": 0.5, "sigma": 0.64})
    net.variable("z", flow=0.5)
    assert_probability(sp.simulate(net, times=[10], runs=5000, seed=1), "R", 0.450309)


@pytest.mark.parametrize(
    ("keys", "rate", "survival"),
    [
        (GAMMA, "x", math.exp(-2 * ((1.9 * math.log(1.9)) / 0.9 - 1))),
        ({"wiener": {"drift": 0, "sigma": 1}}, "x^2", math.cosh(math.sqrt(2)) ** -0.5),
        ({"wiener": {"drift": 0, "sigma": 1}}, "where(x > 0, 2, 0)", 0.4657596),  # the arcsine law: exp(-1) I0(1)
    ],
)
def test_a_rate_that_reads_a_process(keys, rate, survival):
    assert_probability(sp.simulate(process(keys, one_step(rate=rate)), times=[1], runs=20_000, seed=1), "up", survival)


def test_a_timed_guard_on_a_gamma_process():
    net = process(GAMMA, one_step(delay=1, guard="x > 3"))
    assert_probability(sp.simulate(net, times=[3], runs=20_000, seed=1), "down", stats.gamma.sf(3, 4, scale=0.9))


def test_what_a_rough_path_cannot_do():
    with pytest.raises(sp.SimulationError, match=r'"x" chatters at t = .* in run \d+; a Wiener path'):
        sp.simulate(process(WIENER, one_step(delay=1, guard="x > 3")), until=9, runs=100, seed=1)
    with pytest.raises(sp.ModelError, match='measure "m": it is integrated over time, and the path of "x"'):
        sp.check(process(GAMMA, m="integral(x)"))
    with pytest.raises(sp.SimulationError, match='variable "x": its process has drift = 1 and sigma = -1'):
        sp.simulate(process({"wiener": {"drift": 1, "sigma": "up - down"}}, one_step(delay=1)), until=2)


def test_the_mean_needs_no_threshold():
    result = sp.simulate(process(GAMMA), until=10, runs=5000, seed=1)["x"]
    assert (abs(result["mean"] - 1.8 * result.index) <= SIGMAS * result["stderr"]).all()


@pytest.mark.parametrize("until", [1e20, math.inf])
def test_a_wiener_barrier_against_the_drift_on_a_long_horizon(until):
    net = sp.Net()
    net.variable("x", wiener={"drift": -1, "sigma": 1})
    net.measure("hit", "ever(x >= 1)")
    assert_probability(sp.simulate(net, until=until, times=[until], runs=2000, seed=1), "hit", math.exp(-2))

"""Measures with a memory, against closed forms."""

import math

import numpy as np
import pytest

import spnbn as sp

from support import assert_mean, last, one_step


def cycle(**measures):
    """Up for 3 and down for 1, over and over."""
    net = one_step(delay=3)
    net.transition("repair", "down", "up", delay=1)
    for name, formula in measures.items():
        net.measure(name, formula)
    return net


@pytest.mark.filterwarnings("ignore:.*first.* did not happen")
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("ever(down)", [0, 0, 1, 1, 1]),
        ("never(down)", [1, 1, 0, 0, 0]),
        ("first(down)", [0, 2, 3, 3, 3]),
        ("integral(down)", [0, 0, 0.5, 2, 2]),
        ("average(up)", [1, 1, 3 / 3.5, 0.75, 0.8]),
        ("fired(repair)", [0, 0, 0, 2, 2]),
        ("throughput(fail)", [0, 0, 1 / 3.5, 0.25, 0.2]),
        ("500 * fired(repair) + integral(20 * down)", [0, 0, 10, 1040, 1040]),
        ("t * up", [0, 2, 0, 8, 10]),
        ("integral(t * down)", [0, 0, 1.625, 11, 11]),
        ("integral(down and t > 3.25)", [0, 0, 0.25, 1.75, 1.75]),
        ("integral(never(down))", [0, 2, 3, 3, 3]),
        ("first(integral(down) >= 1.5)", [0, 2, 3.5, 7.5, 7.5]),
        ("first(t - first(down) >= 2)", [0, 2, 3.5, 5, 5]),
        ("first(up and ever(down))", [0, 2, 3.5, 4, 4]),
        ("ever(down and never(down))", [0, 0, 0, 0, 0]),
        ("integral(fired(fail))", [0, 0, 0.5, 6, 10]),
    ],
)
def test_values_over_time(formula, expected):
    result = sp.simulate(cycle(m=formula), times=[0, 2, 3.5, 8, 10], runs=2, seed=1)
    assert result["m"]["mean"].tolist() == pytest.approx(expected, rel=1e-9)


def test_a_measure_may_use_another():
    assert last(sp.simulate(cycle(cost="2 * downtime", downtime="integral(down)"), until=8, runs=1), "cost") == 4


def test_a_discounted_cost_for_ever():
    net = one_step(rate=0.5)
    net.measure("cost", "integral(exp(-0.1 * t) * down)")
    assert_mean(sp.simulate(net, until=math.inf, runs=5000, seed=1), "cost", 0.5 / 0.6 / 0.1)


@pytest.mark.parametrize(
    ("integrand", "until", "expected"),
    [
        ("exp(-((t - 116) / 0.05)^2)", 8760, 0.05 * math.sqrt(math.pi)),
        ("t + 10 * exp(-((t - 3.3) / 0.1)^2)", 10, 50 + math.sqrt(math.pi)),
        ("(1 + 0.05 * t) * (1 + 0.3 * cos(2 * pi * t))", 40, 80),
        ("100 + 0.5 * cos(2 * pi * t)", 8192, 819_200),
        ("1 / sqrt(abs(t - 1))", 2, 4),
        ("sin(t)^2 + cos(t)^2", 100, 100),
    ],
)
@pytest.mark.parametrize("points", [2, 11])
def test_an_integrand_that_moves_with_time(integrand, until, expected, points):
    result = sp.simulate(cycle(dose=f"integral({integrand})"), until=until, times=points, runs=1)
    assert last(result, "dose") == pytest.approx(expected, rel=1e-7)


def test_mean_time_to_failure():
    net = one_step(delay="weibull(2, 10)")
    net.measure("life", "first(down)")
    net.measure("uptime", "integral(up)")
    result = sp.simulate(net, until=math.inf, runs=50_000, seed=1)
    assert result["life"].index.tolist() == [math.inf]
    assert_mean(result, "life", 10 * math.gamma(1.5))
    assert last(result, "uptime") == pytest.approx(last(result, "life"))


def test_the_share_that_has_not_happened_yet():
    net = one_step(rate=1)
    net.measure("life", "first(down)")
    with pytest.warns(sp.SpnbnWarning, match=r'"life": in 3\d.*% of the runs first'):
        result = sp.simulate(net, until=1, runs=20_000, seed=1)
    assert_mean(result, "life", 1 - 1 / math.e)
    assert result.censored["life"].tolist() == result["up"]["mean"].tolist()


def test_what_never_happens_takes_for_ever():
    net = one_step(rate="exp(-age)")
    net.measure("life", "first(down)")
    with pytest.warns(sp.SpnbnWarning, match="did not happen at all"):
        assert last(sp.simulate(net, until=math.inf, runs=100, seed=1), "life") == math.inf


def test_a_warm_up():
    net = cycle(availability="average(up)", repairs="throughput(repair)", total="fired(repair)")
    result = sp.simulate(net, times=[2, 5, 9], warmup=4, runs=1)
    np.testing.assert_allclose(result["availability"]["mean"], [np.nan, 1, 0.8])
    np.testing.assert_allclose(result["repairs"]["mean"], [np.nan, 0, 0.2])
    assert last(result, "total") == 2


def test_long_run_availability():
    net = one_step(rate=0.1)
    net.transition("repair", "down", "up", delay="lognormal(0, 1)")
    net.measure("availability", "average(up)")
    assert_mean(sp.simulate(net, until=600, warmup=100, runs=2000, seed=1), "availability", 10 / (10 + math.exp(0.5)))


def test_an_undefined_measure_is_nan_and_says_so():
    with pytest.warns(sp.SpnbnWarning, match='"mttr" is NaN in some runs at t = 0'):
        result = sp.simulate(cycle(mttr="integral(down) / fired(repair)"), times=[0, 8], runs=2)
    np.testing.assert_array_equal(result["mttr"]["mean"], [np.nan, 1])


def test_a_large_mean_keeps_its_variance():
    net = sp.Net()
    net.variable("x")
    net.transition("spike", delay=1, guard="t <= 1", set={"x": "1e20 * uniform(1, 2)"})
    net.transition("settle", delay=2, guard="t <= 2", set={"x": "1e9 + normal(0, 1e-3)"})
    result = sp.simulate(net, until=3, runs=40_000, seed=1)
    assert_mean(result, "x", 1e9)
    assert result["x"]["stderr"].iloc[-1] == pytest.approx(1e-3 / 200, rel=4.5 / math.sqrt(80_000))


@pytest.mark.parametrize("points", [2, 3, 17, 64, 65, 300])
def test_each_output_time_equals_the_replays(points):
    net = one_step(rate=1, set={"x": "x + normal(0, 1)"})
    net.variable("x")
    net.transition("repair", "down", "up", delay="uniform(0, 3)")
    result = sp.simulate(net, until=10, times=points, runs=5, seed=1)
    tables = [sp.replay(result, run) for run in range(5)]
    paths = np.array(
        [table["x"].to_numpy()[table["time"].searchsorted(result["x"].index, "right") - 1] for table in tables]
    )
    np.testing.assert_allclose(result["x"]["mean"], paths.mean(axis=0), atol=1e-13)
    np.testing.assert_allclose(result["x"]["stderr"], paths.std(axis=0, ddof=1) / math.sqrt(5), atol=1e-13)


def test_running_counts_of_many_places_follow_the_binomial_law():
    size, chance = 12, 1 - math.exp(-1)
    net = sp.Net()
    for index in range(size):
        net.place(f"p{index}", 1)
        net.transition(f"t{index}", f"p{index}", rate=1)
    tests = ["p{} < 1", "p{} == 0", "p{} <= 0.5"]
    empty = [tests[index % 3].format(index) for index in range(size)]
    held = [f"p{index} > 0" if index % 2 else f"p{index}" for index in range(size)]
    net.measure("count", " + ".join(f"({test})" for test in empty))
    net.measure("all_empty", " and ".join(empty))
    net.measure("any_held", " or ".join(held))
    net.measure("time_whole", f"integral({' and '.join(held)})")
    result = sp.simulate(net, until=1, runs=200_000, seed=1)
    expected = {
        "count": size * chance,
        "all_empty": chance**size,
        "any_held": 1 - chance**size,
        "time_whole": (1 - math.exp(-size)) / size,
    }
    for name, value in expected.items():
        assert_mean(result, name, value)
    assert result["count"]["mean"].iloc[0] == 0

"""Intervals cover the right value about 95% of the time, also with few hits or none."""

import math

import numpy as np
import pytest
from scipy import stats

import spnbn as sp
from spnbn.results.intervals import estimates
from spnbn.results.moments import Moments

from support import SIGMAS, one_step


def moments_of(samples):
    """Each row is one experiment."""
    count = (samples != 0).sum(axis=1).astype(float)
    mean = samples.sum(axis=1) / np.maximum(count, 1)
    offsets = np.where(samples != 0, samples - mean[:, None], 0)
    return Moments(samples.shape[1], count, mean, (offsets**2).sum(axis=1), (offsets**3).sum(axis=1), 0 * count)


@pytest.mark.parametrize(
    ("draw", "mean", "runs", "most"),
    [
        (lambda rng, size: rng.random(size) < 0.3, 0.3, 1000, 0.96),
        (lambda rng, size: rng.random(size) < 0.002, 0.002, 1000, 0.99),
        (lambda rng, size: rng.normal(5, 1, size), 5, 10, 0.96),
        (lambda rng, size: rng.exponential(1, size), 1, 1000, 0.96),
        (lambda rng, size: rng.exponential(1, size), 1, 30, 0.97),
        (lambda rng, size: rng.poisson(0.004, size), 0.004, 1000, 0.99),
        (lambda rng, size: rng.uniform(100, 200, size) * (rng.random(size) < 0.005), 0.75, 1000, 0.99),
        (lambda rng, size: 80 - rng.uniform(0, 80, size) * (rng.random(size) < 0.02), 79.2, 1000, 0.98),
    ],
)
def test_coverage(draw, mean, runs, most):
    """`most` allows for the exact binomial interval being on the safe side when hits are few."""
    trials = 4000
    samples = draw(np.random.default_rng(1), (trials, runs)).astype(float)
    _, _, low, high = estimates(moments_of(samples), np.array([[0], [np.inf], [0], [200]])).T
    noise = SIGMAS * math.sqrt(0.05 * 0.95 / trials)
    assert 0.95 - noise <= ((low <= mean) & (mean <= high)).mean() <= most + noise


def test_coverage_through_the_engine():
    net = one_step(rate=1)
    net.measure("uptime", "integral(up)")
    exact = {"up": math.exp(-1), "uptime": 1 - math.exp(-1)}
    results = [sp.simulate(net, times=[1], runs=400, seed=seed, workers=1) for seed in range(300)]
    for name, value in exact.items():
        covered = np.mean([result[name]["low"].item() <= value <= result[name]["high"].item() for result in results])
        assert abs(covered - 0.95) <= SIGMAS * math.sqrt(0.05 * 0.95 / 300)


def test_no_failure_seen():
    net = one_step(rate=1e-12)
    net.measure("reliability", "never(down)")
    net.measure("cost", "500 * ever(down)")
    net.measure("failures", "fired(fail)")
    net.measure("downtime", "integral(down)")
    result = sp.simulate(net, until=10, runs=1000, seed=1)
    ends = {name: result[name].iloc[-1][["low", "high"]].tolist() for name in result}
    unseen = 0.003682
    expected = {"down": [0, unseen], "failures": [0, unseen], "cost": [0, 500 * unseen], "downtime": [0, 10 * unseen]}
    for name, interval in (expected | dict.fromkeys(("reliability", "up"), (1 - unseen, 1))).items():
        assert ends[name] == pytest.approx(interval, rel=1e-4), name


def test_a_probability_has_the_exact_binomial_interval():
    row = sp.simulate(one_step(rate=0.005), until=1, runs=1000, seed=1)["down"].iloc[-1]
    exact = stats.binomtest(round(row["mean"] * 1000), 1000).proportion_ci()
    assert (row["low"], row["high"]) == pytest.approx(exact)
    assert row["stderr"] == pytest.approx(math.sqrt(row["mean"] * (1 - row["mean"]) / 999))


def test_merged_moments_equal_those_of_the_whole():
    samples = np.random.default_rng(1).exponential(1, (3, 500)).round()
    merged = moments_of(samples[:, :70]).merged(moments_of(samples[:, 70:])).with_zeros()
    np.testing.assert_allclose([merged.second / 500, merged.third / 500], stats.moment(samples, [2, 3], axis=1))


def test_the_shape_of_a_result():
    net = one_step(rate=1)
    up = net.measure("alive", "up")
    result = sp.simulate(net, until=1, runs=100, seed=9)
    assert list(result) == ["alive", "up", "down"]
    assert (result.runs, result.seed, result.firings) == (100, 9, round(100 * result["down"]["mean"].iloc[-1]))
    assert list(result[up].columns) == ["mean", "stderr", "low", "high"]
    assert result[up].index.tolist() == [index / 100 for index in range(101)]
    table = result.table()
    assert list(table.columns) == ["measure", "time", "mean", "stderr", "low", "high"]
    assert table.query("measure == 'down'").drop(columns="measure").set_index("time").equals(result["down"])
    assert result.convergence("up").loc[100].equals(result["up"].iloc[-1].rename(100))
    with pytest.raises(sp.SpnbnError, match='did you mean "alive"'):
        result["alvie"]
    with pytest.raises(sp.SpnbnError, match="keep=True"):
        _ = result.samples

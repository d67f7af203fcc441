"""Paths and life laws, against closed forms and scipy's own fits."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spnbn as sp

from support import SIGMAS, assert_probability, one_step

TIMES = np.arange(1.0, 9)


@pytest.mark.parametrize(
    ("kind", "path", "life"),
    [
        ("linear", lambda b: 2 + b * TIMES, lambda b: 48 / b),
        ("exponential", lambda b: 2 * np.exp(0.1 * b * TIMES), lambda b: 10 * math.log(25) / b),
        ("power", lambda b: b * (TIMES - 0.4) ** 0.6, lambda b: 0.4 + (50 / b) ** (1 / 0.6)),
    ],
)
def test_the_best_path_is_found_in_a_wide_or_a_long_table(kind, path, life):
    wide = pd.DataFrame({f"unit {b}": path(b) for b in (1, 2, 3)}, index=pd.Index(TIMES, name="day"))
    wide.iloc[2, 1] = math.nan
    long = wide.reset_index().melt("day", var_name="unit").sample(frac=1, random_state=1)
    for fit in (sp.fit_degradation(wide, 50), sp.fit_degradation(long, 50, time="day", unit="unit")):
        assert fit.path == kind
        assert fit.units["life"].sort_index().tolist() == pytest.approx([life(b) for b in (1, 2, 3)], rel=1e-5)


def test_a_falling_path_and_one_that_never_fails():
    table = {"t": TIMES, "a": 10 - TIMES / 2, "b": 10 - TIMES / 4, "c": 10 + TIMES / 99}
    with pytest.warns(sp.SpnbnWarning, match='"c" never reach'):
        units = sp.fit_degradation(table, 2, time="t", path="linear").units
    assert (units["life"].tolist(), units["censored"].tolist()) == (pytest.approx([16, 32, 8]), [False, False, True])


def sample(seed, count=30):
    lives = 5e4 * np.random.default_rng(seed).weibull(2.5, count)
    return np.minimum(lives, 5.5e4), lives > 5.5e4


@pytest.mark.parametrize(
    ("law", "family"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm), ("gamma", stats.gamma)]
)
def test_a_censored_fit_is_scipys(law, family):
    times, censored = sample(1)
    expected = family(*family.fit(stats.CensoredData.right_censored(times / 1e4, censored), floc=0))
    fit = sp.fit_life(times, censored, law=law)
    assert fit.reliability(4e4)["estimate"].item() == pytest.approx(expected.sf(4), abs=1e-4)
    assert_probability(sp.simulate(one_step(delay=fit.delay), until=4e4, seed=1), "up", expected.sf(4))


def test_the_interval_of_an_exponential_rate():
    fit = sp.fit_life([1, 2, 3, 4, 10], [0, 0, 0, 0, 1], law="exponential")
    ends = [
        optimize.brentq(lambda x: 8 * (x - 1 - math.log(x)) - stats.chi2.ppf(0.95, 1), *span)
        for span in ((0.01, 1), (1, 9))
    ]
    assert fit.parameters.loc["rate"].tolist() == pytest.approx(0.2 * np.array([1, *ends]), rel=1e-5)


def test_the_band_covers():
    rows = pd.concat(sp.fit_life(*sample(seed)).reliability(3e4) for seed in range(25))
    exact = math.exp(-(0.6**2.5))
    assert ((rows["low"] < exact) & (exact < rows["high"])).sum() >= 21


def test_goodness_tells_a_wrong_law():
    times, censored = sample(2, 80)
    wrong = sp.fit_life(times, censored, law="exponential")
    assert wrong.goodness["p_value"] < 0.02
    assert (wrong.compare().index[-1], sp.fit_life(times, censored, law="best").law) == (
        "exponential",
        wrong.compare().index[0],
    )
    plain = sp.fit_life(lives := np.random.default_rng(1).exponential(2, 20), law="exponential").goodness
    assert plain["distance"] == pytest.approx(
        stats.kstest(lives, stats.expon(scale=lives.mean()).cdf).statistic, abs=1e-6
    )
    assert plain["p_value"] > 0.01


def test_the_parameters_uncertainty_as_factors(tmp_path):
    """Fisher's information for a Weibull sample gives these variances and this correlation, in logarithms."""
    lives = 7 * (-np.log((np.arange(2000) + 0.5) / 2000)) ** 0.5
    net = one_step(delay="wear")
    net.life("wear", sp.fit_life(lives), uncertain=True)
    drawn = np.log(net.sample_factors(20_000, seed=1))
    assert (drawn.var() * 2000).tolist() == pytest.approx([0.608, 1.109 / 4], rel=SIGMAS * 0.01)
    assert drawn.corr().iloc[0, 1] == pytest.approx(0.313, abs=SIGMAS * 0.007)
    sp.save(net, tmp_path / "net.toml")
    assert_probability(sp.simulate(sp.load(tmp_path / "net.toml"), until=7, seed=1), "up", 1 / math.e)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.fit_life([1, -2]), "positive, finite"), (lambda: sp.fit_life([3, 3]), "2 or more different"),
        (lambda: sp.fit_life([1, 2], [0]), "for each of the 2"), (lambda: sp.fit_life([1, 2], law="weibul"), "weibull"),
        (lambda: sp.fit_degradation({"t": TIMES, "a": TIMES}, 9), "name the column of times"),
        (lambda: sp.fit_degradation({"t": TIMES, "a": ["x"] * 8}, 9, time="t"), 'unit "a": expected numbers'),
        (lambda: sp.fit_degradation({"t": [1, 2], "a": [1, 2]}, 9, time="t"), "3 or more times"),
        (lambda: sp.fit_degradation({"t": TIMES, "a": TIMES}, 9, time="t", since="onset"), "has an onset"),
    ],
)  # fmt: skip
def test_mistakes(call, message):
    with pytest.raises(sp.ModelError, match=message):
        call()

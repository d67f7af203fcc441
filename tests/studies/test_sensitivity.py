"""Sobol indices and Shapley effects against closed forms, and against enumeration."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import spnbn as sp

from support import SIGMAS, one_step

dependent = pytest.mark.filterwarnings("ignore:.*depend on each other")
PARTS = np.array(
    [(1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225]
)  # of x1, x2, and x1 with x3
FIRST, TOTAL = (np.array(own) / PARTS.sum() for own in ([PARTS[0], PARTS[1], 0], [PARTS[0] + PARTS[2], *PARTS[1:]]))


def assert_indices(found, kind, expected, widest):
    """Each lies within 4.5 standard errors, which are no wider than stated."""
    margin = (found[f"{kind}_high"] - found[f"{kind}_low"]) / 2
    assert (abs(found[kind] - expected) <= SIGMAS * margin / 2.13 + 1e-9).all(), (found, expected)
    assert margin.max() < widest, found


def ishigami(measure="f"):
    net = sp.Net()
    for name in ("x1", "x2", "x3"):
        net.factor(name, "uniform(-pi, pi)")
    net.factor("idle", "normal(0, 1)")
    net.parameter("f", "sin(x1) + 7 * sin(x2)^2 + 0.1 * x3^4 * sin(x1)")
    net.measure("y", measure)
    return net


@pytest.mark.parametrize("measure", ["f", "1e9 + f"])
def test_ishigami(measure):
    found = sp.sensitivity(ishigami(measure), "y", until=0, runs=2, seed=1)
    assert (isinstance(found, pd.DataFrame), list(found.index)) == (True, ["x1", "x2", "x3", "idle"])
    assert (found.attrs["method"], "shapley" in found) == ("sobol", False)
    np.testing.assert_allclose(found[["first", "total"]][:3].T, [FIRST, TOTAL], atol=0.005)
    assert_indices(found, "first", [*FIRST, 0], 0.02)
    assert_indices(found, "total", [*TOTAL, 0], 0.02)
    assert found.expectation["variance"] == pytest.approx(PARTS.sum(), rel=0.01)


def test_ishigami_as_a_probability_is_not_biased_by_inner_noise():
    """With 4 runs the noise has three times the variance of the factors."""
    net = ishigami()
    net.place("up", 1)
    net.transition("fail", "up", rate="-log((f + 11) / 29)")
    found = sp.sensitivity(net, "up", until=1, samples=65536, runs=4, seed=1)
    assert_indices(found, "first", [*FIRST, 0], 0.04)
    assert_indices(found, "total", [*TOTAL, 0], 0.04)


def test_by_solve():
    net = one_step(rate="-log(a * b)")
    net.factor("a", "uniform(0, 1)")
    net.factor("b", "uniform(0, 1)")
    found = sp.sensitivity(net, "1 - down", until=1, seed=1, method="solve")
    assert_indices(found, "first", [3 / 7] * 2, 0.06)
    assert_indices(found, "total", [4 / 7] * 2, 0.06)


@pytest.mark.filterwarnings("ignore:the indices have")
def test_the_intervals_cover():
    net = one_step(rate="-log(a * b)")
    net.factor("a", "uniform(0, 1)")
    net.factor("b", "uniform(0, 1)")
    found = pd.concat(sp.sensitivity(net, "up", until=1, samples=256, runs=10, seed=seed) for seed in range(50))
    for kind, value in (("first", 3 / 7), ("total", 4 / 7)):
        assert ((found[f"{kind}_low"] < value) & (value < found[f"{kind}_high"])).mean() > 0.88


def shapley(size, explained):
    """From the share of the variance that each set of factors explains."""
    found = np.zeros(size)
    for count in range(size):
        for known in itertools.combinations(range(size), count):
            for other in set(range(size)) - set(known):
                gain = explained([*known, other]) - (explained(list(known)) if known else 0)
                found[other] += gain / (size * math.comb(size - 1, count))
    return found


def gaussian_chain(size, link, bounded=False):
    """x0 -> x1 -> ..., each of variance 1; the net, and the share of y that some of them explain."""
    net, slopes = sp.Net(), np.arange(size) % 3 + 1.0
    net.factor("x0", "normal(0, 1, low=-40)" if bounded else "normal(0, 1)")
    for index in range(1, size):
        net.factor(f"x{index}", f"normal({link} * x{index - 1}, sqrt(1 - {link}^2))")
    net.measure("y", " + ".join(f"{slope} * x{index}" for index, slope in enumerate(slopes)))
    covariance = link ** np.abs(np.subtract.outer(range(size), range(size)))
    with_y = covariance @ slopes
    return net, lambda u: with_y[u] @ np.linalg.solve(covariance[np.ix_(u, u)], with_y[u]) / (slopes @ with_y)


@pytest.mark.parametrize(
    ("size", "link", "bounded"), [(3, 0.7, False), (3, 0.7, True), (2, 0.999, False), (8, 0.5, False)]
)
def test_shapley_effects_of_a_correlated_linear_gaussian_model(size, link, bounded):
    """A bound that is never met makes it take the Metropolis chain, and 8 factors the random orders."""
    net, explained = gaussian_chain(size, link, bounded)
    with pytest.warns(sp.SpnbnWarning, match='"x0" and "x1" depend on each other.*Shapley'):
        found = sp.sensitivity(net, "y", until=0, runs=2, seed=1)
    assert_indices(found, "shapley", shapley(size, explained), 0.03 if size < 8 else 0.05)
    assert_indices(found, "first", [explained([index]) for index in range(size)], 0.05)
    assert_indices(found, "total", [1 - explained(sorted(set(range(size)) - {index})) for index in range(size)], 0.03)
    assert (found["shapley"].sum(), found.attrs["method"]) == (pytest.approx(1), "shapley")


@dependent
def test_ranking_only_some_factors():
    net, explained = gaussian_chain(3, 0.7)
    found = sp.sensitivity(net, "y", until=0, runs=2, seed=1, factors=["x0", "x1"])
    assert_indices(found, "shapley", shapley(2, explained), 0.03)
    assert_indices(found, "total", [1 - explained([1, 2]), 1 - explained([0, 2])], 0.02)
    found = sp.sensitivity(ishigami(), "y", until=0, runs=2, seed=1, factors="x1")
    assert_indices(found, "first", FIRST[:1], 0.02)
    assert_indices(found, "total", TOTAL[:1], 0.02)


@dependent
@pytest.mark.parametrize("evidence", [{}, {"alarm": 1}])
def test_discrete_factors_against_enumeration(evidence):
    """Evidence on a common effect makes its causes depend on each other."""
    net, alarm = one_step(rate="a + 2 * b * a + b"), np.array([[0.1, 0.6], [0.7, 0.8]])
    net.factor("a", states=[0, 1], table=[0.6, 0.4])
    net.factor("b", states=[0, 1], table=[0.7, 0.3])
    net.factor("alarm", states=[0, 1], parents=["a", "b"], table=np.stack([1 - alarm, alarm], axis=-1))
    joint = np.outer([0.6, 0.4], [0.7, 0.3]) * (alarm if evidence else 1)
    joint /= joint.sum()
    centred = (mean := np.exp(-0.5 * np.array([[0, 1], [1, 4]]))) - (joint * mean).sum()

    def explained(known):
        rest = tuple({0, 1} - set(known))
        return ((joint * centred).sum(rest) ** 2 / joint.sum(rest)).sum() / (joint * centred**2).sum()

    found = sp.sensitivity(net, "up", until=0.5, runs=50, seed=1, evidence=evidence, factors=["a", "b"])
    assert ("shapley" in found) == bool(evidence)
    assert_indices(found, "first", [explained([0]), explained([1])], 0.06)
    assert_indices(found, "total", [1 - explained([1]), 1 - explained([0])], 0.06)
    if evidence:
        assert_indices(found, "shapley", shapley(2, explained), 0.05)
    ends = found.tornado.loc["a"]
    assert (ends["low"], ends["high"]) == ("1", "0")
    assert ends["mean_at_low"] == pytest.approx(joint[1] @ mean[1] / joint[1].sum(), abs=SIGMAS * ends["stderr_at_low"])


@dependent
def test_a_continuous_child_of_a_discrete_factor():
    net = sp.Net()
    net.factor("mode", states=["base", "peak"], table=[0.5, 0.5])
    net.factor("T", "normal(where(mode == 'peak', 2, 0), 1)")
    assert_indices(sp.sensitivity(net, "T", until=0, runs=2, seed=1), "shapley", [0.25, 0.75], 0.02)


def test_factors_that_an_observed_parent_leaves_independent():
    net = sp.Net()
    net.factor("mode", states=["a", "b"], table=[0.5, 0.5])
    for name in "xy":
        net.factor(name, "normal(where(mode == 'a', 0, 1), 1)")
    net.factor("gauge", "normal(x, 1)")
    found = sp.sensitivity(net, "x + y", until=0, runs=2, seed=1, evidence={"mode": "a", "gauge": 0})
    assert_indices(found, "first", [1 / 3, 2 / 3], 0.04)


def test_a_chain_that_cannot_move_says_so():
    net = sp.Net()
    net.factor("a", "uniform(0, 1)")
    net.factor("b", "uniform(0, 1)")
    net.factor("total", "normal(a + b, 1e-7)")
    with pytest.warns(sp.SpnbnWarning) as caught:
        sp.sensitivity(net, "a", until=0, samples=64, runs=2, seed=1)
    assert any('"a", "b" could not be drawn freely' in str(warning.message) for warning in caught)


def test_a_measure_that_the_factors_do_not_move():
    net = one_step(rate=1)
    net.factor("k", "uniform(1, 2)")
    net.transition("other", rate="k")
    with pytest.warns(sp.SpnbnWarning, match="too little to be told from noise"):
        found = sp.sensitivity(net, "up", until=1, samples=256, runs=10, seed=1)
    assert found[["first", "total"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measure": "yy"}, 'did you mean "y"'), ({"factors": ["x4"]}, "unknown factor"),
        ({"samples": 8}, "32 or more"),
        ({"times": [1]}, "for one time"), ({"factors": "x1", "parameters": {"x1": 0}}, "it is pinned"),
        ({"factors": "idle"}, "has any bearing"), ({"measure": "log(x1)"}, "NaN or infinite"),
    ],
)  # fmt: skip
def test_mistakes(settings, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.sensitivity(ishigami(), **{"measure": "y", "until": 0, "runs": 2} | settings)

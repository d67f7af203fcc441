"""`sweep`: scenarios, and paired differences."""

import math

import numpy as np
import pandas as pd
import pytest

import spnbn as sp
from spnbn.formula import native

from support import SIGMAS, one_step, uncertain_rate


def wearing():
    net = one_step(delay="weibull(shape, scale)")
    net.parameter("shape", 2)
    net.parameter("scale", 1)
    net.measure("reliability", "never(down)")
    return net


def test_a_grid():
    study = sp.sweep(wearing(), {"shape": [1, 2], "scale": np.array([1, 1.01, 2])}, times=[0.5, 1], runs=50_001, seed=1)
    found = study["reliability"]
    exact = np.array([math.exp(-((1 / scale) ** shape)) for shape, scale in found.index])
    assert (abs(found["mean"] - exact) < SIGMAS * found["stderr"]).all()
    alone = sp.simulate(wearing(), times=[0.5, 1], runs=50_001, seed=1, parameters={"shape": 2, "scale": 2})
    np.testing.assert_allclose(study.results["shape = 2, scale = 2"]["up"], alone["up"], rtol=1e-12)
    assert list(study.table()) == ["scenario", "shape", "scale", "measure", "time", "mean", "stderr", "low", "high"]

    change = study.difference("reliability", {"shape": 2, "scale": 1}, time=0.5).loc[2, 1.01]
    gain = math.exp(-((0.5 / 1.01) ** 2)) - math.exp(-0.25)
    assert change["mean"] == pytest.approx(gain, abs=SIGMAS * change["stderr"])
    assert change["stderr"] == pytest.approx(math.sqrt(gain / 50_001), rel=SIGMAS / math.sqrt(2 * 49))


def test_a_baseline_is_a_value_and_never_a_position():
    study = sp.sweep(wearing(), {"scale": [1, 2, 4]}, times=[1], runs=99, seed=1)
    assert [study.difference("up", scale)["mean"][scale] for scale in (1, 2, 4)] == [0, 0, 0]


def test_paired_intervals_cover_and_allow_for_what_was_not_seen():
    covered = []
    for seed in range(60):
        study = sp.sweep(wearing(), {"scale": [1, 1.002, 1.2]}, times=[1], runs=1000, seed=seed)
        change = study.difference("up").iloc[1:]
        exact = np.exp(-(change.index.to_numpy() ** -2)) - 1 / math.e
        covered.append((change["low"] <= exact) & (exact <= change["high"]))
    assert (np.mean(covered, axis=0) > 0.88).all()
    same = sp.sweep(wearing(), {"scale": [1, 1 + 1e-9]}, times=[1], runs=1000, seed=1).difference("up").iloc[1]
    assert (same["mean"], same["low"], same["high"]) == pytest.approx((0, -0.00368, 0.00368), rel=0.05)


def test_lists_labels_formulas_and_pinned_factors():
    cases = {"as built": {}, "known": {"k": 2}, "milder": {"k": "gamma(3, 0.25)"}}
    exact = [1.5**-3, math.exp(-2), 1.25**-3]
    study = sp.sweep(uncertain_rate(), cases, times=[1], seed=1)
    assert list(study["up"].index) == list(cases)
    assert (abs(study["up"]["mean"] - exact) < SIGMAS * study["up"]["stderr"]).all()
    assert sp.sweep(study.net, **study.settings).table().equals(study.table())
    solved = sp.sweep(uncertain_rate(), list(cases.values()), times=[1], method="solve")
    change = solved.difference("up", "k = 2")
    np.testing.assert_allclose(change["mean"], np.subtract(exact, exact[1]), rtol=1e-3)
    assert ((change["low"] <= np.subtract(exact, exact[1])) & (np.subtract(exact, exact[1]) <= change["high"])).all()
    assert len(sp.sweep(wearing(), pd.DataFrame({"shape": [1, 2], "scale": [3, 4]}), until=1, runs=9).results) == 2


def test_redrawing_gives_the_numbers_of_simulate():
    net = uncertain_rate()
    net.transition("repair", "down", "up", rate="r * k")
    net.parameter("r", 1)
    settings = {"times": [2], "runs": 5000, "seed": 1, "redraw": "firing"}
    alone = sp.simulate(net, parameters={"r": 2}, **settings)["up"]
    np.testing.assert_allclose(sp.sweep(net, {"r": [1, 2]}, **settings).results["r = 2"]["up"], alone, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::spnbn.SpnbnWarning")
def test_no_study_compiles_anything_for_a_new_value():
    net, few = sp.load("weld_plant"), {"until": 10, "runs": 10}

    def studies(values):
        sp.sweep(net, {"eps": values, "delta": np.divide(values, 1e3)}, **few)
        sp.propagate(net, samples=4, parameters={"eps": values[0]}, **few)
        sp.sensitivity(net, "micro", samples=32, factors="mode", parameters={"eps": values[0]}, **few)
        sp.update(net, {5: f"where(leak, {values[0]}, 0.9)"}, until=10, runs=100)

    studies([0.21])
    engines = len(native._engines)
    studies([0.33, 0.5, 0.8, 1, 2])
    assert len(native._engines) == engines


@pytest.mark.parametrize(
    ("scenarios", "settings", "message"),
    [
        ({"scal": [1]}, {}, 'did you mean "scale"'), ({"scale": 1}, {}, "expected a list of values"),
        ({"scale": []}, {}, "from 1 to"), ({}, {}, "from 1 to"), ({"scale": [1, 1.0]}, {}, "given twice"),
        ({"scale": [1, -1]}, {}, 'scenario "scale = -1": transition "fail"'), ([1], {}, "a scenario is a dict"),
        ({"scale": [1]}, {"parameters": {"scale": 2}}, "in parameters= too"), ("scale", {}, "expected a grid"),
        ({"scale": [1]}, {"method": "solve", "seed": 1}, "no random numbers"),
        ({"scale": [1]}, {"redraw": "firing", "runs": 200}, "4,096 or more"),
    ],
)  # fmt: skip
def test_mistakes(scenarios, settings, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.sweep(wearing(), scenarios, until=1, **settings)

"""`propagate` against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spnbn as sp

from support import SIGMAS, assert_mean, one_step, uncertain_rate

RATE = stats.gamma(3, scale=0.5)
SD = math.sqrt(2.0**-3 - 1.5**-6)  # of exp(-k)
noisy = pytest.mark.filterwarnings("ignore:the noise of")


@pytest.mark.parametrize("design", ["sobol", "lhs", "random"])
def test_the_band_of_a_survival_probability(design):
    study = sp.propagate(uncertain_rate(), until=1, samples=1000, runs=2000, seed=1, design=design, times=3)
    row = study["reliability"].loc[1]
    assert list(row.index) == ["mean", "stderr", "sd", "q2.5", "q5", "q50", "q95", "q97.5"]
    assert_mean(study, "reliability", 1.5**-3)
    assert_mean(study, "down", 1 - 1.25**-3, 0.5)
    assert row["stderr"] < (1.5 if design != "sobol" else 0.3) * SD / math.sqrt(1000)
    slack = SIGMAS if design == "random" else 1  # in standard errors of a plain random sample
    assert row["sd"] == pytest.approx(SD, abs=slack * SD / math.sqrt(2000))
    for key in row.index[3:]:
        level = float(key[1:]) / 100
        assert RATE.sf(-math.log(row[key])) == pytest.approx(level, abs=slack * math.sqrt(level * (1 - level) / 1000))


def test_by_solve_each_sample_is_exact():
    study = sp.propagate(uncertain_rate(), until=1, seed=1, method="solve")
    np.testing.assert_allclose(study.samples["reliability"], np.exp(-study.samples["k"]), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(study.at(0.5)["down"], -np.expm1(-study.samples["k"] / 2), rtol=1e-4)
    assert study.variance("up").loc[1, "chance"] == pytest.approx(1.5**-3 - 2.0**-3, rel=2e-3)
    assert (study.method, study.warnings) == ("solve", [])


def test_a_rough_net_by_solve_is_not_interpolated():
    net = one_step(rate=1, guard="abs(up * x - 0.5) < 0.02")
    net.factor("x", "uniform(0, 1)")
    rows = sp.propagate(net, times=[1], samples=100, seed=1, method="solve").samples
    np.testing.assert_allclose(rows["down"], (abs(rows["x"] - 0.5) < 0.02) * -math.expm1(-1), atol=1e-9)


def test_the_split_of_variance_is_not_biased_by_few_runs():
    with pytest.warns(sp.SpnbnWarning, match=r'widens some bands by over 10%.*about this many runs: "reliability"'):
        study = sp.propagate(uncertain_rate(), times=[1], samples=8192, runs=4, seed=1)
    split, chance = study.variance("reliability").loc[1], 1.5**-3 - 2.0**-3
    assert split["chance"] == pytest.approx(chance, abs=SIGMAS * 0.14 / math.sqrt(8192))
    assert split["theta"] == pytest.approx(SD**2, abs=SIGMAS * 0.12 / math.sqrt(8192))
    assert split["widening"] == pytest.approx(math.sqrt(1 + chance / 4 / SD**2), rel=0.1)
    needed = int(study.warnings[0].split('"reliability" (')[1].split(")")[0])
    assert needed == pytest.approx(chance / SD**2 / (1.05**2 - 1), rel=0.2)
    assert not sp.propagate(uncertain_rate(), times=[1], runs=needed, seed=1).warnings


def test_the_probability_of_passing_a_limit():
    study = sp.propagate(uncertain_rate(), times=[1], samples=512, runs=5000, seed=1)
    for limits, expected in (
        ({"below": 0.1}, RATE.sf(math.log(10))),
        ({"above": 0.1, "below": 0.5}, RATE.cdf(math.log(10)) - RATE.cdf(math.log(2))),
    ):
        row = study.probability("reliability", **limits).loc[1]
        assert row["low"] < expected < row["high"]
        assert row["probability"] == pytest.approx(expected, abs=0.01)
    assert study.probability("reliability", above=2).loc[1, "high"] == pytest.approx(1 - 0.025 ** (1 / 512))


def plant():
    net = sp.Net()
    net.factor("mode", states=["base", "peak"], table=[0.75, 0.25])
    net.factor("T", "normal(where(mode == 'peak', 10, 0), 1)")
    net.factor("gauge", "normal(T, 1)")
    net.factor("load", "lognormal(1, 1)")
    net.measure("y", "1e9 + T + load")
    return net


def test_the_design_goes_through_the_network():
    rows = sp.propagate(plant(), until=0, samples=1024, runs=2, seed=1).samples
    assert (rows["mode"] == "peak").sum() == 256
    assert rows.groupby("mode")["T"].mean().tolist() == pytest.approx([0, 10], abs=0.02)
    assert rows["y"].tolist() == (1e9 + rows["T"] + rows["load"]).tolist()


def test_varying_some_factors_and_holding_the_others():
    def rows(**settings):
        return sp.propagate(plant(), until=0, samples=256, runs=2, seed=1, **settings).samples

    own = rows(vary="T")
    assert (set(own["mode"]), own["load"].tolist()) == ({"base"}, pytest.approx([math.e] * 256))
    assert (own["T"].std(), own["gauge"].tolist()) == (pytest.approx(1, abs=0.02), own["T"].tolist())
    assert set(rows(vary=["mode"])["T"]) == {0, 10}
    assert set(rows(vary="T", parameters={"load": 3})["load"]) == {3}
    seen = rows(vary="T", evidence={"gauge": 9})
    assert (set(seen["mode"]), seen["T"].mean()) == ({"peak"}, pytest.approx(9.5, abs=SIGMAS * 0.71 / 16))


def test_held_factors_are_at_their_medians():
    net = plant()
    medians = {
        "mixture([0.3, 0.3, 0.4], [1, 10, 5])": 5,
        "abs(normal(0, 1))": 0.6745,
        "exponential(1) + exponential(1)": 1.6783,
    }
    for index, law in enumerate(medians):
        net.factor(f"f{index}", law)
    net.resample_factors(pd.DataFrame({"dose": np.linspace(0, 1, 101), "site": ["a"] + ["b"] * 100}))
    row = sp.propagate(net, until=0, samples=4, runs=2, vary="load").samples.iloc[0]
    assert row[["f0", "f1", "f2", "dose"]].tolist() == pytest.approx([*medians.values(), 0.5], abs=0.025)
    assert row["site"] == "b"
    for name in "abc":
        net.factor(name, states=[0, 1], table=[0.8, 0.2])
    net.factor("total", "a + b + c")
    with pytest.raises(sp.ModelError, match="contradict total in"):
        sp.propagate(net, until=0, vary="load", evidence={"total": (0.5, 9)})


def test_a_state_that_no_sample_has():
    net = one_step(rate="where(weld == 'bad', 1, 1e-8)")
    net.factor("weld", states=["good", "bad"], table=[1 - 1e-7, 1e-7])
    with pytest.warns(sp.SpnbnWarning, match="no sample has weld = bad, which has the probability 1e-07"):
        study = sp.propagate(net, until=1, method="solve", seed=1)
    assert "0.99999999" in str(study)


@noisy
def test_a_seed_gives_the_same_numbers_for_any_workers_and_batches():
    net = uncertain_rate()
    one, two = (sp.propagate(net, until=1, samples=3, runs=40_000, seed=5, workers=count) for count in (1, 2))
    assert one.table().equals(two.table())
    assert sp.propagate(one.net, **one.settings).table().equals(one.table())
    for row in one.samples.itertuples():
        assert row.up == pytest.approx(math.exp(-row.k), abs=SIGMAS * 0.5 / 200)


@noisy
def test_the_standard_error_covers():
    errors = []
    for seed in range(60):
        row = sp.propagate(uncertain_rate(), times=[1], samples=64, runs=20, seed=seed)["up"].loc[1]
        errors.append(abs(row["mean"] - 1.5**-3) / row["stderr"])
    assert np.mean(np.array(errors) < 2) > 0.85


def test_a_band_that_no_run_saw_says_so():
    net = one_step(rate="1e-12 * k")
    net.factor("k", "uniform(1, 2)")
    net.measure("reliability", "never(down)")
    with pytest.warns(sp.SpnbnWarning, match='"reliability" had one value in all 320 runs'):
        sp.propagate(net, until=1, samples=32, runs=10)


def test_a_fault_names_the_sample():
    net = one_step(rate="k")
    net.factor("k", "uniform(-1, 9)")
    with pytest.raises(
        sp.SimulationError, match=r"the rate is -(0\.\d+) at t = 0 in run \d+ \(k = -\1\); it must[^;]*$"
    ):
        sp.propagate(net, until=1, samples=32, runs=10, seed=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": 1}, "samples: expected a whole number, 2"), ({"runs": 1}, "2 or more"),
        ({"design": "sobel"}, 'did you mean "sobol"'), ({"vary": "kk"}, 'vary: unknown factor "kk"'),
        ({"parameters": {"k": 1}}, "no factor varies"), ({"redraw": "firing"}, "one draw"),
        ({"method": "solve", "runs": 5}, "runs: it has no meaning"), ({"tolerance": 0.1}, "no meaning"),
        ({"sample": 5}, 'did you mean "samples"'), ({"method": "exact"}, "unknown choice"),
        ({"progress": "yes"}, "True or False"), ({"samples": 1e9}, "too much memory"),
    ],
)  # fmt: skip
def test_mistakes(settings, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.propagate(uncertain_rate(), until=1, **settings)

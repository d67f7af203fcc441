"""The examples that reproduce the papers' studies, against the exact values."""

import math

import numpy as np
import pytest
from scipy import stats

import spnbn as sp

from support import SIGMAS, assert_mean, run_example
from weld_values import BAND, DELTAS, GRID, UNCERTAIN, UNCERTAIN_POINTS


def test_the_lambda_mu_study(tmp_path, monkeypatch):
    found = run_example("weld_uncertain.py", tmp_path, monkeypatch)
    scale = found["surface"]["scale"]["mean"]
    assert scale.iloc[len(scale) // 2] == pytest.approx(3.8911, abs=5e-5)
    np.testing.assert_allclose(scale, [9.2e7 * s**-7 * math.exp(129 / (8.314e-3 * T)) for T, s in scale.index])
    for study, (_, exact) in zip(found["bands"].values(), UNCERTAIN[1:], strict=True):
        assert [study[name]["mean"][time] for name, time in UNCERTAIN_POINTS] == pytest.approx(exact, rel=2e-4)
    # One of 1,024 even points is worth 1/1,024 in probability, where the density is 1.85.
    assert found["bands"]["T"]["initial"].loc[4, ["q2.5", "q97.5"]].tolist() == pytest.approx(BAND, abs=1 / 1024 / 1.85)
    for (name, _), exact in zip(UNCERTAIN_POINTS[1:], UNCERTAIN[1][1][1:], strict=True):
        ratio = found["spread"].loc[name, "variance"] / (exact * (1 - exact) / 50_000)
        assert stats.norm.sf(SIGMAS) < stats.chi2.cdf(19 * ratio, 19) < stats.norm.cdf(SIGMAS)


@pytest.mark.filterwarnings("ignore:the noise of")
def test_the_band_by_simulation():
    study = sp.propagate(sp.load("weld_uncertain"), times=[4], samples=1000, runs=10_000, vary="T", seed=1)
    assert_mean(study, "initial", UNCERTAIN[1][1][0])
    # Noise widens each side by 1.1%; and it moves some 8 of the 1,000 samples across a quantile.
    slack = 0.011 * 0.062 + SIGMAS * math.sqrt(8) / 1000 / 1.85
    assert study["initial"].loc[4, ["q2.5", "q97.5"]].tolist() == pytest.approx(BAND, abs=slack)


def test_the_grid_of_eps_and_delta(tmp_path, monkeypatch):
    study = run_example("weld_shock_parameters.py", tmp_path, monkeypatch)["study"]
    exact = np.ravel([row for _, row in GRID])
    found, change = study["reliability"], study.difference("reliability")
    assert found.index.tolist() == [(eps, delta) for eps, _ in GRID for delta in DELTAS]
    assert (abs(found["mean"] - exact) <= SIGMAS * found["stderr"]).all()
    assert (abs(change["mean"] - (exact - exact[0])) <= SIGMAS * change["stderr"]).all()

"""Plots show the right numbers, with their units."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import spnbn as sp

from support import HOSTILE, SIGMAS, hostile_net, one_step, svg_texts


@pytest.fixture(scope="module")
def weld():
    return sp.simulate(sp.load("weld"), runs=100_000, seed=1)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_with_bands_and_a_log_axis(weld):
    reliability, states = sp.plot(weld).axes
    assert (reliability.get_yscale(), states.get_yscale()) == ("linear", "log")
    assert (reliability.get_xlabel(), reliability.get_ylabel(), states.get_ylabel()) == (
        "time (yr)",
        "reliability",
        "probability",
    )
    assert legend_of(states) == weld.net.places
    np.testing.assert_array_equal(reliability.lines[0].get_ydata(), weld["reliability"]["mean"])
    band = reliability.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 80, 1]) == set(weld["reliability"].loc[80, ["low", "high"]])
    assert sp.plot(weld, names=["micro", "leak"], log=False).axes[0].get_yscale() == "linear"


def test_several_results_on_one_chart(weld):
    shaken = [sp.simulate(sp.load("weld_shocks"), runs=1000, seed=1, parameters={"eps": eps}) for eps in (0, 1)]
    assert legend_of(sp.plot([weld, shaken[0]]).axes[0]) == ["weld", "weld_shocks"]
    assert legend_of(sp.plot(shaken).axes[0]) == ["weld_shocks, eps = 0", "weld_shocks, eps = 1"]
    assert legend_of(sp.plot({"_calm": weld, "shaken": shaken[1]}, names="leak").axes[0]) == ["_calm", "shaken"]
    with pytest.raises(sp.ModelError, match="different time units"):
        sp.plot([weld, sp.simulate(hostile_net(), until=1, runs=1)])


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"rate": "up * age^2"}, lambda age: age**2),
        ({"delay": "weibull(3, 2)"}, lambda age: 1.5 * (age / 2) ** 2),
        ({"delay": "lognormal(0, 1)"}, lambda age: stats.lognorm.pdf(age, 1) / stats.lognorm.sf(age, 1)),
        ({"delay": "1 + exponential(4)"}, lambda age: 4.0 * (age >= 1)),
    ],
)
def test_the_hazard_over_age(keys, hazard):
    ages, values = sp.plot(one_step(**keys), until=3, log=False).axes[0].lines[0].get_data()
    np.testing.assert_allclose(values, hazard(ages), rtol=1e-9)


def test_a_hazards_band_and_conditions():
    net = sp.load("weld_shocks")
    ax = sp.plot(net, names="rupture_leak", marking={"leak": 1, "shock.count": 2}, parameters={"eps": 1}).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel(), set(ax.lines[0].get_ydata())) == ("age (yr)", "hazard (1/yr)", {0.08})
    net = one_step(rate="k")
    net.factor("k", "uniform(0, 1)")
    band = sp.plot(net, until=1).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.025, 0.975), abs=SIGMAS * math.sqrt(0.025 / 1000))


@pytest.mark.filterwarnings("ignore:.*did not happen")
@pytest.mark.parametrize(
    ("measure", "settings"),
    [
        ("first(down)", {"until": math.inf, "keep": True}),
        ("first(down)", {"until": 1.5, "keep": True}),
        ("first(down)", {"until": 1.5}),
        ("never(down)", {"until": 1.5}),
        ("ever(down)", {"times": [0, 0.2, 1, 1.5]}),
    ],
)
def test_the_distribution_of_the_time_to_failure(measure, settings):
    net = one_step(delay="weibull(2, 1)")
    net.measure("m", measure)
    density, edges, _ = (
        sp.plot(sp.simulate(net, runs=20_000, seed=1, **settings), kind="life").axes[0].patches[1].get_data()
    )
    expected = 20_000 * np.diff(stats.weibull_min.cdf(edges, 2))
    counts = 20_000 * density * np.diff(edges)
    assert (np.abs(counts - expected) <= SIGMAS * np.sqrt(expected + 1)).all()


def test_a_timeline():
    net = one_step(delay=3)
    net.transition("repair", "down", "up", delay=1)
    for figure in (sp.plot(sp.replay(net, seed=1, until=9)), sp.plot(sp.simulate(net, until=9, runs=2), run=1)):
        (ax,) = figure.axes
        assert [label.get_text() for label in ax.get_yticklabels()] == ["up", "down", "fail", "repair"]
        heights, edges, baseline = ax.patches[1].get_data()
        assert (edges.tolist(), (heights < baseline).tolist()) == (
            [0, 3, 4, 7, 8, 9],
            [False, True, False, True, False],
        )
        assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [3, 7]


def test_convergence():
    result = sp.simulate(one_step(rate=1), until=1, runs=50_000, seed=1, keep=True)
    ax = sp.plot(result, kind="convergence", names="down").axes[0]
    runs, means = ax.lines[0].get_data()
    assert (ax.get_xscale(), runs[-1], len(runs) > 10) == ("log", 50_000, True)
    np.testing.assert_allclose(means, [result.samples["down"][:count].mean() for count in runs])


@pytest.mark.parametrize("kind", ["curves", "life", "convergence", "timeline", "hazard"])
def test_each_plot_takes_axes_and_keeps_names_as_text(kind, tmp_path):
    result = sp.simulate(hostile_net(), until=3, runs=200, seed=1)
    figure, ax = plt.subplots()
    assert sp.plot(result, tmp_path / "plot.svg", kind=kind, ax=ax) is figure
    assert figure.axes == [ax]
    assert any(HOSTILE[3] in text for text in svg_texts((tmp_path / "plot.svg").read_text(encoding="utf-8")) if text)


def test_a_plot_for_a_file_opens_no_window(weld, tmp_path):
    sp.plot(weld, tmp_path / "weld.PDF")
    assert (tmp_path / "weld.PDF").read_bytes().startswith(b"%PDF")
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "weld.txt"}, "saved as .svg"),
        ({"kind": "hazzard"}, 'did you mean "hazard"'),
        ({"names": "laek"}, 'did you mean "leak"'),
        ({"until": 3}, 'unknown key "until"'),
        ({"kind": "life", "names": "leak"}, "times no event"),
        ({"kind": "hazard", "names": "leak"}, "unknown transition"),
        ({"run": 10**6}, "the runs 0 to"),
    ],
)
def test_mistakes(weld, options, message):
    with pytest.raises(sp.SpnbnError, match=message):
        sp.plot(weld, **options)
    assert not plt.get_fignums()


def test_a_measure_that_is_a_time_carries_the_unit():
    net = one_step(rate=1)
    net.time_unit = "h"
    net.measure("reliability", "never(down)")
    net.measure("life", "first(down)")
    net.measure("failures", "throughput(fail)")
    result = sp.simulate(net, until=math.inf, times=[1, 2], runs=500, seed=1, keep=True)
    assert [ax.get_ylabel() for ax in sp.plot(result).axes[:3]] == ["reliability", "life (h)", "failures (1/h)"]
    assert "100% fail" in sp.plot(result, kind="life").axes[0].get_legend().get_texts()[0].get_text()


def test_a_variable_in_the_timeline_the_curves_and_the_picture():
    net = one_step(delay=0, guard="x >= 4", set={"x": 1})
    net.variable("x", flow="k * up")
    net.factor("k", states=[2], table=[1])
    (line,) = (own for own in sp.plot(sp.replay(net, seed=1, until=5)).axes[0].lines if own.get_label() == "x")
    times, heights = line.get_data()
    shares = (heights.max() - heights) / np.ptp(heights)
    np.testing.assert_allclose(shares * 4, np.where(times < 2, 2 * times, 1), atol=0.011)
    assert sp.plot(sp.simulate(net, until=5, runs=1)).axes[-1].get_ylabel() == "x"
    edges = {edge for edge in net.to_networkx().edges(data="kind") if "x" in edge}
    assert edges == {("k", "x", "influence"), ("up", "x", "use"), ("x", "fail", "use"), ("fail", "x", "set")}
    assert "d/dt = k * up" in [text.get_text() for text in sp.draw(net).axes[0].texts]

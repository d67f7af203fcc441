"""The crystallizers, the shaft and the bearing, against their exact values. See docs/case-studies.md."""

import math

import pytest

import spnbn as sp

from support import assert_mean, assert_probability, last, run_example

CRYSTALLIZERS = {500: 0.9858549, 1000: 0.9136548, 2000: 0.7306261, 5000: 0.3656781}
FAILURES = [112.12, 48.00, 236.69, 27.77, 81.26, 33.00, 235.38, 50.92, 202.40, 176.28]


def test_the_crystallizers():
    net = sp.load("crystallizers")
    simulated = sp.simulate(net, seed=1)
    assert sp.solve(net)["reliability"]["mean"][list(CRYSTALLIZERS)].tolist() == pytest.approx(
        list(CRYSTALLIZERS.values()), abs=5e-8
    )
    for time, value in CRYSTALLIZERS.items():
        assert_probability(simulated, "reliability", value, time)
    net.measure("mttf", "first(not system.up)")
    net.stop_when("not system.up")
    assert last(sp.solve(net, until=math.inf), "mttf") == pytest.approx(4965.146, abs=5e-4)
    assert_mean(sp.simulate(net, until=math.inf, seed=1), "mttf", 4965.146)


def test_the_shaft(tmp_path, monkeypatch):
    found = run_example("shaft.py", tmp_path, monkeypatch)
    assert found["paths"].units["failure_time"].tolist() == pytest.approx(FAILURES, abs=0.006)
    assert found["life"].parameters["estimate"].tolist() == pytest.approx([1.378, 122.73], rel=1e-4)
    assert last(sp.solve(sp.load("shaft"), until=90), "reliability") == pytest.approx(0.5209, abs=5e-5)


@pytest.mark.parametrize(
    ("shocks", "exact"), [(1, {3.5: 0.998932, 4: 0.793290, 5: 0.000221}), (0, {11: 0.994159, 12: 0.792252})]
)
def test_the_bearing(shocks, exact):
    result = sp.simulate(sp.load("bearing"), seed=1, parameters={"with_shocks": shocks})
    for time, value in exact.items():
        assert_probability(result, "reliability", value, time)


def test_the_three_curves(tmp_path, monkeypatch):
    alone, joined, shocked = run_example("sugar_plant.py", tmp_path, monkeypatch)["results"].values()
    units = sp.solve(sp.load("crystallizers"), times=[4 * 168, 12 * 168])["reliability"]["mean"].tolist()
    assert_probability(alone, "reliability", CRYSTALLIZERS[2000], 2000)
    assert_probability(joined, "reliability", units[1] * 0.792252, 12 * 168)
    assert_probability(shocked, "reliability", units[0] * 0.793290, 4 * 168)

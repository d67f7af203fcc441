"""The case studies by `solve`, against independent exact solutions and the enrichment rows of Li et al. (2012)."""

import math

import pytest

import spnbn as sp

from weld_values import BY_TIME, DELTAS, GRID, SHOCKS, STATES, UNCERTAIN, UNCERTAIN_POINTS


def row(result, time):
    return [result[state]["mean"][time] for state in STATES]


def test_weld():
    result = sp.solve(sp.load("weld"), times=[10, 80])
    assert row(result, 10) == pytest.approx(BY_TIME[10], rel=1e-4)
    assert row(result, 80) == pytest.approx(BY_TIME[80], rel=1e-4)


@pytest.mark.parametrize(
    ("step", "printed"),
    [
        (1, [3.3e-3, 1.94e-4, 6.38e-5, 8.93e-6, 1.38e-4]),
        (0.5, [3.4e-3, 2.33e-4, 6.97e-5, 1.06e-5, 1.73e-4]),
        (0.1, [3.6e-3, 2.78e-4, 7.66e-5, 1.24e-5, 2.12e-4]),
    ],
)
def test_enrichment(step, printed):
    start, end = (sp.solve(sp.load("weld"), method="enrichment", step=step, rates_at=side) for side in ("start", "end"))
    assert row(start, 80)[2:] == pytest.approx(printed[1:], rel=0.01)
    assert float(f"{row(end, 80)[0]:.1e}") == printed[0]  # the paper gives this column to two digits


@pytest.mark.parametrize(("pins", "exact"), UNCERTAIN)
def test_weld_uncertain(pins, exact):
    result = sp.solve(sp.load("weld_uncertain"), times=[4, 80], parameters=pins)
    assert [result[name]["mean"][time] for name, time in UNCERTAIN_POINTS] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("delta", "exact", "fatal"), SHOCKS)
def test_weld_shocks(delta, exact, fatal):
    result = sp.solve(sp.load("weld_shocks"), parameters={"delta": delta})
    assert [*row(result, 80), result.firings_by_transition["shock.fatal"]] == pytest.approx([*exact, fatal], rel=1e-4)
    assert 0 < result.lost < 1e-8


@pytest.mark.parametrize(("eps", "exact"), GRID)
def test_the_grid_of_eps_and_delta(eps, exact):
    results = [
        sp.solve(sp.load("weld_shocks"), times=[80], parameters={"eps": eps, "delta": delta}) for delta in DELTAS
    ]
    assert [result["reliability"]["mean"].item() for result in results] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("cards", "states", "throughput"),
    [(1, 160, 0.0925846346333826), (2, 4600, 0.173871706178), (3, 58_400, 0.233071166010)],
)
def test_kanban(cards, states, throughput):
    result = sp.solve(sp.load("kanban"), until=math.inf, parameters={"N": cards})
    assert (result.states, result["throughput"]["mean"].item()) == (states, pytest.approx(throughput, rel=1e-6))

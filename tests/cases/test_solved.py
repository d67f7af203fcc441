"""The case studies by `solve`, against independent exact solutions and the enrichment rows of Li et al. (2012)."""

import math

import pytest

import spnbn as sp

STATES = ("initial", "micro", "circumferential", "radial", "leak", "rupture")


def row(result, time):
    return [result[state]["mean"][time] for state in STATES]


def test_weld():
    result = sp.solve(sp.load("weld"), times=[10, 80])
    assert row(result, 10) == pytest.approx([7.9322e-3, 0.988058, 7.4159e-4, 2.2407e-3, 9.3491e-4, 9.2420e-5], rel=1e-4)
    assert row(result, 80) == pytest.approx([3.5919e-3, 0.995832, 2.7469e-4, 7.8531e-5, 1.2436e-5, 2.1002e-4], rel=1e-4)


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


@pytest.mark.parametrize(
    ("pins", "exact"),
    [
        ({"T": 598.15, "stress": 460}, [0.348602, 3.4943e-3, 2.1007e-4]),
        ({"stress": 460}, [0.348736, 3.4979e-3, 2.1006e-4]),
        ({"T": 598.15}, [0.348624, 3.4948e-3, 2.1007e-4]),
    ],
)
def test_weld_uncertain(pins, exact):
    result = sp.solve(sp.load("weld_uncertain"), times=[4, 80], parameters=pins)
    assert [row(result, 4)[0], row(result, 80)[0], row(result, 80)[5]] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("delta", "exact", "fatal"),
    [
        (1e-4, [1.07048e-2, 0.966579, 6.4088e-3, 7.3722e-3, 2.3092e-3, 6.6255e-3], 4.5131e-3),
        (0, [1.07747e-2, 0.970892, 6.4524e-3, 7.4327e-3, 2.3279e-3, 2.1202e-3], 0),
    ],
)
def test_weld_shocks(delta, exact, fatal):
    result = sp.solve(sp.load("weld_shocks"), parameters={"delta": delta})
    assert [*row(result, 80), result.firings_by_transition["shock.fatal"]] == pytest.approx([*exact, fatal], rel=1e-4)
    assert 0 < result.lost < 1e-8


@pytest.mark.parametrize(
    ("eps", "exact"),
    [
        (0.2, [0.993833, 0.991551, 0.989279]),
        (0.3, [0.993374, 0.991136, 0.988907]),
        (0.4, [0.992772, 0.990590, 0.988417]),
    ],
)
def test_the_grid_of_eps_and_delta(eps, exact):
    results = [
        sp.solve(sp.load("weld_shocks"), times=[80], parameters={"eps": eps, "delta": delta})
        for delta in (1e-4, 1.5e-4, 2e-4)
    ]
    assert [result["reliability"]["mean"].item() for result in results] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("cards", "states", "throughput"),
    [(1, 160, 0.0925846346333826), (2, 4600, 0.173871706178), (3, 58_400, 0.233071166010)],
)
def test_kanban(cards, states, throughput):
    result = sp.solve(sp.load("kanban"), until=math.inf, parameters={"N": cards})
    assert (result.states, result["throughput"]["mean"].item()) == (states, pytest.approx(throughput, rel=1e-6))

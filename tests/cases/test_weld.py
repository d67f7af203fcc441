"""The weld of Li, Zio, Lin and Despujols (2012) and Lin, Li and Zio (2015), against independent exact solutions."""

import math

import numpy as np
import pytest

import spnbn as sp

from support import SIGMAS, assert_probability, assert_share
from weld_values import BAND, BY_TIME, SHOCKS, STATES, UNCERTAIN, UNCERTAIN_POINTS

RUNS = 3_000_000


def assert_states(result, time, exact):
    for state, probability in zip(STATES, exact, strict=True):
        assert_probability(result, state, probability, time)


def test_weld():
    result = sp.simulate(sp.load("weld"), times=[10, 80], runs=10_000_000, seed=1)
    assert_states(result, 10, BY_TIME[10])
    assert_states(result, 80, BY_TIME[80])
    assert_probability(result, "reliability", 1 - 2.1002e-4)


@pytest.mark.parametrize(("pins", "exact"), UNCERTAIN)
def test_weld_uncertain(pins, exact):
    result = sp.simulate(sp.load("weld_uncertain"), times=[4, 80], runs=RUNS, seed=1, parameters=pins)
    for (name, time), probability in zip(UNCERTAIN_POINTS, exact, strict=True):
        assert_probability(result, name, probability, time)


@pytest.mark.parametrize(("z", "exact"), [(1.959964, BAND[0]), (-1.959964, BAND[1])])
def test_the_band_over_temperature(z, exact):
    result = sp.simulate(sp.load("weld_uncertain"), until=4, seed=1, parameters={"stress": 460, "T": 598.15 + z})
    assert_probability(result, "initial", exact)


@pytest.mark.parametrize(("delta", "exact", "fatal"), SHOCKS)
def test_weld_shocks(delta, exact, fatal):
    result = sp.simulate(sp.load("weld_shocks"), runs=RUNS, seed=1, parameters={"delta": delta})
    assert_states(result, 80, exact)
    assert_share(result.firings_by_transition["shock.fatal"] / RUNS, fatal, RUNS)


def test_the_counts_of_shocks():
    net = sp.load("weld_shocks")
    net.measure("shocks", "fired(shock.cumulative)")
    net.measure("fatal", "fired(shock.fatal)")
    lives = sp.simulate(net, seed=1, keep=True).samples
    every = [6436, 32506, 81833, 137711, 173908, 175733, 147925, 106648, 67067, 37419]
    ended = [0, 362, 656, 815, 819, 700, 508, 324, 183, 91]
    for expected, weights in ((every, None), (ended, lives["fatal"])):
        counts = np.bincount(lives["shocks"].astype(int), weights)[:10]
        assert (np.abs(counts - expected) <= SIGMAS * np.sqrt(expected)).all()


def test_the_plant_at_base_values_is_the_weld_with_shocks():
    stress = (9.2e7 * math.exp(129 / (8.314e-3 * 598.15)) / 4) ** (1 / 7)  # where tau = 4
    result = sp.simulate(sp.load("weld_plant"), seed=1, parameters={"T": 598.15, "stress": stress})
    assert_states(result, 80, SHOCKS[0][1])

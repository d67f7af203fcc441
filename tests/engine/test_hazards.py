"""Firing times have the law that the hazard implies: the integrated hazard at firing is exponential."""

import math

import numpy as np
import pytest
from scipy import special, stats

import spnbn as sp

from support import assert_probability, firings, one_step

pytestmark = pytest.mark.filterwarnings("ignore:.*first.* did not happen")
PULSE = "exp(-((t - 116) / 0.5)^2 / 2) / (0.5 * sqrt(2 * pi))"


def assert_law(net, hazard, until, runs=20_000):
    """The share that fires is right, and a Kolmogorov-Smirnov test passes on the times of those that do."""
    net.measure("life", "first(down)")
    result = sp.simulate(net, until=until, times=[until], runs=runs, seed=1, keep=True)
    share = -math.expm1(-hazard(until))
    assert_probability(result, "down", share)
    lives = result.samples.query("down == 1")["life"].to_numpy()
    assert stats.kstest(-np.expm1(-hazard(lives)) / share, "uniform").pvalue > 1e-5


LAWS = {
    "t": (lambda x: x**2 / 2, 2),
    "age^3 / 4": (lambda x: x**4 / 16, 1e6),
    "0.5 / sqrt(age)": (np.sqrt, 1),
    "0.5 / sqrt(t)": (np.sqrt, 100),
    "0.3 * age^-0.7": (lambda x: x**0.3, 10),
    "where(age > 1, 0.5 / sqrt(age - 1), 0)": (lambda x: np.sqrt(np.maximum(x - 1, 0)), 3),
    "where(age > 1.06, 1 / age, 0)": (lambda x: np.log(np.maximum(x / 1.06, 1)), 80),
    "1 / (10 - age)": (lambda x: -np.log(np.maximum(1 - x / 10, 1e-300)), 20),
    "exp(-age)": (lambda x: -np.expm1(-x), math.inf),
    "1 / (1 + age)^2": (lambda x: 1 - 1 / (1 + x), math.inf),
    "0.1 * (1 + sin(t))": (lambda x: 0.1 * (x + 1 - np.cos(x)), 30),
    "t * t - 2 * t + 1": (lambda x: ((x - 1) ** 3 + 1) / 3, 3),
    "where(t % 10 < 0.01, 5, 0)": (lambda x: 5 * (0.01 * (x // 10) + np.minimum(x % 10, 0.01)), 200),
    "interp(age, [0, 2, 4], [0, 1, 0])": (lambda x: np.where(x < 2, x**2 / 4, 2 - np.maximum(4 - x, 0) ** 2 / 4), 6),
    "0.001 * exp(age)": (lambda x: 0.001 * np.expm1(np.minimum(x, 700)), 5000),
    "age * t": (lambda x: x**3 / 3, 2),
    "1 + 0.1 * tanh(up * age)": (lambda x: x + 0.1 * np.log(np.cosh(x)), 2),
    "0.2 * tanh(up * age)": (lambda x: 0.2 * np.log(np.cosh(x)), 5),
    "2e18 * age": (lambda x: (x * 1e9) ** 2, 2e-9),
    "2e-18 * age": (lambda x: (x * 1e-9) ** 2, 2e9),
    PULSE: (lambda x: special.ndtr((x - 116) / 0.5), 8760),
}


@pytest.mark.parametrize("rate", LAWS)
def test_law_of_a_rate(rate):
    assert_law(one_step(rate=rate), *LAWS[rate])


@pytest.mark.parametrize("points", [2, 200])
def test_a_rate_is_not_frozen_between_outputs(points):
    assert_probability(sp.simulate(one_step(rate="t"), until=1, times=points, runs=100_000, seed=1), "down", 0.393469)


def test_times_change_no_answer():
    few, many = (sp.simulate(one_step(rate="t * age"), until=1, times=points, runs=5000, seed=1) for points in (2, 200))
    assert few["down"].loc[1].equals(many["down"].loc[1])


@pytest.mark.parametrize(("rate", "until"), [(PULSE, 8760), ("0.5 / sqrt(age)", 1), ("0.02 * age^-0.98", 1)])
def test_pulses_and_poles(rate, until):
    assert_probability(sp.simulate(one_step(rate=rate), until=until, runs=50_000, seed=1), "down", 0.632121)


@pytest.mark.parametrize("pole", [0.5, 1, 2, 3, 16])
@pytest.mark.parametrize("clock", ["t", "age"])
def test_a_pole_where_floats_get_coarser(pole, clock):
    net = one_step(rate=f"where({clock} >= {pole}, 0.5 / sqrt({clock} - {pole}), 0)")
    assert_probability(sp.simulate(net, until=pole + 1, runs=2000, seed=1), "down", 0.632121)


@pytest.mark.parametrize(
    ("rate", "until", "share"),
    [
        ("0.01 / (3 - t)", 3, 1),
        ("0.1 / (3 - t)", 4, 1),
        ("0.01 / (1 - 0.3 * age)", 4, 1),
        ("0.1 * abs(1 - t)^-0.9", 2, 1 - math.exp(-2)),
    ],
)
def test_a_pole_that_is_approached(rate, until, share):
    assert_probability(sp.simulate(one_step(rate=rate), until=until, runs=20_000, seed=1), "down", share)


@pytest.mark.parametrize(
    ("function", "until"),
    [
        (lambda age: age * math.exp(-age), 87_600),
        (lambda age: 1.0 if 100 <= age < 101 else 0.0, 8760),
        (lambda age: math.exp(-2 * (age - 5000) ** 2) / math.sqrt(math.pi / 2), 87_600),
    ],
)
def test_a_brief_hazard_inside_a_function(function, until):
    assert_probability(
        sp.simulate(one_step(rate=sp.function(function)(sp.age)), until=until, runs=1000, seed=1), "down", 0.632121
    )


def test_a_pole_at_a_later_start():
    net = one_step(rate="0.2 * (t - 7.3)^-0.8", guard="t >= 7.3")
    assert_probability(sp.simulate(net, until=8.3, runs=50_000, seed=1), "down", 0.632121)


@pytest.mark.parametrize(
    ("rate", "time"), [("where(t > 5, inf, 0)", 5), ("where(age >= 2, 1e40, 0)", 2), ("1 / age", 0)]
)
def test_an_infinite_hazard_fires_at_once(rate, time):
    assert firings(one_step(rate=rate), 10) == [(pytest.approx(time, abs=1e-11), "fail")]


def test_an_uncertain_scale():
    net = one_step(rate="3 / tau * (age / tau)^2")
    net.factor("tau", states=[1, 4], table=[0.5, 0.5])
    assert_law(net, lambda x: -np.log((np.exp(-(x**3)) + np.exp(-((x / 4) ** 3))) / 2), 6)


def test_an_uncertain_shape():
    net = one_step(rate="b * age^(b - 1)")
    net.factor("b", states=[0.5, 3], table=[0.5, 0.5])
    assert_law(net, lambda x: -np.log((np.exp(-(x**3)) + np.exp(-np.sqrt(x))) / 2), 2)


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"rate": "2 * age", "speed": 3}, lambda x: (3 * x) ** 2),
        ({"rate": "t", "speed": 0.5}, lambda x: x**2 / 4),
        ({"rate": "2 * age", "speed": "t"}, lambda x: (x**2 / 2) ** 2),
        ({"rate": 1, "speed": "1 + cos(t)"}, lambda x: x + np.sin(x)),
        ({"rate": "0.5 / sqrt(age)", "speed": "1 + age"}, lambda x: np.sqrt(np.expm1(x))),
        ({"rate": "0.5 / sqrt(age)", "speed": "2 * max(t - 1, 0)"}, lambda x: np.maximum(x - 1, 0)),
        ({"delay": "weibull(2, 1)", "speed": "t"}, lambda x: (x**2 / 2) ** 2),
        (
            {"delay": "exponential(1)", "speed": "where(t % 1 < 0.5, 2, 0)"},
            lambda x: x // 1 + 2 * np.minimum(x % 1, 0.5),
        ),
    ],
)
def test_speed_scales_age_and_hazard(keys, hazard):
    assert_law(one_step(**keys), hazard, 2, runs=5000)


@pytest.mark.parametrize(
    ("speed", "delay", "end"),
    [
        ("t", 8, 4),
        ("1 + age", 3, math.log(4)),
        (PULSE, 0.5, 116),
        ("0.5 / sqrt(t)", 3, 9),
        ("t * (1 + hot)", 14, 4),
        ("where(age < 10, 1, 0.1)", 11, 20),
        ("1 + floor(age)", 3, 11 / 6),
        ("where(age < 1, 1, 0)", 1, 1),
        ("(1 + 0.05 * t) * (1 + 0.3 * cos(2 * pi * t))", 80, 40),
    ],
)
def test_a_delay_under_a_moving_speed(speed, delay, end):
    net = one_step(delay=delay, speed=speed)
    net.place("hot")
    net.transition("heat", outputs="hot", inhibitors="hot", delay=2)
    assert {name: time for time, name in firings(net, 8760)}["fail"] == pytest.approx(end, rel=1e-7)


def test_a_compiled_function_of_age():
    def rate(age, scale):
        return 0.5 / math.sqrt(age * scale) if age < 1 else 2.0

    assert_law(
        one_step(rate=sp.function(rate)(sp.age, 1)), lambda x: np.where(x < 1, np.sqrt(x), 2 * x - 1), 2, runs=5000
    )


@pytest.mark.parametrize("function", [np.exp, math.exp])
def test_a_library_function_is_compiled_too(function):
    assert_law(one_step(rate=sp.function(function)(sp.t)), np.expm1, 2, runs=1000)


def test_a_pulse_inside_a_function():
    pulse = sp.function(lambda t: math.exp(-(((t - 116) / 0.5) ** 2) / 2) / (0.5 * math.sqrt(2 * math.pi)))
    assert_law(one_step(rate=pulse(sp.t)), *LAWS[PULSE], runs=2000)


def test_a_function_that_numba_cannot_compile():
    slopes = {"steep": 2}
    with pytest.warns(sp.SpnbnWarning, match="numba cannot compile"):
        assert_law(one_step(rate=sp.function(lambda age: slopes["steep"] * age)(sp.age)), np.square, 2, runs=400)


def test_a_function_sees_a_changed_closure():
    delay = 2.0
    net = one_step(delay=sp.function(lambda tokens: delay * tokens)("up"))
    assert firings(net, 10) == [(2, "fail")]
    delay = 3.0
    assert firings(net, 10) == [(3, "fail")]


def test_any_python_works_on_factors():
    def life(mode, load):
        return max([{"base": 4, "peak": 1}[mode], load])

    net = one_step(delay=sp.function(life)("mode", "load"))
    net.factor("mode", states=["base", "peak"], table=[0.7, 0.3])
    net.factor("load", "uniform(0, 2)")
    assert_probability(sp.simulate(net, until=1.5, runs=10_000, seed=1), "down", 0.3 * 0.75)


def test_a_costly_rate_follows_each_marking():
    """Such a rate is remembered by marking, also where the tokens are too many for the key."""
    net = one_step(rate="exp(-(a + b + c + d + e + f) / 300)")
    for place in "abcdef":
        net.place(place)
    net.transition("add", outputs={"a": 256}, delay=1, guard="t <= 1")
    net.transition("swap", {"a": 256}, "b", delay=1)
    hazard = 1 + math.exp(-256 / 300) + math.exp(-1 / 300)
    assert_probability(sp.simulate(net, until=3, runs=100_000, seed=1), "up", math.exp(-hazard))

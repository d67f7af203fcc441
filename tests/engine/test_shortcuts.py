"""Streaks of simple firings, remembered scales and guards, and tallies by steps change no answer."""

import math

import numpy as np
import pytest
from scipy import stats

import spnbn as sp
from spnbn.engine import program
from spnbn.engine.layout import Memo, Racer

from support import assert_mean, assert_probability, one_step


def workshop():
    """Simple firings of each kind, among a delay, a hazard that they retime, an immediate one and a condition on t."""
    net = sp.Net("workshop")
    net.factor("k", states=[0.5, 2], table=[0.5, 0.5])
    for name, tokens in (("a", 3), ("b", 0), ("c", "where(k > 1, 2, 0)"), ("d", 0), ("e", 0), ("lamp", 1)):
        net.place(name, tokens)
    net.transition("by_count", "a", "b", rate="k * a")
    net.transition("by_one", "b", "c", rate=3)
    net.transition("by_square", "c", "a", rate="c * c")
    net.transition("in_pairs", {"b": 2}, {"a": 2}, rate=1)
    net.transition("by_shift", "b", "a", rate=1, guard="t % 2 < 1")
    net.transition("source", outputs="d", rate=0.7)
    net.transition("flush", {"d": 3}, "e", delay=0, guard="d + e < 9")
    net.transition("clear", "e", rate="(1 + tanh(age * e)) * k", clears="d")
    net.transition("blink", "lamp", "lamp", delay=0.9)
    net.measure("load", "average(a * b)")
    net.measure("empty", "ever(b == 3)")
    net.measure("turns", "fired(by_one)")
    return net


def test_each_replication_is_as_without_them(monkeypatch):
    quick = sp.simulate(workshop(), 10, 3000, seed=1)
    monkeypatch.setattr(program, "racer_of", lambda transition, *others: Racer(transition))
    monkeypatch.setattr(program, "memo_for", lambda *anything: Memo())
    plain = sp.simulate(workshop(), 10, 3000, seed=1)
    assert quick.firings == plain.firings
    assert quick.table().equals(plain.table())


@pytest.mark.parametrize("until", [0.05, 0.4, 0.5, 3])
def test_a_nearly_level_rate_whether_or_not_it_is_rare(until):
    result = sp.simulate(one_step(rate="1 + 0.9 * tanh(up * age)"), until, 200_000, seed=1)
    assert_probability(result, "down", 1 - math.exp(-until) * math.cosh(until) ** -0.9)


def test_a_remembered_scale_follows_vast_counts_and_redrawn_factors():
    net = one_step(rate="2 * age * sqrt(n / 1e24)")
    net.factor("size", states=[1e24, 4e24], table=[0.5, 0.5])
    net.place("n", "size")
    assert_probability(sp.simulate(net, 1, 50_000, seed=1), "up", (math.exp(-1) + math.exp(-2)) / 2)
    net = one_step(rate="2 * age * k * sqrt(up)")
    net.factor("k", states=[1, 2], table=[0.5, 0.5])
    net.place("first", 1)
    net.transition("tick", "first", delay=0.5)
    before, after = ((math.exp(-share) + math.exp(-2 * share)) / 2 for share in (0.25, 0.75))
    assert_probability(sp.simulate(net, 1, 50_000, seed=1, redraw="firing"), "up", before * after)


def test_two_transitions_never_share_a_remembered_scale():
    """The bits of these two factors differ as those of the transitions' own salts do."""
    net = one_step(rate="slow * n * age")
    net.factor("slow", states=[1.0], table=[1])
    net.factor("fast", states=[1.5000000000000004], table=[1])
    net.place("n", 1)
    net.place("other", 1)
    net.transition("go", "other", rate="fast * n * age")
    assert_probability(sp.simulate(net, 1, 20_000, seed=1), "other", math.exp(-0.75))


def test_counts_on_both_sides_of_the_small_ones():
    net = sp.Net()
    net.place("n", 1000)
    net.transition("arrive", outputs="n", rate=10)
    net.measure("half", "(n - 1024) / 2")
    result = sp.simulate(net, 5, 20_000, seed=1, times=[0, 0.1, 2.4, 2.5, 5])
    for time in (0, 0.1, 2.4, 5):
        assert_mean(result, "n", 1000 + 10 * time, time)
        assert_mean(result, "half", 5 * time - 12, time)
    spread = result["n"]["stderr"] * math.sqrt(result.runs)
    np.testing.assert_allclose(spread, [0, *stats.poisson([1, 24, 25, 50]).std()], rtol=0.03)

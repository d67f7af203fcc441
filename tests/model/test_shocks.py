"""Shock sources, against closed forms and literal histories."""

import math

import pytest

import spnbn as sp

from support import assert_mean, assert_probability, firings, one_step


def run(net, until):
    return sp.simulate(net, until=until, runs=100_000, seed=1)


def struck(**keys):
    net = sp.Net()
    net.place("up", 1)
    net.place("down")
    net.shocks("hit", exposed="up", **keys)
    return net


@pytest.mark.parametrize(
    ("keys", "survival"),
    [
        ({"rate": 0.5, "fatal": 0.2}, math.exp(-0.4)),
        ({"rate": "t / 4", "fatal": 0.5}, math.exp(-1)),
        ({"rate": 1, "fatal": "count >= 2"}, math.exp(-4) * (1 + 4 + 8)),
        ({"rate": 1, "fatal": "residence / 8"}, math.exp(-1)),
        ({"rate": 1, "fatal": "severity > 2", "severity": "exponential(1)"}, math.exp(-4 * math.exp(-2))),
        ({"rate": 0.25, "fatal": "damage > 1.5", "severity": 1}, 2 * math.exp(-1)),
        ({"delay": 1.5, "fatal": 0.5}, 0.25),
        ({"delay": "weibull(2, 4)", "fatal": 1}, math.exp(-1)),
        ({"rate": "age / 8", "fatal": 1}, math.exp(-1)),
    ],
)
def test_fatal_shocks(keys, survival):
    result = run(struck(fatal_to="down", **keys), 4)
    assert_probability(result, "up", survival)
    assert_probability(result, "down", 1 - survival)


@pytest.mark.parametrize("more", [{}, {"severity": 1}], ids=["split", "settled"])
def test_residence_restarts_at_a_shock(more):
    """A shock is fatal after a quiet spell above 1, so the life ends with the first gap that is that long."""
    net = struck(rate=1, fatal="residence > 1", fatal_to="down", restart_residence=True, **more)
    net.measure("life", "first(down)")
    assert_mean(run(net, math.inf), "life", math.e)


@pytest.mark.parametrize("timing", [{"rate": 0.1}, {"delay": "exponential(0.1)"}])
def test_acceleration(timing):
    net = one_step(**timing)
    net.shocks("hit", delay=2, exposed="up", accelerates={"fail": "1.5^count"})
    assert_probability(run(net, 5), "up", math.exp(-0.1 * (2 + 2 * 1.5 + 2.25)))


def test_acceleration_by_severity_and_residence():
    net = one_step(delay=10)
    net.shocks("hit", delay=4, severity="t", accelerates={"fail": "severity / 2 + 0 * residence"})
    assert (pytest.approx(7), "fail") in firings(net, 10)


@pytest.mark.parametrize(("restart", "fires"), [(False, True), (True, False)])
def test_a_shock_may_restart_the_clocks(restart, fires):
    net = one_step(delay=3)
    net.shocks("hit", delay=2, exposed="up", restart_residence=restart)
    assert ((3, "fail") in firings(net, 10)) == fires


@pytest.mark.parametrize(("reset", "count"), [(False, 3), (True, 1)])
def test_a_change_of_state_may_reset_the_count(reset, count):
    net = one_step(delay=2.5)
    net.shocks("hit", delay=1, exposed=["up", "down"], reset_count=reset, severity=2)
    assert sp.replay(net, seed=1, until=3).iloc[-1][["hit.count", "hit.damage"]].tolist() == [count, 2 * count]


def test_arrivals_go_on_while_nothing_is_exposed():
    net = one_step(delay=3)
    net.shocks("hit", delay=2, exposed="down")
    assert [pair for pair in firings(net, 4) if pair[1] != "hit.arrives"] == [
        (2, "hit.misses"),
        (3, "fail"),
        (4, "hit.cumulative"),
    ]


def test_several_sources():
    net = struck(rate=0.1, fatal=1, fatal_to="down")
    net.shocks("quake", rate=0.6, exposed="up", fatal=0.5, fatal_to="down")
    net.measure("by_quake", "fired(quake.fatal)")
    assert net.transitions == ["hit.cumulative", "hit.fatal", "quake.cumulative", "quake.fatal"]
    assert net.places == ["up", "down", "hit.count", "quake.count"]
    assert_probability(run(net, 2), "by_quake", 0.75 * -math.expm1(-0.8))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of rate"),
        ({"rate": 1, "fatal": 1.5, "fatal_to": "down"}, "between 0 and 1"),
        ({"rate": 1, "fatal": 0.5}, "fatal_to"),
        ({"rate": 1, "fatal": 0.5, "fatal_to": "dwon"}, 'did you mean "down"'),
        ({"rate": 1, "fatal": "severity", "fatal_to": "down"}, "needs severity="),
        ({"rate": 1, "accelerates": {"wear": 2}}, 'unknown transition "wear"'),
        ({"rate": 1, "resetcount": True}, 'did you mean "reset_count"'),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(sp.ModelError, match=f'shocks "hit": .*{message}'):
        sp.check(struck(**keys))


@pytest.mark.parametrize("more", [{}, {"severity": 1}])
def test_a_chance_that_grows_past_one(more):
    with pytest.raises(sp.SimulationError, match='"hit.cumulative".*chance that a shock is fatal'):
        run(struck(rate=1, fatal="0.6 * count", fatal_to="down", **more), 10)

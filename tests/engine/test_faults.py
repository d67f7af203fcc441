"""What goes wrong at run time is named: the transition, the time, the factors and the replication."""

import math
import re

import pytest

import spnbn as sp

from support import firings, last, one_step


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": "up - 1.3"}, "the rate is -0.3 at t = 0 in run 0"),
        ({"rate": "age - 0.3"}, "the rate is -0.3 at t = 0 in run 0"),
        ({"rate": "1e-9 * (2 - t)"}, "the rate turns negative at t = 2 in run 0"),
        ({"rate": "1e-9 * sin(age)"}, "the rate turns negative at t = 3.14159 "),
        ({"rate": "where(t < 4, 0, -0.5)"}, "the rate is -0.5 at t = 4 "),
        ({"rate": "1e-9 - (abs(t - 6) < 1e-3)"}, "the rate is -1 at t = 5.999 "),
        ({"rate": "1e-9 * sqrt(5 - t)"}, r"the rate is NaN at t = 5 in run 0; sqrt\(5 - t\) is sqrt\(-"),
        ({"rate": "log(down - 1)"}, r"the rate is NaN at t = 0 in run 0; log\(down - 1\) is log\(-1\)"),
        ({"rate": "1 / down"}, "the rate is inf at t = 0 .*delay=0"),
        ({"rate": sp.function(lambda t: 1e-9 * (2 - t))(sp.t)}, "the rate turns negative at t = 2 "),
        ({"rate": sp.function(lambda n: 1 / int(n))("down")}, "raised ZeroDivisionError"),
        ({"delay": "normal(1, 5)"}, r"the delay is -\d.* truncate its law with low=0"),
        ({"delay": "weibull(down, 1)"}, r"the delay is NaN .* weibull\(shape=0, scale=1\): shape must be positive"),
        ({"delay": 1, "speed": "down - 2"}, "the speed is -2 at t = 0"),
        ({"rate": "down - 1", "speed": "down - 2"}, "the rate is -1 at t = 0"),
        ({"delay": 50, "speed": "3 - t"}, "the speed turns negative at t = 3 "),
        ({"delay": 1, "guard": "sqrt(down - 1) > 1"}, "the guard is NaN at t = 0"),
        ({"rate": 1, "guard": "sqrt(down - 1) > 1"}, "the guard is NaN at t = 0"),
        ({"delay": 1, "reads": {"up": "up / 2"}}, 'reads: "up": the value is 0.5 .* whole number'),
        ({"delay": 0, "weight": "down - 1"}, "the weight is -1 at t = 0"),
        ({"delay": 1, "servers": "up / 2"}, "the servers is 0.5|servers.* 0.5"),
    ],
)
def test_a_bad_value(keys, message):
    with pytest.raises(sp.SimulationError, match=f'transition "fail": .*(?:{message})'):
        sp.simulate(one_step(**keys), until=10, runs=100, seed=1)


def test_a_bad_effect():
    net = sp.Net()
    net.place("p", 1)
    net.variable("x", 1)
    net.transition("halve", outputs={"p": "p / 2"}, delay=1)
    net.transition("root", delay=3, set={"x": "sqrt(-x)"})
    with pytest.raises(sp.SimulationError, match='"halve": outputs: "p": the value is 0.5 at t = 1 '):
        sp.simulate(net, until=10)
    net = one_step(delay=3, set={"x": "sqrt(-x)"})
    net.variable("x", 1)
    with pytest.raises(sp.SimulationError, match=r'"fail": set: "x": the value is NaN at t = 3 .*sqrt\(-1\)'):
        sp.simulate(net, until=10)


def test_the_message_leads_to_the_replay():
    net = one_step(rate=5)
    net.factor("T", "normal(600, 1)")
    net.transition("grow", "down", rate="603 - T")
    messages = set()
    for workers in (1, 2):
        with pytest.raises(
            sp.SimulationError, match=r'"grow": the rate is -.* \(T = 60[34]\..*seed=4, run=\d+$'
        ) as caught:
            sp.simulate(net, until=10, runs=100_000, seed=4, workers=workers)
        messages.add(str(caught.value))
    (message,) = messages
    with pytest.warns(sp.SpnbnWarning, match=re.escape(message.split(";")[0])):
        table = sp.replay(net, int(message.rpartition("=")[2]), seed=4, until=10)
    assert table["transition"].iloc[-1] == "fail"
    assert table["T"].iloc[-1] > 603


@pytest.mark.parametrize("rate", ["1e-9 * (2 - t)", "1e-9 * (0.3 - 0.15 * t)"])
def test_a_bad_rate_that_is_never_reached_is_no_error(rate):
    net = one_step(rate=rate)
    assert last(sp.simulate(net, until=2, runs=100, seed=1), "up") == 1
    net.transition("retire", "up", delay=2)
    assert firings(net, 10) == [(2, "retire")]


def test_a_rate_that_is_bad_for_an_instant_only_is_no_error():
    net = one_step(rate="1e-9 / crew")
    net.place("crew")
    net.transition("hire", outputs="crew", inhibitors="crew", delay=0)
    assert firings(net, 10) == [(0, "hire")]


def test_a_tie_of_weight_zero():
    net = one_step(delay=0, weight=0)
    net.transition("other", "up", delay=0, weight=0)
    with pytest.raises(sp.SimulationError, match="all have weight 0"):
        sp.simulate(net, until=1)


def test_bad_initial_tokens_from_a_factor():
    net = sp.Net()
    net.factor("n", "uniform(0, 3)")
    net.place("p", "n")
    with pytest.raises(sp.SimulationError, match=r'place "p": tokens: .*\(n = .*whole number'):
        sp.simulate(net, until=1)


def test_a_nan_condition():
    net = one_step(delay=1)
    net.measure("m", "ever(sqrt(up - 1) > 1)")
    with pytest.raises(sp.SimulationError, match=r'condition "sqrt\(up - 1\) > 1" is NaN at t = 1 '):
        sp.simulate(net, until=2)


@pytest.mark.parametrize("delay", [0, "0 * up"])
def test_an_endless_loop(delay):
    net = one_step(delay=delay)
    net.transition("back", "down", "up", delay=delay)
    net.transition("idle", delay=1)
    with pytest.raises(sp.SimulationError, match=r'endless loop .* at t = 0 in run 0.* are "back", "fail";'):
        sp.simulate(net, until=1)


def test_many_firings_at_one_instant_may_end():
    net = sp.Net()
    net.place("stock", 9_000_000)
    net.transition("take", "stock", delay=0)
    assert sp.simulate(net, until=1, runs=1).firings == 9_000_000


@pytest.mark.parametrize("rate", ["n^2", "2 * n", 1e15])
def test_an_explosion(rate):
    net = sp.Net()
    net.place("n", 1)
    net.transition("split", outputs="n", rate=rate)
    with pytest.raises(sp.SimulationError, match='explosion of firings.*"split"'):
        sp.simulate(net, until=80, seed=1)


def test_a_long_steady_run_is_no_explosion():
    net = sp.Net()
    net.place("n")
    net.transition("tick", outputs="n", delay=1)
    assert last(sp.simulate(net, until=1e7, runs=1), "n") == 1e7
    with pytest.raises(sp.SimulationError, match='more than max_firings = 1,000 firings at t = 1001 .*"tick"'):
        sp.simulate(net, until=1e7, runs=1, max_firings=1000)
    assert sp.simulate(net, until=1000, runs=3, max_firings=1000).firings == 3000
    with pytest.raises(sp.SimulationError, match='until=inf the net must stop.*"tick".*stop_when'):
        sp.simulate(net, until=math.inf)

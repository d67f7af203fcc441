"""The rules of docs/semantics.md, one by one, mostly as literal histories under fixed delays."""

import math

import numpy as np
import pytest

import spnbn as sp

from support import assert_mean, assert_probability, firings, last, one_step


def interrupted(**keys):
    """ "fail" is disabled from 4 to 6."""
    net = one_step(inhibitors="paused", **keys)
    net.place("waiting", 1)
    net.place("paused")
    net.transition("pause", "waiting", "paused", delay=4)
    net.transition("go_on", "paused", delay=2)
    return net


@pytest.mark.parametrize(("memory", "end"), [("restart", 16), ("resume", 12), ("continue", 10)])
def test_interrupted_work(memory, end):
    assert firings(interrupted(delay=10, memory=memory), 20)[-1] == (end, "fail")


def test_a_delay_that_ran_out_fires_once_enabled():
    assert firings(interrupted(delay=5, memory="continue"), 20)[-1] == (6, "fail")


@pytest.mark.parametrize(
    ("memory", "ages"), [("restart", [(0, 4), (0, 2)]), ("resume", [(0, 6)]), ("continue", [(0, 4), (6, 8)])]
)
def test_memory_of_a_rate(memory, ages):
    hazard = sum(0.03 * (end**2 - start**2) for start, end in ages)
    result = sp.simulate(interrupted(rate="0.06 * age", memory=memory), until=8, runs=100_000, seed=1)
    assert_probability(result, "up", math.exp(-hazard))


def test_a_capacity_counts_after_firing():
    net = sp.Net()
    net.place("store", 2, capacity=3)
    net.transition("fill", outputs="store", delay=1)
    net.transition("swap", "store", "store", delay=2.5)
    assert firings(net, 6) == [(1, "fill"), (2.5, "swap"), (5, "swap")]


def test_weights_and_sets_read_the_state_before():
    net = sp.Net()
    net.place("a", 3)
    net.place("b", 1)
    net.variable("x", 10)
    net.variable("y", 20)
    net.transition(
        "go", {"a": "a"}, {"b": "2 * a"}, clears="b", guard="a > 0", delay=1, set={"x": "y + a", "y": "x + age"}
    )
    assert sp.replay(net, seed=1, until=2).iloc[-1][["a", "b", "x", "y"]].tolist() == [0, 6, 23, 11]


@pytest.mark.parametrize(("restarts", "end"), [(None, 5), ("fail", 8)])
def test_a_token_taken_and_returned_keeps_the_clock(restarts, end):
    net = one_step(delay=5)
    net.place("once", 1)
    net.transition("inspect", ["up", "once"], "up", delay=3, restarts=restarts)
    assert firings(net, 10)[-1] == (end, "fail")


def test_a_delay_is_drawn_at_the_start_and_speed_is_live():
    net = one_step(delay="4 + 10 * hot", speed="1 + hot")
    net.place("hot")
    net.transition("heat", outputs="hot", inhibitors="hot", delay=2)
    assert firings(net, 10) == [(2, "heat"), (3, "fail")]


@pytest.mark.parametrize("order", [["a", "b"], ["b", "a"]])
def test_the_degree_comes_from_all_arcs(order):
    net = sp.Net()
    net.place("a", 2)
    net.place("b", 5)
    net.transition("join", order, rate=1, servers="inf")
    net.measure("wait", "first(a < 2)")
    assert_mean(sp.simulate(net, until=math.inf, runs=20_000, seed=1), "wait", 0.5)


def test_the_youngest_clock_goes():
    net = sp.Net()
    net.place("jobs", 1)
    net.place("extra", 1)
    net.place("thief", 1)
    net.transition("arrive", "extra", "jobs", delay=2)
    net.transition("steal", ["thief", "jobs"], delay=3)
    net.transition("serve", "jobs", delay=10, servers="inf")
    assert firings(net, 20) == [(2, "arrive"), (3, "steal"), (10, "serve")]


def test_many_servers_each_have_a_clock():
    net = sp.Net()
    net.place("working", 3000)
    net.transition("wear_out", "working", delay="weibull(2, 1)", servers="inf")
    assert_mean(sp.simulate(net, until=1, runs=50, seed=1), "working", 3000 / math.e)


def test_clocks_do_not_share_a_draw():
    net = sp.Net()
    net.place("n", 1)
    net.transition("birth", outputs="n", rate="2 * n")
    net.transition("death", "n", rate="n")
    net.measure("extinct", "n == 0")
    result = sp.simulate(net, until=1, runs=100_000, seed=1)
    assert_mean(result, "n", 2.718282)
    assert_probability(result, "extinct", 0.387300)


def test_a_fixed_delay_races_a_rate():
    net = one_step(rate=0.1)
    net.transition("replace", "up", delay=6)
    assert_probability(sp.simulate(net, until=10, runs=100_000, seed=1), "down", 0.451188)


def test_immediate_then_priority_then_weight():
    net = sp.Net()
    net.place("start", 1)
    for name in ("token", "a", "b", "c", "timed"):
        net.place(name)
    net.transition("open", "start", "token", delay=1, priority=9)
    net.transition("to_timed", "token", "timed", delay="0 * a", priority=5)
    net.transition("to_a", "token", "a", delay=0, priority=1, weight=3)
    net.transition("to_b", "token", "b", delay=0, priority=1)
    net.transition("to_c", "token", "c", delay=0, weight=100)
    result = sp.simulate(net, until=1, runs=20_000, seed=1)
    assert_probability(result, "a", 0.75)
    assert last(result, "a") + last(result, "b") == pytest.approx(1)


def test_timed_ties_go_by_weight():
    net = one_step(delay=2, weight=3)
    net.transition("other", "up", delay="4 / 2")
    assert_probability(sp.simulate(net, until=2, runs=20_000, seed=1), "down", 0.75)


def test_order_of_declaration_changes_no_number():
    def run(order):
        net = sp.Net()
        steps = [
            lambda: net.place("up", 2),
            lambda: net.place("down"),
            lambda: net.factor("a", "uniform(1, 2)"),
            lambda: net.factor("b", "uniform(1, 2)"),
            lambda: net.transition("fail", "up", "down", rate="a * age"),
            lambda: net.transition("mend", "down", "up", rate="b"),
            lambda: net.transition("swap", "down", "up", delay=0.5),
        ]
        for step in steps[::order]:
            step()
        return sp.simulate(net, until=5, runs=2000, seed=3)["down"]

    assert run(1).equals(run(-1))


def test_a_value_is_taken_after_the_firings_at_its_time():
    net = sp.Net()
    net.place("ticks")
    net.transition("tick", outputs="ticks", delay=0.1)
    assert sp.simulate(net, until=10, runs=1, seed=1)["ticks"]["mean"].tolist() == list(range(101))
    times = np.linspace(0, 7, 71)  # some of these lie just below their decimal
    assert sp.simulate(net, times=times, runs=1, seed=1)["ticks"]["mean"].tolist() == list(range(71))


def test_a_delay_cut_into_many_pieces_ends_on_time():
    net = one_step(delay=10, speed="1 + (noise < 0)")
    net.place("noise")
    net.transition("disturb", outputs="noise", rate=100)
    assert last(sp.simulate(net, until=10, runs=200, seed=1), "down") == 1
    assert firings(one_step(delay=10, guard="t % 1 <= 0.1", memory="resume"), 100) == [(99.1, "fail")]


@pytest.mark.parametrize("steps", [3, 52, 8760])
def test_fractions_of_a_year_do_not_drift(steps):
    net = sp.Net()
    net.place("ticks")
    net.transition("tick", outputs="ticks", delay=f"1 / {steps}")
    assert sp.simulate(net, until=10, times=11, runs=1)["ticks"]["mean"].tolist() == [
        steps * year for year in range(11)
    ]


@pytest.mark.parametrize(
    ("guard", "count"), [("t % 1 <= 0.3", 100), ("t % 1 < 0.3", 0), ("floor(t / 0.3) % 2 == 0", 0)]
)
def test_rounding_decides_no_tie_with_a_guard(guard, count):
    net = sp.Net()
    net.place("done")
    net.transition("work", outputs="done", delay=0.3, guard=guard)
    assert last(sp.simulate(net, until=100, runs=1), "done") == count


def test_a_set_sees_time_as_its_guard_did():
    net = sp.Net()
    net.variable("n")
    net.transition("count", guard="floor(t / 0.1) > n", delay=0, set={"n": "floor(t / 0.1)"})
    assert sp.simulate(net, until=10, runs=1)["n"]["mean"].tolist() == list(range(101))


def test_with_no_horizon_a_dead_net_ends_despite_a_periodic_guard():
    net = one_step(delay=1, guard="t % 24 > 8")
    net.measure("shifts", "integral(up * (t % 24 < 12))")
    assert last(sp.simulate(net, until=math.inf, runs=1), "shifts") == 9


@pytest.mark.parametrize(
    ("measure", "value"), [("ever(down and t > 50)", 1), ("integral(down * (t < 100))", 99), ("first(t > 50)", 50)]
)
def test_with_no_horizon_time_goes_on_after_a_stop(measure, value):
    net = one_step(delay=1)
    net.transition("mend", "down", "up", delay=1, guard="t % 2 < 1.5")
    net.stop_when("down")
    net.measure("m", measure)
    assert last(sp.simulate(net, until=math.inf, runs=1), "m") == value


def test_decimal_delays_tie():
    net = one_step(delay=0.3)
    net.place("ticks")
    net.transition("tick", outputs="ticks", delay=0.1, priority=1)
    assert firings(net, 0.3) == [(0.1, "tick"), (0.2, "tick"), (0.3, "tick"), (0.3, "fail")]


def cold_spare():
    net = sp.Net()
    for name, tokens in (("working", 1), ("spare", 1), ("broken", 0)):
        net.place(name, tokens)
    net.parameter("switch", 0.9)
    net.transition("fail", "working", "broken", rate=1)
    net.transition("take_over", ["broken", "spare"], "working", delay=0, weight="switch")
    net.transition("stick", ["broken", "spare"], delay=0, weight="1 - switch")
    return net


def test_an_instant_switch_over_is_no_outage():
    net = cold_spare()
    net.measure("reliability", "never(working == 0)")
    net.measure("strict", "never(working == 0, instants=True)")
    net.measure("life", "first(working == 0)")
    with pytest.warns(sp.SpnbnWarning, match='"working == 0" held for an instant only'):
        result = sp.simulate(net, until=math.inf, times=[1], runs=100_000, seed=1)
    assert_probability(result, "reliability", 0.698971, time=1)
    assert_probability(result, "strict", math.exp(-1), time=1)
    assert_mean(result, "life", 1.9)


def test_a_probability_above_one_is_an_error():
    with pytest.raises(sp.ModelError, match='"stick": weight: .*-0.5'):
        sp.simulate(cold_spare(), until=1, parameters={"switch": 1.5})


@pytest.mark.filterwarnings("ignore:.*held for an instant")
@pytest.mark.parametrize(("instants", "spare"), [(False, 0), (True, 1)])
def test_stop_when_and_instants(instants, spare):
    net = cold_spare()
    net.stop_when("working == 0", instants=instants)
    assert last(sp.simulate(net, until=math.inf, runs=100, seed=1), "spare") == spare


def test_a_stopped_replication_keeps_its_state():
    net = one_step(delay=2)
    net.transition("mend", "down", "up", delay=1)
    net.stop_when("fired(fail) == 2")
    net.measure("downtime", "integral(down)")
    net.measure("late", "ever(down and t >= 9)")
    result = sp.simulate(net, until=10, runs=2, seed=1)
    assert [last(result, name) for name in ("down", "downtime", "late")] == [1, 6, 1]
    assert result.firings == 6


@pytest.mark.parametrize(
    ("guard", "time"),
    [
        ("t >= 5", 5), ("t > 5", 5), ("t == 5", 5), ("t^2 > 2", math.sqrt(2)), ("floor(t / 3) == 2", 6),
        ("abs(t - 7.3) < 1e-6", 7.3 - 1e-6), ("sin(t) < -0.5", 7 * math.pi / 6), ("t > 0", 0),
        ("interp(t, [0, 4, 8], [0, -1, 3]) >= 1", 6), ("t * t - 14 * t + 49 < 1e-4", 6.99),
    ],
)  # fmt: skip
def test_a_guard_changes_at_the_crossing(guard, time):
    assert firings(one_step(delay=0, guard=guard), 1000) == [(pytest.approx(time, rel=1e-11), "fail")]


def test_a_crossing_counts_at_its_own_time():
    assert sp.simulate(one_step(delay=1, guard="t > 4"), times=[4.5, 5], runs=1)["down"]["mean"].tolist() == [0, 1]


@pytest.mark.parametrize(("guard", "fires"), [("t <= 5", True), ("t < 5", False), ("t < 3 or t >= 3", True)])
def test_a_guard_at_the_moment_of_firing(guard, fires):
    assert bool(firings(one_step(delay=5, guard=guard), 10)) == fires


def test_a_periodic_guard():
    assert firings(one_step(delay=20, guard="t % 24 < 8", memory="resume"), 100) == [(52, "fail")]
    result = sp.simulate(one_step(rate=0.01, guard="t % 24 < 8"), until=240, runs=20_000, seed=1)
    assert_probability(result, "up", math.exp(-0.8))


def test_a_guard_on_the_time_since_a_firing():
    net = sp.Net()
    net.variable("inspected")
    net.transition("inspect", guard="t - inspected >= 0.7", delay=0, set={"inspected": "t"})
    assert [time for time, _ in firings(net, 2.8)] == [0.7, 1.4, 2.1, 2.8]


@pytest.mark.parametrize(("redraw", "done"), [("run", 0.631871), ("firing", 0.611560)])
def test_when_theta_is_drawn(redraw, done):
    net = one_step(rate="k")
    net.factor("k", states=[0.1, 1], table=[0.5, 0.5])
    net.place("done")
    net.transition("finish", "down", "done", rate="k")
    assert_probability(sp.simulate(net, until=10, runs=200_000, seed=1, redraw=redraw), "done", done)


def test_tokens_and_servers_may_be_factors():
    net = sp.Net()
    net.factor("n", states=[1, 3], table=[0.5, 0.5])
    net.place("jobs", "2 * n")
    net.transition("serve", "jobs", delay=1, servers="n")
    result = sp.simulate(net, until=2, times=[0, 1, 2], runs=10_000, seed=1)
    for time, expected in enumerate([4, 2, 0]):
        assert_mean(result, "jobs", expected, time)


def test_a_drawn_output_weight():
    net = sp.Net()
    net.place("cracks")
    net.transition("batch", outputs={"cracks": "empirical([0, 1, 5])"}, delay=1)
    assert_mean(sp.simulate(net, until=10, runs=10_000, seed=1), "cracks", 20)

"""A mistake in a net or a setting gets one error that names the element and the fix."""

import math
import random

import numpy as np
import pytest
from scipy import stats

import spnbn as sp

from support import one_step

TWO = {"states": ["a", "b"], "table": [0.5, 0.5]}

# Each is applied to a net with the places "up" and "down", the transition "fail" and the parameter "tau".
MISTAKES = {
    'transition "x": rate: unknown name "tua" (did you mean "tau"?)': lambda net: net.transition("x", rate="tua"),
    'transition "x": inputs: unknown place "Up" (did you mean "up"?)': lambda net: net.transition("x", "Up", rate=1),
    'transition "x": unknown key "inhibitor" (did you mean "inhibitors"?)': lambda net: net.transition(
        "x", inhibitor="up"
    ),
    'restarts: unknown transition "fial"': lambda net: net.transition("x", rate=1, restarts="fial"),
    'set: unknown variable "up"': lambda net: net.transition("x", rate=1, set={"up": 1}),
    "exactly one of rate": lambda net: net.transition("x", rate=1, delay=1),
    'unknown memory "resum" (did you mean "resume"?)': lambda net: net.transition("x", delay=1, memory="resum"),
    'outputs: "up": the weight must be a whole number, 0 or more, got -1': lambda net: net.transition(
        "x", None, {"up": -1}, rate=1
    ),
    "the weight must be a whole number, 0 or more, got 1.5": lambda net: net.transition("x", {"up": 1.5}, rate=1),
    "rate: it must be finite and not negative": lambda net: net.transition("x", rate="-tau"),
    "delay: it must be 0 or more": lambda net: net.transition("x", delay=-1),
    "rate: a distribution cannot stand here": lambda net: net.transition("x", rate="weibull(1, 2)"),
    'guard: "age" has no meaning here': lambda net: net.transition("x", rate=1, guard="age > 1"),
    "guard: ever, never": lambda net: net.transition("x", rate=1, guard="fired(fail) > 1"),
    '"inf" needs an input arc': lambda net: net.transition("x", rate=1, servers="inf"),
    "servers: it must be 1 or more": lambda net: net.transition("x", "up", rate=1, servers=0),
    "speed: an immediate transition": lambda net: net.transition("x", delay=0, speed=2),
    "wrap it as sp.function": lambda net: net.transition("x", rate=lambda t: t),
    "rate: the value is NaN": lambda net: net.transition("x", rate=math.nan),
    'place "up": duplicate name': lambda net: net.place("up"),
    'parameter "up": duplicate name: it already names one of the places': lambda net: net.parameter("up", 1),
    'transition "fail": duplicate name': lambda net: net.transition("fail", rate=1),
    'place "p": tokens: it must be a whole number, 0 or more, got -1': lambda net: net.place("p", -1),
    "3 tokens exceed its capacity of 2": lambda net: net.place("p", 3, capacity=2),
    "cannot read places": lambda net: net.place("p", "up"),
    "formulas reserve this name": lambda net: net.parameter("age", 1),
    "could not spell this name": lambda net: net.parameter("2 x", 1),
    "expected a name, got 3": lambda net: net.place(3),
    "a parameter cannot be random": lambda net: net.parameter("k", "normal(0, 1)"),
    'a cycle among parameters: "a" -> "b" -> "a"': lambda net: (net.parameter("a", "b"), net.parameter("b", "a + 1")),
    'a cycle among factors: "f" -> "f"': lambda net: (net.factor("f", "normal(k, 1)"), net.parameter("k", "2 * f")),
    'factor "f": table: the probabilities [0.5, 0.505] sum to 1.005': lambda net: net.factor(
        "f", states=["a", "b"], table=[0.5, 0.505]
    ),
    "between 0 and 1, got [1.5, -0.5]": lambda net: net.factor("f", states=["a", "b"], table=[1.5, -0.5]),
    "expected 2 entries": lambda net: net.factor("f", states=["a", "b"], table=[1]),
    'the entry for "b", a state of "f", is missing': lambda net: (
        net.factor("f", **TWO),
        net.factor("g", states=[1], parents="f", table={"a": [1]}),
    ),
    '"f" has no table of states': lambda net: (net.factor("f", "normal(0, 1)"), net.factor("g", parents="f", **TWO)),
    "two states are the same": lambda net: net.factor("f", states=[1, 1.0], table=[0.5, 0.5]),
    "give either a distribution": lambda net: net.factor("f", "normal(0, 1)", **TWO),
    "compare it, as in f == 'a'": lambda net: (net.factor("f", **TWO), net.measure("m", "2 * f")),
    'unknown state "c"': lambda net: (net.factor("f", **TWO), net.measure("m", "f == 'c'")),
    "for its count write fired": lambda net: net.measure("m", "fail"),
    'stop_when: unknown name "dwn"': lambda net: net.stop_when("dwn"),
    'run: unknown key "untill"': lambda net: net.defaults(untill=1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_in_the_net(message):
    net = one_step(rate=1)
    net.parameter("tau", 4)
    with pytest.raises(sp.ModelError) as caught:  # noqa: PT012 (some are found at once, and others by the check)
        MISTAKES[message](net)
        sp.check(net)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"until": None}, "no horizon"), ({"until": -1}, "until: expected a time"), ({"until": math.nan}, "until"),
        ({"runs": 0}, "runs: expected a whole number"), ({"runs": 2.5}, "runs"), ({"seed": -1}, "seed"),
        ({"times": [1, 20]}, "20 is after until = 10"), ({"times": []}, "times"), ({"workers": 0}, "workers"),
        ({"redraw": "firng"}, 'did you mean "firing"'), ({"redraw": "firing"}, "the net has none"),
        ({"parameters": {"x": 1}}, 'unknown parameter or factor "x"'), ({"evidence": {"x": 1}}, 'unknown factor "x"'),
        ({"warmup": 1}, "no measure uses them"), ({"precision": 0.1}, "no measure"),
        ({"precision": {"dwn": 0.1}}, '"down"'),
        ({"precision": 5}, "between 0 and 1"), ({"run": 5}, 'did you mean "runs"'), ({"keep": "no"}, "True or False"),
    ],
)  # fmt: skip
def test_a_mistake_in_the_settings(settings, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.simulate(one_step(rate=1), **{"until": 10} | settings)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sp.where((d := sp.weibull(2, 10)) > 5, d, 5), "would be drawn twice"),
        (lambda: (d := sp.normal(0, 1)) * sp.exp(-d), "would be drawn twice"),
        (lambda: sp.max(d := stats.norm(), sp.abs(d)), "would be drawn twice"),
        (lambda: sp.t > 0 & (sp.age > 0), "put brackets round each comparison"),
        (lambda: ~sp.t > 2, "put brackets round each comparison"),
        (lambda: sp.max(sp.t), "two or more values"),
        (lambda: round(sp.t), "sp.floor"),
        (lambda: np.arctan(sp.t), "sp.function"),
        (lambda: sp.function(math.exp)(x=1), "no keywords"),
        (lambda: sp.Net(unit="h"), '"time_unit"'),
        (lambda: one_step(delay=sp.weibull), "needs its arguments"),
        (lambda: one_step(rate="ln(2)"), '"log"'),
        (lambda: one_step(rate="gamma(1.5)"), "the gamma function"),
        (lambda: sp.check(one_step(rate="e^2")), "exp"),
        (lambda: sp.check(one_step(delay=sp.function(lambda s: s * random.random())(10))), "different values"),
        (lambda: sp.check(one_step(rate=sp.function(lambda t: random.random() < 0.2)(sp.t))), "different values"),
    ],
)
def test_a_mistake_in_python(build, message):
    with pytest.raises(sp.ModelError, match=message):
        build()


def test_formulas_mean_what_they_seem_to_in_python():
    law = sp.weibull(2, 10)
    assert str(sp.where(sp.t > 1, law, 2 * law)).count("weibull") == 2
    assert f"1 / {sp.t + 1} * {sp.t}^{-sp.t}" == "1 / (t + 1) * t^(-t)"
    assert str(np.where(sp.t > 1, np.square(sp.t), np.clip(sp.t // 2, 0, np.array(3)))) == (
        "where(t > 1, t^2, min(max(floor(t / 2), 0), 3))"
    )


@pytest.mark.parametrize("table", ["parameters", "measures", "places", "transitions.fail"])
def test_stop_when_under_a_table_of_a_file(tmp_path, table):
    (tmp_path / "net.toml").write_text(f'[{table}]\nstop_when = "1"\n')
    with pytest.raises(sp.ModelError, match="above the first"):
        sp.load(tmp_path / "net.toml")


def test_a_range_of_a_discrete_factor():
    net = one_step(rate="k")
    net.factor("k", states=[1, 2, 3], table=[0.3, 0.4, 0.3])
    net.factor("x", "normal(0, 1)")
    with pytest.raises(sp.ModelError, match="takes no range"):
        net.sample_factors(9, evidence={"k": (1, 3)})
    drawn = net.sample_factors(99, seed=1, evidence={"k": [1, 3], "x": (1, None)})
    assert (set(drawn["k"]), drawn["x"].min() > 1) == ({1, 3}, True)


@pytest.mark.parametrize("run", [sp.simulate, sp.solve])
def test_a_weight_on_a_rate(run):
    with pytest.warns(sp.SpnbnWarning, match="its weight has no effect"):
        run(one_step(rate=1, weight=9), until=1)


def test_a_refused_declaration_leaves_the_net_as_it_was():
    net = one_step(rate=1)
    before = net.copy()
    with pytest.raises(sp.ModelError):
        net.transition("x", rate="2 +")
    assert net == before


def test_an_equality_that_rounding_may_prevent():
    assert "exactly equal" in sp.check(one_step(delay=0, guard="t % 0.1 == 0")).warnings[0]
    assert not sp.check(one_step(delay=0, guard="t % 10 == 0 or t == 3")).warnings

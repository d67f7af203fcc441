"""What many tests share: statistical assertions and small nets."""

import math
import runpy
import xml.etree.ElementTree as ET
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spnbn as sp

ROOT = Path(__file__).parents[1]
SIGMAS = 4.5


def assert_mean(result, name, expected, time=None):
    """The estimate lies within 4.5 standard errors of the right value."""
    row = result[name].iloc[-1] if time is None else result[name].loc[time]
    assert abs(row["mean"] - expected) <= SIGMAS * row["stderr"] + 1e-12 * abs(expected), (
        name,
        time,
        dict(row),
        expected,
    )


def assert_share(share, expected, count):
    """A share of `count` trials lies within 4.5 standard errors of the right probability."""
    assert abs(share - expected) <= SIGMAS * math.sqrt(expected * (1 - expected) / count), (share, expected)


def assert_probability(result, name, expected, time=None):
    row = result[name].iloc[-1] if time is None else result[name].loc[time]
    assert_share(row["mean"], expected, result.runs)


def assert_solved(result, name, expected, rel=1e-6):
    frame = result[name].tail(np.size(expected))
    np.testing.assert_allclose(frame["mean"], expected, rtol=rel, atol=1e-300 if result.method == "markov" else 1e-10)
    slack = 1e-13 * np.abs(expected)
    assert ((frame["low"] - slack <= expected) & (expected <= frame["high"] + slack)).all(), (frame, expected)


def one_step(**keys):
    """A token that moves from "up" to "down" by the transition "fail"."""
    net = sp.Net("one step")
    net.place("up", 1)
    net.place("down")
    net.transition("fail", "up", "down", **keys)
    return net


def firings(net, until, **settings):
    """The (time, transition) pairs of one replication."""
    table = sp.replay(net, seed=1, until=until, **settings).iloc[1:]
    return list(zip(table["time"], table["transition"], strict=True))


def last(result, name):
    return result[name]["mean"].iloc[-1]


HOSTILE = [
    "<script>alert(1)</script>",
    "a \"quote\" & 'more'",
    "back\\slash\\N\\",
    "$x^$ costs $5",
    "_hidden &amp;",
    "дефект λ 缺陷",
]


def hostile_net():
    """Each kind of name holds what SVG, DOT, HTML or matplotlib would take for markup."""
    net = sp.Net(HOSTILE[0], time_unit=HOSTILE[3], description=f"</p>{HOSTILE[0]}\x1b")
    net.factor(HOSTILE[1], states=["<b>", "$\\bad$"], table=[0.5, 0.5])
    for name in HOSTILE[2:5]:
        net.place(name, 1)
    net.transition(HOSTILE[0], HOSTILE[2], HOSTILE[3], rate="age * (t < 9)")
    net.transition(HOSTILE[5], HOSTILE[4], delay="weibull(2, 1)", guard=sp.tokens(HOSTILE[3]) < 5)
    net.measure("$\\frac$ <i>", sp.never(sp.tokens(HOSTILE[2]) == 0))
    return net


def svg_texts(svg):
    return [element.text for element in ET.fromstring(svg.encode()).iter("{http://www.w3.org/2000/svg}text")]


def uncertain_rate():
    """One failure, at a rate k that is gamma with shape 3 and rate 2: it survives to t with (1 + t / 2)^-3."""
    net = one_step(rate="k")
    net.factor("k", "gamma(3, 0.5)")
    net.measure("reliability", "never(down)")
    return net


def two_factors():
    net = uncertain_rate()
    net.factor("gain", "uniform(1, 2)")
    net.measure("loss", "gain * down")
    return net


# Each call that runs on the engine, as a function of further keywords.
CALLS = {
    "simulate": partial(sp.simulate, two_factors(), 2, 20_000),
    "redraw": partial(sp.simulate, two_factors(), 2, 9000, redraw="firing", keep=True),
    "precision": partial(sp.simulate, two_factors(), 2, precision=0.02),
    "propagate": partial(sp.propagate, two_factors(), 2, 64, 200),
    "sweep": partial(sp.sweep, two_factors(), {"k": [1, 2]}, 2, 2000),
    "sensitivity": partial(sp.sensitivity, two_factors(), "loss", 2, 512, 40),
    "update": partial(sp.update, two_factors(), {1: "up"}, 2, 5000),
    "failure_sequences": partial(sp.failure_sequences, two_factors(), 2, 5000),
    "rare_event": partial(sp.rare_event, two_factors(), "down", 1e-7, rel_error=0.01),
    "splitting": partial(sp.rare_event, two_factors(), "down and gain > 1.5", 0.1, method="splitting"),
}


def table_of(outcome):
    return pd.DataFrame(outcome if isinstance(outcome, pd.DataFrame) else outcome.table())


def run_example(name, folder, monkeypatch):
    """An example's variables. It must save its picture."""
    monkeypatch.chdir(folder)
    found = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert (folder / name).with_suffix(".png").stat().st_size > 10_000
    return found

"""What many tests share: statistical assertions and small nets."""

import math
from pathlib import Path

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

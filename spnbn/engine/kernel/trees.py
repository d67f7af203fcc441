"""Two binary trees that keep the work of a firing logarithmic: the earliest of many times, and a sum of rates."""

import math

from spnbn.engine.kernel.primitives import either
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import Agenda


@inlined
def clear(agenda: Agenda) -> None:
    """Let nothing be due."""
    for node in range(len(agenda.times)):
        agenda.times[node] = math.inf


@inlined
def schedule(agenda: Agenda, leaf: int, time: float) -> None:
    """Set one leaf's time."""
    times, winners = agenda.times, agenda.winners
    node, winner = (len(times) >> 1) + leaf, leaf
    if times[node] == time:
        return
    times[node], winners[node] = time, winner
    while node > 1:
        earlier = times[node ^ 1] < time
        time, winner = either(earlier, times[node ^ 1], time), either(earlier, winners[node ^ 1], winner)
        node >>= 1
        times[node], winners[node] = time, winner


@inlined
def is_tied(agenda: Agenda) -> bool:
    """Whether a second leaf shares the earliest time."""
    node, tied = (len(agenda.times) >> 1) + agenda.winners[1], False
    while node > 1:
        tied |= agenda.times[node ^ 1] == agenda.times[1]
        node >>= 1
    return tied


@inlined
def set_rate(sums: list[float], leaf: int, rate: float) -> bool:
    """Set one leaf, and say whether it changed. Each sum is made anew from its halves, so no error builds up."""
    node = (len(sums) >> 1) + leaf
    if sums[node] == rate:
        return False
    sums[node] = rate
    while node > 1:
        rate += sums[node ^ 1]
        node >>= 1
        sums[node] = rate
    return True


@inlined
def pick(sums: list[float], fraction: float) -> int:
    """The leaf at a fraction of the total. Rounding never picks one of rate zero."""
    node, rest, leaves = 1, fraction * sums[1], len(sums) >> 1
    while node < leaves:
        left = sums[2 * node]
        goes_right = (rest >= left) & (sums[2 * node + 1] > 0)
        rest -= left * goes_right
        node = 2 * node + goes_right
    return node - leaves

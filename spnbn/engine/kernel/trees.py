"""Searches that keep the work of a firing logarithmic: in a list, for the earliest time, and in a sum of rates."""

import math

from spnbn.engine.kernel.primitives import either
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import Agenda, SumTree


@inlined
def cell_of(values: list[float], value: float) -> int:
    """In a rising list, the last index whose entry is at most `value`."""
    low, count = 0, len(values)
    while count > 1:
        half = count >> 1
        low = either(values[low + half] <= value, low + half, low)
        count -= half
    return low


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
def set_rate(tree: SumTree, leaf: int, rate: float) -> bool:
    """Set one leaf, and say whether it changed. Each sum is made anew from its parts, so no error builds up."""
    sums, before = tree.sums, tree.before
    node = (len(sums) >> 1) + leaf
    if sums[node] == rate:
        return False
    sums[node] = rate
    while node > 1:
        first = node & ~3
        one, two, three = sums[first], sums[first] + sums[first + 1], sums[first + 2]
        before[first + 1], before[first + 2], before[first + 3] = one, two, two + three
        node >>= 2
        sums[node] = two + (three + sums[first + 3])
    return True


@inlined
def pick(tree: SumTree, fraction: float) -> int:
    """The leaf at a fraction of the total. Rounding never picks one of rate zero."""
    node, rest, leaves, before = 1, fraction * tree.sums[1], len(tree.sums) >> 1, tree.before
    while node < leaves:
        first = 4 * node
        node = first + (rest >= before[first + 1]) + (rest >= before[first + 2]) + (rest >= before[first + 3])
        rest -= before[node]
    while tree.sums[node] <= 0:  # rounding can only overshoot
        node -= 1
    return node - leaves

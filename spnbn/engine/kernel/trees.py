"""Searches that keep the work of a firing logarithmic: in a list, for the earliest time, and in a sum of rates."""

import math

from spnbn.engine.kernel.primitives import either, rarely
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import Agenda


@inlined
def cell_of(values: list[float], value: float) -> int:
    """In a rising list, the last index whose entry is at most `value`."""
    low, count = 0, len(values)
    while count > 3:
        part = count >> 2
        passed = (values[low + part] <= value) + (values[low + 2 * part] <= value) + (values[low + 3 * part] <= value)
        low, count = low + passed * part, count - 3 * part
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
def put_rate(sums: list[float], leaf: int, rate: float) -> None:
    """Set one leaf of a sum tree, and the sums above it but for the total. Each is made anew, so no error builds up."""
    node = (len(sums) >> 1) + leaf
    sums[node] = rate
    while node > 7:
        rate = (rate + sums[node ^ 1]) + (sums[node ^ 2] + sums[node ^ 3])
        node >>= 2
        sums[node] = rate


@inlined
def sum_up(sums: list[float]) -> float:
    """Set the total, and return it."""
    total = sums[1] = (sums[4] + sums[5]) + (sums[6] + sums[7])
    return total


@inlined
def set_rate(sums: list[float], leaf: int, rate: float) -> bool:
    """Set a leaf, and the total. Says whether the leaf has changed."""
    if sums[(len(sums) >> 1) + leaf] == rate:
        return False
    put_rate(sums, leaf, rate)
    sum_up(sums)
    return True


@inlined
def _descend(sums: list[float], first: int, rest: float) -> tuple[int, float]:
    """Choose among four neighbours, without a jump."""
    one, two = sums[first], sums[first] + sums[first + 1]
    three = two + sums[first + 2]
    node = first + (rest >= one) + (rest >= two) + (rest >= three)
    one, two, three = rest - one, rest - two, rest - three
    return node, either(two >= 0, either(three >= 0, three, two), either(one >= 0, one, rest))


@inlined
def pick(sums: list[float], rest: float) -> int:
    """The leaf at which the running sum passes `rest`. Rounding never picks one of rate zero."""
    first, leaves = 4, len(sums) >> 1
    while first < leaves:
        node, rest = _descend(sums, first, rest)
        first = 4 * node
    node = _descend(sums, first, rest)[0]
    while rarely(sums[node] <= 0):  # rounding can only overshoot
        node -= 1
    return node - leaves

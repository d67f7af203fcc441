"""The firing rule as formulas: when a transition is enabled, how many times over, and what firing leaves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from spnbn.formula.evaluate import simplify
from spnbn.formula.templates import fill
from spnbn.formula.tree import INF, ONE, ZERO, Node, combine, is_number, node, number
from spnbn.model.frozen import Place, Transition


class Enabling(NamedTuple):
    """Enabled when each place's tokens lie within its limits, ends included, and the condition holds."""

    limits: dict[str, tuple[float, float]]
    condition: Node


def tokens(place: str) -> Node:
    """A place's tokens in a formula."""
    return node("place", value=place)


def whole(count: Node) -> Node:
    """`count`, or NaN if it is no whole number from 0 up."""
    return count if count.op == "place" else fill("select(0 <= n < inf and n == floor(n), n, nan)", n=count)


def touched(transition: Transition) -> list[str]:
    """The places whose tokens firing may change."""
    return sorted({*transition.inputs, *transition.outputs, *transition.clears})


def fixed_change(transition: Transition, place: str) -> float | None:
    """How firing changes a place's tokens, if that is always the same."""
    taken, given = transition.inputs.get(place, ZERO), transition.outputs.get(place, ZERO)
    if place in transition.clears or not (is_number(taken) and is_number(given)):
        return None
    return float(given.value - taken.value)


def tokens_after(transition: Transition, place: str, given: Node | None = None) -> Node:
    """Inputs are taken, then the place is cleared, then outputs (or `given`, in their place) are added."""
    given = whole(given or transition.outputs.get(place, ZERO))
    if place in transition.clears:
        return given
    return fill("m - taken + given", m=tokens(place), taken=transition.inputs.get(place, ZERO), given=given)


def enabling(transition: Transition, places: Mapping[str, Place]) -> Enabling:
    """Constant arcs and capacities become limits; the guard and all else make the condition."""
    limits: dict[str, tuple[float, float]] = {}
    conditions = [transition.guard]

    def limit(place: str, low: float = 0, high: float = math.inf) -> None:
        old_low, old_high = limits.get(place, (0, math.inf))
        limits[place] = (max(low, old_low), min(high, old_high))

    for place, weight in (*transition.inputs.items(), *transition.reads.items()):
        if is_number(weight):
            limit(place, low=weight.value)
        else:
            conditions.append(node(">=", tokens(place), whole(weight)))
    for place, weight in transition.inhibitors.items():
        if is_number(weight):
            limit(place, high=weight.value - 1)
        else:
            conditions.append(node("<", tokens(place), whole(weight)))
    for place in transition.outputs:
        capacity, change = places[place].capacity, fixed_change(transition, place)
        if capacity is not None and is_number(capacity) and change is not None:
            limit(place, high=capacity.value - change)
        elif capacity is not None:
            conditions.append(node("<=", tokens_after(transition, place), capacity))
    if transition.is_immediate and transition.servers is not ONE:
        conditions.append(node(">", degree(transition), ZERO))
    return Enabling(dict(sorted(limits.items())), simplify(combine("and", conditions, ONE)))


def as_condition(limits: Mapping[str, tuple[float, float]], condition: Node) -> Node:
    """An `Enabling` as one formula."""
    tests = [node(">=", tokens(place), number(low)) for place, (low, _) in limits.items() if low > 0]
    tests += [node("<=", tokens(place), number(high)) for place, (_, high) in limits.items() if high < math.inf]
    return combine("and", tests + [condition] * (condition is not ONE), ONE)


def degree(transition: Transition) -> Node:
    """How many clocks run while the transition is enabled: the least of its servers and its enabling degree."""
    if transition.servers is ONE:
        return ONE
    terms = (
        []
        if transition.servers is INF
        else [fill("select(n == inf, n, w)", n=transition.servers, w=whole(transition.servers))]
    )
    for place, weight in sorted(transition.inputs.items()):
        held = tokens(place)
        terms.append(held if weight is ONE else fill("select(w > 0, floor(m / w), inf)", m=held, w=weight))
    return combine("min", terms, INF)

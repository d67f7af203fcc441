"""Where a solution is no smooth function of the factors: at steps such as `load > strength`, and at corners."""

from collections.abc import Collection
from typing import Any

import numpy as np

from spnbn.errors import SolverError
from spnbn.exact.search import Indices, Space
from spnbn.factors.network import Draws, known, leaf
from spnbn.formula.evaluate import evaluate
from spnbn.formula.printer import to_text
from spnbn.formula.tree import (
    COMPARISONS,
    FACTOR,
    INF,
    MINUS_INF,
    RANDOM,
    STATE,
    VARYING,
    Node,
    names,
    number,
    substitute,
    walk,
)
from spnbn.model.frozen import Model

_STEPPING = (*COMPARISONS, "floor", "ceil", "sign")
_SMOOTH = (
    "+", "-", "*", "/", "^", "neg", "sqrt", "exp", "expm1", "log", "log1p", "log10", "tanh", "erf", "where",
    "integral", "average",
)  # fmt: skip
_SMOOTH_LAWS = ("exponential", "weibull", "gamma", "erlang", "lognormal", "normal", "logistic")
_MOST_VALUES = 2000


def refined(groups: Indices, column: Any) -> Indices:
    """Split numbered groups of rows by the values in a column."""
    return np.unique(groups * len(groups) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]


def _stored(model: Model) -> list[Node]:
    """The formulas whose values go into variables."""
    return [*model.variables.values(), *(tree for own in model.transitions.values() for tree in own.sets.values())]


class Thresholds:
    """The steps that read both the state and a continuous factor.

    Draws that give each step the same outcome in every state that was reached behave alike, so any one stands for all.
    The solves show which states those are, and `groups` splits as they do.
    """

    def __init__(self, model: Model) -> None:
        continuous = {leaf(name) for name, factor in model.network.items() if factor.states is None}
        carries = not continuous.isdisjoint(walk(*_stored(model)))

        def is_step(part: Node) -> bool:
            if part.op not in _STEPPING or part.reads & VARYING != FACTOR | STATE:
                return False
            return not continuous.isdisjoint(walk(part)) and not (carries and names(part, "variable"))

        self.steps = [part for part in walk(*model.formulas(), enter=lambda part: not is_step(part)) if is_step(part)]
        self._seen: dict[Node, set[tuple[float, ...]]] = {step: set() for step in self.steps}
        self._fresh: list[tuple[Node, dict[Node, float]]] = []

    def settled(self, draws: Draws, row: int) -> dict[Node, Node]:
        """Each step with the numbers of one draw in place of its factors."""
        numbers = {leaf(name): number(values[row]) for name, values in draws.items()}
        return {step: substitute(step, numbers) for step in self.steps}

    def observe(self, space: Space) -> None:
        """Take note of the states that a solve reached."""
        for step, seen in self._seen.items():
            columns = space.columns(slice(None), step)
            for values in map(tuple, np.unique(np.column_stack(list(columns.values())), axis=0).tolist()):
                if values not in seen:
                    seen.add(values)
                    self._fresh.append((step, dict(zip(columns, values, strict=True))))
            if len(seen) > _MOST_VALUES:
                raise SolverError(f'"{to_text(step)[:80]}" holds a factor against too many states; use simulate')

    def split(self, groups: Indices, draws: Draws) -> Indices:
        """The groups of draws, split by the outcomes in the states that were seen since the last call."""
        for step, state in self._fresh:
            outcomes = np.broadcast_to(evaluate(step, known(draws) | state), len(groups))
            groups = refined(groups, outcomes) if (outcomes != outcomes[0]).any() else groups
        self._fresh = []
        return groups


def is_rough(model: Model, formulas: Collection[Node], steps: Collection[Node]) -> bool:
    """Whether a solution may jump or bend sharply as some formulas of the factors vary, apart from at `steps`."""
    moving, signed = set(formulas), set[Node]()  # the second may pass through zero, and so make a peak
    for part in walk(*model.formulas(), enter=lambda part: part not in formulas and part not in steps):
        if part not in steps and part not in formulas and not moving.isdisjoint(part.args):
            moving.add(part)
            is_smooth_law = part.op == "draw" and part.value in _SMOOTH_LAWS and part.args[-2:] == (MINUS_INF, INF)
            shifts_law = part.op in ("+", "-") and part.reads & RANDOM
            inner = [arg in signed for arg in part.args]
            peaks = (part.op == "^" and inner[0]) or (part.op == "*" and all(inner))
            signed |= {part} if part.op in ("+", "-", "log") or (any(inner) and part.op != "exp") else set()
            if shifts_law or peaks or not (part.op in _SMOOTH or is_smooth_law):
                return True
    abrupt = [*_stored(model), *(own.priority for own in model.transitions.values())]
    for own in model.transitions.values():
        abrupt += [own.delay, own.speed] if own.delay is not None and not own.delay.reads & RANDOM else []
    return not moving.isdisjoint(abrupt)

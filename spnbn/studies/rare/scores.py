"""A score for splitting, read off the net: minus how far the state is from a condition.

A comparison of places counts the tokens that it lacks, and adds how far the nearest transition that could bring them
is from being enabled. A comparison of variables counts the share of the way that is left.
"""

import math

from spnbn.formula.evaluate import Values, evaluate, simplify
from spnbn.formula.templates import fill
from spnbn.formula.tree import (
    CLOCKS,
    COMPARISONS,
    CONDITIONS,
    HISTORY,
    STATE,
    ZERO,
    Node,
    T,
    balanced,
    names,
    node,
    number,
)
from spnbn.model import rules
from spnbn.model.frozen import Model, Transition

_DEEPEST, _MOST_PLACES, _MOST_STEPS = 12, 40, 400
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


def score_for(model: Model, condition: Node, factors: Values) -> Node | None:
    """None if the net gives no hint. `factors` has typical values."""
    gap = simplify(_Gaps(model, factors).of(condition, True, ()))
    return fill("-gap", gap=gap) if gap.reads & STATE else None


def _change(transition: Transition, place: str) -> float:
    """What firing does to a place; or, if that varies, one token in its likely direction."""
    fixed = rules.fixed_change(transition, place)
    return (1 if place in transition.outputs else -1) if fixed is None else fixed


class _Gaps:
    def __init__(self, model: Model, factors: Values) -> None:
        self.model, self.steps = model, 0
        initial = {name: own.tokens for name, own in model.places.items()} | dict(model.variables)
        self.start = {**factors, T: 0.0} | {
            leaf: evaluate(initial[name], factors) for name, leaf in model.state_leaves().items()
        }

    def of(self, part: Node, wanted: bool, trail: tuple[str, ...]) -> Node:
        """How far `part` is from having the `wanted` truth. `trail` has the transitions that need it."""
        self.steps += 1
        if not part.reads & STATE or self.steps > _MOST_STEPS:
            return ZERO
        if part.op == "not" or (part.op in ("==", "!=") and part.args[1] is ZERO and part.args[0].op in CONDITIONS):
            return self.of(part.args[0], wanted == (part.op == "!="), trail)
        if part.op in ("and", "or"):
            gaps = [self.of(arg, wanted, trail) for arg in part.args]
            return balanced("+" if (part.op == "and") == wanted else "min", gaps)
        if part.op not in COMPARISONS or part.reads & (HISTORY | CLOCKS):
            return ZERO
        op, excess = part.op if wanted else _OPPOSITE[part.op], node("-", *part.args)
        at_start = float(evaluate(excess, self.start))
        falls = op in ("<", "<=") or (op == "==" and at_start >= 0)
        lack = excess if falls else node("neg", excess)
        if names(part, "variable"):
            return fill(
                "max(lack / whole, 0)", lack=lack, whole=number(abs(at_start) if 0 < abs(at_start) < math.inf else 1)
            )
        met = part if wanted else node("not", part)
        return fill("where(met, 0, max(lack, 0) + 1 + before)", met=met, lack=lack, before=self._before(lack, trail))

    def _before(self, lack: Node, trail: tuple[str, ...]) -> Node:
        """The gap of the nearest transition that would lessen a lack of tokens."""
        places, base, gaps = names(lack, "place"), evaluate(lack, self.start), []
        for name, own in (
            self.model.transitions.items() if len(trail) < _DEEPEST and len(places) <= _MOST_PLACES else ()
        ):
            changes = {rules.tokens(place): _change(own, place) for place in rules.touched(own) if place in places}
            moved = {leaf: self.start[leaf] + change for leaf, change in changes.items()}
            if moved and name not in trail and evaluate(lack, self.start | moved) < base:
                gaps.append(self.of(rules.as_condition(*rules.enabling(own, self.model.places)), True, (*trail, name)))
        return balanced("min", gaps) if gaps else ZERO

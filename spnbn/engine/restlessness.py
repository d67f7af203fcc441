"""With no horizon, a periodic condition on `t` crosses for ever. These formulas say whether that can still matter."""

from collections.abc import Iterable

from spnbn.engine import layout
from spnbn.engine.lowering import Lowering, inputs, observer_leaf
from spnbn.formula.bounds import Interval, bounds
from spnbn.formula.templates import fill
from spnbn.formula.tree import CLOCKS, COMPARISONS, INF, MINUS_INF, ONE, ZERO, Node, T, combine


def restlessness(lowering: Lowering, transitions: Iterable[tuple[Node, set[Node]]]) -> tuple[Node, Node]:
    """Formulas that are 0 if no crossing can change a measure, and if none can wake a transition.

    Each transition comes as its enabling condition and the leaves it reads.
    """
    ranges: dict[Node, Interval] = {T: (ZERO, INF)}
    measures = []
    for observer, tree in zip(lowering.observers, lowering.observed, strict=True):
        own, moment = observer_leaf("slot", observer.index), observer_leaf("moment", observer.index)
        if observer.kind == layout.WATCHER:
            ends = (ZERO, ONE) if tree.op in COMPARISONS else (MINUS_INF, INF)
            low, high = (fill("select(due < inf, end, own)", due=moment, end=end, own=own) for end in ends)
            ranges[own] = low, high
        elif observer.kind < layout.FLOWS and inputs(tree) & ranges.keys():
            low, high = bounds(tree, ranges)
            if observer.kind == layout.VALUE:
                ranges[own] = low, high
            elif observer.kind == layout.CONDITION:
                measures.append(fill("not held and high", held=own, high=high))
            else:
                measures.append(fill("low or high" if tree.reads & CLOCKS else "low != high", low=low, high=high))
    waking = [bounds(enabled, ranges)[1] for enabled, reads in transitions if reads & ranges.keys()]
    return combine("or", measures, ZERO), combine("or", waking, ZERO)

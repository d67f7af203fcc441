"""Tabulate the bounds of a rate that is scale(state, theta) * shape(one clock), once for a study."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from spnbn.engine.layout import Envelope
from spnbn.engine.lowering import Lowering
from spnbn.formula.bounds import bounds
from spnbn.formula.evaluate import evaluate_parts
from spnbn.formula.tree import AGE, AGE_END, AGE_NOW, CLOCKS, ONE, PYTHON, T_END, TIME, VARYING, Node, T, combine, node
from spnbn.model.settings import FOREVER


def _split(rate: Node) -> tuple[Node, Node]:
    """A product's factors, as one that reads no clock and one of all the others."""
    groups: dict[tuple[bool, bool], list[Node]] = {(moves, top): [] for moves in (False, True) for top in (False, True)}
    pending = [(rate, True)]
    while pending:
        part, top = pending.pop()
        if part.reads & CLOCKS and part.op in ("*", "/") and part.reads & VARYING & ~CLOCKS:
            pending += [(part.args[1], top == (part.op == "*")), (part.args[0], top)]
        else:
            groups[bool(part.reads & CLOCKS), top].append(part)

    def quotient(moves: bool) -> Node:
        above = combine("*", groups[moves, True], ONE)
        return node("/", above, combine("*", groups[moves, False], ONE)) if groups[moves, False] else above

    return quotient(False), quotient(True)


@lru_cache(maxsize=256)
def _table(shape: Node, reach: float) -> dict[str, Any]:
    """Cells that widen geometrically suit any time scale. The table ends before the first cell without bounds."""
    if reach == math.inf:
        edges = np.concatenate([[0], np.geomspace(1e-9, FOREVER, 512)])
    else:
        edges = np.concatenate([[0], reach * np.geomspace(2.0**-24, 1, 192)])
    window = {T: edges[:-1], AGE_NOW: edges[:-1], T_END: edges[1:], AGE_END: edges[1:]}
    ends = bounds(shape)
    values = evaluate_parts(list(ends), window)
    floors, ceilings = (np.broadcast_to(values[end], len(edges) - 1).astype(float) for end in ends)
    with np.errstate(all="ignore"):
        ceilings *= 1 + 1e-12  # numpy and native code may round differently
        areas = np.concatenate([[0], np.cumsum(ceilings * np.diff(edges))])
    cells = int(np.argmin(np.append((floors >= 0) & np.isfinite(areas[1:]), False)))
    return {
        "edges": edges[: cells + 1],
        "floors": floors[:cells],
        "ceilings": ceilings[:cells],
        "areas": areas[: cells + 1],
    }


def envelope(rate: Node, reach: float, lowering: Lowering) -> Envelope:
    """The table for a hoisted rate, up to the time `reach`; an empty one if the rate has no such form."""
    scale, shape = _split(rate)
    if shape.reads & (VARYING | PYTHON) not in (TIME, AGE) or reach < 1e-200:
        return Envelope()
    return Envelope(lowering.formula(scale), lowering.formula(shape), **_table(shape, reach))

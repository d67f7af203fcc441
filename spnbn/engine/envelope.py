"""Bounds of a time-dependent rate that are worked out once for a study, and not at each start of a clock."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from spnbn.engine.layout import Envelope
from spnbn.engine.lowering import Lowering, follows
from spnbn.formula.bounds import bounds
from spnbn.formula.evaluate import evaluate_parts
from spnbn.formula.templates import fill
from spnbn.formula.tree import (
    AGE,
    AGE_END,
    AGE_NOW,
    CLOCKS,
    ONE,
    PYTHON,
    T_END,
    TIME,
    VARYING,
    ZERO,
    Node,
    T,
    combine,
    is_number,
    node,
    number,
    opaque_parts,
)
from spnbn.model.settings import FOREVER


def split(rate: Node) -> tuple[Node, Node]:
    """A product's factors, as one that reads no clock and one of all the others."""
    groups: dict[tuple[bool, bool], list[Node]] = {(moves, top): [] for moves in (False, True) for top in (False, True)}
    pending = [(rate, True)]
    while pending:
        part, top = pending.pop()
        if part.reads & CLOCKS and part.op in ("*", "/") and part.reads & VARYING & ~CLOCKS:
            pending += [(part.args[1], top == (part.op == "*")), (part.args[0], top)]
        elif part.op == "^" and is_number(part.args[1]) and part.args[0].op in ("*", "/") and part.reads & CLOCKS:
            # (age / tau)^b, with an uncertain tau, is the usual physics rate.
            scale, shape = split(part.args[0])
            guarded = "select(s > 0 and 1e-100 < s^b < 1e100, s^b, nan)"
            groups[False, top].append(fill(guarded, s=scale, b=part.args[1]))
            groups[True, top].append(node("^", shape, part.args[1]))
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
        widths = 1 / ceilings
        areas = np.concatenate([[0], np.cumsum(ceilings * np.diff(edges))])
    cells = int(np.argmin(np.append((floors >= 0) & np.isfinite(areas[1:]), False)))
    return {
        "area": areas[cells],
        "reach": edges[cells],
        "edges": edges[: cells + 1],
        "floors": floors[:cells],
        "ceilings": ceilings[:cells],
        "widths": widths[:cells],
        "areas": areas[: cells + 1],
    }


def envelope(rate: Node, speed: Node, reach: float, lowering: Lowering) -> Envelope:
    """The envelope of a hoisted rate up to the time `reach`; an empty one where there is none."""
    if reach < 1e-200 or speed.reads & CLOCKS or opaque_parts(rate) or follows(rate):
        return Envelope()
    scale, shape = split(rate)
    if shape.reads & (VARYING | PYTHON) in (TIME, AGE):
        table, scaling = _table(shape, reach), lowering.formula(scale)
    elif reach < math.inf:
        # The state changes the shape, so one cell must do. It serves where it wastes few candidates.
        table = {
            "area": reach,
            "reach": reach,
            "edges": [0, reach],
            "floors": [1],
            "ceilings": [1],
            "widths": [1],
            "own_floor": True,
            "areas": [0, reach],
        }
        floor, ceiling = bounds(rate, dict.fromkeys((T, AGE_NOW), (ZERO, number(reach))))
        serves = "select(low >= 0 and high < inf and (2 * low >= high or high * reach < 3), high, nan)"
        scaling = lowering.interval(floor, fill(serves, low=floor, high=ceiling, reach=number(reach)))
    else:
        return Envelope()
    covers = speed is ONE and table["reach"] >= min(reach, FOREVER)
    return Envelope(scaling, covers=covers, by_age=bool(rate.reads & AGE), **table)

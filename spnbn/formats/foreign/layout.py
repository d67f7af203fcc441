"""Positions for a net that goes to a tool with no layout of its own."""

import statistics
from collections.abc import Mapping

from spnbn.model.declarations import Declarations
from spnbn.model.frozen import ARC_KINDS, Model
from spnbn.model.graph import transition_key

Key = tuple[str, str]  # "place" or "transition", and the name


def points(model: Model, declared: Declarations, spacing: float) -> dict[Key, tuple[float, float]]:
    """With y downwards, and neighbours about `spacing` apart: as fixed, and the other nodes in columns below them."""
    keys = {("place", name): name for name in model.places}
    keys |= {("transition", name): transition_key(name, declared) for name in model.transitions}
    fixed = {key: declared.positions[own] for key, own in keys.items() if own in declared.positions}
    links: dict[Key, list[Key]] = {key: [] for key in keys}
    for name, own in model.transitions.items():
        for place in (place for kind in (*ARC_KINDS, "clears") for place in getattr(own, kind)):
            links["place", place].append(("transition", name))
            links["transition", name].append(("place", place))
    lengths = [
        length
        for key, (x, y) in fixed.items()
        for other in links[key]
        if other in fixed and (length := abs(complex(x - fixed[other][0], y - fixed[other][1]))) > 1e-9
    ]
    scale = spacing / statistics.median(lengths) if lengths else 1.0
    left, top = min((x for x, _ in fixed.values()), default=0), max((y for _, y in fixed.values()), default=0)
    found = {key: (spacing + (x - left) * scale, spacing + (top - y) * scale) for key, (x, y) in fixed.items()}
    floor = max((y for _, y in found.values()), default=0.0)
    heights: dict[int, int] = {}
    for key, column in _columns(links).items():
        if key not in found:
            heights[column] = heights.get(column, 0) + 1
            found[key] = spacing * (column + 1), floor + spacing * heights[column]
    return {key: (round(x, 2), round(y, 2)) for key, (x, y) in found.items()}


def _columns(links: Mapping[Key, list[Key]]) -> dict[Key, int]:
    """Each node's distance from the first of its part of the net."""
    found: dict[Key, int] = {}
    for start in links:
        pending = [] if start in found else [start]
        found.setdefault(start, 0)
        for key in pending:
            fresh = [other for other in dict.fromkeys(links[key]) if other not in found]
            found |= dict.fromkeys(fresh, found[key] + 1)
            pending += fresh
    return found

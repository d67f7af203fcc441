"""The layout for positions that a user fixed, and for nets too long or too tangled for layers."""

import itertools
import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from spnbn.render.diagram import Box, Diagram, Points, Symbol
from spnbn.render.geometry import RADIUS, footprint, glyph_box
from spnbn.render.graphviz import arrange, flatten, inches

_MARGIN, _LINK_LENGTH = 14.0, 85.0
_MOST_ROUTED = 120  # symbols; with more, links are straight


def lay_out_freely(diagram: Diagram) -> None:
    """Fixed positions keep their proportions, at the least scale that gives each label room."""
    neighbours: dict[Symbol, list[Symbol]] = defaultdict(list)
    for link in diagram.links:
        neighbours[link.tail].append(link.head)
        neighbours[link.head].append(link.tail)
    pinned = [symbol for symbol in diagram.symbols if symbol.pin]
    index = {symbol: position for position, symbol in enumerate(diagram.symbols)}
    if pinned:
        for symbol in pinned:
            symbol.x, symbol.y = symbol.pin or (0, 0)
        for symbol in pinned:
            _turn(symbol, [other for other in neighbours[symbol] if other.pin])
        _scale(pinned)
        _settle(_nearest_first(diagram.symbols, pinned, neighbours), pinned, neighbours)
    else:
        edges = [(index[link.tail], index[link.head], {"len": _LINK_LENGTH / 72}) for link in diagram.links]
        centres, _ = arrange(
            "neato", {"splines": "none", "start": 1, "maxiter": 300}, [inches(1, 1) for _ in index], edges
        )
        nearest = np.sort(np.hypot(*(centres[None] - centres[:, None]).T), axis=1)[:, 1]
        spread = min(max(0.8 * _LINK_LENGTH / max(np.median(nearest), 1), 1), 5)  # a tangle needs room for its links
        for symbol, (x, y) in zip(diagram.symbols, centres * spread, strict=True):
            symbol.x, symbol.y = float(x), float(y)
        for symbol in diagram.symbols:
            _turn(symbol, neighbours[symbol])
        _settle(diagram.symbols, [], None)
    _route(diagram, index)


def _turn(symbol: Symbol, others: list[Symbol]) -> None:
    steepness = [
        abs(other.y - symbol.y) / (math.hypot(other.x - symbol.x, other.y - symbol.y) or 1) for other in others
    ]
    symbol.turned = bool(steepness) and sum(steepness) / len(steepness) > 0.75


def _scale(pinned: list[Symbol]) -> None:
    centres = np.array([(symbol.x, symbol.y) for symbol in pinned])
    extents = np.array([footprint(symbol) for symbol in pinned]) - np.tile(centres, 2)
    gaps = centres[None, :] - centres[:, None]  # from the first of a pair to the second
    needed = np.where(
        gaps > 0, extents[:, None, 2:] - extents[None, :, :2], extents[None, :, 2:] - extents[:, None, :2]
    )
    distances = np.hypot(*gaps.T)
    apart = distances > 0
    with np.errstate(divide="ignore"):
        scales = ((needed + _MARGIN) / np.abs(gaps)).min(axis=2)[apart]
    usual = 60 / np.median(np.where(apart, distances, np.inf).min(axis=1)) if apart.any() else 1.0
    scale = min(max(scales.max(initial=0), usual), 8 * usual)  # two that nearly coincide are moved apart instead
    for symbol, (x, y) in zip(pinned, (centres - centres[0]) * scale, strict=True):
        symbol.x, symbol.y = float(x), float(y)


def _nearest_first(symbols: list[Symbol], pinned: list[Symbol], neighbours: dict[Symbol, list[Symbol]]) -> list[Symbol]:
    found = dict.fromkeys(pinned)
    for start in (pinned, *([symbol] for symbol in symbols)):
        pending = list(start)
        found.update(dict.fromkeys(start))
        for symbol in pending:
            fresh = [other for other in dict.fromkeys(neighbours[symbol]) if other not in found]
            found.update(dict.fromkeys(fresh))
            pending += fresh
    return list(found)


def _settle(symbols: list[Symbol], pinned: list[Symbol], neighbours: dict[Symbol, list[Symbol]] | None) -> None:
    """Move each symbol to the nearest free spot: from where it is, or from among its neighbours if they are given."""
    taken, placed = np.empty((0, 4)), set[Symbol]()
    for symbol in symbols:
        if neighbours is not None and symbol not in pinned:
            others = [other for other in neighbours[symbol] if other in placed] or list(pinned)
            symbol.x, symbol.y = (float(mean) for mean in np.mean([(other.x, other.y) for other in others], axis=0))
            _make_room(symbol, taken, 2 * _MARGIN)
            _turn(symbol, others)
        _make_room(symbol, taken, _MARGIN - 1)
        taken = np.vstack([taken, footprint(symbol)])
        placed.add(symbol)


def _make_room(symbol: Symbol, taken: Points, margin: float) -> None:
    box = np.array(footprint(symbol))
    for step in itertools.count():  # along a sunflower spiral, which covers the plane evenly
        shift = 9 * math.sqrt(step) * np.array([math.cos(2.4 * step), math.sin(2.4 * step)])
        if (
            not ((box[:2] + shift < taken[:, 2:] + margin) & (taken[:, :2] < box[2:] + shift + margin))
            .all(axis=1)
            .any()
        ):
            symbol.x, symbol.y = symbol.x + float(shift[0]), symbol.y + float(shift[1])
            return


def _route(diagram: Diagram, index: dict[Symbol, int]) -> None:
    """Links are straight where nothing is in the way, and otherwise follow Graphviz round the obstacles."""
    boxes = np.array([footprint(symbol) for symbol in index])
    pairs = [frozenset((link.tail, link.head)) for link in diagram.links]
    totals, seen, blocked = Counter(pairs), Counter[frozenset[Symbol]](), []
    share = np.linspace(0, 1, 41)[:, None]
    for link, pair in zip(diagram.links, pairs, strict=True):
        start, end = np.array((link.tail.x, link.tail.y)), np.array((link.head.x, link.head.y))
        aside = (
            (end - start)[::-1]
            * (1, -1)
            / np.hypot(*(end - start))
            * (1 if index[link.tail] < index[link.head] else -1)
        )
        bow = 20 * (seen[pair] - (totals[pair] - 1) / 2)
        seen[pair] += 1
        link.path = start + share * (end - start) + 4 * share * (1 - share) * bow * aside
        hit = ((link.path[:, None] > boxes[:, :2]) & (link.path[:, None] < boxes[:, 2:])).all(axis=2).any(axis=0)
        if set(np.flatnonzero(hit)) - {index[link.tail], index[link.head]}:
            blocked.append(link)
    if blocked and len(index) <= _MOST_ROUTED:
        middles = (boxes[:, :2] + boxes[:, 2:]) / 2
        nodes = [
            {**inches(*(box[2:] - box[:2])), "pos": f"{x},{y}!"} for box, (x, y) in zip(boxes, middles, strict=True)
        ]
        edges: list[tuple[int, int, dict[str, Any]]] = [(index[link.tail], index[link.head], {}) for link in blocked]
        centres, curves = arrange("nop2", {"splines": "true", "esep": "+4"}, nodes, edges)
        for link, curve in zip(blocked, curves, strict=True):
            if len(curve) >= 4:
                middle = flatten(curve) + (middles[0] - centres[0])
                lead_in, lead_out = np.linspace(link.path[0], middle[0], 12), np.linspace(middle[-1], link.path[-1], 12)
                link.path = np.vstack([lead_in[:-1], middle, lead_out[1:]])
    for link in diagram.links:
        link.path = _outside(_outside(link.path, link.tail)[::-1], link.head)[::-1]


def _outside(path: Points, symbol: Symbol) -> Points:
    """A path that starts at a glyph's centre, from where it leaves the glyph."""
    box: Box = glyph_box(symbol)

    def is_inside(point: Points) -> bool:
        if symbol.kind in ("place", "shocks"):
            return bool(math.hypot(point[0] - symbol.x, point[1] - symbol.y) < RADIUS)
        return bool(box[0] < point[0] < box[2] and box[1] < point[1] < box[3])

    first = next((position for position, point in enumerate(path) if position and not is_inside(point)), len(path) - 1)
    inner, outer = path[first - 1], path[first]
    for _ in range(12):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if is_inside(middle) else (inner, middle)
    return np.vstack([outer, path[first:]])

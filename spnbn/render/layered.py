"""The usual layout: in layers from left to right, with each link running between a symbol's name and its notes."""

import itertools
import math
from collections import defaultdict
from typing import Any

import networkx as nx
import numpy as np

from spnbn.render.diagram import Diagram, Link, Points, Symbol
from spnbn.render.geometry import NOTE_SIZE, RADIUS, distances_along, footprint, glyph_size, text_width
from spnbn.render.graphviz import arrange, flatten, inches

_FLOW = ("input", "output", "firing")
_ATTEMPTS = 10
_MOST_SPANS = 6000  # of a link over a layer: beyond this, dot takes many seconds


def _order(diagram: Diagram) -> dict[Symbol, float]:
    """Factors first; then places as tokens reach them; and each transition between its inputs and its outputs."""
    flow: nx.DiGraph[int] = nx.DiGraph()
    index = {symbol: position for position, symbol in enumerate(diagram.symbols)}
    for link in diagram.links:
        if link.kind in (*_FLOW, "parent", "exposure") or (link.tail.is_card and link.head.is_card):
            flow.add_edge(index[link.tail], index[link.head])
    places = [symbol for symbol in diagram.symbols if symbol.kind == "place"]
    factors = [symbol for symbol in diagram.symbols if symbol.is_card]
    seen: dict[Symbol, None] = {}
    for group in (sorted(places, key=lambda place: not place.tokens), factors):
        flow.add_edges_from((-1, index[symbol]) for symbol in group)
        reached = [diagram.symbols[node] for node in nx.dfs_postorder_nodes(flow, -1) if node >= 0] if group else []
        seen.update(dict.fromkeys(symbol for symbol in reached if symbol.kind == "place" or symbol.is_card))
    order = {symbol: -float(position) for position, symbol in enumerate(seen)}

    near: dict[Symbol, dict[bool, list[float]]] = defaultdict(lambda: {True: [], False: []})
    for link in sorted(diagram.links, key=lambda link: link.kind not in _FLOW):
        is_output = link.kind == "output"
        place, transition = (link.head, link.tail) if is_output else (link.tail, link.head)
        if place.kind == "place" and (link.kind in (*_FLOW, "exposure") or not near[transition][False]):
            near[transition][is_output].append(order[place])
    for symbol in diagram.symbols:
        if symbol not in order:
            inputs, outputs = near[symbol][False], near[symbol][True]
            if inputs and outputs and max(outputs) < min(inputs):  # a repair: it lies on the way back
                order[symbol] = min(inputs) - 0.5
            elif inputs and outputs and max(inputs) > max(outputs):
                order[symbol] = min(inputs) + 0.5
            else:
                order[symbol] = max(inputs) + 0.5 if inputs else min(outputs, default=0) - 0.5
    return order


def lay_out_in_layers(diagram: Diagram) -> bool:
    """Place the symbols and route the links. False, with nothing done, if layers do not suit this net."""
    order = _order(diagram)
    index = {symbol: position for position, symbol in enumerate(diagram.symbols)}
    ends = [sorted((link.tail, link.head), key=order.__getitem__) for link in diagram.links]
    graph: nx.DiGraph[int] = nx.DiGraph((index[left], index[right]) for left, right in ends)
    layers = {node: layer for layer, nodes in enumerate(nx.topological_generations(graph)) for node in nodes}
    depth = max(layers.values(), default=0)
    spans = sum(layers[index[right]] - layers[index[left]] for left, right in ends)
    if spans > _MOST_SPANS or depth > 40:
        return False

    # A box is centred on its glyph, so that a link can come straight in from the box's side.
    reach = {}
    for symbol in diagram.symbols:
        _, bottom, side, top = footprint(symbol)
        reach[symbol] = (side - symbol.x + 2, max(top - symbol.y, symbol.y - bottom))
    edges = [
        (
            index[left],
            index[right],
            {"tailport": "e", "headport": "w", "weight": 4 if link.kind in _FLOW and not link.is_shock else 1},
        )
        for link, (left, right) in zip(diagram.links, ends, strict=True)
    ]
    options = {
        "rankdir": "LR",
        "nodesep": 0.16,
        "ranksep": 0.42,
        **({"nslimit": 8, "mclimit": 0.3} if spans > 800 else {}),
    }
    if names := [text_width(link.label, NOTE_SIZE) for link in diagram.links if link.kind == "firing"]:
        options |= {"nodesep": 0.7, "ranksep": (0.75 * max(names) + 30) / 72}  # here it is the links that have names
    boxes = [inches(2 * reach[symbol][0], 2 * reach[symbol][1]) for symbol in index]
    clusters: dict[str, list[int]] = defaultdict(list)
    for symbol in diagram.symbols:
        clusters[symbol.box].append(index[symbol])
    groups = [members for name, members in clusters.items() if name]
    centres, curves = _least_tangled(options, boxes, edges, groups, _ATTEMPTS if spans <= 150 else 1)
    for symbol, (x, y) in zip(diagram.symbols, centres, strict=True):
        symbol.x, symbol.y = float(x), float(y)

    routes: dict[Link, Points] = {}
    sides: dict[tuple[Symbol, int], list[Link]] = defaultdict(list)
    for link, (left, right), curve in zip(diagram.links, ends, curves, strict=True):
        straight = np.linspace((left.x + reach[left][0], left.y), (right.x - reach[right][0], right.y), 4)
        curve = curve if len(curve) >= 4 else straight
        routes[link] = flatten(curve if curve[0, 0] <= curve[-1, 0] else curve[::-1])
        sides[left, 1].append(link)
        sides[right, -1].append(link)
    offsets = _fan_out(sides, routes)
    for link, (left, right) in zip(diagram.links, ends, strict=True):
        path = _attach(_attach(routes[link], left, 1, offsets[link, 1])[::-1], right, -1, offsets[link, -1])
        link.path = path[::-1] if left is link.tail else path
    return True


def _least_tangled(
    options: dict[str, Any],
    boxes: list[dict[str, Any]],
    edges: list[tuple[int, int, dict[str, Any]]],
    groups: list[list[int]],
    attempts: int,
) -> tuple[Points, list[Points]]:
    """dot's result depends on the order of the edges, so try some fixed shuffles of a small net."""
    tried = []
    for attempt in range(attempts):
        order = np.random.default_rng(attempt).permutation(len(edges)) if attempt else np.arange(len(edges))
        centres, shuffled = arrange("dot", options, boxes, [edges[position] for position in order], groups)
        curves = [shuffled[position] for position in np.argsort(order)]
        tried.append((_crossings(curves) if attempts > 1 else 0, np.ptp(centres[:, 1]), attempt, centres, curves))
        if not tried[-1][0]:
            break
    return min(tried)[3:]


def _crossings(curves: list[Points]) -> int:
    """Each curve runs from left to right, so two cross where they change places."""
    paths = [path[np.argsort(path[:, 0])] for path in (flatten(curve) for curve in curves if len(curve) >= 4)]
    count = 0
    for a, b in itertools.combinations(paths, 2):
        left, right = max(a[0, 0], b[0, 0]), min(a[-1, 0], b[-1, 0])
        if left < right:
            stations = np.linspace(left, right, 40)
            gaps = np.interp(stations, *a.T) - np.interp(stations, *b.T)
            count += int(np.count_nonzero(np.diff(np.sign(gaps[np.abs(gaps) > 2]))))
    return count


def _fan_out(sides: dict[tuple[Symbol, int], list[Link]], routes: dict[Link, Points]) -> dict[tuple[Link, int], float]:
    """Give the links on one side of a glyph each its own height, in the order in which they part."""
    offsets = {}
    for (symbol, side), links in sides.items():

        def heading(link: Link, side: int = side) -> float:
            path = routes[link][::side]
            return float(np.interp(np.linspace(0, 120, 13), distances_along(path), path[:, 1]).mean())

        spacing = min(9.0, 0.8 * glyph_size(symbol)[1] / max(len(links) - 1, 1))
        for rank, link in enumerate(sorted(links, key=heading)):
            offsets[link, side] = (rank - (len(links) - 1) / 2) * spacing
    return offsets


def _attach(path: Points, symbol: Symbol, side: int, offset: float) -> Points:
    """Shift the start of a route by `offset`, and lead it in to the glyph."""
    lengths = distances_along(path)
    fade = np.clip(1 - lengths / min(140.0, lengths[-1]), 0, 1)
    path = path + np.outer(fade**2 * (3 - 2 * fade), (0, offset))
    edge = math.sqrt(RADIUS**2 - offset**2) if symbol.kind in ("place", "shocks") else glyph_size(symbol)[0] / 2
    return np.vstack([(symbol.x + side * edge, symbol.y + offset), path])

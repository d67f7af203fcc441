"""Ask Graphviz, through pygraphviz, for positions and curves. It sees only numbered boxes, never a user's text."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from spnbn.render.diagram import Points


def arrange(
    program: str,
    options: dict[str, Any],
    nodes: Sequence[dict[str, Any]],
    edges: Sequence[tuple[int, int, dict[str, Any]]],
    clusters: Sequence[Sequence[int]] = (),
) -> tuple[Points, list[Points]]:
    """Each node's centre, and each edge's Bezier control points (none if it has no route)."""
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, **options)
    for index, attributes in enumerate(nodes):
        graph.add_node(index, shape="box", fixedsize=True, label="", **attributes)
    for index, members in enumerate(clusters):
        graph.add_subgraph(members, name=f"cluster{index}", margin=20, label="")
    for index, (tail, head, attributes) in enumerate(edges):
        graph.add_edge(tail, head, id=index, arrowhead="none", **attributes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its remarks on fonts and on routes it had to straighten
        drawn = json.loads(graph.draw(format="json0", prog=program))

    def points(text: str) -> Points:
        return np.array(
            [pair.split(",") for pair in text.split(";")[0].split() if pair[0] not in "se"], dtype=float
        ).reshape(-1, 2)

    centres = {int(found["name"]): points(found["pos"])[0] for found in drawn["objects"] if "pos" in found}
    curves = {int(found["id"]): points(found.get("pos", "")) for found in drawn.get("edges", ())}
    return np.array([centres[index] for index in range(len(nodes))]), [curves[index] for index in range(len(edges))]


def inches(width: float, height: float) -> dict[str, Any]:
    """A box's size as Graphviz takes it."""
    return {"width": width / 72, "height": height / 72}


def flatten(controls: Points) -> Points:
    """A chain of cubic Bezier curves as a polyline."""
    s = np.linspace(0, 1, 17)[1:, None]
    pieces = [controls[:1]]
    for start in range(0, len(controls) - 3, 3):
        a, b, c, d = controls[start : start + 4]
        pieces.append((1 - s) ** 3 * a + 3 * s * (1 - s) ** 2 * b + 3 * s**2 * (1 - s) * c + s**3 * d)
    return np.concatenate(pieces)

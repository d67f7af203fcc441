"""A reachability graph as a diagram."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import networkx as nx

from spnbn.errors import ModelError, SpnbnWarning, unknown
from spnbn.render.diagram import Diagram, Link, Symbol
from spnbn.render.labels import clipped, estimate

_MOST_STATES, _MOST_LINKS = 80, 400


def is_state_graph(thing: Any) -> bool:
    """Whether it came from `reachability`."""
    return isinstance(thing, nx.MultiDiGraph) and thing.graph.get("kind") == "reachability"


def _kept(graph: Any, around: Sequence[str] | None, radius: int, limited: bool) -> list[int]:
    kept = list(graph)
    if around is not None:
        by_label = {data["label"]: state for state, data in graph.nodes.items()}
        for label in around:
            if label not in by_label:
                raise ModelError(f"around: {unknown('marking', label, by_label)}")
        distances = nx.multi_source_dijkstra_path_length(
            graph.to_undirected(as_view=True), {by_label[label] for label in around}, radius
        )
        kept = sorted(distances, key=lambda state: (distances[state], state))
    if limited and (len(kept) > _MOST_STATES or graph.subgraph(kept).number_of_edges() > _MOST_LINKS):
        kept = kept[:30]
        message = f"too large to read: this shows 30 of {len(graph):,} markings; use around=, or save it all as DOT"
        warnings.warn(message, SpnbnWarning, stacklevel=5)
    return kept


def state_diagram(graph: Any, detail: str, around: Sequence[str] | None, radius: int, *, limited: bool) -> Diagram:
    """A card for each marking. A firing that changes nothing is a note on its card, and not a loop."""
    symbols = {}
    for state in _kept(graph, around, radius, limited):
        data = graph.nodes[state]
        name, *notes = textwrap.wrap(
            data["label"].replace(" = ", "\u00a0=\u00a0"), 26, max_lines=12, placeholder=" …"
        ) or [""]
        if data["initial"]:
            notes.append("(start)" if data["initial"] == 1 else f"(start: {estimate(data['initial'])})")
        symbols[state] = Symbol(str(state), "marking", name, notes, is_cut=data.get("cut", False))
    links = []
    for tail, head, data in graph.edges(symbols, data=True):
        label = data["transition"]
        if detail != "names" and "rate" in data:
            label += f" {data['rate']:.3g}"
        elif detail != "names" and data["probability"] < 1:
            label += f" × {estimate(data['probability'])}"
        if head not in symbols:
            symbols[tail].is_cut = True
        elif head == tail:
            symbols[tail].notes.append(clipped(f"↻ {label}", 40))
        else:
            links.append(Link(symbols[tail], symbols[head], "firing", clipped(label, 60 if detail == "full" else 34)))
    shown = f"{len(symbols)} of {len(graph):,} markings. " * (len(symbols) < len(graph))
    caption = shown + "A marking with … has more successors." * any(symbol.is_cut for symbol in symbols.values())
    return Diagram(graph.graph["name"], list(symbols.values()), links, caption=caption)

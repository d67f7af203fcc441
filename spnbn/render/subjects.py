"""From a net's graph to a diagram: labels, folded shocks, and the part that is shown."""

import warnings
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from spnbn.errors import ModelError, SpnbnWarning, unknown
from spnbn.model.declarations import TRANSITION_PREFIX, Declarations, Element, plain
from spnbn.model.graph import Graph
from spnbn.model.net import Net
from spnbn.model.systems.structure import copies
from spnbn.render.diagram import Diagram, Link, Symbol
from spnbn.render.labels import clipped, fitted, law_note, timing_note, transition_notes, variable_notes

MOST_SYMBOLS, MOST_LINKS = 400, 1500
_PART = 60  # symbols, when a net is too large and no part was chosen


def fold_shocks(graph: Graph, declared: Declarations) -> None:
    """Replace all that each source of shocks added by one node."""
    for name, keys in declared.shocks.items():
        own = [key for key, data in graph.nodes.items() if data.get("shock") == name]
        read = {
            tail: data["kind"]
            for tail, _, data in graph.in_edges(own, data=True)
            if data["kind"] in ("influence", "use")
        }
        graph.remove_nodes_from(own)
        key = f"shocks:{name}"
        graph.add_node(key, kind="shocks", name=name, shock=name, keys=plain(keys))
        if position := declared.positions.get(name):
            graph.nodes[key].update(x=position[0], y=position[1])
        graph.add_edges_from((tail, key, {"kind": read[tail]}) for tail in sorted(read))
        graph.add_edges_from((place, key, {"kind": "exposure"}) for place in keys.get("exposed", ()))
        graph.add_edges_from((key, variable, {"kind": "set"}) for variable in keys.get("set", ()))
        if "fatal_to" in keys:
            graph.add_edge(key, keys["fatal_to"], kind="output")


def fold_components(graph: Graph, net: Net, chosen: Collection[str]) -> None:
    """Mark each node with its component or block, and replace those that are `chosen` by one node each."""
    boxes, declared = net._flat.boxes, net._declared
    owners = {key: data["name"].partition(".")[0] for key, data in graph.nodes.items() if "." in data["name"]}
    merged = {key: f"component:{owner}" for key, owner in owners.items() if owner in chosen}
    for key, owner in owners.items():
        graph.nodes[key]["box"] = owner * (owner in boxes)
    kinds = {own: keys for name, keys in declared.components.items() for own in copies(name, keys)} | declared.blocks
    for name in (own for own in boxes if own in chosen):
        graph.add_node(key := f"component:{name}", kind="component", name=name, notes=_described(kinds[name]))
        if position := declared.positions.get(name):
            graph.nodes[key].update(x=position[0], y=position[1])
    edges = [
        (merged.get(tail, tail), merged.get(head, head), data["kind"])
        for tail, head, data in graph.edges(data=True)
        if tail in merged or head in merged
    ]
    graph.remove_nodes_from(merged)
    members = [
        (f"component:{own}", f"component:{name}", "use")
        for name in boxes
        for own in boxes[name]
        if {own, name} <= {*chosen}
    ]
    inside = {frozenset(edge[:2]) for edge in members}
    for tail, head, kind in dict.fromkeys([*(edge for edge in edges if frozenset(edge[:2]) not in inside), *members]):
        if tail != head:
            graph.add_edge(tail, head, kind=kind)


def _described(keys: Element) -> list[str]:
    if "standby" in keys:
        return [f"standby, {keys.get('k', 1)} at work"]
    if "net" in keys:
        return [keys["net"].name]
    return [
        keys.get("structure") or ("block diagram" if "diagram" in keys else f"{len(keys.get('states', 'ab'))} states")
    ]


def _notes(data: Mapping[str, Any], detail: str) -> list[str]:
    if data["kind"] == "transition":
        return transition_notes(data, detail)
    if data["kind"] == "factor":
        return fitted([law_note(data["distribution"], detail)] if "distribution" in data else [], detail)
    if data["kind"] == "component":
        return fitted(data["notes"], detail)
    if data["kind"] == "variable":
        return variable_notes(data, detail)
    if data["kind"] == "place":
        notes = [f"starts with {data['tokens']}"] * isinstance(data["tokens"], str)
        return fitted(notes + ([f"capacity {data['capacity']}"] if "capacity" in data else []), detail)
    keys = data["keys"]
    notes, speeds = [timing_note(keys, detail)], keys.get("accelerates", {})
    if detail == "full":
        notes += [f"{key} {keys[key]}" for key in ("severity", "fatal") if key in keys]
        notes += [f"{name} × {factor}" for name, factor in speeds.items()]
    elif speeds:
        notes.append(f"speeds up {next(iter(speeds))}" if len(speeds) == 1 else f"speeds up {len(speeds)} others")
    return fitted(notes, detail)


def to_diagram(graph: Graph, detail: str) -> Diagram:
    """A symbol for each node, and a link for each edge."""
    symbols = {}
    for key, data in graph.nodes.items():
        tokens = data.get("tokens", 0)
        symbols[key] = Symbol(
            key, data.get("timing", data["kind"]), data["name"], _notes(data, detail),
            tokens="?" if isinstance(tokens, str) else tokens,
            box=data.get("box", ""), is_shock="shock" in data, is_cut=data.get("cut", False),
            pin=(data["x"], data["y"]) if "x" in data else None,
        )  # fmt: skip
    links = []
    for tail, head, data in graph.edges(data=True):
        label = str(data.get("formula", data.get("weight", 1)))
        label = (
            data.get("via", "") if data["kind"] == "influence" and detail == "full" else "" if label == "1" else label
        )
        is_shock = symbols[tail].is_shock or symbols[head].is_shock
        links.append(
            Link(symbols[tail], symbols[head], data["kind"], clipped(label, 60 if detail == "full" else 14), is_shock)
        )
    return Diagram(graph.graph["name"], list(symbols.values()), links, caption=graph.graph.get("caption", ""))


def keep_part(graph: Graph, around: Sequence[str] | None, radius: int, *, limited: bool) -> None:
    """Keep the nodes within `radius` links of some. If the picture is `limited`, also cut one too large to read."""
    total, most = len(graph), len(graph)
    if around is None and not (limited and (total > MOST_SYMBOLS or graph.number_of_edges() > MOST_LINKS)):
        return
    if around is None:
        centres, radius, most = (
            [next((key for key in graph if graph.nodes[key].get("tokens")), next(iter(graph)))],
            total,
            _PART,
        )
    else:
        by_name = {data["name"]: key for key, data in reversed(list(graph.nodes.items()))} | {key: key for key in graph}
        for name in around:
            if name not in by_name:
                raise ModelError(f"around: {unknown('node', name, by_name)}")
        centres = [by_name[name] for name in around]

    distances, pending = dict.fromkeys(centres, 0), deque(centres)
    while pending:
        key = pending.popleft()
        passes_on = distances[key] < radius and (graph.nodes[key]["kind"] != "factor" or key in centres)
        for other in (*graph.successors(key), *graph.predecessors(key)) if passes_on else ():
            if other not in distances:
                distances[other] = distances[key] + 1
                pending.append(other)
    kept = list(distances)[:most]
    while limited and (len(kept) > MOST_SYMBOLS or graph.subgraph(kept).number_of_edges() > MOST_LINKS):
        kept = kept[: min(_PART, len(kept) // 2)]
    centre = ", ".join(clipped(key.removeprefix(TRANSITION_PREFIX)) for key in centres[:5])
    if around is None or len(kept) < len(distances):
        message = f'too large to read: this shows {len(kept)} of {total:,} nodes, around "{centre}"'
        warnings.warn(
            f"{message}; choose a part with around= and radius=, or save it all as DOT", SpnbnWarning, stacklevel=4
        )
    left_out = set(graph) - set(kept)
    for key in kept:
        graph.nodes[key]["cut"] = not left_out.isdisjoint((*graph.successors(key), *graph.predecessors(key)))
    graph.remove_nodes_from(left_out)
    if left_out:
        graph.graph["caption"] = (
            f"{len(kept)} of {total:,} nodes, around {centre}. A node marked … has more neighbours."
        )

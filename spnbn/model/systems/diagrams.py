"""A general block diagram, as its minimal paths and cuts."""

import itertools
from collections.abc import Sequence
from typing import Any

from spnbn.errors import ModelError, unknown
from spnbn.model.declarations import Element

_MOST_SETS = 2000


def _minimal(sets: Sequence[frozenset[str]]) -> list[frozenset[str]]:
    found: list[frozenset[str]] = []
    for own in sorted(set(sets), key=lambda own: (len(own), sorted(own))):
        if not any(other <= own for other in found):
            found.append(own)
    if len(found) > _MOST_SETS:
        raise ModelError(f"it has over {_MOST_SETS:,} minimal paths or cuts; split it into several blocks")
    return found


def paths_and_cuts(keys: Element) -> tuple[list[list[str]], list[list[str]]]:
    """The components stand on the edges if those name any, and otherwise on the nodes between the two ends."""
    import networkx as nx

    graph: Any = nx.MultiDiGraph() if keys.get("directed") else nx.MultiGraph()
    for tail, head, *component in keys["diagram"]:
        graph.add_edge(tail, head, component=component)
    ends = keys.get("source", "in"), keys.get("target", "out")
    for key, end in zip(("source", "target"), ends, strict=True):
        if end not in graph:
            raise ModelError(f"{key}: {unknown('node', end, graph)}")
    on_edges = any(len(edge) > 2 for edge in keys["diagram"])
    routes = list(itertools.islice(nx.all_simple_edge_paths(graph, *ends), 10 * _MOST_SETS + 1))
    if len(routes) > 10 * _MOST_SETS:
        raise ModelError(f"it has over {10 * _MOST_SETS:,} paths; split it into several blocks")
    paths = _minimal(
        [
            frozenset(
                name
                for edge in route
                for name in (graph.edges[edge]["component"] if on_edges else [edge[1]] * (edge[1] != ends[1]))
            )
            for route in routes
        ]
    )
    if not paths or not paths[0]:
        raise ModelError(
            f'{"a path with no component leads" if paths else "no path leads"} from "{ends[0]}" to "{ends[1]}"'
        )
    members = {edge[2] for edge in keys["diagram"] if len(edge) > 2} if on_edges else set(graph) - set(ends)
    for name in sorted(members.difference(*paths)):
        raise ModelError(f'"{name}" lies on no minimal path from "{ends[0]}" to "{ends[1]}", so it could never matter')
    cuts = [frozenset[str]()]
    for path in paths:  # Berge's method
        cuts = _minimal([own for cut in cuts for own in ([cut] if cut & path else [cut | {name} for name in path])])
    return [sorted(own) for own in paths], [sorted(own) for own in cuts]

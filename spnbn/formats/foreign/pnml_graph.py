"""The places, transitions and arcs of a PNML net, over all its pages, in any dialect."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spnbn.errors import FileError
from spnbn.formats.foreign.draft import Leftovers, choice
from spnbn.limits import require_net_size
from spnbn.reading.markup import Tag

ARC_TYPES = {
    **dict.fromkeys(("normal", "regular", "standard"), "inputs"),
    **dict.fromkeys(("inhibitor", "inhibition"), "inhibitors"),
    **dict.fromkeys(("read", "test"), "reads"),
    "reset": "clears",
}
_COLOURED = "this is a coloured net (high-level PNML), which cannot be represented; unfold it to a P/T net first"
_HIGH_LEVEL = ("hlinitialmarking", "hlinscription", "declaration", "condition")
_DRAWING = {"graphics", "name", "label", "labels", "arcpath", "tagged", "orientation", "stategroup", "toolspecific"}
_READ = {
    "place": {"id", "initialmarking", "capacity"},
    "transition": {"id", "timed", "rate", "infiniteserver", "priority", "delay"},
    "arc": {"id", "source", "target", "inscription", "weight", "type", "arctype"},
    "page": {"id", "type", "token", "tokenclass", "definition", "schemalocation"},
}
_KNOWN_TOOLS = ("spnbn", "stochasticpetrinet", "nupn", "org.pnml.tool", "prom", "pipe")


def label(tag: Tag, name: str) -> str:
    """The text of a label, which may be an attribute; "" if there is none."""
    if (own := tag.one(name)) is None:
        return tag.get(name)
    return (own.one("text") or own.one("value") or own).text or own.get("value")


class Arc(NamedTuple):
    """`kind` is a key of a transition, and the ends are ids."""

    tag: Tag
    kind: str
    place: str
    transition: str


@dataclass
class Graph:
    """Nodes by id. `is_pipe` says that the file is in PIPE's dialect."""

    tag: Tag
    places: dict[str, Tag] = field(default_factory=dict)
    transitions: dict[str, Tag] = field(default_factory=dict)
    arcs: list[Arc] = field(default_factory=list)
    positions: dict[str, list[float]] = field(default_factory=dict)
    leftovers: Leftovers = field(default_factory=Leftovers)
    is_pipe: bool = False


def read_graph(net: Tag) -> Graph:
    """Reference nodes are followed, and pages are drawn side by side."""
    if net.get("type").rpartition("/")[2].lower() in ("symmetricnet", "highlevelnet", "pt-hlpng", "hlcorestructure"):
        raise FileError(f"line {net.line}: {_COLOURED}")
    graph, pages, arcs, nodes = Graph(net), [net], list[Tag](), dict[str, Tag]()
    edge: float | None = None
    for page in pages:
        _note_strays(graph, page, "page", (*_READ, "referenceplace", "referencetransition"))
        drawn = {}
        for tag in page.children:
            if tag.name in ("page", "arc"):
                (pages if tag.name == "page" else arcs).append(tag)
            elif tag.name.removeprefix("reference") in ("place", "transition"):
                if nodes.setdefault(tag.require("id"), tag) is not tag:
                    raise FileError(f'line {tag.line}: the id "{tag.get("id")}" is used twice')
                if tag.name in _READ:
                    (graph.places if tag.name == "place" else graph.transitions)[tag.get("id")] = tag
                    _note_strays(graph, tag, tag.name)
                    if (position := next(tag.all("graphics", "position"), None)) and (point := position.point()):
                        drawn[tag.get("id")] = point
        require_net_size(len(nodes))
        if drawn:
            left, right = min(x for x, _ in drawn.values()), max(x for x, _ in drawn.values())
            shift = 0.0 if edge is None else edge + 100 - left
            graph.positions |= {key: [x + shift, y] for key, (x, y) in drawn.items()}
            edge = right + shift
    _follow_references(nodes)
    for tag in arcs:
        _note_strays(graph, tag, "arc")
        with tag.blamed(tag.get("id")):
            graph.arcs.append(_arc(tag, nodes))
    graph.is_pipe = net.get("type").lower() == "p/t net" or any(
        child.name in ("timed", "rate") or any(child.all("value")) for tag in nodes.values() for child in tag.children
    )
    return graph


def _note_strays(graph: Graph, tag: Tag, kind: str, more: tuple[str, ...] = ()) -> None:
    for child in tag.children:
        if child.name in _HIGH_LEVEL or (child.name == "type" and kind == "place"):
            raise FileError(f"line {child.line}: {_COLOURED}")
        if child.name == "toolspecific":
            if child.get("tool").lower() not in _KNOWN_TOOLS and (child.children or child.text):
                graph.leftovers.add(f'the data of the tool "{child.get("tool")}"', child)
        elif child.name not in _DRAWING and child.name not in _READ[kind] and child.name not in more:
            graph.leftovers.add(f"<{child.name}>", child)
    for key in tag.attributes.keys() - _READ[kind] - _DRAWING:
        graph.leftovers.add(f'the attribute "{key}"', tag)


def _follow_references(nodes: dict[str, Tag]) -> None:
    for key in nodes:
        trail: dict[str, Tag] = {}
        while (tag := nodes[key]).name.startswith("reference"):
            trail[key], key = tag, tag.require("ref")
            if key in trail or key not in nodes or not nodes[key].name.endswith(tag.name.removeprefix("reference")):
                problem = "leads round in a circle" if key in trail else "leads to no such node"
                raise FileError(f'line {tag.line}: the reference to "{key}" {problem}')
        nodes.update(dict.fromkeys(trail, tag))


def _arc(tag: Tag, nodes: dict[str, Tag]) -> Arc:
    for end in ("source", "target"):
        if tag.get(end) not in nodes:
            raise FileError(f'its {end} "{tag.get(end)}" is no place or transition')
    source, target = nodes[tag.get("source")], nodes[tag.get("target")]
    if source.name == target.name:
        raise FileError(f"it joins two {source.name}s")
    types = filter(None, (label(tag, "type"), label(tag, "arctype"), tag.get("type")))
    kind, *others = {choice("arc type", own, ARC_TYPES) for own in types} or {"inputs"}
    if others:
        raise FileError("it has two types")
    if source.name == "place":
        return Arc(tag, kind, source.get("id"), target.get("id"))
    if kind in ("inhibitors", "reads"):
        raise FileError("an arc of this type must lead from a place to a transition")
    return Arc(tag, "outputs" if kind == "inputs" else kind, target.get("id"), source.get("id"))

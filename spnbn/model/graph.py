"""A net as a networkx graph, for users' own analysis and for drawing."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from spnbn.formula.expression import Formula, tree_of
from spnbn.formula.tree import CLOCKS, INF, MINUS_INF, ONE, RANDOM, Node, is_number, names, walk
from spnbn.model import shocks
from spnbn.model.declarations import PROCESSES, TRANSITION_PREFIX, Declarations, Element, law_text, plain
from spnbn.model.frozen import Model, Transition
from spnbn.model.motions import in_time

if TYPE_CHECKING:
    import networkx as nx

Graph: TypeAlias = "nx.MultiDiGraph[str]"
_ARCS = {"inputs": "input", "reads": "read", "inhibitors": "inhibitor", "outputs": "output"}
_WRITTEN = ("rate", "delay", "guard", "weight", "priority", "servers", "memory", "speed")


def timing_of(transition: Transition, model: Model) -> str:
    """One of "immediate", "fixed", "exponential" and "general", which takes in time-dependent rates."""
    delay = transition.delay
    if transition.is_immediate:
        return "immediate"
    if delay is not None and not delay.reads & RANDOM:
        return "fixed"
    if delay is None:
        memoryless = transition.rate is not None and not in_time(model, transition.rate).reads & CLOCKS
    else:
        memoryless = (
            delay.value == "exponential" and delay.args[1:] == (MINUS_INF, INF) and not delay.args[0].reads & RANDOM
        )
    return "exponential" if memoryless and not in_time(model, transition.speed).reads & CLOCKS else "general"


def to_graph(declared: Declarations, model: Model) -> Graph:
    """See `Net.to_networkx`."""
    import networkx as nx

    net = shocks.expand(declared)
    graph: Graph = nx.MultiDiGraph(name=model.name)
    if model.time_unit:
        graph.graph["time_unit"] = model.time_unit

    def add(key: str, kind: str, name: str, attributes: Mapping[str, Any]) -> None:
        graph.add_node(key, kind=kind, name=name, **attributes)
        if name not in getattr(declared, f"{kind}s"):
            graph.nodes[key]["shock"] = name.rpartition(".")[0]
        if position := declared.positions.get(key):
            graph.nodes[key].update(x=position[0], y=position[1])

    def influences(key: str, trees: Iterable[Node | None], element: Element) -> None:
        for factor in dict.fromkeys(name for tree in trees if tree for name in names(tree, "factor")):
            via = _parameters_reading(factor, element, net)
            graph.add_edge(factor, key, kind="influence", **({"via": ", ".join(via)} if via else {}))

    def uses(key: str, trees: Iterable[Node], kinds: tuple[str, ...]) -> None:
        read = (part.value for part in walk(*trees) if part.op in kinds)
        graph.add_edges_from(
            (name, key, {"kind": "use"})
            for name in read
            if name != key and graph.nodes.get(name, {}).get("kind") in kinds
        )

    for name, element in net.factors.items():
        factor = model.network[name]
        states = ", ".join(map(str, factor.states.labels)) if factor.states and "rows" not in element else None
        described = {"states": states} if states else {"distribution": law_text(element)}
        add(name, "factor", name, described)
    graph.add_edges_from(
        (parent, name, {"kind": "parent"}) for name in net.factors for parent in model.network[name].parents
    )
    for name, place in model.places.items():
        numbers = {"tokens": place.tokens, "capacity": place.capacity}
        add(
            name, "place", name, {key: _count(tree, net.places[name].get(key)) for key, tree in numbers.items() if tree}
        )
        influences(name, numbers.values(), net.places[name])
    for name, element in declared.variables.items():
        keys = plain({"initial": 0} | element)
        laws = {
            kind: ", ".join(f"{key} {value}" for key, value in keys.pop(kind).items())
            for kind in PROCESSES
            if kind in keys
        }
        add(name, "variable", name, keys | laws)
    for name, element in declared.variables.items():
        trees = list(model.motions[name].formulas.values()) if name in model.motions else []
        influences(name, [model.variables[name], *trees], element)
        uses(name, trees, ("place", "variable"))
    for name, transition in model.transitions.items():
        key, element = transition_key(name, net), net.transitions[name]
        timing = "untimed" if "untimed" in element else timing_of(transition, model)
        timed = transition.rate or transition.delay or ONE
        reads = dict.fromkeys(
            part.value or part.op for part in walk(timed) if part.op in ("age", "t", "place", "variable", "factor")
        )
        attributes = {own: plain(element[own]) for own in _WRITTEN if own in element}
        attributes |= (
            {"set": "; ".join(f"{x} = {formula!s}" for x, formula in element["set"].items())}
            if "set" in element
            else {}
        )
        attributes |= {"restarts": ", ".join(element["restarts"])} if "restarts" in element else {}
        add(
            key,
            "transition",
            name,
            {"timing": timing, "depends_on": ", ".join(reads), **attributes},
        )
        for plural, kind in _ARCS.items():
            for place_name, tree in getattr(transition, plural).items():
                weight = _count(tree, element[plural][place_name])
                tail, head = (key, place_name) if kind == "output" else (place_name, key)
                graph.add_edges_from(
                    [(tail, head, {"kind": kind, "formula" if isinstance(weight, str) else "weight": weight})]
                )
        graph.add_edges_from((place_name, key, {"kind": "reset"}) for place_name in transition.clears)
        influences(key, (tree for _, tree in transition.formulas()), element)
        uses(key, (tree for own, tree in transition.formulas() if not own.startswith("set")), ("variable",))
        graph.add_edges_from((key, name, {"kind": "set"}) for name in transition.sets if name in declared.variables)
    return graph


def transition_key(name: str, net: Declarations) -> str:
    """A transition's node is its name, unless a place, a variable or a factor has that too."""
    return TRANSITION_PREFIX + name if name in net.places or name in net.factors or name in net.variables else name


def _count(tree: Node, written: Formula | None) -> int | str:
    return int(tree.value) if is_number(tree) else str(written)


def _parameters_reading(factor: str, element: Element, net: Declarations) -> list[str]:
    """The parameters that an element names, and through which it reads a factor."""

    def named(formulas: Iterable[Any]) -> list[str]:
        trees = [tree_of(formula) for formula in formulas if isinstance(formula, Formula)]
        return [part.value for part in walk(*trees) if part.op in ("name", "factor_named")]

    def reaches(name: str) -> bool:
        pending, seen = [name], {name}
        while pending:
            fresh = set(named(net.parameters.get(pending.pop(), {}).values())) - seen
            seen, pending = seen | fresh, [*pending, *fresh]
        return factor in seen

    formulas = [item for value in element.values() for item in (value.values() if isinstance(value, dict) else [value])]
    return [name for name in named(formulas) if name in net.parameters and reaches(name)]

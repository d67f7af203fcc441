"""Find the declarations that nothing uses."""

from collections.abc import Iterable, Iterator
from typing import Any

from spnbn.formula.expression import Formula, tree_of
from spnbn.formula.tree import walk
from spnbn.model.declarations import Declarations, Element
from spnbn.model.frozen import ARC_KINDS

_LISTS_NAMES = (*ARC_KINDS, "clears", "exposed", "parents")


def _mentions(element: Element) -> Iterator[str]:
    """The places, variables, parameters and factors that an element names."""
    yield from (name for key in _LISTS_NAMES for name in element.get(key, ()))
    yield from [element["fatal_to"]] if "fatal_to" in element else ()
    yield from element.get("set", ())
    yield from getattr(element.get("sampler"), "states", ())
    pending: list[Any] = list(element.values())
    while pending:
        item = pending.pop()
        if isinstance(item, Formula):
            yield from (part.value for part in walk(tree_of(item)) if part.op in ("name", "tokens", "factor_named"))
        elif isinstance(item, dict | list):
            pending.extend(item.values() if isinstance(item, dict) else item)


def _is_built(name: str, declared: Declarations) -> bool:
    """Builders offer these, whether or not they are wanted."""
    owner, _, part = name.rpartition(".")
    return (owner in declared.parts or owner == "system") and part in ("up", "performance")


def unused(declared: Declarations, observed: Iterable[str]) -> dict[str, str]:
    """The kind of each name that no transition, shock, measure or evidence depends on, however indirectly."""
    named = {
        "place": declared.places,
        "variable": declared.variables,
        "parameter": declared.parameters,
        "factor": declared.factors,
    }
    elements = {name: element for section in named.values() for name, element in section.items()}
    roots = [*declared.transitions.values(), *declared.shocks.values(), *declared.measures.values(), *declared.stops]
    pending, used = [*observed, *(name for root in roots for name in _mentions(root))], set[str]()
    while pending:
        if (name := pending.pop()) not in used:
            used.add(name)
            pending.extend(_mentions(elements.get(name, {})))
    return {
        name: kind
        for kind, section in named.items()
        for name in section
        if name not in used and not _is_built(name, declared)
    }

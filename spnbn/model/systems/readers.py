"""Check the keys of components, blocks, lives and the system, each by itself."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError, blame, refuse_unknown_keys
from spnbn.factors.foreign import plain_state
from spnbn.formula.expression import as_formula
from spnbn.formula.parser import is_identifier
from spnbn.model.declarations import (
    Element,
    Reader,
    is_list,
    name_of,
    read_flag,
    read_formulas,
    read_names,
    read_table,
    read_with,
)
from spnbn.model.settings import read_settings, whole_number
from spnbn.model.systems.structure import parse_structure
from spnbn.reading.table import as_table, is_table_file

_MOST_COPIES = 100_000


def _count(value: Any) -> int:
    if (count := whole_number(1)(value)) > _MOST_COPIES:
        raise ModelError(f"expected up to {_MOST_COPIES:,}, got {count:,}")
    return count


def _states(value: Any) -> list[str]:
    for state in (states := read_names(value)):
        if not is_identifier(f"a.{state}"):
            raise ModelError(f'a formula could not spell "{state}": use letters, digits and _')
    return states


def _net(value: Any) -> Any:
    if not hasattr(value, "_declared"):
        raise ModelError(f"expected a Net, such as sp.load gives, got {value!r:.60}")
    return value.copy()


def _by_name(read: Callable[[Any], Any]) -> Reader:
    def read_all(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ModelError(f"expected a dict by name, got {value!r:.60}")
        return {name_of(key): read(item) for key, item in value.items()}

    return read_all


def _override(value: Any) -> Any:
    return (
        [_override(item) for item in value]
        if is_list(value)
        else read_settings({"parameters": {"value": value}})["parameters"]["value"]
    )


def _share(value: Any) -> dict[str, str]:
    return dict(_by_name(name_of)(value)) if isinstance(value, Mapping) else {name: name for name in read_names(value)}


def _shocks(value: Any) -> Element:
    readers = dict.fromkeys(("rate", "delay", "severity", "fatal", "accelerates", "performance"), as_formula)
    keys = read_with(readers, _by_name(lambda item: item)(value))
    if ("rate" in keys) == ("delay" in keys):
        raise ModelError("give exactly one of rate and delay")
    return keys


def _structure(value: Any) -> str:
    parse_structure(text := name_of(value))
    return text


def _diagram(value: Any) -> list[list[str]]:
    if not is_list(value) or not all(is_list(edge) and len(edge) in (2, 3) for edge in value):
        raise ModelError("expected a networkx graph, or a list of edges (from, to) or (from, to, component)")
    return [[str(getattr(end, "name", end)) for end in edge] for edge in value]


def _moves(value: Any) -> Any:
    """A sheet has the states in its first column and its headings; or the columns from, to and a value."""
    table = as_table(value, formulas=True) if is_table_file(value) else value
    if not hasattr(table, "columns"):
        return read_table(table)
    if type(table.index).__name__ == "RangeIndex" and len(table.columns) > 1 and isinstance(table.columns[0], str):
        first, second, *rest = table.columns
        if (first.casefold(), str(second).casefold(), len(rest)) == ("from", "to", 1):
            cells = list(table.itertuples(index=False, name=None))
        else:
            cells = list(table.set_index(first).stack().reset_index().itertuples(index=False, name=None))
            cells = [(origin, target, own) for origin, target, own in cells if _state(origin) != target and own != 0]
        moves = {(_state(origin), _state(target)): own for origin, target, own in cells if own == own}
        if len(moves) < sum(own == own for _, _, own in cells):
            raise ModelError("a step from one state to another is given twice")
        return read_table(moves)
    return read_table(table)


def _state(cell: Any) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def _data(value: Any) -> Any:
    """A list or a table of plain values. NaN is an empty cell."""
    if hasattr(value := as_table(value) if is_table_file(value) else value, "columns"):
        value = (value.reset_index() if value.index.name else value).to_dict("list")
    if isinstance(value, Mapping):
        return {str(key): _data(item) for key, item in value.items()}
    if not np.iterable(value) or isinstance(value, str):
        raise ModelError(f"expected a list, got {value!r:.60}")
    return [math.nan if item is None or item != item else plain_state(item) for item in value]


_FORMULAS = (
    "up",
    "repair_rate",
    "repair_delay",
    "priority",
    "inspect_every",
    "detection",
    "replace_at",
    "replace_delay",
)
SYSTEM_READERS: dict[str, dict[str, Reader]] = {
    "lives": {
        **dict.fromkeys(("times", "censored", "measurements"), _data),
        **dict.fromkeys(("time", "unit", "value", "path", "since", "law"), name_of),
        "limit": plain_state,
        "uncertain": read_flag,
    },
    "components": {
        "count": _count, "states": _states, "failed": read_names, "rates": _moves, "delays": _moves,
        "performance": read_table, **dict.fromkeys(_FORMULAS, as_formula), "crew": name_of, "spares": name_of,
        "hidden": read_flag, "replace_in": read_names, "shocks": _shocks,
        "parameters": _by_name(_override), "share": _share, "net": _net,
    },
    "blocks": {
        "structure": _structure, "diagram": _diagram, "directed": read_flag, "source": str, "target": str,
        "standby": read_names, "k": whole_number(1), **dict.fromkeys(("dormant", "switch", "demand"), as_formula),
    },
    "system": {
        "structure": _structure, "demand": as_formula, "measures": read_names, "costs": read_formulas,
        "stop": read_flag,
    },
}  # fmt: skip
_BELONGS = {"diagram": ("directed", "source", "target"), "standby": ("k", "dormant", "switch"), "structure": ()}


def read_system_element(section: str, given: Mapping[str, Any]) -> Element:
    """A key whose value is None was not given."""
    refuse_unknown_keys(given, SYSTEM_READERS[section])
    if hasattr(graph := given.get("diagram"), "edges"):
        with blame("diagram"):
            edges = [[tail, head, *[own] * (own is not None)] for tail, head, own in graph.edges(data="component")]  # type: ignore[union-attr]
        given = {**given, "diagram": edges, "directed": graph.is_directed() or given.get("directed")}  # type: ignore[union-attr]
    element = read_with(SYSTEM_READERS[section], given)
    if section in ("blocks", "system"):
        if len(element.keys() & _BELONGS.keys()) != 1:
            raise ModelError(
                "give exactly one of a structure, diagram= and standby="
                if section == "blocks"
                else '"structure" is missing'
            )
        for kind, own in _BELONGS.items():
            for key in own if kind not in element else ():
                if key in element:
                    raise ModelError(f"{key}: it belongs to {kind}=")
    return element

"""A discrete factor's table, from the nested rows that a user wrote to a checked array."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError, blame
from spnbn.factors.network import States
from spnbn.formula.expression import Formula

_TOLERANCE = 1e-6


def probabilities(
    table: Any, parents: Sequence[tuple[str, States]], own: States, value_of: Callable[[Formula], float]
) -> NDArray[np.float64]:
    """An array with an axis for each parent, and a last one for the factor's own states."""
    if not parents:
        return _column(table, own, value_of)
    (name, states), rest = parents[0], parents[1:]
    rows = []
    for label, row in zip(states.labels, _by_state(table, states, f'state of "{name}"'), strict=True):
        with blame(f"{name} = {label}"):
            rows.append(probabilities(row, rest, own, value_of))
    return np.array(rows)


def _by_state(entries: Any, states: States, what: str) -> list[Any]:
    if isinstance(entries, dict):
        by_position = {states.position(label): entry for label, entry in entries.items()}
        if len(by_position) < len(entries):
            raise ModelError(f"a {what} is given twice")
        for position, label in enumerate(states.labels):
            if position not in by_position:
                raise ModelError(f'the entry for "{label}", a {what}, is missing')
        return [by_position[position] for position in range(len(states))]
    if not isinstance(entries, list) or len(entries) != len(states):
        found = len(entries) if isinstance(entries, list) else "a single number"
        raise ModelError(f"expected {len(states)} entries, one for each {what}, got {found}")
    return entries


def _column(entries: Any, own: States, value_of: Callable[[Formula], float]) -> NDArray[np.float64]:
    if isinstance(entries, dict | list) and not all(
        isinstance(entry, Formula) for entry in (entries.values() if isinstance(entries, dict) else entries)
    ):
        raise ModelError("expected probabilities, got further rows; is a parent missing from parents=?")
    column = np.array([value_of(entry) for entry in _by_state(entries, own, "state")])
    if not ((column >= 0) & (column <= 1 + _TOLERANCE)).all():
        raise ModelError(f"a probability must lie between 0 and 1, got {column.tolist()}")
    if abs(column.sum() - 1) > _TOLERANCE * (1 + 1e-6):
        raise ModelError(f"the probabilities {column.tolist()} sum to {column.sum():.10g}; they must sum to 1")
    return np.asarray(column / column.sum())

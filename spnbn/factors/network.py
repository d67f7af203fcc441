"""The checked Bayesian network: its kinds of node, in an order that puts parents first."""

import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError, unknown
from spnbn.formula.tree import Node, names, node

if TYPE_CHECKING:
    import pandas as pd

    from spnbn.factors.foreign import ForeignSampler

State: TypeAlias = str | float
Draws: TypeAlias = dict[str, NDArray[np.float64]]


def as_number(state: object) -> float | None:
    """The finite number that a state's name spells, if any."""
    try:
        value = float(state)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) and "_" not in str(state) else None


class States:
    """The states of a discrete factor. In formulas each is its own number if all are numbers, or else its position."""

    def __init__(self, labels: Sequence[State]) -> None:
        self.labels = tuple(labels)
        numbers = [as_number(label) for label in labels]
        self.numeric = None not in numbers
        self.values: NDArray[np.float64] = np.array(numbers if self.numeric else range(len(labels)), dtype=float)
        if len({*map(str, labels)}) < len(labels) or len({*self.values}) < len(labels):
            raise ModelError(f"two states are the same among {list(labels)}")

    def __len__(self) -> int:
        return len(self.labels)

    def position(self, label: object) -> int:
        """The position of a state. Files and command lines give every name as text, so text matches too."""
        for index, own in enumerate(self.labels):
            spelled = str(label).capitalize() if isinstance(own, bool) else str(label)
            if str(own) == spelled or (self.numeric and as_number(label) == self.values[index]):
                return index
        raise ModelError(unknown("state", label, self.labels))

    def positions(self, values: NDArray[np.float64]) -> NDArray[np.intp]:
        """The positions of the states that have these values in formulas."""
        if not self.numeric:
            return values.astype(np.intp)
        order = np.argsort(self.values)
        return order[np.searchsorted(self.values[order], values)]


@dataclass(frozen=True, eq=False)
class Discrete:
    """A node with a table: one axis for each parent, and a last axis for its own states."""

    name: str
    states: States
    parents: tuple[str, ...]
    table: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Continuous:
    """A node whose law is a formula of its parents."""

    name: str
    law: Node
    states = None

    @property
    def parents(self) -> tuple[str, ...]:
        """The factors that the formula names."""
        return tuple(names(self.law, "factor"))


@dataclass(frozen=True, eq=False)
class Sampled:
    """A node of a pgmpy model that is drawn, whole, by its own sampler."""

    name: str
    states: States | None
    sampler: "ForeignSampler"
    parents = ()


Factor: TypeAlias = Discrete | Continuous | Sampled
Network: TypeAlias = Mapping[str, Factor]


def leaf(name: str) -> Node:
    """A factor's value in a formula."""
    return node("factor", value=name)


def known(draws: Mapping[str, Any]) -> dict[Node, Any]:
    """Draws in the form that formulas are evaluated on."""
    return {leaf(name): values for name, values in draws.items()}


def in_order(needs: Mapping[str, Iterable[str]], what: str) -> list[str]:
    """Names with each after those it needs, whatever the order of declaration."""
    try:
        return list(graphlib.TopologicalSorter({name: sorted(needs[name]) for name in sorted(needs)}).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(f'"{name}"' for name in error.args[1][::-1])
        raise ModelError(f"a cycle among {what}: {cycle}; make one of them independent of the others") from None


def ordered(factors: Iterable[Factor]) -> Network:
    """The network of these nodes, parents first."""
    by_name = {factor.name: factor for factor in factors}
    return {name: by_name[name] for name in in_order({f.name: f.parents for f in by_name.values()}, "factors")}


def labelled(network: Network, draws: Mapping[str, Any]) -> dict[str, Any]:
    """Draws as users read them, with states by name."""
    shown = dict(draws)
    for name, values in draws.items():
        if states := network[name].states:
            labels = np.array(states.labels, dtype=object) if not states.numeric else _numbers(states)
            shown[name] = labels[states.positions(np.asarray(values))]
    return shown


def _numbers(states: States) -> NDArray[Any]:
    if all(isinstance(label, bool) for label in states.labels):
        return np.array(states.labels)
    return (
        states.values.astype(int)
        if (states.values % 1 == 0).all() and abs(states.values).max() < 2**53
        else states.values
    )


def frame(network: Network, draws: Mapping[str, Any]) -> "pd.DataFrame":
    """A table of draws, one row for each replication."""
    import pandas as pd

    return pd.DataFrame(labelled(network, draws)).rename_axis("run")

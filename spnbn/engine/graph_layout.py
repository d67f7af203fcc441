"""The records for the kernel's two other jobs: exploring a state space, and relaxing a balance equation."""

from dataclasses import dataclass, field
from typing import Final

from spnbn.engine.formula_layout import Formula, Slot
from spnbn.engine.layout import Assignment, Change, Limit
from spnbn.engine.structs import Embedded, Record

SIMULATE, EXPLORE, RELAX, BOUND_PATH = range(4)
EXPLORED, NEEDS_ROOM, UNDEFINED = range(3)
BEYOND: Final = -1  # where an edge leads that passes a ceiling


@dataclass(eq=False)
class Move(Embedded):
    """A transition, without its timing. `certain` is 0 where a guard that is not known may keep it from firing."""

    is_immediate: Final[int]
    limits: list[Limit]
    possible: Formula
    certain: Formula
    priority: Formula
    weight: Formula
    changes: list[Change]
    assignments: list[Assignment]
    rank: float = 0.0
    share: float = 0.0  # its weight in the state at hand, or -1 if it is disabled


@dataclass(eq=False)
class Search(Record):
    """A breadth-first search. States are rows of `states`, and `table` is an open hash table of their numbers + 1."""

    slots: list[Slot]
    ceilings: list[float]
    moves: list[Move]
    states: list[float] = field(default_factory=list)
    table: list[int] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    state_count: int = 0
    hashed: int = 0
    expanded: int = 0
    edge_count: int = 0
    status: int = EXPLORED
    culprit: int = 0


@dataclass(eq=False)
class Balance(Record):
    """A Markov chain by its incoming rates, in compressed rows, and an estimate of its stationary law."""

    starts: list[int] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    exits: list[float] = field(default_factory=list)
    law: list[float] = field(default_factory=list)
    sweeps: int = 0

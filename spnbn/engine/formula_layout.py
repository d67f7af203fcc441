"""The kernel's records for numbers and formulas."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Final

from spnbn.engine.structs import Embedded, Record

NONE: Final = -1
EXPONENTIAL: Final = -1
# What a curve follows, as bits: a flow, which is known only to the end of its step; a gamma or Wiener path.
BY_STEP, BY_PATH, BY_WIENER = 1, 2, 4


@dataclass(eq=False)
class Slot(Record):
    """A number that formulas can read."""

    value: float = 0.0
    since: int = 0  # the first output time for which this value is not yet tallied
    cells: int = NONE  # where its tally starts, if it has one
    steps: int = NONE  # and where its steps do


UNUSED = Slot()


@dataclass(eq=False)
class Formula(Embedded):
    """Native code and its operands; or, with no code, just a slot."""

    code: Final[int] = 0
    shape: Final[int] = 0  # which function the code goes on to
    operands: list[Slot] = field(default_factory=list)
    slot: Slot = UNUSED
    draws: Final[int] = 0  # how many random numbers it reads: uniform ones, or one exponential one if EXPONENTIAL


@dataclass(eq=False)
class Curve(Embedded):
    """A formula that may move with `t` or `age`. `bounds` returns its ceiling on a window, and stores its floor."""

    bounds: Formula = field(default_factory=Formula)
    reads_time: Final[int] = 0
    reads_age: Final[int] = 0
    opaque: Final[int] = 0  # a user's function of time hides its bounds
    landmarks: list[float] = field(default_factory=list)  # and these are where it does something sudden
    follows: Final[int] = 0  # the kinds of moving variable that it reads
    formula: Formula = field(default_factory=Formula)

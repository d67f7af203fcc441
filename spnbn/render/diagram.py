"""What a picture of a net holds: symbols and links, with their labels; and then, once laid out, where they lie."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spnbn.factors.marginals import Marginal

Points = NDArray[np.float64]
Box = tuple[float, float, float, float]  # left, bottom, right, top


@dataclass(eq=False)
class Symbol:
    """A place, a factor, a variable, a "marking", a folded source of "shocks", or a transition.

    A transition's kind is the name of its timing. Lengths are in points.
    """

    key: str
    kind: str
    name: str
    notes: list[str] = field(default_factory=list)
    tokens: int | str = 0
    is_shock: bool = False
    box: str = ""  # the component or block that it belongs to
    is_cut: bool = False  # some of its neighbours are left out
    shade: float | None = None  # from 0 to 1
    marginal: Marginal | None = None
    pin: tuple[float, float] | None = None
    x: float = 0.0
    y: float = 0.0
    turned: bool = False  # its links run up and down, so its bar lies flat and its labels stand beside it

    @property
    def is_card(self) -> bool:
        """Whether its labels stand inside it."""
        return self.kind in ("factor", "variable", "marking", "component")


@dataclass(eq=False)
class Link:
    """An arc ("input", "output", "read", "inhibitor", "reset"), a factor's "parent" or "influence", a variable's
    "use" or "set", or a "firing".
    """

    tail: Symbol
    head: Symbol
    kind: str
    label: str = ""
    is_shock: bool = False
    path: Points = field(default_factory=lambda: np.empty((0, 2)))
    label_at: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Scale:
    """What the shading of "place"s or "transition"s means, for the legend."""

    kind: str
    title: str
    low: str
    high: str


@dataclass
class Diagram:
    """A whole picture."""

    name: str
    symbols: list[Symbol]
    links: list[Link]
    scales: list[Scale] = field(default_factory=list)
    caption: str = ""
    frames: dict[str, Box] = field(default_factory=dict)  # round each component's symbols

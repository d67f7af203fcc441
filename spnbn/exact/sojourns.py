"""In a semi-Markov chain: when, and by which jump, each state is left."""

import numpy as np

from spnbn.errors import ModelError, SolverError
from spnbn.exact.chain import Chain
from spnbn.exact.mesh import NODES, WEIGHTS, smooth_cells
from spnbn.exact.search import Floats
from spnbn.exact.timing import is_fixed, negative_share, rates_in, unchecked_rates
from spnbn.formula.tree import Node, node

# From a function's values at the nodes of a cell, its integrals from the cell's start up to each node.
_UP_TO = (np.vander(NODES, 5)[:, :4] / np.arange(4, 0, -1)) @ np.linalg.inv(np.vander(NODES, 4))
_MOST_VALUES = 6e7


class Sojourns:
    """`deadlines` is, by jump, when a fixed delay ends the stay; inf for a jump that has a hazard, or that loses.

    `unresolved` is the chance, in one stay, of an exit that the hazards miss: at a pole, or before age 0.
    """

    def __init__(self, chain: Chain, hazards: list[Node]) -> None:
        self.chain, space = chain, chain.space
        self.deadlines, self.random = np.full(len(chain.origins), np.inf), []
        for transition, formula, jumps in zip(space.transitions, hazards, chain.jumps_of, strict=True):
            rows = chain.rows[chain.origins[jumps]]
            if len(jumps) and is_fixed(transition) and transition.delay is not None:
                self.deadlines[jumps] = space.values(node("/", transition.delay, transition.speed), rows)
                if not (self.deadlines[jumps] > 0).all():
                    raise ModelError(
                        f'transition "{transition.name}": for solve, a fixed delay must be positive, or delay=0'
                    )
            elif len(jumps):
                self.random.append((transition, formula, rows, jumps))
        self._negative = sum(negative_share(space, transition, rows) for transition, _, rows, _ in self.random)
        self.unresolved = self._negative
        self.longest = np.full(chain.size, np.inf)  # by state
        np.minimum.at(self.longest, chain.origins, self.deadlines)
        self.deadlines[self.deadlines > self.longest[chain.origins] * (1 + 1e-12)] = np.inf
        fixed = np.isfinite(self.deadlines)
        if (tied := np.bincount(chain.origins[fixed], minlength=1) > 1).any():
            raise SolverError(
                f"two fixed delays tie in the marking ({space.describe(chain.rows[tied.argmax()])}); use simulate"
            )

    def cells(self, end: float, *, geometric: bool = False) -> Floats:
        """Edges between which every hazard is smooth, and no fixed delay ends."""
        curves = [(formula, self.chain.space.columns(rows, formula)) for _, formula, rows, _ in self.random]
        edges, at_poles = smooth_cells(curves, end, geometric=geometric)
        self.unresolved = max(self.unresolved, self._negative + at_poles)
        return np.union1d(edges, self.longest[self.longest < end])

    def hazards(self, ages: Floats) -> Floats:
        """By jump and rising age. A rate may go bad only at an age that no stay reaches."""
        if len(self.deadlines) * len(ages) > _MOST_VALUES:
            raise SolverError(f"{self.chain.size - 1:,} states with clocks are too many for this horizon; use simulate")
        found = np.zeros((len(self.deadlines), len(ages)))
        for _, formula, rows, jumps in self.random:
            found[jumps] = unchecked_rates(self.chain.space, formula, rows, ages)
        np.minimum(found, 1e200, out=found)
        if (bad := ~(found >= 0)).any():
            found[bad], origins = 0, self.chain.origins
            so_far = np.cumsum(self.chain.departures @ found * np.diff(ages, prepend=0), axis=1)
            reached = bad & (so_far[origins] < 20) & (ages < self.longest[origins, None])
            for transition, formula, rows, jumps in self.random:
                for state, age in np.argwhere(reached[jumps])[:1]:
                    rates_in(self.chain.space, transition, formula, rows[state : state + 1], ages[age : age + 1])
            found[bad] = 1e200
        return found

    def exits(self, edges: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By jump and cell, the chance of that exit and its mean age times that; by jump, the chance of an exit at its
        deadline; and by state, the chance of staying beyond the last edge."""
        origins, widths = self.chain.origins, np.diff(edges)
        ages = edges[:-1, None] + widths[:, None] * NODES
        hazards = self.hazards(ages.ravel()).reshape(len(origins), *ages.shape)
        if np.isfinite(self.longest).any():
            hazards *= (edges[:-1] < self.longest[origins, None] * (1 - 1e-12))[..., None]
        totals = (self.chain.departures @ hazards.reshape(len(origins), ages.size)).reshape(-1, *ages.shape)
        crossed = totals @ WEIGHTS * widths
        staying = np.exp(-np.concatenate([np.zeros((len(totals), 1)), np.cumsum(crossed, axis=1)], axis=1))
        so_far = np.maximum(totals @ _UP_TO.T * widths[:, None], 0)
        at_nodes = np.exp(so_far.min(axis=2, keepdims=True) - so_far) * WEIGHTS
        # Each cell gives up exactly what its integrated hazard implies; the nodes only share that out.
        whole = np.einsum("sck,sck->sc", totals, at_nodes)
        at_nodes *= (staying[:, :-1] * -np.expm1(-crossed) / np.where(whole > 0, whole, 1))[..., None]
        hazards *= at_nodes[origins]
        chances = hazards @ np.ones(4)
        within = hazards @ NODES
        steep = crossed[origins] > 4  # the exit comes before the first node: treat the hazard as level
        within[steep] = chances[steep] * (
            1 / crossed[origins][steep] - 1 / np.expm1(np.minimum(crossed[origins][steep], 700))
        )
        at_deadline = np.where(self.deadlines <= edges[-1] * (1 + 1e-12), staying[origins, -1], 0)
        return (
            chances,
            chances * edges[:-1] + within * widths,
            at_deadline,
            staying[:, -1] * (self.longest > edges[-1] * (1 + 1e-12)),
        )

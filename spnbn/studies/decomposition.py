"""Sobol indices and Shapley effects from outputs that are noisy.

Each output comes twice, from independent halves of the runs. Every variance is a product across the halves, whose
noise has no mean, and is taken of differences or centred values, so a large mean does no harm.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spnbn.results.moments import Array
from spnbn.studies.study import BLOCKS

Kept = frozenset[str]
# Outputs by row and half, for some rows of the first sample in which only some factors are kept.
Outputs = Callable[[Kept, slice], Array]
_MOST_EXACT, _ORDERS = 7, 2  # factors whose subsets are all tried; and random orders for a block, each also reversed


class Decomposition:
    """`needs` says, before any work, which subsets are wanted in which blocks of rows.

    `unranked` are the other factors that matter.
    """

    def __init__(
        self, players: Sequence[str], unranked: Kept, count: int, dependent: bool, rng: np.random.Generator
    ) -> None:
        self.players, self.dependent, self.everyone = players, dependent, frozenset(players)
        self.all_but = [(self.everyone | unranked) - {player} for player in players]
        self.edges = np.linspace(0, count, BLOCKS + 1).astype(int)
        self.orders: list[list[list[str]]] = []
        whole = list(self.all_but)
        if dependent:
            whole += [self.everyone, *(frozenset([player]) for player in players)]
            whole += [self.everyone - {player} for player in players]
            if len(players) <= _MOST_EXACT:
                sizes = range(2, len(players) - 1)
                whole += [frozenset(kept) for size in sizes for kept in itertools.combinations(players, size)]
            else:
                drawn = [[rng.permutation(players).tolist() for _ in range(_ORDERS)] for _ in range(BLOCKS)]
                self.orders = [[*orders, *(order[::-1] for order in orders)] for orders in drawn]
        self.needs: dict[tuple[Kept, int | None], slice] = {(kept, None): slice(0, count) for kept in whole}
        for block, orders in enumerate(self.orders):
            for kept in (frozenset(order[:size]) for order in orders for size in range(2, len(players) - 1)):
                self.needs[kept, block] = slice(int(self.edges[block]), int(self.edges[block + 1]))

    def _by_block(self, a: Array, b: Array) -> Array:
        """The sum in each block of the product across the halves."""
        return np.add.reduceat((a[:, 0] * b[:, 1] + a[:, 1] * b[:, 0]) / 2, self.edges[:-1])

    def run(self, first: Array, second: Array, outputs: Outputs) -> tuple[dict[str, Array], Array]:
        """Each kind of index by block and factor, and the variance by block; an index is the ratio of their sums."""
        centre = np.mean([first, second])
        first, second = first - centre, second - centre
        variance = (self._by_block(first, first) + self._by_block(second, second)) / 2
        lost = {frozenset[str](): variance}  # the variance that is left when only some factors are known
        partly: dict[tuple[Kept, int], float] = {}
        alone = {}
        for (kept, block), rows in self.needs.items():
            change = outputs(kept, rows) - centre - first[rows]
            if block is not None:
                partly[kept, block] = float(change[:, 0] @ change[:, 1]) / 2
                continue
            if kept or not self.dependent:
                lost[kept] = self._by_block(change, change) / 2
            alone[kept] = self._by_block(second, change)
        found = {"total": [lost[kept] for kept in self.all_but]}
        if not self.dependent:
            found = {"first": [alone[kept] for kept in self.all_but]} | found
        else:
            found = {"first": [variance - lost[frozenset([player])] for player in self.players]} | found
            found["shapley"] = self._sampled(lost, partly) if self.orders else self._exact(lost)
        return {kind: np.transpose(values) for kind, values in found.items()}, variance

    def _exact(self, lost: dict[Kept, Array]) -> list[Array]:
        size, effects = len(self.players), {player: np.zeros(BLOCKS) for player in self.players}
        for kept in filter(self.everyone.issuperset, lost):
            for player in self.everyone - kept:
                effects[player] += (lost[kept] - lost[kept | {player}]) / (size * math.comb(size - 1, len(kept)))
        return list(effects.values())

    def _sampled(self, lost: dict[Kept, Array], partly: dict[tuple[Kept, int], float]) -> list[Array]:
        effects = {player: np.zeros(BLOCKS) for player in self.players}
        for block, orders in enumerate(self.orders):
            for order in orders:
                steps = (frozenset(order[:size]) for size in range(len(order) + 1))
                left = [lost[kept][block] if kept in lost else partly[kept, block] for kept in steps]
                for player, gain in zip(order, -np.diff(left), strict=True):
                    effects[player][block] += gain / len(orders)
        return list(effects.values())


def ratio_with_interval(top: Array, bottom: Array) -> tuple[Any, Any, Any]:
    """The ratio of sums over blocks, with a 95% interval by the jackknife."""
    from scipy.special import stdtrit

    without = (top.sum(axis=0) - top) / (bottom.sum() - bottom)[:, None]
    ratio = top.sum(axis=0) / bottom.sum()
    margin = stdtrit(BLOCKS - 1, 0.975) * without.std(axis=0) * math.sqrt(BLOCKS - 1)
    return ratio, ratio - margin, ratio + margin

"""The mean of a solution over weighted rows of values, from as few solves as will do.

If all the columns follow one number, Gauss rules for that number's own law need a handful of solves; a rough
solution is followed piece by piece. Otherwise the solves are at quasi-random rows.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, linalg, special

from spnbn.errors import SpnbnError
from spnbn.exact.methods import Solution, excess
from spnbn.exact.search import Floats

FEW = 200  # values of a column, which are then summed over
_ORDERS = (2, 3, 5, 8, 13)
_TAILS = (1e-11, 1e-8, 1e-6)
_MOST_PIECES, _MOST_POINTS = 72, 256
_QUARTERS = np.linspace(0, 1, 5)
_Solve = Callable[[Floats], Solution]


class Mean(NamedTuple):
    """A share of the mean, by replicate; and its error, apart from the spread of the replicates."""

    estimates: Floats
    errors: Floats


def spread(estimates: Floats) -> Any:
    """Half a 99% interval for the mean of independent replicates."""
    count = len(estimates)
    if count == 1:
        return 0.0
    return np.nan_to_num(special.stdtrit(count - 1, 0.995) * estimates.std(axis=0, ddof=1) / np.sqrt(count))


def mean(table: Floats, weights: Floats, tolerance: float, solve: _Solve, *, rough: bool) -> Mean:
    """`table` is by row and formula, and `weights` by replicate and row."""
    varying = np.flatnonzero((table != table[0]).any(axis=0))
    if not len(varying):
        return _combined(weights.sum(axis=1, keepdims=True), [solve(table[0])])
    with np.errstate(invalid="ignore"):
        if (lead := common_order(table)) is None or len(np.unique(table[:, lead])) <= FEW:
            return _by_points(table[:, varying], weights, tolerance, lambda row: solve(table[row]), rough)
        order = np.argsort(table[:, lead])
        line = _Line(table[order], weights[:, order], lead, solve)
        return (not rough and line.by_gauss_rules(tolerance)) or line.by_pieces(tolerance)


def common_order(table: Floats) -> int | None:
    """A column that varies, and with which each other one rises or falls, if there is such."""
    varying = np.flatnonzero((table != table[0]).any(axis=0))
    if not len(varying) or not np.isfinite(table).all():
        return None
    rises = np.diff(table[np.argsort(table[:, varying[0]])][:, varying], axis=0)
    noise = 1e-12 * np.abs(table[:, varying]).max(axis=0)
    # Where the lead stands still, so must the others.
    monotone = ((rises >= -noise).all(axis=0) | (rises <= noise).all(axis=0)).all()
    return int(varying[0]) if monotone and (np.abs(rises[rises[:, 0] == 0]) <= noise).all() else None


def _combined(shares: Floats, solutions: list[Solution]) -> Mean:
    """`shares` is by replicate and solution."""
    with np.errstate(invalid="ignore"):
        values = np.tensordot(shares, np.array([solution.values for solution in solutions]), 1)
    errors = np.tensordot(np.abs(shares).mean(axis=0), np.array([solution.errors for solution in solutions]), 1)
    return Mean(values, errors)


def _outermost(weights: Floats, solve: Callable[[int], Solution]) -> tuple[int, Solution]:
    """The first row that can be solved, of a few near the start. A normal rate, say, is negative far out in a tail."""
    *tries, last = np.searchsorted(np.cumsum(weights), np.array(_TAILS) * weights.sum()).tolist()
    for row in tries:
        try:
            return row, solve(row)
        except SpnbnError:
            continue
    return last, solve(last)


def _surprise(probe: Solution, seen: list[Solution]) -> Floats:
    """How far a probe of a tail lies from the other solutions, where they gave no hint of that."""
    values = np.array([solution.values for solution in seen])
    least, most = values.min(axis=0), values.max(axis=0)
    gap = np.nan_to_num(np.maximum(probe.values - most, least - probe.values), posinf=0)
    noise = probe.errors + np.max([solution.errors for solution in seen], axis=0)
    return np.where(gap > 20 * (most - least).max(axis=1, keepdims=True) + noise, gap, 0)


class _Line:
    """Rows in order of one number, which is scaled to run from 0 to 1."""

    def __init__(self, table: Floats, weights: Floats, lead: int, solve: _Solve) -> None:
        x = np.log(table[:, lead]) if table[0, lead] > 0 else table[:, lead]
        self.table, self.weights, self.pooled, self._solve = table, weights, weights.mean(axis=0), solve
        self.x = (x - x[0]) / (x[-1] - x[0])
        self.first, lowest = _outermost(self.pooled, lambda row: self.at(self.x[row]))
        from_end, highest = _outermost(self.pooled[::-1], lambda row: self.at(self.x[-1 - row]))
        self.last, self.probes = len(x) - 1 - from_end, (lowest, highest)

    def at(self, x: float) -> Solution:
        return self._solve(np.array([np.interp(x, self.x, column) for column in self.table.T]))

    def _shares(self, nodes: Floats, rows: slice) -> Any:
        basis = interpolate.BarycentricInterpolator(nodes, np.eye(len(nodes)), rng=0)
        return self.weights[:, rows] @ basis(self.x[rows])

    def by_gauss_rules(self, tolerance: float) -> Mean | None:
        """None if they do not settle."""
        x, pooled, history = self.x, self.pooled, list[Floats]()
        diagonal: list[float] = []
        beside = [0.0]
        before, polynomial = np.zeros(len(x)), np.full(len(x), 1 / np.sqrt(pooled.sum()))
        for order in _ORDERS:
            while len(diagonal) < order:  # Stieltjes' recurrence for the orthogonal polynomials of this law
                diagonal.append(pooled @ (x * polynomial**2))
                following = (x - diagonal[-1]) * polynomial - beside[-1] * before
                beside.append(np.sqrt(pooled @ following**2))
                before, polynomial = polynomial, following / beside[-1]
            nodes = linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1]).clip(x[self.first], x[self.last])
            if len(np.unique(nodes)) < order:
                break
            solutions = [self.at(node) for node in nodes]
            found, errors = _combined(self._shares(nodes, slice(None)), solutions)
            history.append(found.mean(axis=0))
            if len(history) > 1:
                doubt = np.nan_to_num(np.abs(history[-1] - history[-2]))
                for probe, beyond in zip(self.probes, (x < nodes[0], x > nodes[-1]), strict=True):
                    doubt = doubt + pooled[beyond].sum() * _surprise(probe, solutions)
                # Low orders see little of the tails, where a rare failure may lie, so they must agree more closely.
                if excess(history[-1], doubt, tolerance).max() <= (1 if order > 5 else 0.3 if order > 3 else 0):
                    return Mean(found, errors + doubt)
        return None

    def _piece(self, left: float, right: float) -> tuple[Mean, Floats]:
        """Its share by a quartic, and how far a parabola is from that."""
        nodes = left + (right - left) * _QUARTERS
        start, stop = np.searchsorted(self.x, [left, right], side="right")
        rows = slice(self.first if left == self.x[self.first] else start, stop)
        solutions = [self.at(node) for node in (*nodes[:-1], right)]
        a, b, c, d, e = (solution.values for solution in solutions)
        misfit = np.maximum(np.abs(3 * a + 6 * c - e - 8 * b), np.abs(3 * e + 6 * c - a - 8 * d)) / 8
        noise = np.max([solution.errors for solution in solutions], axis=0)
        doubt = 2 * self.pooled[rows].sum() * np.nan_to_num(np.maximum(misfit - noise, 0), posinf=0)
        return _combined(self._shares(nodes, rows), solutions), doubt

    def by_pieces(self, tolerance: float) -> Mean:
        """Start from pieces of like width in normal scores, and halve the most doubtful."""
        inner = np.searchsorted(np.cumsum(self.pooled), special.ndtr(np.arange(-4.5, 5, 1.5)) * self.pooled.sum())
        edges = np.unique(self.x[[self.first, *inner.clip(self.first, self.last), self.last]]).tolist()
        pieces = {ends: self._piece(*ends) for ends in pairwise(edges)}
        outside = [self.weights[:, rows].sum(axis=1) for rows in (slice(self.first), slice(self.last + 1, None))]
        tails = _combined(np.column_stack(outside), list(self.probes))
        while True:
            found = tails.estimates + sum(share.estimates for share, _ in pieces.values())
            doubt: Any = sum(own for _, own in pieces.values())
            over = excess(found.mean(axis=0), doubt, tolerance)
            worst = np.unravel_index(over.argmax(), over.shape)
            left, right = max(pieces, key=lambda ends: pieces[ends][1][worst], default=(0, 0))
            if over.max() <= 0.5 or len(pieces) >= _MOST_PIECES or right - left < 1e-12:
                return Mean(found, doubt + tails.errors + sum(share.errors for share, _ in pieces.values()))
            del pieces[left, right]
            middle = left + (right - left) / 2
            pieces |= {ends: self._piece(*ends) for ends in ((left, middle), (middle, right))}


def _first_rows(weights: Floats, count: int) -> Floats:
    """Shares for each replicate's first rows, in Sobol order, from each run with one combination of discrete states."""
    shares = np.zeros_like(weights)
    for replicate, own in enumerate(weights):
        rows = np.flatnonzero(own)
        strata = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        for stratum in (strata if len(strata) <= 64 else [rows]) if len(rows) else ():
            chosen = stratum[: max(count // len(strata), 2)] if len(strata) <= 64 else rows[:: len(rows) // count or 1]
            shares[replicate, chosen] = own[chosen] * own[stratum].sum() / own[chosen].sum()
    return shares


def _by_points(table: Floats, weights: Floats, tolerance: float, solve: Callable[[int], Solution], rough: bool) -> Mean:
    pooled, probes = weights.mean(axis=0), []
    for order in np.argsort(table, axis=0).T[:32]:
        for rows in (order, order[::-1]):
            probes.append(_outermost(pooled[rows], lambda row, rows=rows: solve(rows[row]))[1])  # type: ignore[misc]
    count = 8
    while True:
        shares = _first_rows(weights, count)
        rows = np.flatnonzero(shares.any(axis=0))
        solutions = [solve(row) for row in rows.tolist()]
        found, errors = _combined(shares[:, rows], solutions)
        # What no point saw may hold some three points' worth of the probability.
        unseen = np.max([_surprise(probe, solutions) for probe in probes], axis=0)
        if rough:
            level = np.ptp([solution.values for solution in solutions], axis=0) <= 1e-9 * np.abs(solutions[0].values)
            unseen = np.maximum(unseen, level * np.nan_to_num(np.maximum(np.abs(solutions[0].values), 1), posinf=0))
        doubt = unseen * 3 * pooled.sum() / len(rows) * (len(rows) < len(table))
        settled = excess(found.mean(axis=0), spread(found) + doubt, tolerance).max() <= 1
        if count >= _MOST_POINTS or (count >= 32 and settled):
            return Mean(found, errors + doubt)
        count *= 2

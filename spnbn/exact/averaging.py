"""Average a solution over the factors, with as few solves as their influence allows.

The net reads the factors only through some formulas. Those with few values are summed over. If the rest all follow
one number, as `tau` does, Gauss rules for that number's own law need a handful of solves. Otherwise the solves are at
quasi-random points.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import interpolate, linalg, special

from spnbn.errors import SolverError, blame
from spnbn.exact.cloud import cloud
from spnbn.exact.methods import Solution, excess
from spnbn.exact.search import Floats
from spnbn.factors.network import known
from spnbn.formula.evaluate import evaluate, simplify
from spnbn.formula.printer import to_text
from spnbn.formula.tree import FACTOR, VARYING, Node, names, number, substitute, walk
from spnbn.model.freeze import recheck
from spnbn.model.frozen import Model

_FEW, _MOST_GROUPS, _MOST_POINTS = 200, 5000, 256
_ORDERS = (2, 3, 5, 8, 13, 21)
_Solve = Callable[[Floats], Solution]


def specialised(model: Model, values: Mapping[Node, float]) -> Model:
    """The model with numbers in place of some formulas of its factors."""
    numbers = {formula: number(value) for formula, value in values.items()}
    return dataclasses.replace(
        model.mapped(lambda tree: simplify(substitute(tree, numbers)) if tree.reads & FACTOR else tree), network={}
    )


def formulas_of_factors(model: Model) -> list[Node]:
    """The outermost formulas that read factors and nothing else."""
    trees: list[Node] = []
    model.mapped(lambda tree: trees.append(tree) or tree)  # type: ignore[func-returns-value]

    def is_settled(part: Node) -> bool:
        return part.reads & VARYING == FACTOR and part.op not in ("list", "state_name")

    return [part for part in walk(*trees, enter=lambda part: not is_settled(part)) if is_settled(part)]


def averaged(
    model: Model, evidence: Mapping[str, Any], tolerance: float, solve: Callable[[Model], Solution]
) -> tuple[Solution, int]:
    """The mean solution, and the count of solves that it took."""
    formulas = formulas_of_factors(model)
    draws, weights = cloud(model.network, {name for formula in formulas for name in names(formula, "factor")}, evidence)
    if not formulas:
        return solve(model), 1
    table = np.column_stack(
        [np.broadcast_to(evaluate(formula, known(draws)), weights.shape[1]) for formula in formulas]
    )
    solved: list[Solution] = []

    def solve_at(row: Floats) -> Solution:
        shown = (f"{to_text(own)[:40]} = {value:.6g}" for own, value in zip(formulas[:4], row.tolist(), strict=False))
        with blame(f"with {', '.join(shown)}"):
            solved.append(solve(recheck(specialised(model, dict(zip(formulas, row.tolist(), strict=True))))))
        return solved[-1]

    is_few = np.array([len(weights) == 1 or len(np.unique(column)) <= _FEW for column in table.T])
    groups = np.zeros(len(table), dtype=np.int64)
    for column in table.T[is_few]:
        groups = np.unique(groups * len(table) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    if groups.max() >= _MOST_GROUPS:
        raise SolverError(f"the factors give more than {_MOST_GROUPS:,} different nets; use simulate")
    estimates: Any = 0.0
    errors: Any = 0.0
    borders = []
    for group in range(groups.max() + 1):
        own = groups == group
        by_replicate, error = _mean(table[own], weights[:, own], tolerance, solve_at)
        estimates, errors = estimates + by_replicate, errors + error
        borders.append((weights[:, own].mean(axis=0).sum(), weights[:, own].max(), by_replicate.mean(axis=0)))
    with np.errstate(invalid="ignore"):
        values, errors = np.mean(estimates, axis=0), errors + _spread(np.asarray(estimates))
        thresholds = (
            name for formula, few in zip(formulas, is_few, strict=True) if few for name in names(formula, "factor")
        )
        if any(model.network[name].states is None for name in thresholds):
            # A threshold on a continuous factor may be off by one point, and in all replicates alike.
            for share, point, part in sorted(borders, key=lambda border: border[0])[:-1]:
                errors = errors + np.nan_to_num(point * np.abs(part / share - values))
    method = " and ".join(dict.fromkeys(solution.method for solution in solved))
    return Solution(
        values, np.asarray(errors), method, max(own.states for own in solved), max(own.lost for own in solved)
    ), len(solved)


def _spread(estimates: Floats) -> Any:
    """Half a 99% interval for the mean of independent replicates."""
    count = len(estimates)
    return (
        0.0
        if count == 1
        else np.nan_to_num(special.stdtrit(count - 1, 0.995) * estimates.std(axis=0, ddof=1) / np.sqrt(count))
    )


def _combined(shares: Floats, solutions: list[Solution]) -> tuple[Floats, Floats]:
    """`shares` is by replicate and solution."""
    with np.errstate(invalid="ignore"):
        values = np.tensordot(shares, np.array([solution.values for solution in solutions]), 1)
    return values, np.tensordot(np.abs(shares).mean(axis=0), np.array([solution.errors for solution in solutions]), 1)


def _mean(table: Floats, weights: Floats, tolerance: float, solve: _Solve) -> tuple[Floats, Floats]:
    """One group's share of the mean, by replicate; and its error, apart from the spread of the replicates."""
    varying = np.flatnonzero((table != table[0]).any(axis=0))
    if not len(varying):
        return _combined(weights.sum(axis=1, keepdims=True), [solve(table[0])])
    order = np.argsort(table[:, varying[0]])
    rises = np.diff(table[order][:, varying], axis=0)
    noise = 1e-12 * np.abs(table[:, varying]).max(axis=0)
    if (
        np.isfinite(table).all()
        and ((rises >= -noise).all(axis=0) | (rises <= noise).all(axis=0)).all()
        and len(np.unique(table[:, varying[0]])) > _FEW
    ):
        return _by_gauss_rules(table[order], weights[:, order], varying[0], tolerance, solve)
    return _by_points(table, weights, tolerance, solve)


def _by_gauss_rules(
    table: Floats, weights: Floats, lead: int, tolerance: float, solve: _Solve
) -> tuple[Floats, Floats]:
    x = np.log(table[:, lead]) if table[0, lead] > 0 else table[:, lead]
    x, pooled = (x - x[0]) / (x[-1] - x[0]), weights.mean(axis=0)
    diagonal: list[float] = []
    beside = [0.0]
    before, polynomial = np.zeros(len(x)), np.full(len(x), 1 / np.sqrt(pooled.sum()))
    history: list[Floats] = []
    for order in _ORDERS:
        while len(diagonal) < order:  # Stieltjes' recurrence for the orthogonal polynomials of this law
            diagonal.append(pooled @ (x * polynomial**2))
            following = (x - diagonal[-1]) * polynomial - beside[-1] * before
            beside.append(np.sqrt(pooled @ following**2))
            before, polynomial = polynomial, following / beside[-1]
        nodes = linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])
        shares = weights @ interpolate.BarycentricInterpolator(nodes, np.eye(order), rng=0)(x)
        found, errors = _combined(
            shares, [solve(np.array([np.interp(node, x, column) for column in table.T])) for node in nodes]
        )
        history.append(found.mean(axis=0))
        if len(history) > 1:
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(np.abs(history[-1] - history[-2]))
            # Low orders never see the tails, where a rare failure may lie, so they must agree far more closely.
            if excess(history[-1], change, tolerance).max() <= (1 if order > 5 else 0.3 if order > 3 else 0):
                break
    return found, errors + change


def _by_points(table: Floats, weights: Floats, tolerance: float, solve: _Solve) -> tuple[Floats, Floats]:
    """Each replicate's first points, in Sobol order, from each run of rows with one combination of discrete states."""
    solutions: dict[int, Solution] = {}
    count = 8
    while True:
        shares = np.zeros_like(weights)
        for replicate, own in enumerate(weights):
            rows = np.flatnonzero(own)
            strata = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            strata = strata if len(strata) <= 64 else [rows]
            for stratum in strata if len(rows) else ():
                chosen = (
                    stratum[: max(count // len(strata), 2)]
                    if len(strata) > 1 or len(stratum) == rows[-1] - rows[0] + 1
                    else stratum[:: max(len(stratum) // count, 1)]
                )
                shares[replicate, chosen] = own[chosen] * own[stratum].sum() / own[chosen].sum()
        rows = np.flatnonzero(shares.any(axis=0))
        solutions |= {row: solve(table[row]) for row in rows.tolist() if row not in solutions}
        found, errors = _combined(shares[:, rows], [solutions[row] for row in rows.tolist()])
        if count >= _MOST_POINTS or (count >= 32 and excess(found.mean(axis=0), _spread(found), tolerance).max() <= 1):
            return found, errors
        count *= 2

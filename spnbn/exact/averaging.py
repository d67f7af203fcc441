"""Average a solution over the factors.

The net reads the factors only through some formulas. Draws are grouped by those with few values, and by the outcomes
of steps; `cubature` deals with what varies inside a group.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from spnbn.errors import SolverError, blame
from spnbn.exact import cubature
from spnbn.exact.cloud import cloud
from spnbn.exact.methods import Solution
from spnbn.exact.search import Floats, Indices, Space
from spnbn.exact.thresholds import Thresholds, is_rough, refined
from spnbn.factors.dependence import is_random, with_ancestors
from spnbn.factors.network import known
from spnbn.formula.evaluate import evaluate, simplify
from spnbn.formula.printer import to_text
from spnbn.formula.tree import FACTOR, VARYING, Node, is_number, names, number, substitute, walk
from spnbn.model.freeze import recheck
from spnbn.model.frozen import Model

_MOST_GROUPS = 5000
Solver = Callable[[Model, Callable[[Space], None]], Solution]  # it shows the states that it reached to the callback


def solve_with(model: Model, replacements: Mapping[Node, Node], solve: Callable[[Model], Solution]) -> Solution:
    """Solve the model with numbers in place of the formulas of its factors, which an error then shows."""
    shown = [
        f"{to_text(formula)[:40]} = {own.value:.6g}" if is_number(own) else to_text(own)[:60]
        for formula, own in list(replacements.items())[:4]
    ]
    with blame(f"with {', '.join(shown)}" if shown else None):
        settled = model.mapped(lambda tree: simplify(substitute(tree, replacements)) if tree.reads & FACTOR else tree)
        return solve(recheck(dataclasses.replace(settled, network={})))


def formulas_of_factors(model: Model, apart_from: Collection[Node] = ()) -> list[Node]:
    """The outermost formulas that read factors and nothing else."""

    def is_settled(part: Node) -> bool:
        return part.reads & VARYING == FACTOR and part.op not in ("list", "state_name")

    parts = walk(*model.formulas(), enter=lambda part: not is_settled(part) and part not in apart_from)
    return [part for part in parts if is_settled(part)]


def averaged(model: Model, evidence: Mapping[str, Any], tolerance: float, solve: Solver) -> tuple[Solution, int]:
    """The mean solution, and the count of solves that it took."""
    average = _Average(model, evidence, solve)
    if not (average.formulas or average.thresholds.steps):
        return solve(model, lambda space: None), 1
    values, errors = average.mean(tolerance)
    solved = average.solved.values()
    method = " and ".join(dict.fromkeys(solution.method for solution in solved))
    states, lost = max(own.states for own in solved), max(own.lost for own in solved)
    return Solution(values, errors, method, states, lost), len(solved)


class _Average:
    def __init__(self, model: Model, evidence: Mapping[str, Any], solve: Solver) -> None:
        self.model, self.solve, self.thresholds = model, solve, Thresholds(model)
        self.formulas = formulas_of_factors(model, self.thresholds.steps)
        used = {name for tree in (*self.formulas, *self.thresholds.steps) for name in names(tree, "factor")}
        self.draws, self.weights = cloud(model.network, used, evidence)
        self.table = np.empty((self.weights.shape[1], len(self.formulas)))
        for column, formula in enumerate(self.formulas):
            self.table[:, column] = evaluate(formula, known(self.draws))
        self.is_few = [len(self.weights) == 1 or len(np.unique(column)) <= cubature.FEW for column in self.table.T]
        self.solved: dict[tuple[Node, ...], Solution] = {}

    def _solve_at(self, steps: Mapping[Node, Node], row: Floats) -> Solution:
        numbers = dict(zip(self.formulas, map(number, row.tolist()), strict=True))
        if (key := (*numbers.values(), *steps.values())) not in self.solved:
            self.solved[key] = solve_with(
                self.model, {**numbers, **steps}, lambda own: self.solve(own, self.thresholds.observe)
            )
        return self.solved[key]

    def mean(self, tolerance: float) -> tuple[Floats, Floats]:
        groups = np.zeros(len(self.table), dtype=np.int64)
        for column in self.table.T[self.is_few]:
            groups = refined(groups, column)
        while True:
            if groups.max() >= _MOST_GROUPS:
                raise SolverError(f"the factors give more than {_MOST_GROUPS:,} different nets; use simulate")
            found = self._over(groups, tolerance)
            finer = self.thresholds.split(groups, self.draws)
            if finer.max() == groups.max():
                return found
            groups = finer

    def _over(self, groups: Indices, tolerance: float) -> tuple[Floats, Floats]:
        many = {formula for formula, few in zip(self.formulas, self.is_few, strict=True) if not few}
        rough = is_rough(self.model, many, self.thresholds.steps)
        estimates: Any = 0.0
        errors: Any = 0.0
        borders = []
        for group in range(groups.max() + 1):
            own = groups == group
            weights, steps = self.weights[:, own], self.thresholds.settled(self.draws, int(own.argmax()))
            share = cubature.mean(self.table[own], weights, tolerance, partial(self._solve_at, steps), rough=rough)
            estimates, errors = estimates + share.estimates, errors + share.errors
            borders.append((weights.mean(axis=0).sum(), weights.max(), share.estimates.mean(axis=0)))
        with np.errstate(invalid="ignore"):
            values, errors = np.mean(estimates, axis=0), errors + cubature.spread(estimates)
            grouping = [*(formula for formula in self.formulas if formula not in many), *self.thresholds.steps]
            network = self.model.network
            causes = with_ancestors(network, (name for tree in grouping for name in names(tree, "factor")))
            if any(network[name].states is None and is_random(network[name]) for name in causes):
                # A threshold on a continuous factor may be off by one point, and in all replicates alike.
                for whole, point, part in sorted(borders, key=lambda border: border[0])[:-1]:
                    errors = errors + np.nan_to_num(point * np.abs(part / whole - values))
        return values, errors

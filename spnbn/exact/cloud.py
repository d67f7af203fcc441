"""The factors as weighted points: every combination of discrete states, times Sobol points for the rest."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError, SolverError
from spnbn.exact.search import Floats
from spnbn.factors.evidence import Observation, observations
from spnbn.factors.forward import draw_continuous, require_values
from spnbn.factors.network import Continuous, Discrete, Draws, Network, Sampled, known
from spnbn.formula import laws
from spnbn.formula.evaluate import evaluate
from spnbn.formula.tree import number

REPLICATES = 4  # independent scrambles, whose spread gives the error
_POINTS, _MOST_ROWS = 1 << 18, 1 << 20


def cloud(network: Network, used: Collection[str], evidence: Mapping[str, Any]) -> tuple[Draws, Floats]:
    """Draws of the factors that matter, and their weights by replicate and row. Each replicate's sum to 1."""
    seen, needed = observations(network, evidence), {*used, *evidence}
    for name in reversed(list(network)):
        needed |= set(network[name].parents) if name in needed else set()
    factors = [factor for name, factor in network.items() if name in needed]
    if sampled := [factor.name for factor in factors if isinstance(factor, Sampled)]:
        raise SolverError(f'factor "{sampled[0]}" has only a sampler, and no law to integrate; use simulate')

    draws: Draws = {}
    weights = np.ones(1)
    for factor in factors:
        if isinstance(factor, Discrete):
            positions = tuple(
                states.positions(draws[parent]) for parent in factor.parents if (states := network[parent].states)
            )
            table = factor.table[positions] * (
                np.isin(factor.states.values, seen[factor.name].values) if factor.name in seen else 1
            )
            rows, states_taken = np.nonzero(joint := weights[:, None] * table)
            if len(rows) > _MOST_ROWS // 64:
                raise SolverError(
                    f"the discrete factors have more than {_MOST_ROWS // 64:,} combinations; use simulate"
                )
            draws = {name: values[rows] for name, values in draws.items()} | {
                factor.name: factor.states.values[states_taken]
            }
            weights = joint[rows, states_taken]
    continuous = [factor for factor in factors if isinstance(factor, Continuous)]
    dimensions = sum(laws.sampler(factor.law)[1] for factor in continuous)
    replicates = REPLICATES if dimensions else 1
    points = 1 << (min(_POINTS, _MOST_ROWS // max(len(weights), 1)) // REPLICATES).bit_length() - 1 if dimensions else 1
    combinations, per_combination = len(weights), replicates * points
    draws, weights = (
        {name: np.repeat(values, per_combination) for name, values in draws.items()},
        np.repeat(weights, per_combination),
    )
    uniforms, column = np.empty((0, 0)), itertools.count()
    if dimensions:
        uniforms, importance = _sobol(dimensions, points)
        uniforms, weights = np.tile(uniforms, (combinations, 1)), weights * np.tile(importance, combinations)
    for factor in continuous:
        weights = weights * _draw(
            factor, seen.get(factor.name), network, draws, weights, lambda *_: uniforms[:, next(column)]
        )

    by_replicate = weights * (np.arange(len(weights)) // points % replicates == np.arange(replicates)[:, None])
    if not (by_replicate.sum(axis=1) > 0).all():
        text = ", ".join(observation.text for observation in seen.values())
        raise ModelError(f"the evidence {text} is impossible in this network, or too unlikely for solve")
    kept = weights > 0
    return {name: values[kept] for name, values in draws.items()}, by_replicate[:, kept] / by_replicate.sum(
        axis=1, keepdims=True
    )


def _sobol(dimensions: int, points: int) -> tuple[Floats, Floats]:
    """Points that are spread further into the tails, where a rare failure may lie, and weights that undo it."""
    from scipy import special
    from scipy.stats import qmc

    plain = np.vstack([qmc.Sobol(dimensions, rng=seed, bits=52).random(points) for seed in range(REPLICATES)])
    scores, stretch = special.ndtri(plain.clip(2.0**-53)), 1 + 0.7 / dimensions**0.5
    return special.ndtr((stretch * scores).clip(-8, 8)), np.exp((1 - stretch**2) * (scores**2).sum(axis=1) / 2)


def _draw(
    factor: Continuous, seen: Observation | None, network: Network, draws: Draws, weights: Floats, uniforms: Any
) -> Any:
    """Add a factor to the draws, and return the likelihood of what was seen of it."""
    if seen and seen.is_point:
        draws[factor.name] = np.full(len(weights), seen.low)
        found = np.broadcast_to(evaluate(laws.likelihood(factor.law, number(seen.low)), known(draws)), len(weights))
        require_values(factor, network, draws, found)
        return found
    values = draws[factor.name] = draw_continuous(factor, draws, uniforms, len(weights))
    require_values(factor, network, draws, values)
    return seen.fits(values) if seen else 1.0

"""Draw one node given its parents, by inverse CDF on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError
from spnbn.factors.network import Continuous, Discrete, Draws, Network, known, labelled
from spnbn.factors.streams import Uniforms
from spnbn.formula import laws
from spnbn.formula.evaluate import evaluate
from spnbn.formula.explain import why_nan
from spnbn.formula.tree import INF, MINUS_INF, Node

_FEW_STATES = 16


def draw_forwards(network: Network, given: Draws, uniforms: Uniforms, count: int) -> Draws:
    """The given nodes, and each other one from its own law."""
    draws, positions = dict(given), dict[str, Any]()
    for name, factor in network.items():
        if name not in given and isinstance(factor, Discrete):
            draws[name] = draw_discrete(factor, network, draws, uniforms, positions)
        elif name not in given and isinstance(factor, Continuous):
            draws[name] = draw_continuous(factor, draws, uniforms, count)
            require_values(factor, network, draws, draws[name])
    return draws


def draw_discrete(
    factor: Discrete,
    network: Network,
    draws: Draws,
    uniforms: Uniforms,
    positions: dict[str, Any] | None = None,
) -> NDArray[np.float64]:
    """One state for each row. `positions` keeps the numbers of the states drawn, which saves its children a search."""
    positions = {} if positions is None else positions
    row: Any = np.zeros((), dtype=np.min_scalar_type(factor.table.size))  # narrow numbers stay in the cache
    for parent in factor.parents:
        states = network[parent].states
        assert states is not None
        own = positions[parent] if parent in positions else states.positions(draws[parent])
        row = row * len(states) + own.astype(row.dtype, copy=False)
    row = row.astype(np.intp)
    running = np.cumsum(factor.table.reshape(-1, len(factor.states)), axis=1)
    running /= running[:, -1:]
    chance = uniforms(factor.name, 0)
    if (states_left := len(factor.states)) <= _FEW_STATES:
        # Every index is in range; "wrap" is just the quickest mode.
        passed = np.zeros(len(chance), dtype=np.uint8)
        for limit in running.T[:-1]:
            passed += (chance >= limit.take(row, mode="wrap")).view(np.uint8)
        position: Any = passed
    else:
        position = np.zeros(len(chance), dtype=np.intp)
        while half := states_left // 2:  # by bisection
            position += half * (chance >= running[row, position + half - 1])
            states_left -= half
    positions[factor.name] = position
    return np.asarray(factor.states.values.take(position, mode="wrap"))


def draw_continuous(
    factor: Continuous, draws: Draws, uniforms: Uniforms, count: int, low: Node = MINUS_INF, high: Node = INF
) -> NDArray[np.float64]:
    """One value in [low, high] for each row; NaN where the law has none."""
    formula, needed = laws.sampler(factor.law, low, high)
    values = known({parent: draws[parent] for parent in factor.parents})
    values.update({laws.uniform_leaf(which): uniforms(factor.name, which) for which in range(needed)})
    return np.broadcast_to(evaluate(formula, values), count).astype(float)


def require_values(factor: Continuous, network: Network, draws: Draws, values: NDArray[np.float64]) -> None:
    """Raise if the law gave NaN in some row, with the parents' values there."""
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        parents = {parent: draws[parent][row] for parent in factor.parents}
        cause = why_nan(factor.law, known(parents)) or "its value is NaN"
        given = f" (given {describe(network, parents)})" if parents else ""
        raise ModelError(f'factor "{factor.name}": {cause}{given}')


def describe(network: Network, row: dict[str, float], most: int = 12) -> str:
    """One draw of some factors, for a message."""
    shown = [
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in labelled(network, row).items()
    ]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))

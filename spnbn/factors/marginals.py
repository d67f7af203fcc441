"""Each factor's distribution by itself, for pictures and reports."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spnbn.factors.network import Discrete, Network
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream

DRAWS = 100_000
_MOST_ANCESTORS = 60


class Marginal(NamedTuple):
    """A discrete factor has `shares` by state, exact if it says so; a continuous one has `draws`."""

    shares: dict[str, float]
    exact: bool
    draws: NDArray[np.float64]


def marginals(network: Network, evidence: Mapping[str, Any]) -> dict[str, Marginal]:
    """The same every time: what is not exact comes from draws under a fixed seed."""
    draws = FactorSampler(network, evidence).draw(Stream(0), 0, DRAWS)
    found = {}
    for name, factor in network.items():
        if factor.states is None:
            found[name] = Marginal({}, False, draws[name])
            continue
        exact = None if evidence else _exact(name, network)
        shares = exact
        if shares is None:
            shares = np.bincount(factor.states.positions(draws[name]), minlength=len(factor.states)) / DRAWS
        found[name] = Marginal(
            dict(zip(map(str, factor.states.labels), shares.tolist(), strict=True)), exact is not None, np.empty(0)
        )
    return found


def _exact(name: str, network: Network) -> NDArray[np.float64] | None:
    from opt_einsum import contract

    tables: dict[str, Discrete] = {}
    pending = [name]
    while pending:
        factor = network[pending.pop()]
        if not isinstance(factor, Discrete) or len(tables) > _MOST_ANCESTORS:
            return None
        tables[factor.name] = factor
        pending += [parent for parent in factor.parents if parent not in tables]
    operands = [item for own in tables.values() for item in (own.table, [*own.parents, own.name])]
    return np.asarray(contract(*operands, [name]))

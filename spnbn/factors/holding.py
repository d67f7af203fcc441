"""Let some factors vary, and hold the others."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError
from spnbn.factors.dependence import is_random, with_ancestors
from spnbn.factors.evidence import observations
from spnbn.factors.network import Continuous, Discrete, Factor, Network, Sampled
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula import laws
from spnbn.formula.evaluate import simplify
from spnbn.formula.tree import DISTRIBUTIONS, ONE, ZERO, Node, number, substitute, walk

_DRAWS = 100_001


def holding(
    network: Network, evidence: Mapping[str, Any], vary: Collection[str], records: Collection[str]
) -> tuple[Network, dict[str, Any]]:
    """A network in which only `vary` has chance of its own, and the evidence that still bears on it.

    Any other factor takes its median or its likeliest state, given its parents; so it still follows one that varies.
    No row of some `records` is typical, so there each column is held by itself.
    """
    seen = observations(network, evidence)
    informed = with_ancestors(network, seen)
    drawn = FactorSampler(network, evidence).draw(Stream(0), 0, _DRAWS)
    held: dict[str, Factor] = {}
    moving = set(vary)
    for name, factor in network.items():
        follows = not moving.isdisjoint(factor.parents)
        moving |= {name} if follows else set()
        if (
            not follows
            and any(parent in records and is_random(network[parent]) for parent in factor.parents)
            and _is_column(factor)
        ):
            held[name] = _typical(factor, drawn[name])
        elif name in vary or not is_random(factor) or (follows and name in seen):
            held[name] = factor
        elif follows and name in informed:
            raise ModelError(f'"{name}" lies between a factor that varies and the evidence: vary it too')
        elif name in informed or isinstance(factor, Sampled):
            held[name] = _typical(factor, drawn[name])
        elif isinstance(factor, Discrete):
            likeliest = np.arange(len(factor.states)) == factor.table.argmax(axis=-1)[..., None]
            held[name] = Discrete(name, factor.states, factor.parents, likeliest.astype(float))
        elif median := _median(factor.law):
            held[name] = Continuous(name, median)
        elif follows:
            raise ModelError(
                f'"{name}" follows a factor that varies, and its median is not known: vary it too, or pin it'
            )
        else:
            own = FactorSampler({**held, name: factor}, {}).draw(Stream(0), 0, _DRAWS)[name]
            held[name] = _typical(factor, own)
    still = {name: value for name, value in evidence.items() if name in moving}
    row = FactorSampler(held, still).draw(Stream(0), 0, 1)
    for name, observation in seen.items():
        if not observation.fits(row[name]).all():
            raise ModelError(
                f"the other factors' typical values contradict {observation.text}; pin them with parameters="
            )
    return held, still


def _is_column(factor: Factor) -> bool:
    return not is_random(factor) and (not isinstance(factor, Continuous) or factor.law.op == "item")


def _median(law: Node) -> Node | None:
    """As a formula of the parents, for a law that rises or falls with one uniform number."""
    laws_in = [part for part in walk(law) if part.op in DISTRIBUTIONS]
    try:
        laws.mass(law.args[0] if law.op == "exp" else law, ZERO, ONE)
    except laws.NoClosedFormError:
        return None
    if any(part.op == "mixture" and len(part.args[0].args) > 1 for part in laws_in):
        return None
    formula, count = laws.sampler(law)
    return simplify(substitute(formula, dict.fromkeys(map(laws.uniform_leaf, range(count)), number(0.5))))


def _typical(factor: Factor, values: Any) -> Factor:
    """Pinned at the median or the commonest state of some draws."""
    if factor.states is None:
        return Continuous(factor.name, number(np.median(values)))
    commonest = np.bincount(factor.states.positions(values)).argmax()
    return Discrete(factor.name, factor.states, (), (np.arange(len(factor.states)) == commonest).astype(float))

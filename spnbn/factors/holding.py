"""Let some factors vary, and hold the others."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError
from spnbn.factors.dependence import is_random, with_ancestors
from spnbn.factors.evidence import observations
from spnbn.factors.network import Continuous, Discrete, Factor, Network
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula import laws
from spnbn.formula.evaluate import simplify
from spnbn.formula.tree import number, substitute

_DRAWS = 100_001


def holding(network: Network, evidence: Mapping[str, Any], vary: Collection[str]) -> tuple[Network, dict[str, Any]]:
    """A network in which only `vary` has chance of its own, and the evidence that still bears on it.

    Any other factor takes its median or its likeliest state, given its parents; so it still follows one that varies.
    """
    seen = observations(network, evidence)
    informed = with_ancestors(network, seen)
    drawn = FactorSampler(network, evidence).draw(Stream(0), 0, _DRAWS)
    held: dict[str, Factor] = {}
    moving = set(vary)
    for name, factor in network.items():
        follows = not moving.isdisjoint(factor.parents)
        moving |= {name} if follows else set()
        if name in vary or not is_random(factor) or (follows and name in seen):
            held[name] = factor
        elif follows and name in informed:
            raise ModelError(f'"{name}" lies between a factor that varies and the evidence: vary it too')
        elif name not in informed and isinstance(factor, Continuous):
            formula, count = laws.sampler(factor.law)
            middle = dict.fromkeys(map(laws.uniform_leaf, range(count)), number(0.5))
            held[name] = Continuous(name, simplify(substitute(formula, middle)))
        elif name not in informed and isinstance(factor, Discrete):
            likeliest = np.arange(len(factor.states)) == factor.table.argmax(axis=-1)[..., None]
            held[name] = Discrete(name, factor.states, factor.parents, likeliest.astype(float))
        elif factor.states is None:
            held[name] = Continuous(name, number(np.median(drawn[name])))
        else:
            commonest = np.bincount(factor.states.positions(drawn[name])).argmax()
            held[name] = Discrete(name, factor.states, (), (np.arange(len(factor.states)) == commonest).astype(float))
    return held, {name: value for name, value in evidence.items() if name in moving}

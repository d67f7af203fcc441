"""Which of a model's sources of chance a proposal can change."""

from collections.abc import Collection

import numpy as np

from spnbn.engine.biased import BiasedProgram
from spnbn.factors.dependence import with_ancestors
from spnbn.factors.network import Continuous
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula.tree import ONE, RANDOM, walk
from spnbn.model.frozen import Model
from spnbn.results.moments import Array
from spnbn.studies.rare.proposal import Key


def _bearing(model: Model) -> Collection[str]:
    return with_ancestors(model.network, (part.value for part in walk(*model.formulas()) if part.op == "factor"))


def factor_keys(model: Model, sampler: FactorSampler) -> list[Key]:
    """The uniform numbers behind the factors that the net reads."""
    bearing = _bearing(model)
    asked: dict[Key, None] = {}

    def recording(factor: str, which: int) -> Array:
        asked[factor, which] = None
        return np.full(1, 0.5)

    sampler.draw(Stream(0), 0, 1, recording)
    return [key for key in asked if key[0] in bearing]


def out_of_reach(model: Model, program: BiasedProgram, sampler: FactorSampler) -> list[str]:
    """The sources of chance that no proposal changes."""
    bearing = _bearing(model)
    moved = {name for name, _ in factor_keys(model, sampler)} | {*program.settings.evidence}
    factors = [
        name
        for name, own in model.network.items()
        if name in bearing and name not in moved and (not isinstance(own, Continuous) or own.law.reads & RANDOM)
    ]
    transitions = [
        name
        for name, own in model.transitions.items()
        if (name not in program.tilted and (own.delay is None or own.delay.reads & RANDOM))
        or (own.delay is not None and not own.is_immediate and own.weight is not ONE)
    ]
    initial = {name: own.tokens for name, own in model.places.items()} | dict(model.variables)
    return [
        *(f'factor "{name}"' for name in factors),
        *(f'transition "{name}"' for name in transitions),
        *(f'the initial value of "{name}"' for name, own in initial.items() if own.reads & RANDOM),
    ]

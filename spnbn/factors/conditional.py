"""Draw the factors again for many rows at once, each with its own values of some of them kept.

Nodes below the kept ones are drawn forwards. Those above are drawn exactly if they are linear Gaussian, and otherwise
by a Metropolis chain, which starts from the row's own draw and so is in equilibrium from its first step.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError
from spnbn.factors.dependence import informed_parts, is_random
from spnbn.factors.evidence import Observation
from spnbn.factors.forward import draw_forwards
from spnbn.factors.gaussian import GaussianPosterior, as_linear
from spnbn.factors.network import Continuous, Discrete, Draws, Network, Sampled, known, leaf
from spnbn.factors.streams import Stream, Uniforms
from spnbn.formula import laws
from spnbn.formula.evaluate import evaluate

_MOVES, _MOST_STEPS, _IDLE_SHARE = 3, 2000, 0.01


class Redrawer:
    """`first` and `second` are independent draws, and `uniforms` made the second.

    `unmixed` gathers the hidden nodes whose chains left too many rows near their start.
    """

    def __init__(
        self, network: Network, seen: Mapping[str, Observation], first: Draws, second: Draws, uniforms: Uniforms
    ) -> None:
        self.network, self.seen, self.first, self.second, self.uniforms = network, seen, first, second, uniforms
        self.unmixed: set[str] = set()

    def swapping(self, kept: Collection[str], rows: slice, stream: Stream) -> Draws:
        """As `keeping`, where the kept factors are independent of all others: those are then the second draws."""
        own = (name for name, factor in self.network.items() if is_random(factor))
        draws = {name: (self.first if name in kept else self.second)[name][rows] for name in own}
        count = rows.stop - rows.start
        return draw_forwards(self.network, draws, stream.rows(0, count), count)

    def keeping(self, kept: Collection[str], rows: slice, stream: Stream) -> Draws:
        """Some rows of the first draws, with all but the `kept` factors drawn again given those."""
        count = rows.stop - rows.start
        fixed = {*kept, *(name for name, observation in self.seen.items() if observation.is_point)}

        def uniforms(factor: str, which: int) -> NDArray[np.float64]:
            return self.uniforms(factor, which)[rows]

        draws = {name: self.second[name][rows] for name, own in self.network.items() if isinstance(own, Sampled)}
        for part in informed_parts(self.network, {*kept, *self.seen}):
            start = {name: self.first[name][rows] for name in part}
            lines = {name: line for name, factor in part.items() if (line := as_linear(factor))}
            if not any(name in kept for name in part):
                draws |= {name: self.second[name][rows] for name in part}
            elif not any(is_random(factor) for name, factor in part.items() if name not in fixed):
                draws |= start
            elif len(lines) == len(part) and all(name in fixed for name in part if name in self.seen):
                posterior = GaussianPosterior(lines, {name: start[name] for name in part if name in fixed})
                draws |= posterior.draw(uniforms, count)
            else:
                draws |= self._chain(part, fixed, start, stream.branch(*part, rows.start), count)
        return draw_forwards(self.network, draws, uniforms, count)

    def _chain(self, part: Network, fixed: Collection[str], state: Draws, stream: Stream, count: int) -> Draws:
        """Each step proposes all hidden nodes from their own laws. All rows take as many steps, to avoid a bias."""
        hidden = {name for name in part if name not in fixed}
        for name in hidden:
            if isinstance(part[name], Sampled):
                raise ModelError(f'factor "{name}" has only a sampler, so it cannot be drawn given the others')
        children = [part[name] for name in part if name in fixed and hidden.intersection(part[name].parents)]
        densities = {child.name: _density(child) for child in children if isinstance(child, Continuous)}
        given = {name: state[name] for name in part if name in fixed}

        def log_weight(draws: Draws) -> Any:
            terms = [evaluate(density, known(draws)) for density in densities.values()]
            terms += [_chance(child, part, draws) for child in children if isinstance(child, Discrete)]
            terms += [self.seen[name].fits(draws[name]) for name in hidden if name in self.seen]
            with np.errstate(divide="ignore", invalid="ignore"):
                return sum((np.log(np.asarray(term, dtype=float)) for term in terms), np.zeros(count))

        level, moves = log_weight(state), np.zeros(count)
        for step in range(_MOST_STEPS):
            uniforms = stream.rows(step * count, count)
            proposal = draw_forwards(part, given, uniforms, count)
            offered = log_weight(proposal)
            accepted = np.log(uniforms("", 0)) + level < offered
            state = {name: np.where(accepted, proposal[name], values) for name, values in state.items()}
            level, moves = np.where(accepted, offered, level), moves + accepted
            if np.mean(moves < _MOVES) <= _IDLE_SHARE:
                return state
        if np.mean(moves == 0) > _IDLE_SHARE:
            self.unmixed |= hidden
        return state


def _density(factor: Continuous) -> Any:
    try:
        return laws.likelihood(factor.law, leaf(factor.name))
    except laws.NoClosedFormError as error:
        raise ModelError(f'factor "{factor.name}": {error}, or leave it out of factors=') from None


def _chance(factor: Discrete, network: Network, draws: Draws) -> Any:
    names = (*factor.parents, factor.name)
    return factor.table[tuple(states.positions(draws[name]) for name in names if (states := network[name].states))]

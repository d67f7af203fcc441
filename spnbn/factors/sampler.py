"""Draw theta: the evidence and its ancestors from their posterior, and then every other node forwards."""

from collections.abc import Mapping
from typing import Any

from spnbn.factors.evidence import Observation, observations
from spnbn.factors.forward import draw_continuous, draw_discrete, require_values
from spnbn.factors.gaussian import GaussianPosterior, as_linear
from spnbn.factors.network import Discrete, Draws, Network, Sampled
from spnbn.factors.posterior import Posterior
from spnbn.factors.streams import Stream


class FactorSampler:
    """Independent, unweighted draws of all factors. Safe to share between threads."""

    def __init__(self, network: Network, evidence: Mapping[str, Any]) -> None:
        self.network = network
        seen = observations(network, evidence)
        self.posteriors = [_posterior(part, seen) for part in _informed_parts(network, seen)]

    def draw(self, stream: Stream, start: int, count: int) -> Draws:
        """The factors of `count` rows from `start` on."""
        uniforms = stream.rows(start, count)
        draws: Draws = {}
        for index, posterior in enumerate(self.posteriors):
            if isinstance(posterior, GaussianPosterior):
                draws.update(posterior.draw(uniforms, count))
            else:
                draws.update(posterior.draw(stream.branch("part", index), start, count))
        for name, factor in self.network.items():
            if name in draws:
                continue
            if isinstance(factor, Discrete):
                draws[name] = draw_discrete(factor, self.network, draws, uniforms)
            elif isinstance(factor, Sampled):
                draws[name] = factor.sampler.draw(stream, start, count)[name]
            else:
                draws[name] = draw_continuous(factor, draws, uniforms, count)
                require_values(factor, self.network, draws, draws[name])
        return draws


def _informed_parts(network: Network, seen: Mapping[str, Observation]) -> list[Network]:
    """The observed nodes and their ancestors, split into parts that are independent of each other."""
    parts: list[set[str]] = []
    for name in sorted(seen):
        part, pending = set(), [name]
        while pending:
            if (factor := network[pending.pop()]).name not in part:
                part.add(factor.name)
                pending += [*factor.parents, *(factor.sampler.states if isinstance(factor, Sampled) else ())]
                pending = [other for other in pending if other in network]
        touching = [other for other in parts if other & part]
        parts = [other for other in parts if not other & part] + [part.union(*touching)]
    return [{name: factor for name, factor in network.items() if name in part} for part in parts]


def _posterior(part: Network, seen: Mapping[str, Observation]) -> GaussianPosterior | Posterior:
    own = {name: seen[name] for name in part if name in seen}
    lines = {name: line for name, factor in part.items() if (line := as_linear(factor))}
    if len(lines) == len(part) > len(own) and all(observation.is_point for observation in own.values()):
        return GaussianPosterior(lines, {name: observation.low for name, observation in own.items()})
    return Posterior(part, own)

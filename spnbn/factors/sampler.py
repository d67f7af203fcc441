"""Draw theta: the evidence and its ancestors from their posterior, and then every other node forwards."""

from collections.abc import Mapping
from typing import Any

from spnbn.factors.dependence import informed_parts
from spnbn.factors.evidence import Observation, observations
from spnbn.factors.forward import draw_forwards
from spnbn.factors.gaussian import GaussianPosterior, as_linear
from spnbn.factors.network import Draws, Network, Sampled
from spnbn.factors.posterior import Posterior
from spnbn.factors.streams import Stream, Uniforms


class FactorSampler:
    """Independent, unweighted draws of all factors. Safe to share between threads."""

    def __init__(self, network: Network, evidence: Mapping[str, Any]) -> None:
        self.network = network
        seen = observations(network, evidence)
        self.posteriors = [_posterior(part, seen) for part in informed_parts(network, seen)]

    def draw(self, stream: Stream, start: int, count: int, design: Uniforms | None = None) -> Draws:
        """The factors of `count` rows from `start` on. A `design` gives the numbers for all that inverse CDF draws."""
        uniforms = design or stream.rows(start, count)
        draws: Draws = {}
        for index, posterior in enumerate(self.posteriors):
            if isinstance(posterior, GaussianPosterior):
                draws.update(posterior.draw(uniforms, count))
            else:
                draws.update(posterior.draw(stream.branch("part", index), start, count, design))
        for name, factor in self.network.items():
            if isinstance(factor, Sampled) and name not in draws:
                draws[name] = factor.sampler.draw(stream, start, count)[name]
        return draw_forwards(self.network, draws, uniforms, count)


def _posterior(part: Network, seen: Mapping[str, Observation]) -> GaussianPosterior | Posterior:
    own = {name: seen[name] for name in part if name in seen}
    lines = {name: line for name, factor in part.items() if (line := as_linear(factor))}
    if len(lines) == len(part) > len(own) and all(observation.is_point for observation in own.values()):
        return GaussianPosterior(lines, {name: observation.low for name, observation in own.items()})
    return Posterior(part, own)

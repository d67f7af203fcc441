"""The law that importance sampling draws from: a mixture of a tuned and an exploring set of tilts.

The explorer makes every rare step likely. It follows a share of the runs, so that a way to the event which the tuning
has missed still turns up, with a bounded weight.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spnbn.engine.worker import Worker
from spnbn.factors.network import Draws
from spnbn.factors.streams import Stream
from spnbn.results.moments import Array
from spnbn.studies.rare.pulls import Pulls
from spnbn.studies.rare.trials import Outcomes, Trials, run_biased, work_of

Key = tuple[str, int]  # a factor, and which of its uniform numbers


class Sample(NamedTuple):
    """By replication: whether it reached the event, its weight's logarithm, and its factors' normal scores."""

    succeeded: Any
    log_weights: Array
    scores: Array
    noise: Array  # by path: `gained` and `due`
    work: float


@dataclass(frozen=True)
class Proposal:
    """`tilts` is by level, bucket, transition and part of the mixture; `centres` and `widths` by key and part.

    The factors' uniform numbers are drawn as normal scores, with those centres and widths.
    """

    stream: Stream
    tilts: Array
    keys: list[Key]
    centres: Array
    widths: Array
    pulls: Pulls
    exploring: float  # the explorer's share of the runs

    def _inputs(self, worker: Worker, start: int, count: int) -> tuple[Draws, Array, Array, Array]:
        from scipy.special import ndtr, ndtri

        uniforms, columns = self.stream.rows(start, count), {key: column for column, key in enumerate(self.keys)}
        parts = (self.stream.branch("part").rows(start, count)("", 0) < self.exploring).astype(np.int64)
        plain = np.array([ndtri(uniforms(*key)) for key in self.keys]).reshape(len(self.keys), count)
        scores = self.centres[:, parts] + self.widths[:, parts] * plain

        def design(factor: str, which: int) -> Array:
            if (factor, which) not in columns:
                return uniforms(factor, which)
            return np.asarray(ndtr(scores[columns[factor, which]]).clip(1e-300, 1 - 2.0**-53))

        seeds = (self.stream.entropy() >> 200 << 6) + start + np.arange(count)
        pulls = np.zeros((count, len(self.pulls.tuned), 3))
        if pulls.size:
            chances = [self.stream.branch("pull").rows(start, count)("", path) for path in range(pulls.shape[1])]
            pulls[..., 0] = self.pulls.drawn(parts, np.transpose(chances))
        return worker.sampler.draw(self.stream, start, count, design), np.column_stack([parts, seeds]), scores.T, pulls

    def _run(self, worker: Worker, draws: Draws, plans: Array, **lists: Any) -> Outcomes:
        tables = np.stack([self.tilts, np.log(self.tilts)], axis=-1)
        return run_biased(worker, draws, plans, tables=tables, **lists)

    def sample(self, start: int, count: int, worker: Worker) -> Sample:
        """Run some replications."""
        draws, plans, scores, pulls = self._inputs(worker, start, count)
        outcomes, standard = (
            self._run(worker, draws, plans, pulls=pulls),
            (scores[:, :, None] - self.centres) / self.widths,
        )
        ratios = outcomes.log_ratios + ((scores[:, :, None] ** 2 - standard**2) / 2 - np.log(self.widths)).sum(axis=1)
        ratios += self.pulls.log_ratios(pulls[..., 1], pulls[..., 2])
        with np.errstate(divide="ignore"):
            mixed = np.logaddexp(*(ratios + np.log([1 - self.exploring, self.exploring])).T)
        return Sample(outcomes.succeeded, -mixed, scores, pulls[..., 1:], work_of(outcomes))

    def trials(self, scale: float, start: int, count: int, worker: Worker) -> Trials:
        """The same, as sums."""
        return as_trials(self.sample(start, count, worker), scale)

    def statistics(self, start: int, weights: Array, worker: Worker) -> Array:
        """Run them again, for the `sums` of `layout.Bias` by level, bucket and transition."""
        sums = np.zeros((*self.tilts.shape[:3], 3))
        if len(rows := np.flatnonzero(weights)):
            draws, plans, _, pulls = self._inputs(worker, start, len(weights))
            draws = {name: own[rows] for name, own in draws.items()}
            clocks = 0
            while clocks != worker.clocks:  # a batch that runs short of clocks begins again, and would count twice
                clocks, sums[:] = worker.clocks, 0
                self._run(worker, draws, plans[rows], pulls=pulls[rows], weights=weights[rows], sums=sums)
        return np.nan_to_num(sums, posinf=0)


def as_trials(sample: Sample, scale: float | None = None) -> Trials:
    """Each replication's estimate is its weight if it reached the event, and else 0."""
    values = np.exp(np.where(sample.succeeded, sample.log_weights, -np.inf))
    return Trials.of(values, scale or float(values.mean()) or 1.0, len(values), sample.work)

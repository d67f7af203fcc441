"""Find a good proposal: explore by balanced failure biasing and forcing, and then tune by cross-entropy."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spnbn.engine.biased import LEVELS, BiasedProgram
from spnbn.engine.threads import Job
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.model.frozen import Model
from spnbn.results.moments import Array
from spnbn.studies.rare.proposal import Proposal, Sample, as_trials
from spnbn.studies.rare.pulls import Pulls
from spnbn.studies.rare.sources import factor_keys
from spnbn.studies.rare.trials import Trials

_RUNS, _LEAST_RUNS, _ROUND_WORK, _JOBS = 2400, 400, 4e6, 2
_EXPLORING_ROUNDS, _TUNING_ROUNDS = 14, 30
_WIDER = 0.6  # the explorer's tilt of the draws in effects
_MOST_FOR_DRAWS = 2.0
_ONE_WAY, _EXPLORING_MORE = 3.0, 0.4  # a greater relative variance hints at ways that the tuned tilts serve badly
_COMMON = 0.2  # a share of plain runs that needs no bias
_EXPLORING, _LEAST_TILT, _MOST_TILT = 0.1, 0.1, 1e100


class Tuned(NamedTuple):
    """`trials` are the last round's. `plain` is the round without any bias, and `runs` counts all rounds."""

    proposal: Proposal
    trials: Trials
    is_settled: bool
    plain: Trials
    highest: float  # of the rounds' estimates
    runs: int


def _tempered(log_weights: Array) -> Array:
    """Weights to the highest power up to 1 that leaves a fair effective count, to which they then sum."""
    for power in np.linspace(1, 0, 21):
        weights = np.exp(power * (log_weights - log_weights.max()))
        effective = weights.sum() ** 2 / (weights**2).sum()
        if effective >= min(30, len(weights) / 2):
            break
    return np.asarray(weights * effective / weights.sum())


def _shrunk(sums: Array, prior: Array, strength: float) -> Array:
    """The firings over the hazard, drawn towards a prior that counts as so many firings."""
    return np.asarray((sums[..., 0] + strength) / (sums[..., 1] + strength / prior))


class Tuner:
    """`carry_out` runs some jobs, and gives their outcomes."""

    def __init__(
        self, model: Model, program: BiasedProgram, sampler: FactorSampler, carry_out: Callable[[list[Job]], list[Any]]
    ) -> None:
        self.carry_out, self.kinds, self.of_draws = carry_out, program.kinds, program.kinds[len(program.tilted) :]
        self.stream, keys = Stream(program.settings.seed, ("rare",)), factor_keys(model, sampler)
        tilts, zeros = np.ones((LEVELS, program.buckets, len(program.kinds), 2)), np.zeros((len(keys), 2))
        is_gamma = np.array([path.is_gamma for path in program.sim.paths], dtype=bool)
        pulls = Pulls(is_gamma, np.zeros(len(is_gamma)), np.ones(len(is_gamma)))
        self.proposal = Proposal(self.stream, tilts, keys, zeros, zeros + 1, pulls, 0.0)
        self.size, self.rounds, self.runs, self.highest, self.haste = _LEAST_RUNS, 0, 0, 0.0, 1
        self.by_kind = np.ones((LEVELS, self.kinds.max(initial=-1) + 1))  # the tilts by level, as the prior of each

    def run(self) -> Tuned:
        """Explore until enough runs reach the event, and tune until the rounds agree."""
        sample = self._sample()
        plain = as_trials(sample)
        if sample.succeeded.mean() >= _COMMON:
            return Tuned(self._final(), plain, True, plain, plain.mean, self.runs)
        width, pulls = (
            1 + 2 / math.sqrt(len(self.proposal.keys) or 1),
            self.proposal.pulls.exploring(sample.noise[..., 1]),
        )
        self.proposal = replace(self.proposal, widths=self.proposal.widths * [1, width], pulls=pulls, exploring=1.0)
        misses = 0
        for done in range(_EXPLORING_ROUNDS):
            misses += done >= 2 and sample.succeeded.sum() < 30
            self._explore(sample, misses)
            sample = self._sample()
            if sample.succeeded.sum() >= (100 if done < 6 else 10) and done >= 2:
                break
        history = [as_trials(sample)]
        while sample.succeeded.any() and len(history) <= _TUNING_ROUNDS and not _has_settled(history):
            self._tune(sample)
            history.append(as_trials(sample := self._sample()))
        if history[-1].spread > _ONE_WAY and self.proposal.exploring < 1:
            self.proposal = replace(self.proposal, exploring=_EXPLORING_MORE)
        return Tuned(self._final(), history[-1], _has_settled(history), plain, self.highest, self.runs)

    def _final(self) -> Proposal:
        return replace(self.proposal, stream=self.stream.branch("final"))

    def _sample(self) -> Sample:
        self.proposal = replace(self.proposal, stream=self.stream.branch(self.rounds))
        each = self.size // _JOBS
        parts = self.carry_out([partial(self.proposal.sample, job * each, each) for job in range(_JOBS)])
        succeeded, log_weights, scores, noise, work = zip(*parts, strict=True)
        self.rounds, self.runs = self.rounds + 1, self.runs + each * _JOBS
        self.size = int(np.clip(_ROUND_WORK * self.size / sum(work), _LEAST_RUNS, _RUNS))
        sample = Sample(
            np.concatenate(succeeded),
            np.concatenate(log_weights),
            np.concatenate(scores),
            np.concatenate(noise),
            sum(work),
        )
        self.highest = max(self.highest, as_trials(sample).mean)
        return sample

    def _statistics(self, weights: Array) -> tuple[Array, Array]:
        """By level, bucket and transition; and the same by level and kind."""
        parts = enumerate(np.split(weights, _JOBS))
        found = self.carry_out([partial(self.proposal.statistics, job * len(own), own) for job, own in parts])
        sums, pooled = np.sum(found, axis=0), np.zeros((*self.by_kind.shape, 3))
        np.add.at(pooled.swapaxes(0, 1), self.kinds, sums.sum(axis=1).swapaxes(0, 1))
        return sums, pooled

    def _explore(self, sample: Sample, misses: int) -> None:
        """Speed each kind up until it gets its fair chance in the races that it is in.

        After each of some rounds that were `misses`, time runs faster, and the draws in effects are wider.
        """
        _, pooled = self._statistics(np.ones(len(sample.succeeded)))
        known, haste = np.ones(self.by_kind.shape[1]), max(min(misses, 8), 1)
        last, self.haste = self.haste, haste  # by which the races were shortened
        for level, (_, hazards, fair) in enumerate(pooled.swapaxes(1, 2)):
            seen = hazards > 1e-200
            known[seen] = haste * np.clip(fair[seen] / hazards[seen] / last, 1, _MOST_TILT)
            known[self.of_draws] = _WIDER ** (1 + misses / 2)
            self.by_kind[level] = known  # a level that was not reached takes after those below it
        tilts = np.broadcast_to(self.by_kind[:, None, self.kinds, None], self.proposal.tilts.shape)
        self.proposal = replace(self.proposal, tilts=tilts.copy())

    def _tune(self, sample: Sample) -> None:
        """The tilts and centres under which the weighted runs that reached the event are likeliest."""
        weights, hits = np.zeros(len(sample.succeeded)), sample.succeeded.astype(bool)
        weights[hits] = _tempered(sample.log_weights[hits])
        sums, pooled = self._statistics(weights)
        self.by_kind = _shrunk(pooled, self.by_kind, 0.5).clip(_LEAST_TILT, _MOST_TILT)
        by_transition = _shrunk(sums.sum(axis=1), self.by_kind[:, self.kinds], 10)
        tilts, centres, widths = (
            own.copy() for own in (self.proposal.tilts, self.proposal.centres, self.proposal.widths)
        )
        tilts[..., 0] = _shrunk(sums, by_transition[:, None], 4).clip(_LEAST_TILT, _MOST_TILT)
        of_draws = slice(len(self.kinds) - len(self.of_draws), None)  # one low draw among many is the explorer's job
        tilts[:, :, of_draws, 0] = tilts[:, :, of_draws, 0].clip(None, _MOST_FOR_DRAWS)
        count = weights.sum()
        mean = weights @ sample.scores / count
        variance = weights @ (sample.scores - mean) ** 2 / count
        centres[:, 0] = mean * np.maximum(1 - 4 * np.maximum(variance, 1) / np.maximum(count * mean**2, 1e-300), 0)
        widths[:, 0] = np.sqrt(np.maximum(variance - 3 * math.sqrt(2 / count), 1))  # what noise could show is left out
        pulls = self.proposal.pulls.tuned_to(weights, sample.noise[..., 0], sample.noise[..., 1])
        self.proposal = replace(
            self.proposal, tilts=tilts, centres=centres, widths=widths, pulls=pulls, exploring=_EXPLORING
        )


def _has_settled(history: list[Trials]) -> bool:
    """The last three rounds give one estimate, from runs of much the same length, and the variance no longer falls."""
    if len(history) < 4 or not all(own.spread < own.count / 15 for own in history[-3:]):
        return False
    first, *_, last = recent = history[-3:]
    means, lengths = [own.mean for own in recent], [own.work / own.count for own in recent]
    noise = max(math.sqrt(own.spread / own.count) for own in recent)
    return (
        max(means) < (1 + 5 * noise) * min(means)
        and max(lengths) < 1.25 * min(lengths)
        and last.spread > 0.6 * first.spread
    )

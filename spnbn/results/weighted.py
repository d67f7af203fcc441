"""Sums over replications that have weights, and the estimates that they give."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from spnbn.results.intervals import estimates
from spnbn.results.moments import Array, Moments

_CHUNK = 1 << 15  # values at a time, which stay in the cache
_POWERS = np.arange(1, 4)[:, None, None]


@dataclass(frozen=True)
class WeightedSums:
    """`sums[p - 1, k]` is, by column, the sum of weight^p (value - shift)^k. Weights are relative to exp(`scale`).

    `wild` is the sum of the values that are not finite.
    """

    scale: float
    shift: Array
    sums: Array
    wild: Array

    @classmethod
    def of(cls, log_weights: Array, values: Array) -> "WeightedSums":
        """`values` is by replication and column. No weight is zero."""
        scale, wild, sums = float(log_weights.max()), np.zeros(values.shape[1]), np.zeros((3, 4, values.shape[1]))
        shift = np.nan_to_num(values[log_weights.argmax()], posinf=0, neginf=0)
        weights, step = np.exp((log_weights - scale) * _POWERS[:, 0]), max(1, _CHUNK // values.shape[1])
        sums[:, 0] = weights.sum(axis=1)[:, None]
        with np.errstate(all="ignore"):
            for start in range(0, len(values), step):
                own, offsets = weights[:, start : start + step], values[start : start + step] - shift
                if not np.isfinite(offsets.sum()):
                    wild += np.where(np.isfinite(offsets), 0, offsets).sum(axis=0)
                    offsets[~np.isfinite(offsets)] = 0
                squares = offsets * offsets
                for power, powers in enumerate((offsets, squares, squares * offsets), start=1):
                    sums[:, power] += own @ powers
        return cls(scale, shift, sums, wild)

    def _about(self, gap: Array) -> Array:
        """The sums for a shift that is less by `gap`."""
        return np.stack(
            [sum(math.comb(k, j) * gap ** (k - j) * self.sums[:, j] for j in range(k + 1)) for k in range(4)], axis=1
        )

    def merged(self, other: "WeightedSums") -> "WeightedSums":
        """Of both sets of replications."""
        heavy, light = (other, self) if other.scale > self.scale else (self, other)
        with np.errstate(all="ignore"):
            added = light._about(light.shift - heavy.shift) * np.exp((light.scale - heavy.scale) * _POWERS)
            return WeightedSums(heavy.scale, heavy.shift, heavy.sums + added, heavy.wild + light.wild)

    @property
    def log_total(self) -> float:
        """The logarithm of the sum of the weights."""
        return self.scale + math.log(self.sums[0, 0, 0])

    @property
    def effective_runs(self) -> float:
        """How many replications of equal weight would be as good (Kish)."""
        return float(self.sums[0, 0, 0] ** 2 / self.sums[1, 0, 0])

    def estimates(self, ranges: Array) -> Array:
        """By column, as for a plain sample of the effective size whose mean has the same variance and skewness."""
        total, runs = self.sums[0, 0], self.effective_runs
        with np.errstate(all="ignore"):
            offset = self.sums[0, 1] / total
            central = self._about(-offset)
            second, third = np.maximum(central[1, 2], 0) * (runs / total) ** 2, central[2, 3] * (runs / total) ** 3
        pseudo = Moments(cast(int, runs), np.full_like(total, runs), self.shift + offset, second, third, self.wild)
        return estimates(pseudo, ranges)

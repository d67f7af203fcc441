"""Central moments that merge without cancelling (Pebay's update formulas)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Moments:
    """Over `runs` replications: the count, mean and summed central powers of the values that are not zero.

    `wild` is the sum of those that are not finite. Keeping zeros apart makes a probability an exact count.
    """

    runs: int
    count: Array
    mean: Array
    second: Array
    third: Array
    wild: Array

    @classmethod
    def from_shifted_sums(cls, runs: int, cells: Array) -> "Moments":
        """From the kernel's cells, whose last axis is count, shift, three sums of powers, and wild."""
        count, shift, first, second, third, wild = np.moveaxis(cells, -1, 0)
        with np.errstate(all="ignore"):
            offset = first / np.maximum(count, 1)
            central = np.maximum(second - first * offset, 0), third - offset * (3 * second - 2 * first * offset)
            return cls(runs, count.copy(), np.where(count > 0, shift + offset, 0), *central, wild.copy())

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """Of the values along the first axis."""
        present = values != 0
        count, shift = present.sum(axis=0), np.take_along_axis(values, present.argmax(axis=0)[None], 0)[0]
        with np.errstate(all="ignore"):
            sums = [(present * (values - shift) ** power).sum(axis=0) for power in (1, 2, 3)]
        return cls.from_shifted_sums(len(values), np.stack([count, shift, *sums, 0.0 * count], axis=-1))

    def __getitem__(self, index: Any) -> "Moments":
        return Moments(
            self.runs, *(part[index].copy() for part in (self.count, self.mean, self.second, self.third, self.wild))
        )

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both sets of replications together."""
        count = self.count + other.count
        with np.errstate(all="ignore"):
            own, theirs = self.count / np.maximum(count, 1), other.count / np.maximum(count, 1)
            gap = other.mean - self.mean
            cross = gap * (gap * (self.count * theirs))
            third = (
                self.third
                + other.third
                + gap * (cross * (own - theirs) + 3 * (own * other.second - theirs * self.second))
            )
            mean = np.where(own > theirs, self.mean + gap * theirs, other.mean - gap * own)
            return Moments(
                self.runs + other.runs, count, mean, self.second + other.second + cross, third, self.wild + other.wild
            )

    def with_zeros(self) -> "Moments":
        """The moments of all values."""
        nothing = np.zeros_like(self.count)
        whole = self.merged(Moments(0, self.runs - self.count, nothing, nothing, nothing, nothing))
        with np.errstate(all="ignore"):
            mean = np.where(self.count == self.runs, self.mean, self.mean * self.count / self.runs)
        return Moments(self.runs, whole.count, mean, whole.second, whole.third, self.wild)

"""Random numbers for factors. A row's numbers depend on the seed, the factor's name and the row's index alone."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Uniforms: TypeAlias = Callable[[str, int], NDArray[np.float64]]  # (factor, which of its numbers) -> one for each row


@dataclass(frozen=True)
class Stream:
    """An endless table of uniform numbers. Different paths under one seed are independent."""

    seed: int
    path: tuple[object, ...] = ()

    def branch(self, *steps: object) -> "Stream":
        """An independent stream."""
        return Stream(self.seed, (*self.path, *steps))

    def entropy(self) -> int:
        """256 bits that identify the stream."""
        return int.from_bytes(hashlib.sha256(ascii((self.seed, *self.path)).encode()).digest())

    def rows(self, start: int, count: int) -> Uniforms:
        """The numbers of some rows, strictly between 0 and 1."""

        def uniforms(factor: str, which: int) -> NDArray[np.float64]:
            bits = np.random.PCG64(self.branch(factor, which).entropy()).advance(start)
            values = np.random.Generator(bits).random(count)
            return values if values.min(initial=1) > 0 else np.maximum(values, 2.0**-54)

        return uniforms

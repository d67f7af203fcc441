"""Rows by index, from a sampler that can only start at the beginning."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from spnbn.factors.network import Draws
from spnbn.factors.streams import Stream


class Blocks:
    """Rows come in blocks of a fixed size, each from a stream of its own, so any slicing gives the same rows."""

    def __init__(self, size: int, sample: Callable[[Stream, int], Draws]) -> None:
        self.size, self._sample = size, sample
        self._block = lru_cache(maxsize=16)(lambda stream, index: sample(stream.branch("block", index), size))

    def __reduce__(self) -> tuple[object, ...]:
        return Blocks, (self.size, self._sample)

    def rows(self, stream: Stream, start: int, count: int) -> Draws:
        """The rows from `start` on."""
        first, offset = divmod(start, self.size)
        blocks = [self._block(stream, index) for index in range(first, (start + count - 1) // self.size + 1)]
        return {name: np.concatenate([block[name] for block in blocks])[offset : offset + count] for name in blocks[0]}

"""Uniform numbers that are spread more evenly than by chance. They go through the network by inverse CDF."""

import warnings

import numpy as np
from numpy.typing import NDArray

from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream, Uniforms

DESIGNS = ("sobol", "lhs", "random")


def spread_uniforms(kind: str, sampler: FactorSampler, stream: Stream, count: int, sets: int = 1) -> list[Uniforms]:
    """Independent sets of numbers for `count` rows each. Together they are one design, of more dimensions."""
    from scipy.stats import qmc

    columns: dict[tuple[str, int], int] = {}

    def note(factor: str, which: int) -> NDArray[np.float64]:
        columns.setdefault((factor, which), len(columns))
        return stream.rows(0, 1)(factor, which)

    sampler.draw(stream, 0, 1, note)
    plain = [stream.branch("set", index).rows(0, count) for index in range(sets)]
    if kind == "random" or not columns:
        return plain
    rng, dimensions = np.random.default_rng(stream.branch("design").entropy()), sets * len(columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count will do, though a power of 2 is best
        engine = qmc.Sobol(dimensions, rng=rng, bits=52) if kind == "sobol" else qmc.LatinHypercube(dimensions, rng=rng)
        points = engine.random(count).clip(2.0**-54, 1 - 2.0**-53)

    def of_set(index: int) -> Uniforms:
        return lambda *key: points[:, columns[key] * sets + index] if key in columns else plain[index](*key)

    return [of_set(index) for index in range(sets)]

"""Survey a user's function of time, which has no bounds, once for a study: where must integration take a look?"""

import math
from collections.abc import Mapping

import numpy as np

from spnbn.formula.evaluate import evaluate
from spnbn.formula.tree import AGE_NOW, Node, T, opaque_parts

_CELLS, _POINTS = 1024, 64  # so the survey has 65,536 points


def landmarks(curve: Node, state: Mapping[Node, float], reach: float) -> list[float]:
    """Times or ages at which a function in the curve does what a coarse grid would miss; from 0 and up to inf.

    A fine survey in every replication would cost too much, so it is made in one typical `state`.
    """
    found = {0.0, math.inf}
    for part in opaque_parts(curve):
        if reach < math.inf:
            grid = np.linspace(0, reach, _CELLS * _POINTS + 1)
            values = np.broadcast_to(evaluate(part, {**state, T: grid, AGE_NOW: grid}), grid.shape)
            values = np.where(np.isfinite(values), values, 0)
            cells, ends = values[:-1].reshape(_CELLS, _POINTS), values[_POINTS::_POINTS, None]
            share = np.arange(_POINTS) / _POINTS
            off_chord = cells - (cells[:, :1] * (1 - share) + ends * share)
            bend = 4 * off_chord[:, _POINTS // 2, None] * share * (1 - share)
            surprising = (
                np.abs(off_chord - bend).max(axis=1) > 1e-4 * np.abs(cells).max(axis=1) + 1e-12 * np.abs(values).max()
            )
            for extreme in (off_chord.argmax(axis=1), off_chord.argmin(axis=1)):
                found.update(grid[(np.arange(_CELLS) * _POINTS + extreme)[surprising]].tolist())
    return sorted(found)

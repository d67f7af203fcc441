"""Time in floating point: when two times are one instant, and how finely time can be divided."""

import math

import numpy as np

from spnbn.engine.formula_layout import BY_STEP, Curve
from spnbn.engine.kernel.primitives import bits_of, from_bits
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import Sim

# For each binary exponent from -64 up, the power of ten that brings twelve or thirteen digits before the point.
_SCALES = np.array([float(10 ** min(max(11 - math.floor(power * math.log10(2)), 0), 22)) for power in range(-64, 64)])


@inlined
def _round_if_near(time: float, coarseness: float, tolerance: float) -> float:
    scale = _SCALES[min(max((bits_of(time) >> 52) - 1023 + 64, 0), 127)] / coarseness
    nearest = float(np.rint(time * scale) / scale)
    return nearest if abs(nearest - time) <= tolerance * time else time


@inlined
def snap(time: float) -> float:
    """The short decimal within rounding error of `time`, if there is one: three delays of 0.1 end at 0.3."""
    return 0.0 if time < 1e-300 else _round_if_near(time, 1.0, 1e-15)


@inlined
def snap_loosely(time: float) -> float:
    """The same for the end of a delay that was cut into many pieces, each with a rounding error of its own."""
    return _round_if_near(snap(time), 1e4, 1e-12)


@inlined
def next_float(time: float) -> float:
    """The least float above a time."""
    return float(from_bits(bits_of(time) + 1))


@inlined
def reach(sim: Sim, curve: Curve) -> float:
    """How far ahead a curve is known, and matters."""
    return min(sim.limit, sim.flow_end) if curve.follows & BY_STEP else sim.limit


@inlined
def span(sim: Sim, time: float) -> float:
    """The length against which a stretch of time counts as short: the horizon, or with none the time so far."""
    return sim.horizon if 0 < sim.horizon < math.inf else max(time, 1.0)

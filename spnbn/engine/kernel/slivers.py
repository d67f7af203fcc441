"""The shortest step of time, and the integral over it where a curve has no finite bound."""

import math

from spnbn.engine.kernel.instants import next_float, span
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import Sim


@inlined
def _grain(sim: Sim, position: float) -> float:
    # At zero, floats are so fine that a formula like 1 - exp(-age) would be all rounding error.
    return next_float(position) - position if position > 0 else 1e-13 * min(span(sim, 0.0), 1.0)


@compiled
def sliver(sim: Sim, reads_time: int, reads_age: int, t: float, age: float, speed: float, elapsed: float) -> float:
    """The least step that moves each clock that a curve reads."""
    width = next_float(elapsed) - elapsed
    if reads_time or not reads_age or not 0 < speed < math.inf:
        width = max(width, _grain(sim, t))
    if reads_age and 0 < speed < math.inf:
        width = max(width, _grain(sim, age) / speed)
    return width


@compiled
def sliver_integral(width: float, at_end: float, beyond: float) -> float:
    """From the values one and two widths on, as a power law with its pole at the start. NaN if both are NaN."""
    if math.isfinite(at_end) and math.isfinite(beyond):
        steepness = math.log2(at_end / beyond) if at_end * beyond > 0 else 0.0
        if steepness > 1.01:  # a jump, or a pole so strong that the next steps will show it
            return width * at_end
        return width * at_end / (1 - max(steepness, 0.0)) if steepness < 1 - 1e-9 else math.inf * at_end
    if math.isfinite(at_end) or math.isfinite(beyond):  # a single point has no area
        return 0.0
    return at_end if at_end == beyond else math.nan

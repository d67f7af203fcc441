"""The shortest step of time, and the integral over it where a curve has no finite bound."""

import math

from spnbn.engine.formula_layout import Curve
from spnbn.engine.kernel.formulas import evaluate
from spnbn.engine.kernel.instants import next_float, span
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import BAD_RATE, BAD_SPEED, Sim

_FAR = 2.0**20  # in slivers: from there, it hardly matters where in the sliver a pole lies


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
def _product(integrand: Curve, speed: Curve, t: float, age: float, pace: float, step: float) -> float:
    """integrand * speed, a step on. A clock that stands still has no hazard."""
    moving = evaluate(speed.formula, t + step, age + pace * step)
    return moving * evaluate(integrand.formula, t + step, age + pace * step) if moving != 0 else 0.0


@inlined
def _steepness(near: float, twice_as_far: float) -> float:
    """The power with which a curve falls away from a pole."""
    return math.log2(near / twice_as_far) if 0 < near / twice_as_far < math.inf else 0.0


@compiled
def _integral(integrand: Curve, speed: Curve, t: float, age: float, pace: float, width: float) -> tuple[float, float]:
    """The integral over a sliver, as a power law with its pole at either end; and the value just beyond."""
    start, end = _product(integrand, speed, t, age, pace, 0.0), _product(integrand, speed, t, age, pace, width)
    beyond = _product(integrand, speed, t, age, pace, 2 * width)
    if math.isinf(end) and math.isinf(beyond):  # where floats get coarser, two steps may round to one point
        beyond = _product(integrand, speed, t, age, pace, 4 * width)

    if math.isfinite(start) and not (math.isfinite(end) and start * end >= 0) and t > 2 * _FAR * width:
        back = _product(integrand, speed, t, age, pace, -_FAR * width)
        steepness = _steepness(back, _product(integrand, speed, t, age, pace, -2 * _FAR * width))
        if steepness > 1 - 1e-4:
            return math.inf * back, back
        if steepness > 0.01:
            return back * width * _FAR**steepness / (1 - steepness), back
    if math.isfinite(end) and math.isfinite(beyond):
        steepness = max(_steepness(end, beyond), 0.0)
        if steepness > 1.01:  # a jump, or a pole so strong that the next steps will show it
            return width * end, beyond
        return (width * end / (1 - steepness) if steepness < 1 - 1e-9 else math.inf * end), beyond
    if math.isfinite(end) or math.isfinite(beyond):  # a single point has no area
        return 0.0, 0.0
    return (end if end == beyond else math.nan), beyond


@compiled
def cross_sliver(
    sim: Sim, integrand: Curve, speed: Curve, t: float, age: float, width: float, signed: bool
) -> tuple[float, float]:
    """The integral of integrand * speed over the least step, and the age gained. Any fault goes into the plan."""
    pace = evaluate(speed.formula, t, age)
    if math.isinf(pace) and speed.reads_age:
        sim.plan_fault, sim.plan_value = BAD_SPEED, pace
        return math.nan, 0.0
    pace = pace if 0 <= pace < math.inf else 1.0
    aged, speed_beyond = _integral(sim.unit, speed, t, age, pace, width)
    gained, beyond = _integral(integrand, speed, t, age, pace, width)
    if not aged < math.inf or (aged < 0 and speed_beyond < 0):
        sim.plan_fault, sim.plan_value = BAD_SPEED, speed_beyond
        return math.nan, 0.0
    if math.isnan(gained) or (gained < 0 and beyond < 0 and not signed):
        sim.plan_fault, sim.plan_value = BAD_RATE, beyond / speed_beyond
        return math.nan, 0.0
    return gained, max(aged, 0.0)

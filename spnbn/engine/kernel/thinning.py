"""When a time-dependent hazard fires, by thinning under interval bounds: exact, and blind to no pulse.

Each function plans from `sim.now` for a clock of a given age and a constant speed, and returns the time at which
it is due. If `sim.plan_fault` is set, that is the time at which the rate goes bad.
"""

import math

from spnbn.engine.kernel.formulas import enclose, evaluate
from spnbn.engine.kernel.instants import snap, span
from spnbn.engine.kernel.primitives import either, is_interrupted
from spnbn.engine.kernel.quadrature import accrue
from spnbn.engine.kernel.randomness import exponential, uniform
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.slivers import sliver, sliver_integral
from spnbn.engine.layout import BAD_RATE, Curve, Sim, Transition

_MOST_CANDIDATES = 3.0  # expected in one window, unless its bounds are tight
_MOST_WINDOWS, _MOST_SLIVERS = 200_000, 200  # then the bounds are no help, and the hazard is integrated


@inlined
def _rate(sim: Sim, rate: Curve, age: float, speed: float, elapsed: float) -> float:
    return evaluate(rate.formula, sim.now + elapsed, age + speed * elapsed)


@inlined
def _bounds(sim: Sim, rate: Curve, age: float, speed: float, start: float, stop: float) -> tuple[float, float]:
    return enclose(sim, rate, sim.now + start, age + speed * start, sim.now + stop, age + speed * stop)


@compiled
def _last_sound(sim: Sim, rate: Curve, age: float, speed: float, sound: float, negative: float) -> float:
    """Bisect for where the rate turns negative, and put that in the plan. A value of 0 says that it passed through."""
    worst = _rate(sim, rate, age, speed, negative)
    if _rate(sim, rate, age, speed, sound) < 0:
        negative = sound
    for _ in range(100):
        middle = (sound + negative) / 2
        sound, negative = (sound, middle) if _rate(sim, rate, age, speed, middle) < 0 else (middle, negative)
    value = _rate(sim, rate, age, speed, negative)
    sim.plan_fault, sim.plan_value = BAD_RATE, value if value < 1e-9 * worst or negative == 0 else 0.0
    return sound


@compiled
def _sliver_hazard(sim: Sim, rate: Curve, age: float, speed: float, elapsed: float, width: float) -> float:
    """The hazard over the least step; NaN, with the value in the plan, if the rate is bad there."""
    at_end = _rate(sim, rate, age, speed, elapsed + width)
    beyond = _rate(sim, rate, age, speed, elapsed + 2 * width)
    hazard = math.nan if at_end < 0 and beyond < 0 else speed * sliver_integral(width, at_end, beyond)
    if math.isnan(hazard):
        sim.plan_fault, sim.plan_value = BAD_RATE, beyond
    return hazard


@inlined
def _fires(sim: Sim, due: float) -> float:
    sim.plan_fault = 0  # a fault that was found further on is never reached
    return due


@compiled
def thin(sim: Sim, transition: Transition, age: float, speed: float, elapsed: float) -> float:
    """Go on from `elapsed` in windows, each narrowed until few candidates are wasted in it."""
    rate, end = transition.timing, sim.limit - sim.now
    width, growth, slivers, probed = span(sim, sim.now + elapsed), 2.0, 0, -1.0
    for _ in range(_MOST_WINDOWS):
        if elapsed >= end or is_interrupted(sim):
            return sim.now + end if sim.plan_fault else math.inf
        width = min(width, end - elapsed)
        floor, ceiling = _bounds(sim, rate, age, speed, elapsed, elapsed + width)
        stop, narrower = elapsed + width, width
        if not math.isfinite(ceiling - floor):
            narrower = width / 4
        elif floor < 0 and _rate(sim, rate, age, speed, stop) < -1e-12 * (ceiling - floor):
            end = _last_sound(sim, rate, age, speed, elapsed, stop)
            continue
        elif floor < -1e-12 * ceiling and (
            width > span(sim, sim.now + elapsed) / 1024 or -floor * speed * width > 1e-4
        ):
            narrower = width / 2  # it may dip below zero inside
        elif ceiling * speed * width > _MOST_CANDIDATES and 2 * floor < ceiling:
            if 2 * _rate(sim, rate, age, speed, elapsed) >= ceiling:  # falling: the ceiling is good for a start
                stop = elapsed + 1.5 / (ceiling * speed)
            if stop == elapsed + width or stop == elapsed:
                narrower = max(math.sqrt(width / (ceiling * speed)), width / 32)

        if narrower < width or stop == elapsed:
            least = sliver(
                sim, rate.reads_time, rate.reads_age, sim.now + elapsed, age + speed * elapsed, speed, elapsed
            )
            singular = False
            if probed != elapsed and not math.isfinite(ceiling - floor):
                probed = elapsed
                floor, ceiling = _bounds(sim, rate, age, speed, elapsed, elapsed + least)
                singular = not math.isfinite(ceiling - floor)
            if width > least and not singular:
                width, growth = max(narrower, least), 2.0
                continue
            hazard = _sliver_hazard(sim, rate, age, speed, elapsed, least)
            if math.isnan(hazard):
                return sim.now + elapsed
            if exponential(sim) <= hazard:
                return _fires(sim, snap(sim.now + elapsed + least))
            elapsed, width, slivers = (
                elapsed + least,
                span(sim, sim.now + elapsed) if singular else 4 * least,
                slivers + 1,
            )
            if slivers > _MOST_SLIVERS:
                break
            continue

        while ceiling > 0:
            elapsed += exponential(sim) / (ceiling * speed)
            if elapsed > stop:
                break
            level = uniform(sim) * ceiling
            if level < floor or level < _rate(sim, rate, age, speed, elapsed):
                return _fires(sim, sim.now + elapsed)
        elapsed = stop
        width, growth = width * growth, min(growth * growth, 1e6)
    return accrue(
        sim, rate, transition.speed, sim.now + elapsed, age + speed * elapsed, sim.limit, exponential(sim), False
    )


@inlined
def _cell_of(values: list[float], value: float) -> int:
    """The last index whose entry is at most `value`."""
    low, count = 0, len(values)
    while count > 1:
        half = count >> 1
        low = either(values[low + half] <= value, low + half, low)
        count -= half
    return low


@inlined
def thin_under_envelope(sim: Sim, transition: Transition, age: float, speed: float) -> float:
    """The same with bounds from the transition's table, as far as that reaches and fits."""
    envelope, by_age = transition.envelope, transition.timing.reads_age
    last = len(envelope.edges) - 1
    start, pace = (age, speed) if by_age else (sim.now, 1.0)
    position = start
    if last > 0 and start < envelope.edges[last]:
        scale = evaluate(envelope.scale, sim.now, age) * (1.0 if by_age else speed)
        area = 0.0
        if start > 0:
            cell = _cell_of(envelope.edges, start)
            area = envelope.areas[cell] + envelope.ceilings[cell] * (start - envelope.edges[cell])
        for _ in range(8):
            if not (0 <= scale < math.inf and area * scale < 1e6):  # beyond that, the area has too few digits
                break
            area += exponential(sim) / scale
            if area >= envelope.areas[last]:
                position = envelope.edges[last]
                break
            cell = _cell_of(envelope.areas, area)
            position = max(envelope.edges[cell] + (area - envelope.areas[cell]) / envelope.ceilings[cell], start)
            level = uniform(sim) * envelope.ceilings[cell]
            if level < envelope.floors[cell] or level < evaluate(envelope.shape, position, position):
                return sim.now + (position - start) / pace
    if position - start >= (sim.limit - sim.now) * pace:
        return math.inf
    return thin(sim, transition, age, speed, (position - start) / pace)

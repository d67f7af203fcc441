"""Adaptive integration over time, for what thinning cannot do: a user's function, a moving speed, `integral(x)`."""

import math

from spnbn.engine.formula_layout import Curve
from spnbn.engine.kernel.instants import span
from spnbn.engine.kernel.panels import ABSOLUTE, RELATIVE, is_sound, panel, sample
from spnbn.engine.kernel.primitives import is_interrupted
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.slivers import cross_sliver, sliver
from spnbn.engine.kernel.trees import cell_of
from spnbn.engine.layout import TOO_ROUGH, Sim

_BLIND_PANELS = 401.3  # to the horizon, for a curve without bounds
_MOST_PANELS = 20_000_000


@compiled
def _reach(sim: Sim, integrand: Curve, speed: Curve, t: float, width: float, whole: float, wanted: float) -> float:
    """How far into a sound panel the integral is `wanted`: Newton's method inside a bracket."""
    low, high, guess = 0.0, width, width * wanted / whole
    for _ in range(80):
        miss = panel(sim, integrand, speed, t, guess)[0] - wanted
        if abs(miss) <= 1e-14 * wanted:
            break
        low, high = (guess, high) if miss < 0 else (low, guess)
        guess -= miss / sim.accrual.products[4]
        if not low < guess < high:
            guess = (low + high) / 2
    return guess


@inlined
def _to_landmark(curve: Curve, position: float) -> float:
    return curve.landmarks[cell_of(curve.landmarks, position * (1 + 1e-12)) + 1] - position


@compiled
def _blind_width(sim: Sim, curve: Curve, t: float) -> float:
    """The widest panel for a curve without bounds: narrow near the start of its clocks, and ending at each landmark."""
    widest, age, pace = span(sim, t) / _BLIND_PANELS, sim.accrual.age, sim.accrual.speeds[0]
    width = widest
    if curve.reads_time:
        width = min(width, max(t, 1e-4 * widest), _to_landmark(curve, t))
    if curve.reads_age and pace > 0:
        width = min(width, min(max(age, 1e-4 * widest), _to_landmark(curve, age)) / pace)
    return width


@compiled
def accrue(
    sim: Sim, integrand: Curve, speed: Curve, start: float, age: float, stop: float, target: float, signed: bool
) -> float:
    """When the integral of integrand * speed from `start` reaches `target`, or meets a fault; inf if not by `stop`.

    The integral and the age that were reached are left in `sim.accrual`.
    """
    accrual = sim.accrual
    accrual.total, accrual.age, sim.plan_fault = 0.0, age, 0
    sample(sim, integrand, speed, 0, start, age)
    reads_time, reads_age = integrand.reads_time | speed.reads_time, integrand.reads_age | speed.reads_age
    elapsed, width = 0.0, span(sim, start)
    scale, enough = target if target < math.inf else 0.0, target * (1 - 1e-10)  # work may end just as its speed does
    scale = accrual.earlier if signed else scale
    for _ in range(_MOST_PANELS):
        t, left = start + elapsed, stop - start - elapsed
        if left <= 0 or is_interrupted(sim):
            return math.inf
        wanted, width = width, min(width, left)
        if integrand.opaque:
            width = min(width, _blind_width(sim, integrand, t))
        if speed.opaque:
            width = min(width, _blind_width(sim, speed, t))
        least = sliver(sim, reads_time, reads_age, t, accrual.age, accrual.speeds[0], elapsed)

        if width <= least or not math.isfinite(accrual.products[0]):
            width = least
            gained, aged = cross_sliver(sim, integrand, speed, t, accrual.age, width, signed)
            accrual.total += gained * min(left / width, 1.0)
            if sim.plan_fault or (accrual.total >= enough and target < math.inf):
                return t + width
            if math.isinf(accrual.total):
                return math.inf
            accrual.age += aged
            sample(sim, integrand, speed, 0, t + width, accrual.age)
            elapsed, width = elapsed + width, 4 * width
            continue

        gained, error = panel(sim, integrand, speed, t, width)
        if target == math.inf and math.isfinite(gained):
            scale = max(scale, min(abs(accrual.total), abs(gained)), 1e-3 * abs(gained) * min(span(sim, t) / width, 1))
        allowed = RELATIVE * abs(gained) + ABSOLUTE * scale
        if not (
            math.isfinite(gained) and error <= allowed and is_sound(sim, integrand, speed, t, width, allowed, signed)
        ):
            width *= 0.47
            continue
        if accrual.total + gained >= enough:
            return t + _reach(sim, integrand, speed, t, width, gained, min(target - accrual.total, gained))
        accrual.total, accrual.age = accrual.total + gained, accrual.panel_age
        accrual.integrands[0], accrual.speeds[0] = accrual.integrands[4], accrual.speeds[4]
        accrual.products[0] = accrual.products[4]
        elapsed += width
        width = max(wanted, width * (2.0 if 32 * error <= allowed else 1.1))
    sim.plan_fault = TOO_ROUGH
    return start + elapsed

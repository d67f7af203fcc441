"""Integrate integrand(t, age) * speed(t, age) over time, while age grows at that speed.

This serves what thinning cannot: a user's function of time, a speed that moves with time, and `integral(x)`.
Each panel has five even nodes: Simpson's rule on three and on five gives the error, and Boole's rule the value.
"""

import math

from spnbn.engine.kernel.formulas import enclose, evaluate
from spnbn.engine.kernel.instants import span
from spnbn.engine.kernel.primitives import is_interrupted
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.slivers import sliver, sliver_integral
from spnbn.engine.layout import BAD_RATE, BAD_SPEED, TOO_ROUGH, Curve, Sim

_RELATIVE, _ABSOLUTE = 1e-7, 1e-11  # for Simpson's error; Boole's is far smaller
_BLIND_PANELS = 401.3  # to the horizon, for a curve without bounds; not round, so that no period hides between nodes
_MOST_PANELS = 20_000_000


@inlined
def _older(speed: Curve, t: float, age: float, pace: float, step: float) -> float:
    """The age a step later, by the classical Runge-Kutta rule. `pace` is the speed at the start."""
    if not (speed.reads_time or speed.reads_age):
        return age + pace * step
    second = evaluate(speed.formula, t + step / 2, age + pace * step / 2)
    third = evaluate(speed.formula, t + step / 2, age + second * step / 2)
    return age + (pace + 2 * (second + third) + evaluate(speed.formula, t + step, age + third * step)) * step / 6


@compiled
def _sample(sim: Sim, integrand: Curve, speed: Curve, node: int, t: float, age: float) -> float:
    sim.accrual.speeds[node] = evaluate(speed.formula, t, age)
    sim.accrual.integrands[node] = evaluate(integrand.formula, t, age)
    return sim.accrual.speeds[node] * sim.accrual.integrands[node]


@inlined
def _rules(width: float, v0: float, v1: float, v2: float, v3: float, v4: float) -> tuple[float, float]:
    gap = width * (4 * (v1 + v3) - 6 * v2 - v0 - v4) / 12
    return width * (7 * (v0 + v4) + 32 * (v1 + v3) + 12 * v2) / 90, abs(gap)


@compiled
def _panel(sim: Sim, integrand: Curve, speed: Curve, t: float, width: float) -> tuple[float, float]:
    """The integral over a panel whose first node is sampled already, and its error."""
    values, paces, age = sim.accrual.integrands, sim.accrual.speeds, sim.accrual.age
    for node in range(1, 5):
        age = _older(speed, t + width * (node - 1) / 4, age, paces[node - 1], width / 4)
        _sample(sim, integrand, speed, node, t + width * node / 4, age)
    sim.accrual.panel_age = age
    return _rules(
        width,
        values[0] * paces[0],
        values[1] * paces[1],
        values[2] * paces[2],
        values[3] * paces[3],
        values[4] * paces[4],
    )


@inlined
def _extremes(values: list[float]) -> tuple[float, float]:
    least = most = values[0]
    for value in values:
        least, most = min(least, value), max(most, value)
    return least, most


@compiled
def _may_hide(sim: Sim, curve: Curve, least: float, most: float, t: float, width: float, slack: float) -> bool:
    """Whether the curve's bounds leave room for a pulse between the nodes."""
    if curve.opaque or not (curve.reads_time or curve.reads_age):
        return False
    floor, ceiling = enclose(sim, curve, t, sim.accrual.age, t + width, sim.accrual.panel_age)
    excess, size = (ceiling - most) + (least - floor), max(abs(least), abs(most))
    wide = width > span(sim, t) / 1024
    if not math.isfinite(excess):
        return wide
    return excess > 3 * (most - least) + 1e-9 * size and excess * width > slack and (wide or excess > 0.01 * size)


@compiled
def _is_sound(sim: Sim, integrand: Curve, speed: Curve, t: float, width: float, slack: float, signed: bool) -> bool:
    """Whether the panel just sampled has no negative value, a well resolved age, and no hidden pulse."""
    paces = sim.accrual.speeds
    least, most = _extremes(sim.accrual.integrands)
    slowest, fastest = _extremes(paces)
    if (least < -1e-12 * most and least < 0 and not signed) or slowest < -1e-12 * abs(fastest):
        return False
    aged, error = _rules(width, paces[0], paces[1], paces[2], paces[3], paces[4])
    age_slack = _ABSOLUTE * max(sim.accrual.age, 1e-3 * fastest * span(sim, t))
    return (
        error <= _RELATIVE * aged + age_slack
        and not _may_hide(sim, integrand, least, most, t, width, slack / fastest if fastest > 0 else math.inf)
        and not _may_hide(sim, speed, slowest, fastest, t, width, age_slack)
    )


@compiled
def _reach(sim: Sim, integrand: Curve, speed: Curve, t: float, width: float, whole: float, wanted: float) -> float:
    """How far into a sound panel the integral is `wanted`: Newton's method inside a bracket."""
    low, high, guess = 0.0, width, width * wanted / whole
    for _ in range(80):
        miss = _panel(sim, integrand, speed, t, guess)[0] - wanted
        if abs(miss) <= 1e-14 * wanted:
            break
        low, high = (guess, high) if miss < 0 else (low, guess)
        guess -= miss / (sim.accrual.integrands[4] * sim.accrual.speeds[4])
        if not low < guess < high:
            guess = (low + high) / 2
    return guess


@compiled
def _cross_sliver(sim: Sim, integrand: Curve, speed: Curve, t: float, width: float, signed: bool) -> float:
    """The integral over the least step. It leaves the step's end in node 4, and any fault in the plan."""
    accrual = sim.accrual
    pace = accrual.speeds[0] if 0 < accrual.speeds[0] < math.inf else 1.0
    beyond = _sample(sim, integrand, speed, 3, t + 2 * width, accrual.age + 2 * width * pace)
    at_end = _sample(sim, integrand, speed, 4, t + width, accrual.age + width * pace)
    aged, gained = sliver_integral(width, accrual.speeds[4], accrual.speeds[3]), sliver_integral(width, at_end, beyond)
    accrual.panel_age = accrual.age + max(aged, 0.0)
    if not aged < math.inf or (accrual.speeds[4] < 0 and accrual.speeds[3] < 0):
        sim.plan_fault, sim.plan_value = BAD_SPEED, accrual.speeds[3]
    elif math.isnan(gained) or (accrual.integrands[4] < 0 and accrual.integrands[3] < 0 and not signed):
        sim.plan_fault, sim.plan_value = BAD_RATE, accrual.integrands[3]
    return gained


@compiled
def accrue(
    sim: Sim, integrand: Curve, speed: Curve, start: float, age: float, stop: float, target: float, signed: bool
) -> float:
    """The time at which the integral from `start` reaches `target`, or at which a fault lies; inf if not by `stop`.

    The integral and the age that were reached are left in `sim.accrual`.
    """
    accrual = sim.accrual
    accrual.total, accrual.age, sim.plan_fault = 0.0, age, 0
    _sample(sim, integrand, speed, 0, start, age)
    elapsed, width = 0.0, span(sim, start)
    scale = target if target < math.inf else 0.0
    for _ in range(_MOST_PANELS):
        t = start + elapsed
        if elapsed >= stop - start or is_interrupted(sim):
            return math.inf
        if integrand.opaque or speed.opaque:
            width = min(width, span(sim, t) / _BLIND_PANELS)
        width = min(width, stop - start - elapsed)
        reads_time, reads_age = integrand.reads_time | speed.reads_time, integrand.reads_age | speed.reads_age
        least = sliver(sim, reads_time, reads_age, t, accrual.age, accrual.speeds[0], elapsed)

        if width <= least or not math.isfinite(accrual.integrands[0] * accrual.speeds[0]):
            gained = _cross_sliver(sim, integrand, speed, t, least, signed)
            if stop - start - elapsed < least and math.isfinite(gained):
                gained *= (stop - start - elapsed) / least
            width = least
            if sim.plan_fault or accrual.total + gained >= target:
                accrual.total += gained
                return t + width
            growth = 4.0
        else:
            gained, error = _panel(sim, integrand, speed, t, width)
            if target == math.inf and math.isfinite(gained):
                scale = max(
                    scale, min(abs(accrual.total), abs(gained)), 1e-3 * abs(gained) * min(span(sim, t) / width, 1)
                )
            allowed = _RELATIVE * abs(gained) + _ABSOLUTE * scale
            if not (
                math.isfinite(gained)
                and error <= allowed
                and _is_sound(sim, integrand, speed, t, width, allowed, signed)
            ):
                width /= 2
                continue
            if accrual.total + gained >= target:
                return t + _reach(sim, integrand, speed, t, width, gained, target - accrual.total)
            growth = 2.0 if 32 * error <= allowed else 1.1

        accrual.total, accrual.age = accrual.total + gained, accrual.panel_age
        accrual.integrands[0], accrual.speeds[0] = accrual.integrands[4], accrual.speeds[4]
        elapsed += width
        width *= growth
    sim.plan_fault = TOO_ROUGH
    return start + elapsed

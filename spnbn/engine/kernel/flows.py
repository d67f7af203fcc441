"""Integrate the flows one step at a time.

Within a step each flowing variable is a polynomial of `t`. So guards, rates and measures read it as they would any
formula of time, and their searches end at `sim.flow_end`. A change only cuts the step short: the next one is worked
out when time is about to pass.
"""

import math

from spnbn.engine.flow_layout import Equations, Flow
from spnbn.engine.kernel.explicit import EXPLICIT_SIGHTS, accept_explicit, try_explicit
from spnbn.engine.kernel.formulas import enclose, evaluate, fail
from spnbn.engine.kernel.implicit import IMPLICIT_SIGHTS, accept_implicit, linearise, try_implicit
from spnbn.engine.kernel.instants import span
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.stages import find_slopes
from spnbn.engine.layout import BAD_FLOW, END_OF_TIME, TOO_MANY_STEPS, Sim

_PATIENCE, _MOST_PATIENCE = 16, 256  # explicit steps that stability holds down, before the implicit method is tried
_TRIAL_STEPS = 48  # for that: it must first damp the ringing that the explicit one leaves
_SMALL = 1e-3  # of a variable's peak so far: below that, its tolerance is absolute
_UNDERFLOW = 1e-250  # below this, a proportional flow has reached 0
_BLIND_STEPS = 400  # to the horizon, for a function of time that has no bounds


@inlined
def _value(system: Equations, flow: Flow, time: float) -> float:
    """Just as a formula works it out, so that no condition flickers where two steps meet."""
    s, terms = (min(time, system.stop.value) - system.start.value) * system.pace.value, flow.terms
    return terms[0].value + s * (terms[1].value + s * (terms[2].value + s * (terms[3].value + s * terms[4].value)))


@compiled
def rebase(sim: Sim) -> None:
    """Make each flow a constant: its present value, or one that was set."""
    system = sim.equations
    for flow in system.flows:
        value = _value(system, flow, sim.watch_time) if math.isnan(flow.jump.value) else flow.jump.value
        if flow.is_proportional and abs(value) < _UNDERFLOW:
            value, system.knows_slopes = 0.0, 0
        for term in flow.terms:
            term.value = 0.0
        flow.terms[0].value, flow.jump.value = value, math.nan
    system.start.value = system.stop.value = sim.watch_time
    system.pace.value = 0.0


@compiled
def _land_on_levels(system: Equations, time: float) -> None:
    """A flow that has just reached a level is on it, and not a rounding error beyond: it may now stay there."""
    for flow in system.flows:
        if math.isnan(flow.jump.value):
            before, value = (
                _value(system, flow, max(time * (1 - 4e-15), system.start.value)),
                _value(system, flow, time),
            )
            for level in flow.levels:
                height = evaluate(level.height, time, 0.0)
                if (before < height < value) if level.is_from_below else (value < height < before):
                    flow.jump.value = height


@inlined
def cut_step(sim: Sim) -> None:
    """Something that the flows read has changed, or one of them was set."""
    _land_on_levels(sim.equations, sim.watch_time)
    rebase(sim)
    sim.equations.knows_slopes, sim.equations.patience, sim.flow_end = 0, _PATIENCE, sim.now


@compiled
def reset_flows(sim: Sim) -> None:
    """For a new replication."""
    system = sim.equations
    system.width, system.steps, system.patience = span(sim, 0.0) / 64, 0, _PATIENCE
    system.is_stiff = system.doubts = 0
    sim.flow_end = END_OF_TIME if sim.horizon == math.inf else math.inf
    for flow in system.flows:
        flow.peak = 0.0
    for watcher in sim.watchers:
        watcher.flips, watcher.flips_since = 0, 0.0


@inlined
def _measure(system: Equations, time: float) -> None:
    for flow in system.flows:
        flow.peak = max(flow.peak, abs(flow.terms[0].value))
        flow.least_size = _SMALL * flow.peak
        for level in flow.levels:
            size = abs(evaluate(level.height, time, 0.0))
            if size > 0:
                flow.least_size = min(flow.least_size, size)
        if flow.is_proportional:
            flow.least_size = min(flow.least_size, _UNDERFLOW)
        if flow.scale > 0:
            flow.least_size = flow.scale


@compiled
def _hides_pulse(sim: Sim, time: float, width: float) -> bool:
    """Whether some formula of time alone may do far more in a step than the stages see of it."""
    for curve in sim.equations.drivers:
        floor, ceiling = enclose(sim, curve, time, 0.0, time + width, 0.0)
        if curve.opaque or math.isnan(ceiling - floor):
            if width > 1.001 * span(sim, time) / _BLIND_STEPS:
                return True
        elif width > 1e-9 * span(sim, time):
            least, most = math.inf, -math.inf
            for stage in range(5):
                share = IMPLICIT_SIGHTS[stage] if sim.equations.is_stiff else EXPLICIT_SIGHTS[stage]
                value = evaluate(curve.formula, time + share * width, 0.0)
                least, most = min(least, value), max(most, value)
            if ceiling - floor > 4 * (most - least) + 1e-3 * max(abs(least), abs(most)):
                return True
    return False


@inlined
def _choose_method(system: Equations, width: float) -> None:
    """Go implicit where stability holds the steps down, and back where that gains too little; each time more warily."""
    if system.is_stiff:
        system.doubts = system.doubts + 1 if width < 2 * system.explicit_width else 0
        if system.doubts > _TRIAL_STEPS:
            system.is_stiff, system.doubts = 0, 0
            system.patience = min(2 * system.patience, _MOST_PATIENCE)
        elif width > 8 * system.explicit_width:
            system.patience = _PATIENCE
    elif len(system.matrix):
        system.doubts = system.doubts + 3 if system.stiffness > 1 else max(system.doubts - 1, 0)
        if system.doubts > 3 * system.patience:
            system.is_stiff, system.doubts, system.explicit_width = 1, 0, width


@inlined
def _find_first_slopes(system: Equations, time: float) -> bool:
    """Whether they all have a value. If not, `culprit` has none."""
    for flow in system.flows:
        flow.trial.value = flow.terms[0].value
    find_slopes(system, time)
    for index in range(len(system.flows)):
        flow = system.flows[index]
        system.first_slopes[index], system.culprit = flow.slope.value, index
        if not math.isfinite(flow.slope.value + flow.trial.value):
            return False
    return True


@inlined
def _end_step(sim: Sim, stop: float, last: float) -> None:
    system = sim.equations
    system.stop.value, system.pace.value = stop, 1 / (stop - system.start.value)
    sim.flow_end = math.inf if stop >= last and sim.horizon < math.inf else stop


@compiled
def take_step(sim: Sim) -> None:
    """From now on, as far as the tolerances allow."""
    system = sim.equations
    rebase(sim)
    time, last = system.start.value, min(sim.limit, END_OF_TIME)
    system.steps += 1
    if time >= last:
        sim.flow_end = math.inf
        return
    if system.steps > system.most_steps:
        fail(sim, TOO_MANY_STEPS, system.culprit, system.width, 0.0)
        return
    if not (system.knows_slopes or _find_first_slopes(system, time)):
        if time == 0 and math.isinf(system.first_slopes[system.culprit]):  # such as 1 / sqrt(t): start just after
            system.width = 1e-80 * span(sim, time)
            _end_step(sim, system.width, last)
        else:
            flow = system.flows[system.culprit]
            fail(sim, BAD_FLOW, system.culprit, flow.slope.value + flow.trial.value, 0.0)
        return
    _measure(system, time)
    if system.is_stiff:
        linearise(system, time)
    least, most_growth = max(1e-15 * time, 1e-290), 10.0
    while True:
        stop = min(time + max(system.width, least), last)
        width = stop - time
        is_tiny = width <= (1e-9 * time if time > 0 else 1e-12 * span(sim, time))
        if len(system.drivers) and _hides_pulse(sim, time, width):
            system.width, most_growth = width / 2, 2.0
            continue
        error = (
            try_implicit(system, time, width, is_tiny)
            if system.is_stiff
            else try_explicit(system, time, width, is_tiny)
        )
        if error > 1 and system.width <= least:
            change = system.flows[system.culprit].change + system.flows[system.culprit].slope.value
            fail(sim, BAD_FLOW, system.culprit, change if math.isnan(change) else math.inf, 0.0)
            return
        growth = 0.85 * math.exp(-(0.25 if system.is_stiff else 0.2) * math.log(error))
        system.width = width * max(min(growth, most_growth), 0.1)
        if error <= 1:
            break
        most_growth = 1.0
    if system.is_stiff:
        accept_implicit(system)
    else:
        accept_explicit(system, width)
    _choose_method(system, width)
    _end_step(sim, stop, last)


@compiled
def end_flows(sim: Sim) -> None:
    """Give each flow its limit, at the end of time."""
    system = sim.equations
    for flow in system.flows:
        value, gain = _value(system, flow, sim.now), flow.terms[1].value * system.pace.value * sim.now
        flow.jump.value = math.inf * gain if abs(gain) > 1e-3 * max(abs(value), flow.peak) else value
    rebase(sim)

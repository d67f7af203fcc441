"""The clocks of transitions that have a delay or a time-dependent rate: starting, pausing, planning and dropping."""

import math

from spnbn.engine.formula_layout import NONE
from spnbn.engine.kernel.formulas import draw, evaluate, fail, is_amount
from spnbn.engine.kernel.instants import reach, snap, snap_loosely
from spnbn.engine.kernel.memo import recall
from spnbn.engine.kernel.primitives import rarely
from spnbn.engine.kernel.quadrature import accrue
from spnbn.engine.kernel.randomness import exponential
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.thinning import thin, thin_nearly_level, thin_under_envelope
from spnbn.engine.kernel.trees import schedule
from spnbn.engine.layout import (
    BAD_DELAY,
    BAD_ENABLING,
    BAD_SPEED,
    CONTINUE,
    DELAYED,
    NEEDS_CLOCKS,
    RECOUNT,
    RENEW,
    RESTART,
    RETIME,
    RUNNING,
    Clock,
    Sim,
    Transition,
)


@compiled
def _integrate_age(sim: Sim, transition: Transition, clock: Clock) -> None:
    accrue(sim, sim.unit, transition.speed, clock.since, clock.age, sim.now, math.inf, False)
    clock.age = sim.accrual.age
    if sim.plan_fault:
        fail(sim, sim.plan_fault, transition.index, sim.plan_value, clock.age)


@inlined
def catch_up(sim: Sim, transition: Transition, clock: Clock) -> float:
    """Bring a clock's age up to now, and return it."""
    if clock.since != sim.now:
        if transition.kind == DELAYED and clock.due == sim.now and not clock.fault and clock.age < clock.delay:
            clock.age = clock.delay
        elif transition.drifts and clock.speed != 0:
            _integrate_age(sim, transition, clock)
        else:
            clock.age += clock.speed * (sim.now - clock.since)
        clock.since = sim.now
    return clock.age


@compiled
def catch_up_all(sim: Sim, transition: Transition) -> None:
    """The same for all clocks of a transition, before a change to what its speed reads."""
    index = transition.oldest
    while index != NONE:
        catch_up(sim, transition, sim.clocks[index])
        index = sim.clocks[index].younger


@compiled
def _plan_by_integration(sim: Sim, transition: Transition, clock: Clock) -> float:
    end = min(reach(sim, transition.timing), reach(sim, transition.speed))
    if transition.kind == DELAYED:
        return snap_loosely(
            accrue(sim, sim.unit, transition.speed, sim.now, clock.age, end, clock.delay - clock.age, False)
        )
    return accrue(sim, transition.timing, transition.speed, sim.now, clock.age, end, exponential(sim), False)


@inlined
def _end_of_delay(sim: Sim, clock: Clock) -> float:
    wait = (clock.delay - clock.age) / clock.speed + sim.now_error
    due = sim.now + wait
    snapped = snap_loosely(due) if clock.age > 0 else snap(due)
    if snapped == due < math.inf:
        clock.due_error = wait - (due - sim.now)
    return max(snapped, sim.now)


@inlined
def _read_speed(sim: Sim, transition: Transition, clock: Clock) -> None:
    # A drifting clock's speed only says that it runs.
    clock.speed = 1.0 if transition.drifts else evaluate(transition.speed.formula, sim.now, clock.age)
    if not is_amount(clock.speed):
        fail(sim, BAD_SPEED, transition.index, clock.speed, clock.age)
        clock.speed = 0.0


@inlined
def _never(sim: Sim, clock: Clock, index: int) -> None:
    if clock.due < math.inf:
        clock.due = math.inf
        schedule(sim.agenda, index, math.inf)


@inlined
def _plan(sim: Sim, transition: Transition, index: int) -> None:
    """Work out when an active clock, whose age is up to date, is due if nothing changes."""
    clock = sim.clocks[index]
    if transition.is_plain:
        clock.speed, clock.fault, clock.due_error = 1.0, 0, 0.0
        clock.due = sim.now if clock.age >= clock.delay else _end_of_delay(sim, clock)
        schedule(sim.agenda, index, clock.due)
        return
    if transition.envelope.covers:
        clock.speed = 1.0
        _plan_covered(sim, transition, clock, index)
    else:
        scale, floor = recall(sim, transition.envelope.scale, transition.envelope.salt)
        _plan_fully(sim, transition, index, scale, floor)


@inlined
def _enter(sim: Sim, clock: Clock, index: int, due: float) -> None:
    clock.fault, clock.is_level = sim.plan_fault, 0
    if rarely(clock.fault):
        # A bad rate is a fault only if time really passes there, so let all else at that instant go first.
        clock.fault_value, due = sim.plan_value, due * (1 + 1e-14) + 1e-299
    clock.due = due
    schedule(sim.agenda, index, due)


@compiled
def _plan_under_envelope(sim: Sim, transition: Transition, index: int, scale: float, floor: float) -> None:
    clock = sim.clocks[index]
    sim.plan_fault, clock.due_error = 0, 0.0
    _enter(sim, clock, index, thin_under_envelope(sim, transition, clock.age, 1.0, scale, floor))


@inlined
def _plan_covered(sim: Sim, transition: Transition, clock: Clock, index: int) -> None:
    scale, floor = recall(sim, transition.envelope.scale, transition.envelope.salt)
    hazard = scale * transition.envelope.area
    if hazard > 0.5 and transition.envelope.own_floor and floor > 0.5 * scale:
        # This comes first, since it needs a spare hazard about which the next test has told nothing.
        clock.fault, clock.due_error, clock.is_level = 0, 0.0, 1
        clock.due = thin_nearly_level(sim, transition, clock.age, floor, scale)
        schedule(sim.agenda, index, clock.due)
    elif 0 <= hazard < sim.spare_hazard:
        # The common case for a rare failure: no candidate before the horizon. What is left is exponential again.
        sim.spare_hazard -= hazard
        _never(sim, clock, index)
    else:
        _plan_under_envelope(sim, transition, index, scale, floor)


@compiled
def renew(sim: Sim, transitions: list[Transition]) -> None:
    """As `revise_own`, for `Updates.renewed`."""
    for transition in transitions:
        if transition.oldest != NONE:
            clock = sim.clocks[transition.oldest]
            clock.age, clock.since = 0.0, sim.now
            _plan_covered(sim, transition, clock, transition.oldest)


@compiled
def plan_again(sim: Sim, transition: Transition, index: int) -> None:
    """After a change to an active clock's delay."""
    _plan(sim, transition, index)


@compiled
def _plan_fully(sim: Sim, transition: Transition, index: int, scale: float, floor: float) -> None:
    clock = sim.clocks[index]
    _read_speed(sim, transition, clock)
    sim.plan_fault, clock.due_error = 0, 0.0
    if transition.kind == DELAYED and clock.age >= clock.delay:
        due = sim.now
    elif clock.speed == 0:
        due = math.inf
    elif transition.drifts or transition.timing.opaque:
        due = _plan_by_integration(sim, transition, clock)
    elif transition.kind == DELAYED:
        due = _end_of_delay(sim, clock)
    elif transition.envelope.reach > 0:
        due = thin_under_envelope(sim, transition, clock.age, clock.speed, scale, floor)
    else:
        due = thin(sim, transition, clock.age, clock.speed, 0.0)
    _enter(sim, clock, index, due)


@inlined
def _wind(sim: Sim, transition: Transition, clock: Clock) -> None:
    """Set a clock to age 0, with a new delay."""
    clock.age, clock.since = 0.0, sim.now
    if transition.kind == DELAYED:
        clock.delay = draw(sim, transition.timing.formula, 0.0)
        if rarely(not clock.delay >= 0):
            fail(sim, BAD_DELAY, transition.index, clock.delay, 0.0)
            clock.delay = 0.0


@inlined
def _first_dormant(sim: Sim, transition: Transition) -> int:
    return transition.oldest if transition.last_active == NONE else sim.clocks[transition.last_active].younger


@inlined
def _unlink(sim: Sim, transition: Transition, index: int) -> None:
    clock = sim.clocks[index]
    if clock.older == NONE:
        transition.oldest = clock.younger
    else:
        sim.clocks[clock.older].younger = clock.younger
    if clock.younger != NONE:
        sim.clocks[clock.younger].older = clock.older
    clock.younger, sim.free_clock = sim.free_clock, index


@inlined
def _deactivate(sim: Sim, transition: Transition, index: int) -> None:
    clock = sim.clocks[index]
    transition.active -= 1
    if transition.last_active == index:
        transition.last_active = clock.older
    _never(sim, clock, index)


@compiled
def drop(sim: Sim, transition: Transition, index: int) -> None:
    """Take away an active clock."""
    _deactivate(sim, transition, index)
    _unlink(sim, transition, index)


@inlined
def _suspend_youngest(sim: Sim, transition: Transition) -> None:
    index = transition.last_active
    if transition.memory == RESTART:
        drop(sim, transition, index)
        return
    catch_up(sim, transition, sim.clocks[index])
    _deactivate(sim, transition, index)
    if transition.memory != CONTINUE:
        sim.clocks[index].speed = 0.0


@inlined
def _activate_one(sim: Sim, transition: Transition) -> None:
    """Wake the oldest dormant clock, or else start a new one."""
    index = _first_dormant(sim, transition)
    if index != NONE:
        catch_up(sim, transition, sim.clocks[index])
    else:
        index = sim.free_clock
        if index != NONE:
            sim.free_clock = sim.clocks[index].younger
        elif sim.clocks_used < len(sim.clocks):
            index = sim.clocks_used
            sim.clocks_used += 1
        else:
            sim.status, sim.fault_subject = NEEDS_CLOCKS, transition.index
            return
        clock = sim.clocks[index]
        clock.owner, clock.older, clock.younger, clock.due = transition.index, transition.last_active, NONE, math.inf
        if transition.last_active == NONE:
            transition.oldest = index
        else:
            sim.clocks[transition.last_active].younger = index
        _wind(sim, transition, clock)
    transition.last_active = index
    transition.active += 1
    _plan(sim, transition, index)


@inlined
def _retime_all(sim: Sim, transition: Transition, cause: int) -> None:
    """Plan each clock again; RENEW starts each from age 0, and so drops those that are paused."""
    anew = cause & RENEW
    index, rank = transition.oldest, 0
    while index != NONE:
        clock, active = sim.clocks[index], rank < transition.active
        younger = clock.younger
        if active or transition.memory == CONTINUE:
            if anew:
                _wind(sim, transition, clock)
            else:
                catch_up(sim, transition, clock)
            if active:
                _plan(sim, transition, index)
            else:
                _read_speed(sim, transition, clock)
        elif anew:
            _unlink(sim, transition, index)
        index, rank = younger, rank + 1


@inlined
def revise_own(sim: Sim, transition: Transition, enabled: bool, cause: int) -> None:
    """As `revise`, for the usual transition with a clock of its own."""
    index = transition.own_clock
    clock = sim.clocks[index]
    if not enabled:
        if transition.oldest != NONE:
            transition.oldest = NONE
            _never(sim, clock, index)
        return
    if transition.oldest == NONE:
        transition.oldest, clock.owner, clock.younger, clock.due = index, transition.index, NONE, math.inf
        cause = RENEW
    if cause & RENEW:
        _wind(sim, transition, clock)
    elif cause & RETIME:
        catch_up(sim, transition, clock)
    else:
        return
    _plan(sim, transition, index)


@compiled
def revise(sim: Sim, transition: Transition, enabled: bool, cause: int) -> None:
    """After a change of state, run as many clocks as the transition's degree, each with a plan that still holds."""
    wanted = evaluate(transition.degree, sim.now, 0.0) if enabled else 0.0
    if not wanted < math.inf:
        fail(sim, BAD_ENABLING, transition.index, wanted, 0.0)
        return
    while transition.active > wanted:
        _suspend_youngest(sim, transition)
    if cause != RECOUNT and transition.oldest != NONE:
        _retime_all(sim, transition, cause)
    while transition.active < wanted and sim.status == RUNNING:
        _activate_one(sim, transition)

"""One firing: who wins a tie, what changes, and which transitions are looked at again."""

import math

from spnbn.engine.formula_layout import NONE
from spnbn.engine.kernel.clocks import catch_up, catch_up_all, renew, revise, revise_own
from spnbn.engine.kernel.formulas import draw, evaluate, fail, is_amount, is_met
from spnbn.engine.kernel.likelihood import draw_tilted, note_firing, tilt_choice
from spnbn.engine.kernel.memo import note_tokens, recall, salt_anew
from spnbn.engine.kernel.observers import catch_up_integrals, observe
from spnbn.engine.kernel.primitives import prefetch, rarely, wrapping_add
from spnbn.engine.kernel.randomness import uniform
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.tally import assign, flush
from spnbn.engine.kernel.trees import set_rate
from spnbn.engine.layout import (
    BAD_CHOICE,
    BAD_EFFECT,
    BAD_ENABLING,
    BAD_RATE,
    BAD_TIE,
    IMMEDIATE,
    RECOUNT,
    Revision,
    Sim,
    Transition,
    Updates,
)


@inlined
def _is_enabled(sim: Sim, transition: Transition) -> bool:
    if not is_met(transition.gate):
        return False
    if not transition.tests_more:
        return True
    for limit in transition.limits:
        if not is_met(limit):
            return False
    holds = recall(sim, transition.guard, transition.guard_salt)[0]
    if rarely(math.isnan(holds)):
        fail(sim, BAD_ENABLING, transition.index, holds, 0.0)
    return holds > 0


@compiled
def check_rates(sim: Sim) -> None:
    """Time is about to pass, and a Markovian rate was bad at this instant: is it still?"""
    sim.suspect_rate = 0
    for transition in sim.markovian:
        rate = evaluate(transition.timing.formula, sim.now, 0.0)
        if not (sim.stopped or is_amount(rate)):
            fail(sim, BAD_RATE, transition.index, rate, 0.0)


@inlined
def _set_ready(sim: Sim, transition: Transition, enabled: bool) -> None:
    if enabled and transition.position == NONE:
        transition.position = sim.ready_count
        sim.ready[sim.ready_count] = transition
        sim.ready_count += 1
    elif not enabled and transition.position != NONE:
        sim.ready_count -= 1
        last = sim.ready[sim.ready_count]
        sim.ready[transition.position] = last
        last.position = transition.position
        transition.position = NONE


@compiled
def prepare_change(sim: Sim, updates: Updates) -> None:
    """What integrates over time must catch up while the old state still stands."""
    catch_up_integrals(sim, updates.observers, sim.now)
    for revision in updates.clocked:
        if revision.transition.drifts and not sim.stopped:
            catch_up_all(sim, revision.transition)


@inlined
def revise_rate(sim: Sim, revision: Revision) -> None:
    """Bring a Markovian transition's rate up to date."""
    transition = revision.transition
    if not (revision.cause & RECOUNT or is_met(transition.gate)):
        return
    if transition.is_product:
        rate = transition.coefficient.value * transition.multiplier.value * is_met(transition.gate)
    else:
        rate = evaluate(transition.timing.formula, sim.now, 0.0)
    if rarely(not is_amount(rate)):
        sim.suspect_rate, rate = 1, 0.0
    if set_rate(sim.rates, transition.leaf, rate):
        sim.markov_stale = 1


@compiled
def _revise_clocks(sim: Sim, revisions: list[Revision]) -> None:
    for revision in revisions:
        transition = revision.transition
        running = transition.oldest != NONE
        if revision.cause & RECOUNT:
            enabled = _is_enabled(sim, transition)
        elif running:
            enabled = transition.own_clock != NONE or transition.active > 0
        else:
            continue
        if transition.own_clock != NONE:
            revise_own(sim, transition, enabled, revision.cause)
        elif enabled or running:
            revise(sim, transition, enabled, revision.cause)


@inlined
def propagate(sim: Sim, updates: Updates) -> None:
    """Follow a change of state."""
    for observer in updates.observers:
        observe(sim, observer)
    if rarely(sim.stopped):
        return
    for transition in updates.immediate:
        _set_ready(sim, transition, _is_enabled(sim, transition))
    for revision in updates.markovian:
        revise_rate(sim, revision)
    if len(updates.renewed):
        renew(sim, updates.renewed)
    if len(updates.clocked):
        _revise_clocks(sim, updates.clocked)


@inlined
def load_factors(sim: Sim, rows: list[float], row: int) -> None:
    """Put one draw of theta in its slots."""
    for column in range(len(sim.theta)):
        sim.theta[column].value = rows[row * len(sim.theta) + column]
    salt_anew(sim.memo)


@inlined
def _fetch_ahead(sim: Sim, transition: Transition) -> None:
    """A large net outgrows the cache, and its records would else be waited for one line at a time."""
    prefetch(transition)
    if sim.agenda.times[1] < math.inf:
        prefetch(sim.transitions[sim.clocks[sim.agenda.winners[1]].owner])
    for revision in transition.updates.markovian:
        prefetch(revision.transition)
    for revision in transition.updates.clocked:
        prefetch(revision.transition)


@inlined
def fire(sim: Sim, transition: Transition, age: float) -> None:
    """Apply a transition, all at once: each formula reads the state before."""
    if sim.is_large:
        _fetch_ahead(sim, transition)
    if rarely(transition.updates.drifts):
        prepare_change(sim, transition.updates)
    for assignment in transition.assignments:
        if rarely(sim.is_biased and transition.draw_tilt != NONE and len(sim.bias.tables)):
            assignment.pending = draw_tilted(sim, transition.draw_tilt, assignment.formula, age)
        else:
            assignment.pending = draw(sim, assignment.formula, age)
        if rarely(math.isnan(assignment.pending)):
            fail(sim, BAD_EFFECT, transition.index, math.nan, age)
            return
    for change in transition.changes:
        flush(sim, change.slot)
        change.slot.value += change.amount
    sim.memo.key = wrapping_add(sim.memo.key, transition.key_step)
    for assignment in transition.assignments:
        if assignment.salt:
            note_tokens(sim.memo, assignment)
        assign(sim, assignment.slot, assignment.pending)
    transition.fired += 1
    if rarely(sim.redraws and transition.index != NONE):
        load_factors(sim, sim.pool, sim.pool_used)
        sim.pool_used, sim.redrawn = sim.pool_used + 1, 1
    propagate(sim, transition.updates)


@inlined
def choose(sim: Sim, rivals: list[Transition], count: int) -> Transition:
    """The winner among transitions at one instant: the highest priority, and then at random by weight."""
    if count == 1 and not rivals[0].weight_varies:
        return rivals[0]
    best, leaders, total, first = -math.inf, 0, 0.0, 0
    for position in range(count):
        rival = rivals[position]
        age = 0.0 if rival.due_clock == NONE else catch_up(sim, rival, sim.clocks[rival.due_clock])
        priority, rival.share = evaluate(rival.priority, sim.now, age), evaluate(rival.weight, sim.now, age)
        if math.isnan(priority) or not is_amount(rival.share):
            fail(sim, BAD_CHOICE, rival.index, rival.share, age)
            return rival
        if priority > best:
            best, leaders, total, first = priority, 0, 0.0, position
        if priority == best:
            leaders, total = leaders + 1, total + rival.share
        else:
            rival.share = 0.0
    winner = rivals[first]
    if leaders > 1:
        if total == 0:
            fail(sim, BAD_TIE, winner.index, 0.0, 0.0)
        is_tilted = sim.is_biased and len(sim.bias.tables) > 0 and winner.kind == IMMEDIATE and total > 0
        rest = uniform(sim) * (tilt_choice(sim, rivals, first, count) if is_tilted else total)
        for position in range(first, count):
            if rivals[position].share > 0 and rest >= 0:
                winner = rivals[position]
                rest -= winner.share
        if is_tilted and winner.tilt != NONE:
            note_firing(sim.bias, winner.tilt)
    return winner

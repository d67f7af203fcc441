"""A short cut through the event loop for a series of simple Markovian firings, with the same random numbers."""

from spnbn.engine.formula_layout import NONE
from spnbn.engine.kernel.firing import revise_rate
from spnbn.engine.kernel.formulas import is_amount
from spnbn.engine.kernel.observers import observe
from spnbn.engine.kernel.outputs import advance
from spnbn.engine.kernel.primitives import either, rarely
from spnbn.engine.kernel.randomness import exponential_from, fraction, put_state, step, take_state
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.tally import flush
from spnbn.engine.kernel.trees import pick, put_rate, sum_up
from spnbn.engine.layout import RUNNING, Racer, Sim

_LONGEST = 4096  # firings, after which the event loop looks for a Ctrl-C


@inlined
def _fire(sim: Sim, racer: Racer) -> bool:
    """Says whether the rates are sound. The next pick waits for them, so they are not read from the new marking."""
    is_sound = True
    for product in racer.products:
        tokens = product.place.value + product.step
        rate = product.coefficient.value * either(tokens < product.servers, tokens, product.servers)
        if rarely(not is_amount(rate)):
            sim.suspect_rate, rate, is_sound = 1, 0.0, False
        put_rate(sim.rates, product.leaf, rate)
    if rarely(racer.flushed_in != sim.epoch):
        racer.flushed_in = sim.epoch
        for change in racer.changes:
            flush(sim, change.slot)
    for change in racer.changes:
        change.slot.value += change.amount
    racer.transition.fired += 1
    return is_sound


@compiled
def _follow(sim: Sim, racer: Racer) -> bool:
    """Says whether the streak can go on."""
    for observer in racer.transition.updates.observers:
        observe(sim, observer)
    for revision in racer.others:
        if not sim.stopped:
            revise_rate(sim, revision)
    return sim.status == RUNNING and not (sim.pending_count or sim.stopped or sim.suspect_rate)


@compiled
def run_streak(sim: Sim, leaf: int) -> int:
    """Fire a simple racer that was picked, and those after it. Returns one that was picked and not fired, or NONE."""
    other_event = min(sim.agenda.times[1], sim.crossings.times[1], sim.flow_end)
    calm_until, words = min(other_event, sim.cutoffs[sim.output]), take_state(sim.random)
    allowed = left = 1 if sim.pending_count or sim.suspect_rate else min(max(sim.pause_at - sim.events, 1), _LONGEST)
    racer = sim.racers[leaf]
    while True:
        left, leaf = left - 1, NONE
        if not (_fire(sim, racer) & (not rarely(racer.does_more) or _follow(sim, racer))) or not left:
            break
        total = sum_up(sim.rates)
        if rarely(total == 0):
            break
        wait, words = exponential_from(sim, words)
        due = sim.now + wait / total
        if not rarely(due <= sim.now or due >= calm_until):
            sim.now, sim.watch_time, sim.now_error = due, due, 0.0
        elif sim.now < due < other_event and due <= sim.limit:
            advance(sim, due)
            calm_until, total = min(other_event, sim.cutoffs[sim.output]), sim.rates[1]
            if sim.status != RUNNING:
                break
        else:
            sim.markov_due, sim.markov_stale = due, 0
            break
        word, words = step(words)
        leaf = pick(sim.rates, fraction(word) * total)
        if rarely(not sim.racers[leaf].is_simple):
            break
        racer = sim.racers[leaf]
    sum_up(sim.rates)
    put_state(sim.random, words)
    sim.events, sim.last_fired = sim.events + allowed - left, racer.transition.index
    return leaf

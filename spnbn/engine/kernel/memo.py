"""Look an envelope's scales up by the state, in place of working them out.

A key has 64 bits, of which 13 choose the entry. So a lookup takes another state's entry with a chance of 2^-51.
"""

from spnbn.engine.kernel.formulas import evaluate
from spnbn.engine.kernel.primitives import bits_of, shift_right, wrapping_add, wrapping_multiply
from spnbn.engine.kernel.randomness import scramble
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import MEMO_BITS, Assignment, Envelope, Memo, Sim


@inlined
def salt_anew(memo: Memo) -> None:
    """After a draw of the factors."""
    for salting in memo.saltings:
        salt = salting.base
        for slot in salting.theta:
            salt = scramble(salt ^ bits_of(slot.value), 1)
        salting.transition.envelope.salt = salt


@inlined
def note_tokens(memo: Memo, assignment: Assignment) -> None:
    """Before a place takes its pending value. A step too large for a word counts as a random one."""
    new, old = assignment.pending, assignment.slot.value
    step = int(new - old) if abs(new - old) < 1e15 else scramble(bits_of(new), scramble(bits_of(old), 1))
    memo.key = wrapping_add(memo.key, wrapping_multiply(assignment.salt, step))


@inlined
def scale_of(sim: Sim, envelope: Envelope) -> float:
    """As evaluating `envelope.scale`, which may also leave a floor."""
    if not envelope.is_remembered:
        return evaluate(envelope.scale, sim.now, 0.0)
    key = wrapping_add(sim.memo.key, envelope.salt)
    entry = sim.memo.entries[shift_right(key, 64 - MEMO_BITS)]
    if entry.key != key:
        entry.key, entry.scale = key, evaluate(envelope.scale, sim.now, 0.0)
        entry.floor = sim.floor.value
    sim.floor.value = entry.floor
    return float(entry.scale)

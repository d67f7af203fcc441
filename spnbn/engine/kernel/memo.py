"""Look guards and envelopes' scales up by the state, in place of working them out.

A key has 64 bits, of which 13 choose the entry. So a lookup takes another state's entry with a chance of 2^-51.
"""

from spnbn.engine.formula_layout import Formula
from spnbn.engine.kernel.formulas import evaluate
from spnbn.engine.kernel.primitives import bits_of, rarely, shift_right, wrapping_add, wrapping_multiply
from spnbn.engine.kernel.randomness import scramble
from spnbn.engine.kernel.records import inlined
from spnbn.engine.layout import MEMO_BITS, Assignment, Memo, Sim


@inlined
def salt_anew(memo: Memo) -> None:
    """After a draw of the factors."""
    for salting in memo.saltings:
        salt = salting.base
        for slot in salting.theta:
            salt = scramble(salt ^ bits_of(slot.value), 1)
        salting.transition.envelope.salt = salt | 1


@inlined
def note_tokens(memo: Memo, assignment: Assignment) -> None:
    """Before a place takes its pending value. A step too large for a word counts as a random one."""
    new, old = assignment.pending, assignment.slot.value
    step = int(new - old) if abs(new - old) < 1e15 else scramble(bits_of(new), scramble(bits_of(old), 1))
    memo.key = wrapping_add(memo.key, wrapping_multiply(assignment.salt, step))


@inlined
def recall(sim: Sim, formula: Formula, salt: int) -> tuple[float, float]:
    """The value of a formula of the state, and the floor that it leaves if it is a bounds function."""
    if not salt:
        return evaluate(formula, sim.now, 0.0), sim.floor.value
    key = wrapping_add(sim.memo.key, salt)
    entry = sim.memo.entries[shift_right(key, 64 - MEMO_BITS)]
    if rarely(entry.key != key):
        entry.key, entry.scale = key, evaluate(formula, sim.now, 0.0)
        entry.floor = sim.floor.value
    return entry.scale, entry.floor

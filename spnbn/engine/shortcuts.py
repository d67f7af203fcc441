"""Records that save the kernel work, and change no number: simple racers, and the memo of envelopes and guards."""

import itertools
import math
from collections.abc import Collection

import numpy as np

from spnbn.engine import layout
from spnbn.engine.formula_layout import NONE, Formula, Slot
from spnbn.engine.layout import Change, Memo, Product, Racer, Salting, Transition
from spnbn.engine.lowering import FLOOR, Lowering
from spnbn.formula.tree import Node

_MOST_KEYED_PLACES = 16  # with more, a marking would seldom come again
_CALM = (layout.VALUE, layout.TERM, layout.CONDITION, layout.INTEGRAL)  # observers that plan nothing


def racer_of(transition: Transition, observed: Collection[Slot], one: Slot) -> Racer:
    """For a Markovian transition with its updates. `observed` has the slots that observers write; `one` holds 1."""
    updates = transition.updates
    is_calm = all(observer.kind in _CALM for observer in updates.observers)
    times_others = updates.immediate or updates.clocked or updates.renewed or updates.drifts
    if transition.assignments or times_others or not is_calm:
        return Racer(transition)
    steps, products, others = {change.slot: change.amount for change in transition.changes}, [], []
    for revision in updates.markovian:
        own, place = revision.transition, revision.transition.gate.place
        coefficient, other = (
            (own.multiplier, own.coefficient) if own.coefficient is place else (own.coefficient, own.multiplier)
        )
        takes_one = own.is_product and (own.gate.low, own.gate.high) == (1, math.inf)
        if takes_one and (other is place or other is one) and coefficient not in observed and coefficient not in steps:
            products.append(Product(own.leaf, coefficient, place, steps.get(place, 0), 1 if other is one else math.inf))
        else:
            others.append(layout.Revision(own, revision.cause))
    changes = [Change(slot, step) for slot, step in steps.items()]
    return Racer(transition, True, bool(others or updates.observers), NONE, products, changes, others)


def _signed(word: int) -> int:
    return (word + 2**63) % 2**64 - 2**63


def memo_for(transitions: list[Transition], start: Transition, lowering: Lowering) -> Memo:
    """Remember the envelopes and guards that read, all together, a few places. This marks their records."""
    leaves = {id(slot): leaf for leaf, slot in lowering.slots.items()}
    theta, words = set(lowering.theta.values()), np.random.default_rng(0)
    allowed = theta | {FLOOR}
    salts: dict[Slot, int] = {}
    memo, ranks = Memo(), itertools.count()

    def salt_for(formula: Formula, besides: set[Node]) -> int:
        read = {leaves[id(slot)]: slot for slot in formula.operands}
        places = [slot for leaf, slot in read.items() if leaf.op == "place"]
        varying = {leaf for leaf in read if leaf.op in ("variable", "slot", "record", "function")}
        if not places or varying - besides or len({*salts, *places}) > _MOST_KEYED_PLACES:
            return 0
        salts.update({slot: _signed(words.bit_generator.random_raw() | 1) for slot in places if slot not in salts})
        rank = next(ranks)  # the entries of one state are neighbours, and so share lines of the cache
        return _signed((rank << 64 - layout.MEMO_BITS) + 2 * rank + 1)

    for transition in transitions:
        envelope = transition.envelope
        envelope.salt = salt_for(envelope.scale, allowed)
        factors = list(dict.fromkeys(slot for slot in envelope.scale.operands if leaves[id(slot)] in theta))
        base = _signed(words.bit_generator.random_raw())
        if envelope.salt and factors:
            memo.saltings.append(Salting(transition, base, factors))
    for transition in transitions:
        is_tested = transition.kind != layout.MARKOVIAN  # else its guard is a part of its rate
        transition.guard_salt = salt_for(transition.guard, set()) if is_tested else 0  # type: ignore[misc]
    for transition in (*transitions, start):
        step = sum(salts[change.slot] * int(change.amount) for change in transition.changes if change.slot in salts)
        transition.key_step = _signed(step)  # type: ignore[misc]
        for assignment in transition.assignments:
            assignment.salt = salts.get(assignment.slot, 0)  # type: ignore[misc]
    return memo

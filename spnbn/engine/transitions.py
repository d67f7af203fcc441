"""One transition of the frozen model to its kernel record."""

from collections.abc import Mapping
from typing import NamedTuple

from spnbn.engine import layout
from spnbn.engine.envelope import envelope
from spnbn.engine.formula_layout import Curve, Formula
from spnbn.engine.layout import Assignment, Change, Envelope, Limit
from spnbn.engine.lowering import Lowering, inputs
from spnbn.formula import laws
from spnbn.formula.templates import fill
from spnbn.formula.tree import AGE, CLOCKS, ONE, ZERO, Node, is_number, node
from spnbn.model import rules
from spnbn.model.declarations import MEMORIES
from spnbn.model.frozen import Model, Transition


class Lowered(NamedTuple):
    """A record, the leaves that decide how many of its clocks run and when they are due, and those it changes."""

    record: layout.Transition
    enabling: set[Node]
    timing: set[Node]
    writes: set[Node]
    has_one_clock: bool
    enabled: Node


def _kind(transition: Transition, speed: Node) -> int:
    """How the kernel times a transition, given its speed with any steps in time taken out."""
    if transition.rate is None:
        return layout.IMMEDIATE if transition.is_immediate else layout.DELAYED
    needs_age = any(formula.reads & AGE for formula in (*transition.sets.values(), *transition.outputs.values()))
    return layout.HAZARD if needs_age or (transition.rate.reads | speed.reads) & CLOCKS else layout.MARKOVIAN


def lower_transition(
    transition: Transition, model: Model, index: int, reach: float, counters: Mapping[Node, Node], lowering: Lowering
) -> Lowered:
    """`reach` is the last time that matters, and `counters` are the slots in which measures count its firings."""
    limits, condition = rules.enabling(transition, model.places)
    guard = lowering.stepped_while(condition, lambda own: rules.as_condition(limits, own))
    degree = lowering.stepped(rules.degree(transition))
    speed = lowering.factored(lowering.stepped(transition.speed))
    kind, enabled = _kind(transition, speed), rules.as_condition(limits, guard)
    timing_reads, table = inputs(speed), Envelope()
    product: list[Node] = []
    if transition.rate is None:
        assert transition.delay is not None
        timing = Curve(formula=lowering.drawn(transition.delay))
    else:
        rate = lowering.factored(lowering.hoist(transition.rate))
        if kind == layout.MARKOVIAN:
            total = _total_rate(rate, speed, degree)
            product = _two_leaves(total) if len(limits) <= 1 and guard is ONE else []
            rate = node("where", enabled, total, ZERO)
        else:
            table = envelope(rate, speed, reach, lowering)
        timing, timing_reads = lowering.curve(rate), timing_reads | inputs(rate)

    changes, assignments, writes = effects(transition, counters, lowering)
    tests = [Limit(lowering.slot(rules.tokens(place)), *ends) for place, ends in limits.items()]
    gate, *further = tests or [Limit(lowering.slot(ZERO), 0, 0)]
    single = kind >= layout.DELAYED and degree is ONE and transition.memory == "restart"
    record = layout.Transition(
        index=index,
        kind=kind,
        gate=gate,
        tests_more=bool(further) or guard is not ONE,
        limits=further,
        guard=lowering.formula(guard),
        timing=timing,
        is_plain=kind == layout.DELAYED and speed is ONE,
        is_product=bool(product),
        coefficient=lowering.slot(product[0] if product else ZERO),
        multiplier=lowering.slot(product[1] if product else ZERO),
        changes=changes,
        assignments=assignments,
        weight=lowering.formula(lowering.hoist(transition.weight)),
        priority=lowering.formula(lowering.hoist(transition.priority)),
        weight_varies=transition.rate is None and not (is_number(transition.weight) and is_number(transition.priority)),
        is_covered=single and bool(table.covers),
        degree=lowering.formula(degree),
        memory=MEMORIES.index(transition.memory),
        fixed_delay=transition.delay is not None and is_number(transition.delay),
        drifts=bool(speed.reads & CLOCKS),
        speed=lowering.curve(speed),
        envelope=table,
    )
    return Lowered(record, {*map(rules.tokens, limits), *inputs(guard, degree)}, timing_reads, writes, single, enabled)


def _total_rate(rate: Node, speed: Node, degree: Node) -> Node:
    """Over all servers. A bad speed must not hide behind a rate of zero, or one of the same sign."""
    if speed is not ONE:
        rate = fill("select(0 <= speed < inf and rate >= 0, rate * speed, nan)", rate=rate, speed=speed)
    return rate if degree is ONE else node("*", rate, degree)


def _two_leaves(rate: Node) -> list[Node]:
    """The factors of a constant or mass-action rate, which the kernel works out without a call."""
    factors = list(rate.args) if rate.op == "*" else [rate, ONE]
    return [] if any(factor.args for factor in factors) else factors


def effects(
    transition: Transition, counters: Mapping[Node, Node], lowering: Lowering
) -> tuple[list[Change], list[Assignment], set[Node]]:
    """What firing does: constant steps, formulas for new values, and the leaves that they change."""
    steps: dict[Node, float] = {}
    formulas: dict[Node, Formula] = {}
    for place in rules.touched(transition):
        change = rules.fixed_change(transition, place)
        if change is None:
            given, draws = laws.sampler(transition.outputs.get(place, ZERO))
            formulas[rules.tokens(place)] = lowering.at_firing(rules.tokens_after(transition, place, given), draws)
        elif change:
            steps[rules.tokens(place)] = change
    for variable, formula in sorted(transition.sets.items()):
        leaf = node("variable", value=variable)
        formulas[lowering.jumps.get(leaf, leaf)] = lowering.drawn(formula)
    for leaf, step in counters.items():
        if is_number(step):
            steps[leaf] = step.value
        else:
            formulas[leaf] = lowering.formula(node("+", leaf, step))
    return (
        [Change(lowering.slot(leaf), step) for leaf, step in steps.items()],
        [Assignment(lowering.slot(leaf), formula) for leaf, formula in formulas.items()],
        {*steps, *formulas},
    )

"""Evaluate native formulas, and report one whose value makes no sense."""

from spnbn.engine.formula_layout import EXPONENTIAL, Curve, Formula
from spnbn.engine.kernel.primitives import call
from spnbn.engine.kernel.randomness import exponential, uniform
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import FAULT, RUNNING, Limit, Sim


@inlined
def is_amount(value: float) -> bool:
    """Finite and not negative. Against inf itself, LLVM would test the bits, at ten times the cost."""
    return 0 <= value <= 1.7e308


@inlined
def is_met(limit: Limit) -> bool:
    """Whether a place's tokens lie within a limit."""
    return (limit.low <= limit.place.value) & (limit.place.value <= limit.high)


@inlined
def evaluate(formula: Formula, t: float, age: float) -> float:
    """The value in the present state."""
    if formula.code == 0:
        return formula.slot.value
    return float(call(formula.code, formula.shape, formula.operands, t, age, t, age))


@inlined
def draw(sim: Sim, formula: Formula, age: float) -> float:
    """The value now, with each distribution in it drawn afresh. Its conditions on time read `t_end`."""
    if formula.draws == EXPONENTIAL:
        sim.uniforms[0].value = exponential(sim)
    for index in range(formula.draws):
        sim.uniforms[index].value = uniform(sim)
    return as_drawn(sim, formula, age)


@inlined
def as_drawn(sim: Sim, formula: Formula, age: float) -> float:
    """The value with the random numbers that are in their slots."""
    if formula.code == 0:
        return formula.slot.value
    return float(call(formula.code, formula.shape, formula.operands, sim.now, age, sim.watch_time, age))


@inlined
def enclose(sim: Sim, curve: Curve, t: float, age: float, t_end: float, age_end: float) -> tuple[float, float]:
    """A floor and a ceiling of the curve on a window."""
    ceiling = call(curve.bounds.code, curve.bounds.shape, curve.bounds.operands, t, age, t_end, age_end)
    return sim.floor.value, ceiling


@compiled
def fail(sim: Sim, fault: int, subject: int, value: float, age: float) -> None:
    """Stop the batch at the first fault. Python works out the message from the state that is left."""
    if sim.status == RUNNING:
        sim.status, sim.fault, sim.fault_subject, sim.fault_value, sim.fault_age = FAULT, fault, subject, value, age

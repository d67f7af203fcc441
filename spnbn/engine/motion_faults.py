"""What to tell the user when a moving variable stops a run."""

import math

from spnbn.engine import layout
from spnbn.engine.formula_layout import BY_WIENER
from spnbn.engine.program import Program
from spnbn.errors import quoted
from spnbn.formula.evaluate import Values, evaluate
from spnbn.formula.explain import why_nan
from spnbn.formula.tree import names, node


def motion_fault(program: Program, fault: int, subject: int, value: float, state: Values) -> tuple[str, str]:
    """The problem, and advice."""
    motions = program.motions
    if fault == layout.CHATTER:
        read = names(motions.as_written(program.lowering.observed[subject]), "variable")
        problem = f"a threshold on {quoted(name for name in read if name in program.model.motions)} chatters"
        if program.lowering.observers[subject].curve.follows & BY_WIENER:
            return problem, (
                "a Wiener path crosses a level without end, so let an immediate transition act on the first passage "
                "and move a token, or put the condition in a rate, as in where(x > 5, 0.1, 0)"
            )
        return (
            problem,
            "it is crossed over and over in no time: switch on and off at two levels, or smooth it with tanh",
        )
    if fault == layout.BAD_PROCESS:
        name = motions.processes[subject]
        found = (f"{key} = {evaluate(tree, state):.6g}" for key, tree in program.model.motions[name].formulas.items())
        return (
            f'variable "{name}": its process has {" and ".join(found)}',
            "each must be finite, and none but a drift negative",
        )
    name = motions.flowing[subject]
    if fault == layout.TOO_MANY_STEPS:
        return f'variable "{name}": its flow has taken {motions.equations.most_steps:,} steps, now of {value:.2g},', (
            "it changes far faster than the horizon. Put a fast variable's settled value in its place, raise its "
            "tolerance= or scale=, add a stop_when, or allow more steps with max_firings="
        )
    present = f"{name} = {state[node('variable', value=name)]:.6g}"
    if math.isnan(value):
        cause = why_nan(program.model.motions[name].formulas["flow"], state)
        return (
            f'variable "{name}": its flow is NaN, at or just beyond {present},',
            cause or "keep it in range with where(...)",
        )
    return f'variable "{name}": it or its flow becomes infinite, from {present},', (
        "end the growth with a stop_when or a condition in the flow, or start away from a pole"
    )

"""Find where in a formula a NaN was born, for an error message."""

import math

import numpy as np

from spnbn.formula.evaluate import Values, evaluate, evaluate_parts
from spnbn.formula.laws import complaint
from spnbn.formula.printer import to_text
from spnbn.formula.tree import DISTRIBUTIONS, HISTORY, RANDOM, Node, node, number


def why_nan(root: Node, known: Values) -> str | None:
    """The operation that first gives NaN, or the distribution that has a bad parameter, on single values."""
    pending = [root]
    while pending:
        part = pending.pop()
        if not part.reads & (RANDOM | HISTORY):
            if part.op == "list":
                pending.extend(part.args)
            elif cause := _birth(part, known):
                return cause
        elif part.op in DISTRIBUTIONS and (problem := complaint(part, known)):
            causes = (why_nan(arg, known) for arg in part.args)
            return next((cause for cause in causes if cause), problem)
        elif part.op == "where" and not part.args[0].reads & (RANDOM | HISTORY):
            pending += [part.args[1 if evaluate(part.args[0], known) else 2], part.args[0]]
        else:
            pending.extend(part.args)
    return None


def _birth(part: Node, known: Values) -> str | None:
    values = evaluate_parts([part], known)

    def is_nan(tree: Node) -> bool:
        return tree.op not in ("table", "text", "state_name") and math.isnan(values[tree])

    if not is_nan(part):
        return None
    while part not in known:
        args = part.args
        if part.op == "where" and not is_nan(args[0]):
            args = (args[1] if values[args[0]] else args[2],)
        culprit = next(filter(is_nan, args), None)
        if culprit is None:
            break
        part = culprit
    if part in known or not part.args:
        return None
    plain = [np.asarray(values[arg]).item() for arg in part.args]
    if part.op == "python":
        return str(part.value.failure(plain))
    return f"{to_text(part)} is {to_text(node(part.op, *map(number, plain), value=part.value))}"

"""Find the parts of a formula that change with time in steps only, such as `t > 5` or `floor(t / 10)`."""

from collections.abc import Callable

from spnbn.formula.templates import fill
from spnbn.formula.tree import AGE, AGE_NOW, COMPARISONS, TIME, Node, T, number, rewrite, substitute, walk
from spnbn.formula.vocabulary import LATCHES

_STEPPING = (*COMPARISONS, "floor", "ceil", "sign")
_GROWING = ("t", "first", "integral", "average", "throughput")


def _moving(root: Node) -> set[Node]:
    """The nodes that move smoothly with mission time."""
    moving: set[Node] = set()
    for part in walk(root):
        passes_on = part.op not in LATCHES and (part.op not in _STEPPING or part.reads & AGE)
        if part.op in _GROWING or (passes_on and any(arg in moving for arg in part.args)):
            moving.add(part)
    return moving


def is_stepwise(root: Node) -> bool:
    """Whether the formula is constant between firings and crossings."""
    return root not in _moving(root)


def lingers(step: Node, before: Node) -> Node:
    """Whether the value `before` still holds at the instant of a crossing at `t`. `age` is a time just after it."""
    if step.op in COMPARISONS:
        gap = fill("abs(a - b)", a=step.args[0], b=step.args[1])
        touching = {
            "level": number("=" in step.op and step.op != "!="),
            "gap": gap,
            "later": substitute(gap, {T: AGE_NOW}),
        }
        return fill("before == level and gap <= 1e-3 * later", before=before, **touching)
    tests = {"floor": "later < x", "ceil": "later > x", "sign": "before == 0"}
    return fill(tests[step.op], before=before, x=step.args[0], later=substitute(step.args[0], {T: AGE_NOW}))


def replace_steps(root: Node, replace: Callable[[Node], Node]) -> Node:
    """Replace each outermost part that turns a smooth function of `t` into steps."""
    moving = _moving(root)

    def steps(part: Node) -> bool:
        return part.op in _STEPPING and not part.reads & AGE and any(arg in moving for arg in part.args)

    return rewrite(
        root, lambda part: replace(part) if steps(part) else part, lambda part: part.reads & TIME and not steps(part)
    )

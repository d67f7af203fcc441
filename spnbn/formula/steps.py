"""Find the parts of a formula that change with time in steps only, such as `t > 5` or `floor(t / 10)`."""

from collections.abc import Callable

from spnbn.formula.tree import AGE, COMPARISONS, TIME, Node, rewrite, walk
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


def replace_steps(root: Node, replace: Callable[[Node], Node]) -> Node:
    """Replace each outermost part that turns a smooth function of `t` into steps."""
    moving = _moving(root)

    def steps(part: Node) -> bool:
        return part.op in _STEPPING and not part.reads & AGE and any(arg in moving for arg in part.args)

    return rewrite(
        root, lambda part: replace(part) if steps(part) else part, lambda part: part.reads & TIME and not steps(part)
    )

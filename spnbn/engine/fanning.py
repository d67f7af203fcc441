"""Cut a wide formula of the state into a tree of small ones, so that a firing works out only those on its way up."""

import math
from collections.abc import Callable
from typing import NamedTuple

from spnbn.formula.tree import CLOCKS, COMPARISONS, RANDOM, STATE, Node, balanced, is_number, node, number, walk

_ASSOCIATIVE = ("+", "and", "or", "min", "max")
_WIDE, _PIECE = 48, 8  # in leaves


class Test(NamedTuple):
    """That a place holds from `low` to `high` tokens."""

    place: Node
    low: float
    high: float


def _as_test(term: Node) -> Test | None:
    if term.op not in COMPARISONS or term.args[0].op != "place" or not is_number(term.args[1]):
        return None
    level = term.args[1].value
    ends = {
        ">=": (level, math.inf),
        ">": (math.nextafter(level, math.inf), math.inf),
        "<=": (0, level),
        "<": (0, math.nextafter(level, -math.inf)),
        "==": (level, level),
        "!=": (1, math.inf) if level == 0 else None,
    }[term.op]
    return Test(term.args[0], *ends) if ends and not math.isnan(level) else None


def _counted(op: str, terms: list[Node], count: Callable[[list[Test]], Node]) -> list[Node]:
    """The terms of a chain, with one running count in place of its many plain tests."""
    tests = [test for term in terms if (test := _as_test(term))]
    if op not in ("+", "and", "or") or len(tests) <= _PIECE:
        return terms
    met = count(tests)
    whole = met if op == "+" else node(">=", met, number(len(tests) if op == "and" else 1))
    return [whole, *(term for term in terms if not _as_test(term))]


def _terms(chain: Node) -> list[Node]:
    found, pending = [], [chain]
    while pending:
        if (part := pending.pop()).op == chain.op:
            pending += part.args[::-1]
        else:
            found.append(part)
    return found


def fanned_out(tree: Node, keep: Callable[[Node], Node], count: Callable[[list[Test]], Node]) -> Node:
    """`keep` gives the leaf that holds a piece's value, and `count` the leaf that holds how many tests are met."""
    parts = walk(tree) if tree.reads & STATE else []
    if (places := sum(part.op == "place" for part in parts)) <= _PIECE:
        return tree
    starts = {arg for part in parts for arg in part.args if arg.op != part.op} | {tree}
    level: dict[Node, Node] = {}
    for part in parts:
        if part.op not in _ASSOCIATIVE:
            level[part] = part.with_args([level[arg] for arg in part.args])
        elif part in starts:
            level[part] = balanced(part.op, _counted(part.op, [level[term] for term in _terms(part)], count))
    if places <= _WIDE:
        return level[tree]
    done: dict[Node, tuple[Node, int]] = {}
    for part in walk(level[tree]):
        own = part.with_args([done[arg][0] for arg in part.args])
        size = sum(done[arg][1] for arg in part.args) if part.args else part.op in ("place", "variable", "slot")
        is_piece = size >= _PIECE and part is not level[tree] and not part.reads & (CLOCKS | RANDOM)
        done[part] = (keep(own), 1) if is_piece else (own, size)
    return done[level[tree]][0]

"""Cut a wide formula of the state into a tree of small ones, so that a firing works out only those on its way up."""

from collections.abc import Callable

from spnbn.formula.tree import CLOCKS, RANDOM, STATE, Node, node, walk

_ASSOCIATIVE = ("+", "and", "or", "min", "max")
_WIDE, _PIECE = 48, 8  # in leaves


def _balanced(op: str, terms: list[Node]) -> Node:
    half = len(terms) // 2
    return node(op, _balanced(op, terms[:half]), _balanced(op, terms[half:])) if half else terms[0]


def _terms(chain: Node) -> list[Node]:
    found, pending = [], [chain]
    while pending:
        if (part := pending.pop()).op == chain.op:
            pending += part.args[::-1]
        else:
            found.append(part)
    return found


def fanned_out(tree: Node, keep: Callable[[Node], Node]) -> Node:
    """`keep` gives the leaf that holds a piece's value."""
    parts = walk(tree) if tree.reads & STATE else []
    if sum(part.op == "place" for part in parts) <= _WIDE:
        return tree
    starts = {arg for part in parts for arg in part.args if arg.op != part.op} | {tree}
    level: dict[Node, Node] = {}
    for part in parts:
        if part.op not in _ASSOCIATIVE:
            level[part] = part.with_args([level[arg] for arg in part.args])
        elif part in starts:
            level[part] = _balanced(part.op, [level[term] for term in _terms(part)])
    done: dict[Node, tuple[Node, int]] = {}
    for part in walk(level[tree]):
        own = part.with_args([done[arg][0] for arg in part.args])
        size = sum(done[arg][1] for arg in part.args) if part.args else part.op in ("place", "variable", "slot")
        is_piece = size >= _PIECE and part is not level[tree] and not part.reads & (CLOCKS | RANDOM)
        done[part] = (keep(own), 1) if is_piece else (own, size)
    return done[level[tree]][0]

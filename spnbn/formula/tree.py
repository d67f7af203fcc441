"""The formula tree: immutable nodes, shared whenever they are equal, and the ways to visit them."""

import threading
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# What a formula reads, as the bits of `Node.reads`.
FACTOR, STATE, TIME, AGE, RANDOM, HISTORY, UNRESOLVED, COSTLY, PYTHON = (1 << bit for bit in range(9))
CLOCKS = TIME | AGE
VARYING = FACTOR | STATE | CLOCKS | RANDOM | HISTORY | UNRESOLVED

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
DISTRIBUTIONS = ("draw", "mixture", "empirical", "scipy")

_READS = {
    "factor": FACTOR,
    **dict.fromkeys(("place", "variable", "slot", "record"), STATE),
    **dict.fromkeys(("t", "t_end"), TIME),
    **dict.fromkeys(("age", "age_end"), AGE),
    **dict.fromkeys(DISTRIBUTIONS, RANDOM),
    **dict.fromkeys(("ever", "never", "first", "integral", "average", "fired", "throughput"), HISTORY),
    **dict.fromkeys(("name", "tokens", "factor_named"), UNRESOLVED),
    **dict.fromkeys(("^", "exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tanh", "erf", "special"), COSTLY),
    "path": COSTLY,
    "python": PYTHON | COSTLY,
}


class Node:
    """One operation and its arguments. Equal trees are one object, so `is` compares them."""

    __slots__ = ("__weakref__", "args", "op", "reads", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.reads: int = _READS.get(op, 0)
        for arg in args:
            self.reads |= arg.reads

    def __reduce__(self) -> tuple[Any, ...]:
        return _intern, (self.op, self.args, self.value)

    def __deepcopy__(self, memo: object) -> "Node":
        return self

    def __repr__(self) -> str:
        return f"Node({self.op!r}, {self.value!r}, {len(self.args)} arguments)"

    def with_args(self, args: Sequence["Node"]) -> "Node":
        """The same operation on other arguments."""
        return self if tuple(args) == self.args else _intern(self.op, tuple(args), self.value)


_nodes: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_lock = threading.RLock()


def _intern(op: str, args: tuple[Node, ...], value: Hashable) -> Node:
    # hex() keeps -0.0 apart from 0.0, and makes NaN equal to itself.
    key = (op, value.hex() if isinstance(value, float) else value, *map(id, args))
    with _lock:
        found = _nodes.get(key)
        if found is None:
            found = _nodes[key] = Node(op, args, value)
        return found


def node(op: str, *args: Node, value: Hashable = None) -> Node:
    """The node for an operation."""
    return _intern(op, args, value)


def number(value: float) -> Node:
    """A constant."""
    return _intern("number", (), float(value))


def table(values: ArrayLike) -> Node:
    """A constant array, flattened."""
    return _intern("table", (), np.ascontiguousarray(values, dtype=float).tobytes())


def entries(constant: Node) -> NDArray[np.float64]:
    """The array that a `table` node holds."""
    return np.frombuffer(constant.value)


def is_number(tree: Node) -> bool:
    """Whether the tree is a single constant. A `literal` is one that native code holds itself."""
    return tree.op in ("number", "literal")


T, AGE_NOW, T_END, AGE_END = node("t"), node("age"), node("t_end"), node("age_end")
ZERO, ONE, INF, NAN = number(0), number(1), number(np.inf), number(np.nan)
MINUS_INF = number(-np.inf)


def walk(*roots: Node, enter: Callable[[Node], object] | None = None) -> list[Node]:
    """Each node once, arguments first; `enter` says whether to look inside a node. No recursion: sums run deep."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        current, finished = stack.pop()
        if finished:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if current.args and (enter is None or enter(current)):
                stack.extend((arg, False) for arg in reversed(current.args))
    return order


def rewrite(root: Node, rule: Callable[[Node], Node], enter: Callable[[Node], object] | None = None) -> Node:
    """Apply `rule` to each node, after its arguments. A node that is not entered keeps its arguments."""
    done: dict[Node, Node] = {}
    for current in walk(root, enter=enter):
        entered = current.args and (enter is None or enter(current))
        done[current] = rule(current.with_args([done[arg] for arg in current.args]) if entered else current)
    return done[root]


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Replace whole sub-trees."""
    return rewrite(root, lambda part: replacements.get(part, part), lambda part: part not in replacements)


def names(root: Node, op: str) -> list[str]:
    """The names in the leaves of one kind, such as "place", in order of appearance."""
    return [part.value for part in walk(root) if part.op == op]


def opaque_parts(root: Node) -> list[Node]:
    """The Python functions of a clock, which have no bounds."""
    return [part for part in walk(root) if part.op == "python" and part.reads & CLOCKS]


def has_averages(root: Node) -> bool:
    """Whether a warm-up bears on a measure."""
    return any(part.op in ("average", "throughput") for part in walk(root))


def has_sums(root: Node) -> bool:
    """Whether a measure adds anything up over time."""
    return any(part.op in ("first", "integral", "average", "fired", "throughput") for part in walk(root))


def combine(op: str, terms: Sequence[Node], empty: Node) -> Node:
    """Join terms with a binary operation."""
    if not terms:
        return empty
    total = terms[0]
    for term in terms[1:]:
        total = node(op, total, term)
    return total


def balanced(op: str, terms: Sequence[Node]) -> Node:
    """Join one or more terms with an associative operation, in a tree of the least depth."""
    half = len(terms) // 2
    return node(op, balanced(op, terms[:half]), balanced(op, terms[half:])) if half else terms[0]


def condition(tree: Node) -> Node:
    """The tree as 1 where it holds and 0 where it does not."""
    return tree if tree.op in (*CONDITIONS, "ever", "never") else node("!=", tree, ZERO)

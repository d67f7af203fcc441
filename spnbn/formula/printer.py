"""Formula tree to text that parses back to the same tree."""

import math

from spnbn.formula.parser import PRECEDENCE, is_identifier
from spnbn.formula.tree import COMPARISONS, DISTRIBUTIONS, INF, MINUS_INF, Node, is_number, walk
from spnbn.formula.vocabulary import LATCHES, LAWS

_ATOM = 9


def to_text(root: Node) -> str:
    """The formula as a user would write it."""
    return _spelled(root)[0]


def as_operand(root: Node) -> str:
    """The formula as it may stand anywhere inside another."""
    text, precedence = _spelled(root)
    return text if precedence == _ATOM else f"({text})"


def _spelled(root: Node) -> tuple[str, int]:
    done: dict[Node, tuple[str, int]] = {}
    for part in walk(root):
        done[part] = _spell(part, [done[arg] for arg in part.args])
    return done[root]


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    if math.isnan(value):
        return "(0 / 0)"
    if value == math.pi:
        return "pi"
    return repr(value).removesuffix(".0")


def _quote(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _spell(part: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    """The text of a node, and the precedence of its outermost operator."""

    def operand(index: int, floor: int) -> str:
        text, precedence = args[index]
        return text if precedence >= floor else f"({text})"

    op = part.op
    if is_number(part):
        text = number_text(part.value)
        return text, PRECEDENCE["neg"] if text.startswith("-") else _ATOM
    if op not in PRECEDENCE:
        return _atom(part, [text for text, _ in args]), _ATOM
    level = PRECEDENCE[op]
    if op in ("neg", "not"):
        return ("-" if op == "neg" else "not ") + operand(0, level), level
    if op == "^":
        return f"{operand(0, level + 1)}^{operand(1, level)}", level
    return f"{operand(0, level + (op in COMPARISONS))} {op} {operand(1, level + 1)}", level


def _atom(part: Node, args: list[str]) -> str:
    op, value = part.op, part.value
    if op in ("t", "age"):
        return op
    if op in ("name", "variable") or (op in ("place", "factor") and is_identifier(value)):
        return str(value)
    if op in ("tokens", "place", "factor_named", "factor"):
        return f"{'tokens' if op in ('tokens', 'place') else 'factor'}({_quote(value)})"
    if op in ("fired", "throughput"):
        return f"{op}({value if is_identifier(value) else _quote(value)})"
    if op == "text":
        return _quote(value)
    if op in ("label", "state_name"):
        return args[0]
    if op == "table":
        return "[...]"
    if op == "list":
        return f"[{', '.join(args)}]"
    if op == "scipy" and not isinstance(value[0], str):
        return f"python({_quote(type(value[0].dist).__name__)})"
    if op in DISTRIBUTIONS:
        return _law(part, args)
    if op == "python":
        args = [_quote(value.name), *args]
    if op in LATCHES and value:
        args = [*args, "instants=True"]
    return f"{value if op == 'special' else op}({', '.join(args)})"


def _law(part: Node, args: list[str]) -> str:
    *given, low, high = args
    limits = [f"low={low}"] * (part.args[-2] is not MINUS_INF) + [f"high={high}"] * (part.args[-1] is not INF)
    function = part.op
    keywords: tuple[str, ...] = ()
    if part.op == "scipy":
        name, keywords = part.value
        given = [_quote(name), *given]
    elif part.op == "draw":
        function = part.value
        keywords = () if "low" in LAWS[function] else LAWS[function]
    split = len(given) - len(keywords)
    named = [f"{key}={text}" for key, text in zip(keywords, given[split:], strict=True)]
    return f"{function}({', '.join([*given[:split], *named, *limits])})"

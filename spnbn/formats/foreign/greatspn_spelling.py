"""A resolved formula in GreatSPN's syntax."""

import math
from collections.abc import Mapping

import numpy as np

from spnbn.errors import FileError
from spnbn.formula.printer import to_text
from spnbn.formula.tree import COMPARISONS, CONDITIONS, INF, MINUS_INF, RANDOM, Node, entries, is_number, walk

_REAL = {
    "sqrt": "Sqrt[{}]",
    "exp": "Exp[{}]",
    "sin": "Sin[{}]",
    "cos": "Cos[{}]",
    "^": "Pow[{}, {}]",
    "/": "Fract[{}, {}]",
}
_SPELLINGS = {
    **{op: f"({{}} {op} {{}})" for op in ("+", "-", "*", *COMPARISONS)}, **_REAL,
    "and": "({} && {})", "or": "({} || {})", "not": "(!{})", "neg": "(0 - {})", "min": "Min[{}, {}]",
    "max": "Max[{}, {}]", "abs": "Abs[{}]", "floor": "Floor[{}]", "ceil": "Ceil[{}]", "where": "If[{}, {}, {}]",
    "select": "If[{}, {}, {}]", "%": "({0} - {1} * Floor[Fract[{0}, {1}]])",
}  # fmt: skip
_LAWS = {
    "uniform": "Uniform[{0}, {1}]",
    "erlang": "Erlang[{1}, {0}]",
    "pareto": "Pareto[{0}, {1}]",
    "exponential": "Erlang[{0}, 1]",
}
_LEAVES = {"t": "the time t", "age": "its age", "variable": 'the variable "{}"', "factor": 'the factor "{}"'}
_LONGEST = 100_000


def _number(value: float) -> str:
    if not math.isfinite(value):
        raise FileError("it has an infinite number")
    text = np.format_float_positional(abs(value), trim="-") + ".0" * (abs(value) >= 2**31 and value % 1 == 0)
    return text if value >= 0 else f"(0 - {text})"


def spell(root: Node, places: Mapping[str, str], kind: str = "real") -> str:
    """`kind` is "real", "whole" or "condition"."""
    done: dict[Node, str] = {}
    reals: set[Node] = set()

    def operand(part: Node, is_condition: bool) -> str:
        if is_condition == (part.op in CONDITIONS):
            return done[part]
        return f"({done[part]} != 0)" if is_condition else f"If[{done[part]}, 1, 0]"

    for part in walk(root):
        if is_number(part) or part.op == "place":
            done[part] = _number(part.value) if is_number(part) else f"#{places[part.value]}"
        elif part.op in _SPELLINGS:
            tests = 2 if part.op in ("and", "or", "not") else part.op in ("where", "select")
            done[part] = _SPELLINGS[part.op].format(*(operand(arg, at < tests) for at, arg in enumerate(part.args)))
        elif part.op in _LEAVES:
            raise FileError(f"it reads {_LEAVES[part.op].format(part.value)}")
        elif part.op not in ("table", "list"):
            raise FileError("it is random" if part.reads & RANDOM else f"it uses {part.op}(...)")
        if len(done.get(part, "")) > _LONGEST:
            raise FileError("its formula is too long once the parameters are written out")
        is_real = part.op in _REAL or (is_number(part) and "." in done[part]) or reals.intersection(part.args)
        if is_real and part.op not in ("floor", "ceil", *CONDITIONS):
            reals.add(part)
    text = operand(root, kind == "condition")
    return f"Round[{text}]" if kind == "whole" and root in reals else text


def density(delay: Node) -> str:
    """A constant law of a delay."""
    if is_number(delay):
        return f"I[{_number(delay.value)}]"
    if not delay.reads & RANDOM or any(part.op in (*_LEAVES, "place") for part in walk(delay)):
        raise FileError("it depends on time, the state or a factor")
    laws = [arg for arg in delay.args if arg.reads & RANDOM]
    if delay.op == "min" and len(laws) == 1 and laws[0].value == "exponential" and _is_plain(laws[0]):
        cap = next(arg for arg in delay.args if arg is not laws[0])
        return f"TruncatedExp[{_number(laws[0].args[0].value)}, {_number(cap.value)}]"
    if delay.op == "mixture" and delay.args[2:] == (MINUS_INF, INF) and not delay.args[0].reads & RANDOM:
        pairs = zip(delay.args[0].args, delay.args[1].args, strict=True)
        return " + ".join(f"{_number(weight.value)} * ({density(law)})" for weight, law in pairs)
    if delay.op == "empirical" and delay.args[2:] == (MINUS_INF, INF):
        atoms = zip(np.diff(entries(delay.args[1])), entries(delay.args[0]), strict=True)
        return " + ".join(f"{_number(weight)} * I[{_number(value)}]" for weight, value in atoms)
    if delay.op == "draw" and _is_plain(delay):
        first, *rest = values = [arg.value for arg in delay.args[:-2]]
        if delay.value in _LAWS:
            return _LAWS[delay.value].format(*map(_number, values))
        if delay.value == "gamma" and first % 1 == 0:
            return f"Erlang[{_number(1 / rest[0])}, {_number(first)}]"
        if delay.value == "triangular" and math.isclose(2 * rest[0], first + rest[1], rel_tol=1e-14):
            return f"Triangular[{_number(first)}, {_number(rest[1])}]"
    raise FileError(f"GreatSPN has no such law as {to_text(delay):.60}")


def _is_plain(law: Node) -> bool:
    return law.args[-2:] == (MINUS_INF, INF) and all(map(is_number, law.args))

"""Interval arithmetic: formulas for the least and the greatest value that a formula can take.

A bound of NaN means that nothing is known, as where the formula itself may be NaN. Rounding needs no margin,
because each floating-point operation used here is monotone.
"""

from collections.abc import Mapping

import numpy as np

from spnbn.formula.templates import fill
from spnbn.formula.tree import (
    AGE_END,
    AGE_NOW,
    NAN,
    T_END,
    ZERO,
    Node,
    T,
    combine,
    condition,
    entries,
    node,
    number,
    table,
    walk,
)

Interval = tuple[Node, Node]
WINDOW: Mapping[Node, Interval] = {T: (T, T_END), AGE_NOW: (AGE_NOW, AGE_END)}

_INCREASING = ("floor", "ceil", "sign", "sqrt", "exp", "expm1", "log", "log1p", "log10", "tanh", "erf")
_EQUAL = ("(a0 == b1) * (a1 == b0)", "(a0 <= b1) * (b0 <= a1)")
_REACHES = "floor((a1 - {0}) / (2 * pi)) >= ceil((a0 - {0}) / (2 * pi))"
_ONE_PERIOD = "a1 - a0 < abs(b0) and b0 == b1 and a0 % b0 <= a1 % b0"

# The arguments lie in [a0, a1] and [b0, b1].
_RULES: dict[str, tuple[str, str]] = {
    **{op: (f"{op}(a0)", f"{op}(a1)") for op in _INCREASING},
    "+": ("a0 + b0", "a1 + b1"),
    "-": ("a0 - b1", "a1 - b0"),
    "neg": ("-a1", "-a0"),
    "abs": ("max(a0, -a1, 0)", "max(-a0, a1)"),
    "min": ("min(a0, b0)", "min(a1, b1)"),
    "max": ("max(a0, b0)", "max(a1, b1)"),
    "<": ("a1 < b0", "a0 < b1"),
    "<=": ("a1 <= b0", "a0 <= b1"),
    ">": ("a0 > b1", "a1 > b0"),
    ">=": ("a0 >= b1", "a1 >= b0"),
    "==": _EQUAL,
    "!=": (f"1 - {_EQUAL[1]}", f"1 - {_EQUAL[0]}"),
    "not": ("1 - a1", "1 - a0"),
    "and": ("a1 and b1 and min(a0, b0) + 0 * max(a1, b1)", "a1 and b1"),
    "or": ("a0 or b0", "a0 or b0 or max(a1, b1) + 0 * min(a0, b0)"),
    "sin": (
        f"select({_REACHES.format('-pi / 2')}, -1, min(sin(a0), sin(a1)))",
        f"select({_REACHES.format('pi / 2')}, 1, max(sin(a0), sin(a1)))",
    ),
    "cos": (
        f"select({_REACHES.format('pi')}, -1, min(cos(a0), cos(a1)))",
        f"select({_REACHES.format('0')}, 1, max(cos(a0), cos(a1)))",
    ),
    "%": (
        f"select({_ONE_PERIOD}, a0 % b0, select(b0 <= 0 <= b1, nan, min(b0, 0)))",
        f"select({_ONE_PERIOD}, a1 % b0, max(b1, 0))",
    ),
}


def bounds(root: Node, ranges: Mapping[Node, Interval] = WINDOW) -> Interval:
    """Formulas for the bounds of `root` while each key of `ranges` stays in its interval."""
    varies = set(ranges)
    for part in walk(root, enter=lambda part: part not in ranges):
        if any(arg in varies for arg in part.args):
            varies.add(part)
    return _Enclosure(varies).of(root, ranges, 0)


class _Enclosure:
    def __init__(self, varies: set[Node]) -> None:
        self.varies = varies

    def of(self, root: Node, ranges: Mapping[Node, Interval], depth: int) -> Interval:
        def narrows(part: Node) -> bool:
            return part.op == "where" and depth < 24 and self._narrowed(part.args[0], True, ranges) != ranges

        done: dict[Node, Interval] = {}
        for part in walk(root, enter=lambda part: part in self.varies and part not in ranges and not narrows(part)):
            if part in ranges:
                done[part] = ranges[part]
            elif part not in self.varies:
                done[part] = (part, part)
            elif narrows(part):
                test, then, otherwise = part.args
                done[part] = _branches(
                    self.of(condition(test), ranges, depth + 1),
                    self.of(then, self._narrowed(test, True, ranges), depth + 1),
                    self.of(otherwise, self._narrowed(test, False, ranges), depth + 1),
                )
            else:
                done[part] = _step(part, [done[arg] for arg in part.args])
        return done[root]

    def _narrowed(self, test: Node, holds: bool, ranges: Mapping[Node, Interval]) -> Mapping[Node, Interval]:
        """The ranges inside one branch: under `age > 1`, `sqrt(age - 1)` has a bound on any window."""
        narrowed = dict(ranges)
        for part in walk(test, enter=lambda part: part.op == ("and" if holds else "or")):
            if part.op in ("<", "<=", ">", ">="):
                for side, (leaf, limit) in enumerate((part.args, part.args[::-1])):
                    if leaf in ranges and limit not in self.varies:
                        clip = "max" if (part.op[0] == ">") ^ bool(side) == holds else "min"
                        low, high = narrowed[leaf]
                        narrowed[leaf] = (node(clip, low, limit), node(clip, high, limit))
        return narrowed


def _step(part: Node, args: list[Interval]) -> Interval:
    op = part.op
    if op in ("and", "or", "not", "where", "select"):
        count = 2 if op in ("and", "or") else 1
        args = [*map(_truth, part.args[:count], args), *args[count:]]
    if op in _RULES:
        return _by_rule(op, args)
    if op in ("where", "select"):
        return _branches(*args)
    if op == "*":
        if part.args[0] is part.args[1]:
            args = [_by_rule("abs", args[:1])] * 2
        return _corners("*", *args)
    if op == "/":
        return _quotient(*args)
    if op == "^":
        return _power(*args)
    if op == "path":
        window = (part.args[0], args[1][0], args[2][1])
        return node(op, *window, value="low"), node(op, *window, value="high")
    if op in ("interp", "interp2"):
        return _interpolated(part, args)
    return NAN, NAN


def _by_rule(op: str, args: list[Interval]) -> Interval:
    ends = {f"{name}{side}": ends[side] for name, ends in zip("ab", args, strict=False) for side in (0, 1)}
    low, high = _RULES[op]
    return fill(low, **ends), fill(high, **ends)


def _truth(part: Node, interval: Interval) -> Interval:
    return interval if condition(part) is part else _by_rule("!=", [interval, (ZERO, ZERO)])


def _branches(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    low, high = (
        fill(f"select(surely, a, select(maybe, {op}(a, b), b))", surely=test[0], maybe=test[1], a=a, b=b)
        for op, a, b in zip(("min", "max"), then, otherwise, strict=True)
    )
    return low, high


def _hull(candidates: list[Node]) -> Interval:
    low, *rest = dict.fromkeys(candidates)
    high = low
    for candidate in rest:
        low, high = fill("min(a, b)", a=low, b=candidate), fill("max(a, b)", a=high, b=candidate)
    return low, high


def _corners(op: str, left: Interval, right: Interval) -> Interval:
    return _hull([fill(f"a {op} b", a=a, b=b) for a in left for b in right])


def _quotient(top: Interval, bottom: Interval) -> Interval:
    if bottom[0] is bottom[1]:
        return _corners("/", top, bottom)
    # An end at zero takes the sign of the side it is approached from.
    low, high = _corners("/", top, (fill("b + 0", b=bottom[0]), fill("-(0 - b)", b=bottom[1])))
    spans_zero = fill("b0 < 0 and b1 > 0", b0=bottom[0], b1=bottom[1])
    return fill("select(c, -inf, x)", c=spans_zero, x=low), fill("select(c, inf, x)", c=spans_zero, x=high)


def _power(base: Interval, exponent: Interval) -> Interval:
    low, high = _corners("^", base, exponent)
    parts = {"a0": base[0], "a1": base[1], "b0": exponent[0], "b1": exponent[1], "low": low, "high": high}
    if base[0] is not base[1]:  # the only turning point is at a base of zero
        parts["low"], parts["high"] = (
            fill(f"select(a0 <= 0 <= a1, {op}({end}, 0^b0, select(a0 < 0, (-0)^b0, {end})), {end})", **parts)
            for op, end in (("min", "low"), ("max", "high"))
        )
    undefined = "a0 < 0 and b0 != floor(b0)" if exponent[0] is exponent[1] else "a0 < 0 and (b0 != b1 or b0 % 1 != 0)"
    return fill(f"select({undefined}, nan, low)", **parts), fill(f"select({undefined}, nan, high)", **parts)


def _interpolated(part: Node, args: list[Interval]) -> Interval:
    """From the value at either corner of the box, go as far as the table can rise or fall on the way."""
    dimensions = len(part.args) // 2
    axes = part.args[dimensions:-1]
    values = entries(part.args[-1]).reshape([len(entries(axis)) for axis in axes])
    first, last = (
        part.with_args([*(own[side] for own in args[:dimensions]), *part.args[dimensions:]]) for side in (0, 1)
    )
    travels, rounding = {}, np.abs(values).max()
    for sign in (-1, 1):
        moves = []
        for index, (axis, (low, high)) in enumerate(zip(axes, args, strict=False)):
            steps = np.moveaxis(sign * np.diff(values, axis=index), index, 0)
            travel = np.concatenate([[0], np.cumsum(steps.reshape(len(steps), -1).max(axis=1).clip(0))])
            moves += [fill("interp(b, xs, v) - interp(a, xs, v)", a=low, b=high, xs=axis, v=table(travel))] * (
                low is not high
            )
            rounding += travel[-1]
        travels[sign] = combine("+", moves, ZERO)
    parts = {"first": first, "last": last, "fall": travels[-1], "rise": travels[1]}
    parts["margin"] = fill("size * (fall + rise > 0)", size=number(4e-16 * rounding), **parts)
    return (
        fill("max(max(first - fall, last - rise) - margin, least)", least=number(values.min()), **parts),
        fill("min(min(first + rise, last + fall) + margin, most)", most=number(values.max()), **parts),
    )

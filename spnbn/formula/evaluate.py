"""The plain value of a formula, on numbers or numpy arrays.

NaN is never lost on the way: a comparison with NaN is NaN, and so is `where` on it. Only a branch that is not
taken, `false and ...` and `true or ...` may hide one.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spnbn.formula.tree import VARYING, Node, condition, entries, is_number, number, rewrite

Values = Mapping[Node, Any]


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _special(name: str) -> Any:
    import scipy.special

    return getattr(scipy.special, name)


def _item(values: Any, index: Any) -> Any:
    safe = np.clip(np.nan_to_num(index), 0, len(values) - 1).astype(np.intp)
    return np.where(np.isnan(index), np.nan, values[safe])


def _interp2(x: Any, y: Any, xs: Any, ys: Any, values: Any) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    x, y = np.broadcast_arrays(np.clip(x, xs[0], xs[-1]), np.clip(y, ys[0], ys[-1]))
    surface = RegularGridInterpolator((xs, ys), values.reshape(len(xs), len(ys)), bounds_error=False)
    return surface(np.stack([x, y], axis=-1)).reshape(x.shape)


def _where(test: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, then, otherwise))


def _either(a: Any, b: Any) -> Any:
    return np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, np.abs(a + b))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod, "^": np.power, "neg": np.negative,
    "min": np.minimum, "max": np.maximum, "abs": np.abs, "floor": np.floor, "ceil": np.ceil, "sign": np.sign,
    "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tanh": np.tanh,
    "erf": lambda x: _special("erf")(x),
    "<": _comparison(np.less), "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater), ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal), "!=": _comparison(np.not_equal),
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.where(np.isnan(a) | np.isnan(b), np.nan, 1.0)),
    "or": _either,
    "not": lambda a: np.where(np.isnan(a), np.nan, a == 0),
    "surely": lambda a: np.where(np.abs(a) > 0, 1.0, 0.0),  # true, and not NaN
    "where": _where,
    "select": _where,  # `where` for native code that computes both branches
    "interp": np.interp,
    "interp2": _interp2,
    "locate": lambda values, x: np.where(np.isnan(x), np.nan, np.searchsorted(values, x, side="right")),
    "item": _item,
}  # fmt: skip


def _apply(part: Node, args: list[Any]) -> Any:
    if is_number(part):
        return np.float64(part.value)
    if part.op == "table":
        return entries(part)
    if part.op == "text":
        return part.value
    if part.op == "state_name":
        return np.array(part.value, dtype=object)[np.asarray(args[0], dtype=np.intp)]
    if part.op == "python":
        return part.value.on_arrays(*args)
    if part.op == "special":
        return _special(part.value)(*args)
    return _OPERATIONS[part.op](*args)


def _only_branch(part: Node, test: Any) -> Node | None:
    """The branch of a `where` that all rows take, if they agree."""
    if np.all(test == 0):
        return part.args[2]
    return part.args[1] if np.all(np.abs(test) > 0) else None


def evaluate_parts(roots: list[Node], known: Values) -> dict[Node, Any]:
    """The values of `roots` and of the nodes they need, given those of the leaves (or of any other nodes)."""
    done: dict[Node, Any] = {}
    pending = list(roots)
    with np.errstate(all="ignore"):
        while pending:
            part, branch = pending[-1], None
            needed = () if part in done or part in known else part.args
            if needed and part.op in ("where", "select"):
                branch = _only_branch(part, done[needed[0]]) if needed[0] in done else needed[0]
                needed = (branch,) if branch else needed
            if missing := [arg for arg in needed if arg not in done]:
                pending += missing
            elif pending.pop() not in done:
                if part in known:
                    done[part] = known[part]
                else:
                    done[part] = done[branch] if branch else _apply(part, [done[arg] for arg in needed])
    return done


def evaluate(root: Node, known: Values) -> Any:
    """The value of a formula."""
    return evaluate_parts([root], known)[root]


def fold(part: Node) -> Node:
    """Work out one node now if its arguments settle it."""
    if not part.args:
        return part
    first = part.args[0]
    if part.op in ("where", "select") and is_number(first) and not np.isnan(first.value):
        return part.args[1] if first.value else part.args[2]
    if not part.reads & VARYING and (part.op in _OPERATIONS or part.op in ("special", "python")):
        value = float(evaluate(part, {}))
        return part if np.isnan(value) else number(value)  # what gives NaN stays, so that a message can say why
    if part.op in ("and", "or"):
        for constant, other in (part.args, part.args[::-1]):
            if is_number(constant) and not np.isnan(constant.value):
                return number(part.op == "or") if bool(constant.value) == (part.op == "or") else condition(other)
    return part


def simplify(root: Node) -> Node:
    """Work out all that is constant."""
    return rewrite(root, fold)

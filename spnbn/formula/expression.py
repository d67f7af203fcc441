"""`Formula`: the object that users combine with Python's operators."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from spnbn.errors import ModelError
from spnbn.formula import scipy_laws
from spnbn.formula.parser import is_identifier, parse
from spnbn.formula.printer import to_text
from spnbn.formula.tree import Node, is_number, node, number
from spnbn.formula.vocabulary import UNARY

# A number, formula text, a Formula, a frozen scipy.stats distribution, or a list of these.
FormulaLike: TypeAlias = Any


_UFUNCS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "power": "^", "negative": "neg",
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!=",
    "bitwise_and": "and", "bitwise_or": "or", "absolute": "abs", "minimum": "min", "maximum": "max",
}  # fmt: skip


def _operator(op: str, *, reflected: bool = False) -> Callable[["Formula", FormulaLike], "Formula"]:
    def apply(self: "Formula", other: FormulaLike) -> "Formula":
        args = (self._tree, tree_of(other))
        return Formula(node(op, *(args[::-1] if reflected else args)))

    return apply


class Formula:
    """A formula built in Python. `&`, `|` and `~` stand for and, or and not; `str()` gives its text.

    >>> str(2 * Formula(parse("x")) + 1)
    '2 * x + 1'
    """

    def __init__(self, tree: Node, written: str | float | None = None) -> None:
        self._tree = tree
        self._written = written

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __mod__, __rmod__ = _operator("%"), _operator("%", reflected=True)
    __pow__, __rpow__ = _operator("^"), _operator("^", reflected=True)
    __and__, __rand__ = _operator("and"), _operator("and", reflected=True)
    __or__, __ror__ = _operator("or"), _operator("or", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _operator("<"), _operator("<="), _operator(">"), _operator(">=")

    def _equality(self, op: str, other: FormulaLike) -> "Formula":
        return Formula(node(op, self._tree, node("text", value=other) if isinstance(other, str) else tree_of(other)))

    def __eq__(self, other: object) -> "Formula":  # type: ignore[override]
        return self._equality("==", other)

    def __ne__(self, other: object) -> "Formula":  # type: ignore[override]
        return self._equality("!=", other)

    def __hash__(self) -> int:
        return id(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        """`np.exp(T)` works, and so does a numpy number on the left of an operator."""
        op = _UFUNCS.get(ufunc.__name__, ufunc.__name__)
        if method != "__call__" or keywords or op not in (*_UFUNCS.values(), *UNARY):
            raise ModelError(f"a formula has no np.{ufunc.__name__}; wrap it as sp.function(np.{ufunc.__name__})(...)")
        return Formula(
            node(op, *(tree_of(arg.item() if isinstance(arg, np.ndarray) and not arg.ndim else arg) for arg in args))
        )

    def __deepcopy__(self, memo: object) -> "Formula":
        return self

    def __neg__(self) -> "Formula":
        return Formula(number(-self._tree.value) if is_number(self._tree) else node("neg", self._tree))

    def __pos__(self) -> "Formula":
        return self

    def __abs__(self) -> "Formula":
        return Formula(node("abs", self._tree))

    def __invert__(self) -> "Formula":
        return Formula(node("not", self._tree))

    def __xor__(self, other: object) -> NoReturn:
        raise ModelError(
            'Python gives "^" the wrong precedence for a power: write "**", or put the formula in a string'
        )

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f'"{self}" has no value until the net runs: write &, | and ~ for and, or and not (with brackets round '
            "comparisons), sp.where for if, and sp.min and sp.max for min and max"
        )

    def __float__(self) -> NoReturn:
        raise ModelError(f'"{self}" has no value until the net runs: use sp.exp, sp.sqrt and so on, or sp.function')

    def __str__(self) -> str:
        return str(written(self))

    def __repr__(self) -> str:
        return f"Formula({str(self)!r})"


class Handle(Formula):
    """What a `net.*` method returns: it stands for the element in formulas, and wherever its name may."""

    def __init__(self, kind: str, name: str) -> None:
        quoted = {"place": "tokens", "factor": "factor_named"}
        super().__init__(node("name" if is_identifier(name) else quoted.get(kind, "name"), value=name))
        self.name, self._kind = name, kind


def as_formula(value: FormulaLike) -> Formula:
    """Whatever a user gave for a number, as a Formula that remembers how it was written."""
    if isinstance(value, Formula):
        return value
    if isinstance(value, str):
        return Formula(parse(value), str(value))
    if isinstance(value, numbers.Real | np.bool_):
        if isinstance(value, int) and abs(value) > 1.7e308:
            raise ModelError("the number is too large")
        if math.isnan(value):
            raise ModelError("the value is NaN")
        whole = isinstance(value, numbers.Integral) and abs(float(value)) <= 2**53
        return Formula(number(float(value)), int(float(value)) if whole else float(value))
    if scipy_laws.is_frozen(value):
        return Formula(scipy_laws.from_frozen(value))
    if isinstance(value, Sequence) or (hasattr(value, "__array__") and np.ndim(value) > 0):
        items = value if isinstance(value, Sequence) else np.asarray(value).tolist()
        return Formula(node("list", *map(tree_of, items)))
    hint = "; wrap it as sp.function(f)(arguments)" if callable(value) else ""
    raise ModelError(f"expected a number or a formula, got {value!r}{hint}")


def tree_of(value: FormulaLike) -> Node:
    """The tree of whatever a user gave for a number."""
    return as_formula(value)._tree


def written(formula: Formula) -> str | float:
    """The formula as a file holds it: the user's own number or text where there was one."""
    return to_text(formula._tree) if formula._written is None else formula._written

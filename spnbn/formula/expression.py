"""`Formula`: the object that users combine with Python's operators."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from spnbn.errors import ModelError
from spnbn.formula import scipy_laws
from spnbn.formula.parser import is_identifier, parse
from spnbn.formula.printer import as_operand, to_text
from spnbn.formula.tree import COMPARISONS, DISTRIBUTIONS, Node, is_number, node, number, substitute
from spnbn.formula.vocabulary import UNARY, call

# A number, formula text, a Formula, a frozen scipy.stats distribution, or a list of these.
FormulaLike: TypeAlias = Any


_UFUNCS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "power": "^", "negative": "neg",
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!=",
    "bitwise_and": "and", "bitwise_or": "or", "absolute": "abs", "minimum": "min", "maximum": "max",
}  # fmt: skip
_SPELLED = {"square": "x^2", "reciprocal": "1 / x", "log2": "log(x) / log(2)", "exp2": "2^x"}


def _operator(op: str, *, reflected: bool = False) -> Callable[["Formula", FormulaLike], "Formula"]:
    def apply(self: "Formula", other: FormulaLike) -> "Formula":
        return _applied(op, *((other, self) if reflected else (self, other)))

    return apply


def _applied(op: str, *args: FormulaLike) -> "Formula":
    parts = [as_formula(arg) for arg in args]
    if op in COMPARISONS and any(part._tree.op in ("and", "or", "not") and part._written is None for part in parts):
        raise ModelError(
            "Python applies &, | and ~ before it compares: put brackets round each comparison, as in (a > 0) & (b > 0)"
        )
    return built(node(op, *(part._tree for part in parts)), parts)


def built(tree: Node, parts: Sequence["Formula"]) -> "Formula":
    """The formula for a tree made of some parts. A distribution that stood in two of them would be drawn twice."""
    alternatives = 1 if tree.op == "where" else 0 if tree.op == "list" else len(parts)
    draws: frozenset[object] = frozenset()
    for index, part in enumerate(parts):
        if index <= alternatives:
            before = draws
        if before & part._draws:
            raise ModelError(
                "one distribution stands twice in this formula, and would be drawn twice. For one draw, use it once "
                "(as in sp.max(d, 5)), or make it a factor or a variable; for two, build the distribution twice"
            )
        draws |= part._draws
    formula = Formula(tree)
    formula._draws = draws | {object()} if tree.op in DISTRIBUTIONS else draws
    return formula


class Formula:
    """A formula built in Python. `&`, `|` and `~` stand for and, or and not; `str()` gives its text.

    >>> str(2 * Formula(parse("x")) + 1)
    '2 * x + 1'
    """

    def __init__(self, tree: Node, written: str | float | None = None) -> None:
        self._tree = tree
        self._written = written
        self._draws: frozenset[object] = frozenset()  # one mark for each Python object of a distribution in it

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
        return _applied(op, self, Formula(node("text", value=other)) if isinstance(other, str) else other)

    def __eq__(self, other: object) -> "Formula":  # type: ignore[override]
        return self._equality("==", other)

    def __ne__(self, other: object) -> "Formula":  # type: ignore[override]
        return self._equality("!=", other)

    def __hash__(self) -> int:
        return id(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        """`np.exp(T)` works, and so does a numpy number on the left of an operator."""
        op = _UFUNCS.get(ufunc.__name__, ufunc.__name__)
        if method != "__call__" or keywords or op not in (*_UFUNCS.values(), *UNARY, *_SPELLED):
            raise _no_such(ufunc.__name__)
        if op in _SPELLED:
            return built(substitute(parse(_SPELLED[op]), {node("name", value="x"): self._tree}), [self])
        return _applied(op, *args)

    def __array_function__(self, function: Any, types: object, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
        name = function.__name__
        if keywords or len(args) != 3 or name not in ("where", "interp", "clip"):
            raise _no_such(name)
        if name == "clip":
            return _applied("min", _applied("max", *args[:2]), args[2])
        parts = [as_formula(arg) for arg in args]
        return built(call(name, [part._tree for part in parts], {}), parts)

    def __floordiv__(self, other: FormulaLike) -> "Formula":
        return _applied("floor", self / other)

    def __rfloordiv__(self, other: FormulaLike) -> "Formula":
        return _applied("floor", other / self)

    def __round__(self, digits: int | None = None) -> NoReturn:
        raise ModelError(f'"{self!s}" has no value until the net runs: to round it, write sp.floor(x + 0.5)')

    def __format__(self, spec: str) -> str:
        """In brackets where need be, so that f"1 / {x + y}" means what it seems to."""
        if spec:
            raise ModelError(f'"{self!s}" has no value until the net runs, so it takes no format such as ":{spec}"')
        return as_operand(self._tree)

    def __deepcopy__(self, memo: object) -> "Formula":
        return self

    def __neg__(self) -> "Formula":
        return Formula(number(-self._tree.value)) if is_number(self._tree) else _applied("neg", self)

    def __pos__(self) -> "Formula":
        return self

    def __abs__(self) -> "Formula":
        return _applied("abs", self)

    def __invert__(self) -> "Formula":
        return _applied("not", self)

    def __xor__(self, other: object) -> NoReturn:
        raise ModelError(
            'Python gives "^" the wrong precedence for a power: write "**", or put the formula in a string'
        )

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f'"{self!s}" has no value until the net runs: write &, | and ~ for and, or and not (with brackets round '
            "comparisons), sp.where for if, and sp.min and sp.max for min and max"
        )

    def __float__(self) -> NoReturn:
        raise ModelError(f'"{self!s}" has no value until the net runs: use sp.exp, sp.sqrt and so on, or sp.function')

    def __str__(self) -> str:
        return str(written(self))

    def __repr__(self) -> str:
        return f"Formula({str(self)!r})"


def _no_such(name: str) -> ModelError:
    return ModelError(f"a formula has no {name}() from NumPy or SciPy; wrap that function as sp.function(f)(...)")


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
        formula = Formula(scipy_laws.from_frozen(value))
        formula._draws = frozenset([value])
        return formula
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_formula(value.item())
    if isinstance(value, Sequence) or (hasattr(value, "__array__") and np.ndim(value) > 0):
        items = value if isinstance(value, Sequence) else np.asarray(value).tolist()
        parts = [as_formula(item) for item in items]
        return built(node("list", *(part._tree for part in parts)), parts)
    hint = "; wrap it as sp.function(f)(arguments)" if callable(value) else ""
    if getattr(value, "__module__", "") == "spnbn.formula.functions":
        raise ModelError(f"{value.__name__} needs its arguments, as in {value.__name__}(...)")
    if hasattr(value, "icdf") or hasattr(value, "rvs"):
        hint = "; from scipy.stats, give a frozen distribution such as stats.norm(0, 1)"
    raise ModelError(f"expected a number or a formula, got {value!r}{hint}")


def tree_of(value: FormulaLike) -> Node:
    """The tree of whatever a user gave for a number."""
    return as_formula(value)._tree


def written(formula: Formula) -> str | float:
    """The formula as a file holds it: the user's own number or text where there was one."""
    return to_text(formula._tree) if formula._written is None else formula._written

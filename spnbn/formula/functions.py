"""The vocabulary of formulas as Python functions: `sp.exp`, `sp.where`, `sp.weibull`, ..."""

from collections.abc import Callable
from typing import Any

from spnbn.errors import ModelError
from spnbn.formula import tree
from spnbn.formula.expression import Formula, FormulaLike, Handle, as_formula, built
from spnbn.formula.foreign import Function
from spnbn.formula.vocabulary import call


def _builder(name: str, doc: str) -> Callable[..., Formula]:
    def build(*args: FormulaLike, **keywords: FormulaLike) -> Formula:
        parts = [as_formula(arg) for arg in args]
        named = {key: as_formula(value) for key, value in keywords.items() if value is not None}
        found = call(name, [part._tree for part in parts], {key: part._tree for key, part in named.items()})
        return built(found, sorted([*parts, *named.values()], key=lambda part: part._tree not in found.args[:1]))

    build.__name__ = build.__qualname__ = name
    build.__doc__ = doc
    return build


def _by_name(name: str, doc: str) -> Callable[[str | Handle], Formula]:
    def build(element: str | Handle) -> Formula:
        if not isinstance(element, str | Handle):
            raise ModelError(f"{name}() takes a name or a handle, got {element!r}")
        return Formula(call(name, [tree.node("text", value=getattr(element, "name", element))], {}))

    build.__name__ = build.__qualname__ = name
    build.__doc__ = doc
    return build


def _law(name: str, parameters: str) -> Callable[..., Formula]:
    return _builder(name, f"{name}({parameters}): a distribution. `low=` and `high=` truncate it.")


def function(f: Callable[..., Any]) -> Callable[..., Formula]:
    """Put a Python function of numbers in a formula: `sp.function(f)(T, sp.age)`.

    On factors and parameters alone, any Python works. On time or state it is compiled with numba where possible,
    and otherwise runs slowly with a warning. It must give the same value for the same arguments.
    """
    if not callable(f):
        raise ModelError(f"sp.function takes a Python function, got {f!r}")
    wrapped = Function(f, getattr(f, "__name__", type(f).__name__))

    def build(*args: FormulaLike, **keywords: object) -> Formula:
        if keywords:
            raise ModelError(f'"{wrapped.name}" takes its arguments by position in a formula, and no keywords')
        parts = [as_formula(arg) for arg in args]
        return built(tree.node("python", *(part._tree for part in parts), value=wrapped), parts)

    return build


t = Formula(tree.T)
age = Formula(tree.AGE_NOW)

where = _builder("where", "where(condition, then, otherwise)")
min = _builder("min", "min(a, b, ...): the least.")
max = _builder("max", "max(a, b, ...): the greatest.")
abs = _builder("abs", "abs(x)")
floor = _builder("floor", "floor(x)")
ceil = _builder("ceil", "ceil(x)")
sign = _builder("sign", "sign(x): -1, 0 or 1.")
sqrt = _builder("sqrt", "sqrt(x)")
exp = _builder("exp", "exp(x)")
expm1 = _builder("expm1", "expm1(x): exp(x) - 1, accurate near 0.")
log = _builder("log", "log(x): the natural logarithm.")
log1p = _builder("log1p", "log1p(x): log(1 + x), accurate near 0.")
log10 = _builder("log10", "log10(x)")
sin = _builder("sin", "sin(x), x in radians.")
cos = _builder("cos", "cos(x), x in radians.")
tanh = _builder("tanh", "tanh(x)")
erf = _builder("erf", "erf(x): the error function.")
interp = _builder("interp", "interp(x, xs, values): linear in a table, and level beyond its ends.")
interp2 = _builder("interp2", "interp2(x, y, xs, ys, values): bilinear in a table with a row for each of xs.")

exponential = _law("exponential", "rate")
weibull = _law("weibull", "shape, scale")
gamma = _law("gamma", "shape, scale")
erlang = _law("erlang", "k, rate")
lognormal = _law("lognormal", "mu, sigma")
normal = _law("normal", "mean, sd")
uniform = _law("uniform", "low, high")
triangular = _law("triangular", "low, mode, high")
beta = _law("beta", "a, b")
logistic = _law("logistic", "loc, scale")
pareto = _law("pareto", "scale, shape")
empirical = _law("empirical", "values")
mixture = _law("mixture", "weights, components")

tokens = _by_name("tokens", "The tokens in a place, whatever its name.")
ever = _builder("ever", "ever(condition, instants=False): 1 once the condition has held.")
never = _builder("never", "never(condition, instants=False): 1 until the condition has held.")
first = _builder("first", "first(condition, instants=False): when it first held, or the present time if not yet.")
integral = _builder("integral", "integral(x): x integrated over time from 0.")
average = _builder("average", "average(x): the mean of x over the time so far.")
fired = _by_name("fired", "How often a transition has fired.")
throughput = _by_name("throughput", "A transition's firings for each unit of the time so far.")

"""Distributions from scipy.stats, as formulas."""

from functools import lru_cache
from typing import Any

import numpy as np

from spnbn.errors import ModelError, unknown
from spnbn.formula.foreign import Function
from spnbn.formula.parser import parse
from spnbn.formula.templates import fill
from spnbn.formula.tree import INF, MINUS_INF, Node, is_number, node, number, substitute, table

_EQUIVALENTS = {
    "expon": "loc + exponential(1 / scale)",
    "weibull_min": "loc + weibull(c, scale)",
    "gamma": "loc + gamma(a, scale)",
    "lognorm": "loc + lognormal(log(scale), s)",
    "norm": "normal(loc, scale)",
    "truncnorm": "normal(loc, scale, low=loc + a * scale, high=loc + b * scale)",
    "uniform": "uniform(loc, loc + scale)",
    "logistic": "logistic(loc, scale)",
}
_LAST_LOGIT = 36.0  # the log-odds beyond which a probability rounds to 0 or 1
_MOST_POINTS = 1 << 20


def is_frozen(value: object) -> bool:
    """Whether `value` is a scipy.stats distribution with its parameters given."""
    if not any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__):
        return False
    return hasattr(getattr(value, "dist", value), "ppf")


def from_frozen(frozen: Any) -> Node:
    """The node for a frozen distribution: by name, which a file can hold, if scipy itself defines it."""
    import scipy.stats

    if not hasattr(frozen, "dist"):
        if frozen.numargs:
            raise ModelError(f"give scipy.stats.{frozen.name} its parameters: {frozen.name}({frozen.shapes})")
        frozen = frozen()
    name = frozen.dist.name
    if type(getattr(scipy.stats, str(name), None)) is not type(frozen.dist):
        return node("scipy", MINUS_INF, INF, value=(frozen, ()))
    given = [*frozen.args, *frozen.kwds.values()]
    if any(np.ndim(value) for value in given):
        raise ModelError(f"the parameters of scipy.stats.{name} must be single numbers")
    return node("scipy", *map(number, given), MINUS_INF, INF, value=(name, tuple(frozen.kwds)))


@lru_cache(maxsize=64)
def frozen_of(part: Node) -> Any:
    """The scipy object that a `scipy` node stands for."""
    import scipy.stats

    name, keywords = part.value
    if not isinstance(name, str):
        return name
    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    families = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
    if name not in families:
        raise ModelError(unknown("scipy.stats distribution", name, families))
    if not all(map(is_number, part.args[:-2])):
        raise ModelError(f"the parameters of scipy('{name}') must be numbers or fixed parameters")
    values = [arg.value for arg in part.args[:-2]]
    split = len(values) - len(keywords)
    try:
        frozen = families[name](*values[:split], **dict(zip(keywords, values[split:], strict=True)))
    except TypeError:
        raise ModelError(f"scipy('{name}') takes the shapes ({families[name].shapes or ''}), loc and scale") from None
    if np.isnan(frozen.support()).any():
        raise ModelError(f"scipy.stats.{name} does not accept the parameters {values}")
    return frozen


def equivalent(part: Node) -> Node | None:
    """The same law in our own families, without its truncation, where there is one."""
    frozen, name = frozen_of(part), part.value[0]
    if name not in _EQUIVALENTS:
        return None
    order = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(order, frozen.args, strict=False)), **frozen.kwds}
    return substitute(parse(_EQUIVALENTS[name]), {node("name", value=key): number(given[key]) for key in given})


def is_discrete(part: Node) -> bool:
    """Whether the law has atoms and no density."""
    return hasattr(frozen_of(part).dist, "pmf")


def density(part: Node, x: Node) -> Node:
    """The density of a continuous law at x, for evaluation on arrays."""
    return node("python", x, value=Function(frozen_of(part).pdf, "pdf", takes_arrays=True))


def atoms(part: Node) -> tuple[Any, Any]:
    """The values and probabilities of a discrete law, less tails of 1e-15."""
    frozen = frozen_of(part)
    if hasattr(frozen.dist, "xk"):
        return frozen.dist.xk + (frozen.support()[0] - frozen.dist.xk[0]), frozen.dist.pk
    first, last = frozen.ppf([1e-15, 1 - 1e-15])
    if not last - first < _MOST_POINTS:
        raise ModelError(f"scipy.stats.{frozen.dist.name} spreads over more than {_MOST_POINTS} values")
    values = np.arange(first, last + 1)
    return values, frozen.pmf(values)


@lru_cache(maxsize=64)
def _quantile_table(part: Node) -> tuple[Node, Node]:
    """Quantiles against log-odds, refined until linear interpolation is right to 1e-7 of the value or the spread."""
    frozen = frozen_of(part)

    def quantiles(logits: Any) -> Any:
        tail = 1 / (1 + np.exp(np.abs(logits)))
        with np.errstate(all="ignore"):
            return np.where(logits < 0, frozen.ppf(tail), frozen.isf(tail))

    logits = np.linspace(-_LAST_LOGIT, _LAST_LOGIT, 577)
    values = quantiles(logits)
    logits, values = logits[np.isfinite(values)], values[np.isfinite(values)]
    spread = frozen.ppf(0.75) - frozen.ppf(0.25)
    rough = np.arange(len(logits) - 1)
    while len(rough):
        if len(logits) > _MOST_POINTS:
            raise ModelError(f"the quantiles of scipy.stats.{frozen.dist.name} are too rough to tabulate")
        middle = (logits[rough] + logits[rough + 1]) / 2
        exact = quantiles(middle)
        off = np.abs(exact - (values[rough] + values[rough + 1]) / 2) > 1e-7 * (np.abs(exact) + spread)
        # A cell that holds next to no probability is left as it is: far tails are noisy, and a gap never closes.
        off &= np.isfinite(exact) & ((middle - logits[rough]) * np.exp(-np.abs(middle)) > 1e-12)
        logits, values = np.insert(logits, rough[off] + 1, middle[off]), np.insert(values, rough[off] + 1, exact[off])
        inserted = rough[off] + 1 + np.arange(off.sum())
        rough = np.sort(np.concatenate([inserted - 1, inserted]))
    rising = np.concatenate([[True], np.diff(np.maximum.accumulate(values)) > 0])
    return table(logits[rising]), table(values[rising])


def tabulated(part: Node, function: str, argument: Node) -> Node:
    """The `cdf`, `sf`, `ppf` or `isf` of a continuous law, from its table of quantiles."""
    logits, values = _quantile_table(part)
    text = {
        "cdf": "where(x == -inf, 0, 1 / (1 + exp(-interp(x, values, logits))))",
        "sf": "where(x == inf, 0, 1 / (1 + exp(interp(x, values, logits))))",
        "ppf": "interp(log(x / (1 - x)), logits, values)",
        "isf": "interp(log((1 - x) / x), logits, values)",
    }
    return fill(text[function], x=argument, logits=logits, values=values)

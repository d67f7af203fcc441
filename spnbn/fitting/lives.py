"""`fit_life`: a life distribution by maximum likelihood, with censored units."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError, unknown
from spnbn.formula.expression import Formula, as_formula

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
_DROP = 3.841458820694124 / 2  # in log-likelihood, at the edge of a 95% region
_DIRECTIONS, _RESAMPLES = 144, 199


class Law(NamedTuple):
    """Its free values are the logarithms of its parameters, but for `mu`, which is one already."""

    parameters: tuple[str, ...]
    family: str  # in scipy.stats
    arguments: Callable[[Array], tuple[Any, ...]]  # scipy's shapes, loc and scale, from the free values
    guess: Callable[[float, float], list[float]]  # from the mean and sd of the logarithms of the times


# From the free values to the logarithms of a steepness k and of a typical life T. In k and k log T, a region of
# likelihood is convex, or nearly so, even where heavy censoring bends it in the free values.
_TO_STEEPNESS = {"weibull": [[1, 0], [0, 1]], "lognormal": [[0, -1], [1, 0]], "gamma": [[1, 0], [1, 1]]}


def _shape_and_scale(free: Array) -> tuple[Any, ...]:
    return np.exp(free[0]), 0, np.exp(free[1])


LAWS = {
    "weibull": Law(("shape", "scale"), "weibull_min", _shape_and_scale, lambda m, s: [np.log(1.28 / s), m + 0.45 * s]),
    "lognormal": Law(("mu", "sigma"), "lognorm", lambda x: _shape_and_scale(x[::-1]), lambda m, s: [m, np.log(s)]),
    "gamma": Law(("shape", "scale"), "gamma", _shape_and_scale, lambda m, s: [-2 * np.log(s), m + 2 * np.log(s)]),
    "exponential": Law(("rate",), "expon", lambda x: (0, np.exp(-x[0])), lambda m, s: [-m]),
}  # fmt: skip


def fit_life(times: Any, censored: Any = None, *, law: str = "weibull") -> "LifeFit":
    """Fit a "weibull", "lognormal", "gamma" or "exponential" law to lives; or with "best", the one of least AIC.

    `censored` is true for each unit that had not failed by its time.
    """
    if law not in (*LAWS, "best"):
        raise ModelError(f"law: {unknown('choice', law, [*LAWS, 'best'])}")
    lives = _numbers(times)
    if np.ndim(times) != 1 or not ((lives > 0) & (lives < math.inf)).all():
        raise ModelError("times: expected a list of positive, finite numbers; give a survivor's age, and censor it")
    flags = np.zeros(len(lives)) if censored is None else np.array(censored, dtype=object)
    if flags.shape != lives.shape or not all(
        isinstance(flag, Real | np.bool_) and flag in (0, 1) for flag in flags.tolist()
    ):
        raise ModelError(f"censored: expected true or false for each of the {len(lives)} times")
    if law == "best":
        return min((LifeFit(own, lives, flags.astype(bool)) for own in LAWS), key=lambda fit: fit.aic)
    return LifeFit(law, lives, flags.astype(bool))


def _numbers(times: Any) -> Array:
    with suppress(TypeError, ValueError):
        if np.asarray(times).dtype.kind in "mM":
            raise ModelError("times: these are dates or durations; give numbers, all in one unit")
        if np.ndim(times) <= 1:
            return np.array(times, dtype=float, ndmin=1)
    raise ModelError(f"times: expected a list of numbers, got {times!r:.60}")


class LifeFit:
    """What `fit_life` returns. Its 95% intervals come from the likelihood ratio."""

    def __init__(self, law: str, times: Array, censored: NDArray[np.bool_]) -> None:
        from scipy import optimize, stats

        self.law, self.times, self.censored, self._law = law, times, censored, LAWS[law]
        self._family, size = getattr(stats, self._law.family), len(self._law.parameters)
        failures = np.log(times[~censored])
        if len(np.unique(failures)) < size:
            raise ModelError(f"a {law} law needs failures at {size} or more different times")
        start = self._law.guess(float(np.log(times).mean()), float(np.log(times).std()) or 1.0)
        options = {
            "xatol": 1e-7,
            "fatol": 1e-11,
            "maxiter": 4000,
            "initial_simplex": start + 0.1 * np.eye(size + 1, size, -1),
        }
        found = optimize.minimize(self._misfit, start, method="Nelder-Mead", options=options)
        if not (found.success and np.isfinite(found.fun)):
            raise ModelError(f"the likelihood of a {law} law has no clear maximum for these times")
        self._free: Array = found.x
        self.log_likelihood, self.aic = -float(found.fun), 2 * (size + float(found.fun))

    def _misfit(self, free: Array) -> float:
        with np.errstate(all="ignore"):
            given = self._law.arguments(free)
            total = self._family.logpdf(self.times[~self.censored], *given).sum()
            total += self._family.logsf(self.times[self.censored], *given).sum() if self.censored.any() else 0
        return -float(total) if np.isfinite(total) else math.inf

    def _natural(self, free: Any) -> Any:
        return np.where([name == "mu" for name in self._law.parameters], free, np.exp(free))

    @cached_property
    def _root(self) -> Array:
        """The lower Cholesky factor of the free values' covariance, from the curvature of the likelihood."""
        size, basis = len(self._free), 1e-4 * np.eye(len(self._free))
        for _ in range(2):  # the second time, in steps that suit the curvature
            curvature = np.empty((size, size))
            for i, j in np.ndindex(size, size):
                corners = (
                    a * b * self._misfit(self._free + a * basis[i] + b * basis[j]) for a in (1, -1) for b in (1, -1)
                )
                curvature[i, j] = sum(corners) / 4
            try:
                root = np.linalg.cholesky(basis.T @ np.linalg.inv(curvature) @ basis)
            except np.linalg.LinAlgError:
                raise ModelError(f"these times do not settle the parameters of a {self.law} law") from None
            basis = 0.01 * root.T
        return np.asarray(root)

    @cached_property
    def _region(self) -> Array:
        """Free values round the edge of the 95% region."""
        from scipy.optimize import brentq

        angles = np.linspace(0, 2 * math.pi, _DIRECTIONS if len(self._free) > 1 else 2, endpoint=False)
        edge = []
        for way in np.column_stack([np.cos(angles), np.sin(angles)])[:, : len(self._free)] @ self._root.T:

            def beyond(distance: float, way: Array = way) -> float:
                return min(self._misfit(self._along(distance * way)) + self.log_likelihood - _DROP, 1e6)

            edge.append(self._along(way * (brentq(beyond, 0, 50, xtol=1e-6) if beyond(50) > 0 else 50)))
        return np.array(edge)

    def _along(self, step: Array) -> Array:
        """The free values at the end of a ray that sets out as `step` does, and is straight in k and k log T."""
        if self.law not in _TO_STEEPNESS:
            return self._free + step
        change, shift = _TO_STEEPNESS[self.law] @ step
        growth = max(1 + change, 1e-9)
        return np.asarray(self._free + np.linalg.solve(_TO_STEEPNESS[self.law], [math.log(growth), shift / growth]))

    @property
    def parameters(self) -> "pd.DataFrame":
        """By parameter: the `estimate`, and `low` and `high`."""
        import pandas as pd

        ends = self._natural(self._region)
        columns = {"estimate": self._natural(self._free), "low": ends.min(axis=0), "high": ends.max(axis=0)}
        return pd.DataFrame(columns, index=pd.Index(self._law.parameters, name="parameter"))

    @property
    def delay(self) -> Formula:
        """The fitted law, for a transition's `delay`."""
        values = zip(self._law.parameters, self._natural(self._free), strict=True)
        return as_formula(f"{self.law}({', '.join(f'{name}={value:.8g}' for name, value in values)})")

    def reliability(self, times: Any) -> "pd.DataFrame":
        """By time: the `estimate` of the chance to survive, and its band from `low` to `high`."""
        import pandas as pd

        ages = _numbers(times)
        with np.errstate(all="ignore"):
            best, *edge = (self._family.sf(ages, *self._law.arguments(free)) for free in (self._free, *self._region))
        columns = {"estimate": best, "low": np.nanmin(edge, axis=0), "high": np.nanmax(edge, axis=0)}
        return pd.DataFrame(columns, index=pd.Index(ages, name="time"))

    def _observed(self) -> Any:
        """Kaplan and Meier's estimate of the survival."""
        from scipy import stats

        return stats.ecdf(stats.CensoredData.right_censored(self.times, self.censored)).sf

    def _distance(self) -> float:
        observed = self._observed()
        fitted = self._family.sf(observed.quantiles, *self._law.arguments(self._free))
        before = np.append(1, observed.probabilities[:-1])
        return float(np.maximum(np.abs(observed.probabilities - fitted), np.abs(before - fitted)).max())

    @cached_property
    def goodness(self) -> "pd.Series[float]":
        """The `log_likelihood`, the `aic`, Kolmogorov's `distance` from the observed survival, and its `p_value`.

        That comes from 199 samples of the fitted law, each censored like the data and fitted again.
        """
        import pandas as pd
        from scipy import stats

        rng, distances = np.random.default_rng(0), []
        ends = stats.ecdf(stats.CensoredData.right_censored(self.times, ~self.censored)).cdf
        for _ in range(_RESAMPLES):
            lives = self._family.rvs(*self._law.arguments(self._free), size=len(self.times), random_state=rng)
            limits = np.append(ends.quantiles, math.inf)[np.searchsorted(ends.probabilities, rng.random(len(lives)))]
            try:
                distances.append(LifeFit(self.law, np.minimum(lives, limits), lives > limits)._distance())
            except ModelError:
                continue  # a sample with too few failures says nothing
        p_value = (1 + sum(own >= self._distance() for own in distances)) / (1 + len(distances))
        return pd.Series(
            {"log_likelihood": self.log_likelihood, "aic": self.aic, "distance": self._distance(), "p_value": p_value}
        )

    def compare(self) -> "pd.DataFrame":
        """Each law on the same times, the best first."""
        import pandas as pd

        fits = sorted((LifeFit(law, self.times, self.censored) for law in LAWS), key=lambda fit: fit.aic)
        rows = {fit.law: {"aic": fit.aic, "distance": fit._distance(), "delay": str(fit.delay)} for fit in fits}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("law")

    def __str__(self) -> str:
        counts = f"{len(self.times)} units, {self.censored.sum()} of them censored"
        table = self.parameters.to_string(index_names=False, float_format="{:.5g}".format)
        return f"{self.delay!s}, from {counts}\n{table}"

    __repr__ = __str__

"""The named families of distributions, each stated once as formulas of its parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Family:
    """Formulas in the parameters, a value `x` and a probability `p`. `sf` and `isf` keep the upper tail accurate."""

    parameters: tuple[str, ...]
    requires: tuple[tuple[str, str], ...]
    cdf: str
    sf: str
    ppf: str
    isf: str
    pdf: str


def _positive(*parameters: str) -> tuple[tuple[str, str], ...]:
    return tuple((f"0 < {name} < inf", f"{name} must be positive and finite") for name in parameters)


def _finite(name: str) -> tuple[tuple[str, str], ...]:
    return ((f"abs({name}) < inf", f"{name} must be finite"),)


def _gamma(parameters: tuple[str, str], shape: str, scale: str, *more: tuple[str, str]) -> Family:
    return Family(
        parameters,
        (*_positive(*parameters), *more),
        cdf=f"gammainc({shape}, max(x, 0) / {scale})",
        sf=f"gammaincc({shape}, max(x, 0) / {scale})",
        ppf=f"{scale} * gammaincinv({shape}, p)",
        isf=f"{scale} * gammainccinv({shape}, p)",
        pdf=f"where(x < 0, 0, exp(xlogy({shape} - 1, x / {scale}) - x / {scale} - gammaln({shape})) / {scale})",
    )


_SPAN = (("-inf < low < high < inf", "low must be below high, and both finite"),)
_RISING, _FALLING = "((high - low) * (mode - low))", "((high - low) * (high - mode))"
_TRIANGLE_CDF = (
    f"where(x <= low, 0, where(x >= high, 1, where(x < mode, (x - low)^2 / {_RISING}, 1 - (high - x)^2 / {_FALLING})))"
)
_TRIANGLE_PPF = (
    f"where({{0}} * (high - low) < mode - low, low + sqrt({{0}} * {_RISING}), high - sqrt({{1}} * {_FALLING}))"
)

FAMILIES = {
    "exponential": Family(
        ("rate",),
        _positive("rate"),
        cdf="-expm1(-rate * max(x, 0))",
        sf="exp(-rate * max(x, 0))",
        ppf="-log1p(-p) / rate",
        isf="-log(p) / rate",
        pdf="where(x < 0, 0, rate * exp(-rate * x))",
    ),
    "weibull": Family(
        ("shape", "scale"),
        _positive("shape", "scale"),
        cdf="-expm1(-(max(x, 0) / scale)^shape)",
        sf="exp(-(max(x, 0) / scale)^shape)",
        ppf="scale * (-log1p(-p))^(1 / shape)",
        isf="scale * (-log(p))^(1 / shape)",
        pdf="where(x < 0, 0, shape / scale * exp(xlogy(shape - 1, x / scale) - (x / scale)^shape))",
    ),
    "gamma": _gamma(("shape", "scale"), "shape", "scale"),
    "erlang": _gamma(("k", "rate"), "k", "(1 / rate)", ("k == floor(k)", "k must be a whole number")),
    "lognormal": Family(
        ("mu", "sigma"),
        (*_finite("mu"), *_positive("sigma")),
        cdf="ndtr((log(max(x, 0)) - mu) / sigma)",
        sf="ndtr((mu - log(max(x, 0))) / sigma)",
        ppf="exp(mu + sigma * ndtri(p))",
        isf="exp(mu - sigma * ndtri(p))",
        pdf="where(x <= 0, 0, exp(-((log(x) - mu) / sigma)^2 / 2) / (x * sigma * sqrt(2 * pi)))",
    ),
    "normal": Family(
        ("mean", "sd"),
        (*_finite("mean"), *_positive("sd")),
        cdf="ndtr((x - mean) / sd)",
        sf="ndtr((mean - x) / sd)",
        ppf="mean + sd * ndtri(p)",
        isf="mean - sd * ndtri(p)",
        pdf="exp(-((x - mean) / sd)^2 / 2) / (sd * sqrt(2 * pi))",
    ),
    "uniform": Family(
        ("low", "high"),
        _SPAN,
        cdf="min(max((x - low) / (high - low), 0), 1)",
        sf="min(max((high - x) / (high - low), 0), 1)",
        ppf="low + p * (high - low)",
        isf="high - p * (high - low)",
        pdf="(low <= x <= high) / (high - low)",
    ),
    "triangular": Family(
        ("low", "mode", "high"),
        (*_SPAN, ("low <= mode <= high", "mode must lie between low and high")),
        cdf=_TRIANGLE_CDF,
        sf=f"1 - {_TRIANGLE_CDF}",
        ppf=_TRIANGLE_PPF.format("p", "(1 - p)"),
        isf=_TRIANGLE_PPF.format("(1 - p)", "p"),
        pdf=f"where(low <= x <= high, 2 * where(x < mode or mode == high, (x - low) / {_RISING}, "
        f"(high - x) / {_FALLING}), 0)",
    ),
    "beta": Family(
        ("a", "b"),
        _positive("a", "b"),
        cdf="betainc(a, b, min(max(x, 0), 1))",
        sf="betainc(b, a, 1 - min(max(x, 0), 1))",
        ppf="betaincinv(a, b, p)",
        isf="1 - betaincinv(b, a, p)",
        pdf="where(0 <= x <= 1, exp(xlogy(a - 1, x) + xlogy(b - 1, 1 - x) - betaln(a, b)), 0)",
    ),
    "logistic": Family(
        ("loc", "scale"),
        (*_finite("loc"), *_positive("scale")),
        cdf="1 / (1 + exp((loc - x) / scale))",
        sf="1 / (1 + exp((x - loc) / scale))",
        ppf="loc + scale * log(p / (1 - p))",
        isf="loc - scale * log(p / (1 - p))",
        pdf="exp(-abs(x - loc) / scale) / (scale * (1 + exp(-abs(x - loc) / scale))^2)",
    ),
    "pareto": Family(
        ("scale", "shape"),
        _positive("scale", "shape"),
        cdf="1 - (scale / max(x, scale))^shape",
        sf="(scale / max(x, scale))^shape",
        ppf="scale * (1 - p)^(-1 / shape)",
        isf="scale * p^(-1 / shape)",
        pdf="where(x < scale, 0, shape / x * (scale / x)^shape)",
    ),
}

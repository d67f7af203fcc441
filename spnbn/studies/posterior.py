"""`Posterior`: a result that is conditioned on what was seen of the component."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from spnbn.errors import ModelError
from spnbn.factors.network import Draws, Network
from spnbn.results.moments import Array
from spnbn.results.result import Result, when
from spnbn.studies.study import QUANTILES, Study, as_text

if TYPE_CHECKING:
    import pandas as pd

_BINS, _MOST_STATES = 40, 100


class Update(Study):
    """What a posterior knows beyond a plain result."""

    _call = "update"

    def table(self) -> "pd.DataFrame":
        """A row for each factor."""
        return self._summary().reset_index()

    def _heading(self) -> str:
        seen = self._keywords["observed"]
        listed = [f"{' and '.join(map(str, seen[time]))} {when(self._net, time)}" for time in list(seen)[:3]]
        return f"given {'; '.join(listed)}{f'; and {len(seen) - 3} more' * (len(seen) > 3)}"

    def _summary(self) -> "pd.DataFrame":
        import pandas as pd

        rows = self._data["factors"]
        states = dict.fromkeys(key for row in rows.values() for key in row if key.startswith("P("))
        columns = ["mean", "stderr", "sd", *QUANTILES, *states]
        return pd.DataFrame(
            list(rows.values()), index=pd.Index(list(rows), name="factor"), columns=columns, dtype=float
        )


class Posterior(Result):
    """What `update` returns: a `Result` of predictions given the observations, with the factors' posterior.

    `likelihood` is the mean weight, and `effective_sample_size` the count of unweighted
    replications (or, for "solve", of samples) that would be as good. Its firings are those after the last observation.
    """

    def __init__(self, study: Update, **parts: Any) -> None:
        super().__init__(**parts)
        self._study, self.seed = study, study.seed
        self.likelihood: float = math.exp(min(study._data["log_likelihood"], 709))
        self.effective_sample_size: float = study._data["effective_sample_size"]
        self.firings = study._data["firings"]
        self._effective_runs = self.effective_sample_size if self.runs else 0

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that repeat it: `update(posterior.net, **posterior.settings)`."""
        return self._study.settings

    @property
    def factors(self) -> "pd.DataFrame":
        """By factor: its `mean` with the `stderr` of that, `sd`, quantiles, and `P(state)` for each of its states."""
        return self._study._summary()

    @property
    def remaining_life(self) -> "pd.Series[float]":
        """The time from the last observation to the first failure, if there has been none. NaN lies beyond the horizon.

        `failed` is the probability that there has been one, and `beyond` that a survivor outlasts the horizon.
        `mean_to_horizon` counts no time after it; `mean` is known only if none outlasts it.
        """
        import pandas as pd

        if self._study._data["life"] is None:
            raise ModelError("the net has no measure like never(failed): say what failure is, with failure=")
        return pd.Series(self._study._data["life"], name="remaining life", dtype=float)

    def __str__(self) -> str:
        parts = [super().__str__()]
        if len(factors := self.factors.dropna(axis=1, how="all")):
            parts.append(as_text(factors).to_string(index_names=False))
        if self._study._data["life"] is not None:
            known = self.remaining_life.dropna()
            parts.append("remaining life: " + ", ".join(f"{key} {value:.4g}" for key, value in known.items()))
        return "\n\n".join(parts)

    __repr__ = __str__

    def _heading(self) -> str:
        size = f"; effective sample size {self.effective_sample_size:,.0f}" * math.isfinite(self.effective_sample_size)
        return f"{super()._heading()}, {self._study._heading()}{size}"

    def _are_states(self, places: list[str]) -> bool:
        return self._share_one_token(places)


def weighted_summary(values: Array, weights: Array) -> dict[str, float]:
    """The mean, its standard error for independent draws, the spread and the quantiles."""
    shares = weights / weights.sum()
    with np.errstate(invalid="ignore"):
        mean = values[0] + shares @ (values - values[0]) if np.isfinite(values).all() else shares @ values
        squares = (values - mean) ** 2
    quantiles = np.quantile(values, list(QUANTILES.values()), weights=shares, method="inverted_cdf").tolist()
    found = {"mean": float(mean), "stderr": math.sqrt(shares**2 @ squares), "sd": math.sqrt(shares @ squares)}
    return found | dict(zip(QUANTILES, quantiles, strict=True))


def describe_factors(
    network: Network, draws: Draws, weights: Array, prior: Draws, prior_weights: Array | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """For each of the drawn factors: its row of figures; and its shares by state or bin, before and after."""
    rows, histograms = {}, {}
    for name, values in draws.items():
        states = network[name].states
        rows[name] = weighted_summary(values, weights) if states is None or states.numeric else {}
        samples = {"before": (prior[name], prior_weights), "after": (values, weights)}
        if states and len(states) <= _MOST_STATES:
            counts = {key: np.bincount(states.positions(x), own, len(states)) for key, (x, own) in samples.items()}
            shares = {key: own / own.sum() for key, own in counts.items()}
            rows[name] |= {
                f"P({label})": float(share) for label, share in zip(states.labels, shares["after"], strict=True)
            }
            histograms[name] = {"states": list(map(str, states.labels)), **shares}
            continue
        ends = np.array(
            [np.quantile(x, [0.002, 0.998], weights=own, method="inverted_cdf") for x, own in samples.values()]
        )
        if np.isfinite(ends).all() and ends.max() - ends.min() > 1e-12 * np.abs(ends).max():
            edges = np.linspace(ends.min(), ends.max(), _BINS + 1)
            histograms[name] = {"edges": edges} | {
                key: np.histogram(x, edges, weights=own)[0] / (len(x) if own is None else own.sum())
                for key, (x, own) in samples.items()
            }
    return rows, histograms


def life_figures(failed: float, beyond: float, mean: float, stderr: float, quantiles: Any) -> dict[str, float]:
    """The entries of `Posterior.remaining_life`."""
    whole = {"mean": mean if beyond < 1e-9 else math.nan, "mean_to_horizon": mean, "stderr": stderr}
    known = {
        key: value if level <= 1 - beyond else math.nan
        for (key, level), value in zip(QUANTILES.items(), quantiles, strict=True)
    }
    return {key: float(value) for key, value in (whole | known | {"beyond": beyond, "failed": failed}).items()}

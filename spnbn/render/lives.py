"""The distribution of the time to failure."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from spnbn.errors import ModelError
from spnbn.formula.expression import tree_of
from spnbn.render.charts import dress, legend, pen, with_unit
from spnbn.render.labels import estimate
from spnbn.results.intervals import clopper_pearson
from spnbn.results.result import Result

_Array = NDArray[np.float64]


def life_measures(result: Result) -> dict[str, str]:
    """The measures that time an event, each with its function: first, never or ever."""
    functions = {name: tree_of(element["formula"]).op for name, element in result._net._flat.measures.items()}
    return {name: function for name, function in functions.items() if function in ("first", "never", "ever")}


def _best_measure(result: Result) -> str:
    """The first that times an event; one whose times were kept is the finest."""
    found = life_measures(result)
    kept = (name for name, function in found.items() if function == "first" and result._samples is not None)
    return next(kept, next(iter(found), "this result"))


def failed_by(result: Result, name: str) -> tuple[_Array, _Array]:
    """The edges of some bins, and how many replications had failed by each; from `solve`, the probability."""
    function = life_measures(result).get(name)
    if function is None:
        raise ModelError(f'"{name}" times no event: give the net a measure like first(failed) or never(failed)')
    times = np.array(result._settings.times)
    if function == "first" and result._samples is not None:
        lives = np.sort(result._samples[name])
        lives = lives[lives < result._settings.until]
        if len(lives) and lives[0] < lives[-1]:
            edges = np.linspace(0, lives[-1], min(max(int(2 * len(lives) ** (1 / 3)), 8), 60) + 1)
            return edges, np.searchsorted(lives, edges, side="right").astype(float)
    means = result._censored[name] if function == "first" else result[name]["mean"].to_numpy()
    shares = (means if function == "ever" else 1 - means)[times < math.inf]
    failed = np.round(result._effective_runs * shares, 6) if result.runs else shares
    if len(failed) < 3:
        raise ModelError(
            f'the result has too few times to show "{name}": simulate with more times=, or keep=True and first(...)'
        )
    bins = min(max(2 * (failed[-1] - failed[0]) ** (1 / 3), 8), 50) if result.runs else len(failed)
    chosen = np.linspace(0, len(failed) - 1, int(min(bins, len(failed) - 1)) + 1).round().astype(int)
    return times[chosen], failed[chosen]


def plot_lives(ax: Axes, results: Mapping[str, Result], name: str | None, log: bool | None) -> None:
    """A histogram as a density, with 95% bands. Its area is the share that failed, which the legend gives."""
    handles, labels = [], []
    for index, (title, result) in enumerate(results.items()):
        edges, failed = failed_by(result, name or _best_measure(result))
        counts, widths, style = np.diff(failed), np.diff(edges), pen(index)
        runs = max(result._effective_runs, 1)
        low, high = clopper_pearson(counts, runs) if result.runs else (counts, counts)
        ax.stairs(high / widths, edges, baseline=low / widths, fill=True, color=style["color"], alpha=0.2, linewidth=0)
        handles.append(ax.stairs(counts / runs / widths, edges, baseline=None, label=title, **style))
        early = f", {estimate(100 * failed[0] / runs)}% by {edges[0]:g}" if failed[0] else ""
        labels.append(f"{title}: {estimate(100 * failed[-1] / runs)}% fail by {edges[-1]:.4g}{early}")
    if log:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.margins(x=0.01)
    unit = next(iter(results.values()))._net.time_unit
    dress(ax, with_unit("time to failure", unit), with_unit("probability density", unit and f"1/{unit}"))
    legend(ax, handles, labels)

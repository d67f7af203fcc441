"""The spread of a quantity over the factors: as a fan over time, a histogram, and against each factor."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError
from spnbn.render.canvas import BLUE, INK, VERMILION
from spnbn.render.charts import category_axis, dress, legend, use_log_scale, with_unit
from spnbn.render.units import quantity_label
from spnbn.results.result import when
from spnbn.studies.propagation import Propagation

_MOST_POINTS = 2000


def plot_fan(ax: Axes, study: Propagation, name: str, log: bool | None) -> None:
    """The central 95%, 90% and 50% of the samples, their median and their mean."""
    frame = study[name].loc[: np.finfo(float).max]
    if len(frame) < 2:
        raise ModelError('a fan needs two or more finite times: give times=, or plot kind="histogram"')
    with np.errstate(invalid="ignore"):
        quartiles = np.quantile(study._of(name)[0][:, : len(frame)], [0.25, 0.75], axis=0)
    bands: dict[str, Any] = {
        "95%": (frame["q2.5"], frame["q97.5"]),
        "90%": (frame["q5"], frame["q95"]),
        "50%": quartiles,
    }
    fills = [
        ax.fill_between(frame.index, *ends, color=shade, linewidth=0)
        for ends, shade in zip(bands.values(), ("#D3E6F2", "#A6CCE4", "#66AAD1"), strict=True)
    ]
    lines = ax.plot(frame.index, frame["q50"], color=INK, linewidth=1)
    lines += ax.plot(frame.index, frame["mean"], color=VERMILION, linestyle="--", linewidth=1.2)
    if log:
        use_log_scale(ax, [frame[key].to_numpy() for key in ("q2.5", "q50", "mean", "q97.5")])
    ax.margins(x=0.01)
    dress(ax, with_unit("time", study._net.time_unit), quantity_label(study._net, name))
    legend(ax, [*fills, *lines], [*(f"central {share} over the factors" for share in bands), "median", "mean"])


def _values(study: Propagation, name: str, time: float | None) -> tuple[np.ndarray, str]:
    column = study._column(time)
    return study._of(name)[0][:, column], f"{quantity_label(study._net, name)} {when(study._net, study._times[column])}"


def plot_histogram(ax: Axes, study: Propagation, name: str, log: bool | None, time: float | None = None) -> None:
    """With the mean and the central 95% marked."""
    values, label = _values(study, name, time)
    if not np.isfinite(values).all() or (log and values.min() <= 0):
        raise ModelError(f'"{name}" is not {"positive" if log else "finite"} in every sample, so it has no histogram')
    scaled = np.log(values) if log else values
    distinct, bins = np.unique(scaled), min(max(int(2 * len(values) ** (1 / 3)), 8), 50)
    step = np.diff(distinct).min(initial=math.inf)
    if np.ptp(scaled) <= 1e-12 * np.abs(scaled).max():
        edges = distinct[0] + np.array([-1, 1]) * (1e-3 * abs(distinct[0]) or 0.01)
        ax.margins(x=20)
    else:  # shares of some runs lie on a lattice, and each bin must hold as many of its points
        width = step * math.ceil(np.ptp(scaled) / bins / step) if np.ptp(scaled) < 1e4 * step else np.ptp(scaled) / bins
        edges = distinct[0] - min(step, width) / 2 + width * np.arange(np.ptp(scaled) // width + 3)
    shares = np.histogram(scaled, edges)[0] / len(values)
    if not log and edges[-1] - edges[0] > 0.021 and 0 <= values.min() <= values.max() <= 1:
        edges = edges.clip(0, 1)
    ax.stairs(shares, np.exp(edges) if log else edges, fill=True, color="#66AAD1")
    marks = [ax.axvline(end, color=INK, linestyle=":", linewidth=1.2) for end in np.quantile(values, [0.025, 0.975])]
    marks[1] = ax.axvline(values.mean(), color=VERMILION, linestyle="--", linewidth=1.2)
    ax.set(xscale="log" if log else "linear", ylim=(0, 1.25 * shares.max()))
    dress(ax, label, "share of the samples")
    legend(ax, marks, ["central 95%", "mean"])


def plot_scatter(
    ax: Axes, study: Propagation, name: str, factor: str, log: bool | None, time: float | None = None
) -> None:
    """States stand side by side, with their points spread a little."""
    values, label = _values(study, name, time)
    drawn, values = study._data["factors"][factor][:_MOST_POINTS], values[:_MOST_POINTS]
    if drawn.dtype.kind in "Ob":
        states, positions = np.unique(drawn.astype(str), return_inverse=True)
        category_axis(ax.xaxis, states.tolist())
        drawn = positions + np.random.default_rng(0).uniform(-0.25, 0.25, len(drawn))
    elif drawn.min() > 0 and drawn.max() >= 100 * drawn.min() and drawn.mean() > 1.3 * np.median(drawn):
        ax.set_xscale("log")
    ax.plot(drawn, values, ".", color=BLUE, markersize=3, alpha=0.5, rasterized=True)
    if log:
        use_log_scale(ax, [values])
    dress(ax, factor, label)

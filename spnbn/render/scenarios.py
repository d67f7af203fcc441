"""A sweep: lines over one parameter, a heat map over two, and the differences from a baseline."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError, unknown
from spnbn.render.canvas import BLUE, INK, literal
from spnbn.render.charts import category_axis, dress, legend, pen, thin_ticks, use_log_scale
from spnbn.render.units import quantity_label
from spnbn.results.result import digits_for, when
from spnbn.studies.comparison import Sweep

_MOST_WRITTEN, _MOST_LINES = 64, 12


def varying(study: Sweep) -> list[str]:
    """The parameters of a grid that have more than one value."""
    return [name for name, own in study._parameters().items() if study._data["is_grid"] and len(set(own)) > 1]


def _subject(study: Sweep, name: str, time: float | None) -> str:
    return f"{quantity_label(study._net, name)} {when(study._net, study._times[study._column(time)])}"


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def plot_lines(
    ax: Axes, study: Sweep, name: str, log: bool | None, time: float | None = None, x: str | None = None
) -> None:
    """A line for each combination of the other parameters, with 95% bands. Scenarios that are no grid get dots."""
    frame, swept, values = study.at(name, time), varying(study), study._parameters()
    if x is not None and x not in swept:
        raise ModelError(f"x: {unknown('parameter of the grid', x, swept)}")
    if not swept:
        ax.set_xscale("log" if log else "linear")
        _dots(ax, study, frame, _subject(study, name, time))
        return
    x = x or max(swept, key=lambda own: len(set(values[own])))
    along = np.array(values[x], dtype=object)
    if any(isinstance(value, str | bool) for value in along):
        states = list(dict.fromkeys(along))
        category_axis(ax.xaxis, list(map(_text, states)))
        along = np.array([states.index(value) for value in along])
    elif along.min() > 0 and along.max() >= 100 * along.min():
        ax.set_xscale("log")
    labels = np.array(
        [", ".join(f"{own} = {_text(values[own][row])}" for own in swept if own != x) for row in range(len(frame))]
    )
    handles = []
    for index, label in enumerate(dict.fromkeys(labels.tolist())):
        rows = np.flatnonzero(labels == label)
        rows, style = rows[np.argsort(along[rows])], pen(index)
        line, points = frame.iloc[rows], along[rows].astype(float)
        ax.fill_between(points, line["low"], line["high"], color=style["color"], alpha=0.2, linewidth=0)
        handles += ax.plot(points, line["mean"], marker="o" * (len(rows) <= 15), markersize=4, label=label, **style)
    if log:
        use_log_scale(ax, [frame["mean"].to_numpy()])
    dress(ax, x, _subject(study, name, time))
    if len(handles) > 1:
        legend(ax, handles[:_MOST_LINES], [str(own.get_label()) for own in handles[:_MOST_LINES]], outside=True)


def _dots(ax: Axes, study: Sweep, frame: Any, label: str) -> None:
    rows = np.arange(len(frame))
    ax.hlines(rows, frame["low"], frame["high"], color=BLUE)
    ax.plot(frame["mean"], rows, "o", color=BLUE, markersize=4)
    category_axis(ax.yaxis, study._data["labels"], most=36)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    dress(ax, label, "")
    thin_ticks(ax)


def plot_differences(ax: Axes, study: Sweep, name: str, time: float | None = None, baseline: Any = None) -> None:
    """With their paired 95% intervals."""
    ax.axvline(0, color=INK, linewidth=0.8)
    _dots(ax, study, study.difference(name, baseline, time=time), f"change in {_subject(study, name, time)}")


def plot_heatmap(ax: Axes, study: Sweep, name: str, log: bool | None, time: float | None = None) -> None:
    """The first parameter runs upwards, and the second to the right."""
    frame, swept = study.at(name, time), varying(study)
    if len(swept) != 2:
        raise ModelError(f"a heat map needs a grid over two parameters, and this one varies {len(swept)}")
    rows, columns = (list(dict.fromkeys(study._parameters()[own])) for own in swept)
    means = frame["mean"].to_numpy().reshape(len(rows), len(columns))
    if log and not (means > 0).any():
        raise ModelError(f'log: "{name}" is never positive')
    image = ax.imshow(means, cmap="cividis", origin="lower", aspect="auto", norm="log" if log else "linear")
    bar = ax.figure.colorbar(image, ax=ax)
    literal(bar.ax.set_ylabel(_subject(study, name, time)))
    if hasattr(bar.formatter, "set_useOffset"):
        bar.formatter.set_useOffset(False)
    for (row, column), mean in np.ndenumerate(means) if means.size <= _MOST_WRITTEN else ():
        low, high = frame.iloc[row * len(columns) + column][["low", "high"]]
        shade = image.to_rgba(np.array([mean]))[0]
        colour, text = (
            "white" if sum(shade[:3]) < 1.5 and shade[3] else INK,
            f"{mean:.{min(digits_for(mean, high - low), 5)}g}",
        )
        ax.text(column, row, text, color=colour, ha="center", va="center", fontsize="small" if len(columns) < 6 else 6)
    category_axis(ax.xaxis, list(map(_text, columns)), count=8)
    category_axis(ax.yaxis, list(map(_text, rows)), count=12)
    dress(ax, swept[1], swept[0])
    ax.grid(False)

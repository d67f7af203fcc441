"""What all charts share: axes, labels, legends, line styles, and when to use a log scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import NDArray

from spnbn.render.canvas import COLOURS, literal
from spnbn.render.labels import shortened

DASHES = ("-", "--", "-.", ":")


def with_unit(quantity: str, unit: str | None) -> str:
    """An axis label."""
    return f"{quantity} ({unit})" if unit else quantity


def curve_label(name: str, title: str, name_count: int, result_count: int) -> str:
    """What tells a curve from the others: its name, its result's title, or both."""
    return name if result_count == 1 else title if name_count == 1 else f"{name}, {title}"


def pen(index: int) -> dict[str, Any]:
    """A line style. Neighbours differ in dashes too, for print in grey."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.6}


def dress(ax: Axes, xlabel: str, ylabel: str, title: str | None = None) -> None:
    """Label a chart, and take away what is not data."""
    literal(ax.set_xlabel(shortened(xlabel, 72)))
    literal(ax.set_ylabel(shortened(ylabel, 48)))
    if title is not None:
        literal(ax.set_title(title, loc="left", fontsize="medium"))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
            formatter.set_useOffset(False)


def category_axis(axis: Axis, labels: Sequence[str], most: int = 28, count: int = 48) -> None:
    """Put names at 0, 1, ...: each cut to `most` characters, and thinned to `count` of them."""
    positions = range(0, len(labels), -(-len(labels) // count))
    axis.set_ticks(positions, [shortened(labels[position], most) for position in positions])
    for label in axis.get_ticklabels():
        literal(label)


def thin_ticks(ax: Axes) -> None:
    """Fewer ticks on a linear x axis, where their labels need many digits."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=3 if high - low < 1e-3 * max(abs(low), abs(high)) else 5)


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str], *, outside: bool = False) -> None:
    """A legend whose labels may begin with "_" or hold "$"."""
    where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)} if outside else {"loc": "best"}
    box = ax.legend(
        handles,
        ["label"] * len(labels),
        frameon=not outside,
        edgecolor="none",
        framealpha=0.7,
        fontsize="small",
        **where,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(shortened(label, 40) if outside else label)
        literal(text)


def use_log_scale(ax: Axes, curves: Sequence[NDArray[np.float64]]) -> None:
    """A log axis that fits these curves, and leaves gaps where they are zero."""
    values = np.concatenate(curves)
    if (values := values[np.isfinite(values) & (values > 0)]).size:
        ax.set_yscale("log", nonpositive="clip")
        ax.set_ylim(max(values.min(), 1e-12 * values.max()) / 2, values.max() * 2)
        for line in ax.lines:
            if any(np.array_equal(line.get_ydata(), curve, equal_nan=True) for curve in curves):
                line.set_ydata(np.where(np.asarray(line.get_ydata()) > 0, line.get_ydata(), np.nan))


def spans_decades(curves: Sequence[NDArray[np.float64]], ceiling: float = 1.0) -> bool:
    """Whether these are values from 0 to `ceiling`, of which a linear axis would flatten some onto zero."""
    values = np.concatenate(curves)
    peaks = [peak for curve in curves if (peak := np.max(curve[np.isfinite(curve)], initial=0)) > 0]
    if not peaks or np.nanmin(values) < 0 or max(peaks) > ceiling:
        return False
    if len(peaks) > 1:
        return bool(max(peaks) >= 100 * min(peaks))
    return bool(max(peaks) >= 1000 * np.quantile(values[values > 0], 0.25))

"""Estimates over time, with their 95% bands."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from spnbn.render.canvas import COLOURS
from spnbn.render.charts import DASHES, dress, legend, pen, spans_decades, with_unit
from spnbn.results.result import Result

_MOST_CURVES = 12
_MOST_PANELS = 6


def default_panels(results: Mapping[str, Result]) -> list[list[str]]:
    """A panel for each measure, and one for the places. Several results are compared on the measures they share."""
    first = next(iter(results.values()))
    shared = [name for name in first if all(name in result for result in results.values())]
    declared = first._net._declared
    measures = [[name] for name in shared if name in declared.measures]
    places = [name for name in shared if name in declared.places]
    if len(results) > 1:
        return (measures or [[name] for name in places or shared])[:_MOST_PANELS]
    if measures and len(places) > _MOST_CURVES:
        places = []
    rest = [(places or shared)[:_MOST_CURVES]] if places or not measures else []
    return measures[: _MOST_PANELS - len(rest)] + rest


def plot_curves(
    ax: Axes, results: Mapping[str, Result], names: Sequence[str], log: bool | None, own_axes: bool
) -> None:
    """Each of `names` in each result. Colour tells names apart, or results if there is one name."""
    handles, labels, means, lows = [], [], [], []
    for which, (title, result) in enumerate(results.items()):
        for index, name in enumerate(names):
            frame = result[name]
            frame = frame[np.isfinite(frame.index)]
            style = pen(which if len(names) == 1 else index)
            if len(names) > 1 and len(results) > 1:
                style |= {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[which % len(DASHES)]}
            ax.fill_between(frame.index, frame["low"], frame["high"], color=style["color"], alpha=0.2, linewidth=0)
            label = name if len(results) == 1 else title if len(names) == 1 else f"{name}, {title}"
            handles += ax.plot(
                frame.index, frame["mean"], marker="o" if len(frame) <= 12 else "", markersize=4, label=label, **style
            )
            labels.append(label)
            means.append(frame["mean"].to_numpy())
            lows.append(frame["low"].to_numpy())

    if spans_decades(means) if log is None else log:
        ax.set_yscale("log", nonpositive="clip")
        positive = np.concatenate(means)
        if (positive := positive[np.isfinite(positive) & (positive > 0)]).size:
            ax.set_ylim(positive.min() / 2, positive.max() * 2)
    first = next(iter(results.values()))
    places = all(name in first._net._declared.places for name in names)
    one_token = (
        places and all(np.nanmax(mean, initial=0) <= 1 for mean in means) and np.allclose(sum(means[: len(names)]), 1)
    )
    ylabel = names[0] if len(names) == 1 else "probability" if one_token else "mean tokens" if places else "mean"
    ax.margins(x=0.01)
    dress(ax, with_unit("time", first._net.time_unit), ylabel)
    if len(handles) > 1:
        legend(ax, handles, labels, outside=own_axes and len(handles) > 3)

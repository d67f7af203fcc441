"""Estimates over time, with their 95% bands."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError
from spnbn.render.canvas import GREY
from spnbn.render.charts import DASHES, curve_label, dress, legend, pen, spans_decades, use_log_scale, with_unit
from spnbn.render.units import quantity_label
from spnbn.results.result import Result
from spnbn.studies.posterior import Posterior

_MOST_CURVES = 12
_MOST_PANELS = 6


def default_panels(results: Mapping[str, Result], *, single: bool) -> list[list[str]]:
    """A panel for each measure, one for the places, and one for each variable. Several results share the measures."""
    first = next(iter(results.values()))
    shared = [name for name in first if all(name in result for result in results.values())]
    declared = first._net._flat
    measures = [[name] for name in shared if name in declared.measures]
    places = [name for name in shared if name in declared.places]
    if not shared:
        raise ModelError("the results have no measure, place or variable in common")
    if single:
        return [([name for (name,) in measures] or places or shared)[:_MOST_CURVES]]
    if len(results) > 1:
        return (measures or [[name] for name in places or shared])[:_MOST_PANELS]
    if measures and len(places) > _MOST_CURVES:
        places = []
    rest = [(places or shared)[:_MOST_CURVES]] if places or not measures else []
    rest += [[name] for name in shared if name in declared.variables and (measures or places)]
    return (measures[: _MOST_PANELS - len(rest[:1])] + rest)[:_MOST_PANELS]


def plot_curves(
    ax: Axes, results: Mapping[str, Result], names: Sequence[str], log: bool | None, own_axes: bool
) -> None:
    """Each of `names` in each result. Colour tells names apart, or results if there is one name.

    Dotted lines mark the observations of a posterior.
    """
    frames = {
        (title, name): result[name].loc[: np.finfo(float).max] for title, result in results.items() for name in names
    }
    if any(frame.empty for frame in frames.values()):
        raise ModelError('with until=inf there are no times to plot: simulate with times=[...], or plot kind="life"')
    means = [frame["mean"].to_numpy() for frame in frames.values()]
    is_log = spans_decades(means) if log is None else log
    handles, labels = [], []
    for (title, name), frame in frames.items():
        which, index = list(results).index(title), names.index(name)
        style = pen(which if len(names) == 1 else index)
        if len(names) > 1 and len(results) > 1:
            style["linestyle"] = DASHES[which % len(DASHES)]
        shown = frame[(frame["mean"] > 0).cummax()] if is_log else frame  # a log axis has no room for the first zeros
        ax.fill_between(shown.index, shown["low"], shown["high"], color=style["color"], alpha=0.2, linewidth=0)
        labels.append(curve_label(name, title, len(names), len(results)))
        handles += ax.plot(
            frame.index, frame["mean"], marker="o" * (len(frame) <= 12), markersize=4, label=labels[-1], **style
        )
    if is_log:
        use_log_scale(ax, means)

    first = next(iter(results.values()))
    if len(names) == 1:
        ylabel = quantity_label(first._net, names[0])
    elif all(name in first._net._flat.places for name in names):
        ylabel = "probability" if all(result._are_states(list(names)) for result in results.values()) else "mean tokens"
    else:
        ylabel = "mean"
    for time in first._study._keywords["observed"] if isinstance(first, Posterior) and len(results) == 1 else ():
        ax.axvline(time, color=GREY, linestyle=":", linewidth=1)
    ax.margins(x=0.01)
    dress(ax, with_unit("time", first._net.time_unit), ylabel)
    if len(handles) > 1:
        legend(ax, handles, labels, outside=own_axes and len(handles) > 3)

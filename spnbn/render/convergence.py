"""An estimate and its interval against the count of runs."""

from collections.abc import Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from spnbn.render.charts import curve_label, dress, legend, pen, use_log_scale
from spnbn.render.units import quantity_label
from spnbn.results.result import Result, when


def plot_convergence(ax: Axes, results: Mapping[str, Result], names: Sequence[str], log: bool | None) -> None:
    """At the last output time. The first runs are left out, as their wide interval would flatten the rest."""
    handles: list[Artist] = []
    labels, means = [], []
    for title, result in results.items():
        for name in names:
            frame = result.convergence(name).loc[result.runs // 200 :]
            style = pen(len(handles))
            ax.fill_between(frame.index, frame["low"], frame["high"], color=style["color"], alpha=0.2, linewidth=0)
            labels.append(curve_label(name, title, len(names), len(results)))
            handles += ax.plot(frame.index, frame["mean"], marker=".", label=labels[-1], **style)
            means.append(frame["mean"].to_numpy())
    ax.set_xscale("log")
    if log:
        use_log_scale(ax, means)
    first = next(iter(results.values()))
    end = when(first._net, first._settings.times[-1])
    dress(ax, "runs", f"{quantity_label(first._net, names[0]) if len(names) == 1 else 'mean'} {end}")
    if len(handles) > 1:
        legend(ax, handles, labels)

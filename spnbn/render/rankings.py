"""Which factors matter: their indices as bars, and a tornado of the measure at their ends."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError, unknown
from spnbn.render.canvas import BLUE, GREEN, INK, ORANGE, literal
from spnbn.render.charts import category_axis, dress, legend, thin_ticks
from spnbn.render.labels import clipped
from spnbn.render.units import quantity_label
from spnbn.results.result import when
from spnbn.studies.indices import Sensitivity

_MOST_FACTORS = 20
_KINDS = {"shapley": ("Shapley effect", GREEN), "first": ("first order", BLUE), "total": ("total", ORANGE)}


def ranked(study: Sensitivity, names: Sequence[str] | None) -> list[str]:
    """The factors to show, the most important first."""
    frame = study._summary()
    for name in names or ():
        if name not in frame.index:
            raise ModelError(f"names: {unknown('factor', name, frame.index)}")
    order = frame.sort_values("shapley" if study.is_dependent else "total", ascending=False, kind="stable").index
    return list(names or order[:_MOST_FACTORS])


def _subject(study: Sensitivity) -> str:
    return f"{clipped(quantity_label(study._net, study._keywords['measure']), 40)} {when(study._net, study._times[-1])}"


def plot_bars(ax: Axes, study: Sensitivity, names: Sequence[str]) -> None:
    """With their 95% intervals."""
    frame, rows = study._summary().loc[list(names)], np.arange(len(names))
    kinds = [kind for kind in _KINDS if kind in frame]
    handles = []
    for index, kind in enumerate(kinds):
        middle = rows + 0.8 * ((index + 0.5) / len(kinds) - 0.5)
        handles.append(ax.barh(middle, frame[kind], 0.75 / len(kinds), color=_KINDS[kind][1])[0])
        ax.hlines(middle, frame[f"{kind}_low"], frame[f"{kind}_high"], color=INK, linewidth=1.2)
    category_axis(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    dress(ax, f"share of the variance of {_subject(study)}", "")
    ax.grid(False, axis="y")
    legend(ax, handles, [_KINDS[kind][0] for kind in kinds], outside=True)


def plot_tornado(ax: Axes, study: Sensitivity, names: Sequence[str]) -> None:
    """Each bar runs from the overall mean to the mean at one end of a factor, which is written beside it."""
    frame, centre = study.tornado().loc[list(names)], study._data["mean"]
    frame = frame.iloc[np.argsort(-(frame["mean_at_high"] - frame["mean_at_low"]).abs().to_numpy(), kind="stable")]
    for end, colour, shift in (("low", BLUE, -0.19), ("high", ORANGE, 0.19)):
        rows, means, margins = np.arange(len(frame)) + shift, frame[f"mean_at_{end}"], 1.96 * frame[f"stderr_at_{end}"]
        ax.barh(rows, means - centre, 0.36, left=centre, color=colour)
        ax.hlines(rows, means - margins, means + margins, color=INK, linewidth=1.2)
        for row, mean, margin, text in zip(rows, means, margins.fillna(0), frame[end], strict=True):
            side = 1 if mean >= centre else -1
            place = {"xytext": (4 * side, 0), "ha": "left" if side > 0 else "right", "va": "center"}
            point = (mean + side * margin, row)
            literal(ax.annotate(clipped(text, 16), point, textcoords="offset points", fontsize="small", **place))  # type: ignore[arg-type]
    ax.axvline(centre, color=INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.22)
    category_axis(ax.yaxis, frame.index.tolist())
    ax.set_ylim(len(frame) - 0.5, -0.5)
    dress(ax, f"mean of {_subject(study)}, given the factor", "")
    thin_ticks(ax)
    ax.grid(False, axis="y")

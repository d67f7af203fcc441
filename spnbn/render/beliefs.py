"""A factor before and after the observations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spnbn.render.canvas import BLUE, GREY
from spnbn.render.charts import category_axis, dress, legend
from spnbn.studies.study import Study


def plot_belief(ax: Axes, study: Study, name: str) -> None:
    """Densities, or the probabilities of states."""
    found = study._data["histograms"][name]
    handles: list[Any] = []
    for key, colour, shift in (("before", GREY, -0.2), ("after", BLUE, 0.2)):
        if "states" in found:
            handles.append(ax.bar(np.arange(len(found[key])) + shift, found[key], 0.38, color=colour)[0])
        else:
            style = {"fill": True, "alpha": 0.3} if key == "before" else {"linewidth": 1.6}
            handles.append(ax.stairs(found[key] / np.diff(found["edges"]), found["edges"], color=colour, **style))  # type: ignore[arg-type]
    if "states" in found:
        category_axis(ax.xaxis, found["states"], count=10)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    dress(ax, name, "probability" if "states" in found else "probability density")
    legend(ax, handles, ["before the observations", "after"])

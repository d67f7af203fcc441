"""`plot`: choose the chart for what was given, and the figure to put it on."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spnbn.disk import as_path
from spnbn.errors import ModelError
from spnbn.model.declarations import name_of
from spnbn.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    thing: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    names: Any = None,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot a result's curves with their 95% bands, and return the figure. `path` saves it as SVG, PNG or PDF."""
    from spnbn.render import canvas, curves

    file = None if path is None else as_path(path)
    if file:
        canvas.require_picture(file)
    results = {thing._net.name: thing}
    panels = curves.default_panels(results) if names is None else [[name_of(n) for n in names]]
    figure = canvas.new_figure(5.2 * len(panels), 3.8, for_file=file is not None)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        curves.plot_curves(axes, results, panel, log, True)
    if file:
        canvas.save_figure(figure, file)
    return figure

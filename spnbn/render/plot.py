"""`plot`: choose the chart for what was given, and the figure to put it on."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spnbn.disk import as_path
from spnbn.errors import ModelError
from spnbn.model.declarations import read_names
from spnbn.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    thing: Result | Sequence[Result] | Mapping[str, Result],
    path: str | os.PathLike[str] | None = None,
    *,
    names: Any = None,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot one or more results over time with their 95% bands, and return the figure.

    `path` saves it as SVG, PNG or PDF. `names` picks measures, places or variables. The axis is logarithmic where
    probabilities span decades, unless `log` says otherwise.
    """
    from spnbn.render import canvas, curves

    file = None if path is None else as_path(path)
    if file:
        canvas.require_picture(file)
    results = {thing._net.name: thing} if isinstance(thing, Result) else thing
    if not isinstance(results, Mapping):
        raise ModelError("expected a result")
    panels = curves.default_panels(results) if names is None else [read_names(names)]
    if ax is None:
        figure = canvas.new_figure(5.2 * len(panels), 3.8, for_file=file is not None)
        axes = list(figure.subplots(1, len(panels), squeeze=False)[0])
    else:
        figure, axes = canvas.figure_of(ax), [ax]
    for own, panel in zip(axes, panels, strict=False):
        curves.plot_curves(own, results, panel, log, ax is None)
    if file:
        canvas.save_figure(figure, file)
    return figure

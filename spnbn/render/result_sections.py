"""The sections of the report on a result."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from spnbn.errors import ModelError, SpnbnWarning
from spnbn.model.net import Net
from spnbn.model.settings import Settings
from spnbn.render.draw import diagram_of, figure_for
from spnbn.render.model_sections import assumptions, factor_tables
from spnbn.render.page import Block, Paragraph, Picture, Section, Table
from spnbn.render.plot import figure_of_plot
from spnbn.render.repeating import repeat_run
from spnbn.results.result import Result, digits_for
from spnbn.studies.study import as_study

_INTERVALS = (
    "Each interval is a 95% interval for the mean, at that time by itself. It shows the sampling error of the "
    "simulation: it is not the spread over the uncertain factors, and it does not cover errors in the model."
)
_BOUNDS = (
    "The net was solved numerically, without sampling. The bounds show the estimated error of that solution: they are "
    "not the spread over the uncertain factors, and they do not cover errors in the model."
)


def _cells(values: Any) -> list[str]:
    mean, stderr, low, high = values
    digits = digits_for(mean, high - low)
    return [f"{mean:.{digits}g}", f"{stderr:.2g}", f"{low:.{digits}g} to {high:.{digits}g}"]


def headline(result: Result) -> list[Block]:
    """The warnings, and every estimate at the last output time."""
    rows = [[name, *_cells(values[-1])] for name, values in zip(result, result._values, strict=True)]
    table = Table(result._heading(), ["", "mean", "standard error", result._interval_name()], rows)
    return [*(Paragraph(note, "warning") for note in result.warnings), table]


def curves_picture(result: Result) -> list[Block]:
    """The default plot, if there is more than one time to plot."""
    if sum(time < math.inf for time in result._settings.times) < 2:
        return []
    return [Picture.of(figure_of_plot(result), f"Means over time; the bands show the {result._interval_name()}.")]


def _over_time(result: Result) -> list[Block]:
    times, unit = result._settings.times, result._net.time_unit
    if len(times) < 2:
        return []
    columns = range(len(times)) if len(times) <= 6 else np.linspace(0, len(times) - 1, 6).round().astype(int)[1:]
    rows = [
        [name, *("{0}\n{2}".format(*_cells(values[column])) for column in columns)]
        for name, values in zip(result, result._values, strict=True)
    ]
    header = [f"t = {times[column]:g} {unit or ''}".strip() for column in columns]
    return [Table(f"Each mean and its {result._interval_name()}", ["", *header], rows)]


def _plots(result: Result) -> list[Block]:
    blocks = curves_picture(result)
    with suppress(ModelError):  # not every result times a failure
        blocks.append(Picture.of(figure_of_plot(result, "life"), "The distribution of the time to failure."))
    if result.runs:
        blocks.append(Picture.of(figure_of_plot(result, "convergence"), "How the estimate and its interval settled."))
    return blocks


def _firings(result: Result) -> list[Block]:
    caption = "Firings" + " after the last observation" * bool(as_study(result))
    if result._solved:
        expected = [[name, f"{count:.6g}"] for name, count in result._firings.items()]
        return [Table(caption, ["transition", "expected in a run"], expected)] if expected else []
    rows = [[name, f"{count:,}", f"{count / result.runs:.4g}"] for name, count in result._firings.items()]
    return [Table(caption, ["transition", "in all", "in a run"], rows)] if rows else []


def result_blocks(result: Result) -> list[Block]:
    """The plots, the estimates over time, and the firings."""
    return [*_plots(result), *_over_time(result), *_firings(result)]


def model_blocks(net: Net, settings: Settings, result: Result | None) -> tuple[list[Block], list[Block]]:
    """The net's pictures and the factors' tables, which need a net that can be resolved."""
    try:
        network = net._freeze(settings.parameters).network
    except ModelError as error:  # a saved result has lost the Python functions of its net
        return [Paragraph(f"The net cannot be drawn: {error}.", "warning")], []
    pictures: list[Block] = []
    with warnings.catch_warnings(), suppress(ModelError):  # a net of measures alone has nothing to draw
        warnings.simplefilter("ignore", SpnbnWarning)  # the picture's caption says so if it shows a part
        as_run = net.copy()
        as_run._set_defaults({"parameters": settings.parameters, "evidence": settings.evidence})
        pictures.append(Picture.of(figure_for(diagram_of(as_run, fold=True)), "The net in its initial marking."))
        if result:
            shaded = figure_for(diagram_of(result, "net", "names", fold=True))
            pictures.append(Picture.of(shaded, "Where the tokens are, and what fires."))
    return pictures, factor_tables(net, network, settings)


def result_sections(result: Result) -> list[Section]:
    """The answer first, and then what it rests on."""
    pictures, factors = model_blocks(result._net, result._settings, result)
    verdict = [] if result.warnings else [Paragraph("The run gave no warnings.")]
    return [
        Section("Summary", [*headline(result), *verdict, Paragraph(_BOUNDS if result._solved else _INTERVALS, "note")]),
        Section("The model", pictures),
        Section("Results", result_blocks(result)),
        Section("Assumptions", assumptions(result._net, result._settings)),
        Section("Factors", factors),
        Section("To repeat this run", repeat_run(result)),
    ]

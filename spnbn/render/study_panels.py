"""The kinds of plot that each study has, and the panels of each."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from spnbn.errors import ModelError, blame, unknown
from spnbn.model.declarations import read_names
from spnbn.studies.comparison import Sweep
from spnbn.studies.indices import Sensitivity
from spnbn.studies.propagation import Propagation
from spnbn.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes"], None]
# For each study, its kinds of plot with their own options. The first is its default.
STUDY_KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "propagate": {"fan": (), "histogram": ("time",), "scatter": ("time", "factors")},
    "sensitivity": {"bars": (), "tornado": ()},
    "sweep": {"lines": ("time", "x"), "heatmap": ("time",), "differences": ("time", "baseline")},
    "update": {"factors": ()},
    "rare_event": {},
}
WITHOUT_LOG = ("bars", "tornado", "differences", "factors")
_MOST_PANELS, _MOST_FACTORS, _HEIGHT = 6, 24, 3.8


def _chosen(key: str, given: list[str] | None, known: Collection[str]) -> list[str]:
    for name in given or ():
        if name not in known:
            raise ModelError(f"{key}: {unknown('factor that varies', name, known)}")
    if not known:
        raise ModelError("no factor varies, so there is nothing to plot")
    if not given and len(known) > _MOST_FACTORS:
        raise ModelError(f"{len(known)} factors are too many to plot; choose some with {key}=")
    return given or list(known)


def study_panels(
    study: Study, kind: str, names: list[str] | None, log: bool | None, options: Mapping[str, Any]
) -> tuple[list[Panel], float]:
    """What to paint on each of the axes, and their height in inches."""
    from spnbn.render import beliefs, rankings, scenarios, spreads

    if isinstance(study, Sensitivity):
        factors = rankings.ranked(study, names)
        paint = rankings.plot_bars if kind == "bars" else rankings.plot_tornado
        return [partial(paint, study=study, names=factors)], 1.2 + 0.55 * max(len(factors), 2)
    if not isinstance(study, Propagation | Sweep):
        factors = _chosen("names", names, study._data["histograms"])
        return [partial(beliefs.plot_belief, study=study, name=name) for name in factors], _HEIGHT
    shown = names or (list(study._net._flat.measures) or list(study))[:_MOST_PANELS]
    if isinstance(study, Propagation) and kind == "scatter":
        with blame("factors"):
            given = None if options.get("factors") is None else read_names(options["factors"])
        factors = _chosen(
            "factors", given, [name for name, own in study._data["factors"].items() if (own != own[0]).any()]
        )
        scatter = partial(spreads.plot_scatter, study=study, log=log, time=options.get("time"))
        return [
            partial(scatter, name=name, factor=factor) for name in names or shown[:1] for factor in factors
        ], _HEIGHT
    painters: dict[str, Callable[..., None]] = {
        "fan": partial(spreads.plot_fan, log=log),
        "histogram": partial(spreads.plot_histogram, log=log),
        "lines": partial(scenarios.plot_lines, log=log),
        "heatmap": partial(scenarios.plot_heatmap, log=log),
        "differences": scenarios.plot_differences,
    }
    height = _HEIGHT
    if isinstance(study, Sweep) and (kind == "differences" or (kind == "lines" and not scenarios.varying(study))):
        height = 1.2 + 0.25 * min(max(len(study.results), 4), 48)
    return [partial(painters[kind], study=study, name=name, **options) for name in shown], height

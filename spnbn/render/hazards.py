"""The hazard of a transition over its age."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from spnbn.errors import ModelError, blame, unknown
from spnbn.factors.network import known
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula import laws
from spnbn.formula.evaluate import evaluate
from spnbn.formula.tree import AGE_NOW, CLOCKS, FACTOR, INF, RANDOM, ZERO, Node, T, is_number, node, substitute
from spnbn.model.frozen import Model, Transition
from spnbn.model.net import Net
from spnbn.model.rules import tokens
from spnbn.model.settings import Settings
from spnbn.render.charts import dress, legend, pen, spans_decades, use_log_scale, with_unit

_DRAWS, _POINTS, _MOST_CURVES = 1000, 800, 8


def _hazard(transition: Transition) -> Node | None:
    """As a formula of age. A delay's is its density over its survival, and one with atoms has none."""
    if transition.delay is None or not transition.delay.reads & RANDOM:
        return transition.rate
    delay = substitute(transition.delay, {T: ZERO})
    if laws.has_atoms(delay):
        return None
    try:
        return node("/", laws.likelihood(delay, AGE_NOW), laws.mass(delay, AGE_NOW, INF))
    except laws.NoClosedFormError:
        return None


def _state(
    model: Model, transition: Transition, marking: Mapping[str, int] | None, factors: dict[Node, Any]
) -> dict[Node, Any]:
    """The given marking; or else the initial one, with the tokens that the transition needs."""
    state = {node("variable", value=name): evaluate(initial, factors) for name, initial in model.variables.items()}
    for name, place in model.places.items():
        needs = [arcs[name] for arcs in (transition.inputs, transition.reads) if name in arcs]
        least = max((weight.value if is_number(weight) else 1 for weight in needs), default=0)
        state[tokens(name)] = (
            np.maximum(evaluate(place.tokens, factors), least) if marking is None else float(marking.get(name, 0))
        )
    return state | factors


def plot_hazards(
    ax: Axes,
    net: Net,
    settings: Settings,
    names: Sequence[str] | None,
    marking: Mapping[str, int] | None,
    log: bool | None,
) -> None:
    """For a clock that starts at t = 0 and runs at speed 1. Over the factors: the median, and the central 95%."""
    model = net._freeze(settings.parameters)
    if not 0 < settings.until < math.inf:
        raise ModelError("until: give the greatest age to plot")
    for name in names or ():
        if name not in model.transitions:
            raise ModelError(f"names: {unknown('transition', name, model.transitions)}")
    hazards = {name: _hazard(model.transitions[name]) for name in names or model.transitions}
    if names and None in hazards.values():
        name = next(name for name, hazard in hazards.items() if hazard is None)
        raise ModelError(f'names: "{name}" has no hazard to plot: its delay is fixed, or has no known density')
    curves = {name: hazard for name, hazard in hazards.items() if hazard}
    if not names:
        moving = {name: own for name, own in curves.items() if own.reads & CLOCKS and name in net._flat.transitions}
        curves = dict(list((moving or curves).items())[:_MOST_CURVES])
    if not curves:
        raise ModelError("no transition has a hazard to plot: all delays are fixed")

    with blame(net._origin):
        draws = FactorSampler(model.network, settings.evidence).draw(Stream(0), 0, _DRAWS)
    factors = known({name: values[:, None] for name, values in draws.items()})
    ages = np.union1d(np.linspace(0, settings.until, _POINTS)[1:], np.geomspace(1e-3, 1, _POINTS // 2) * settings.until)
    handles, medians, highs = [], [], []
    for index, (name, hazard) in enumerate(curves.items()):
        values = evaluate(hazard, {**_state(model, model.transitions[name], marking, factors), T: ages, AGE_NOW: ages})
        low, median, high = _spread(values, len(ages))
        handles += ax.plot(ages, median, label=name, **pen(index))
        if hazard.reads & FACTOR:
            ax.fill_between(ages, low, high, color=pen(index)["color"], alpha=0.2, linewidth=0)
        medians.append(median)
        highs.append(high)
    if spans_decades(medians, ceiling=math.inf) if log is None else log:
        use_log_scale(ax, medians + highs)
    ax.set_xlim(0, settings.until)
    uncertain = any(hazard.reads & FACTOR for hazard in curves.values())
    ylabel = with_unit("hazard", net.time_unit and f"1/{net.time_unit}")
    dress(ax, with_unit("age", net.time_unit), ylabel, "median and central 95% over the factors" if uncertain else None)
    legend(ax, handles, list(curves))


def _spread(values: Any, points: int) -> NDArray[np.float64]:
    rows = np.atleast_2d(values) * np.ones(points)
    return np.asarray(np.quantile(np.where(np.isfinite(rows), rows, np.nan), [0.025, 0.5, 0.975], axis=0))

"""Put a marking, or a result's probabilities and firings, on a diagram."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError, blame, unknown
from spnbn.model.declarations import name_of
from spnbn.model.settings import output_index, whole_number
from spnbn.render.diagram import Diagram, Scale, Symbol
from spnbn.render.labels import estimate
from spnbn.results.result import Result, when
from spnbn.studies.study import as_study


def read_marking(marking: Any, places: Collection[str]) -> dict[str, int]:
    """`marking` is {place: tokens}, where a place that is left out is empty; or a row of a replay."""
    if hasattr(marking, "to_dict") and "transition" in marking:
        marking = {name: marking.get(f"{name}_" if name in ("time", "transition") else name, 0) for name in places}
    marking = marking.to_dict() if hasattr(marking, "to_dict") else marking
    if not isinstance(marking, Mapping):
        raise ModelError(f"marking: expected a dict of places and tokens, got {marking!r}")
    tokens = {}
    for place, count in marking.items():
        if name_of(place) not in places:
            raise ModelError(f"marking: {unknown('place', name_of(place), places)}")
        with blame(f'marking: "{name_of(place)}"'):
            tokens[name_of(place)] = whole_number(0)(count)
    return tokens


def show_marking(diagram: Diagram, tokens: Mapping[str, int]) -> None:
    """Put these tokens in place of the initial ones."""
    for symbol in diagram.symbols:
        if symbol.kind == "place":
            symbol.tokens = tokens.get(symbol.name, 0)


def show_result(diagram: Diagram, result: Result, time: float | None) -> None:
    """Shade places by their mean tokens at `time`, and transitions by their firings in a whole replication."""
    row = output_index(result._settings.times, time)
    places, transitions = {}, {}
    for symbol in diagram.symbols:
        if symbol.kind == "place":
            symbol.tokens, places[symbol] = 0, float(result._values[result._row(symbol.name), row, 0])
        elif symbol.kind == "variable":
            symbol.notes = [f"mean {result._values[result._row(symbol.name), row, 0]:.4g}", *symbol.notes]
        elif symbol.kind == "shocks":
            struck = (result._firings.get(f"{symbol.name}.{outcome}", 0) for outcome in ("cumulative", "fatal"))
            transitions[symbol] = sum(struck) / max(result.runs, 1)
        elif not symbol.is_card:
            transitions[symbol] = result._firings[symbol.name] / max(result.runs, 1)
    what = "probability" if result._are_states([symbol.name for symbol in places]) else "mean tokens"
    _shade(diagram, "place", places, f"{what} {when(result._net, result._settings.times[row])}", "{}")
    _shade(
        diagram,
        "transition",
        transitions,
        "firings in a run" if as_study(result) is None else "firings after the observations",
        "{} a run",
    )


def _shade(diagram: Diagram, kind: str, values: Mapping[Symbol, float], title: str, note: str) -> None:
    if not values:
        return
    positive = [value for value in values.values() if 0 < value < math.inf] or [1.0]
    low, high = min(positive), max(positive)
    logarithmic = high >= 100 * low
    for symbol, value in values.items():
        symbol.notes = [note.format(estimate(value)), *symbol.notes]
        if value > 0:
            value = min(value, high)
            symbol.shade = float(np.log(value / low) / np.log(high / low)) if logarithmic else value / high
    scale = Scale(kind, title + " (log scale)" * logarithmic, estimate(low) if logarithmic else "0", estimate(high))
    diagram.scales.append(scale)

"""One replication over time: the variables' paths, when each place is marked, and when each transition fires."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError, unknown
from spnbn.render.canvas import BLUE, GREEN, INK, VERMILION, literal
from spnbn.render.charts import dress, with_unit
from spnbn.render.labels import clipped

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_PATHS, _PATH_HEIGHT = 40, 8, 3


class Rows(NamedTuple):
    """What a timeline shows, from the top."""

    variables: list[str]
    places: list[str]
    transitions: list[str]

    @property
    def height(self) -> int:
        """In rows of a place."""
        return _PATH_HEIGHT * len(self.variables) + len(self.places) + len(self.transitions)


def timeline_rows(table: "pd.DataFrame", names: Sequence[str] | None) -> Rows:
    """By default: the variables that changed, the places that were marked and the transitions that fired."""
    known = Rows(*(table.attrs[kind] for kind in Rows._fields))
    if names is None:
        own = [name for name in known.variables if name.rpartition(".")[0] not in table.attrs["shocks"]]
        changed, fired = [name for name in own if len(set(_path(table, name)[1])) > 1], set(table["transition"])
        marked = [place for place in known.places if table[place].any()]
        return Rows(
            changed[:_MOST_PATHS],
            marked[:_MOST_ROWS],
            [name for name in known.transitions if name in fired][:_MOST_ROWS],
        )
    everything = [name for kind in known for name in kind]
    for name in names:
        if name not in everything:
            raise ModelError(f"names: {unknown('variable, place or transition', name, everything)}")
    return Rows(*([name for name in names if name in kind] for kind in known))


def _path(table: "pd.DataFrame", name: str) -> tuple[Any, Any]:
    """Times and values, for straight lines between them."""
    times, values, path = table["time"].to_numpy(), table[name].to_numpy(), table.attrs["path"]
    if name not in path:
        return np.append(np.repeat(times, 2)[1:], _end(table)), np.repeat(values, 2)
    times, values = np.append(times, path["time"]), np.append(values, path[name])
    order = np.argsort(times, kind="stable")
    return times[order], values[order]


def _end(table: "pd.DataFrame") -> float:
    return float(table.attrs["until"] if table.attrs["until"] < math.inf else 1.05 * table["time"].iloc[-1] or 1.0)


def _plot_paths(ax: Axes, table: "pd.DataFrame", variables: Sequence[str]) -> list[tuple[float, str]]:
    """Each in a band of its own above row 0, scaled to fit. Returns the ticks of their names."""
    ticks = []
    for index, name in enumerate(variables):
        times, values = _path(table, name)
        bottom, finite = _PATH_HEIGHT * (index + 1 - len(variables)) - 0.8, values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
        heights = bottom - (_PATH_HEIGHT - 0.6) * (values - low) / (high - low or 1)
        ax.plot(times, heights, color=GREEN, linewidth=1.2, label=name)
        ax.axhline(bottom + 0.3, color="#bbbbbb", linewidth=0.8)
        ticks.append((bottom - _PATH_HEIGHT / 2 + 0.3, f"{clipped(name, 40)}\n{low:.3g} to {high:.3g}"))
    return ticks


def plot_timeline(ax: Axes, table: "pd.DataFrame", names: Sequence[str] | None) -> None:
    """A place's band is as high as its tokens, and a transition has a tick for each firing."""
    variables, places, transitions = timeline_rows(table, names)
    paths = _plot_paths(ax, table, variables)
    times = table["time"].to_numpy()
    edges = np.append(times, _end(table))
    labels = []
    for row, place in enumerate(places):
        held = table[place].to_numpy()
        most = max(held.max(), 1)
        ax.stairs(
            row + 0.35 - 0.7 * held / most, edges, baseline=row + 0.35, fill=True, color=BLUE, linewidth=0, label=place
        )
        labels.append(clipped(place, 40) + f" (0 to {most})" * bool(most > 1))
    for row, name in enumerate(transitions, start=len(places)):
        fired = times[(table["transition"] == name).to_numpy()]
        colour = VERMILION if name.rpartition(".")[0] in table.attrs["shocks"] else INK
        ax.vlines(fired, row - 0.3, row + 0.3, color=colour, linewidth=1.4, label=name)
        labels.append(clipped(name, 40))
    if places and transitions:
        ax.axhline(len(places) - 0.5, color="#bbbbbb", linewidth=0.8)
    ax.set_yticks([*(tick for tick, _ in paths), *range(len(labels))], [*(text for _, text in paths), *labels])
    for label in ax.get_yticklabels():
        literal(label)
    ax.set_ylim(max(len(labels), not variables) - 0.4, -0.6 - _PATH_HEIGHT * len(variables))
    ax.set_xlim(-0.005 * edges[-1], 1.005 * edges[-1] or 1.0)
    title = f"{table.attrs['name']}: run {table.attrs['run']} of seed {table.attrs['seed']}"
    dress(ax, with_unit("time", table.attrs["time_unit"]), "", title)

"""One replication over time: when each place is marked, and when each transition fires."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from spnbn.errors import ModelError, unknown
from spnbn.render.canvas import BLUE, INK, VERMILION, literal
from spnbn.render.charts import dress, with_unit
from spnbn.render.labels import clipped

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40


def timeline_rows(table: "pd.DataFrame", names: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The places and the transitions to show: by default, those that were marked and those that fired."""
    places, transitions = table.attrs["places"], table.attrs["transitions"]
    if names is None:
        marked, fired = [place for place in places if table[place].any()], set(table["transition"])
        return marked[:_MOST_ROWS], [name for name in transitions if name in fired][:_MOST_ROWS]
    for name in names:
        if name not in (*places, *transitions):
            raise ModelError(f"names: {unknown('place or transition', name, [*places, *transitions])}")
    return [name for name in names if name in places], [name for name in names if name in transitions]


def plot_timeline(ax: Axes, table: "pd.DataFrame", names: Sequence[str] | None) -> None:
    """A place's band is as high as its tokens, and a transition has a tick for each firing."""
    places, transitions = timeline_rows(table, names)
    times, until = table["time"].to_numpy(), table.attrs["until"]
    edges = np.append(times, until if until < math.inf else 1.05 * times[-1] or 1.0)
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
    ax.set_yticks(range(len(labels)), labels)
    for label in ax.get_yticklabels():
        literal(label)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.set_xlim(-0.005 * edges[-1], 1.005 * edges[-1] or 1.0)
    title = f"{table.attrs['name']}: run {table.attrs['run']} of seed {table.attrs['seed']}"
    dress(ax, with_unit("time", table.attrs["time_unit"]), "", title)

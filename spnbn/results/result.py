"""`Result`: the estimates of a run over time, with all that is needed to repeat it."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spnbn.display import as_html
from spnbn.errors import ModelError, unknown
from spnbn.formula.expression import Handle
from spnbn.model.declarations import name_of
from spnbn.model.net import Net
from spnbn.model.settings import SOLVE_SETTINGS, Settings
from spnbn.results.intervals import COLUMNS
from spnbn.results.moments import Array
from spnbn.results.totals import Totals
from spnbn.version import __version__

if TYPE_CHECKING:
    import pandas as pd


class UnknownNameError(ModelError, KeyError):
    """A result has no such measure, place or variable."""

    __str__ = ModelError.__str__


@dataclass(frozen=True)
class Solved:
    """How `solve` got a result. `lost` is the probability beyond the cut in the counts of shocks."""

    method: str
    states: int
    solves: int
    lost: float
    options: dict[str, Any]


class Result:
    """What `simulate` and `solve` return. `result[name]` is a DataFrame over time for a measure, a place or a variable.

    Its columns are `mean`, `stderr`, and `low` and `high`, which bound a 95% interval for the mean. The interval is
    the error of the estimate; it is not the spread of the outcome over the factors. From `solve`, they hold the
    estimated numerical error, and `runs` is 0. `method` says how the result was found, and `partial` that
    Ctrl-C cut the run short.
    """

    def __init__(
        self,
        *,
        net: Net,
        settings: Settings,
        runs: int,
        names: list[str],
        values: Array,
        firings: Mapping[str, float],
        censored: Mapping[str, Array],
        trail: Mapping[int, Array],
        samples: Mapping[str, Any] | None,
        warnings: list[str],
        version: str = __version__,
        solved: Solved | None = None,
        totals: Totals | None = None,
        partial: bool = False,
    ) -> None:
        self._net, self._settings, self._rows = net, settings, {name: row for row, name in enumerate(names)}
        self._values, self._firings, self._censored, self._trail, self._samples = (
            values,
            firings,
            censored,
            trail,
            samples,
        )
        self._solved, self.runs, self.warnings, self.version = solved, runs, warnings, version
        self.method = solved.method if solved else "simulation"
        self.seed = None if solved else settings.seed
        self.firings = 0 if solved else int(sum(firings.values()))
        self.states = solved.states if solved else None
        self._totals, self.partial = totals, partial
        self._effective_runs: float = runs
        self.lost = solved.lost if solved else 0.0

    @property
    def net(self) -> Net:
        """A copy of the net as it was run."""
        return self._net.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that repeat the run: `simulate(result.net, **result.settings)`, or `solve`."""
        if self._solved:
            return copy.deepcopy({key: getattr(self._settings, key) for key in SOLVE_SETTINGS} | self._solved.options)
        return copy.deepcopy(self._settings.given())

    @property
    def firings_by_transition(self) -> "pd.Series[Any]":
        """Each transition's firings, summed over the replications; from `solve`, those expected in one."""
        import pandas as pd

        return pd.Series(self._firings, name="firings", dtype=float if self._solved else "int64").rename_axis(
            "transition"
        )

    @property
    def censored(self) -> "pd.DataFrame":
        """For each measure that uses `first`, over time: the share of replications in which it has not happened yet."""
        import pandas as pd

        return pd.DataFrame(dict(self._censored), index=pd.Index(self._settings.times, name="time"))

    @property
    def samples(self) -> "pd.DataFrame":
        """One row for each replication: its factors, and each measure, place and variable at the horizon."""
        import pandas as pd

        if self._samples is None:
            raise ModelError("the replications were not kept: simulate with keep=True")
        return pd.DataFrame(dict(self._samples)).rename_axis("run")

    def convergence(self, name: str | Handle) -> "pd.DataFrame":
        """The estimate at the last output time, as it stood after growing counts of runs."""
        import pandas as pd

        if self._solved:
            raise ModelError("a result of solve has no runs to converge over")
        values = [step[self._row(name)] for step in self._trail.values()]
        return pd.DataFrame(values, index=pd.Index(list(self._trail), name="runs"), columns=list(COLUMNS))

    def table(self) -> "pd.DataFrame":
        """Everything as one tidy table, with the columns measure, time, mean, stderr, low and high."""
        import pandas as pd

        times = self._settings.times
        keys = {"measure": np.repeat(list(self._rows), len(times)), "time": np.tile(times, len(self._rows))}
        return pd.DataFrame(keys | dict(zip(COLUMNS, self._values.reshape(-1, len(COLUMNS)).T, strict=True)))

    def __getitem__(self, name: str | Handle) -> "pd.DataFrame":
        import pandas as pd

        index = pd.Index(self._settings.times, name="time")
        return pd.DataFrame(self._values[self._row(name)], index=index, columns=list(COLUMNS), copy=True)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __contains__(self, name: object) -> bool:
        return getattr(name, "name", name) in self._rows

    def __str__(self) -> str:
        """The estimates at the last output time."""
        width = max(map(len, self._rows))
        lines = [
            self._heading(),
            f"{'':{width}}  {'mean':>12}  {'stderr':>9}  {self._interval_name()}",
        ]
        for name, (mean, stderr, low, high) in zip(self._rows, self._values[:, -1], strict=True):
            digits = digits_for(mean, high - low)
            lines.append(f"{name:{width}}  {mean:12.{digits}g}  {stderr:9.2g}  [{low:.{digits}g}, {high:.{digits}g}]")
        return "\n".join(lines)

    __repr__ = __str__

    def _heading(self) -> str:
        how = "PARTIAL, interrupted after " * self.partial + f"{self.runs:,} runs, seed {self.seed}"
        if solved := self._solved:
            how = f'solved by the method "{solved.method}" on {solved.states:,} states'
            how += f", for {solved.solves:,} values of the factors" * (solved.solves > 1)
            how += f", less a probability of {solved.lost:.1g} for more shocks" * (solved.lost > 0)
        return f"{self._net.name}: {how}, {when(self._net, self._settings.times[-1])}"

    def _interval_name(self) -> str:
        return "error bounds" if self._solved else "95% interval"

    def _repr_html_(self) -> str | None:
        return as_html(self)

    def _are_states(self, places: list[str]) -> bool:
        """Whether these places' means are probabilities: each held 0 or 1 token in every replication."""
        if self._solved:
            return self._share_one_token(places)
        mean, stderr = (self._values[[self._rows[name] for name in places], :, column] for column in (0, 1))
        return bool(np.allclose(np.nan_to_num(stderr) ** 2 * (self.runs - 1), mean * (1 - mean), rtol=1e-6, atol=1e-15))

    def _share_one_token(self, places: list[str]) -> bool:
        """For want of a plain variance to go by."""
        total = self._values[[self._rows[name] for name in places], :, 0].sum(axis=0)
        return len(places) > 1 and bool(np.allclose(total, 1)) and sum(map(self._starts_marked, places)) == 1

    def _starts_marked(self, place: str) -> bool:
        return str(self._net._flat.places.get(place, {}).get("tokens", 0)) != "0"

    def _row(self, name: str | Handle) -> int:
        if name_of(name) not in self._rows:
            raise UnknownNameError(unknown("measure, place or variable", name_of(name), self._rows))
        return self._rows[name_of(name)]


def when(net: Net, time: float) -> str:
    """A time, for a heading."""
    return "in the end" if time == math.inf else f"at t = {time:g} {net.time_unit or ''}".strip()


def digits_for(mean: float, width: float) -> int:
    """Enough significant digits to show the interval's width to two."""
    ratio = abs(mean) / width if width > 0 else math.nan
    return min(max(math.ceil(math.log10(ratio)) + 2, 4), 12) if 0 < ratio < math.inf else 6

"""`Sweep`: the results of several scenarios, and the differences between them."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spnbn.errors import ModelError, unknown
from spnbn.formula.expression import Handle
from spnbn.model.declarations import name_of, plain
from spnbn.results.intervals import COLUMNS, estimates
from spnbn.results.moments import Moments
from spnbn.results.result import Result, when
from spnbn.studies.study import Study, beside, position_of

if TYPE_CHECKING:
    import pandas as pd


class Sweep(Study):
    """What `sweep` returns. `sweep[name]` is a DataFrame by scenario, at the last output time."""

    _call = "sweep"

    @property
    def results(self) -> dict[str, Result]:
        """Each scenario's result over time, by its label."""
        return dict(zip(self._data["labels"], self._data["results"], strict=True))

    def __getitem__(self, name: str | Handle) -> "pd.DataFrame":
        return self.at(name, None)

    def __iter__(self) -> Iterator[str]:
        yield from self._data["results"][0]

    def __contains__(self, name: object) -> bool:
        return name in self._data["results"][0]

    def at(self, name: str | Handle, time: float | None) -> "pd.DataFrame":
        """`sweep[name]`, at another output time."""
        return self._by_scenario(self._values(name, time))

    def difference(self, name: str | Handle, baseline: Any = None, *, time: float | None = None) -> "pd.DataFrame":
        """Each scenario's mean less that of the `baseline`: the first, or one given by its index or its parameters.

        The scenarios share their random numbers, and the 95% intervals are those of the paired differences.
        """
        values, base = self._values(name, time), self._position(baseline)
        means = values[:, 0] - values[base, 0]
        if self.method == "solve":
            found = np.column_stack([means, 0 * means, values[:, 2] - values[base, 3], values[:, 3] - values[base, 2]])
        else:
            found = self._paired(position_of(name, list(self)), self._column(time), base)
            found[~np.isfinite(means)] = np.nan
            found[:, 0] = means
        found[base] = 0 if np.isfinite(values[base, 0]) else np.nan
        return self._by_scenario(found)

    def table(self) -> "pd.DataFrame":
        """Everything as one tidy table: the scenario and its parameters, and then the columns of a result's table."""
        import pandas as pd

        tables = [result.table() for result in self._data["results"]]
        keys = pd.DataFrame({"scenario": self._data["labels"]} | beside(self._parameters(), ["scenario", *tables[0]]))
        return (
            keys.loc[keys.index.repeat(len(tables[0]))]
            .reset_index(drop=True)
            .join(pd.concat(tables, ignore_index=True))
        )

    def _values(self, name: str | Handle, time: float | None) -> Any:
        row, column = position_of(name, list(self)), self._column(time)
        return np.array([result._values[row, column] for result in self._data["results"]])

    def _paired(self, row: int, column: int, base: int) -> Any:
        """From the sums over groups of replications, which are the same replications in every scenario."""
        sums = self._data["groups"]  # by scenario, group, quantity, and all times or only the last
        if column < len(self._times) - sums.shape[-1]:
            raise ModelError("time: this sweep was too large to keep its pairs at all times; ask for fewer times=")
        own = sums[:, :, row, column - len(self._times)]
        groups, size = own.shape[1], self._keywords["runs"] / own.shape[1]
        ranges = self._data["ranges"][:, row, column - len(self._times)]
        with np.errstate(invalid="ignore"):
            span = ranges[:, 1] - ranges[:, 0]
            span = np.where(
                np.isfinite(span) & (span > 0), span, np.maximum(np.abs(own).sum(axis=1) / size / groups, 1)
            )
            gaps = (own - own[base]) / size
            gaps[np.abs(gaps) <= 1e-12 * np.abs(own[base]) / size] = 0
            # If no pair differed, allow for as many that do as would go unseen, each by the whole plausible range.
            limits = np.array(
                [-np.inf + 0 * span, np.inf + 0 * span, gaps[:, 0] - span / size, gaps[:, 0] + span / size]
            )
        return estimates(Moments.of(gaps.T), limits)

    def _parameters(self) -> dict[str, list[Any]]:
        """Each swept parameter's value by scenario; None where a scenario leaves it alone."""
        scenarios = plain(self._data["scenarios"])
        return {name: [own.get(name) for own in scenarios] for own in scenarios for name in own}

    def _by_scenario(self, values: Any) -> "pd.DataFrame":
        import pandas as pd

        keys = pd.DataFrame(self._parameters() if self._data["is_grid"] else {"scenario": self._data["labels"]})
        index = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])
        return pd.DataFrame(values, index=index, columns=list(COLUMNS))

    def _position(self, baseline: Any) -> int:
        labels, scenarios = self._data["labels"], plain(self._data["scenarios"])
        if baseline is None:
            return 0
        if isinstance(baseline, Mapping):
            wanted = plain({name_of(name): value for name, value in baseline.items()})
            found = [index for index, own in enumerate(scenarios) if own == wanted]
        else:
            keys = zip(labels, self._by_scenario(None).index, strict=True)
            found = [index for index, own in enumerate(keys) if baseline in own]
        if not found:
            raise ModelError(f"baseline: {unknown('scenario', baseline, labels)}")
        return found[0]

    def _shown(self) -> list[str]:
        """The quantities that are printed and plotted by default."""
        return list(self._net._flat.measures) or list(self)

    def _heading(self) -> str:
        effort = self._effort(len(self._data["labels"]), "scenarios")
        return f"{self._net.name}: {effort}, {when(self._net, self._times[-1])}; differences are from the first"

    def _summary(self) -> "pd.DataFrame":
        import pandas as pd

        frames = {}
        for name in self._shown()[:6]:
            change = self.difference(name).drop(columns="stderr").set_axis(["difference", "from", "to"], axis=1)
            frames[name] = pd.concat([self[name], change], axis=1).set_axis(self._data["labels"])
        return pd.concat(frames, names=["measure", "scenario"])

"""What `rare_event` returns."""

from typing import TYPE_CHECKING, Any

from spnbn.results.intervals import COLUMNS
from spnbn.results.result import when
from spnbn.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {"importance": "importance sampling", "splitting": "splitting", "plain": "plain simulation"}


class RareEstimate(Study):
    """The probability as `mean`, with its `stderr` and a 95% interval from `low` to `high`.

    `method` is "importance", "splitting" or "plain". `runs` counts all replications, also those for the tuning, and
    `partial` says that Ctrl-C cut them short.
    """

    _call = "rare_event"

    def __init__(self, *given: Any, **more: Any) -> None:
        super().__init__(*given, **more)
        self.mean, self.stderr, self.low, self.high = (float(self._data[key]) for key in COLUMNS)
        self.method, self.runs, self.partial = self._data["method"], self._data["runs"], self._data["partial"]

    def table(self) -> "pd.DataFrame":
        """One row, with the columns condition, time, mean, stderr, low and high."""
        return self._summary().reset_index().assign(time=self._times[-1])[["condition", "time", *COLUMNS]]

    def _summary(self) -> "pd.DataFrame":
        import pandas as pd

        index = pd.Index([str(self._keywords["condition"])], name="condition")
        return pd.DataFrame({key: [self._data[key]] for key in COLUMNS}, index=index)

    def _heading(self) -> str:
        how = "PARTIAL, interrupted; " * self.partial + f"{_NAMES[self.method]}, {self.runs:,} runs, seed {self.seed}"
        return f"{self._net.name}: the probability of having reached it {when(self._net, self._times[-1])}; {how}"

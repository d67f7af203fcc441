"""`Sensitivity`: each factor's share in the variance of a measure's expectation."""

from typing import TYPE_CHECKING

from spnbn.results.result import when
from spnbn.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd


class Sensitivity(Study):
    """Users see it as an `IndexFrame`."""

    _call = "sensitivity"

    def table(self) -> "pd.DataFrame":
        """A row for each factor."""
        return self._summary().reset_index()

    def tornado(self) -> "pd.DataFrame":
        """For each factor, the measure's mean at its two ends."""
        import pandas as pd

        return pd.DataFrame(self._data["tornado"], index=pd.Index(self._data["factors"], name="factor"))

    @property
    def is_dependent(self) -> bool:
        """Whether it holds Shapley effects."""
        return "shapley" in self._data["indices"]

    def _heading(self) -> str:
        what = "Shapley effects and Sobol indices" if self.is_dependent else "Sobol indices"
        subject = f'"{self._keywords["measure"]}" {when(self._net, self._times[-1])}'
        return f"{self._net.name}: {what} of {subject}, from {self._effort(self._keywords['samples'], 'samples')}"

    def _summary(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._data["indices"], index=pd.Index(self._data["factors"], name="factor"), copy=True)

"""The DataFrame that `sensitivity` returns. It has a module of its own so that pandas is imported late."""

from typing import Any, ClassVar

import pandas as pd

from spnbn.model.net import Net
from spnbn.studies.indices import Sensitivity


class IndexFrame(pd.DataFrame):
    """Indices that remember their study, for `plot`, `report` and `save`. Frames made from them are plain."""

    _metadata: ClassVar[list[str]] = ["_study"]
    _study: Sensitivity

    @staticmethod
    def of(study: Sensitivity) -> "IndexFrame":
        """The indices of a study."""
        frame = IndexFrame(study._summary())
        frame._study = study
        frame.attrs["method"] = "shapley" if study.is_dependent else "sobol"
        return frame

    def table(self) -> pd.DataFrame:
        """The same figures, with the factor as a column."""
        return self._study.table()

    @property
    def tornado(self) -> pd.DataFrame:
        """The measure's mean where each factor is in its lowest and its highest tenth, or its two extreme states."""
        return self._study.tornado()

    @property
    def expectation(self) -> "pd.Series[float]":
        """The `mean` of the measure, and the `variance` over the factors that the indices share out."""
        return pd.Series({key: self._study._data[key] for key in ("mean", "variance")})

    @property
    def warnings(self) -> list[str]:
        """The text of each warning of the study."""
        return self._study.warnings

    @property
    def seed(self) -> int | None:
        """The seed."""
        return self._study.seed

    @property
    def net(self) -> Net:
        """A copy of the net as it was studied."""
        return self._study.net

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that repeat the study."""
        return self._study.settings

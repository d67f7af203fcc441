"""A pgmpy model for what pgmpy lacks without torch: discrete and continuous nodes together."""

import secrets
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pgmpy.base import DAG

from spnbn.factors.network import Network, frame
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream


@dataclass
class FormulaCPD:
    """The law of a continuous node, as it was written."""

    variable: str
    evidence: list[str]
    formula: str


class HybridBayesianNetwork(DAG):  # type: ignore[misc]
    """A pgmpy DAG with a `TabularCPD` for each discrete node and a `FormulaCPD` for each other one."""

    cpds: list[Any]
    _network: Network

    def get_cpds(self, node: str | None = None) -> Any:
        """One node's law, or a list of all."""
        return self.cpds if node is None else {cpd.variable: cpd for cpd in self.cpds}[node]

    def simulate(
        self, n_samples: int = 1000, evidence: dict[str, Any] | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """Draws of all nodes."""
        stream = Stream(secrets.randbits(32) if seed is None else seed)
        return frame(self._network, FactorSampler(self._network, evidence or {}).draw(stream, 0, n_samples))

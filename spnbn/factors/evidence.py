"""What a user says is known about the factors, checked against the network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import ModelError, blame, unknown
from spnbn.factors.network import Network


class Pair(list[Any]):
    """Two values that were given as a tuple, and so look like a range."""


@dataclass(frozen=True)
class Observation:
    """A discrete factor has one of `values`; a continuous one lies in [low, high], which may be a point."""

    text: str
    values: tuple[float, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_point(self) -> bool:
        """Whether a continuous factor's value is known exactly."""
        return self.low == self.high

    def fits(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which draws agree with it."""
        return np.isin(values, self.values) if self.values else (self.low <= values) & (values <= self.high)


def observations(network: Network, evidence: Mapping[str, Any]) -> dict[str, Observation]:
    """Check `evidence=`: a state or a list of states; a number or a (low, high) pair."""
    found = {}
    with blame("evidence"):
        for name, seen in evidence.items():
            if name not in network:
                raise ModelError(unknown("factor", name, network))
            several = isinstance(seen, list | tuple)
            items = list(seen) if several else [seen]
            text = f"{name} in {items}" if several else f"{name} = {seen}"
            with blame(f'factor "{name}"'):
                if states := network[name].states:
                    values = tuple(states.values[states.position(item)] for item in items)
                    spans = isinstance(seen, Pair) and states.numeric
                    if spans and ((min(values) < states.values) & (states.values < max(values))).any():
                        raise ModelError(f"a discrete factor takes no range: list each state, as in {items}")
                    found[name] = Observation(text, values)
                else:
                    found[name] = Observation(text, (), *_limits(items, several))
    return found


def _limits(items: list[Any], pair: bool) -> tuple[float, float]:
    try:
        low, high = map(float, items if pair else items * 2)
    except (TypeError, ValueError):
        raise ModelError(f"expected a number or a pair (low, high), got {items if pair else items[0]!r}") from None
    if not low <= high or (low == high and math.isinf(low)):
        raise ModelError(f"expected a finite number, or a pair with low below high, got {items if pair else low}")
    return low, high

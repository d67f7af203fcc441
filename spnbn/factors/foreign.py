"""Draws from a pgmpy model that only its own `simulate` method understands."""

import inspect
import random
import threading
import warnings
from typing import Any

import numpy as np

from spnbn.errors import ModelError
from spnbn.factors.blocks import Blocks
from spnbn.factors.network import Draws, State, States
from spnbn.factors.streams import Stream

_BLOCK = 8192
_global_state = threading.Lock()


def node_name(variable: Any) -> str:
    """A node's name as a factor. A dynamic network's ("X", 1) becomes "X_1"."""
    variable = variable.to_tuple() if hasattr(variable, "to_tuple") else variable
    return "_".join(map(str, variable)) if isinstance(variable, tuple) else str(variable)


def plain_state(state: Any) -> State:
    """A state's name as a plain number or text."""
    state = state.item() if isinstance(state, np.generic) else state
    return state if isinstance(state, int | float) else str(state)


class ForeignSampler:
    """Calls the model's sampler with a seed of ours, and leaves the global random state as it was."""

    def __init__(self, model: Any) -> None:
        self.model = model
        pilot = self._simulate(0, 2048)
        declared = {
            node_name(cpd.variable): cpd.state_names[cpd.variable]
            for cpd in getattr(model, "cpds", ())
            if cpd.variable in getattr(cpd, "state_names", ())
        }
        self.states: dict[str, States | None] = {}
        for name, column in pilot.items():
            if column.dtype.kind in "biuf":
                self.states[name] = None
            else:
                labels = declared.get(name) or getattr(column.dtype, "categories", sorted(set(column), key=str))
                self.states[name] = States([plain_state(label) for label in labels])
        self._blocks = Blocks(_BLOCK, self._sample)

    def __deepcopy__(self, memo: object) -> "ForeignSampler":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ForeignSampler, (self.model,)

    def draw(self, stream: Stream, start: int, count: int) -> Draws:
        """All the model's nodes, for some rows."""
        return self._blocks.rows(stream.branch(*sorted(self.states)), start, count)

    def _simulate(self, seed: int, count: int) -> dict[str, Any]:
        offered = {"seed": seed, "show_progress": False, "include_latents": True}
        accepted = inspect.signature(self.model.simulate).parameters
        # pgmpy's samplers use, and reseed, the global generators.
        with _global_state, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = np.random.get_state(), random.getstate()  # noqa: NPY002
            try:
                np.random.seed(seed)  # noqa: NPY002
                random.seed(seed)
                frame = self.model.simulate(count, **{key: offered[key] for key in offered if key in accepted})
            except Exception as error:
                raise ModelError(f"{type(self.model).__name__}.simulate raised {error!r}") from error
            finally:
                np.random.set_state(saved[0])  # noqa: NPY002
                random.setstate(saved[1])
        if not hasattr(frame, "columns") or len(frame) != count or frame.isna().any(axis=None):
            raise ModelError(f"{type(self.model).__name__}.simulate must return a DataFrame of n full rows")
        return {node_name(variable): column for variable, column in frame.items()}

    def _sample(self, stream: Stream, count: int) -> Draws:
        draws = {}
        for name, column in self._simulate(stream.entropy() % 2**32, count).items():
            if states := self.states[name]:
                codes, labels = column.factorize()
                draws[name] = states.values[[states.position(plain_state(label)) for label in labels]][codes]
            else:
                draws[name] = column.to_numpy(dtype=float)
        return draws

"""The settings of a run: checking each one, and filling in the net's defaults and ours."""

import math
import numbers
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spnbn.errors import ModelError, blame, refuse_unknown_keys, unknown
from spnbn.factors.evidence import Pair
from spnbn.factors.foreign import plain_state
from spnbn.formula.expression import Formula, as_formula
from spnbn.formula.scipy_laws import is_frozen
from spnbn.model.declarations import name_of

DEFAULT_RUNS = 10_000
MOST_RUNS_FOR_PRECISION = 1_000_000_000
FOREVER = 1e30  # with until=inf, what has not happened by this time never does
SOLVE_SETTINGS = ("until", "times", "parameters", "evidence")  # those that `solve` shares with `simulate`
_MOST_TIMES = 1_000_000


@dataclass(frozen=True)
class Settings:
    """All that decides the numbers of a run, apart from the net."""

    until: float
    times: list[float]
    runs: int
    seed: int
    redraw: str = "run"
    warmup: float = 0.0
    parameters: dict[str, Any] = field(default_factory=dict)
    evidence: dict[str, Any] = field(default_factory=dict)
    precision: float | dict[str, float] | None = None
    max_firings: int | None = None

    def given(self) -> dict[str, Any]:
        """The settings that have a value, as keywords."""
        return {key: value for key, value in vars(self).items() if value is not None}


def _real(value: Any) -> float:
    if isinstance(value, str) and value.strip().lower() == "inf":
        return math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ModelError(f"expected a number, got {value!r}")
    return float(min(value, math.inf) if abs(value) < 1e308 else math.inf if value > 0 else -math.inf)  # type: ignore


def read_time(value: Any) -> float:
    """A time, which may be inf."""
    time = _real(value)
    if time < 0 or FOREVER <= time < math.inf:
        raise ModelError(f"expected a time from 0 to {FOREVER:g}, or inf, got {value}")
    return time


def output_index(times: list[float], time: float | None) -> int:
    """The position of an output time; of the last, for None."""
    if time is None:
        return len(times) - 1
    with blame("time"):
        wanted = read_time(time)
    nearest = sorted(times, key=lambda own: 0 if own == wanted else abs(own - wanted))
    if not math.isclose(nearest[0], wanted, rel_tol=1e-9):
        choices = " and ".join(f"{own:g}" for own in sorted(nearest[:2]))
        raise ModelError(
            f"time: the result has no output at {wanted:g}; the nearest are {choices}, and times= sets others"
        )
    return times.index(nearest[0])


def whole_number(least: int) -> Callable[[Any], int]:
    """A reader of whole numbers from `least` up; 1e6 counts as one."""

    def read(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not (exact or _real(value).is_integer()) or value < least:
            raise ModelError(f"expected a whole number, {least} or more, got {value!r}")
        return int(value)

    return read


def _times(value: Any) -> int | list[float]:
    if isinstance(value, str) or not np.iterable(value):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 2 <= int(value) <= _MOST_TIMES:
            raise ModelError(f"expected a list of times, or a count of points from 2 to {_MOST_TIMES}, got {value!r}")
        return int(value)
    times = sorted({read_time(item) for item in value})
    if not 0 < len(times) <= _MOST_TIMES:
        raise ModelError(f"expected from 1 to {_MOST_TIMES} times, got {len(times)}")
    return times


def _redraw(value: Any) -> str:
    if value not in ("run", "firing"):
        raise ModelError(unknown("mode", value, ("run", "firing")))
    return str(value)


def _by_name(read: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    def read_all(value: Any) -> dict[str, Any]:
        value = value.to_dict() if hasattr(value, "to_dict") and np.ndim(value) == 1 else value
        if not isinstance(value, Mapping):
            raise ModelError(f"expected a dict of names and values, got {value!r}")
        found = {}
        for key, item in value.items():
            with blame(f'"{name_of(key)}"'):
                found[name_of(key)] = read(item)
        return found

    return read_all


def _observed(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple | np.ndarray):
        items = [float(item) if item in ("inf", "-inf") else item for item in value]
        if isinstance(value, tuple) and len(items) == 2:
            ends = zip(items, (-math.inf, math.inf), strict=True)
            return Pair(end if item is None else plain_state(item) for item, end in ends)
        return list(map(plain_state, items))
    return plain_state(value)


def _override(value: Any) -> Any:
    if isinstance(value, Formula) or is_frozen(value):
        return as_formula(value)
    if not isinstance(value, str | numbers.Real | np.generic):
        raise ModelError(f"expected a number, a formula or a state, got {value!r}")
    return plain_state(value)


def _share(value: Any) -> float:
    if not 0 < _real(value) < 1:
        raise ModelError(f"expected a relative error between 0 and 1, such as 0.01, got {value}")
    return float(value)


_READERS: dict[str, Callable[[Any], Any]] = {
    "until": read_time,
    "times": _times,
    "runs": whole_number(1),
    "seed": whole_number(0),
    "redraw": _redraw,
    "warmup": read_time,
    "parameters": _by_name(_override),
    "evidence": _by_name(_observed),
    "precision": lambda value: _by_name(_share)(value) if isinstance(value, Mapping) else _share(value),
    "max_firings": whole_number(1),
}


def read_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check each setting by itself. None stands for one that was not given."""
    refuse_unknown_keys(given, _READERS)
    found = {}
    for key, value in given.items():
        if value is not None:
            with blame(key):
                found[key] = _READERS[key](value)
    return found


def complete(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Settings:
    """The settings of one run. What the call gives replaces the net's default, and what hangs on that default."""
    given, chosen = read_settings(given), dict(defaults)
    if "until" in given and isinstance(chosen.get("times"), list) and given["until"] != chosen.get("until"):
        chosen["times"] = [*(time for time in chosen["times"] if time < given["until"]), given["until"]]
    if "precision" in given:
        chosen.pop("runs", None)
    elif "runs" in given:
        chosen.pop("precision", None)
    pinned = {**chosen.get("parameters", {}), **given.get("parameters", {})}
    chosen = {**chosen, **given, "parameters": pinned}

    times = chosen.get("times", 101)
    if "until" not in chosen and isinstance(times, int):
        raise ModelError("no horizon: give until= (--until), or put until in the model's [run] table")
    until = chosen["until"] = chosen["until"] if "until" in chosen else times[-1]
    if isinstance(times, int):
        if until == math.inf and "times" in given:
            raise ModelError("times: with until=inf, give a list of times and not a count")
        # Twelve digits make 0.30000000000000004 the 0.3 that a user will look up.
        grid = np.linspace(0, until, times)[:-1] if until < math.inf else ()
        times = sorted({*(float(f"{time:.12g}") for time in grid), until})
    if times[-1] > until:
        raise ModelError(f"times: {times[-1]:g} is after until = {until:g}")
    chosen["times"] = sorted({*times, until}) if until == math.inf else times
    if chosen.get("warmup") and not chosen["warmup"] < until:
        raise ModelError(f"warmup: it must end before until = {until:g}")
    chosen.setdefault("runs", MOST_RUNS_FOR_PRECISION if "precision" in chosen else DEFAULT_RUNS)
    chosen.setdefault("seed", secrets.randbits(32))
    return Settings(**chosen)

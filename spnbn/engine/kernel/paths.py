"""Gamma and Wiener processes: their values and bounds for formulas, and a change of their parameters."""

import math

from spnbn.engine.flow_layout import Path
from spnbn.engine.kernel.formulas import evaluate, fail, is_amount
from spnbn.engine.kernel.noise import noise, point_at, start_noise
from spnbn.engine.kernel.randomness import next_word
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import BAD_PROCESS, Sim

_REACH = 12.5  # a Brownian bridge passes the bound that this gives with the probability exp(-25)


@inlined
def _value(path: Path, time: float, point: int) -> float:
    value = path.base + path.drift * (time - path.since) if path.drift != 0 else path.base
    return value + path.gain * (noise(path, point) - path.origin) if path.gain != 0 else value


@compiled
def bound_path(path: Path) -> None:
    """Answer a formula: `low` and `high` for the times from `start` to `stop`."""
    start, stop = max(path.start, path.since), max(path.stop, path.since)
    first, last = point_at(path, start), point_at(path, stop)
    a = _value(path, start, first)
    b = a if stop == start else _value(path, stop, last)
    path.low, path.high = min(a, b), max(a, b)
    if not path.is_gamma and path.gain != 0 and last - first > 1:
        spread = path.gain * math.sqrt(_REACH * (stop - start))
        lean = abs(b - a) / 2 / spread if spread > 0 else 0.0
        margin = spread / (math.sqrt(lean * lean + 1) + lean)  # a difference of roots would cancel on a long window
        path.low, path.high = path.low - margin, path.high + margin


@compiled
def note_noise(path: Path, time: float) -> None:
    """Add up what the likelihood ratio of a pull needs, at the end of a stretch with the same parameters."""
    if path.gain != 0 and path.since < time < math.inf:
        rise, length = noise(path, point_at(path, time)) - path.origin, time - path.since
        path.gained += rise * math.exp(path.pull) if path.is_gamma else rise + path.pull * length
        path.due += path.shape * length if path.is_gamma else length


@compiled
def restart_path(sim: Sim, index: int) -> None:
    """Go on from the present value, or from one that was set, with the present parameters. Once stopped, stay."""
    path = sim.paths[index]
    time = sim.watch_time
    if sim.is_biased:
        note_noise(path, time)
    path.base = _value(path, time, point_at(path, time)) if math.isnan(path.jump.value) else path.jump.value
    path.since, path.jump.value, path.drift, path.gain = time, math.nan, 0.0, 0.0
    if sim.stopped:
        return
    first, second = evaluate(path.first, time, 0.0), evaluate(path.second, time, 0.0)
    if not (is_amount(second) and is_amount(first if path.is_gamma else abs(first))):
        fail(sim, BAD_PROCESS, index, first, 0.0)
    elif path.is_gamma:
        path.shape, path.gain = first, second * math.exp(path.pull) if first > 0 else 0.0
    else:
        path.drift, path.gain = first + path.pull * second, second
    if path.gain != 0:
        start_noise(path, next_word(sim.random), time)


@compiled
def end_path(path: Path) -> None:
    """Give a process its limit, at the end of time."""
    if path.drift != 0 or path.gain != 0:
        path.base = math.inf * (1.0 if path.is_gamma else path.drift)
    path.drift = path.gain = 0.0

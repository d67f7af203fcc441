"""Find when time alone will next change a condition such as `t % 24 < 8`, to the last bit."""

import math

from spnbn.engine.kernel.formulas import enclose, evaluate
from spnbn.engine.kernel.instants import next_float, span
from spnbn.engine.kernel.primitives import bits_of, from_bits, is_interrupted
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import Observer, Sim

_GRID = 4096  # steps to the horizon, where bounds cannot rule out a change
_PATIENCE = 8192  # windows without progress, before the search gives up resolution


@inlined
def _differs(watcher: Observer, t: float) -> bool:
    value, present = evaluate(watcher.curve.formula, t, 0.0), watcher.slot.value
    return value != present and not (math.isnan(value) and math.isnan(present))


@compiled
def _bisect(watcher: Observer, same: float, changed: float) -> float:
    """A time at which the value has changed, and just before which it has not."""
    low, high = bits_of(same), bits_of(changed)
    while high - low > 1:
        middle = low + ((high - low) >> 1)
        low, high = (low, middle) if _differs(watcher, from_bits(middle)) else (middle, high)
    return float(from_bits(high))


@compiled
def next_crossing(sim: Sim, watcher: Observer) -> float:
    """The first time after `sim.watch_time` at which the watcher's value differs. Bounds prove that none is earlier."""
    t, end, found = sim.watch_time, sim.limit, math.inf
    width, effort = watcher.stride if watcher.stride > 0 else span(sim, t), 0
    while t < end and not is_interrupted(sim):
        grid = span(sim, t) / _GRID
        least = grid if watcher.curve.opaque else min(grid * 2.0 ** min((effort - _PATIENCE) / 64 - 40, 0.0), grid)
        least = least if effort > _PATIENCE or watcher.curve.opaque else 0.0
        width = grid if watcher.curve.opaque else max(width, least)
        stop = min(max(t + width, next_float(t)), end)
        floor, ceiling = enclose(sim, watcher.curve, t, 0.0, stop, 0.0)
        if floor == ceiling == watcher.slot.value:
            effort = 0 if width >= grid else effort + 1
            t, width = stop, 4 * max(width, stop - t)
        elif _differs(watcher, stop):
            found = _bisect(watcher, t, stop)
            end = from_bits(bits_of(found) - 1)
        elif min(width, stop - t) > least and stop > next_float(t):
            width, effort = min(width, stop - t) / 2, effort + 1
        else:
            if stop - t > 1e-9 * span(sim, t) and not math.isnan(watcher.slot.value):
                watcher.scanned = 1
            t, width, effort = stop, 2 * (stop - t), effort + 1
    if found < math.inf:
        watcher.stride = max(4 * (found - sim.watch_time), span(sim, t) * 1e-9)
    return found

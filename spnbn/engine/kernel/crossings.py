"""Find when time alone will next change a condition such as `t % 24 < 8`, to the last bit."""

import math

from spnbn.engine.kernel.formulas import enclose, evaluate
from spnbn.engine.kernel.instants import next_float, reach, span
from spnbn.engine.kernel.noise import LEAVES, point_at, time_at
from spnbn.engine.kernel.primitives import bits_of, from_bits, is_interrupted
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import Observer, Sim

_GRID = 4096  # steps to the horizon, where bounds cannot rule out a change
_FLICKER = 1e-9  # of the time so far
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
def next_path_crossing(sim: Sim, watcher: Observer) -> float:
    """The same for a formula of gamma or Wiener paths, in windows that are the intervals of their tree."""
    t, end, grid = sim.watch_time, reach(sim, watcher.curve), sim.paths[0]
    floor, ceiling = enclose(sim, watcher.curve, t, 0.0, end, 0.0)
    if floor == ceiling == watcher.slot.value or math.isnan(watcher.slot.value):
        return math.inf
    point, size, effort = point_at(grid, t), LEAVES, 0
    while t < end and not is_interrupted(sim):
        size = min(size, point & -point) if point else size
        stop = min(max(time_at(grid, point + size), t), end)
        floor, ceiling = enclose(sim, watcher.curve, t, 0.0, stop, 0.0)
        is_clear, effort = floor == ceiling == watcher.slot.value, effort + 1
        # Where the bounds are no help, give up resolution bit by bit.
        least = min(1 << min(max(effort - _PATIENCE, 0) >> 8, 30), LEAVES // _GRID)
        if not is_clear and size > least:
            size >>= 1
        elif not is_clear and _differs(watcher, stop):
            return _bisect(watcher, t, stop)
        else:
            watcher.scanned |= int(not is_clear and size > 1024)
            t, point, size = stop, point + size, min(2 * size, LEAVES)
    return math.inf


@compiled
def next_crossing(sim: Sim, watcher: Observer) -> float:
    """The first time after `sim.watch_time` at which the watcher's value differs. Bounds prove that none is earlier."""
    t, end, found = sim.watch_time, reach(sim, watcher.curve), math.inf
    # Rounding may make a nearly level formula flicker as it crosses. That is one crossing, if it then stays.
    settled = min(watcher.crossed_at * (1 + _FLICKER), end)
    if t < settled and not _differs(watcher, settled):
        t = settled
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

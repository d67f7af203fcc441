"""Statistics over the output times, at a constant cost for each change of a value.

A value that lasted from output i to output j goes into two cells of a disjoint sparse table: at the level of the
highest bit in which i and j differ, cell i stands for "from i to the middle" and cell j for "from the middle to j".
Nothing is ever subtracted, so no sum cancels. Zeros are not tallied: their count is what is left over.

Small whole values, such as tokens, have exact sums. For them it is enough to note the steps from output to output.
"""

import numpy as np

from spnbn.engine.formula_layout import NONE, Slot
from spnbn.engine.kernel.primitives import bit_length, rarely
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import Cell, Sim, Step

_SMALL = 1024.0


@inlined
def _add_finite(cell: Cell, value: float) -> None:
    if cell.count <= 0:
        cell.shift = value
    offset = value - cell.shift
    cell.count += 1
    cell.first += offset
    cell.second += offset * offset
    cell.third += offset * offset * offset


@inlined
def add(cell: Cell, value: float) -> None:
    """Tally one value that is not zero."""
    if abs(value) <= 1.7e308:
        _add_finite(cell, value)
    else:
        cell.wild += value
        _add_finite(cell, 0.0)


@compiled
def _add_range(sim: Sim, slot: Slot) -> None:
    first, last, value = slot.since, sim.output - 1, slot.value
    row = slot.cells + bit_length(first ^ last) * len(sim.times)
    add(sim.cells[row + first], value)
    if last != first:
        add(sim.cells[row + last], value)


@inlined
def _step(step: Step, sign: float, value: float) -> None:
    step.count += sign
    step.first += sign * value
    step.second += sign * (value * value)
    step.third += sign * (value * value * value)


@inlined
def flush(sim: Sim, slot: Slot) -> None:
    """Tally a slot's value for the output times that have passed since it was set."""
    if slot.since != sim.output:
        if slot.value != 0 and slot.cells != NONE:
            if rarely(min(np.rint(abs(slot.value)), _SMALL) != slot.value):
                _add_range(sim, slot)
            else:
                _step(sim.steps[slot.steps + slot.since], 1.0, slot.value)
                _step(sim.steps[slot.steps + sim.output], -1.0, slot.value)
        slot.since = sim.output


@inlined
def assign(sim: Sim, slot: Slot, value: float) -> None:
    """Give a slot a new value."""
    if value != slot.value:
        flush(sim, slot)
        slot.value = value


@inlined
def _merge_sums(cell: Cell, count: float, shift: float, first: float, second: float, third: float) -> None:
    if cell.count == 0:
        cell.shift = shift
    gap = shift - cell.shift
    cell.third += third + gap * (3 * second + gap * (3 * first + gap * count))
    cell.second += second + gap * (2 * first + gap * count)
    cell.first += first + gap * count
    cell.count += count


@inlined
def _merge(cell: Cell, other: Cell) -> None:
    if other.count != 0:
        _merge_sums(cell, other.count, other.shift, other.first, other.second, other.third)
        cell.wild += other.wild


@inlined
def _empty(cell: Cell) -> None:
    if cell.count != 0:
        cell.count = cell.first = cell.second = cell.third = cell.wild = 0.0


@compiled
def _spread(sim: Sim, totals: int, row: int, start: int, stop: int, step: int) -> None:
    """Each cell of half a block counts for its own output, and for all from there to the middle."""
    output = start
    while output != stop:
        if output != start:
            _merge(sim.cells[row + output], sim.cells[row + output - step])
            _empty(sim.cells[row + output - step])
        _merge(sim.cells[totals + output], sim.cells[row + output])
        output += step
    _empty(sim.cells[row + stop - step])


@compiled
def _sum_steps(sim: Sim, slot: Slot) -> None:
    count = first = second = third = 0.0
    for output in range(len(sim.times) + 1):
        step = sim.steps[slot.steps + output]
        count, first, second, third = count + step.count, first + step.first, second + step.second, third + step.third
        step.count = step.first = step.second = step.third = 0.0
        if count:
            _merge_sums(sim.cells[slot.cells + output], count, 0.0, first, second, third)


@compiled
def collect(sim: Sim) -> None:
    """At the end of a batch, bring all levels down into level 0, and empty them."""
    outputs = len(sim.times)
    for slot in sim.tallied:
        for level in range(1, sim.levels):
            row, half = slot.cells + level * outputs, 1 << (level - 1)
            middle = half
            while middle < outputs:
                _spread(sim, slot.cells, row, middle - half, middle, 1)
                _spread(sim, slot.cells, row, min(middle + half, outputs) - 1, middle - 1, -1)
                middle += 2 * half
        _sum_steps(sim, slot)

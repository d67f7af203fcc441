"""The noise of a gamma or Wiener process as a function of time, which can be asked for in any order.

Time is cut into blocks that double in length, and each block by halves. The value at a midpoint comes from the exact
bridge between its ends, with random numbers that follow from the path's key and that point alone.
"""

import math

from spnbn.engine.flow_layout import LEAF_BITS, Path
from spnbn.engine.kernel.primitives import bit_length, bits_of, from_bits, wrapping_add
from spnbn.engine.kernel.randomness import fraction, scramble
from spnbn.engine.kernel.records import compiled, inlined

LEAVES = 1 << LEAF_BITS
_ONE_BITS, _SPARE_BITS = 1023 << 52, 52 - LEAF_BITS


@inlined
def point_at(path: Path, time: float) -> int:
    """The nearest point; the points are counted from time 0, through all blocks."""
    scaled = min(time / path.unit, 2.0**135)
    if scaled < 1:
        return int(scaled * LEAVES + 0.5)
    return int(((bits_of(scaled) - _ONE_BITS + (1 << (_SPARE_BITS - 1))) >> _SPARE_BITS) + LEAVES)


@inlined
def time_at(path: Path, point: int) -> float:
    """The time of a point."""
    return float(
        path.unit * (point / LEAVES if point < LEAVES else from_bits(((point - LEAVES) << _SPARE_BITS) + _ONE_BITS))
    )


@inlined
def _uniform(path: Path) -> float:
    path.counter = wrapping_add(path.counter, 1)
    return fraction(scramble(path.key, path.counter))


@inlined
def _normal(path: Path) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * _uniform(path) - 1, 2 * _uniform(path) - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@compiled
def _gamma(path: Path, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    shrink = math.exp(math.log(_uniform(path)) / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    while True:
        score = _normal(path)
        step = score / math.sqrt(9 * centre)
        cube = (1 + step) * (1 + step) * (1 + step)
        # For a huge shape the test would only see rounding, and every draw is good.
        if cube > 0 and (
            centre > 1e9 or math.log(_uniform(path)) < score * score / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube * shrink


@compiled
def _share(path: Path, shape: float) -> float:
    """Beta with both parameters `shape`; for small ones by Johnk's method, in logarithms."""
    if shape >= 1:
        first = _gamma(path, shape)
        return first / (first + _gamma(path, shape))
    while True:
        a, b = math.log(_uniform(path)) / shape, math.log(_uniform(path)) / shape
        if max(a, b) < -0.7 or math.exp(a) + math.exp(b) <= 1:
            return 1 / (1 + math.exp(b - a)) if abs(b - a) < 700 else 1.0 * (a > b)


@inlined
def _length(path: Path, block: int) -> float:
    return time_at(path, (block + 1) << LEAF_BITS) - time_at(path, block << LEAF_BITS)


@compiled
def _enter_block(path: Path, block: int) -> None:
    while path.last_block <= block:
        last = path.last_block
        path.counter, length = -((last + 1) << 20), _length(path, last)
        gained = _gamma(path, path.shape * length) if path.is_gamma else math.sqrt(length) * _normal(path)
        path.sums[last + 1], path.last_block = path.sums[last] + gained, last + 1
    path.lefts[0], path.rights[0], path.depth = path.sums[block], path.sums[block + 1], 0


@compiled
def noise(path: Path, point: int) -> float:
    """Neighbouring points share most of the way down, which is kept."""
    block = point >> LEAF_BITS
    if point & (LEAVES - 1) == 0 and block <= path.last_block:
        return path.sums[block]
    if block != path.point >> LEAF_BITS:
        _enter_block(path, block)
    depth = min(max(LEAF_BITS - bit_length(point ^ path.point), 0), path.depth)
    size = LEAVES >> depth
    if point & (size - 1) == 0 and depth > 0:
        return path.lefts[depth]
    if point & (size - 1) == size >> 1 and depth < path.depth:
        return path.rights[depth + 1] if path.point < point else path.lefts[depth + 1]
    left, right, length = path.lefts[depth], path.rights[depth], _length(path, block) * (size / LEAVES)
    while point & (size - 1) and left != right:
        size, depth, length = size >> 1, depth + 1, length / 2
        path.counter = (point & -size | size) << 20
        if path.is_gamma:
            middle = min(left + (right - left) * _share(path, path.shape * length), right)
        else:
            middle = (left + right) / 2 + math.sqrt(length / 2) * _normal(path)
        left, right = (middle, right) if point & size else (left, middle)
        path.lefts[depth], path.rights[depth] = left, right
    path.point, path.depth = point, depth
    return left


@inlined
def start_noise(path: Path, key: int, time: float) -> None:
    """New noise from `time` on."""
    point = point_at(path, time)
    path.key, path.point, path.last_block = key, -1, point >> LEAF_BITS
    path.sums[path.last_block] = 0.0
    path.origin = noise(path, point)

"""Each replication's stream: xoshiro256++ (Blackman and Vigna), and exponentials by Marsaglia and Tsang's ziggurat."""

import math

import numpy as np
from numpy.typing import NDArray

from spnbn.engine.kernel.primitives import rarely, shift_right, wrapping_add, wrapping_multiply
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.layout import Generator, Sim

State = tuple[int, int, int, int]

# The constants of splitmix64, as signed words.
_GOLDEN, _MIX_1, _MIX_2 = (word - 2**64 for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_TAIL = 7.69711747013104972  # where the lowest of 256 layers of equal area ends


def _layer_widths() -> NDArray[np.float64]:
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)
_LAYERS = np.column_stack([_WIDTHS[:-1] * 2.0**-53, _WIDTHS[1:]]).ravel()  # a word's scale, and where the edge begins


@inlined
def scramble(key: int, run: int) -> int:
    """The word of splitmix64's stream `key` at a position."""
    word = wrapping_add(key, wrapping_multiply(run, _GOLDEN))
    word = wrapping_multiply(word ^ shift_right(word, 30), _MIX_1)
    word = wrapping_multiply(word ^ shift_right(word, 27), _MIX_2)
    return int(word ^ shift_right(word, 31))


@inlined
def seed_stream(sim: Sim, index: int) -> None:
    """Start the stream that belongs to the study's key and an index, which is mostly the replication's."""
    state = sim.random
    state.a, state.b = scramble(sim.key[0], index), scramble(sim.key[1], index)
    state.c, state.d = scramble(sim.key[2], index), scramble(sim.key[3], index)


@inlined
def _rotate(word: int, places: int) -> int:
    return int(word << places | shift_right(word, 64 - places))


@inlined
def take_state(state: Generator) -> State:
    """A copy, which a tight loop can hold in registers."""
    return state.a, state.b, state.c, state.d


@inlined
def put_state(state: Generator, words: State) -> None:
    """Give it back."""
    state.a, state.b, state.c, state.d = words


@inlined
def step(words: State) -> tuple[int, State]:
    """64 random bits, and the next state."""
    a, b, c, d = words
    word = wrapping_add(_rotate(wrapping_add(a, d), 23), a)
    c, d = c ^ a, d ^ b
    return int(word), (a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45))


@inlined
def next_word(state: Generator) -> int:
    """64 random bits."""
    word, words = step(take_state(state))
    put_state(state, words)
    return word


@inlined
def fraction(word: int) -> float:
    """A word as a number strictly between 0 and 1."""
    return float(shift_right(word, 11) | 1) * 2.0**-53


@inlined
def uniform(sim: Sim) -> float:
    """Strictly between 0 and 1."""
    return fraction(next_word(sim.random))


@compiled
def _exponential_at_edge(sim: Sim, layer: int, x: float) -> float:
    if layer == 0:
        return _TAIL - math.log(uniform(sim))
    if _HEIGHTS[layer] + uniform(sim) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x):
        return x
    return -math.log(uniform(sim))


@inlined
def _in_layer(word: int) -> tuple[float, bool]:
    """A candidate, and whether it lies at the layer's edge."""
    x = float(shift_right(word, 11) | 1) * _LAYERS[2 * (word & 255)]
    return x, x >= _LAYERS[2 * (word & 255) + 1]


@inlined
def exponential(sim: Sim) -> float:
    """Positive, with mean 1."""
    word = next_word(sim.random)
    x, is_at_edge = _in_layer(word)
    return _exponential_at_edge(sim, word & 255, x) if rarely(is_at_edge) else x


@inlined
def exponential_from(sim: Sim, words: State) -> tuple[float, State]:
    """The same number from a copy of the state, and the next state."""
    word, later = step(words)
    x, is_at_edge = _in_layer(word)
    if not rarely(is_at_edge):
        return x, later
    put_state(sim.random, later)
    return _exponential_at_edge(sim, word & 255, x), take_state(sim.random)

"""A semi-Markov chain over time: the Markov renewal equations on a lattice, solved by the z-transform.

Each exit is shared between the two nearest lattice points so that its mean is kept, which is right to second order in
the step. Two lattices give Richardson's extrapolation, and an estimate of its error.
"""

import heapq
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import CubicSpline

from spnbn.errors import SolverError
from spnbn.exact.answers import Answer, Rewards
from spnbn.exact.chain import Chain
from spnbn.exact.search import Floats
from spnbn.exact.sojourns import Sojourns

MOST_STEPS = 1 << 17
_DAMPING = 1e-5  # over the horizon: it keeps what lies beyond from wrapping round
_MOST_UPDATES = 3e9


def lattice_steps(sojourns: Sojourns, times: Sequence[float], least: int) -> int:
    """A count of steps to the horizon, with each fixed delay on a lattice point, and each output if that is cheap."""
    horizon = times[-1]

    def divisions(points: Sequence[float]) -> int:
        shares = [(point / horizon, Fraction(point / horizon).limit_denominator(MOST_STEPS)) for point in points]
        exact = all(abs(share - near) <= 1e-11 * share for share, near in shares)
        return math.lcm(*(near.denominator for _, near in shares)) if exact else 8 * MOST_STEPS

    deadlines = np.unique(sojourns.longest[sojourns.longest <= horizon]).tolist()
    base = divisions([*deadlines, *times])
    if deadlines and base > MOST_STEPS // 8:
        raise SolverError(
            "the fixed delays and the output times share no step that is long enough; round them, or use simulate"
        )
    base = base if deadlines or base <= 2 * least else 1
    return base * -(-least // base)


def _solve_each(rows: list[dict[int, Any]], start: Floats, points: int) -> Any:
    """x = start + x K, where each entry of the sparse K is an array, by eliminating the least connected state first."""
    size, updates = len(rows), 0
    columns: list[set[int]] = [set() for _ in rows]
    for origin, row in enumerate(rows):
        for target in row:
            columns[target].add(origin)
    sources = np.repeat(start[:, None].astype(complex), points, axis=1)
    heap = [(len(columns[state]) * len(rows[state]), state) for state in range(size)]
    heapq.heapify(heap)
    eliminated = []
    while heap:
        cost, state = heapq.heappop(heap)
        if cost < (present := len(columns[state]) * len(rows[state])):
            heapq.heappush(heap, (present, state))
            continue
        if (updates := updates + present * (points + 500)) > _MOST_UPDATES:
            raise SolverError(f"the renewal equations of {size - 1:,} states are too large; use simulate")
        gain = 1 / (1 - rows[state].pop(state, 0))
        incoming = {origin: rows[origin].pop(state) * gain for origin in columns[state] - {state}}
        sources[state] *= gain
        for target, weight in rows[state].items():
            sources[target] += sources[state] * weight
            columns[target].discard(state)
            columns[target].update(incoming)
            for origin, before in incoming.items():
                rows[origin][target] = rows[origin].get(target, 0) + before * weight
        rows[state] = {}
        eliminated.append((state, incoming))
    for state, incoming in reversed(eliminated):
        for origin, weight in incoming.items():
            sources[state] += sources[origin] * weight
    return sources


def _on_lattice(chain: Chain, masses: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    """By lattice point: the law, and each transition's firings so far. `masses` is by jump and point."""
    points = masses.shape[1]
    length = fft.next_fast_len(int(2.2 * points), real=True)
    damping = _DAMPING ** (np.arange(points) / points)
    kernels = fft.rfft(masses * damping, length)
    exits = chain.departures @ masses
    staying = beyond[:, None] + np.cumsum(exits[:, ::-1], axis=1)[:, ::-1] - exits
    rows: list[dict[int, Any]] = [{} for _ in range(chain.size)]
    landing = chain.landing.tocoo()
    for jump, target, chance in zip(landing.row.tolist(), landing.col.tolist(), landing.data.tolist(), strict=True):
        row = rows[chain.origins[jump]]
        row[target] = row.get(target, 0) + chance * kernels[jump]
    entries = _solve_each(rows, chain.initial, kernels.shape[1])
    law = fft.irfft(entries * fft.rfft(staying * damping, length), length)[:, :points] / damping
    fired = fft.irfft(chain.counts.T @ (kernels * entries[chain.origins]), length)[:, :points] / damping
    return law, np.cumsum(fired, axis=1)


class Renewal:
    """The exits are worked out on the finest lattice asked for; each coarser one sums them."""

    def __init__(self, sojourns: Sojourns, rewards: Rewards, times: Sequence[float]) -> None:
        self.sojourns, self.rewards, self.times = sojourns, rewards, np.array(times)
        self._cells = sojourns.cells(times[-1] * 1.02)

    def least_steps(self) -> int:
        """Nearly regular stays make the law swing. Too coarse a lattice would smooth that away at every level."""
        origins, size = self.sojourns.chain.origins, self.sojourns.chain.size
        edges = np.union1d(self._cells, self.times[-1] * np.geomspace(1e-7, 1, 80))
        chances, moments, _, _ = self.sojourns.exits(edges)
        with np.errstate(all="ignore"):
            mass, first, second = (
                np.bincount(origins, np.nansum(own, axis=1), size) for own in (chances, moments, moments**2 / chances)
            )
            mean = first / mass
            variance = np.maximum(second / mass - mean**2, (0.01 * mean) ** 2)
            swings = (mass > 0.5) & (variance < 0.2 * mean**2) & (self.times[self.times > 0][0] < mean**3 / variance)
        least = self.times[-1] / np.sqrt(variance[swings].min(initial=math.inf))
        if least > MOST_STEPS / 8:
            raise SolverError("the delays are too short and regular beside the horizon; shorten it, or use simulate")
        return int(least)

    def answers(self, steps: int) -> list[Answer]:
        """On lattices of a quarter, a half and all of `steps` to the horizon."""
        step, chain = self.times[-1] / steps, self.sojourns.chain
        grid = np.arange(steps + 5) * step
        edges = np.union1d(grid, self._cells[self._cells < grid[-1]])
        chances, moments, at_deadline, beyond = self.sojourns.exits(edges)
        found = []
        for stride in (4, 2, 1):
            points, width = steps // stride + 2, stride * step
            cell = np.minimum(np.searchsorted(grid[::stride], edges[:-1], side="right") - 1, points - 1)
            summing = sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)), shape=(len(cell), points))
            mass = chances @ summing
            later = np.clip((moments @ summing) / width - mass * np.arange(points), 0, mass)
            masses = mass - later
            masses[:, 1:] += later[:, :-1]
            fixed, atoms = np.flatnonzero(at_deadline), np.zeros_like(masses)
            atoms[fixed, np.minimum(np.rint(self.sojourns.deadlines[fixed] / width).astype(int), points - 1)] = (
                at_deadline[fixed]
            )
            rest = beyond + np.bincount(chain.origins, later[:, -1], chain.size)
            found.append(self._answer(*_on_lattice(chain, masses + atoms, rest), atoms, width))
        return found

    def _answer(self, law: Floats, fired: Floats, atoms: Floats, width: float) -> Answer:
        """A lattice point stands for half a step either way, except for the firings that fall on it exactly."""
        chain = self.sojourns.chain
        starts = (chain.initial[:, None], np.zeros((len(fired), 1)))
        smooth = [(np.hstack([start, own[:, :-1]]) + own) / 2 for start, own in zip(starts, (law, fired), strict=True)]
        steps = [np.zeros_like(law), np.zeros_like(fired)]
        if atoms[chain.initial[chain.origins] > 0].any():
            flows = np.zeros_like(atoms)
            entering = np.zeros_like(law)
            entering[:, 0] = chain.initial
            jumps, delays = np.nonzero(atoms)
            landing = chain.landing[jumps].T.tocsr()
            for point in range(1, law.shape[1]):
                flows[jumps, point] = (
                    entering[chain.origins[jumps], np.maximum(point - delays, 0)]
                    * atoms[jumps, delays]
                    * (delays <= point)
                )
                entering[:, point] = landing @ flows[jumps, point]
            steps = [chain.landing.T @ flows - chain.departures @ flows, chain.counts.T @ flows]
        for own, start in zip(smooth, starts, strict=True):
            own[:, :1] = start
        spent = (
            np.cumsum(
                np.hstack(
                    [
                        np.zeros((len(law), 1)),
                        smooth[0][:, :-1] + steps[0][:, :-1] / 2 + smooth[0][:, 1:] - steps[0][:, 1:] / 2,
                    ]
                ),
                axis=1,
            )
            * width
            / 2
        )
        law, fired = (own + step / 2 for own, step in zip(smooth, steps, strict=True))
        index = np.rint(self.times / width).astype(int)
        if np.allclose(index * width, self.times, rtol=1e-10, atol=0):
            law, spent, fired = (own[:, index] for own in (law, spent, fired))
        else:
            law, spent, fired = (
                CubicSpline(np.arange(own.shape[1]) * width, own, axis=1)(self.times) for own in (law, spent, fired)
            )
        values, integrals = (
            np.array([self.rewards.expect(column, time) for column, time in zip(own.T, self.times, strict=True)])
            for own in (law, spent)
        )
        return Answer(values, integrals, fired.T + chain.initial_counts)

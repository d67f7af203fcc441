"""The valve of nets/valve_pump.toml for scipy's solve_ivp, with a plain Python right-hand side."""

import math
import time

import numpy as np
from scipy.integrate import solve_ivp

SUPPLY, AIR, RT, AREA, VOLUME, STROKE = 5.27e6, 1.01e5, 296 * 293, 8.1e-3, 8.11e-4, 0.1
CHOKED, GAS = (2 / 2.4) ** 3.5, 7 / RT
SCALES = np.array([1e-6, 1e-3, 1e-2, 1e-2, 1e-2])


def _gas_flow(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    share = max(low / high, CHOKED)
    return math.copysign(high * math.sqrt(GAS * max(share ** (2 / 1.4) - share ** (2.4 / 1.4), 0)), a - b)


def _slopes(t: float, state: np.ndarray, top_port: float, bottom_port: float, deadline: float) -> list[float]:
    if time.perf_counter() > deadline:
        raise TimeoutError
    leak, x, v, top_mass, bottom_mass = state.tolist()
    top, bottom = top_mass * RT / (VOLUME + AREA * (STROKE - x)), bottom_mass * RT / (VOLUME + AREA * x)
    stop, leaking = -1e8 * (min(x, 0) + max(x - STROKE, 0)), 0.1 * leak * _gas_flow(top, bottom)
    force = (bottom - top) * AREA - 50 * 9.8 - 4.8e4 * (x + 0.254) - 6e3 * v + stop
    filling = 1e-6 * _gas_flow(top_port, top), 1e-6 * _gas_flow(bottom_port, bottom)
    return [5e-9 * 1.2 * 6e3 * v * v, v, force / 50, filling[0] - leaking, filling[1] + leaking]


def _fails(t: float, state: np.ndarray, *more: float) -> float:
    return state[0] - 3.2e-6


def failure_time(method: str, tolerance: float, deadline: float) -> float | None:
    """With the pump in its first state. None if the deadline comes first, and inf if the valve never fails."""
    state = [0, 0, 0, SUPPLY * (VOLUME + AREA * STROKE) / RT, AIR * VOLUME / RT]
    for stroke in range(47):
        ports = (SUPPLY, AIR) if stroke % 2 else (AIR, SUPPLY)
        settings = {"rtol": tolerance, "atol": tolerance * SCALES, "events": _fails, "args": (*ports, deadline)}
        try:
            solution = solve_ivp(_slopes, (15 * stroke, 15 * stroke + 15), state, method, **settings)
        except TimeoutError:
            return None
        if len(solution.t_events[0]):
            return float(solution.t_events[0][0])
        state = solution.y[:, -1]
    return math.inf

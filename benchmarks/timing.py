"""How the benchmarks take their measurements."""

import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

ROUNDS = 9


def race(*contenders: Callable[[], object]) -> list[list[float]]:
    """Seconds for each contender in each round. They take turns, so that a busy spell slows them all."""
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(ROUNDS + 1):
        for own, contender in zip(seconds, contenders, strict=True):
            start = time.perf_counter()
            contender()
            own.append(time.perf_counter() - start)
    return [own[1:] for own in seconds]  # the first round compiles


def ratio(above: list[float], below: list[float]) -> str:
    """The median of the rounds' ratios, and their range."""
    each = [a / b for a, b in zip(above, below, strict=True)]
    return f"{statistics.median(each):.2f} (rounds: {min(each):.2f} to {max(each):.2f})"


def megabytes() -> float:
    """This process's peak memory. On Linux, `ru_maxrss` would count that of its parent too."""
    if (status := Path("/proc/self/status")).exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_new_process(function: Callable[..., object], *arguments: object) -> list[float]:
    """The numbers that a function of these modules returns there."""
    code = f"from {function.__module__} import {function.__name__} as f; print(*f(*{arguments!r}))"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, check=True)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]

"""Measure spnbn against its peers, as ratios within one run. Usage: python benchmarks/run.py [NAME ...]"""

import os
import platform
import sys
from pathlib import Path

import spnbn as sp

import rare
import scale
import speed
import tasks

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(
            speed.weld,
            speed.ring,
            speed.large_ring,
            speed.chain,
            speed.threads,
            speed.network,
            speed.plant,
            speed.valve,
        ),
        *(rare.rare_weld, rare.rare_system, rare.coverage, scale.memory, scale.cluster),
        *(tasks.startup, tasks.drawing, tasks.solving, tasks.kanban, tasks.propagation, tasks.reading),
    )
}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    models = (
        [line.split(":")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    return models[0].strip() if models else platform.processor()


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"choose among: {' '.join(BENCHMARKS)}")
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, spnbn {sp.__version__}")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()

"""Whole processes, from start to exit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, budget


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}  # empty, so the first run compiles

        def seconds(runs: int, *arguments: str) -> float:
            times = []
            for _ in range(runs):
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True
                )
                times.append(time.perf_counter() - started)
            return float(np.median(times))

        yield budget("epbench report, first use", seconds(1, "-m", "epbench", "report"), 60)
        yield budget("epbench report, warm", seconds(3, "-m", "epbench", "report"), 15)
        yield budget("epbench paper", seconds(1, "-m", "epbench", "paper"), 120)
        yield budget("epbench --help", seconds(5, "-m", "epbench", "--help"), 0.5)
        first_fit = "import epbench as eb; eb.fit(eb.datasets.model('lbw'))"
        yield budget("A new process, to its first lbw fit", seconds(5, "-c", first_fit), 2.5)

"""Reading CSV files: time against pandas.read_csv, peak memory against the file's size, and linearity."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import epbench as eb
from benchmarks.measure import Row, medians
from benchmarks.memory import megabytes

_PEAK_MEMORY = """
import sys, epbench as eb
from benchmarks.memory import peak_memory as peak
eb.read_table(sys.argv[1])
before = peak()
eb.read_table(sys.argv[2])
print(peak() - before)
"""


def patients(n: int) -> pd.DataFrame:
    """An ID, whole numbers, rounded and unrounded fractions with some gaps, and two factors."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "y": rng.integers(0, 2, n),
            "age": rng.integers(20, 90, n),
            "weight": rng.normal(70, 10, n).round(1),
            "score": rng.normal(size=n),
            "marker": np.where(rng.random(n) < 0.05, np.nan, rng.normal(size=n).round(4)),
            "arm": rng.choice(["placebo", "drug"], n),
            "site": rng.choice([f"site {i}" for i in range(40)], n),
        }
    )


def _against_pandas(label: str, path: Path, small: Path, **told: Any) -> Iterator[Row]:
    """pandas is ``told`` the dialect, which read_table has to find."""
    ours, theirs = medians(21, partial(eb.read_table, path), partial(pd.read_csv, path, **told))
    yield Row(label, ours, "pandas.read_csv", theirs, 2)
    peak = subprocess.run([sys.executable, "-c", _PEAK_MEMORY, small, path], capture_output=True, check=True)
    work = f"{label}, peak memory beyond the libraries"
    yield Row(work, float(peak.stdout), "the file", path.stat().st_size, 4, unit=megabytes)


def run(n: int = 10**6) -> Iterator[Row]:
    table = patients(n)
    with tempfile.TemporaryDirectory() as folder:
        small, plain, other, large = (
            Path(folder, f"{name}.csv") for name in ("small", "plain", "other", "large")
        )
        table[:1000].to_csv(small, index=False)
        table.to_csv(plain, index=False)
        yield from _against_pandas(f"read_table, {n:,} rows", plain, small)
        table.to_csv(other, index=False, sep=";", decimal=",", na_rep="NA")
        yield from _against_pandas(
            f"read_table, {n:,} rows, decimal commas", other, small, sep=";", decimal=","
        )
        header, _, rows = plain.read_bytes().partition(b"\n")
        with large.open("wb") as file:
            file.writelines([header, b"\n", *[rows] * 10])
        once, tenfold = medians(3, partial(eb.read_table, plain), partial(eb.read_table, large))
        work = f"read_table, {10 * n:,} rows ({megabytes(large.stat().st_size)})"
        yield Row(work, tenfold, f"itself at {n:,} rows", once, 12)

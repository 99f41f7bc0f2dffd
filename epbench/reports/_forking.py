"""Draw figures on all cores. matplotlib holds the GIL, so threads would not help.

A forked child starts at once, with every library loaded and nothing to pickle. Forking is only safe in a
process that we know all about, so the command allows it, and a program that imports epbench never forks.
"""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")
_allowed = threading.Event()
_inherited: list[Callable[[], Any]] = []  # the jobs, in a child


def allow_forking() -> None:
    _allowed.set()


def run_all(jobs: Sequence[Callable[[], T]]) -> list[T]:
    from epbench.compiled._threads import cores, stop_threads  # late, so that --help does not wait for it

    workers = min(cores(), len(jobs))
    if _allowed.is_set() and sys.platform == "linux" and workers > 1:
        stop_threads()
        with suppress(OSError, RuntimeError):  # no processes to be had, or one was killed
            if threading.active_count() == 1:
                return _in_children(jobs, workers)
    return [job() for job in jobs]


def _in_children(jobs: Sequence[Callable[[], T]], workers: int) -> list[T]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with (
        warnings.catch_warnings(),
        ProcessPoolExecutor(workers, get_context("fork"), _adopt, (jobs,)) as pool,
    ):
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # BLAS's, which are idle
        outcomes = list(pool.map(_run, range(len(jobs))))
    for message in dict.fromkeys(message for _, messages in outcomes for message in messages):
        warnings.warn(message, stacklevel=1)
    return [result for result, _ in outcomes]


def _adopt(jobs: Sequence[Callable[[], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and cancels what is left
    _inherited[:] = jobs


def _run(i: int) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        return _inherited[i](), [str(warning.message) for warning in caught]

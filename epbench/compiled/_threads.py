"""Run kernels on all cores.

Plain threads call kernels that release the GIL. While they run, BLAS is held to one thread, so the
two never fight over the cores, and results do not depend on how many cores there are.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_limits: list[int] = []
_pools: dict[tuple[int, int], ThreadPoolExecutor] = {}  # by size and process
_this_thread = threading.local()


def machine_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_limit() -> int | None:
    return _limits[-1] if _limits else None


def cores() -> int:
    """How many may be used."""
    return thread_limit() or machine_cores()


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    """Hold the whole process to so many threads: ours, and those of BLAS and OpenMP."""
    from threadpoolctl import threadpool_limits

    _blas_libraries()
    _limits.append(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        _limits.pop()


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its own copy of BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Only the outermost call switches. threadpoolctl's own context costs as much as a thousand rows do."""
    if getattr(_this_thread, "has_one_blas", False):
        yield
        return
    before = [(library, library.num_threads) for library in _blas_libraries()]
    _this_thread.has_one_blas = True
    try:
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        _this_thread.has_one_blas = False
        for library, threads in before:
            library.set_num_threads(threads)


def _become_worker() -> None:
    _this_thread.is_worker = _this_thread.has_one_blas = True


def _pool(size: int) -> ThreadPoolExecutor:
    """Kept, since starting threads takes longer than a sweep of small data. A forked process needs its
    own."""
    if (key := (size, os.getpid())) not in _pools:
        _pools.setdefault(key, ThreadPoolExecutor(size, "epbench", _become_worker))
    return _pools[key]


def stop_threads() -> None:
    """They start again when next needed."""
    while _pools:
        _pools.popitem()[1].shutdown()


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """The results, in order."""
    if len(items) == 1:
        yield function(items[0])
        return
    with single_threaded_blas():
        alone = cores() == 1 or getattr(
            _this_thread, "is_worker", False
        )  # a worker must not wait on the others
        yield from (map if alone else _pool(cores()).map)(function, items)

"""Progress on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

from epbench import _types

_LOG_EVERY = 15.0  # seconds between the lines of a log


@contextmanager
def _live(bar: Progress) -> Iterator[None]:
    if bar.console.is_terminal:
        bar.start()
    try:
        yield
    finally:
        bar.live.stop()


@contextmanager
def stages(console: Console) -> Iterator[_types.Progress]:
    """A bar for each stage, drawn only when told to, so that no thread of its own disturbs the timings."""
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns, console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    )
    tasks: dict[str, TaskID] = {}

    def progress(label: str, done: int, total: int) -> None:
        if label not in tasks:
            tasks[label] = bar.add_task(label)
        bar.update(tasks[label], completed=done, total=total, visible=done < total, refresh=True)

    with _live(bar):
        yield progress


@contextmanager
def status(console: Console) -> Iterator[_types.Progress]:
    """One line that is rewritten or, where the output is a log, a new line now and then."""
    bar = Progress(
        BarColumn(20), TextColumn("{task.description}"), console=console, transient=True, auto_refresh=False
    )
    task, due = bar.add_task(""), 0.0

    def progress(text: str, done: int, total: int) -> None:
        nonlocal due
        if done == total:
            console.print(f"{text}. Writing the report.", soft_wrap=True, highlight=False)
        elif console.is_terminal:
            bar.update(task, description=text, completed=done, total=total, refresh=True)
        elif time.monotonic() >= due:
            due = time.monotonic() + _LOG_EVERY
            console.print(text, soft_wrap=True, highlight=False)

    with _live(bar):
        yield progress

"""A study's progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TimeRemainingColumn


@contextmanager
def progress_bar(total: int, done: int, shown: bool) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the number of fits just finished, and how many of them failed."""
    bar = Progress(
        BarColumn(bar_width=24),
        "{task.completed:,.0f}/{task.total:,.0f}",
        "{task.fields[rate]:,.0f} fits/s",
        "{task.fields[failed]:,} failed",
        TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        refresh_per_second=2,
        disable=not shown,
    )
    task = bar.add_task("", total=total, completed=done, rate=0, failed=0)

    def advance(fits: int, failed: int) -> None:
        bar.advance(task, fits)
        state = bar.tasks[0]
        bar.update(task, rate=state.speed or 0, failed=state.fields["failed"] + failed)

    with bar:
        yield advance

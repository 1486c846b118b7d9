"""Progress on standard error: a bar in a terminal, which goes when all is done; elsewhere a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from hydrogym.planning.planner import Progress

ShowStatus = Callable[[str, float | None, str, str], None]
"""It is told a label, the share done if that is known, a status, and a hint that only the bar shows."""

_LOG_EVERY_S = 2.0
"""The time between lines. No line comes before this, so a quick command prints none."""
_LOG_LONG_RUNS_EVERY_S = 10.0
_BAR_WIDTH = 20


@contextmanager
def showing_status(log_every_s: float = _LOG_EVERY_S) -> Iterator[ShowStatus]:
    """The bar or the lines, for any task. The other functions here only choose the words."""
    console = Console(stderr=True)
    showing = _showing_bar(console) if console.is_interactive else _logging_lines(log_every_s)
    with showing as show:
        yield show


@contextmanager
def _showing_bar(console: Console) -> Iterator[ShowStatus]:
    bar = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(_BAR_WIDTH),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn("{task.fields[status]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=4,
    )
    row = bar.add_task("", total=None, status="")

    def show(label: str, share: float | None, status: str, hint: str) -> None:
        if bar.tasks[0].description not in ("", label):  # another label starts the clock again
            bar.reset(row, status="")
        total = None if share is None else 1
        bar.update(row, description=label, total=total, completed=share, status=f"{status}  {hint}")
        bar.start()

    try:
        yield show
    finally:
        bar.stop()


@contextmanager
def _logging_lines(every_s: float) -> Iterator[ShowStatus]:
    next_line_s = time.monotonic() + _LOG_EVERY_S

    def show(label: str, share: float | None, status: str, hint: str) -> None:
        nonlocal next_line_s
        if time.monotonic() >= next_line_s:
            next_line_s = time.monotonic() + every_s
            print(f"{label}: {status}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def showing_progress(planner: str) -> Iterator[Callable[[Progress], None]]:
    """For one planner's search: its best objective so far."""
    with showing_status() as show:
        yield lambda progress: show(planner, progress.share_done, _best_so_far(progress), "Ctrl-C stops and keeps it")


def _best_so_far(progress: Progress) -> str:
    status = f"best {progress.objective:,.2f}"
    if progress.share_done is not None:
        status = f"{progress.share_done:.0%} done, {status}"
    if not progress.feasible:
        status += " (breaks rules)"
    return status


@contextmanager
def counting_plans(command: str, keeps: bool = True) -> Iterator[Callable[[int, int], None]]:
    """For many plans: how many are done. `keeps` says whether those outlast a Ctrl-C."""
    hint = "Ctrl-C stops and keeps them" if keeps else ""
    with showing_status() as show:
        yield lambda done, total: show(command, done / total, f"{done} of {total} plans", hint)


@contextmanager
def showing_runs() -> Iterator[Callable[[str, Progress | None], None]]:
    """For several long runs in turn, of which a part is no use: which one is under way."""
    with showing_status(_LOG_LONG_RUNS_EVERY_S) as show:

        def show_run(label: str, progress: Progress | None) -> None:
            share = None if progress is None else progress.share_done
            status = f"{share:.0%} done" if share else "running"
            show(label, share, status, "")

        yield show_run

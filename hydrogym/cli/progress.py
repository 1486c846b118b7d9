"""Progress on standard error: a bar in a terminal, which goes when all is done; elsewhere a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from hydrogym.planning.planner import Progress

_LOG_EVERY_S = 2.0


@contextmanager
def showing_status(log_every_s: float = _LOG_EVERY_S) -> Iterator[Callable[[str, float | None, str, str], None]]:
    """It is told a label, the share done if that is known, a status, and a hint that only the bar shows."""
    console, next_s = Console(stderr=True), time.monotonic() + _LOG_EVERY_S
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(20),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn("{task.fields[status]}", markup=False),
    )
    bar = rich.progress.Progress(*columns, console=console, transient=True, refresh_per_second=4)
    row = bar.add_task("", total=None, status="")

    def show(label: str, share: float | None, status: str, hint: str) -> None:
        nonlocal next_s
        if console.is_interactive:
            if bar.tasks[0].description not in ("", label):
                bar.reset(row, status="")
            total = None if share is None else 1
            bar.update(row, description=label, total=total, completed=share, status=f"{status}  {hint}")
            bar.start()
        elif time.monotonic() >= next_s:
            next_s = time.monotonic() + log_every_s
            print(f"{label}: {status}", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if console.is_interactive:
            bar.stop()


@contextmanager
def showing_progress(planner: str) -> Iterator[Callable[[Progress], None]]:
    def status(progress: Progress) -> str:
        share = "" if progress.share_done is None else f"{progress.share_done:.0%} done, "
        return f"{share}best {progress.objective:,.2f}" + ("" if progress.feasible else " (breaks rules)")

    with showing_status() as show:
        yield lambda progress: show(planner, progress.share_done, status(progress), "Ctrl-C stops and keeps it")


@contextmanager
def counting_plans(command: str, keeps: bool = True) -> Iterator[Callable[[int, int], None]]:
    with showing_status() as show:
        hint = "Ctrl-C stops and keeps them" * keeps
        yield lambda done, total: show(command, done / total, f"{done} of {total} plans", hint)


@contextmanager
def showing_runs() -> Iterator[Callable[[str, Progress | None], None]]:
    """For several long runs in turn, of which a part is no use."""

    def show_run(label: str, progress: Progress | None) -> None:
        share = None if progress is None else progress.share_done
        show(label, share, f"{share:.0%} done" if share else "running", "")

    with showing_status(5 * _LOG_EVERY_S) as show:
        yield show_run

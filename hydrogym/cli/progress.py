"""A planner's progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from hydrogym.planning.planner import Progress

_LOG_EVERY_S = 2.0


@contextmanager
def showing_progress(planner: str) -> Iterator[Callable[[Progress], None]]:
    """A bar in a terminal, which goes when the plan is done; elsewhere a line every few seconds."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _Log(planner)
        return
    bar = _bar(console, "{task.fields[best]}  Ctrl-C stops and keeps it")
    row = bar.add_task(planner, total=None, best="")

    def show(progress: Progress) -> None:
        total = None if progress.share_done is None else 1
        bar.update(row, total=total, completed=progress.share_done, best=_best(progress))
        bar.start()  # not before the first plan: the kernel may be compiling, and there is nothing to keep

    try:
        yield show
    finally:
        bar.stop()


@contextmanager
def counting_plans(command: str) -> Iterator[Callable[[int, int], None]]:
    """The same for a command that makes many plans."""
    console = Console(stderr=True)
    bar = _bar(console, "{task.completed} of {task.total} plans  Ctrl-C stops and keeps them")
    row, next_s = bar.add_task(command), time.monotonic() + _LOG_EVERY_S

    def show(done: int, total: int) -> None:
        nonlocal next_s
        if console.is_interactive:
            bar.update(row, total=total, completed=done)
            bar.start()
        elif time.monotonic() >= next_s:
            next_s = time.monotonic() + _LOG_EVERY_S
            print(f"{command}: {done} of {total} plans", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if console.is_interactive:
            bar.stop()


@contextmanager
def showing_runs() -> Iterator[Callable[[str, Progress | None], None]]:
    """The same for several long runs in turn, of which a part is no use."""
    console = Console(stderr=True)
    bar, next_s = _bar(console, ""), time.monotonic() + _LOG_EVERY_S
    row = bar.add_task("")

    def show(label: str, progress: Progress | None) -> None:
        nonlocal next_s
        share = progress and progress.share_done
        if console.is_interactive:
            if progress is None:
                bar.reset(row, description=label, total=1)
            else:
                bar.update(row, completed=share)
                bar.start()
        elif time.monotonic() >= next_s:
            next_s = time.monotonic() + 5 * _LOG_EVERY_S
            print(f"{label}: {f'{share:.0%} done' if share else 'running'}", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if console.is_interactive:
            bar.stop()


def _bar(console: Console, status: str) -> rich.progress.Progress:
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(20),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn(status, markup=False),
    )
    return rich.progress.Progress(*columns, console=console, transient=True, refresh_per_second=4)


class _Log:
    def __init__(self, planner: str) -> None:
        self._planner, self._next_s = planner, _LOG_EVERY_S

    def __call__(self, progress: Progress) -> None:
        if progress.seconds >= self._next_s:
            self._next_s = progress.seconds + _LOG_EVERY_S
            share = "" if progress.share_done is None else f", {progress.share_done:.0%} done"
            print(f"{self._planner}: {progress.seconds:.0f} s{share}, {_best(progress)}", file=sys.stderr, flush=True)


def _best(progress: Progress) -> str:
    return f"best {progress.objective:,.2f}" + ("" if progress.feasible else " (breaks rules)")

"""Native code cannot read a task's clock or hear Ctrl-C. So a long call runs in one thread while another watches."""

from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Value = TypeVar("Value")

_POLL_S = 0.02
"""How often the clock is read. Another thread may cut a time limit short at any moment."""


def watch(
    jobs: Collection[Future[Any]],
    seconds_left: Callable[[], float],
    stop: Callable[[], None],
    grace_s: float | None = None,
) -> None:
    """Wait for jobs. At the time limit or at Ctrl-C, tell them to `stop`, and wait for at most `grace_s` more."""
    try:
        while seconds_left() > 0 and not all(job.done() for job in jobs):
            wait(jobs, _POLL_S)
    finally:
        if not all(job.done() for job in jobs):
            stop()
            wait(jobs, grace_s)


def run_watched(
    work: Callable[[], Value], seconds_left: Callable[[], float], stop: Callable[[], None], grace_s: float | None = None
) -> Value | None:
    """Make one call in a thread of its own, and `watch` it. None if it has not ended within the grace."""
    pool = ThreadPoolExecutor(1)
    job = pool.submit(work)
    pool.shutdown(wait=False)
    watch([job], seconds_left, stop, grace_s)
    return job.result() if job.done() else None

"""Threads that help to step a large batch. The leader does whatever they do not claim, so it never needs them."""

import os
import threading
import time
from collections.abc import Callable
from functools import cache

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.kernel.jit import IS_COMPILED
from hydrogym.threads import thread_count

Work = Callable[[int, Ints, Ints, int], bool]
"""It takes its thread's number; and the claims, the count of calls and its first part, as in `kernel/atomics.py`."""

ALONE = np.zeros(0, np.int64)
"""The claims and the calls of a thread that shares nothing."""
_LEAST_ENVS_A_THREAD = 128
_PARTS_A_THREAD = 16
_MOST_THREADS = 8


def threads_for(envs: int) -> int:
    if not IS_COMPILED:  # the threads claim their work by machine instructions
        return 1
    threads = min(envs // _LEAST_ENVS_A_THREAD, thread_count(), _MOST_THREADS)
    return max(threads, 1)


def share(work: Work, threads: int) -> bool:
    """Run the work in this thread and in others, and give what it returns here."""
    return _pool(threads, os.getpid()).run(work)


@cache
def _pool(threads: int, process: int) -> "_ThreadPool":
    """Threads do not survive a fork, so each process has its own."""
    return _ThreadPool(threads)


class _ThreadPool:
    def __init__(self, threads: int) -> None:
        self._calls = np.zeros(1, np.int64)
        self._in_use = threading.Lock()
        self._job: tuple[Work, Ints] | None = None
        self._wake_ups = [threading.Lock() for _ in range(threads - 1)]
        """Each worker sleeps on its own lock until the leader releases it."""
        for thread, wake_up in enumerate(self._wake_ups, 1):
            threading.Thread(target=self._serve, args=(thread, wake_up), daemon=True).start()

    def run(self, work: Work) -> bool:
        if not self._in_use.acquire(blocking=False):  # by another thread's batch
            return work(0, ALONE, ALONE, 0)
        parts = (len(self._wake_ups) + 1) * _PARTS_A_THREAD
        claims = np.zeros(parts + 1, np.int64)
        try:
            self._job = work, claims
            for wake_up in self._wake_ups:
                if wake_up.locked():
                    wake_up.release()
            return self._lead(work, claims)
        except KeyboardInterrupt:
            self._lead(work, claims)  # no worker may go on writing, and no step stay half taken
            raise
        finally:
            self._job = None
            self._in_use.release()

    def _lead(self, work: Work, claims: Ints) -> bool:
        has_stepped = work(0, claims, self._calls, 0)
        parts = len(claims) - 1
        while has_stepped and claims[parts] < parts:
            time.sleep(0)
        return has_stepped

    def _serve(self, thread: int, wake_up: threading.Lock) -> None:
        while wake_up.acquire():
            self._do_job(thread)

    def _do_job(self, thread: int) -> None:
        job = self._job
        if job is not None:
            work, claims = job
            work(thread, claims, self._calls, thread * _PARTS_A_THREAD)

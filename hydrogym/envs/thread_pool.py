"""Threads that help to step a large batch. The leader does whatever they do not claim, so it never needs them."""

import os
import threading
import time
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from hydrogym.arrays import Ints
from hydrogym.kernel.jit import IS_COMPILED

Work = Callable[[int, Ints, Ints, int], bool]
"""It takes its thread's place; and the shares, the clock and its first part, as in `kernel/teamwork.py`."""

_ENVS_A_THREAD, _PARTS_A_THREAD, _MOST_THREADS = 128, 16, 8
ALONE = np.zeros(0, np.int64)


def threads_for(envs: int) -> int:
    if not IS_COMPILED:  # the threads claim their work by machine instructions
        return 1
    return max(min(envs // _ENVS_A_THREAD, int(numba.config.NUMBA_NUM_THREADS), _MOST_THREADS), 1)


def share(work: Work, threads: int) -> bool:
    return _crew(threads, os.getpid()).run(work)


@cache
def _crew(threads: int, process: int) -> "_Crew":
    """Threads do not survive a fork, so each process has its own."""
    return _Crew(threads)


class _Crew:
    def __init__(self, threads: int) -> None:
        self._clock, self._leading = np.zeros(1, np.int64), threading.Lock()
        self._job: tuple[Work, Ints] | None = None
        self._bells = [threading.Lock() for _ in range(threads - 1)]
        for place, bell in enumerate(self._bells, 1):
            threading.Thread(target=self._help, args=(place, bell), daemon=True).start()

    def run(self, work: Work) -> bool:
        if not self._leading.acquire(blocking=False):  # another thread's batch has the crew
            return work(0, ALONE, ALONE, 0)
        shares = np.zeros((len(self._bells) + 1) * _PARTS_A_THREAD + 1, np.int64)
        try:
            self._job = work, shares
            for bell in self._bells:
                if bell.locked():
                    bell.release()
            return self._lead(work, shares)
        except KeyboardInterrupt:
            self._lead(work, shares)  # no helper may go on writing, and no step stay half taken
            raise
        finally:
            self._job = None
            self._leading.release()

    def _lead(self, work: Work, shares: Ints) -> bool:
        is_done, parts = work(0, shares, self._clock, 0), len(shares) - 1
        while is_done and shares[parts] < parts:
            time.sleep(0)
        return is_done

    def _help(self, place: int, bell: threading.Lock) -> None:
        while bell.acquire():
            if (job := self._job) is not None:
                job[0](place, job[1], self._clock, place * _PARTS_A_THREAD)
            del job

"""Worker processes on this machine, which any number of threads can give runs to."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from hydrogym.benchmarking.outcome import Outcome
from hydrogym.benchmarking.process import WorkerProcess


class Order(NamedTuple):
    """A run as it travels."""

    pickled_run: bytes
    planner_fingerprint: str
    hang_limit_s: float


class Backend(NamedTuple):
    """Where runs are made."""

    submit: Callable[[Order], Future[Outcome]]
    slots: Callable[[], int]
    """How many it can make at once, now."""


class Pool:
    def __init__(self) -> None:
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._compiled: set[str] = set()
        self._lending, self._compiling, self._is_closed = threading.Lock(), threading.Lock(), False

    def run(self, order: Order) -> Outcome:
        """A process that is killed from outside says little about its planner, so the run gets a second one."""
        for _ in range(2):
            with self._worker() as worker:
                outcome = worker.wait_for_start() or self._load(worker, order) or worker.outcome(order.hang_limit_s)
                if not worker.was_killed_from_outside:
                    break
        return outcome

    def close(self) -> None:
        """End every process, and with it any run under way."""
        with self._lending:
            self._is_closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()

    def _load(self, worker: WorkerProcess, order: Order) -> Outcome | None:
        """One process compiles a planner's code while the others wait, and then find it in the cache."""
        if order.planner_fingerprint not in self._compiled:
            with self._compiling:
                if order.planner_fingerprint not in self._compiled:
                    failure = worker.load(order.pickled_run)
                    self._compiled.add(order.planner_fingerprint)
                    return failure
        return worker.load(order.pickled_run)

    @contextmanager
    def _worker(self) -> Iterator[WorkerProcess]:
        with self._lending:
            if self._is_closed:
                raise RuntimeError("the pool is closed")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else WorkerProcess()
            self._busy.add(worker)
        try:
            yield worker
        finally:
            with self._lending:
                self._busy.remove(worker)
                if worker.is_alive:
                    self._idle.append(worker)
                else:
                    worker.close()


@contextmanager
def local_backend(jobs: int | None) -> Iterator[Backend]:
    slots = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    pool, threads = Pool(), ThreadPoolExecutor(slots)
    try:
        yield Backend(lambda order: threads.submit(pool.run, order), lambda: slots)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)

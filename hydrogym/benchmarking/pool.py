"""Worker processes on this machine, which any number of threads can give runs to."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.benchmarking.process import WorkerProcess
from hydrogym.errors import InputError
from hydrogym.threads import thread_count, usable_cores

_MOST_ATTEMPTS = 2
"""A process that is killed from outside says little about its planner, so the run gets a second one."""


class RunRequest(NamedTuple):
    """A run as it is handed to a pool. Only the worker process unpickles its `RunInputs`."""

    pickled_inputs: bytes
    planner_fingerprint: str
    hang_limit_s: float
    code_version: str
    """Of the hydrogym that the run will be saved as made by."""


class Backend(NamedTuple):
    """Where runs are made."""

    submit: Callable[[RunRequest], Future[RunOutcome]]
    slots: Callable[[], int]
    """How many runs it can make at once. On a cluster this changes."""


class WorkerPool:
    """Starts a process whenever a run finds none idle, and keeps it for later runs."""

    def __init__(self, threads_a_worker: int = 1) -> None:
        self._threads_a_worker = threads_a_worker
        self._workers_lock = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._is_closed = False

        self._compiling_lock = threading.Lock()
        self._compiled_planners: set[str] = set()

    def run(self, request: RunRequest) -> RunOutcome:
        """Make one run, and wait for its outcome."""
        for _ in range(_MOST_ATTEMPTS):
            with self._borrowed_worker() as worker:
                outcome = self._attempt(worker, request)
                if not worker.was_killed_from_outside:
                    break
        return outcome

    def close(self) -> None:
        """End every process, and with it any run under way."""
        with self._workers_lock:
            self._is_closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()

    def _attempt(self, worker: WorkerProcess, request: RunRequest) -> RunOutcome:
        failure = worker.wait_for_start()
        if failure is None:
            require_same_code(worker.code_version, request.code_version)
            failure = self._load(worker, request)
        if failure is not None:
            return failure
        return worker.wait_for_outcome(request.hang_limit_s)

    def _load(self, worker: WorkerProcess, request: RunRequest) -> RunOutcome | None:
        """As `worker.load`. One process compiles a planner's code while the others wait, and then find it cached."""
        if request.planner_fingerprint not in self._compiled_planners:
            with self._compiling_lock:
                # Another process may have compiled it during the wait.
                if request.planner_fingerprint not in self._compiled_planners:
                    failure = worker.load(request.pickled_inputs)
                    self._compiled_planners.add(request.planner_fingerprint)
                    return failure
        return worker.load(request.pickled_inputs)

    @contextmanager
    def _borrowed_worker(self) -> Iterator[WorkerProcess]:
        with self._workers_lock:
            if self._is_closed:
                raise RuntimeError("the pool is closed")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else WorkerProcess(self._threads_a_worker)
            self._busy.add(worker)
        try:
            yield worker
        finally:
            with self._workers_lock:
                self._busy.remove(worker)
                if worker.is_alive:
                    self._idle.append(worker)
                else:
                    worker.close()


def require_same_code(of_worker: str, of_benchmark: str) -> None:
    if of_worker != of_benchmark:
        raise InputError(
            f"a worker has hydrogym {of_worker}, and this benchmark began with {of_benchmark}. "
            "Install the same code on every machine, leave it unchanged, and start the benchmark again."
        )


@contextmanager
def local_backend(jobs: int | None) -> Iterator[Backend]:
    """Make runs on this machine: `jobs` at once, or one for each core. A thread waits for each process."""
    slots = usable_cores() if jobs is None else jobs
    pool = WorkerPool(threads_a_worker=thread_count(processes=slots))
    threads = ThreadPoolExecutor(slots)
    try:
        yield Backend(submit=lambda request: threads.submit(pool.run, request), slots=lambda: slots)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)

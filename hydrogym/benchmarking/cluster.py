"""The same runs on a Dask cluster. Each Dask worker keeps a pool of its own, so no planner can take it down."""

import logging
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.benchmarking.own_code import VERSION, code_version
from hydrogym.benchmarking.pool import Backend, RunRequest, WorkerPool, require_same_code
from hydrogym.errors import InputError, located

_CONNECT_S = 5
"""How long the scheduler has to answer."""
_COUNT_EVERY_S = 5.0
"""Workers may join and leave during a benchmark, so their threads are counted again this often."""
_IDLE_S = 10.0
"""After this long without a run, a Dask worker ends a benchmark's processes: its client may have been killed."""


@contextmanager
def cluster_backend(address: str, jobs: int | None) -> Iterator[Backend]:
    """Make runs on the cluster whose scheduler is at `address`. Without `jobs`, it has a slot for each thread."""
    cluster = _Cluster(_connect(address), address, jobs)
    # Dask would log a traceback of each error that is raised here as one line.
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield Backend(submit=cluster.submit, slots=cluster.slots)
    finally:
        cluster.close()
        log.disabled = was_disabled


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it: pip install 'hydrogym-cascade[cluster]'.") from None
    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:
        remedy = "Give the address that `dask scheduler` prints, like tcp://127.0.0.1:8786."
        raise InputError(f"no scheduler answers at {address!r} ({_one_line(error)}). {remedy}") from None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


class _Cluster:
    """The client's side of one benchmark."""

    def __init__(self, client: Any, address: str, jobs: int | None) -> None:
        self._client = client
        self._address = address
        self._jobs = jobs
        self._benchmark_id = uuid.uuid4().hex
        self._threads: int | None = None  # until they are first counted
        self._next_count_s = 0.0
        self._tasks: set[Any] = set()  # Dask forgets a task that nothing refers to

    def submit(self, request: RunRequest) -> Future[RunOutcome]:
        future: Future[RunOutcome] = Future()

        def finish(task: Any) -> None:
            try:
                with self._explaining_errors():
                    future.set_result(self._outcome(task))
            except InputError as error:
                future.set_exception(error)
            self._tasks.discard(task)

        with self._explaining_errors():
            task = self._client.submit(run_on_worker, self._benchmark_id, request.code_version, *request, pure=False)
        self._tasks.add(task)
        task.add_done_callback(finish)
        return future

    def slots(self) -> int:
        if time.monotonic() >= self._next_count_s:
            self._count_threads()
        if self._jobs is not None:
            return self._jobs
        # With no worker, some runs are still submitted, to wait for one.
        return self._threads or 1

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.cancel(list(self._tasks))
        self._client.close()

    def _count_threads(self) -> None:
        was_waiting = self._threads == 0
        with self._explaining_errors():
            self._threads = sum(self._client.nthreads().values())
        self._next_count_s = time.monotonic() + _COUNT_EVERY_S
        if self._threads == 0 and not was_waiting:
            print(f"Waiting for a worker. Start one: dask worker {self._address}", file=sys.stderr)

    def _outcome(self, task: Any) -> RunOutcome:
        from distributed import KilledWorker

        try:
            return RunOutcome.model_validate_json(task.result())
        except KilledWorker:
            return RunOutcome(error="every Dask worker that tried it died")

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Raise the cluster's own troubles as an `InputError`, which ends the benchmark: no planner has failed."""
        with located(f"the cluster at {self._address}"):
            try:
                yield
            except InputError:
                raise
            except Exception as error:
                first_sentence = _one_line(error).partition(". ")[0]
                remedy = f"Check that it is up, with hydrogym {VERSION} on the scheduler and on every worker."
                raise InputError(f"{type(error).__name__}: {first_sentence}. {remedy}") from error


# The rest runs on a Dask worker, whose threads share this state. Each dict is by a benchmark's id.
_lock = threading.Lock()
_pools: dict[str, WorkerPool] = {}
_runs_under_way: Counter[str] = Counter()
_idle_timers: dict[str, threading.Timer] = {}


def run_on_worker(benchmark_id: str, version: str, *request: Any) -> str:
    """The Dask task: make one run, given as the fields of a `RunRequest`, and return its outcome as JSON."""
    require_same_code(code_version(), version)  # first, since other code may send other fields
    with _pool_of(benchmark_id) as pool:
        return pool.run(RunRequest(*request)).model_dump_json()


@contextmanager
def _pool_of(benchmark_id: str) -> Iterator[WorkerPool]:
    """The benchmark's pool on this worker. The last run to leave it starts the timer that closes it."""
    with _lock:
        pool = _pools.setdefault(benchmark_id, WorkerPool())
        _runs_under_way[benchmark_id] += 1
        if benchmark_id in _idle_timers:
            _idle_timers.pop(benchmark_id).cancel()
    try:
        yield pool
    finally:
        with _lock:
            _runs_under_way[benchmark_id] -= 1
            if _runs_under_way[benchmark_id] == 0:
                timer = threading.Timer(_IDLE_S, _close_idle_pool, [benchmark_id])
                timer.daemon = True
                _idle_timers[benchmark_id] = timer
                timer.start()


def _close_idle_pool(benchmark_id: str) -> None:
    with _lock:
        # A run may have come, and cancelled this timer, while it waited for the lock.
        if _idle_timers.get(benchmark_id) is threading.current_thread():
            del _idle_timers[benchmark_id]
            del _runs_under_way[benchmark_id]
            _pools.pop(benchmark_id).close()

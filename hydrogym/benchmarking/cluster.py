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

from hydrogym.benchmarking.outcome import Outcome
from hydrogym.benchmarking.pool import Backend, Order, Pool
from hydrogym.benchmarking.process import VERSION
from hydrogym.errors import InputError, located

_CONNECT_S = 5
_COUNT_EVERY_S = 5.0
_IDLE_S = 10.0
"""After this long without a run, a Dask worker ends a benchmark's processes: its client may have been killed."""

_pools: dict[str, Pool] = {}
_running: Counter[str] = Counter()
_closers: dict[str, threading.Timer] = {}
_lock = threading.Lock()


@contextmanager
def cluster_backend(address: str, jobs: int | None) -> Iterator[Backend]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it: pip install 'hydrogym-cascade[cluster]'.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:
        remedy = "Give the address that `dask scheduler` prints, like tcp://127.0.0.1:8786."
        raise InputError(f"no scheduler answers at {address!r} ({' '.join(str(error).split())}). {remedy}") from None
    cluster, log = _Cluster(client, address, jobs), logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True  # it logs a traceback of what is raised here as one line
    try:
        yield Backend(cluster.submit, cluster.slots)
    finally:
        cluster.close()
        log.disabled = was_disabled


class _Cluster:
    def __init__(self, client: Any, address: str, jobs: int | None) -> None:
        self._client, self._address, self._jobs = client, address, jobs
        self._benchmark = uuid.uuid4().hex
        self._threads, self._count_at_s = -1, 0.0
        self._tasks: set[Any] = set()  # Dask forgets a task that nothing refers to

    def submit(self, order: Order) -> Future[Outcome]:
        future: Future[Outcome] = Future()

        def finish(task: Any) -> None:
            try:
                with self._explaining():
                    future.set_result(self._outcome(task))
            except InputError as error:
                future.set_exception(error)
            self._tasks.discard(task)

        with self._explaining():
            task = self._client.submit(run_on_worker, self._benchmark, VERSION, *order, pure=False)
        self._tasks.add(task)
        task.add_done_callback(finish)
        return future

    def slots(self) -> int:
        if time.monotonic() >= self._count_at_s:
            with self._explaining():
                before, self._threads = self._threads, sum(self._client.nthreads().values())
            self._count_at_s = time.monotonic() + _COUNT_EVERY_S
            if before and not self._threads:
                print(f"Waiting for a worker. Start one: dask worker {self._address}", file=sys.stderr)
        return self._jobs or max(self._threads, 1)

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.cancel(list(self._tasks))
        self._client.close()

    def _outcome(self, task: Any) -> Outcome:
        from distributed import KilledWorker

        try:
            return Outcome.model_validate_json(task.result())
        except KilledWorker:
            return Outcome(error="every Dask worker that tried it died")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """The cluster's own troubles are no planner's failure, so they end the benchmark."""
        with located(f"the cluster at {self._address}"):
            try:
                yield
            except InputError:
                raise
            except Exception as error:
                remedy = f"Check that it is up, with hydrogym {VERSION} on the scheduler and on every worker."
                said = " ".join(str(error).split()).partition(". ")[0]
                raise InputError(f"{type(error).__name__}: {said}. {remedy}") from error


def run_on_worker(benchmark: str, version: str, *order: Any) -> str:
    if version != VERSION:
        raise InputError(f"a worker has hydrogym {VERSION}, and this is {version}. Install the same on both.")
    with _lock:
        pool = _pools.setdefault(benchmark, Pool())
        _running[benchmark] += 1
        if closer := _closers.pop(benchmark, None):
            closer.cancel()
    try:
        return pool.run(Order(*order)).model_dump_json()
    finally:
        with _lock:
            _running[benchmark] -= 1
            if not _running[benchmark]:
                _closers[benchmark] = closer = threading.Timer(_IDLE_S, _close_idle, [benchmark])
                closer.daemon = True
                closer.start()


def _close_idle(benchmark: str) -> None:
    with _lock:
        if _closers.get(benchmark) is threading.current_thread():
            del _closers[benchmark], _running[benchmark]
            _pools.pop(benchmark).close()

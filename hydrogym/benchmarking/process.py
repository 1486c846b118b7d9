"""Starting a worker process, giving it runs, and ending it.

The pools of the standard library would not do: they import the caller's script again, cannot end one task that hangs,
and break as a whole when one process dies.
"""

import importlib.metadata
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import NamedTuple

from hydrogym.benchmarking.outcome import Outcome
from hydrogym.benchmarking.parcel import Parcel
from hydrogym.errors import InputError
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.scenario import Scenario

VERSION = next((each.version for each in importlib.metadata.distributions(name="hydrogym-cascade")), "not installed")
READY = b"ready"
IN_WORKER = "HYDROGYM_BENCH_WORKER"
"""An environment variable that is set in worker processes."""

_LOADING_LIMIT_S = 300.0
"""For imports and compiling, which the hang limit does not count."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The pipes are set aside before any import, and what is printed from then on goes to standard error.
_WORKER = """
import os, sys
requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from hydrogym.benchmarking.worker import serve
serve(requests, answers)
"""

# Kills the worker and its children at a word from the parent, or when the parent dies and its pipe closes.
# A thread in the worker could not: native code that hangs may hold the interpreter's lock.
_KEEPER = """
import os, signal, sys
os.read(0, 1)
try:
    os.killpg(int(sys.argv[1]), signal.SIGKILL) if os.name == "posix" else os.kill(int(sys.argv[1]), signal.SIGTERM)
except OSError:
    pass
"""


class Run(NamedTuple):
    """All that a worker needs. Nothing in it refers to a file."""

    scenario: Scenario
    parcel: Parcel
    forecast: Forecast
    seed: int
    time_limit_s: float | None


class WorkerProcess:
    def __init__(self) -> None:
        environment = _ONE_THREAD | {"PYTHONHASHSEED": "0", **os.environ, IN_WORKER: "1"}
        # In sessions of their own, they do not hear the terminal's Ctrl-C.
        self._worker = subprocess.Popen(
            [sys.executable, "-c", _WORKER, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
        self._keeper = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _KEEPER, str(self._worker.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._killing, self._is_killed, self._has_started = threading.Lock(), False, False
        self.was_killed_from_outside = False

    @property
    def is_alive(self) -> bool:
        return not self._is_killed and self._worker.poll() is None

    def wait_for_start(self) -> Outcome | None:
        failure = None if self._has_started else self._answer(_LOADING_LIMIT_S)
        if failure is not None and not self.was_killed_from_outside:
            raise InputError(f"a worker process did not start: {failure.error}. Check that hydrogym is installed.")
        self._has_started = True
        return failure

    def load(self, pickled_run: bytes) -> Outcome | None:
        """Hand a run over, and wait until its code is loaded. An outcome means that it has failed already."""
        assert self._worker.stdin is not None
        with suppress(OSError):  # it has died, as its answer will say
            pickle.dump(pickled_run, self._worker.stdin)
            self._worker.stdin.flush()
        return self._answer(_LOADING_LIMIT_S)

    def outcome(self, hang_limit_s: float) -> Outcome:
        outcome = self._answer(hang_limit_s)
        assert outcome is not None
        return outcome

    def kill(self) -> None:
        """From any thread."""
        with self._killing:
            if not self._is_killed:
                self._is_killed = True
                self._keeper.communicate(b"!")
                self._worker.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._worker:  # closes its pipes, and waits for it
            pass

    def _answer(self, limit_s: float) -> Outcome | None:
        assert self._worker.stdout is not None
        is_late = threading.Event()

        def stop() -> None:
            is_late.set()
            self.kill()

        timer = threading.Timer(min(limit_s, threading.TIMEOUT_MAX), stop)
        timer.daemon = True
        timer.start()
        line = self._worker.stdout.readline()
        timer.cancel()
        if line.endswith(b"\n"):
            return None if line.strip() == READY else Outcome.model_validate_json(line)
        self.kill()
        if is_late.is_set():
            return Outcome(error=f"it gave no answer in {limit_s:g} s, and was stopped", stopped_after_s=limit_s)
        if (status := self._worker.wait()) < 0:
            self.was_killed_from_outside = -status in (signal.SIGKILL, signal.SIGTERM)
            return Outcome(error=f"its process died of signal {-status} ({signal.strsignal(-status)})")
        return Outcome(error=f"its process exited with status {status}")

"""Starting a worker process, giving it runs, and ending it. `worker.py` is the other end of the pipes.

The pools of the standard library would not do: they import the caller's script again, cannot end one task that hangs,
and break as a whole when one process dies.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.benchmarking.serialising import SerialisedPlanner
from hydrogym.errors import InputError
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.scenario import Scenario

READY = b"ready"
"""What a worker answers when it has started, with its code's version, and when it has loaded a run's code."""
IN_WORKER = "HYDROGYM_BENCH_WORKER"
"""An environment variable that is set in worker processes."""

_LOADING_LIMIT_S = 300.0
"""For imports and compiling, which the hang limit does not count."""
_CREATE_NEW_PROCESS_GROUP = 0x200
"""As in `subprocess`, which has it only on Windows."""
_DEFAULT_ENVIRONMENT = {
    # Each worker has one core.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Sets have the same order in every worker.
    "PYTHONHASHSEED": "0",
}

# The pipes are set aside before any import, and what is printed from then on goes to standard error.
_WORKER_SCRIPT = """
import os, sys
requests = open(os.dup(0), "rb")
answers = open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from hydrogym.benchmarking.worker import serve
serve(requests, answers)
"""

# Kills the worker and its children when the parent writes a byte, or when the parent dies and its pipe closes.
# A thread in the worker could not: native code that hangs may hold the interpreter's lock.
_WATCHDOG_SCRIPT = """
import os, signal, subprocess, sys
worker_pid = int(sys.argv[1])
os.read(0, 1)
try:
    if sys.platform == "win32":
        # A process group cannot be killed there, but a tree can. In a venv, even the worker is a launcher's child.
        taskkill = os.path.join(os.environ["SYSTEMROOT"], "System32", "taskkill.exe")
        subprocess.run([taskkill, "/F", "/T", "/PID", str(worker_pid)], stderr=subprocess.DEVNULL)
    else:
        os.killpg(worker_pid, signal.SIGKILL)
except OSError:
    pass
"""


class RunInputs(NamedTuple):
    """All that a worker needs for one run. Nothing in it refers to a file."""

    scenario: Scenario
    planner: SerialisedPlanner
    forecast: Forecast
    seed: int
    time_limit_s: float | None


def _deaf_to_ctrl_c() -> dict[str, Any]:
    """The arguments of `Popen` for a process that the terminal's Ctrl-C does not reach."""
    if sys.platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class WorkerProcess:
    """A worker and its watchdog. For each run, call `wait_for_start`, `load` and `wait_for_outcome` in turn."""

    def __init__(self, threads: int) -> None:
        self._worker = subprocess.Popen(
            [sys.executable, "-c", _WORKER_SCRIPT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_DEFAULT_ENVIRONMENT, **os.environ, IN_WORKER: "1", "NUMBA_NUM_THREADS": str(threads)},
            **_deaf_to_ctrl_c(),
        )
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG_SCRIPT, str(self._worker.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            **_deaf_to_ctrl_c(),
        )
        self._killing_lock = threading.Lock()
        self._is_killed = False
        self._has_started = False
        self.was_killed_from_outside = False
        self.code_version = ""
        """Of the hydrogym that it has imported, once it has started."""

    @property
    def is_alive(self) -> bool:
        return not self._is_killed and self._worker.poll() is None

    def wait_for_start(self) -> RunOutcome | None:
        """Wait until it has imported hydrogym. An outcome means that it was killed from outside before that."""
        if self._has_started:
            return None
        failure = self._next_answer(_LOADING_LIMIT_S)
        if failure is not None and not self.was_killed_from_outside:
            raise InputError(f"a worker process did not start: {failure.error}. Check that hydrogym is installed.")
        self._has_started = True
        return failure

    def load(self, pickled_inputs: bytes) -> RunOutcome | None:
        """Hand a run over, and wait until its code is loaded. An outcome means that it has failed already."""
        assert self._worker.stdin is not None
        with suppress(OSError):  # it has died, as its answer will say
            pickle.dump(pickled_inputs, self._worker.stdin)
            self._worker.stdin.flush()
        return self._next_answer(_LOADING_LIMIT_S)

    def wait_for_outcome(self, hang_limit_s: float) -> RunOutcome:
        outcome = self._next_answer(hang_limit_s)
        assert outcome is not None
        return outcome

    def kill(self) -> None:
        """End the worker and its children. Any thread may call this."""
        with self._killing_lock:
            if not self._is_killed:
                self._is_killed = True
                self._watchdog.communicate(b"!")
                self._worker.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._worker:  # closes its pipes, and waits for it
            pass

    def _next_answer(self, limit_s: float) -> RunOutcome | None:
        """None for `READY`. If the worker dies or takes more than `limit_s`, the outcome is an error that says so."""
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
            if not line.startswith(READY):
                return RunOutcome.model_validate_json(line)
            if not self._has_started:
                self.code_version = line.removeprefix(READY).strip().decode()
            return None

        self.kill()
        if is_late.is_set():
            return RunOutcome(error=f"it gave no answer in {limit_s:g} s, and was stopped", stopped_after_s=limit_s)
        return self._explain_exit()

    def _explain_exit(self) -> RunOutcome:
        status = self._worker.wait()
        if status >= 0:  # as it always is on Windows, which has no SIGKILL
            return RunOutcome(error=f"its process exited with status {status}")
        signal_number = -status
        self.was_killed_from_outside = signal_number in (signal.SIGKILL, signal.SIGTERM)
        return RunOutcome(error=f"its process died of signal {signal_number} ({signal.strsignal(signal_number)})")

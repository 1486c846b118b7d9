"""The same rows wherever they are made, and planners, workers and benchmarks that die."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

import pandas as pd
import psutil
import pytest
from support.tiny import big, four_days
from test_bench import RIVER

import hydrogym
from hydrogym.planning.registry import find_planner

# Only the run of week 0 and seed 0 goes wrong.
ROGUES = """
import ctypes, os, random, sys
import hydrogym

class Dice(hydrogym.Planner):
    trouble: str = "none"

    def plan(self, task):
        from dice_rules import MOST
        os.write(1, b"noise")
        flows = {"A.flow_m3s": task.rng.uniform(0, MOST * random.random(), 16)}
        if task.state.week == 0 and random.random() == SECOND_DRAW:
            getattr(self, self.trouble)()
        return flows

    def none(self): pass
    def raises(self): raise KeyError("lost")
    def quits(self): sys.exit(4)
    def exits(self): os._exit(3)
    def segfaults(self): ctypes.string_at(0)
    def hangs(self): ctypes.PyDLL(None).sleep(600)  # with the interpreter's lock held

SECOND_DRAW = [generator.random() for generator in [random.Random(0)] * 2][1]
"""
ERRORS = {
    "raises": "KeyError: 'lost' (rogues.py, line 17)",
    "quits": "SystemExit: 4 (rogues.py, line 18)",
    "exits": "its process exited with status 3",
    "segfaults": "its process died of signal 11",
    "hangs": "it gave no answer in 2 s",
}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def python(*arguments, folder, **keys):
    with subprocess.Popen([sys.executable, *map(str, arguments)], cwd=folder, **keys) as process:
        try:
            yield process
        finally:
            process.kill()


def bench(folder, troubles, more=(), **keys):
    """Its planner's files are gone before any worker could read them."""
    files = {folder / "rogues.py": ROGUES, folder / "dice_rules.py": "MOST = 10"}
    for path, text in files.items():
        path.write_text(text)

    def planners():
        dice = find_planner("rogues.py:Dice")
        return {"ga": "ga", "dice": dice(), **{trouble: dice(trouble=trouble) for trouble in troubles}, **dict(more)}

    def scenarios():  # read after the planners
        for path in files:
            path.unlink()
        yield four_days([big()])

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", sys.path.copy())
        patch.setattr(sys, "dont_write_bytecode", True)
        options = {"generations": 3}
        runs = hydrogym.bench(scenarios(), planners(), weeks=2, seeds=2, options=options, hang_limit_s=2, **keys)
    return runs.drop(columns="seconds")


def assert_same_rows(runs, serial):
    assert len(runs) == 4 * 2 * 2
    expected = serial[serial["planner"].isin(runs["planner"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(runs, expected, check_exact=True)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return bench(tmp_path_factory.mktemp("serial"), ERRORS, jobs=1)


def test_each_kind_of_failure_is_one_row_and_the_rest_go_on(serial):
    failed = serial[serial["error"].notna()]
    assert (len(serial), failed["planner"].tolist()) == (7 * 2 * 2, list(ERRORS))
    for row in failed.itertuples():
        assert (row.week, row.seed, row.feasible, pd.isna(row.objective)) == (0, 0, False, True)
        assert row.error.startswith(ERRORS[row.planner])
    objectives = serial.dropna(subset="objective").query("planner != 'ga'").groupby(["week", "seed"])["objective"]
    assert objectives.nunique().tolist() == [1] * 4
    assert objectives.first().is_unique


def test_a_row_is_what_plan_gives_on_the_drawn_week(serial):
    for row in serial.query("planner == 'ga'").itertuples():
        result = hydrogym.plan(four_days([big()]).draw(row.week), "ga", seed=row.seed, generations=3)
        assert (row.objective, row.profit, row.energy_mwh) == (result.objective, result.profit, result.energy_mwh)


def test_the_pool_gives_the_same_rows_also_when_a_process_is_killed(serial, tmp_path, capfd):
    before = psutil.Process().children()

    class KilledOnce(find_planner("ga")):
        def plan(self, task):
            if task.state.week == 1 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().plan(task)

    assert_same_rows(bench(tmp_path, ["raises", "segfaults"], {"ga": KilledOnce()}, jobs=2), serial)
    assert (tmp_path / "killed").exists()
    out, err = capfd.readouterr()
    assert (out, "noise" in err) == ("", True)
    assert psutil.Process().children() == before


def test_a_cluster_gives_the_same_rows_also_when_a_worker_is_killed(serial, tmp_path):
    (elsewhere := tmp_path / "cluster").mkdir()
    contact, victim = elsewhere / "scheduler.json", tmp_path / "victim"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]
    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(python("-m", "dask", *arguments, *local, folder=elsewhere))

        dask("scheduler", "--port", 0)
        workers = [dask("worker", "--no-nanny", "--nthreads", 1, "--local-directory", elsewhere) for _ in range(2)]
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address, pids = json.loads(contact.read_text())["address"], [worker.pid for worker in workers]

        def is_first():
            try:
                victim.touch(exist_ok=False)
            except FileExistsError:
                return False
            return True

        class Saboteur(find_planner("ga")):
            def plan(self, task):
                if task.state.week == 1 and os.getppid() in pids and is_first():
                    victim.write_text(str(os.getpid()))
                    os.kill(os.getppid(), signal.SIGKILL)
                    time.sleep(600)
                return super().plan(task)

        assert_same_rows(bench(tmp_path, ["raises", "hangs"], {"ga": Saboteur()}, scheduler=address), serial)
        assert Counter(worker.poll() for worker in workers) == {None: 1, -signal.SIGKILL: 1}
        pid = int(victim.read_text())
        wait_for(lambda: not psutil.pid_exists(pid) or has_ended(psutil.Process(pid)))


SCRIPT = """
import ctypes, os, pathlib
import hydrogym

class Logged(hydrogym.Planner):
    def plan(self, task):
        with open("log", "a") as log:
            print(task.state.week, file=log)
        if task.state.week == 3 and os.path.exists("stall"):
            ctypes.PyDLL(None).sleep(600)
        return {"A.flow_m3s": [5] * 4}

print(hydrogym.bench("pond.toml", Logged(), weeks=5, jobs=1, out="out")["week"].tolist())
"""


def test_a_killed_script_with_no_main_guard_loses_and_repeats_nothing(tmp_path):
    for name, text in {"pond.toml": RIVER, "script.py": SCRIPT, "stall": "", "log": ""}.items():
        (tmp_path / name).write_text(text)
    log, saved = tmp_path / "log", tmp_path / "out/runs"
    with python("script.py", folder=tmp_path) as script:
        # Three whole weeks with their two references, and one reference of the fourth.
        wait_for(lambda: "3" in log.read_text() and len(list(saved.glob("*.json"))) == 10)
        children = psutil.Process(script.pid).children()
        script.kill()
    assert children
    wait_for(lambda: all(map(has_ended, children)))
    written = {path: path.stat().st_mtime_ns for path in saved.glob("*.json")}
    (tmp_path / "stall").unlink()
    with python("script.py", folder=tmp_path, stdout=subprocess.PIPE, text=True) as script:
        assert script.communicate()[0] == "[0, 1, 2, 3, 4]\n"
    assert log.read_text().split() == ["0", "1", "2", "3", "3", "4"]
    assert {path: path.stat().st_mtime_ns for path in written} == written

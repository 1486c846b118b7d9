"""A saved run is stale when any planner inside it, or hydrogym's own code, has changed."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any
from unittest.mock import Mock

import numpy as np
import pytest

import hydrogym
from hydrogym.benchmarking import cluster, process
from hydrogym.benchmarking.lookups import Lookups, file_hash
from hydrogym.benchmarking.own_code import source_hash
from hydrogym.benchmarking.pool import RunRequest, WorkerPool
from hydrogym.benchmarking.serialising import serialise
from hydrogym.planning import registry

POLICY = Path(__file__).parents[1] / "stored" / "policy-1"
INNER = """
import hydrogym
class Inner(hydrogym.Planner):
    def plan(self, task):
        return {"A.flow_m3s": 1}
"""
MIDDLE = """
import hydrogym
class Middle(hydrogym.Planner):
    fallback: str = "inner.py:Inner"
    def plan(self, task): ...
"""


class Holder(hydrogym.Planner):
    anything: Any = None

    def plan(self, task): ...


def mpc(**options):
    return registry.find_planner("mpc")(**options)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(registry, "ASKED_FOR", set())
    Path("inner.py").write_text(INNER)
    Path("middle.py").write_text(MIDDLE)
    shutil.copytree(POLICY, "policy")
    yield tmp_path
    sys.modules.pop("inner", None)


def edit_inner():
    Path("inner.py").write_text(INNER.replace(": 1}", ": 22}"))


def retrain():
    with np.load("policy/weights.npz") as weights:
        doubled = {name: 2 * values for name, values in weights.items()}
    np.savez("policy/weights.npz", **doubled)


@pytest.mark.parametrize(
    ("build", "change"),
    [
        (lambda: mpc(inner="inner.py:Inner"), edit_inner),
        (lambda: mpc(inner="inner:Inner"), edit_inner),
        (lambda: mpc(inner=registry.find_planner("inner.py:Inner")()), edit_inner),
        (lambda: mpc(inner="middle.py:Middle"), edit_inner),
        (lambda: Holder(anything={"stages": [mpc(inner="middle.py:Middle")]}), edit_inner),
        (lambda: Holder(anything=("mpc", {"inner": "inner.py:Inner"})), edit_inner),
        (lambda: Holder(anything=Path("policy")), retrain),
    ],
)
def test_the_fingerprint_follows_a_planner_inside(folder, build, change):
    before = serialise(build()).fingerprint
    assert serialise(build()).fingerprint == before
    change()
    assert serialise(build()).fingerprint != before


def test_options_that_only_look_like_planners_are_left_alone(folder):
    texts = ["12:30", "rolling:known_hours", "absent.py:Absent", "json:loads", ".", "", "\0"]
    assert serialise(Holder(anything=texts)).fingerprint


@pytest.mark.parametrize(("name", "change"), [("inner:Inner", edit_inner), ("policy", retrain)])
def test_a_planner_that_code_asked_for_once_counts_for_its_later_runs(folder, name, change):
    lookups = Lookups()
    asker = serialise(Holder())
    registry.find_planner(name)
    hashes = lookups.after_run_of(asker)
    assert lookups.after_run_of(serialise(mpc())) == {}
    assert lookups.after_run_of(asker) == hashes == {path: file_hash(path) for path in hashes}
    change()
    assert hashes != {path: file_hash(path) for path in hashes}


def test_the_hash_of_the_source_follows_only_the_code_that_decides(tmp_path):
    def hash_of(place, agents, files):
        for name, text in files.items():
            path = tmp_path / place / (name.replace("agents", agents) if "agents" in name else f"hydrogym/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text)
        return source_hash(tmp_path / place / "hydrogym", tmp_path / place / agents)

    files = {"kernel/step.py": b"a = 1\n", "agents/lp/planner.py": b"b = 2\n"}
    checkout = hash_of("checkout", "agents", files)
    on_windows = {name: text.replace(b"\n", b"\r\n") for name, text in files.items()}
    beside = dict.fromkeys(["kernel/__pycache__/step.pyc", "kernel/.#step.py", "cli/bench.py"], b"c")
    assert hash_of("install", "hydrogym/agents", on_windows | beside) == checkout
    edited = [hash_of(f"edited{number}", "agents", files | {name: b"d = 3\n"}) for number, name in enumerate(files)]
    assert len({checkout, *edited}) == 3


def test_workers_with_other_code_are_refused():
    request = RunRequest(b"", "", 1, "0.1.0+other")
    with pytest.raises(hydrogym.InputError, match=r"began with 0\.1\.0\+other"):
        cluster.run_on_worker("id", request.code_version, *request)
    worker = Mock(code_version="0.1.0+edited", wait_for_start=lambda: None)
    with pytest.raises(hydrogym.InputError, match=r"a worker has hydrogym 0\.1\.0\+edited"):
        WorkerPool()._attempt(worker, request)


def test_on_windows_workers_get_a_process_group_and_are_killed_as_a_tree(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(subprocess, "Popen", popen := Mock())
        patch.setattr(subprocess, "run", run := Mock())
        patch.setattr("os.read", Mock())
        patch.setattr("os.killpg", killpg := Mock(), raising=False)
        patch.setattr(sys, "argv", ["-c", "1234"])
        patch.setenv("SYSTEMROOT", "Windows")
        process.WorkerProcess(threads=1)
        exec(process._WATCHDOG_SCRIPT, {})
    assert [call.kwargs.get("creationflags") for call in popen.call_args_list] == [0x200, 0x200]
    assert (run.call_args.args[0][1:], killpg.called) == (["/F", "/T", "/PID", "1234"], False)

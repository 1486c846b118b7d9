"""How many threads a process takes."""

import os

import numba
import pytest
from support.tiny import reservoir, river

import hydrogym
from hydrogym import threads


@pytest.mark.parametrize(
    ("cores", "setting", "processes", "expected"),
    [(8, 8, 1, 8), (8, 3, 1, 3), (2, 8, 1, 2), (8, 8, 3, 2), (2, 8, 5, 1)],
)
def test_a_process_takes_its_share_of_the_cores_within_the_setting(cores, setting, processes, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", setting)
    assert threads.thread_count(processes) == expected


def test_a_benchmark_gives_each_worker_its_share(monkeypatch):
    class StartedError(Exception):
        pass

    def start(*_, env, **__):
        raise StartedError(env["NUMBA_NUM_THREADS"])

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 8)
    monkeypatch.setattr("hydrogym.benchmarking.process.subprocess.Popen", start)
    with pytest.raises(StartedError, match=r"^4$"):
        hydrogym.bench(river([5], [reservoir()]), ["ga"], jobs=2)

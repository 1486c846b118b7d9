"""The command and the function: their rows, the weeks that they take, and what is saved."""

import json
import shutil
import socket
import sys

import pandas as pd
import pytest

import hydrogym
from hydrogym.benchmarking import bench as bench_module

# The reservoir gets 5 m³/s, and must end as it began. Its unit runs from 1 to 10 m³/s, and each start costs 1.
RIVER = """
format = 1
name = "=pond"
time = { start = 2024-01-01T00:00:00Z, step_minutes = 60, steps = 4 }
market = { price = [10, 40, 20, 30] }
[[reservoir]]
name = "A"
max_volume_hm3 = 0.36
initial_volume_hm3 = 0.18
final_volume_hm3 = 0.18
inflow_m3s = 5
[[plant]]
name = "A"
from = "A"
unit = [{ min_flow_m3s = 1, max_flow_m3s = 10, mw_per_m3s = 1, start_cost = 1 }]
"""
PRICES = [10, 40, 20, 30, 50, 10, 10, 30]
FIXED = """
import hydrogym
print("loading")

class Fixed(hydrogym.Planner):
    def plan(self, task):
        print("planning")
        return {"A.flow_m3s": [0, 10, 0, 8], "A.spill_m3s": [2, 0, 0, 0]}

class Greedy(hydrogym.Planner):
    def plan(self, task):
        return hydrogym.plan(task.scenario, "full.py" + ":Full").schedule

class Raises(hydrogym.Planner):
    def plan(self, task):
        raise ValueError("=no")
"""
FULL = """
import hydrogym

class Full(hydrogym.Planner):
    def plan(self, task):
        return {"A.flow_m3s": [10] * 4}
"""
PLANNERS = "own.py:Fixed,own.py:Greedy,own.py:Raises,auto,run-of-river"
COMMAND = ("bench", "pond.toml", "--prices", "prices.csv", "--planners", PLANNERS, "--jobs", 1, "--out", "out")


def write_prices(folder, prices):
    lines = (f"2024-01-01T{hour:02}:00:00Z,{price}\n" for hour, price in enumerate(prices))
    (folder / "prices.csv").write_text("time,price\n" + "".join(lines))


def write_inputs(folder):
    (folder / "pond.toml").write_text(RIVER)
    (folder / "own.py").write_text(FIXED)
    (folder / "full.py").write_text(FULL)
    write_prices(folder, PRICES)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder in which the benchmark has been run, and its runs."""
    folder = tmp_path_factory.mktemp("bench")
    write_inputs(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", sys.path.copy())
        return folder, hydrogym.bench("pond.toml", PLANNERS.split(","), prices="prices.csv", jobs=1, out="out")


@pytest.fixture
def resumed(finished, run_command, tmp_path, monkeypatch):
    """The command runner, in a copy of that folder."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    return run_command


@pytest.fixture
def count_missing(resumed, monkeypatch):
    """How many runs a changed command would make, without making them."""

    def count(*arguments):
        found = []

        def look(benchmark, backend):
            found.extend(benchmark._missing())
            raise KeyboardInterrupt

        monkeypatch.setattr(bench_module.Benchmark, "run", look)
        assert resumed(*COMMAND, *arguments)[0] == 130
        return len(found)

    return count


def test_the_rows_match_a_hand_calculation(finished):
    runs = finished[1].set_index(["planner", "week"])
    baseline, best = [5 * 100 - 1] * 2, [10 * (40 + 30) - 2, 10 * (50 + 30) - 2]
    fixed = [10 * 40 + 8 * 30 - 2, 10 * 10 + 8 * 30 - 2]
    row = runs.loc["own.py:Fixed"]
    assert row["start"].tolist() == ["2024-01-01T00:00:00+00:00", "2024-01-01T04:00:00+00:00"]
    assert row["objective"].tolist() == pytest.approx(fixed)
    assert row["gain_share"].tolist() == pytest.approx(
        [(own - low) / (high - low) for own, low, high in zip(fixed, baseline, best, strict=True)], abs=1e-4
    )
    assert row["gap"].tolist() == pytest.approx([b / own - 1 for own, b in zip(fixed, best, strict=True)], abs=5e-3)
    assert row.loc[0, ["energy_mwh", "spill_hm3", "starts"]].tolist() == pytest.approx([18, 2 * 0.0036, 2])
    assert runs.loc["auto", "gain_share"].tolist() == [1, 1]
    assert runs.loc["run-of-river", "gain_share"].tolist() == [0, 0]
    assert not runs.loc["own.py:Greedy", "feasible"].any()
    assert runs.loc["own.py:Greedy", "gap"].isna().all()


def test_json_is_only_the_saved_rows_in_order(resumed, finished, tmp_path):
    status, out, err = resumed(*COMMAND, "--json")
    rows = json.loads(out)
    assert status == 0
    assert [(row["planner"], row["week"]) for row in rows] == [(p, w) for p in PLANNERS.split(",") for w in (0, 1)]
    assert [row["seconds"] for row in rows[:4]] == finished[1]["seconds"][:4].tolist()
    assert (rows[4]["objective"], rows[4]["feasible"], rows[0]["error"]) == (None, False, None)
    assert "own.py:Raises failed in 2 runs: ValueError: =no (own.py, line 16)" in err
    assert "Prices from prices.csv" in err
    table = pd.read_csv(tmp_path / "out/runs.csv")
    assert (list(table.columns), table["scenario"].tolist()) == (list(rows[0]), ["'=pond"] * 10)
    assert "own.py:Fixed" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_terminal_ranks_feasible_planners_first(resumed):
    lines = resumed(*COMMAND)[1].splitlines()
    assert [line.split()[1] for line in lines[2:7]] == [
        "auto", "run-of-river", "own.py:Fixed", "own.py:Greedy", "own.py:Raises"
    ]  # fmt: skip
    assert lines[4].split()[2] == f"{(638 + 338 - 2 * 499) / (698 + 798 - 2 * 499):.1%}"
    assert "10 saved runs were reused" in lines[-1]


@pytest.mark.parametrize(
    ("arguments", "missing"),
    [
        ((), 0),
        (("--planners", "own.py:Fixed"), 0),
        (("--planners", "own.py:Fixed,lp"), 2),
        (("--seeds", 2), 10),
        (("--retry-failed",), 2),
        (("--set", "gap=0.1"), 2),
        (("--time-limit", 9), 10),
        (("--forecast", "noisy"), 10),
        (("--start", "2024-01-01T04:00"), 0),
        (("--start", "2024-01-01T01:00"), 5),
        (("--weeks", "written"), 0),
    ],
)
def test_only_runs_with_other_inputs_are_made_anew(count_missing, arguments, missing):
    assert count_missing(*arguments) == missing


def test_changed_files_are_not_mixed_with_old_runs(count_missing, tmp_path, monkeypatch):
    write_prices(tmp_path, [*PRICES[:-1], 31])
    assert count_missing() == 5
    (tmp_path / "own.py").write_text(FIXED.replace("8]", "7]"))
    assert count_missing() == 5 + 3
    write_inputs(tmp_path)
    assert count_missing() == 0
    monkeypatch.setattr("hydrogym.benchmarking.benchmark.code_version", lambda: "0.1.0+edited")
    assert count_missing() == 10


def test_a_planner_that_only_the_code_names_is_not_mixed_with_old_runs(count_missing, tmp_path):
    (tmp_path / "full.py").write_text(FULL.replace("10", "9"))
    # Greedy's two runs, and perhaps the later ones of its file's other planners; never a built-in planner's.
    assert 2 <= count_missing() <= 6


def test_a_torn_or_foreign_file_is_only_a_missing_run(count_missing, tmp_path):
    torn, foreign, swapped, hollow, whole, *_ = sorted((tmp_path / "out/runs").iterdir())
    torn.write_bytes(torn.read_bytes()[:50])
    foreign.write_bytes(b"\x80\x04[1, 2]")
    swapped.write_bytes(whole.read_bytes())
    hollow.write_text(json.dumps(json.loads(hollow.read_text()) | {"outcome": {}}))
    (tmp_path / "out/runs/notes.json").write_text("{}")
    assert count_missing() == 4


def test_ctrl_c_gives_the_whole_weeks(resumed, finished):
    def interrupt(done, total):
        if done == 7:
            raise KeyboardInterrupt

    runs = hydrogym.bench("pond.toml", PLANNERS.split(","), prices="prices.csv", out="out", on_progress=interrupt)
    assert runs.attrs["interrupted"]
    assert runs.equals(finished[1].query("week == 0").reset_index(drop=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--weeks", 0), "number of weeks is 0"),
        (("--weeks", "many"), "number of weeks is 'many'"),
        (("--weeks", "all"), "Give --prices"),
        (("--weeks", 3, "--prices", "prices.csv"), "room for 2"),
        (("--seeds", 0), "number of seeds is 0"),
        (("--jobs", -1), "number of jobs is -1"),
        (("--time-limit", "nan"), "time limit is nan"),
        (("--hang-limit", 0), "hang limit is 0"),
        (("--planners", ","), "no planners"),
        (("--planners", "lp,lp"), "'lp' twice"),
        (("--planners", "treshold"), "Did you mean 'threshold'"),
        (("--set", "segmnts=2"), "Did you mean 'segments'"),
        (("--set", "lp.segments=x"), "planner 'lp': segments"),
        (("--planners", "lp", "--set", "ga.population=2"), "'ga', which is not listed"),
        (("--forecast", "dayahead"), "Did you mean 'day-ahead'"),
        (("--out", "pond.toml"), "not a folder"),
    ],
)
def test_bad_input_is_one_line(run_command, tmp_path, arguments, message):
    write_inputs(tmp_path)
    status, out, err = run_command("bench", "pond.toml", *arguments)
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]


def test_a_scheduler_that_cannot_be_used_is_one_line(run_command, monkeypatch):
    monkeypatch.setattr("hydrogym.benchmarking.cluster._CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        for given in (f"tcp://{address}", f"pigeon://{address}", ""):
            status, _, err = run_command("bench", "--scheduler", given)
            assert (status, err.count("\n"), "no scheduler answers" in err) == (2, 1, True)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "hydrogym-cascade[cluster]" in run_command("bench", "--scheduler", address)[2]

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from hydrogym.planning.registry import find_planner

POND = """
format = 1
time = { start = 2024-01-01T00:00:00Z, step_minutes = 60, steps = 2 }
market = { price = [10, 30] }
reservoir = [{ name = "[red]Pond", max_volume_hm3 = 1, initial_volume_hm3 = 0.036 }]
plant = [{ name = "P", from = "[red]Pond", unit = [{ max_flow_m3s = 10, mw_per_m3s = 1 }] }]
"""


@pytest.fixture
def run(run_command, tmp_path):
    """Run a command in a folder with `pond.toml`, which holds one hour's water."""
    (tmp_path / "pond.toml").write_text(POND)
    return run_command


@pytest.mark.parametrize(
    ("case", "profit"),
    [
        ("skellefte", 21_608_351.05),
        ("shop_example", 62_335.27),
        ("basin2_50", 7_019.00),
        ("basin6_50", 20_922.45),
        ("suviana_april", 41_938.09),
        ("treska_week", 187_923.74),
    ],
)
def test_replays_earn_the_known_profit(run, shared, case, profit):
    cases = shared / "cases"
    status, out, err = run("simulate", cases / f"{case}.toml", cases / f"{case}.schedule.csv", "--json")
    summary = json.loads(out)
    assert (status, summary["feasible"], summary["violations"]) == (0, True, [])
    assert summary["profit"] == pytest.approx(profit, rel=1e-5)
    assert sum(line.startswith("Warning: ") for line in err.splitlines()) == (case == "suviana_april")


def test_a_new_file_is_checked_planned_and_replayed(run, tmp_path):
    assert run("new", "mine.toml")[0] == 0
    assert "2 reservoirs, 2 plants" in run("check", "mine.toml")[1]
    status, out, _ = run("plan", "mine.toml", "--out", "a/b", "--json", "--seed", 3, "--time-limit", 2)
    planned = json.loads(out)
    assert (status, planned["planner"], planned["corrections"]) == (0, "auto", [])
    assert planned == json.loads((tmp_path / "a/b/summary.json").read_text())
    replayed = json.loads(run("simulate", "mine.toml", "a/b/schedule.csv", "--json")[1])
    assert replayed["objective"] == planned["objective"]
    assert set(planned) - set(replayed) == {
        "planner",
        "seconds",
        "upper_bound",
        "gap",
        "water_values",
        "interrupted",
        "warnings",
        "details",
    }
    assert planned["reason"] is replayed["reason"] is None


def test_prices_and_start_replace_the_scenario_s(run, tmp_path):
    (tmp_path / "p.csv").write_text("time,eur\n2025-03-01T00:00Z,70\n2025-03-01T01:00Z,50\n")
    assert "300.00" in run("plan", "pond.toml")[1]
    assert "700.00" in run("plan", "pond.toml", "--prices", "p.csv", "--start", "2025-03-01")[1]


def test_broken_rules_fail_a_plan_but_not_a_replay(run, tmp_path):
    (tmp_path / "pond.toml").write_text(POND.replace("0.036", "0.036, final_volume_hm3 = 0.5"))
    status, out, err = run("plan", "pond.toml", "--planner", "run-of-river", "--out", "run")
    sentence = "[red]Pond ends 0.464 hm³ below its final volume, at 2024-01-01 02:00+00:00."
    assert status == 1 and "run-of-river found no feasible plan" in err and sentence in err
    assert sentence in json.loads((tmp_path / "run/summary.json").read_text())["reason"]
    assert sentence in run("simulate", "pond.toml", "run/schedule.csv")[1]
    assert "final_volume [red]Pond 2024-01-01T01:00:00+00:00 0.464" in " ".join(out.split())
    status, out, _ = run("simulate", "pond.toml", "run/schedule.csv", "--json")
    assert (status, json.loads(out)["feasible"]) == (0, False)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("check tresca", "Did you mean 'treska'"),
        ("new pond.toml", "exists already"),
        ("plan pond.toml --json --planner best", "no planner 'best'"),
        ("plan pond.toml --time-limit 0", "above 0"),
        ("plan pond.toml --seed x", "--seed"),
        ("plan pond.toml --planner lp --set segments", "Write it like --set"),
        ("plan pond.toml --planner lp --set segmnts=2", "Did you mean 'segments'"),
        ("plan pond.toml --planner lp --set segments=0", "--set for planner 'lp': segments: got 0"),
        ("plan pond.toml --planner lp --set segments=1 --set segments=2", "twice"),
        ("plan pond.toml --planner ga --set population=many", "got 'many'. Give a whole number"),
        ("plan pond.toml --planner monte-carlo --set sampling=clever", "'adaptive' or 'plain'"),
        ("plan pond.toml --start soon", "'soon'"),
        ("plan pond.toml --out pond.toml/run", "not a folder"),
        ("simulate pond.toml absent.csv --json", "absent.csv: cannot read"),
        ("simulate pond.toml gap.csv --out run", "gap.csv: 'P.flow_m3s' is empty or NaN at 2024-01-01T01:00"),
        ("simulate pond.toml timeless.csv", "no `time` column"),
        ("bids pond.toml --out run --shifts 1;2", "--shifts is '1;2'"),
        ("bids pond.toml --shifts nan", "a finite number"),
        ("bids pond.toml --scales -1", "scales: value 1: got -1"),
        ("bids pond.toml --draws 0", "draws: got 0"),
        ("bids pond.toml --day 2024-01-02", "no step starts on 2024-01-02"),
        ("bids pond.toml --day monday", "Give a date, such as 2024-01-01"),
        ("bids pond.toml --plant Q", "no plant 'Q'"),
        ("bids pond.toml --set serches=1", "Did you mean 'searches'"),
        ("bids pond.toml --time-limit 0", "above 0"),
        ("bids pond.toml --price-scenarios gap.csv", "gap.csv: the value at 2024-01-01T01:00:00+00:00 is missing"),
        ("bids pond.toml --price-scenarios gap.csv --draws 2", "cannot go with draws"),
        ("bids pond.toml --price-scenarios absent.csv", "absent.csv: cannot read"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, command, message):
    (tmp_path / "gap.csv").write_text("time,P.flow_m3s\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,\n")
    (tmp_path / "timeless.csv").write_text("P.flow_m3s\n1\n2\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(*command.split())
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_plan_shows_its_bound_gap_and_water_values(run, monkeypatch):
    def plan(self, task):
        task.upper_bound, task.water_value_per_hm3 = 306, np.full((2, 1), 5000.0)
        return {"P.flow_m3s": [0, 10]}

    monkeypatch.setattr(find_planner("threshold"), "plan", plan)
    words = " ".join(run("plan", "pond.toml", "--planner", "threshold")[1].split())
    assert "Upper bound 306.00 EUR Gap 2.00 %" in words and "[red]Pond 5,000.00 18.00" in words


def test_bids_are_printed_and_saved(run, tmp_path):
    (tmp_path / "pond.toml").write_text(POND.replace("0.036", "0.5, water_value_per_hm3 = 5000"))  # 18 EUR/MWh
    status, out, _ = run("bids", "pond.toml", "--shifts", "-15,10", "--json", "--out", "run")
    assert status == 0 and json.loads(out) == json.loads((tmp_path / "run/bids.json").read_text())
    assert json.loads(out)["curves"][1] == {
        "time": "2024-01-01T01:00:00+00:00",
        "price": [15, 30, 40],
        "power_mw": [0, 10, 10],
    }
    assert (tmp_path / "run/bids.csv").read_text().splitlines()[:4] == [
        "time,price,power_mw",
        *(f"2024-01-01T00:00:00+00:00,{point}" for point in ("-5.0,0.0", "10.0,0.0", "20.0,10.0")),
    ]
    assert (tmp_path / "run/bids.png").read_bytes().startswith(b"\x89PNG")
    assert "0 of 24 points were moved" in run("bids", "pond.toml")[1]


def test_bids_without_a_feasible_plan_exit_with_1(run, tmp_path):
    (tmp_path / "pond.toml").write_text(POND.replace("0.036", "0.036, final_volume_hm3 = 0.5"))
    status, out, err = run("bids", "pond.toml", "--draws", 2, "--json")
    assert (status, json.loads(out)["feasible"]) == (1, False)
    assert "Pond ends 0.464 hm³ below its final volume" in err


def test_list_names_scenarios_and_planners(run):
    assert {"treska", "lp", "threshold", "run-of-river", "crossover=0.75"} <= set(run("list")[1].split())


def test_set_gives_the_planner_its_options_and_out_keeps_the_history(run, tmp_path):
    command = "plan pond.toml --planner monte-carlo --set samples=250 --set sampling=plain --json --out run"
    assert json.loads(run(*command.split())[1])["details"] == {"evaluations": 250}
    header, *rows = (tmp_path / "run/history.csv").read_text().splitlines()
    assert header == "iteration,seconds,objective,feasible,samples,mean_objective"
    samples = [row.split(",")[4] for row in rows]  # empty for a better plan within an iteration
    assert [float(count) for count in samples if count] == [100, 200, 250]


def test_a_long_run_shows_progress_and_ctrl_c_keeps_its_plan(tmp_path):
    command = f"plan lagged --planner ga --set generations=1000000000 --time-limit 100 --json --out {tmp_path}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def heed_ctrl_c():  # a shell's background jobs inherit a deaf ear
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([sys.executable, "-m", "hydrogym", *command.split()], preexec_fn=heed_ctrl_c, **pipes) as run:
        assert any(line.startswith("ga: ") and "best" in line for line in run.stderr)
        run.send_signal(signal.SIGINT)
        out, err = run.communicate()
    summary = json.loads(out)
    assert (run.returncode, summary["interrupted"], summary["feasible"]) == (0, True, True)
    assert "Stopped by Ctrl-C" in err and (tmp_path / "schedule.csv").exists()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hydrogym", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "simulate" in done.stdout and "typer" in imported
    assert not imported & {"numba", "pandas", "pydantic", "matplotlib", "scipy", "highspy"}

"""Status 1 means that there is no feasible plan, and nothing else. Printed commands suit the system's shell."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import pytest

from hydrogym.cli import main
from hydrogym.shell import command_line

RIVER = Path(__file__).parents[1] / "stored" / "scenario-1.toml"
PLANNER = """import os, sys, typer, hydrogym
class Own(hydrogym.Planner):
    def plan(self, task):
        {statement}
        return hydrogym.plan(task.scenario, "run-of-river").schedule
"""
COMMAND = ("plan", str(RIVER), "--planner", "own.py:Own", "--json")


@pytest.fixture
def write_planner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delenv("HYDROGYM_TRACEBACK", raising=False)
    return lambda statement: Path("own.py").write_text(PLANNER.format(statement=statement))


@pytest.mark.parametrize(
    "statement",
    [
        "1 / 0",
        "raise EOFError",
        "raise typer.Abort",
        "raise BrokenPipeError(32, 'Broken pipe')",
        "sys.exit(0)",
        "sys.exit(1)",
        "sys.exit('no')",
    ],
)
def test_a_planner_s_failure_is_3_and_names_its_line(write_planner, run_command, statement):
    write_planner(statement)
    status, out, err = run_command(*COMMAND)
    assert (status, out) == (3, "")
    assert "a fault of your planner, at own.py, line 4" in err
    assert "HYDROGYM_TRACEBACK=1" in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyError("x"), 3, "a fault of hydrogym"), (MemoryError(), 3, "memory ran out"), (KeyboardInterrupt(), 130, "")],
)
def test_a_failure_of_our_own(run_command, monkeypatch, error, status, message):
    def fail(scenario):
        raise error

    monkeypatch.setattr("hydrogym.reports.description.describe", fail)
    monkeypatch.setenv("HYDROGYM_TRACEBACK", "1")
    found, out, err = run_command("check", RIVER)
    assert (found, out, message in err, "Traceback" in err) == (status, "", True, status == 3)


@pytest.mark.parametrize(("number", "status"), [(errno.EPIPE, 141), (errno.ENOSPC, 3)])
def test_an_answer_that_cannot_be_written(run_command, monkeypatch, number, status):
    class Unwritable(io.StringIO):
        def flush(self):
            if self.getvalue():
                raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Unwritable())
        patch.setattr(sys, "stderr", io.StringIO())
        assert run_command("check", RIVER)[0] == status


def test_what_a_planner_s_solver_prints_stays_out_of_the_json(write_planner, capfd):
    write_planner("os.write(1, b'a banner')")
    with pytest.raises(SystemExit):
        main(COMMAND)
    out, err = capfd.readouterr()
    assert json.loads(out)["planner"] == "own.py:Own"
    assert "a banner" in err


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("linux", "my river.toml", "'my river.toml'"),
        ("win32", r"C:\rivers\río-1.toml", r"C:\rivers\río-1.toml"),
        ("win32", "my river.toml", '"my river.toml"'),
        ("win32", "R&D", '"R&D"'),
        ("win32", "my runs\\", '"my runs\\\\"'),
        ("win32", 'A={"file" = "a&b"}', '"A={""file"" = ""a&b""}"'),
        ("win32", "a %OS%", '"a "^%"OS"^%'),
        ("win32", "", '""'),
    ],
)
def test_a_printed_command_is_quoted_for_the_shell(monkeypatch, platform, word, quoted):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        line = command_line("hydrogym", word)
    assert line == f"hydrogym {quoted}"

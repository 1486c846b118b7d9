"""A folder holds one run, whole, and all that was the user's."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest
import xlsxwriter

import hydrogym
from hydrogym import files
from hydrogym.out_folder import write_folder

RIVER = Path(__file__).parents[1] / "stored" / "scenario-1.toml"
SIMULATED = {"schedule.csv", "results.csv", "plot.png", "report.html", "summary.json"}
SUMMARY = '{\n  "format": 1,\n  "scenario": "new",\n  "currency": "EUR"\n}'
NEW = {"summary.json": SUMMARY, "schedule.csv": "new", "results.csv": "new"}


def held(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    hydrogym.plan(RIVER, "lp").save(folder, xlsx=True)
    assert set(held(folder)) == {*SIMULATED, "history.csv", "results.xlsx"}
    os.truncate(folder / "report.html", 10_000)  # the tests read it many times
    return folder


@pytest.fixture
def out(planned, tmp_path, monkeypatch):
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    monkeypatch.setattr(hydrogym.Result, "plot", lambda self: None)  # drawing is slow, and tested elsewhere
    monkeypatch.setattr("hydrogym.reports.plot.picture_bytes", lambda figure: b"picture")
    return shutil.copytree(planned, tmp_path / "out")


def test_all_of_the_earlier_run_goes(out):
    (out / "backtest.json").write_text(SUMMARY)
    write_folder(out, NEW)
    assert held(out) == {name: text.encode() for name, text in NEW.items()}


def test_the_users_files_stay_even_with_a_result_s_name(out):
    (out / "history.csv").write_text("time,price\n")
    (out / "bids.csv").write_text("mine")
    (out / "units.json").write_text("{}")
    with xlsxwriter.Workbook(out / "results.xlsx") as book:
        book.add_worksheet("mine")
    own = {name: held(out)[name] for name in ("history.csv", "bids.csv", "units.json", "results.xlsx")}
    write_folder(out, NEW)
    assert held(out) == own | {name: text.encode() for name, text in NEW.items()}


def test_a_file_that_was_edited_later_is_kept_under_another_name(out, capsys):
    (out / "schedule.csv").write_text("edited")
    a_minute_later = (out / "summary.json").stat().st_mtime + 60
    os.utime(out / "schedule.csv", (a_minute_later, a_minute_later))
    write_folder(out, NEW)
    assert (held(out)["schedule.kept-1.csv"], held(out)["schedule.csv"]) == (b"edited", b"new")
    assert "schedule.kept-1.csv" in capsys.readouterr().err


def test_an_edited_schedule_is_replayed_in_its_own_folder(out, run_command):
    edited = (out / "schedule.csv").read_bytes().replace(b"\n", b",my remark\r\n")
    (out / "schedule.csv").write_bytes(edited)
    assert run_command("simulate", RIVER, "out/schedule.csv", "--out", out)[0] == 0
    assert (set(held(out)), held(out)["schedule.csv"]) == (SIMULATED, edited)


@pytest.mark.parametrize(("xlsx", "name"), [(False, "results.xlsx"), (True, "results.kept-1.xlsx")])
def test_a_workbook_that_was_the_input_is_not_lost(out, xlsx, name):
    workbook = held(out)["results.xlsx"]
    hydrogym.simulate(RIVER, out / "results.xlsx").save(out, xlsx=xlsx)
    assert held(out)[name] == workbook


def test_prices_that_the_command_read_from_the_folder_are_not_lost(out, run_command):
    prices = held(out)["results.csv"]
    inputs = ["--prices", "out/results.csv", "--column", "price"]
    assert run_command("plan", RIVER, "--planner", "run-of-river", *inputs, "--out", "out")[0] == 0
    assert held(out)["results.kept-1.csv"] == prices


def test_the_folders_of_plants_go_but_not_a_study_that_the_user_filed(tmp_path):
    study = '{\n  "format": 1,\n  "scenario": "river",\n  "plant": "Sv Petka",\n  "head_m": 1\n}'
    write_folder(tmp_path, {"1-Sv-Petka/units.json": study, "1-Sv-Petka/ranges.csv": "", "2024/units.json": study})
    write_folder(tmp_path, {"units.json": study})
    assert set(held(tmp_path)) == {"units.json", "2024", "2024/units.json"}


def test_bids_and_a_plan_share_a_folder(out):
    bids = {"bids.json": '{\n  "format": 1,\n  "scenario": "a",\n  "currency": "EUR",\n  "day": 1\n}', "bids.csv": ""}
    planned = set(held(out))
    write_folder(out, bids)
    assert set(held(out)) == {*planned, *bids}
    write_folder(out, NEW)
    assert set(held(out)) == {*NEW, *bids}


@pytest.mark.parametrize(
    ("owner", "call", "error", "raised"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device"), hydrogym.InputError),
        (Path, "replace", OSError(errno.EIO, "Input/output error"), hydrogym.InputError),
        (Path, "replace", KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_at_any_point_leaves_the_old_run_whole(out, monkeypatch, owner, call, error, raised):
    before = held(out)
    real = getattr(owner, call)
    calls_left = 0

    def fail_once(*arguments):
        nonlocal calls_left
        calls_left -= 1
        # Were the process killed here, a summary would lie only beside all of its own tables.
        now = held(out)
        if "summary.json" in now:
            assert now.items() >= before.items()
        if calls_left == 0:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, call, fail_once)
    for failing_call in itertools.count(1):
        calls_left = failing_call
        try:
            write_folder(out, NEW)
            break
        except raised:
            assert held(out) == before
    assert failing_call > len(NEW)


@pytest.mark.parametrize("refusals", [2, 1000])
def test_a_file_that_excel_holds_is_waited_for_and_then_named(out, monkeypatch, refusals):
    before = held(out)
    real = Path.replace
    tries = itertools.count()

    def replace(source, target):
        if source.name == "results.xlsx" and next(tries) < refusals:
            raise PermissionError(errno.EACCES, "It is being used by another process")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    if refusals == 2:
        write_folder(out, NEW)
        assert set(held(out)) == set(NEW)
    else:
        with pytest.raises(hydrogym.InputError, match=r"results\.xlsx: cannot write it .* open in Excel"):
            write_folder(out, NEW)
        assert held(out) == before


def test_a_folder_in_a_file_s_place_changes_nothing(out):
    (out / "results.csv").unlink()
    (out / "results.csv").mkdir()
    before = held(out)
    with pytest.raises(hydrogym.InputError, match=r"results\.csv: cannot write it"):
        write_folder(out, NEW)
    assert held(out) == before

"""Results as xlsx, and text that a spreadsheet must not take for a formula."""

import csv
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support.tiny import UNIT, plant, reservoir, river

import hydrogym
from hydrogym import InputError
from hydrogym.reports.workbook import xlsx_bytes

NAMES = ["=A1", "+1", "-2+3", "@SUM(A1)", "{=A1}", "https://example.org", "'x", "a;=B2", "<r><f>1</f></r>", "_x0041_"]


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def xml(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def named_river(name, **reservoir_keys):
    scenario = river(
        [10, 30, 20], [reservoir(name, **reservoir_keys)], [plant(name, UNIT | {"name": name})], currency=name
    )
    return scenario.replace(name=name)


def test_the_sheets_hold_the_tables_and_the_figures(tmp_path):
    scenario = named_river("A").replace(
        time={"start": "2024-10-27T01:00", "step_minutes": 60, "steps": 3, "timezone": "Europe/Oslo"}
    )
    result = hydrogym.simulate(scenario, {"A.flow_m3s": [1 / 3, 2, 0], "A.A.running": [1, np.nan, 0]})
    assert result.save(tmp_path, xlsx=True)[-1] == tmp_path / "results.xlsx"
    book = sheets(tmp_path / "results.xlsx")
    assert list(book) == ["schedule", "results", "summary"]
    assert book["schedule"] == [
        ["time", "A.flow_m3s", "A.spill_m3s", "A.A.running"],
        ["2024-10-27T01:00:00+02:00", 1 / 3, 0, 1],
        ["2024-10-27T02:00:00+02:00", 2, 0, ""],
        ["2024-10-27T02:00:00+01:00", 0, 0, 0],
    ]
    header, *rows = book["results"]
    assert header == ["time", *result.table.columns]
    assert np.array([row[1:] for row in rows]) == pytest.approx(result.table.to_numpy(), rel=1e-15)
    summary = dict(book["summary"])
    assert summary["objective"] == pytest.approx(60 + 10 / 3)
    assert summary["feasible"] is True
    first = xml(tmp_path / "results.xlsx")["xl/worksheets/sheet1.xml"]
    assert 'state="frozen"' in first
    assert 'r="D3"' not in first


def test_no_workbook_is_written_unless_asked_for(tmp_path):
    hydrogym.simulate(named_river("A"), {"A.flow_m3s": 1}).save(tmp_path)
    assert not list(tmp_path.glob("*.xlsx"))


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text_in_every_sheet(name, tmp_path):
    hydrogym.simulate(named_river(name, final=10), {f"{name}.flow_m3s": 20}).save(tmp_path, xlsx=True)
    book = sheets(tmp_path / "results.xlsx")
    assert list(book) == ["schedule", "results", "summary", "broken rules", "corrections"]
    assert book["schedule"][0][1] == book["corrections"][1][2] == f"{name}.flow_m3s"
    assert dict(book["summary"])["scenario"] == dict(book["summary"])["currency"] == book["broken rules"][1][3] == name
    assert not re.search("<f[ >]|<hyperlink", "".join(xml(tmp_path / "results.xlsx").values()))


class Chatty(hydrogym.Planner):
    def plan(self, task):
        task.offer(np.zeros((3, 2)))
        task.details["notes"] = {"first": ["=A1"]}
        task.report(**{"=A1": -1.5, "note": "@SUM(A1)", "a;=B2": 1})


def test_a_planners_text_stays_text(tmp_path):
    hydrogym.plan(named_river("A"), Chatty()).save(tmp_path, xlsx=True)
    assert dict(sheets(tmp_path / "results.xlsx")["summary"])["details.notes.first.1"] == "=A1"
    header, row = (tmp_path / "history.csv").read_text("utf-8").splitlines()
    assert header == 'iteration,seconds,objective,feasible,\'=A1,note,"a;=B2"'
    assert row.endswith(",0.0,True,-1.5,'@SUM(A1),1")


@pytest.mark.parametrize("name", ["=A1", "@x,=A1", "a;=B2"])
def test_no_cell_of_any_csv_file_is_a_formula(name, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # pictures are slow, and no CSV
    scenario = river([10, 30] * 12, [reservoir(name)], [plant(name, UNIT | {"name": name})])
    hydrogym.plan(scenario, "lp").save(tmp_path)
    hydrogym.bids(scenario, "lp", price_scenarios={name: 20, "other": 30}).save(tmp_path)
    hydrogym.units(scenario).save(tmp_path)
    paths = list(tmp_path.glob("*.csv"))
    assert len(paths) == 8
    for path in paths:
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert [cell for cell in cells if re.match(r"[=+@]|-\D", cell)] == [], path.name


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame(np.zeros((1_048_576, 1))), "1,048,577 rows, and the limit is 1,048,576"),
        (pd.DataFrame(np.zeros((1, 16_385))), "16,385 columns, and the limit is 16,384"),
        (pd.DataFrame({"a": ["x" * 32_768]}), "32,768 characters in a cell, and the limit is 32,767"),
    ],
)
def test_what_excel_cannot_hold_is_refused_not_cut(table, message):
    with pytest.raises(InputError, match=f"sheet 'results': it has {message}.*save without xlsx"):
        xlsx_bytes({"results": table})

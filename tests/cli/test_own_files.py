"""Planning and replaying with the user's own price, inflow, schedule and scenario files."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from support.spreadsheets import workbook

from hydrogym import InputError, ScenarioWarning, load, read_series, simulate
from hydrogym.model.scenario import river_of

POND = """format = 1
[time]
start = {start}
step_minutes = {minutes}
steps = {steps}
timezone = "Europe/Riga"
[market]
price = 1
[[reservoir]]
name = "Sø"
max_volume_hm3 = 100
initial_volume_hm3 = {volume}
[[plant]]
name = "{name}"
from = "Sø"
[[plant.unit]]
max_flow_m3s = 10
mw_per_m3s = 1
"""
LONG = "HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR\n" + "".join(
    f"2024-05-05 {hour}:00;{area};{7.5 * price};{price}\n".replace(".", ",")
    for hour in (21, 22, 23)
    for area, price in (("DK1", hour), ("DK2", 2 * hour))
)


@pytest.fixture
def pond(tmp_path):
    def write(start="2024-05-06", minutes=60, steps=3, volume=50, name="P"):
        text = POND.format(start=start, minutes=minutes, steps=steps, volume=volume, name=name)
        (tmp_path / "pond.toml").write_text(text, "utf-8")
        return tmp_path / "pond.toml"

    return write


@pytest.mark.parametrize(("monday", "hours"), [("2024-03-25", 167), ("2024-10-21", 169)])
@pytest.mark.parametrize("file_minutes", [60, 15])
@pytest.mark.parametrize("minutes", [60, 15])
def test_a_week_over_a_clock_change(run_command, pond, tmp_path, monday, hours, file_minutes, minutes):
    """The file is on Central European wall clocks, and the river in Riga. The reservoir holds 20 hours at full flow."""
    start = pd.Timestamp(monday, tz="Europe/Riga")
    times = pd.date_range(start, periods=hours * 60 // file_minutes, freq=f"{file_minutes}min").tz_convert("CET")
    prices = np.random.default_rng(1).uniform(-20, 200, len(times)).round(2)
    rows = [
        f'"{time:%d.%m.%Y %H:%M} - {time:%d.%m.%Y %H:%M}","{price}"' for time, price in zip(times, prices, strict=True)
    ]
    (tmp_path / "p.csv").write_text("\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]"', *rows]))
    pond(monday, minutes, hours * 60 // minutes, volume=0.72)
    status, out, _ = run_command("plan", "pond.toml", "--prices", "p.csv", "--planner", "lp", "--out", "run", "--json")
    by_step = np.repeat(prices, file_minutes // 15).reshape(-1, minutes // 15).mean(axis=1)
    best = np.sort(by_step)[-20 * 60 // minutes :].sum() * 10 * minutes / 60
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(best))
    table = pd.read_csv(tmp_path / "run/results.csv")
    assert table["price"].tolist() == pytest.approx(by_step)
    assert table["time"].iloc[-1][11:16] == {60: "23:00", 15: "23:45"}[minutes]


def test_plan_takes_selectors_and_says_how_it_read_each_file(run_command, pond, tmp_path):
    pond(volume=0)
    (tmp_path / "p.csv").write_text(LONG)
    (tmp_path / "q.csv").write_text("date,Q\n2024-05-06,5000\n2024-05-07,1\n")
    prices = ["--prices", "p.csv", "--column", "eur", "--where", "pricearea=dk2"]
    inflow = ["--inflow", 'Sø={ file = "q.csv", unit = "l/s" }']
    status, out, err = run_command("plan", "pond.toml", *prices, *inflow, "--planner", "lp", "--json")
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(5 * 44 + 10 * 46))
    first, second = err.splitlines()
    assert first.startswith("Prices from p.csv: column 'SpotPriceEUR', PriceArea=dk2; EUR/MWh; time zone UTC")
    assert "l/s as given, converted to m3/s; time zone Europe/Riga, assumed" in second
    assert " 5 m³/s (from" in run_command("check", "pond.toml", "--inflow", "Sø=q.csv", "--unit", "l/s")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check pond.toml --column x", "Add --prices"),
        ("check pond.toml --inflow q.csv", "like --inflow Lake=flow.csv"),
        ("check pond.toml --inflow Sø={x}", "no file series"),
        ("check pond.toml --inflow Lake=p.csv", "no reservoir 'Lake'"),
        ("check pond.toml --inflow Sø=p.csv --column EUR --where PriceArea=DK1", "no unit of a flow"),
        ("check pond.toml --prices p.csv --fill mean", "'previous', 'linear' or 'zero'"),
        ("plan pond.toml --xlsx", "Add --out"),
        ("series p.csv --where a=1 --where a=2", "twice"),
        ("series p.csv --plot p.csv", "End it with .png"),
        ("series p.csv --unit furlongs", "not a unit"),
        ("series absent.csv", "absent.csv: cannot read"),
    ],
)
def test_bad_options(run_command, pond, tmp_path, arguments, message):
    pond()
    (tmp_path / "p.csv").write_text(LONG)
    status, out, err = run_command(*arguments.split())
    assert (status, out) == (2, "") and message in err


def test_series_shows_what_was_understood(run_command, tmp_path):
    days = [f"2024-05-{day:02},{'' if day == 3 else day}\n" for day in range(1, 13) if day not in (4, 5, 11)]
    (tmp_path / "q.csv").write_text("date,$Q$ (l/s)\n" + "".join(days))
    found = json.loads(run_command("series", "q.csv", "--timezone", "Europe/Oslo", "--json")[1])
    assert [found[key] for key in ("count", "missing", "first", "last", "mean")] == [
        *(8, 4, "2024-05-01T00:00:00+02:00", "2024-05-12T00:00:00+02:00", pytest.approx(55 / 8000))
    ]
    assert [(gap["from"][:10], gap["to"][:10], gap["missing"]) for gap in found["gaps"]] == [
        *(("2024-05-03", "2024-05-06", 3), ("2024-05-11", "2024-05-12", 1))
    ]
    out = run_command("series", "q.csv", "--plot", "q.png")[1]
    assert all(words in out for words in ("l/s, converted to m3/s", "UTC, assumed", "1 day", "Gaps: 2"))
    assert (tmp_path / "q.png").read_bytes().startswith(b"\x89PNG")


def test_python_takes_keys_or_a_series_and_another_currency_is_warned_of(pond, tmp_path):
    (tmp_path / "p.csv").write_text(LONG)
    keys = {"column": "EUR", "where": {"PriceArea": "DK1"}}
    for prices in ({"file": tmp_path / "p.csv", **keys}, read_series(tmp_path / "p.csv", **keys)):
        assert river_of(load(pond(), prices=prices)).price.tolist() == [21, 22, 23]
    in_kroner = {"file": tmp_path / "p.csv", **keys, "column": "DKK"}
    with pytest.warns(ScenarioWarning, match="in DKK and the scenario's money in EUR"):
        load(pond(), prices=in_kroner)
    assert river_of(load(pond(), prices=in_kroner | {"scale": 1 / 7.5})).price == pytest.approx([21, 22, 23])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_scenario_from_a_windows_editor(pond, encoding):
    path = pond()
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load(path).reservoirs[0].name == "Sø"


@pytest.mark.parametrize("start", ["2024-05-06", "2024-10-27"])
@pytest.mark.parametrize(
    ("name", "form", "separator", "decimal", "encoding"),
    [
        ("=A1", "%m/%d/%Y %I:%M %p", ",", ".", "utf-8-sig"),
        ("Kraftwerk Süd", "%d.%m.%Y %H:%M", ";", ",", "cp1252"),
        ("Štěchovice", "%d.%m.%y %H:%M", ";", ",", "cp1250"),
        ("Козјак", "%d/%m/%Y %H:%M", ";", ",", "cp1251"),
        ("水力", "%Y/%m/%d %H:%M", ",", ".", "cp932"),
        ("End of day", "%d-%m-%Y %H:%M", "\t", ",", "utf-16"),
    ],
)
def test_a_schedule_from_a_spreadsheet_of_any_locale(pond, tmp_path, start, name, form, separator, decimal, encoding):
    scenario = load(pond(start, steps=6, name=name))
    first = simulate(scenario, {f"{name}.flow_m3s": [0, 1.125, 2.5, 3, 9.75, 10]})
    first.schedule.to_csv(
        tmp_path / "s.csv", sep=separator, decimal=decimal, date_format=form, encoding=encoding, errors="replace",
        columns=[f"{name}.flow_m3s"], lineterminator="\r\n",
    )  # fmt: skip
    pd.testing.assert_frame_equal(simulate(scenario, tmp_path / "s.csv").table, first.table)


def test_a_schedule_in_a_workbook(run_command, pond, tmp_path):
    path = pond(name="=A1")
    planned = json.loads(run_command("plan", path, "--planner", "lp", "--out", "run", "--xlsx", "--json")[1])
    assert simulate(path, tmp_path / "run/results.xlsx").objective == planned["objective"] == pytest.approx(30)
    rows = [[dt.datetime(2024, 5, 6, hour), hour + 0.5, "ask Ops"] for hour in range(3)]
    (tmp_path / "s.xlsx").write_bytes(workbook(Sheet1=[["Time", "'=a1.FLOW_m3s", "Remarks"], *rows]))
    assert simulate(path, tmp_path / "s.xlsx").objective == pytest.approx(4.5)
    (tmp_path / "s.xlsx").write_bytes(workbook(Sheet1=[["Time", "'=A1.flow_m3s", "Remarks"], ["", "MW"], *rows]))
    with pytest.raises(InputError, match="is marked 'MW'"):
        simulate(path, tmp_path / "s.xlsx")


@pytest.mark.parametrize(("line", "message"), [("a = " + "[" * 5000, "nesting"), ("a = " + "9" * 5000, "digits")])
def test_a_scenario_file_past_a_limit(tmp_path, line, message):
    (tmp_path / "deep.toml").write_text(f"format = 1\n{line}")
    with pytest.raises(InputError, match=rf"deep\.toml: line 2: .*{message}"):
        load(tmp_path / "deep.toml")

"""Files as publishers write them and as people save them. Values here are invented, in the real layouts."""

import datetime as dt
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from support.spreadsheets import workbook

from hydrogym import InputError, ScenarioWarning, read_series
from hydrogym.reading import sources
from hydrogym.reading.units import find_unit

CFS = 0.028316846592


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(tmp_path / "f.csv", **keys)

    return read


def utc(series):
    return [f"{time:%Y-%m-%d %H:%M}" for time in series.index.tz_convert("UTC")]


def hours(first, count, every="h"):
    return [f"{time:%Y-%m-%d %H:%M}" for time in pd.date_range(first, periods=count, freq=every)]


def test_every_download_gives_its_figures(shared, run_command):
    folder = shared / "data" / "downloads"
    cases = json.loads((folder / "expected.json").read_text("utf-8"))
    assert len(cases) >= 18
    for name, expected in cases.items():
        status, out, err = run_command("series", folder / name, *expected["args"], "--json")
        assert (status, err) == (0, ""), name
        found = json.loads(out)
        assert (found["count"], found["mean"]) == (expected["count"], pytest.approx(expected["mean"], abs=1e-6)), name
        assert pd.Timestamp(found["first"]) == pd.Timestamp(expected.get("first", found["first"])), name


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f", "%Y/%m/%d %H:%M", "%d.%m.%Y %H.%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M", "%b %d, %Y %I:%M:%S %p", "%A, %d %B %Y %H:%M", "%Y%m%dT%H%M", "%Y%m%d%H", "%Y%m%d%H%M",
        "%Y-%m-%dT%H", "%Y年%m月%d日 %H:%M", "%Y. %m. %d. %H:%M", "%d. %m. %Y %H:%M", "%Y-%m-%d %H:%M UTC",
    ],
)  # fmt: skip
def test_ways_to_write_a_time(read, form):
    times = pd.date_range("2024-05-06", periods=40, freq="h")
    found = read("time;price\n" + "".join(f"{time.strftime(form)};{n}\n" for n, time in enumerate(times)))
    assert (utc(found), found.tolist()) == (hours("2024-05-06", 40), list(range(40)))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time", ["1714989600", "1714993200"]),
        ("timestamp", ["1714989600000", "1714993200000"]),
        ("date", ["45418.5", "45418.54167"]),
        ("time", ["2024-05-06T15:30+05:30", "2024-05-06T06:00-0500"]),
        ("time", ["6. Mai 2024 12:00", "6 maj 2024 13:00"]),
        ("time", ["2024-05-06 12:00-13:00", "2024-05-06 13:00-14:00"]),
        ("date,from,to", ["2024-05-06,12:00,13:00", "2024-05-06,13:00,14:00"]),
        ("end,start", ["2024-05-06 13:00,2024-05-06 12:00", "2024-05-06 14:00,2024-05-06 13:00"]),
        ("Time ending", ["2024-05-06 13:00", "2024-05-06 14:00"]),
        ("Date,Hour Ending", ["2024-05-06,13", "2024-05-06,14"]),
        ("year,month,day,hour,minute", ["2024,5,6,12,0", "2024,5,6,13,0"]),
        ("time,tz_cd", ["2024-05-06 05:00,EST", "2024-05-06 07:00,EDT"]),
        ("time (UTC+3)", ["2024-05-06 13:00", "2024-05-06 14:00"]),
        ("MTU (EET/EEST)", ["06.05.2024 13:00 - 06.05.2024 14:00", "06.05.2024 14:00 - 06.05.2024 15:00"]),
        ("time Europe/London", ["2024-05-06 11:00", "2024-05-06 12:00"]),
        ("All times are in UTC\ntime", ["2024-05-06 10:00", "2024-05-06 11:00"]),
        ("Datum,Zeit von-bis", ["06.05.2024,12:00-13:00", "06.05.2024,13:00-14:00"]),
        ("Time converted to UTC", ["2024-05-06 10:00", "2024-05-06 11:00"]),
        ("time,bid_time", ["2024-05-06 12:00,2024-05-05T12:00Z", "2024-05-06 13:00,2024-05-05T13:00Z"]),
        ("Date,Hour,TZ", ["2024-05-06,11,UTC", "2024-05-06,12,UTC"]),
        ("UTCTime", ["2024-05-06 10:00", "2024-05-06 11:00"]),
        ("Prices (UTC)\ntime", ["2024-05-06 10:00", "2024-05-06 11:00"]),
        ("Real time West hub\ntime", ["2024-05-06 12:00", "2024-05-06 13:00"]),
        ("Time (UTC+1/UTC+2)", ["2024-05-06 12:00", "2024-05-06 13:00"]),
        ("Date,Time", ["2024-05-06,13:00:00+0300", "2024-05-06,14:00:00+0300"]),
        ("Date,Time", ["20240506,1200", "20240506,1300"]),
        ("Date,Time,half", ["2024-05-06,12:00,PM", "2024-05-06,1:00,PM"]),
        ("updated,time", ["2025-01-01T00:00Z,2024-05-06 12:00", "2025-01-01T00:01Z,2024-05-06 13:00"]),
    ],
)
def test_time_columns_and_zones(read, header, rows):
    found = read(f"{header},price\n{rows[0]},1\n{rows[1]},2\n", timezone="Europe/Oslo")
    assert (utc(found), found.tolist()) == (hours("2024-05-06 10:00", 2), [1, 2])


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27", "2024-06-02"])
@pytest.mark.parametrize("every", ["h", "15min"])
@pytest.mark.parametrize(
    "layout", ["clock", "newest first", "periods", "from 0", "numbered by clock", "across", "ends"]
)
def test_a_day_with_a_clock_change(read, day, every, layout):
    start = pd.Timestamp(day, tz="Europe/Oslo")
    times = pd.date_range(start, start + pd.DateOffset(days=1), freq=every, inclusive="left")
    step, count = times[1] - times[0], len(times)
    by_clock = (times.tz_localize(None) - pd.Timestamp(day)) // step + 1
    header, labels = {
        "periods": ("date,period", [f"{day},{n + 1}" for n in range(count)]),
        "from 0": ("date,hour", [f"{day},{n}" for n in range(count)]),
        "numbered by clock": ("date,hour", [f"{day},{n}" for n in by_clock]),
        "ends": ("interval end", [f"{time + step:%Y-%m-%d %H:%M}" for time in times]),
    }.get(layout, ("time", [f"{time:%d.%m.%Y %H:%M}" for time in times]))  # fmt: skip
    rows = [f"{header},price", *[f"{label},{n}" for n, label in enumerate(labels)][:: -1 if "newest" in layout else 1]]
    if layout == "across":
        width = 25 if every == "h" else 100
        cells = [*map(str, range(count)), *[""] * (width - count)]
        rows = [",".join(["date", *(f"H{n + 1}" for n in range(width))]), ",".join([day, *cells])]
    found = read("\n".join(rows), timezone="Europe/Oslo")
    assert (list(found.index), found.tolist(), found.attrs["missing"]) == (list(times), list(range(count)), 0)


def test_a_day_of_24_rows_in_autumn_lacks_an_hour(read):
    found = read("date,hour,p\n" + "".join(f"2024-10-27,{n},{n}\n" for n in range(1, 25)), timezone="Europe/Oslo")
    assert (found.attrs["missing"], found.attrs["last"]) == (1, "2024-10-27T23:00:00+01:00")


def test_a_header_with_one_offset_gives_way_where_the_rows_change_clock(read):
    for day in ("2024-03-31", "2024-10-27"):
        times = pd.date_range(day, periods=9, freq="h", tz="Europe/Berlin")
        text = "Date (GMT+1),price\n" + "".join(f"{time:%Y-%m-%d %H:%M},1\n" for time in times)
        with pytest.raises(InputError, match="--timezone"):
            read(text)
        assert list(read(text, timezone="Europe/Berlin").index) == list(times)


def test_day_and_month_are_told_apart_or_asked_for(read):
    def first(*dates, **keys):
        return utc(read("date,flow\n" + "".join(f"{date},1\n" for date in dates), **keys))[0][:10]

    assert first("05/06/2024", "13/06/2024") == first("06/05/2024", "06/13/2024") == "2024-06-05"
    assert first("05/06/2024", "06/06/2024") == first("06/05/2024", "06/06/2024") == first("05.06.24") == "2024-06-05"
    for unclear in (["05/06/2024"], ["01/01/2024", "01/02/2024", "01/03/2024"], ["05/06/2024", "07/08/2024"]):
        with pytest.raises(InputError, match="--date-order"):
            first(*unclear)
    assert (first("05/06/2024", date_order="mdy"), first("24-05-06", date_order="ymd")) == ("2024-05-06",) * 2


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        (";", ["1.204,5", "-2", "0,25"]),
        (";", ["1\u00a0204,5", "−2", ",25"]),
        (";", ["1'204.5", "-2.0", "2.5E-1"]),
        (",", ['"1,204.5"', "-2", "0.25"]),
        (",", ['"1204,5"', "-2", '"0,25"']),
        ("\t", ["1204,5 €", "-2 €", "0,25 €"]),
        ("|", ["$1204.5", "-$2", "$0.25"]),
        ("   ", ["1204.5", "-2", "0.25"]),
    ],
)
def test_ways_to_write_a_number(read, separator, cells):
    rows = [("date", "price"), *zip(["2024-05-06", "2024-05-07", "2024-05-08"], cells, strict=True)]
    assert read("\n".join(map(separator.join, rows))).tolist() == [1204.5, -2, 0.25]


def test_a_mark_before_three_digits_is_not_guessed(read):
    text = "date;q\n2024-05-06;1.204\n2024-05-07;950\n"
    with pytest.raises(InputError, match=r"line 2: '1\.204'.*--decimal"):
        read(text)
    assert (read(text, decimal=",").tolist(), read(text, decimal=".").tolist()) == ([1204, 950], [1.204, 950])
    assert read("date;q;h\n2024-05-06;1.204;0,5\n2024-05-07;950;1\n", column="q").tolist() == [1204, 950]
    with pytest.warns(ScenarioWarning, match="is read as a decimal"):
        read(text.replace("950", "1.950"))


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Price (EUR/MWhe)", 1), ("price_eur_per_kwh", 1000), ("Preis [ct/kWh]", 10), ("øre/kWh", 10), ("c€/kWh", 10),
        ("hind (senti/kWh)", 10), ("p/kWh", 10), ("LBMP ($/MWHr)", 1), ("SpotPriceDKK", 1), ("cents per MWh", 0.01),
        ("NOK pr. kWh", 1000), ("flow_m3_per_s", 1), ("Q [m³/s]", 1), ("flow_cfs", CFS), ("ft^3/s", CFS),
        ("Discharge, cubic feet per second", CFS), ("Q (l/s)", 1e-3), ("hm³ a day", 1e6 / 86400),
        ("Mm3/d", 1e6 / 86400), ("ML/day", 1e3 / 86400), ("m3/h", 1 / 3600), ("kcfs", 1000 * CFS),
        ("Flow (1000 cfs)", 1000 * CFS), ("10^3 m3/d", 1e3 / 86400), ("GBp/kWh", 10), ("priceEurKwh", 1000),
        ("EURperkWh", 1000), ("Flow (MGD)", 0.0438126364), ("GL/day", 1e6 / 86400), ("Q (dm3/s)", 1e-3),
    ],
)  # fmt: skip
def test_units_in_the_header_in_a_row_in_the_title_or_given(read, header, factor):
    rows = "2024-05-06;2\n2024-05-07;4\n"
    found = [read(f"date;{header}\n{rows}"), read(f"date;x\n;{header}\n{rows}"), read(f"date;x\n{rows}", unit=header)]
    found += [read(f"Values in {header}\ndate;x\n{rows}")] if "/" in header else []
    assert [series.iloc[0] for series in found] == pytest.approx([2 * factor] * len(found))


def test_what_is_no_price_or_flow():
    assert [find_unit(name).kind for name in ("runoff (l/s/km2)", "Q (mm/day)", "level [m]", "Load (MW)")] == [
        "other"
    ] * 4
    assert [find_unit(name) for name in ("Ore", "inflow of Ron", "Vattenföring (15 min)")] == [None] * 3


def test_a_given_unit_wins_with_a_warning(read):
    with pytest.warns(ScenarioWarning, match="the file says cfs"):
        assert read("date,cfs\n2024-05-06,2\n", unit="l/s").tolist() == [0.002]


PLAIN = "time,price\n2024-05-06 10:00,1\n2024-05-06 11:00,2\n"


@pytest.mark.parametrize(
    "content",
    [
        "Prices\nFrom,2024-05-06\nTo,2024-05-07\n\n" + PLAIN + "Total,3\nSource: us",
        "sep=;\n" + PLAIN.replace(",", ";"),
        "# it's a \"comment\n# " + PLAIN,
        f"```csv\n{PLAIN}```",
        PLAIN.partition("\n")[2],
        PLAIN.replace("time", ""),
        PLAIN.replace("1\n", "1\ntime,price\n"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("price", "цена за день").encode("cp1251"),
        '"time,""price""";;\n"2024-05-06 10:00,""1""";;\n"2024-05-06 11:00,""2""";;',
        ",time,price,note\n0,2024-05-06 10:00,1,a\n1,2024-05-06 11:00,2,b",
        PLAIN + "\nPercentiles\ntime,p25,p75\n2024-05-06 10:00,5,6\n",
        "<table><tr><td>time<td>price<tr><td>2024-05-06&nbsp;10:00<td>1<tr><td>2024-05-06 11:00<td><b>2</b></table>",
        workbook(a=[["Note"]], b=[["Title"], [], ["t", "p"], *[[dt.datetime(2024, 5, 6, 9 + n), n] for n in (1, 2)]]),
        workbook(data=[["day", "from", "p"], *[[dt.date(2024, 5, 6), dt.time(9 + n), n] for n in (1, 2)]]),
    ],
    ids=range(15),
)  # fmt: skip
def test_what_stands_around_a_table(read, content):
    found = read(content)
    assert (utc(found), found.tolist()) == (hours("2024-05-06 10:00", 2), [1, 2])


PUBLISHED = {
    "ENTSO-E quoted twice": (
        '"MTU (CET),""Day-ahead Price [EUR/MWh]"""\n"01.07.2022 00:00 - 01.07.2022 01:00,""61.5"""\n',
        {}, "2022-06-30 22:00", 61.5,
    ),
    "ENTSO-E sequences": (
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)\n"
        + "".join(f"01/07/2025 00:00:00 - 01/07/2025 00:15:00,BZN|AT,Sequence {n},{n}\n" for n in (1, 2)),
        {"where": {"area": "at", "seq": "Sequence 2"}}, "2025-07-01 00:00", 2,
    ),
    "Nord Pool for Latvia": (
        "Elspot Prices in EUR/MWh;;\n;Hours;SYS;LV\n01-07-2019;00\u00a0-\u00a001;1,5;2,5\n",
        {"column": "lv", "timezone": "Europe/Riga"}, "2019-06-30 22:00", 2.5,
    ),
    "OMIE report": (
        "OMEL - Mercado de electricidad;Emisión :17/05/2006;;01/07/2006;Precio\n\n;1;2;\n"
        "Precio marginal (Cent/kWh);  6,500;  4,000;\nEnergía (MWh);  26.377;  26.070;\n",
        {}, "2006-06-30 22:00", 65,
    ),
    "SMARD in English": (
        "Date;Time of day;Germany[€/MWh];France[€/MWh]\nJul 1, 2018;12:00 AM;1,204;-\n",
        {"column": "germ"}, "2018-06-30 22:00", 1204,
    ),
    "Energinet in Danish time": ("HourDK;SpotPriceEUR\n2024-07-01 00:00;3,5\n", {}, "2024-06-30 22:00", 3.5),
    "NYISO in real time": (
        "Time Stamp,Name,PTID,LBMP ($/MWHr)\n07/01/2022 00:05:00,WEST,1,7\n07/01/2022 00:10:00,WEST,1,8\n",
        {}, "2022-07-01 04:00", 7,
    ),
    "NYISO from a German spreadsheet": (
        "Time Stamp;Name;PTID;LBMP ($/MWHr)\n03.07.2024 00:00;WEST;1;20,5\n", {}, "2024-07-03 04:00", 20.5,
    ),
    "Nord Pool from an American one": (
        "Delivery Start (CET),LV Price (EUR)\n7/1/2024 23:00,1\n7/2/2024 0:00,2\n", {}, "2024-07-01 21:00", 1,
    ),
    "CAISO with hours across": (
        "OPR_DT,NODE,LMP_TYPE," + ",".join(f"HE{n:02}" for n in range(1, 26)) + "\n"
        + "".join(f"2023-11-05,N,{kind},,," + "9," * 22 + f"{last}\n" for kind, last in (("MCE", 1), ("LMP", 5))),
        {}, "2023-11-05 09:00", 5,
    ),
    "USGS on winter time": (
        "# retrieved: 2016-03-25 10:00:00 EDT\nagency_cd\tsite_no\tdatetime\ttz_cd\t02_00065\t01_00060\t01_00060_cd\n"
        "5s\t15s\t20d\t6s\t14n\t14n\t10s\nUSGS\t03\t2015-07-01 00:00\tEST\t4\tIce\tA\n"
        "USGS\t03\t2015-07-01 00:15\tEST\t4\t100\tA\n",
        {}, "2015-07-01 05:15", 100 * CFS,
    ),
    "old GRDC": (
        "# GRDC\nYYYY-MM-DD;hh:mm; Original; Calculated; Flag\n1887-11-01;--:--; 78.000; -999.000; -999\n",
        {}, "1887-11-01 00:00", 78,
    ),
    "NVE by day": (
        "#Vannføring, 1.2.0\nTidspunkt;Vannføring;Korrigert;Kontrollert\n2020-07-01 11:00:00Z;1,5;0;3\n"
        "Persentiler\nDag;Måned;25;75\n01;01;5,5;6,5\n",
        {}, "2020-06-30 23:00", 1.5,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", PUBLISHED)
def test_publishers_other_layouts(read, name):
    content, keys, first, value = PUBLISHED[name]
    found = read(content, **keys).dropna()
    assert (utc(found)[0], found.iloc[0]) == (first, pytest.approx(value))


def test_a_name_tells_the_code_page(read):
    text = "time;Łódź;Plzeň\n2024-05-06;1;2\n"
    assert read(text.encode("cp1250"), column="Plzeň").name == "Plzeň"


AREAS = "time,area,eur,dkk\n2024-05-06 10:00,A,1,7\n2024-05-06 10:00,B,2,14\n"
AUTUMN = [f"2024-10-27 0{hour}:00,{n}\n" for n, hour in enumerate([4, 2, 0, 3, 2, 1, 5])]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (AREAS, {}, "columns of values are 'eur', 'dkk'.*--column.*'A', 'B'.*--where"),
        (AREAS, {"column": "eur"}, "lines 2 and 3.*'area' holds several series: 'A', 'B'"),
        (AREAS.replace("area", "Name"), {"column": "eur"}, "lines 2 and 3.*'Name' holds several series: 'A', 'B'"),
        (AREAS, {"column": "B"}, "area=B"),
        (AREAS, {"where": {"area": "C"}}, "Choose from 'A', 'B'"),
        ("time,SE1,SE2\n2024-05-06,1,2", {"column": "se"}, "fits the columns 'SE1', 'SE2'"),
        ("time,p,p\n2024-05-06,1,2", {"column": "p"}, "names 'p' twice"),
        ("time,p\n2024-03-31T02:00+01:00,1\n2024-03-31T03:00+02:00,2", {}, "lines 2 and 3 .* UTC offsets"),
        ("time,p\n2024-03-31 02:00,1", {"timezone": "CET"}, "line 2: .* skipped by the clock change"),
        ("time,p\n" + "".join(AUTUMN), {"timezone": "CET"}, "line 6: .* no order"),
        ("date,hour,p\n" + "".join(f"2024-05-06,{n},1\n" for n in range(1, 26)), {}, "line 26: '25' .* past the end"),
        (PLAIN + "2024-05-32 12:00,3", {}, "line 4: .* no date in the calendar"),
        (PLAIN + "2024-05-06 25:00,3\n2024-05-06 13:00,3", {}, "line 4: '2024-05-06 25:00' .* not a time"),
        (PLAIN + "noon,3\n2024-05-06 13:00,3", {}, "line 4: 'noon' .* not a date"),
        (PLAIN.replace("2024-05-06 10:00", "soon"), {}, "line 2: 'soon' .* not a date"),
        (PLAIN.replace(",2", ",#DIV/0!"), {}, "line 3: '#DIV/0!' .* not a number"),
        (PLAIN.replace(",2", ",1e999"), {}, "line 3: '1e999' .* too large"),
        (PLAIN.replace(",1\n", ',"1\n'), {}, "line 2: .* quotes"),
        ("time;p\n2024-05-06;1,5\n2024-05-07;2,5\n2024-05-08;3.5", {}, r"line 4: '3\.5' .* decimal mark ','"),
        ("time,a,b\n2024-05-06,1,2\n2024-05-07,3\n2024-05-08,1,2", {"column": "a"}, "line 3 has 2 cells"),
        ("time,p\n2024-05-06,-\n", {}, "has no values"),
        ("Datum (MT+1);Auktion\n01.01.2020 00:00;38.6\n", {}, "--timezone"),
        ('{"price": [1, 2]}', {}, "JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "zero bytes"),
        (workbook(a=[["t", "p"], ["2024-05-06", "41,5"], ["2024-05-07", 42.125]]), {}, "line 3: .* among texts"),
        ("date,period,p\n" + "".join(f"2024-05-06,{n},1\n" for n in range(1, 41)), {}, "line 41: .* ends no day"),
        ("t,p\n2024-05-06,$20.50\n2024-05-07,($3.25)\n2024-05-08,$2", {}, r"line 3: '\(\$3"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (workbook(a=[["t", "p"], ["2024-05-06", 1]], b=[["t", "p"], ["2024-05-06", 2]]), {}, "'a', 'b' .*--sheet"),
        (workbook(a={0: ["time"] * 16000, 1_000_000: ["far"]}), {}, "over the limit of 50,000,000 cells"),
    ],
    ids=range(30),
)
def test_what_is_unclear_or_wrong_is_named(read, content, keys, message):
    with pytest.raises(InputError, match=rf"f\.csv: .*{message}"):
        read(content, **keys)


def test_what_is_doubtful_is_warned_of(read):
    rows = [f"{time},1\n" for time in hours("2024-05-06", 24)]
    with pytest.warns(ScenarioWarning, match="line 3: 2024-05-06T01:01"):
        assert read("time,p\n" + "".join(rows).replace("01:00", "01:01")).attrs["step"] == "60 min"
    with pytest.warns(ScenarioWarning, match="a second table, from line 4"):
        assert len(read(PLAIN + PLAIN.replace("price", "other"))) == 2


@pytest.mark.parametrize(
    ("content", "values", "message"),
    [
        ("t;price;note id\n2024-05-06;20.125;1,5\n2024-05-07;21.125;2", [20.125, 21.125], "read as a decimal"),
        ("t\tq\n2024-05-06\t1.250\n2024-05-07\t980", [1.25, 980], "read as a decimal"),
        ("t;q\n2024-05-06;1,250\n2024-05-07;1,980", [1.25, 1.98], "read as a decimal"),
        ("t,Flow (barrels)\n2024-05-06,1", [1], "no unit is known"),
        ("t,p,station\n2024-05-06,1,A\n2024-05-07,2,B", [1, 2], "'station' holds several series"),
        (PLAIN + "2024-05-06 I2:00,4", [1, 2], "line 4: .* not a date"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(read, content, values, message):
    with pytest.warns(ScenarioWarning, match=message):
        assert read(content).tolist() == values


def test_rarer_ways_to_number_days_and_hours(read):
    rows = "".join(f"2024-11-03,{hour},{n}\n" for n, hour in enumerate([1, 2, 25, *range(3, 25)]))
    found = read(f"OPR_DT,OPR_HR,LMP\n{rows}", timezone="America/Los_Angeles")
    assert (utc(found), found.tolist()) == (hours("2024-11-03 07:00", 25), list(range(25)))
    rows = "".join(f"2024-05-06,{hour},{quarter},1\n" for hour in (1, 2) for quarter in (1, 2, 3, 4))
    assert utc(read(f"Date,Hour,Interval,p\n{rows}")) == hours("2024-05-06", 8, "15min")
    assert utc(read("t,q\n24/07/01,1\n24/07/02,1\n24/07/03,1")) == hours("2024-07-01", 3, "D")
    assert utc(read("t,q\n12/31/68,1\n01/01/69,1")) == hours("1968-12-31", 2, "D")


def test_minus_999_is_a_missing_flow_and_a_possible_price(read):
    assert read("t,Q\n2024-05-06,-999.9\n2024-05-07,1").attrs["missing"] == 1
    assert read("t,price\n2024-05-06,-999\n2024-05-07,1").tolist() == [-999, 1]


@pytest.mark.parametrize("header", ["time,Price {} (EUR/MWh)", "time,Price,BZN|{}"])
def test_files_of_two_areas_are_not_joined(tmp_path, header):
    for day, area in ((6, "NO1"), (7, "NO2")):
        (tmp_path / f"{day}.csv").write_text(f"{header.format(area)}\n2024-05-0{day},1\n")
    with pytest.raises(InputError, match=r"(?i)its files have the columns .*no1.*no2"):
        read_series(tmp_path)


def test_a_folder_a_pattern_and_an_archive_of_daily_files(tmp_path):
    (folder := tmp_path / "days [2024]").mkdir()
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for day in (5, 6, 7):
            text = "time,price\n" + "".join(f"0{day}/06/2024 {hour}:00,{day}\n" for hour in range(24))
            (folder / f"{9 - day}.csv").write_text(text + f"0{day + 1}/06/2024 0:00,\n" * (day < 7))
            archive.writestr(f"{day}.csv", text)
    (folder / ".hidden").write_text("not data")
    for path in (folder, folder / "*.csv", tmp_path / "days.zip"):
        found = read_series(path)
        assert (utc(found), found.tolist()) == (hours("2024-06-05", 72), np.repeat([5, 6, 7], 24).tolist())
    (folder / "again.csv").write_text("time,price\n05/06/2024 1:00,99\n")
    with pytest.raises(InputError, match=r"line 3 of 4\.csv and line 2 of again\.csv are both for"):
        read_series(folder)
    (folder / "again.csv").write_text("date;price\n2024-06-08 00:00;8,5\n")
    assert read_series(folder).iloc[-2:].tolist() == [7, 8.5]
    (folder / "again.csv").write_text("Read me")
    with pytest.raises(InputError, match=r"again\.csv: it has no rows"):
        read_series(folder)
    with pytest.raises(InputError, match="no file in this folder or pattern"):
        read_series(folder / "*.txt")


def test_size_is_refused_before_reading(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(513 * 2**20)
    with pytest.raises(InputError, match="513 MB, over the limit of 512 MB"):
        read_series(tmp_path / "big.csv")
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", b"1" * 2**21)
    monkeypatch.setattr(sources, "MOST_MB", 1)
    with pytest.raises(InputError, match="2 MB, over the limit of 1 MB"):
        read_series(tmp_path / "small.zip")


@pytest.mark.parametrize("every", ["h", "D"])
def test_dates_with_hours_in_ten_digits_are_not_unix_time_on_any_day(read, every):
    for last in pd.date_range("2024-05-01", periods=9):  # 2024050500 is a whole number of quarter-hours
        times = pd.date_range(end=last, periods=3, freq=every)
        series = read("time,price\n" + "".join(f"{time:%Y%m%d%H},1\n" for time in times), timezone="UTC")
        assert utc(series) == hours(times[0], 3, every)
    assert utc(read("time,price\n2024050200,1\n2024050500,1\n", timezone="UTC")) == hours("2034-02-20 12:10", 2, "5min")

"""Each form of series, laid on the steps of a horizon."""

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.files import write_atomically
from hydrogym.model.file_series import FileSeries
from hydrogym.model.series import Daily, resolve
from hydrogym.model.timeline import Timeline

OSLO = zoneinfo.ZoneInfo("Europe/Oslo")
CSV = "time,price\n2024-05-06T00:00+02:00,1.5\n2024-05-06T01:00+02:00,-2\n2024-05-06T02:00+02:00,30\n"


def horizon(start="2024-05-06", minutes=60, steps=3, zone=OSLO):
    return Timeline(dt.datetime.fromisoformat(start).replace(tzinfo=zone), minutes, steps)


def stamped(values, start="2024-05-06", every="h"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=every, tz=OSLO))


@pytest.fixture
def read(tmp_path):
    def read(content, key="price", **keys):
        write_atomically(tmp_path / "p.csv", content)
        return resolve(FileSeries(file=tmp_path / "p.csv", **keys), key, horizon()).tolist()

    return read


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-31", [0, 1, *range(3, 24)]), ("2024-10-27", [0, 1, 2, *range(2, 24)])]
)
def test_clock_change(day, hours):
    timeline = horizon(day, steps=len(hours) + 24)
    assert resolve(Daily(daily=range(24)), "price", timeline).tolist() == [*hours, *range(24)]
    assert np.flatnonzero(timeline.ends_day).tolist() == [len(hours) - 1, len(hours) + 23]
    by_day = stamped([5, 7], day, "D")
    assert resolve(by_day, "inflow_m3s", timeline).tolist() == [5] * len(hours) + [7] * 24
    in_utc = stamped(range(60), day).tz_convert("UTC")
    assert resolve(in_utc, "price", timeline).tolist() == list(range(timeline.steps))


def test_daily_is_averaged_and_follows_odd_offsets():
    timeline = horizon(minutes=90, steps=2, zone=zoneinfo.ZoneInfo("Asia/Kathmandu"))
    assert resolve(Daily(daily=range(24)), "price", timeline) == pytest.approx([1 / 3, 5 / 3])


def test_matched_by_time_stamp():
    series = stamped([9, 1, 2, 6, 9], "2024-05-05 23:00")
    for same in (series, series[::-1], series.tz_localize(None), series.tz_convert("Asia/Tokyo")):
        assert resolve(same, "price", horizon()).tolist() == [1, 2, 6]
    assert resolve(series, "price", horizon(minutes=30, steps=4)).tolist() == [1, 1, 2, 2]
    assert resolve(series, "price", horizon(minutes=180, steps=1)) == pytest.approx([3])


def test_market_that_moves_from_hours_to_quarters():
    series = pd.concat([stamped(range(6)), stamped(range(24), "2024-05-06 06:00", "15min")])
    assert resolve(series, "price", horizon(steps=8)).tolist() == [0, 1, 2, 3, 4, 5, 1.5, 5.5]
    with pytest.raises(InputError, match=r"07:00:00\+02:00 is missing"):
        resolve(series.drop(series.index[12]), "price", horizon(steps=8))


def test_monthly_values_are_held_to_the_end_of_each_month():
    daily = resolve(stamped(range(1, 13), "2023-01-01", "MS"), "inflow_m3s", horizon("2023-01-01", 60, 8760))
    np.testing.assert_array_equal(daily, horizon("2023-01-01", 60, 8760).times.month)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([1.0, 2.0], "2 values, and the horizon 3 steps"),
        (pd.Series([1, 2]), "2 values"),
        (stamped([1, 2]), "runs from .* to 2024-05-06T02:00"),
        (stamped([1, 2, 3], "2024-05-06 01:00"), "runs from 2024-05-06T01:00"),
        (stamped([1, np.nan, 3]), r"01:00:00\+02:00 is missing"),
        (stamped(range(9)).iloc[[0, 2, 3, 4, 5, 6]], r"01:00:00\+02:00 is missing"),
        (stamped([1, 2, 3]).iloc[[0, 1, 1, 2]], "twice"),
        (stamped(["a", "b", "c"]), "Give numbers"),
        (stamped([]), "empty"),
        (pd.Series([1, 2, 3], ["a", "b", "c"]), "to_datetime"),
        (pd.Series([1], pd.DatetimeIndex(["2024-10-27 02:30"])), "clock change"),
        (Daily(daily=[1] * 23), "23 values"),
    ],
)
def test_bad_series(series, message):
    with pytest.raises(InputError, match=message):
        resolve(series, "price", horizon())


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.replace("\n", "\r\n\r\n"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , ").replace("+02:00", "").replace("T", " "),
        CSV.replace("\n", ",,\n").replace("-2\n", "−2\n"),
    ],
)
def test_ways_of_saving_a_file(read, content):
    assert read(content) == [1.5, -2, 30]


def test_file_options(read):
    rows = [f"{area},2024-05-05 {hour}:00,{hour},{size}" for hour in (22, 23) for area, size in (("A", 1), ("B", 2))]
    text = "\n".join(["area,time,hour,size", *rows, "B,2024-05-06 00:00,0,4"])
    keys = {"column": "size", "where": {"area": "B"}, "timezone": "UTC"}
    assert read(text, **keys, unit="NOK/kWh", scale=0.5) == [1000, 1000, 2000]
    assert read(text, "inflow_m3s", **keys, unit="cfs")[0] == pytest.approx(2 * 0.3048**3)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "no rows"),
        (CSV.replace("1.5", "1,5"), {}, "line 2 has 3 cells"),
        (CSV.replace("30", "30 €"), {}, "line 4: '30 €'"),
        (CSV.replace("30", "30 €").encode("cp1252"), {}, "line 4: '30 €'"),
        (CSV.replace("2024-05-06", "06/05/2024"), {}, r"line 2.*2024-05-06 \(dmy\) or 2024-06-05 \(mdy\)"),
        (CSV.replace("T01", "T00"), {}, "lines 2 and 3"),
        (CSV.replace("-2\n", "\n"), {}, "missing"),
        (CSV.replace("price", "price (kWh)"), {}, "State its `unit`"),
        (CSV.replace("price", "Q (cfs)"), {}, "in cfs, which is no unit of a price"),
        (CSV.replace(",", ";").replace("1.5", "1.500").replace("30", "950"), {}, "thousands"),
        (CSV.replace("2024", "0024", 1), {}, "before the year"),
        (CSV, {"column": "prise"}, "Did you mean 'price'"),
        (CSV, {"unit": "cfs"}, "not a unit of price"),
        (CSV, {"timezone": "Europe/Olso"}, "Europe/Oslo"),
    ],
)
def test_bad_file(read, content, keys, message):
    with pytest.raises(InputError, match=rf"p\.csv: .*{message}"):
        read(content, **keys)


@pytest.mark.parametrize(
    ("fill", "expected"), [("previous", [2, 2, 2, 8]), ("linear", [2, 4, 6, 8]), ("zero", [2, 0, 0, 8])]
)
@pytest.mark.parametrize("lacking", ["", "2024-05-06 01:00,\n2024-05-06 02:00,n/a\n"])
def test_fill_rules(tmp_path, fill, expected, lacking):
    later = "".join(f"2024-05-06 0{hour}:00,8\n" for hour in range(3, 9))
    (tmp_path / "p.csv").write_text(f"time,price\n2024-05-06 00:00,2\n{lacking}{later}")
    series = FileSeries(file=tmp_path / "p.csv")
    with pytest.raises(InputError, match=r"2 of the steps lack one: .*T01:00:00\+02:00 to .*T03:00:00\+02:00.*--fill"):
        resolve(series, "price", horizon(steps=4))
    assert resolve(series.replace(fill=fill), "price", horizon(steps=4)) == pytest.approx(expected)
    assert resolve(series, "price", horizon("2024-05-06 03:00")).tolist() == [8, 8, 8]


def test_a_fill_rule_invents_nothing_before_the_first_value(read):
    with pytest.raises(InputError, match="no value to fill them from"):
        read(CSV.replace("1.5", ""), fill="previous")


def test_every_other_value_lacking_is_no_change_of_step():
    series = stamped(range(24)).drop(stamped(range(24)).index[7:17:2])
    with pytest.raises(InputError, match="5 of the steps lack one"):
        resolve(series, "price", horizon(steps=24))


@pytest.mark.parametrize("minutes", [15, 45, 60, 360, 1440])
def test_resampling_keeps_the_volume(tmp_path, minutes):
    (tmp_path / "q.csv").write_text("date,inflow (hm³/day)\n2024-05-06,3\n2024-05-07,0.5\n2024-05-08,7\n", "utf-8")
    timeline = horizon(minutes=minutes, steps=3 * 1440 // minutes)
    flows_m3s = resolve(FileSeries(file=tmp_path / "q.csv"), "inflow_m3s", timeline)
    assert flows_m3s.sum() * timeline.hm3_per_m3s == pytest.approx(10.5)


def test_a_scale_that_converts_the_headers_unit_is_not_applied_twice(read):
    in_litres = CSV.replace("price", "flow (l/s)")
    assert read(in_litres, "inflow_m3s", scale=0.001) == read(in_litres, "inflow_m3s") == [0.0015, -0.002, 0.03]
    assert read(in_litres, "inflow_m3s", scale=2) == [0.003, -0.004, 0.06]
    with pytest.warns(ScenarioWarning, match="taken to include the conversion"):
        assert read(in_litres, "inflow_m3s", scale=0.0005) == [0.00075, -0.001, 0.015]


def test_an_edited_file_is_read_anew(read):
    assert [read(CSV)[0], read(CSV.replace("1.5", "2.5"))[0]] == [1.5, 2.5]


def test_real_year_of_prices(shared):
    path = shared / "data" / "price_DE_2024_energinet.csv"
    values = resolve(FileSeries(file=path), "price", horizon("2024-01-01", steps=8784))
    np.testing.assert_allclose(values, pd.read_csv(path).iloc[:, 1])


def test_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(InputError, match="taken: cannot write"):
        write_atomically(tmp_path / "taken", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]

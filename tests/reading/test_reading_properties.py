"""Seeded trials of the reader: whatever is written reads back, and whatever is damaged ends in our own error."""

import csv
import io
import json
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from support.spreadsheets import workbook
from test_reading import AREAS, PLAIN, PUBLISHED

from hydrogym import InputError, ScenarioWarning, read_series

TRIALS = int(os.environ.get("HYDROGYM_TRIALS", "150"))
ZONES = ["Europe/Oslo", "America/New_York", "Asia/Kathmandu", "Australia/Sydney", "America/Santiago", "UTC"]
FORMS = [
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%Y|%H:%M",
    "%d %b %Y %H:%M",
]
SCRAPS = [
    *'",;\t\n\r#-+:./ 0159eE()[]|*\\\0',
    "ø",
    "−",
    "٣",
    "²",
    "24:00",
    "9999",
    "1e400",
    "UTC+99",
    "\n\n",
    "<table>",
]


def test_a_series_written_in_any_way_reads_back(tmp_path):
    for seed in range(TRIALS):
        rng = random.Random(seed)
        zone, form, separator = rng.choice(ZONES), rng.choice(FORMS), rng.choice(",;\t")
        start = pd.Timestamp(
            rng.choice(["2024-03-09", "2024-03-29", "2024-04-05", "2024-09-06", "2024-10-25", "2024-11-01"])
        )
        every = rng.choice([15, 30, 60])
        times = pd.date_range(start, periods=4 * 1440 // every, freq=f"{every}min", tz=zone)
        values = [round(rng.gauss(50, 900), 2) for _ in times]
        marks = rng.choice([("", "."), ("", ","), (",", "."), (".", ","), ("\u202f", ",")])
        numbers = [f"{value:,.2f}".translate(dict(zip(b",.", marks, strict=True))) for value in values]
        rows = [[*time.strftime(form).split("|"), number] for time, number in zip(times, numbers, strict=True)]
        if "%z" in form:
            rng.shuffle(rows)
        header = [*["Date", "Time"][: len(rows[0]) - 1], "Pris [€/MWh]"]
        titles = [["Spot prices, as exported"], ["Exported", "2025-01-01"], []][: rng.randrange(4)]
        writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=rng.choice([0, 1]))
        writer.writerows([*titles, header, *rows[:: rng.choice([1, -1])]])
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * ("\u202f" not in marks)])
        (tmp_path / "f.csv").write_bytes(text.getvalue().encode(encoding))
        found = read_series(tmp_path / "f.csv", timezone=zone)
        assert (list(found.index), found.tolist()) == (list(times), values), seed


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        at, size = rng.randrange(len(data) + 1), rng.choice([0, 0, 1, 1, 3, 20])
        new = rng.choice(
            [rng.choice(SCRAPS).encode(), rng.randbytes(1), b"", data[rng.randrange(len(data) + 1) :][:30]]
        )
        data = data[:at] + new + data[at + size :]
    return data


def survive(samples, path):
    outcomes = {"read": 0, "refused": 0}
    for seed in range(10 * TRIALS):
        rng = random.Random(seed)
        data, keys = rng.choice(samples)
        path.write_bytes(damaged(data, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)
            try:
                found = read_series(path, **{"timezone": rng.choice([None, *ZONES])} | keys)
            except InputError:
                outcomes["refused"] += 1
                continue
            except Exception:
                pytest.fail(f"seed {seed}: {path.read_bytes()[:1500]!r}")
        assert found.index.is_monotonic_increasing and found.index.is_unique, seed
        assert np.isfinite(found.dropna()).all() and json.dumps(found.attrs, allow_nan=False), seed
        outcomes["read"] += 1
    assert min(outcomes.values()) > TRIALS


def test_damaged_files_end_in_a_result_or_our_own_error(tmp_path):
    samples = [(text.encode(), keys) for text, keys, *_ in PUBLISHED.values()]
    samples += [(PLAIN.encode(), {}), (AREAS.encode(), {"column": "eur", "where": {"area": "A"}})]
    samples += [(b"year,month,day,hour,minute,q\n2024,3,31,1,0,5\n2024,3,31,3,0,6\n", {})]
    samples += [(b"date,q\n45418.5,1\n45418.75,2\n", {}), (workbook(a=[["time", "p"], ["2024-05-06", 1]]), {})]
    survive(samples, tmp_path / "f")


def test_damaged_downloads_end_in_a_result_or_our_own_error(shared, tmp_path):
    folder, samples = shared / "data" / "downloads", []
    for name, case in json.loads((folder / "expected.json").read_text("utf-8")).items():
        keys = {option[2:]: value for option, value in zip(case["args"][::2], case["args"][1::2], strict=True)}
        keys |= {"where": dict([keys["where"].split("=")])} if "where" in keys else {}
        samples.append((b"".join((folder / name).read_bytes().splitlines(True)[:40]), keys))
    survive(samples, tmp_path / "f")

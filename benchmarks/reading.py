"""How long ten years of quarter-hourly prices take to read, and how that grows with the length.

Run: python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hydrogym

TARGET_S = 3
QUARTER_HOURS_A_YEAR = 35064


def layouts(years):
    """The same prices in four layouts: each one's name, header and rows."""
    times = pd.date_range("2015-01-01", periods=years * QUARTER_HOURS_A_YEAR, freq="15min", tz="CET")
    prices = [f"{price:.2f}" for price in np.random.default_rng(0).normal(80, 60, len(times))]
    local_starts = times.tz_localize(None).strftime("%d.%m.%Y %H:%M").tolist()
    local_ends = [*local_starts[1:], local_starts[-1]]
    stamped = list(zip(times, prices, strict=True))
    ranges = list(zip(local_starts, local_ends, prices, strict=True))
    yield "tidy, with offsets", "time,price", [f"{moment.isoformat()},{price}" for moment, price in stamped]
    yield (
        "ENTSO-E ranges",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period","Intraday Price (EUR/MWh)"',
        [f'"{start} - {end}","BZN|LV","Without Sequence","{price}","",""' for start, end, price in ranges],
    )
    yield (
        "SMARD, decimal commas",
        "Datum von;Datum bis;Deutschland [€/MWh]",
        [f"{start};{end};{price.replace('.', ',')}" for start, end, price in ranges],
    )
    yield "Unix seconds", "timestamp,price", [f"{moment.timestamp():.0f},{price}" for moment, price in stamped]


def main():
    read_series = hydrogym.read_series  # this imports it, before any clock starts
    seconds_by_layout = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for years in (1, 10):
            for name, header, rows in layouts(years):
                path.write_text("\n".join([header, *rows]), "utf-8")
                began_s = time.perf_counter()
                assert len(read_series(path)) == len(rows)
                seconds_by_layout.setdefault(name, []).append(time.perf_counter() - began_s)
    print(f"{'layout':24} 1 year  10 years  ratio   (target: {TARGET_S} s, and a ratio near 10)")
    for name, (one_year_s, ten_years_s) in seconds_by_layout.items():
        print(f"{name:24} {one_year_s:4.2f} s  {ten_years_s:6.2f} s  {ten_years_s / one_year_s:5.1f}")


if __name__ == "__main__":
    main()

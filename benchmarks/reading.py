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


def layouts(years):
    times = pd.date_range("2015-01-01", periods=years * 35064, freq="15min", tz="CET")
    prices = [f"{price:.2f}" for price in np.random.default_rng(0).normal(80, 60, len(times))]
    walls = times.tz_localize(None).strftime("%d.%m.%Y %H:%M").tolist()
    rows = list(zip(times, walls, walls[1:] + walls[-1:], prices, strict=True))
    yield "tidy, with offsets", "time,price", [f"{t.isoformat()},{price}" for t, _, _, price in rows]
    yield (
        "ENTSO-E ranges",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period","Intraday Price (EUR/MWh)"',
        [f'"{start} - {end}","BZN|LV","Without Sequence","{price}","",""' for _, start, end, price in rows],
    )
    yield (
        "SMARD, decimal commas",
        "Datum von;Datum bis;Deutschland [€/MWh]",
        [f"{start};{end};{price.replace('.', ',')}" for _, start, end, price in rows],
    )
    yield "Unix seconds", "timestamp,price", [f"{t.timestamp():.0f},{price}" for t, _, _, price in rows]


def main():
    read, seconds = hydrogym.read_series, {}
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            for name, header, rows in layouts(years):
                (path := Path(folder) / "prices.csv").write_text("\n".join([header, *rows]), "utf-8")
                began = time.perf_counter()
                assert len(read(path)) == len(rows)
                seconds.setdefault(name, []).append(time.perf_counter() - began)
    print(f"{'layout':24} 1 year  10 years  ratio   (target: {TARGET_S} s, and a ratio near 10)")
    for name, (one, ten) in seconds.items():
        print(f"{name:24} {one:4.2f} s  {ten:6.2f} s  {ten / one:5.1f}")


if __name__ == "__main__":
    main()

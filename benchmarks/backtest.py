"""head-sensitive through 2024 on DK1 prices, planned again each day on day-ahead knowledge.

Run: python benchmarks/backtest.py [KEY=VALUE ...]    The keys are options of mpc. It reads ../shared/data.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

PRICES = Path(__file__).resolve().parents[2] / "shared" / "data" / "price_DK1_2021-2024_energinet.csv"


def main():
    if not PRICES.is_file():
        sys.exit("Skipped: the prices in ../shared are absent.")
    command = [sys.executable, "-m", "hydrogym", "backtest", "head-sensitive", "--prices", str(PRICES), "--json"]
    command += ["--start", "2024-01-01", *(f"--set={option}" for option in sys.argv[1:])]
    subprocess.run([*command, "--days", "1"], capture_output=True, check=True)  # compiles, if need be
    began = time.perf_counter()
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    print(f"{found['start']} to {found['end']}: feasible {found['feasible']}")
    print(f"gain share {found['gain_share']:.1%} (target 90%)")
    print(f"whole process {time.perf_counter() - began:.0f} s (target 180 s), of which mpc {found['seconds']:.0f} s")
    print(f"and full foresight {found['full_foresight']['seconds']:.0f} s")


if __name__ == "__main__":
    main()

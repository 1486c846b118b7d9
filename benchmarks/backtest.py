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
    command = [sys.executable, "-m", "hydrogym", "backtest", "head-sensitive"]
    command += ["--prices", str(PRICES), "--start", "2024-01-01", "--json"]
    command += [f"--set={option}" for option in sys.argv[1:]]
    subprocess.run([*command, "--days", "1"], capture_output=True, check=True)  # compiles, if need be

    began_s = time.perf_counter()
    summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    process_s = time.perf_counter() - began_s

    print(f"{summary['start']} to {summary['end']}: feasible {summary['feasible']}")
    print(f"gain share {summary['gain_share']:.1%} (target 90%)")
    print(f"whole process {process_s:.0f} s (target 180 s), of which mpc {summary['seconds']:.0f} s")
    print(f"and full foresight {summary['full_foresight']['seconds']:.0f} s")


if __name__ == "__main__":
    main()

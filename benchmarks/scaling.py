"""Two jobs against one, and memory at 100 and 1,000 runs: python benchmarks/scaling.py [--speed-only | --memory-only]

Every figure is of the whole command, start-up and report included. It needs the `cluster` extra, which brings psutil.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from statistics import median

import psutil

ROUNDS = 3
SINGLE_THREADED = "head-sensitive --planners nlnp,lagrangian,lp,threshold --weeks 24"
QUICK = "lagged --planners lp,threshold,run-of-river,lagrangian --seeds 5 --jobs 2"
RUNS_A_WEEK = 20


def measure(arguments):
    """Seconds, and the peak MB of the command's own process and of all its processes together."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "hydrogym", "bench", *arguments.split(), "--out", out]
        began, own_mb, all_mb = time.perf_counter(), 0.0, 0.0
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    sizes_mb = [each.memory_info().rss / 2**20 for each in (process, *process.children())]
                    own_mb, all_mb = max(own_mb, sizes_mb[0]), max(all_mb, sum(sizes_mb))
                time.sleep(0.1)
        if process.returncode:
            sys.exit(f"hydrogym bench {arguments} failed")
        return time.perf_counter() - began, own_mb, all_mb


def main():
    measure(f"{QUICK} --weeks 1")  # so that all code is compiled
    if "--memory-only" not in sys.argv:
        # The rounds interleave, so that a busy moment weighs on both sides of the ratio.
        rounds = [[measure(f"{SINGLE_THREADED} --jobs {jobs}")[0] for jobs in (1, 2)] for _ in range(ROUNDS)]
        one_s, two_s = map(median, zip(*rounds, strict=True))
        print(f"one job {one_s:.1f} s, two jobs {two_s:.1f} s: {median(one / two for one, two in rounds):.2f} times")
    if "--speed-only" not in sys.argv:
        for runs in (100, 1000):
            seconds, own_mb, all_mb = measure(f"{QUICK} --weeks {runs // RUNS_A_WEEK}")
            print(
                f"{runs:5,} runs in {seconds:.0f} s: {own_mb:.0f} MB in the command, {all_mb:.0f} MB with its workers"
            )


if __name__ == "__main__":
    main()

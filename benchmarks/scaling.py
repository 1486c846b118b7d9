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
"""In QUICK: four planners with five seeds each."""
SAMPLE_EVERY_S = 0.1


def measure(arguments):
    """Seconds, and the peak MB of the command's own process and of all its processes together."""
    own_mb = 0.0
    all_mb = 0.0
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "hydrogym", "bench", *arguments.split(), "--out", out]
        began_s = time.perf_counter()
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    sizes_mb = [each.memory_info().rss / 2**20 for each in (process, *process.children())]
                    own_mb = max(own_mb, sizes_mb[0])
                    all_mb = max(all_mb, sum(sizes_mb))
                time.sleep(SAMPLE_EVERY_S)
        if process.returncode:
            sys.exit(f"hydrogym bench {arguments} failed")
        return time.perf_counter() - began_s, own_mb, all_mb


def seconds_with(jobs):
    seconds, _, _ = measure(f"{SINGLE_THREADED} --jobs {jobs}")
    return seconds


def speed():
    one_job_s = []
    two_jobs_s = []
    # The rounds interleave, so that a busy moment weighs on both sides of the ratio.
    for _ in range(ROUNDS):
        one_job_s.append(seconds_with(jobs=1))
        two_jobs_s.append(seconds_with(jobs=2))
    ratio = median(one / two for one, two in zip(one_job_s, two_jobs_s, strict=True))
    print(f"one job {median(one_job_s):.1f} s, two jobs {median(two_jobs_s):.1f} s: {ratio:.2f} times")


def memory():
    for runs in (100, 1000):
        seconds, own_mb, all_mb = measure(f"{QUICK} --weeks {runs // RUNS_A_WEEK}")
        print(f"{runs:5,} runs in {seconds:.0f} s: {own_mb:.0f} MB in the command, {all_mb:.0f} MB with its workers")


def main():
    measure(f"{QUICK} --weeks 1")  # so that all code is compiled
    if "--memory-only" not in sys.argv:
        speed()
    if "--speed-only" not in sys.argv:
        memory()


if __name__ == "__main__":
    main()

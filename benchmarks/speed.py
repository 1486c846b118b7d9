"""Every figure of docs/performance.md, beside its target: python benchmarks/speed.py

Name parts to run only those: steps, peers, growth, start-up, reading. All take about three minutes on an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from statistics import median
from unittest.mock import patch

import gymnasium
import numba
import numpy as np
import peers
import reading
from large_river import large_river

import hydrogym

ROUNDS = 9
ENV = "hydrogym/Cascade-v0"
SINGLE_STEPS = 20_000
BATCH_SIZE = 1024
CALLS_AN_EPISODE = 169
"""In a batch: a week of hours, and one call that only resets."""


def stepper(env, steps):
    """A function that takes `steps` steps of random actions, resets included, and returns steps a second."""
    copies = getattr(env, "num_envs", None)
    space = env.action_space
    actions = np.random.default_rng(0).uniform(space.low, space.high, (steps, *space.shape)).astype(np.float32)
    env.reset(seed=0)

    def run():
        began_s = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if copies is None and (terminated or truncated):
                env.reset()
        if copies is None:
            taken = steps
        else:  # one call in each episode only resets
            reset_share = 1 / (env.scenario.time.steps + 1)
            taken = copies * steps * (1 - reset_share)
        return taken / (time.perf_counter() - began_s)

    return run


def steps():
    def one(**options):
        return stepper(gymnasium.make(ENV, **options), SINGLE_STEPS)

    def batch(episodes=12, **options):
        return stepper(gymnasium.make_vec(ENV, BATCH_SIZE, **options), CALLS_AN_EPISODE * episodes)

    runs = {"Pendulum-v1": stepper(gymnasium.make("Pendulum-v1"), SINGLE_STEPS)}
    for name in ("treska", "head-sensitive"):
        runs[f"{name}, one env (target 1.3)"] = one(scenario=name)
        runs[f"{name}, 1,024 envs (target 80)"] = batch(scenario=name)
    with patch.object(numba.config, "NUMBA_NUM_THREADS", 1):
        runs["treska, 1,024 envs on one thread"] = batch()
    runs["treska, one env, drawn weeks"] = one(random_weeks=True)
    runs["treska, 1,024 envs, drawn weeks"] = batch(episodes=2, random_weeks=True)
    # The rounds interleave, so that a busy moment weighs on both sides of a ratio.
    rounds = [{label: run() for label, run in runs.items()} for _ in range(ROUNDS)]
    for label in runs:
        ratio = median(rates[label] / rates["Pendulum-v1"] for rates in rounds)
        rate = median(rates[label] for rates in rounds)
        print(f"{label:40}{rate:12,.0f} steps/s{ratio:8.2f} x Pendulum")


def growth():
    """How time and memory grow with the river, from the scenario's numbers to the table of results."""

    def replay(plants, steps):
        began_s = time.perf_counter()
        scenario = large_river(plants, steps)
        turbine_flows_m3s = [80.0] * plants
        spills_m3s = [0.0] * plants
        schedule = np.tile(turbine_flows_m3s + spills_m3s, (steps, 1))
        hydrogym.simulate(scenario, schedule).table.sum()
        return time.perf_counter() - began_s

    def peak_mb(*size):
        tracemalloc.start()
        replay(*size)
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak_bytes / 2**20

    sizes = {"15 plants, 6,720 steps": (15, 6720), "10 x the plants": (150, 6720), "10 x the steps": (15, 67200)}
    seconds = np.median([[replay(*size) for size in sizes.values()] for _ in range(5)], axis=0)
    memory_mb = [peak_mb(*size) for size in sizes.values()]
    for label, time_s, mb in zip(sizes, seconds, memory_mb, strict=True):
        print(f"{label:24}{time_s:6.2f} s{mb:6.0f} MB: {time_s / seconds[0]:4.1f} x and {mb / memory_mb[0]:4.1f} x")
    print("(target: at most 12 x)")


def start_up():
    def process_seconds(*arguments, **variables):
        began_s = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env={**os.environ, **variables})
        return time.perf_counter() - began_s

    for command, target in (("--help", ""), ("plan head-sensitive --planner nlnp", " (target 3 s)")):
        seconds = median(process_seconds("-m", "hydrogym", *command.split()) for _ in range(5))
        print(f"hydrogym {command}: {seconds:.2f} s{target}")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "cached"):
            seconds = process_seconds("-c", "import hydrogym; hydrogym.CascadeEnv()", NUMBA_CACHE_DIR=cache)
            print(f"a process that makes an env, {label}: {seconds:.1f} s")


PARTS = {"steps": steps, "peers": peers.main, "growth": growth, "start-up": start_up, "reading": reading.main}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)
    if any(part not in PARTS for part in chosen):
        sys.exit(__doc__)
    for part in chosen:
        PARTS[part]()
        print()

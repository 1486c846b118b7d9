"""Steps a second beside Pendulum-v1, the first compile and the command's start-up: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

import gymnasium
import numpy as np

import hydrogym  # noqa: F401

ROUNDS = 9


def stepper(env, steps):
    """A function that takes `steps` steps of random actions, resets included, and returns steps a second."""
    copies = getattr(env, "num_envs", None)
    space = env.action_space
    actions = np.random.default_rng(0).uniform(space.low, space.high, (steps, *space.shape)).astype(np.float32)
    env.reset(seed=0)

    def run():
        began = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if copies is None and (terminated or truncated):
                env.reset()
        # In a batch, one call in each episode only resets.
        taken = steps if copies is None else copies * steps * (1 - 1 / (env.scenario.time.steps + 1))
        return taken / (time.perf_counter() - began)

    return run


def process_seconds(*arguments, **variables):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env={**os.environ, **variables})
    return time.perf_counter() - began


def main():
    name = "hydrogym/Cascade-v0"
    runs = {"Pendulum-v1": stepper(gymnasium.make("Pendulum-v1"), 20_000)}
    for label, options in (("", {}), (", drawn weeks", {"random_weeks": True})):
        runs[f"one env{label}"] = stepper(gymnasium.make(name, scenario="treska", **options), 20_000)
        runs[f"1,024 envs{label}"] = stepper(gymnasium.make_vec(name, 1024, scenario="treska", **options), 169 * 3)
    # The rounds interleave, so that a busy moment weighs on both sides of a ratio.
    rounds = [{label: run() for label, run in runs.items()} for _ in range(ROUNDS)]
    for label in runs:
        ratio = median(rates[label] / rates["Pendulum-v1"] for rates in rounds)
        print(f"{label:26}{median(rates[label] for rates in rounds):12,.0f} steps/s{ratio:8.2f} x Pendulum")
    if "--steps-only" not in sys.argv:
        print(f"hydrogym --help: {median(process_seconds('-m', 'hydrogym', '--help') for _ in range(ROUNDS)):.2f} s")
        with tempfile.TemporaryDirectory() as cache:
            for label in ("compiling", "cached"):
                seconds = process_seconds("-c", "import hydrogym; hydrogym.CascadeEnv()", NUMBA_CACHE_DIR=cache)
                print(f"a process that makes an env, {label}: {seconds:.1f} s")


if __name__ == "__main__":
    main()

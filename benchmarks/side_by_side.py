"""The environments' time for a step, over that of another checkout: python benchmarks/side_by_side.py OTHER_CHECKOUT

Each checkout runs in a warm process of its own, and they take turns, so that a busy moment weighs on both.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import quantiles

import gymnasium
import numpy as np

import hydrogym  # noqa: F401  (it registers the environment)

ENV = "hydrogym/Cascade-v0"
ROUNDS = 401
BATCH_SIZE = 1024
TARGET = 1.05
SCENARIOS = ("treska", "head-sensitive", "single-plant", "lagged")


def timer(env, steps):
    """A function that gives the seconds for so many steps of random actions."""
    space = env.action_space
    actions = np.random.default_rng(0).uniform(space.low, space.high, (steps, *space.shape)).astype(np.float32)
    resets_itself = hasattr(env, "num_envs")

    def seconds():
        env.reset(seed=0)
        began_s = time.perf_counter()
        for action in actions:
            _, _, terminated, _, _ = env.step(action)
            if not resets_itself and terminated:
                env.reset()
        return time.perf_counter() - began_s

    return seconds


def serve():
    """Answer each line of the form `SCENARIO COPIES` with a time."""
    timers = {}
    for line in sys.stdin:
        if line not in timers:
            scenario, copies = line.split()
            if copies == "1":
                timers[line] = timer(gymnasium.make(ENV, scenario=scenario), steps=200)
            else:
                timers[line] = timer(gymnasium.make_vec(ENV, int(copies), scenario=scenario), steps=20)
        print(timers[line](), flush=True)


def start(checkout):
    settings = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, __file__, "--serve"]
    return subprocess.Popen(command, env=settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(process, question):
    print(question, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(other_checkout):
    with start(Path(__file__).resolve().parents[1]) as this, start(other_checkout) as other:
        for scenario in SCENARIOS:
            for copies in (1, BATCH_SIZE):
                ratios = []
                for turn in range(ROUNDS):
                    order = (this, other) if turn % 2 else (other, this)
                    seconds = {process: ask(process, f"{scenario} {copies}") for process in order}
                    ratios.append(seconds[this] / seconds[other])
                low, middle, high = quantiles(ratios)
                spread = f"quartiles {low:.2f} to {high:.2f}"
                print(f"{scenario:15} {copies:5} copies: {middle:.3f}, {spread} (target {TARGET})", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) == 2 and Path(sys.argv[1], "hydrogym").is_dir():
        compare(Path(sys.argv[1]).resolve())
    else:
        sys.exit(__doc__)

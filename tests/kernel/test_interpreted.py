"""With NUMBA_DISABLE_JIT=1 the compiled code runs as plain Python, so that a debugger can step through it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.tiny import RULES, reservoir, river

import hydrogym
from hydrogym.kernel.jit import IS_COMPILED

PLANNERS = {
    "threshold": {},
    "lp": {},
    "dp": {"states": 100},
    "lagrangian": {},
    "ga": {"generations": 2, "population": 6},
}


def rewards_of_random_actions(rule):
    envs = hydrogym.CascadeVectorEnv(2, RULES[rule]())
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (5, *envs.action_space.shape)).astype(np.float32)
    return [float(envs.step(action)[1].sum()) for action in actions]


def figures():
    found = {
        rule: rewards_of_random_actions(rule) for rule in ("head limits", "pump by head", "gate curve", "programme")
    }
    env = hydrogym.CascadeEnv("treska")
    env.reset(seed=0)
    found["treska"] = env.step(np.full(env.action_space.shape, 0.5, np.float32))[1]
    scenario = river([5, 9, 7], [reservoir(final=4, inflow_m3s=2)])
    for planner, options in PLANNERS.items():
        found[planner] = hydrogym.plan(scenario, planner, **options).objective
    return found


def test_plain_python_gives_what_the_compiled_code_gives():
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    run = subprocess.run([sys.executable, "-W", "error", __file__], env=settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    interpreted = json.loads(run.stdout)
    for name, compiled in figures().items():
        assert interpreted[name] == pytest.approx(compiled, rel=1e-6), name


if __name__ == "__main__":
    assert not IS_COMPILED
    print(json.dumps(figures()))

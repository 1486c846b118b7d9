"""Reservoirs small enough to plan by brute force, for the tests of the dynamic programme's grid."""

import itertools

import numpy as np
import pytest

from hydrogym.agents.dp import DynamicProgramme
from hydrogym.agents.dp.grid import UnsolvedError, solve_grid
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator
from support.tiny import HOUR, plant, reservoir, river

STEPS = 4


def task_for(scenario):
    simulator = Simulator(scenario)
    DynamicProgramme().load_kernels(simulator)
    return Task(simulator)


def small_reservoir(seed, **fixed_keys):
    """Four steps of a reservoir of four units of water, with whole-number limits and a draw of everything else.

    Its level rises by 2 m for each unit of water. Odd seeds have pumps.
    """
    rng = np.random.default_rng(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.4}

    def whole(low, high):
        return rng.integers(low, high + 1, STEPS)

    unit = {"count": 2, "max_flow_m3s": 1, "mw_per_m3s": {"of": "head_m", "coefficients": [0.1, 0.05]}}
    unit |= some(min_flow_m3s=1, start_cost=8, available=whole(1, 2).tolist())
    if seed % 2:
        unit["pump"] = {"flow_m3s": 1, "power_mw": {"of": "head_m", "coefficients": [0.3, 0.05]}, "start_cost": 3}

    keys = some(min_release_m3s=whole(0, 1).tolist(), spill={"max_flow_m3s": 1}, water_value_per_hm3=15 / HOUR)
    keys |= some(final=1, min_volume_hm3=(whole(0, 1) * HOUR).tolist(), withdrawal_m3s=[0, 1, 0, 0])
    keys["inflow_m3s"] = whole(1, 2).tolist()
    keys["level_m"] = {"of": "volume_hm3", "coefficients": [10, 2 / HOUR]}
    if "min_volume_hm3" in keys:
        keys["min_volume_hm3"][0] = 0

    plants = [plant(unit=unit, tail_level_m=0, **some(past_flow_m3s=1))]
    prices = rng.uniform(-15, 40, STEPS).tolist()
    scenario = river(prices, [reservoir(start=2, most=4, **keys | fixed_keys)], plants)
    return scenario.replace(head_at=["start", "mean", "end"][seed % 3])


def best_on_whole_numbers(simulator, state):
    """Try every whole flow, spill and count of units in every step, by the simulator. −inf if no plan is feasible."""
    reached = {state.tobytes(): (0.0, state)}
    for _ in range(STEPS):
        before = reached
        reached = {}
        for (earned, start), flow, spill in itertools.product(before.values(), range(-2, 3), range(9)):
            for count in range(abs(flow), 3):
                trace = simulator.run([flow, spill], start, np.array([[count]]))
                # Equal states are merged. Adding 0 turns −0 into 0.
                key = (trace.end.round(9) + 0.0).tobytes()
                best_so_far, _ = reached.get(key, (-np.inf, None))
                if trace.feasible and earned + trace.objective > best_so_far:
                    reached[key] = (earned + trace.objective, trace.end)
    return max((earned for earned, _ in reached.values()), default=-np.inf)


def check_grid_against_brute_force(scenario):
    task = task_for(scenario)
    best = best_on_whole_numbers(task.simulator, task.start)
    if best == -np.inf:
        with pytest.raises(UnsolvedError, match="no plan on the grid"):
            solve_grid(task, 4)
        return
    grid = solve_grid(task, 4)
    assert grid.trace.feasible
    assert grid.objective == pytest.approx(best)
    assert grid.trace.objective == pytest.approx(best)

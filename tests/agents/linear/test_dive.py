"""Rounding to the flows that units can take, against brute force."""

import itertools

import numpy as np
import pytest
from support.tiny import NO_SPILL, UNIT, plant, reservoir, river

import hydrogym
from hydrogym.agents.common.horizon import RemainingHorizon
from hydrogym.agents.linear import dive
from hydrogym.agents.linear.allowed_flows import AllowedFlows, plant_ranges_m3s
from hydrogym.agents.linear.fixed_head import FixedHeadModel
from hydrogym.agents.linear.ramp_traps import RampTraps
from hydrogym.agents.linear.rounds import plan_in_rounds

STEPS = 4
GAPPED = {**UNIT, "min_flow_m3s": 3, "forbidden_flow_m3s": [[5, 9]], "pump": {"flow_m3s": 4, "power_mw": 5}}
WHOLE_FLOWS = [-4, 0, 3, 4, 5, 9, 10]
"""Those that `GAPPED` can take. All its limits are whole, so these hold every extreme."""


def task_of(scenario):
    return hydrogym.Task(hydrogym.Simulator(scenario))


def allowed_flows(task):
    horizon = RemainingHorizon(task)
    return AllowedFlows(plant_ranges_m3s(horizon, None), len(horizon.steps))


def test_a_schedule_is_held_on_its_nearest_side_of_each_gap():
    allowed = allowed_flows(task_of(river([1] * 5, [reservoir()], [plant(unit=GAPPED)])))
    low, high = allowed.around(np.array([[-3.0], [1], [2], [6], [8]]))
    assert low[:, 0] == pytest.approx([-4, 0, 3, 3, 9])
    assert high[:, 0] == pytest.approx([-4, 0, 5, 5, 10])


@pytest.mark.parametrize("seed", range(30))
def test_ramps_narrow_the_bounds_to_just_the_flows_that_some_schedule_has(seed):
    rng = np.random.default_rng(seed)
    up = int(rng.integers(1, 4))
    down = int(rng.integers(1, 7))
    past = int(rng.choice(WHOLE_FLOWS[1:]))
    ramps = {"max_ramp_up_m3s_per_hour": up, "max_ramp_down_m3s_per_hour": down}
    knows_past = seed % 2 == 0
    if knows_past:
        ramps["past_flow_m3s"] = past
    task = task_of(river([1] * STEPS, [reservoir()], [plant(unit=GAPPED, **ramps)]))
    allowed = allowed_flows(task)
    bounds = allowed.outermost.copy()
    step = rng.integers(STEPS)
    bounds.low_m3s[step], bounds.high_m3s[step] = np.sort(rng.choice(WHOLE_FLOWS, 2))

    schedules = np.array(list(itertools.product(WHOLE_FLOWS, repeat=STEPS)))
    changes = np.diff(schedules, prepend=past) if knows_past else np.diff(schedules)
    keeps_ramps = ((-down <= changes) & (changes <= up)).all(axis=1)
    is_within = ((schedules >= bounds.low_m3s.T) & (schedules <= bounds.high_m3s.T)).all(axis=1)
    possible = schedules[keeps_ramps & is_within]

    narrowed = RampTraps(RemainingHorizon(task), allowed).narrowed(bounds)
    if len(possible):
        assert narrowed.low_m3s[:, 0] == pytest.approx(possible.min(axis=0))
        assert narrowed.high_m3s[:, 0] == pytest.approx(possible.max(axis=0))
    else:
        assert narrowed is None


def tight_pond(seed):
    """A pond that may not spill, and must end just where some schedule of narrow ranges leaves it."""
    rng = np.random.default_rng(seed)
    unit = {**UNIT, "min_flow_m3s": 4, "forbidden_flow_m3s": [[4.5, 9.5]]}
    known_m3s = rng.choice([0, 4.2, 9.8], 6)
    inflow_m3s = rng.uniform(2, 8, 6)
    path = np.cumsum(inflow_m3s - known_m3s)
    start = 1 - min(path.min(), 0)
    most = start + max(path.max(), 0) + 1
    pond = reservoir(start=start, final=start + path[-1], most=most, inflow_m3s=inflow_m3s.tolist(), spill=NO_SPILL)
    return river(rng.uniform(10, 90, 6).tolist(), [pond], [plant(unit=unit)])


def test_backtracking_finds_plans_that_a_plain_dive_misses(monkeypatch):
    scenarios = [tight_pond(seed) for seed in range(30)]

    def feasible_count():
        tasks = [task_of(scenario) for scenario in scenarios]
        for task in tasks:
            plan_in_rounds(task, FixedHeadModel(RemainingHorizon(task), 1, task))
        return sum(task.best.feasible for task in tasks)

    with_backtracking = feasible_count()
    monkeypatch.setattr(dive, "_MOST_BACKTRACKS", 0)
    assert feasible_count() < with_backtracking

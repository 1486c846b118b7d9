"""Ramps across the gaps between modes, least releases, and the water that can have come down the river."""

import itertools
import math

import numpy as np
import pytest
from fitted_rivers import bound_of, ranges_of, task_of
from support.tiny import plant, reservoir, river

from hydrogym.agents.bound import prove_bound


@pytest.mark.parametrize(
    ("name", "optimum", "most"),
    [("cannot_start", 0, 1e-3), ("cannot_stop", 72_980, 73_000), ("pump_forever", 132_450, 134_000)],
)
def test_a_ramp_below_the_least_flow_holds_the_bound_near_the_optimum(name, optimum, most, shared):
    assert optimum <= bound_of(shared / "faults" / "plans" / f"{name}.toml") <= most


def test_a_unit_that_cannot_stop_for_its_outage_is_proven_infeasible():
    unit = {"min_flow_m3s": 3, "max_flow_m3s": 5, "mw_per_m3s": 1, "available": [1, 1, 1, 0]}
    held = plant(unit=unit, past_flow_m3s=3, max_ramp_m3s_per_hour=2)
    assert bound_of(river([10] * 4, [reservoir(start=20)], [held])) == -math.inf


def test_a_least_release_below_the_least_flow_is_spilled():
    # The unit needs 4. So 1 of the 6 is spilled in each cheap hour, and 4 are sold at 50.
    unit = {"min_flow_m3s": 4, "max_flow_m3s": 4, "mw_per_m3s": 1}
    scenario = river([10, 10, 50], [reservoir(start=6, min_release_m3s=1)], [plant(unit=unit)])
    assert bound_of(scenario) == pytest.approx(200, rel=1e-3)


def test_a_lake_can_send_its_water_down_only_once():
    reservoirs = [reservoir(start=10, most=10, final=4), reservoir("B", 50, most=100, final=50)]
    ranges = ranges_of(task_of(river([10] * 4, reservoirs, [plant(to="B")])))
    assert ranges.least_volume[1:-1, 1] == pytest.approx(44, abs=0.01)
    assert ranges.most_volume[1:-1, 1] == pytest.approx(56, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_brute_force_stays_below_the_bound_with_whole_units_and_ramps(seed):
    rng = np.random.default_rng(seed)
    pump = {"flow_m3s": 3, "power_mw": 3.5}
    unit = {"count": 2, "min_flow_m3s": 2, "max_flow_m3s": int(rng.integers(2, 4)), "mw_per_m3s": 1, "pump": pump}
    rules = {f"max_ramp_{way}_m3s_per_hour": int(rng.integers(1, 5)) for way in ("up", "down")}
    if seed % 2:
        rules["past_flow_m3s"] = int(rng.choice([0, 2]))
    least_m3s = int(rng.choice([0, 1, 4]))
    lake = reservoir(start=13, most=30, min_release_m3s=least_m3s)
    task = task_of(river(rng.uniform(-30, 50, 3).tolist(), [lake], [plant(unit=unit, **rules)]))
    steps = [(flow, max(least_m3s - max(flow, 0), 0)) for flow in (-6, -3, 0, 2, 3, 4, 5, 6)]
    traces = [task.simulator.run(flows) for flows in itertools.product(steps, repeat=3)]
    assert max(trace.objective for trace in traces if trace.feasible) <= prove_bound(task, math.inf)

"""Among plans that earn the same, the one with little spill and steady flows is taken."""

import numpy as np
import pytest
from support.tiny import HOUR, LEVEL, PUMPING, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.agents.optimiser.tidy import tidy_plan

HEAD_UNIT = {"max_flow_m3s": 10, "efficiency": 0.9}


def tidied(scenario, schedule):
    """The replays before and after."""
    task = hydrogym.Task(hydrogym.Simulator(scenario))
    before = task.offer(schedule)
    assert before.feasible
    tidy_plan(task)
    assert task.best.feasible
    return before, task.best


def reversals(flows_m3s):
    changes = np.diff(flows_m3s)
    return int(np.count_nonzero(np.diff(np.sign(changes[np.abs(changes) > 1e-6]))))


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "auto", "dp"])
def test_a_surplus_is_spilled_evenly(planner):
    scenario = river([10, 20, 30, 40], [reservoir(start=10, final=10, inflow_m3s=15)])
    result = hydrogym.plan(scenario, planner)
    assert result.objective == pytest.approx(1000)
    assert result.table["A.spill_m3s"].tolist() == pytest.approx([5] * 4, abs=1e-4)


def test_it_can_be_turned_off():
    scenario = river([10, 20, 30, 40], [reservoir(start=10, final=10, inflow_m3s=15)])
    assert hydrogym.plan(scenario, "lp", tidy=False).table["A.spill_m3s"].tolist() == pytest.approx([0, 0, 0, 20])


def test_room_is_made_before_a_flood_but_no_more_water_is_spilled():
    # Of the 40 that arrive, the plant takes 10 and the reservoir, drawn down from 10 to 0, holds 20.
    scenario = river([10, 20, 30, 40], [reservoir(start=10, most=20, inflow_m3s=[10, 10, 10, 40])])
    _, after = tidied(scenario, {"A.flow_m3s": 10})
    assert after.flows_m3s[:, 1] == pytest.approx([10 / 3] * 3 + [10])


def test_a_flat_price_gives_a_steady_flow():
    result = hydrogym.plan(river([30] * 12, [reservoir(start=50, final=50, inflow_m3s=4)]), "lp")
    assert flows(result) == pytest.approx([4] * 12)


def test_flows_move_only_between_steps_of_equal_price():
    scenario = river([20, 20, 20, 50, 50, 50], [reservoir(start=50)])
    _, after = tidied(scenario, {"A.flow_m3s": [6, 0, 3, 10, 2, 9]})
    assert after.flows_m3s[:, 0] == pytest.approx([3, 3, 3, 7, 7, 7])


def test_a_unit_with_a_least_flow_stops_swinging():
    scenario = river([30] * 8, [reservoir(start=60, final=20)], [plant(unit={**UNIT, "min_flow_m3s": 8})])
    before, after = tidied(scenario, {"A.flow_m3s": [10, 0] * 4})
    assert after.objective == pytest.approx(before.objective)
    assert reversals(before.flows_m3s[:, 0]) == 6
    assert reversals(after.flows_m3s[:, 0]) <= 1


def test_a_plant_does_not_turn_between_pumping_and_generating_for_nothing():
    scenario = river([0] * 6, [reservoir(start=50, final=50)], [plant(unit=PUMPING)])
    _, after = tidied(scenario, {"A.flow_m3s": [-5, 5] * 3})
    assert not after.flows_m3s.any()


def test_needless_spill_goes_also_where_it_costs_head():
    scenario = river([30] * 4, [reservoir(start=50, level_m=LEVEL)], [plant(unit=HEAD_UNIT, tail_level_m=50)])
    before, after = tidied(scenario, {"A.flow_m3s": 10, "A.spill_m3s": [1, 0, 2, 0]})
    assert not after.flows_m3s[:, 1].any()
    assert after.objective > before.objective


def test_spill_stays_where_a_rule_or_a_water_value_needs_it():
    lake = reservoir(start=50, min_release_m3s=[2, 0], spill={"to": "B"})
    scenario = river([30, 40], [lake, reservoir("B", water_value_per_hm3=1 / HOUR)], plants=[])
    before, after = tidied(scenario, {"A.spill_m3s": [2, 8]})
    assert after.objective == pytest.approx(before.objective) == 10
    assert after.flows_m3s[:, 0] == pytest.approx([5, 5])


def river_with_ties(seed):
    """Two reservoirs in a chain, with few prices, floods, gaps, start costs, a ramp and water values."""
    rng = np.random.default_rng(seed)
    steps = 12
    upper = reservoir(start=30, final=30, most=60, inflow_m3s=rng.uniform(0, 16, steps).tolist())
    lower = reservoir("B", start=10, most=20, water_value_per_hm3=rng.choice([0, 15]) / HOUR)
    unit = {**UNIT, "min_flow_m3s": rng.choice([0, 4]), "start_cost": rng.choice([0, 5])}
    plants = [plant(unit=unit, to="B", lag_minutes=rng.choice([0, 90])), plant("B", PUMPING, max_ramp_m3s_per_hour=6)]
    return river(rng.choice([0, 20, 50], steps).tolist(), [upper, lower], plants)


def test_on_random_rivers_it_loses_no_money_and_spills_no_more():
    raw_changes_m3s = 0
    tidy_changes_m3s = 0
    for seed in range(20):
        scenario = river_with_ties(seed)
        before, after = tidied(scenario, hydrogym.plan(scenario, "lp", tidy=False).schedule)
        assert after.objective >= before.objective - 1e-6, seed
        assert after.flows_m3s[:, 2:].sum() <= before.flows_m3s[:, 2:].sum() + 1e-6, seed
        raw_changes_m3s += np.abs(np.diff(before.flows_m3s, axis=0)).sum()
        tidy_changes_m3s += np.abs(np.diff(after.flows_m3s, axis=0)).sum()
    assert tidy_changes_m3s < 0.9 * raw_changes_m3s

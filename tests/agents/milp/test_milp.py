"""What is special to `milp`: commitments against brute force, and the search by windows."""

import itertools

import numpy as np
import pytest
from support.tiny import HOUR, RULES, plant, reservoir, river

import hydrogym
from hydrogym.agents.milp import improve_by_windows, rebuild_by_windows
from hydrogym.agents.nlnp.piecewise import knots_of
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

UNIT_TYPES = {
    "uneven": {"power_mw": {"of": "flow_m3s", "at": [0, 1, 2, 3], "values": [0, 0.2, 2, 2.3]}},
    "starts": {"mw_per_m3s": 1, "min_flow_m3s": 2, "start_cost": 25},
    "zone": {"mw_per_m3s": 1, "forbidden_flow_m3s": [[1, 3]]},
}


def whole_number_river(unit_type, seed):
    """The scenario, and the best objective of all whole flows."""
    prices = np.random.default_rng(seed).uniform(-10, 40, 5).tolist()
    reservoirs = [reservoir(start=4, final=2, most=6, inflow_m3s=1, spill={"max_flow_m3s": 0})]
    scenario = river(prices, reservoirs, [plant(unit={"max_flow_m3s": 3, **UNIT_TYPES[unit_type]})])
    flows_and_spills = [(flow, 0) for flow in range(4)]
    traces = map(Simulator(scenario).run, itertools.product(flows_and_spills, repeat=5))
    return scenario, max(trace.objective for trace in traces if trace.feasible)


@pytest.mark.parametrize("unit_type", UNIT_TYPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_commitment_is_that_of_brute_force(unit_type, seed):
    scenario, best = whole_number_river(unit_type, seed)
    result = hydrogym.plan(scenario, "milp")
    assert result.feasible
    assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("unit_type", UNIT_TYPES)
def test_windows_repair_an_infeasible_plan_and_offer_it(unit_type):
    scenario, best = whole_number_river(unit_type, 0)
    task = Task(Simulator(scenario))
    idle = task.offer(np.zeros((5, 2)))
    assert not idle.feasible
    assert improve_by_windows(task, idle, 0) is idle
    found = improve_by_windows(task, idle, np.inf)
    assert found.feasible
    assert task.best.objective == pytest.approx(found.objective)
    assert found.objective == pytest.approx(best, rel=1e-4)


def test_a_volume_that_whole_blocks_cannot_reach_is_missed_by_the_least():
    unit = {"min_flow_m3s": 4, "max_flow_m3s": 4, "mw_per_m3s": 1}
    result = hydrogym.plan(
        river([5, 9, 7], [reservoir(final=5, spill={"max_flow_m3s": 0})], [plant(unit=unit)]), "milp"
    )
    assert len(result.violations) == 1
    assert result.table["A.flow_m3s"].tolist() == pytest.approx([0, 4, 0])
    assert result.table["A.volume_hm3"].iloc[-1] in (pytest.approx(5 * HOUR), pytest.approx(6 * HOUR))


def test_knots_are_the_corners_of_a_table():
    corners = [0, 0.1234, 0.5678, 1]
    assert knots_of(lambda at: np.interp(at, corners, [0, 0, 3, 3.5])) == pytest.approx(corners, abs=1e-9)


@pytest.mark.parametrize("unit_type", UNIT_TYPES)
def test_a_rebuilt_plan_reaches_the_optimum(unit_type):
    scenario, best = whole_number_river(unit_type, 1)
    task = Task(Simulator(scenario))
    found = rebuild_by_windows(task, task.offer(np.zeros((5, 2))), np.inf)
    assert found.feasible
    assert task.best.objective == pytest.approx(best, rel=1e-4)


def test_a_search_that_is_stopped_after_a_gain_keeps_no_water_values_of_its_start():
    scenario = RULES["min release"]()
    start = hydrogym.plan(scenario, "nlnp", searches=0)

    def stop_at_a_gain(progress):
        if progress.objective > start.objective + 1:
            raise KeyboardInterrupt

    result = hydrogym.plan(scenario, "milp", on_progress=stop_at_a_gain)
    assert result.interrupted
    assert start.water_values
    assert not result.water_values

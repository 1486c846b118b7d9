"""The dynamic programme against brute force, a plain recursion and hand calculation."""

import itertools

import numpy as np
import pytest
from support.tiny import HOUR, PUMPING, RULES, UNIT, flows, lake, plant, river

from hydrogym.agents.dp import DynamicProgramme, improve
from hydrogym.agents.dp.grid import solve_grid
from hydrogym.errors import InputError
from hydrogym.model.scenario import load
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Task
from hydrogym.results.result import simulate
from hydrogym.simulation.simulator import Simulator


def task_for(scenario):
    simulator = Simulator(scenario)
    DynamicProgramme().load_kernels(simulator)
    return Task(simulator)


def small_lake(seed):
    """Four steps of a lake of four units of water, with whole-number limits and a draw of everything else."""
    rng = np.random.default_rng(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.4}

    def whole(low, high):
        return rng.integers(low, high + 1, 4)

    unit = {"count": 2, "max_flow_m3s": 1, "mw_per_m3s": {"of": "head_m", "coefficients": [0.1, 0.05]}}
    pump = {"flow_m3s": 1, "power_mw": {"of": "head_m", "coefficients": [0.3, 0.05]}, "start_cost": 3}
    unit |= some(min_flow_m3s=1, start_cost=8, available=whole(1, 2).tolist()) | ({"pump": pump} if seed % 2 else {})
    keys = some(min_release_m3s=whole(0, 1).tolist(), spill={"max_flow_m3s": 1}, water_value_per_hm3=15 / HOUR)
    keys |= some(final=1, min_volume_hm3=(whole(0, 1) * HOUR).tolist(), withdrawal_m3s=[0, 1, 0, 0])
    keys |= {"inflow_m3s": whole(1, 2).tolist(), "level_m": {"of": "volume_hm3", "coefficients": [10, 2 / HOUR]}}
    if "min_volume_hm3" in keys:
        keys["min_volume_hm3"][0] = 0
    plants = [plant(unit=unit, tail_level_m=0, **some(past_flow_m3s=1))]
    scenario = river(rng.uniform(-15, 40, 4).tolist(), [lake(start=2, most=4, **keys)], plants)
    return scenario.replace(head_at=["start", "mean", "end"][seed % 3])


def best_on_whole_numbers(simulator, state):
    """Every whole flow, spill and count of units in every step, by the simulator. Equal states are merged."""
    reached = {state.tobytes(): (0.0, state)}
    for _ in range(4):
        before, reached = reached, {}
        for (earned, start), flow, spill in itertools.product(before.values(), range(-2, 3), range(9)):
            for count in range(abs(flow), 3):
                trace = simulator.run([flow, spill], start, np.array([[count]]))
                key = (trace.end.round(9) + 0.0).tobytes()
                if trace.feasible and earned + trace.objective > reached.get(key, (-np.inf,))[0]:
                    reached[key] = (earned + trace.objective, trace.end)
    return max(earned for earned, _ in reached.values())


@pytest.mark.parametrize("seed", range(18))
def test_the_grid_equals_brute_force_and_its_own_replay(seed):
    task = task_for(small_lake(seed))
    grid = solve_grid(task, 4)
    assert grid.trace.feasible
    assert grid.trace.objective == pytest.approx(grid.objective)
    assert grid.objective == pytest.approx(best_on_whole_numbers(task.simulator, task.start))


def test_the_papers_grid_equals_a_plain_recursion():
    task = task_for(load("single-plant"))
    volumes = np.linspace(0, 20, 201)
    releases_m3s = (volumes[:, None] + 0.82 - volumes) / HOUR
    power_mw = releases_m3s.clip(max=1.4 / HOUR) * (0.0093 * (40 + 0.5 * volumes) - 0.02)
    values = np.where(np.isclose(volumes, 18), 0, -np.inf)
    for price in task.river.price[::-1]:
        values = np.where(releases_m3s > -1e-9, max(price, 0) * power_mw + values, -np.inf).max(axis=1)
    assert solve_grid(task, 200).trace.objective == pytest.approx(values[180], rel=1e-9)


def test_a_unit_spins_without_water_to_save_a_start():
    scenario = river([10, 1, 10], [lake(start=20)], [plant(unit={**UNIT, "start_cost": 30})])
    result = plan(scenario, "dp")
    assert flows(result) == pytest.approx([10, 0, 10])
    assert result.objective == pytest.approx(170) == simulate(scenario, result.schedule).objective
    assert result.details["exact_on_grid"]


def test_water_spills_where_more_flow_gives_less_power():
    unit = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "at": [0, 5, 10], "values": [0, 8, 6]}}
    result = plan(river([3, 4], [lake(start=0, most=1, inflow_m3s=9)], [plant(unit=unit)]), "dp")
    assert result.objective == pytest.approx(8 * 7, rel=1e-5)


@pytest.mark.parametrize("states", [3, 2000])
def test_pumps_and_a_final_volume_need_not_lie_on_the_grid(states):
    unit = {**UNIT, "pump": {"flow_m3s": 4.321, "power_mw": 5}}
    lakes = [lake(start=20.05, final=17.777, spill={"max_flow_m3s": 0})]
    result = plan(river([30, 2, 20, 1], lakes, [plant(unit=unit)]), "dp", states=states)
    assert flows(result) == pytest.approx([10, -4.321, 0.915, -4.321], abs=1e-5)


def test_a_lake_far_larger_than_its_flows_still_sells_in_the_best_steps():
    prices = np.random.default_rng(0).permutation(24) + 1.0
    result = plan(river(prices.tolist(), [lake(start=5e5, final=5e5 - 7, most=1e6, inflow_m3s=2)]), "dp")
    assert result.objective == pytest.approx(10 * (24 + 23 + 22 + 21 + 20) + 5 * 19, rel=2e-3)


@pytest.mark.parametrize(
    ("rule", "reason"), [("ramp", "ramp"), ("daily limit", "daily"), ("thirsty lake below", "several lakes")]
)
def test_a_local_run_says_so(rule, reason):
    details = plan(RULES[rule](), "dp").details
    assert not details["exact_on_grid"] and reason in details["local_because"]


@pytest.mark.parametrize("rule", ["min release", "programme", "power cap", "head limits"])
def test_an_exact_run_earns_at_least_the_grids_figure(rule):
    result = plan(RULES[rule](), "dp", states=200)
    assert result.feasible and result.details["exact_on_grid"] and result.details["states"] == 200
    assert result.objective >= result.details["grid_objective"] * (1 - 1e-6)


def test_neither_a_spent_limit_nor_an_impossible_case_is_called_exact():
    assert not plan("single-plant", "dp", time_limit_s=1e-9).details["exact_on_grid"]
    assert not plan(river([5, 9], [lake(final=50)]), "dp").details["exact_on_grid"]


@pytest.mark.parametrize("seed", range(3))
def test_a_lagged_cascade_reaches_the_linear_optimum(seed):
    rng = np.random.default_rng(seed)
    lakes = [lake(final=10, most=30, inflow_m3s=4), lake("B", 10, 10, 20)]
    plants = [plant(to="B", lag_minutes=120, past_flow_m3s=4), plant("B")]
    scenario = river(rng.uniform(-10, 50, 10).tolist(), lakes, plants)
    assert plan(scenario, "dp").objective == pytest.approx(plan(scenario, "lp").objective, rel=1e-3)


def test_improve_mends_a_given_plan_and_finds_the_pumping_that_pays():
    task = task_for(river([1, 30, 2, 20], [lake(final=10, spill={"max_flow_m3s": 0})], [plant(unit=PUMPING)]))
    given = task.offer(np.array([[3.0, 0], [0, 0], [0, 0], [0, 0]]))
    assert not given.feasible
    assert improve(task, given).flows_m3s[:, 0] == pytest.approx([-5, 10, -5, 0], abs=1e-5)
    assert task.best.feasible and task.best.objective == pytest.approx(300 - 6 - 12)


def test_larsons_four_reservoirs_reach_the_published_optimum(shared):
    assert plan(shared / "cases" / "larson.toml", "dp").objective == pytest.approx(401.3, abs=0.01)


def test_a_bad_number_of_states_is_named():
    with pytest.raises(InputError, match="states"):
        plan(river([1], [lake()]), "dp", states=0)

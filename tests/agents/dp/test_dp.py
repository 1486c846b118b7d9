"""The dynamic programme against brute force, a plain recursion and hand calculation."""

import dataclasses

import numpy as np
import pytest
from support.grids import best_on_whole_numbers, check_grid_against_brute_force, small_reservoir, task_for
from support.tiny import HOUR, PUMPING, RULES, UNIT, flows, plant, reservoir, river

from hydrogym.agents.dp import grid_scope, improve
from hydrogym.agents.dp.grid import solve_grid
from hydrogym.errors import InputError
from hydrogym.model.scenario import load
from hydrogym.money import START_COST
from hydrogym.planning.plan import plan
from hydrogym.results.result import simulate
from hydrogym.rules import measures, table
from hydrogym.rules.declaration import Sense


@pytest.mark.parametrize("seed", range(18))
def test_the_grid_equals_brute_force_and_its_own_replay(seed):
    task = task_for(small_reservoir(seed))
    grid = solve_grid(task, 4)
    assert grid.trace.feasible
    assert grid.trace.objective == pytest.approx(grid.objective)
    assert grid.objective == pytest.approx(best_on_whole_numbers(task.simulator, task.start))


def redeclare(monkeypatch, name, **fields):
    """Give a rule's key another shape."""
    types = [dataclasses.replace(each, **fields) if each.name == name else each for each in table.RULE_TYPES]
    monkeypatch.setattr(table, "RULE_TYPES", types)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "fields", "keys"),
    [
        ("max_spill", {"sense": Sense.AT_LEAST}, {"spill": {"max_flow_m3s": [0, 1, 1, 0]}}),
        ("min_release", {"sense": Sense.EXACTLY}, {"min_release_m3s": [2, 1, 1, 2]}),
        (
            "min_release",
            {"sense": Sense.AT_MOST, "measure": measures.VOLUME},
            {"min_release_m3s": [4 * HOUR, HOUR, 2 * HOUR, 4 * HOUR]},
        ),
    ],
    ids=["least spill", "imposed release", "greatest volume"],
)
def test_the_grid_keeps_rules_by_their_shape(monkeypatch, name, fields, keys, seed):
    redeclare(monkeypatch, name, **fields)
    check_grid_against_brute_force(small_reservoir(seed, **keys))


def test_a_rule_of_another_shape_is_named_and_left_to_the_corridors(monkeypatch):
    redeclare(monkeypatch, "max_power", sense=Sense.AT_LEAST)
    result = plan(river([5, 1, 9], [reservoir(start=14)], max_power_mw=2), "dp")
    assert result.details["local_because"] == "the grid cannot represent the rule max_power of cascade"
    assert result.feasible and flows(result) == pytest.approx([2, 2, 10], abs=0.01)


def test_a_money_term_that_the_grid_lacks_is_named_and_left_to_the_corridors(monkeypatch):
    monkeypatch.setattr(grid_scope, "GRID_MONEY_TERMS", grid_scope.GRID_MONEY_TERMS - {START_COST})
    result = plan(river([10, 1, 10], [reservoir(start=20)], [plant(unit={**UNIT, "start_cost": 30})]), "dp")
    assert not result.details["exact_on_grid"] and "start_cost" in result.details["local_because"]
    assert "money_terms_left_out" not in result.details
    assert result.objective == pytest.approx(170, rel=1e-3)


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
    scenario = river([10, 1, 10], [reservoir(start=20)], [plant(unit={**UNIT, "start_cost": 30})])
    result = plan(scenario, "dp")
    assert flows(result) == pytest.approx([10, 0, 10])
    assert result.objective == pytest.approx(170) == simulate(scenario, result.schedule).objective
    assert result.details["exact_on_grid"]


def test_water_spills_where_more_flow_gives_less_power():
    unit = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "at": [0, 5, 10], "values": [0, 8, 6]}}
    result = plan(river([3, 4], [reservoir(start=0, most=1, inflow_m3s=9)], [plant(unit=unit)]), "dp")
    assert result.objective == pytest.approx(8 * 7, rel=1e-5)


@pytest.mark.parametrize("states", [3, 2000])
def test_pumps_and_a_final_volume_need_not_lie_on_the_grid(states):
    unit = {**UNIT, "pump": {"flow_m3s": 4.321, "power_mw": 5}}
    reservoirs = [reservoir(start=20.05, final=17.777, spill={"max_flow_m3s": 0})]
    result = plan(river([30, 2, 20, 1], reservoirs, [plant(unit=unit)]), "dp", states=states)
    assert flows(result) == pytest.approx([10, -4.321, 0.915, -4.321], abs=1e-5)


def test_a_reservoir_far_larger_than_its_flows_still_sells_in_the_best_steps():
    prices = np.random.default_rng(0).permutation(24) + 1.0
    result = plan(river(prices.tolist(), [reservoir(start=5e5, final=5e5 - 7, most=1e6, inflow_m3s=2)]), "dp")
    assert result.objective == pytest.approx(10 * (24 + 23 + 22 + 21 + 20) + 5 * 19, rel=2e-3)


@pytest.mark.parametrize(
    ("rule", "reason"), [("ramp", "ramp"), ("daily limit", "daily"), ("thirsty reservoir below", "several reservoirs")]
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
    assert not plan(river([5, 9], [reservoir(final=50)]), "dp").details["exact_on_grid"]


@pytest.mark.parametrize("seed", range(3))
def test_a_lagged_cascade_reaches_the_linear_optimum(seed):
    rng = np.random.default_rng(seed)
    reservoirs = [reservoir(final=10, most=30, inflow_m3s=4), reservoir("B", 10, 10, 20)]
    plants = [plant(to="B", lag_minutes=120, past_flow_m3s=4), plant("B")]
    scenario = river(rng.uniform(-10, 50, 10).tolist(), reservoirs, plants)
    assert plan(scenario, "dp").objective == pytest.approx(plan(scenario, "lp").objective, rel=1e-3)


def test_improve_repairs_a_given_plan_and_finds_the_pumping_that_pays():
    task = task_for(river([1, 30, 2, 20], [reservoir(final=10, spill={"max_flow_m3s": 0})], [plant(unit=PUMPING)]))
    given = task.offer(np.array([[3.0, 0], [0, 0], [0, 0], [0, 0]]))
    assert not given.feasible
    assert improve(task, given).flows_m3s[:, 0] == pytest.approx([-5, 10, -5, 0], abs=1e-5)
    assert task.best.feasible and task.best.objective == pytest.approx(300 - 6 - 12)


def test_larsons_four_reservoirs_reach_the_published_optimum(shared):
    assert plan(shared / "cases" / "larson.toml", "dp").objective == pytest.approx(401.3, abs=0.01)


def test_a_bad_number_of_states_is_named():
    with pytest.raises(InputError, match="states"):
        plan(river([1], [reservoir()]), "dp", states=0)

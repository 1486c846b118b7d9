"""The repair under loads, reserves, run times and limits on whole days, and the search among counts and soft rules."""

import json

import numpy as np
import pytest
from support.featured import FEATURED, STIFF, TWINS
from support.tiny import HOUR, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.agents.metaheuristics import population
from hydrogym.simulation.simulator import Simulator

AMPLE = {"start": 500, "most": 1000}


def scored(simulator, count, state=None):
    """Random schedules after the repair, and the best of them as the task has replayed it."""
    population.load_repair(simulator)
    task = hydrogym.Task(simulator, state=state)
    with population.evaluating(task) as evaluator:
        return evaluator.score(evaluator.coding.draw(count, task.rng)), task.best


def repairs_of(scenario, plant_genes):
    """The plants' flows, as each of several repairs makes them of the same genes. They toss coins."""
    simulator = Simulator(scenario)
    population.load_repair(simulator)
    task = hydrogym.Task(simulator)
    plants = task.river.plants
    with population.evaluating(task) as evaluator:
        genes = np.zeros((16, *evaluator.coding.low.shape))
        genes[:, :, : len(plants)] = plant_genes
        ranked = evaluator.score(genes)
    assert not ranked.breaches.any()
    flows_m3s = ranked.genes[:, :, : len(plants)] * [each.most_flow_m3s for each in plants]
    return {tuple(each.round(3).ravel().tolist()) for each in flows_m3s}


def small_ga(scenario, **keys):
    return hydrogym.plan(scenario, "ga", generations=25, population=20, **keys)


@pytest.mark.parametrize("name", FEATURED)
def test_nearly_all_random_schedules_are_made_feasible_from_the_start_and_from_midday(name):
    simulator = Simulator(FEATURED[name]())
    ranked, best = scored(simulator, 40)
    assert (ranked.breaches == 0).mean() >= 0.9
    assert best.feasible and best.objective >= ranked.objectives[0] - 1e-6

    done = simulator.run(best.flows_m3s[:6], running=best.fixed_running[:6])
    ranked, rest = scored(simulator, 20, simulator.states.decode(done.end))
    assert rest.feasible and (ranked.breaches == 0).mean() >= 0.75


@pytest.mark.parametrize(
    "case", ["commit_hydroboost", "load_brazil", "ramp_glen_ltemp", "rate_hydroboost", "release_glen", "reserve_shop"]
)
def test_most_random_schedules_of_a_shared_case_are_made_feasible(case, shared):
    folder = shared / "cases" / "rules"
    ranked, best = scored(Simulator(hydrogym.load(folder / f"{case}.toml")), 10)
    optimum = json.loads((folder / "optima.json").read_text(encoding="utf-8"))[case]["optimum"]
    assert (ranked.breaches == 0).mean() >= 0.8
    assert best.feasible and best.objective < optimum * (1 + 1e-5)


def test_power_is_raised_and_cut_to_a_load():
    unit = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "coefficients": [0, 2, -0.05]}}
    load_mw = [12.8, 3.8]  # 2 × 8 − 0.05 × 8², and the same at 2 m³/s
    scenario = river([1, 1], [reservoir(**AMPLE)], [plant(unit=unit)], min_power_mw=load_mw, max_power_mw=load_mw)
    assert repairs_of(scenario, [[0], [1]]) == {(8, 2)}


def test_a_load_below_the_least_power_at_the_start_s_head_is_met_once_the_level_has_fallen():
    """The lake falls by 0.1 m for each m³/s. A second plant could meet the load too, and is not asked for."""
    lake = reservoir(start=100, most=100, level_m={"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [10, 20]})
    unit = {"min_flow_m3s": 5, "max_flow_m3s": 10, "mw_per_m3s": {"of": "head_m", "coefficients": [0, 0.05]}}
    load_mw = [10 * 0.05 * 19.5, 5.1 * 0.05 * (19 - 0.255)]  # at each step's mean level
    plants = [plant(unit=unit, tail_level_m=0), plant("B")]
    scenario = river([1, 1], [lake, reservoir("B", **AMPLE)], plants, min_power_mw=load_mw, max_power_mw=load_mw)
    assert repairs_of(scenario, [[1, 0], [0.51, 0]]) == {(10, 0, 5.1, 0)}


def test_a_small_plant_takes_over_a_load_that_is_too_low_for_a_large_one():
    units = {"A": {**UNIT, "min_flow_m3s": 5}, "B": {**UNIT, "min_flow_m3s": 2, "max_flow_m3s": 4}}
    reservoirs = [reservoir(name, **AMPLE) for name in units]
    scenario = river([1], reservoirs, [plant(*each) for each in units.items()], min_power_mw=3.5, max_power_mw=3.5)
    assert repairs_of(scenario, [[0.6, 0]]) == {(0, 3.5)}


def test_a_short_run_is_made_longer_or_called_off():
    scenario = river([1] * 5, [reservoir(**AMPLE)], [plant(unit={**STIFF, "min_up_minutes": 180})])
    assert repairs_of(scenario, [[0], [0.9], [0], [0], [0]]) == {(0, 9, 4, 4, 0), (0, 0, 0, 0, 0)}


def test_a_unit_that_a_load_will_need_within_its_down_time_does_not_stop():
    plants = [plant(unit={**STIFF, "min_down_minutes": 180}, past_flow_m3s=5)]
    scenario = river([1] * 4, [reservoir(**AMPLE)], plants, min_power_mw=[0, 0, 6, 0])
    assert repairs_of(scenario, [[0]] * 4) == {(4, 4, 6, 0)}


def test_a_run_that_began_before_the_state_is_kept_up():
    scenario = river([9, -1, -1, -1], [reservoir(**AMPLE)], [plant(unit={**STIFF, "min_up_minutes": 180})])
    simulator = Simulator(scenario)
    state = simulator.states.decode(simulator.run([[10, 0]]).end)
    assert flows(small_ga(scenario, state=state)) == pytest.approx([4, 4, 0])


def test_a_steady_day_keeps_the_volume_that_was_asked_for():
    scenario = river([1] * 4, [reservoir(**AMPLE)], [plant(max_daily_flow_range_m3s=0)], minutes=360)
    assert repairs_of(scenario, [[0.1], [0.9], [0.2], [0.4]]) == {(4, 4, 4, 4)}


def test_a_second_unit_runs_to_sell_its_room():
    """The water is enough for 4 m³/s. One unit then has 1 MW of room, and two have 6."""
    scenario = river([10], [reservoir(start=4, final=0)], [plant(unit=TWINS)], reserve_up_price=3)
    result = small_ga(scenario)
    assert result.objective == pytest.approx(4 * 10 + 6 * 3, rel=1e-3)
    assert hydrogym.simulate(scenario, result.schedule).objective == pytest.approx(result.objective)


def test_a_second_unit_stays_on_to_save_a_stop():
    plants = [plant(unit={**TWINS, "stop_cost": 7}, past_flow_m3s=10)]
    result = small_ga(river([10], [reservoir(**AMPLE)], plants, max_power_mw=4.5))
    assert result.objective == pytest.approx(45, rel=1e-3)


@pytest.mark.parametrize(("rate", "flow_m3s", "objective"), [(4, 10, 100 - 4 * 7), (40, 3, 30)])
def test_a_soft_load_is_passed_only_if_that_pays(rate, flow_m3s, objective):
    scenario = river([10], [reservoir(**AMPLE)], min_power_mw=3, max_power_mw=3).replace(
        penalty={"soft": ["min_power", "max_power"], "min_power_per_mwh": rate, "max_power_per_mwh": rate}
    )
    result = small_ga(scenario)
    assert result.feasible and result.objective == pytest.approx(objective, rel=1e-3)
    assert flows(result) == pytest.approx([flow_m3s], rel=1e-3)


def test_a_variable_pump_takes_just_what_the_final_volume_needs():
    unit = {**UNIT, "pump": {"min_flow_m3s": 2, "flow_m3s": 8, "power_mw": 8}}
    result = small_ga(river([10], [reservoir(start=10, final=13)], [plant(unit=unit)]))
    assert flows(result) == pytest.approx([-3], abs=1e-3)
    assert result.table["A.volume_hm3"].iloc[-1] == pytest.approx(13 * HOUR, rel=1e-4)


@pytest.mark.parametrize("name", ["exempt starts", "evaporation", "reserve up", "soft release"])
def test_the_cores_do_not_decide_the_plan(name, monkeypatch):
    def schedule(cores):
        monkeypatch.setattr(population, "thread_count", lambda: cores)
        return hydrogym.plan(FEATURED[name](), "ga", generations=3, population=12).schedule

    assert schedule(cores=1).equals(schedule(cores=3))

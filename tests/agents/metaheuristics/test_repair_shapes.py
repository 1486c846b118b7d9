"""The repair under bounds on release, unequal ramps and bounds on a step's change of level."""

import numpy as np
import pytest
from support.tiny import NO_SPILL, PUMPING, RATE_LIMITS, RULES, UNIT, big, four_days, gate, plant, reservoir

import hydrogym
from hydrogym.agents.metaheuristics import population
from hydrogym.simulation.simulator import Simulator

RAMPS = {"max_ramp_up_m3s_per_hour": 0.5, "max_ramp_down_m3s_per_hour": 0.25}
LEVEL_RATES = {"max_level_rise_m_per_hour": 0.02, "max_level_fall_m_per_hour": 0.01}
FLOOD_M3S = [6] * 12 + [30] * 4

RIVERS = {
    **{name: RULES[name] for name in RATE_LIMITS},
    "ramps at a lagged junction": lambda: four_days(
        [big(), reservoir("B", 0, most=0, spill=NO_SPILL)],
        [plant(to="B", lag_minutes=500, past_flow_m3s=6)],
        gates=[gate(source="B", past_flow_m3s=6, **RAMPS)],
    ),
    "flood above a junction": lambda: four_days(
        [big(final=None, inflow_m3s=FLOOD_M3S), reservoir("B", 0, most=0, max_release_m3s=9)], [plant(to="B")]
    ),
    "level rates below a lag": lambda: four_days(
        [big(), big(name="B", inflow_m3s=0, spill=NO_SPILL, **LEVEL_RATES)],
        [plant(to="B", lag_minutes=720, past_flow_m3s=6), plant("B", {**UNIT, "max_flow_m3s": 7})],
    ),
    "all at once with a pump": lambda: four_days(
        [big(max_release_m3s=8, min_release_m3s=1, **LEVEL_RATES)],
        [plant(unit={**PUMPING, "min_flow_m3s": 1}, **RAMPS)],
        max_power_mw=7,
    ),
}


def feasible_share(simulator, count, state=None):
    """The share of random schedules that the repair makes feasible."""
    population.load_repair(simulator)
    task = hydrogym.Task(simulator, state=state)
    with population.evaluating(task) as evaluator:
        ranked = evaluator.score(evaluator.coding.draw(count, task.rng))
    assert task.best.feasible and task.best.objective == pytest.approx(ranked.objectives[0])
    return (ranked.breaches == 0).mean()


@pytest.mark.parametrize("name", RIVERS)
def test_nearly_all_random_schedules_are_made_feasible(name):
    assert feasible_share(Simulator(RIVERS[name]()), 100) >= 0.9


@pytest.mark.parametrize("name", RIVERS)
def test_a_plan_can_start_midway(name):
    scenario = RIVERS[name]()
    simulator = Simulator(scenario)
    whole = hydrogym.plan(scenario, "monte-carlo", samples=20)
    done = simulator.run(whole.table[simulator.river.columns].to_numpy()[:6])
    assert feasible_share(simulator, 20, simulator.states.decode(done.end)) >= 0.5


def test_a_dam_follows_the_ramps_of_the_river_below_it(shared):
    scenario = hydrogym.load(shared / "cases" / "rules" / "ramp_glen_solar.toml")
    assert feasible_share(Simulator(scenario), 10) >= 0.9


def test_the_cores_do_not_decide_a_plan_that_needs_projections(monkeypatch):
    def flows_m3s(cores):
        monkeypatch.setattr(population, "thread_count", lambda: cores)
        return hydrogym.plan(RIVERS["ramps at a lagged junction"](), "ga", generations=3).table["A.flow_m3s"]

    assert np.array_equal(flows_m3s(cores=1), flows_m3s(cores=3))

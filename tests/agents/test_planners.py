"""What every planner must do, and what every optimiser must find."""

import functools
import itertools
import json

import numpy as np
import pytest
from support.rivers import random_river
from support.tiny import HOUR, PUMPING, RATE_LIMITS, RULES, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.errors import InputError
from hydrogym.model.scenario import Scenario, builtin_paths, load
from hydrogym.planning.registry import find_planner, planner_paths
from hydrogym.simulation.simulator import Simulator

BASELINES = ["run-of-river", "threshold"]
every_planner = pytest.mark.parametrize("planner", planner_paths())
every_optimiser = pytest.mark.parametrize("planner", [name for name in planner_paths() if name not in BASELINES])
SMALL_BUDGETS = {
    "auto": {"gap": 0.2},
    "nlnp": {"searches": 1},
    "milp": {"nodes": 20},
    "ga": {"generations": 4, "population": 20},
    "monte-carlo": {"samples": 200},
}


def plan(scenario, planner, **keys):
    return hydrogym.plan(scenario, planner, **SMALL_BUDGETS.get(planner, {}) | keys)


def is_tried_elsewhere(planner, rule):
    """`tests/agents/dp` asks more of `dp` on these rivers, which take it long."""
    return planner == "dp" and rule in RATE_LIMITS


@pytest.mark.parametrize(
    ("rule", "planner"),
    [(rule, name) for rule in RULES for name in planner_paths() if not is_tried_elsewhere(name, rule)],
)
def test_each_rule_is_kept(planner, rule):
    # Room for the flood must be made before a day-ahead forecast shows it.
    foresight = {"forecast": "perfect"} if rule == "max release in a flood" else {}
    result = plan(RULES[rule](), planner, **foresight)
    assert result.violations == []
    assert result.profit > 0


@every_planner
@pytest.mark.parametrize("rule", ["ramp", "ramp down", "level fall", "daily limit", "programme", "gate curve"])
def test_a_plan_can_start_midway(planner, rule):
    scenario = RULES[rule]()
    simulator, whole = Simulator(scenario), plan(scenario, planner)
    done = simulator.run(whole.table[simulator.river.columns].to_numpy()[:6])
    rest = plan(scenario, planner, state=simulator.states.decode(done.end))
    assert rest.feasible and len(rest.table) == 10
    if planner == "lp":  # the rest of a best plan is a best plan
        assert done.objective + rest.objective == pytest.approx(whole.objective, rel=1e-3)


@pytest.mark.parametrize(
    ("planner", "scenario"),
    [
        *itertools.product([*BASELINES, "auto", "nlnp", "ga", "monte-carlo"], builtin_paths()),
        *(("lp", name) for name in builtin_paths() if name != "utility"),
        ("milp", "treska"),
        ("dp", "single-plant"),
        ("lagrangian", "treska"),
    ],
)
def test_built_in_scenarios_are_feasible_and_replay_alike(planner, scenario):
    result = plan(scenario, planner)
    again = hydrogym.simulate(scenario, result.schedule)
    assert result.feasible and again.corrections == []
    assert again.objective == result.objective


@pytest.mark.parametrize("planner", [*BASELINES, "lp", "nlnp", "ga"])
@pytest.mark.parametrize("seed", range(4))
def test_drawn_weeks_of_treska_are_feasible(planner, seed):
    assert plan(load("treska").draw(seed), planner).feasible


@pytest.mark.parametrize("planner", [*BASELINES, "lp", "nlnp", "ga"])
@pytest.mark.parametrize("case", ["basin2_50", "hydroenergy2", "shop_example", "suviana_december", "treska_week"])
def test_shared_cases_are_feasible(planner, case, shared, recwarn):
    result = plan(shared / "cases" / f"{case}.toml", planner)
    assert result.feasible and result.profit > 0


def test_glen_canyon_is_planned_to_its_optimum_with_a_bound_that_knows_its_ramps(run_command, shared):
    status, out, _ = run_command("plan", shared / "cases" / "rules" / "ramp_glen_solar.toml", "--json")
    summary = json.loads(out)
    assert status == 0 and summary["objective"] == pytest.approx(10_290_687.52, abs=0.01)
    assert summary["objective"] <= summary["upper_bound"] < 1.003 * summary["objective"]


@every_planner
@pytest.mark.parametrize("seed", range(6))
def test_any_river_is_planned_or_refused_with_a_remedy(planner, seed):
    data = random_river(seed)
    for each in data["plant"]:
        del each["unit"][1:]  # the split between kinds is slow, and no planner's work
    scenario = Scenario.from_dict(data)
    try:
        result = plan(scenario, planner, time_limit_s=2)
    except InputError as refusal:
        assert planner in ("dp", "lagrangian") and any(name in str(refusal) for name in ("nlnp", "ga"))
    else:
        assert hydrogym.simulate(scenario, result.schedule).objective == pytest.approx(result.objective)


@every_planner
def test_an_impossible_final_volume_is_missed_by_the_least(planner):
    result = plan(river([5, 9, 7], [reservoir(final=50, inflow_m3s=2)]), planner)
    assert len(result.violations) == 1
    assert result.table["A.volume_hm3"].iloc[-1] == pytest.approx(16 * HOUR)


@every_planner
def test_a_river_needs_no_plant_and_no_second_step(planner):
    result = plan(river([5], [reservoir(final=4, inflow_m3s=2)], []), planner)
    assert result.table["A.spill_m3s"].tolist() == pytest.approx([8])


@every_planner
def test_a_spent_time_limit_still_gives_a_schedule(planner):
    assert len(plan(RULES["min release"](), planner, time_limit_s=1e-9).schedule) == 16


@every_planner
def test_a_seed_gives_the_same_plan_again(planner):
    to_the_end = {"gap": 0, "time_limit_s": 600} if planner == "auto" else {}
    first, second = (plan(RULES["head limits"](), planner, seed=3, **to_the_end) for _ in range(2))
    assert first.schedule.equals(second.schedule)


@every_planner
def test_the_history_never_worsens_and_ends_at_the_result(planner):
    seen = []
    result = plan(RULES["head limits"](), planner, on_progress=seen.append)
    ranks = list(zip(result.history["feasible"], result.history["objective"], strict=True))
    assert ranks == sorted(ranks) and result.history["seconds"].is_monotonic_increasing
    assert ranks[-1] == (True, pytest.approx(result.objective))
    assert (seen[-1].feasible, seen[-1].objective) == ranks[-1]


@every_planner
def test_ctrl_c_keeps_the_best_plan_so_far(planner):
    seen = []

    def press_ctrl_c(progress):
        seen.append(progress)
        raise KeyboardInterrupt

    result = plan(RULES["head limits"](), planner, on_progress=press_ctrl_c)
    assert result.interrupted and len(seen) == 1
    assert result.objective == pytest.approx(seen[0].objective)


@every_planner
def test_an_instance_is_reported_by_its_name(planner):
    assert hydrogym.plan(river([1], [reservoir()]), find_planner(planner)()).planner == planner


@every_planner
def test_each_option_is_described_and_checked(planner):
    for name, field in find_planner(planner).model_fields.items():
        assert field.description
        with pytest.raises(InputError, match=name):
            hydrogym.plan(river([1], [reservoir()]), planner, **{name: float("nan")})


def tiny_river(kind, seed):
    """A river with a whole-number optimum, and the decisions that a step can take on that lattice."""
    rng, unit = np.random.default_rng(seed), {"max_flow_m3s": 2, "mw_per_m3s": 1}
    prices, value = rng.uniform(-15, 40, 4).tolist(), rng.uniform(0, 30) / HOUR
    if kind == "final volume":
        return river(prices, [reservoir(start=2, final=1, most=4, inflow_m3s=1)], [plant(unit=unit)]), [
            range(3),
            range(3),
        ]
    if kind == "pump":
        unit |= {"pump": {"flow_m3s": 1, "power_mw": 1.3}}
        reservoirs = [reservoir(start=1, most=4, water_value_per_hm3=value, spill={"max_flow_m3s": 0})]
        return river(prices, reservoirs, [plant(unit=unit)]), [range(-1, 3), [0]]
    unit["max_flow_m3s"] = 1
    reservoirs = [
        reservoir(start=2, most=4, spill={"to": "outlet"}),
        reservoir("B", 1, most=4, water_value_per_hm3=value),
    ]
    plants = [plant(unit=unit, to="B", lag_minutes=60, past_flow_m3s=1), plant("B", unit)]
    return river(prices, reservoirs, plants), [range(2), range(2), [0], [0]]


@functools.cache
def brute_force(kind, seed):
    scenario, choices = tiny_river(kind, seed)
    simulator = Simulator(scenario)
    traces = map(simulator.run, itertools.product(itertools.product(*choices), repeat=4))
    return max(trace.objective for trace in traces if trace.feasible)


@functools.cache
def proven_bound(kind, seed):
    return hydrogym.plan(tiny_river(kind, seed)[0], "auto").upper_bound


@every_optimiser
@pytest.mark.parametrize("kind", ["final volume", "pump", "lagged cascade"])
@pytest.mark.parametrize("seed", range(3))
def test_tiny_rivers_reach_the_optimum_of_brute_force(planner, kind, seed):
    result = hydrogym.plan(tiny_river(kind, seed)[0], planner)
    assert result.feasible and result.objective == pytest.approx(brute_force(kind, seed), rel=2e-3, abs=0.02)
    assert result.objective <= proven_bound(kind, seed) + 1e-6


@every_optimiser
def test_a_flood_is_spilled_at_a_negative_price(planner):
    result = hydrogym.plan(river([-5, -5, 20], [reservoir(start=10, final=10, most=10, inflow_m3s=8)]), planner)
    assert result.feasible and flows(result) == pytest.approx([0, 0, 8], abs=0.01)


@every_optimiser
def test_water_is_spilled_past_a_small_plant_to_a_large_one(planner):
    plants = [plant(unit={**UNIT, "max_flow_m3s": 1}, to="B"), plant("B")]
    scenario = river([1, 30, 2], [reservoir(start=12, most=12), reservoir("B", 0, most=2)], plants)
    # The upper plant runs throughout. The lower one takes 10 at the peak, and what is left at the end.
    assert hydrogym.plan(scenario, planner).profit == pytest.approx(33 + 10 * 30 + 2 * 2, rel=5e-3)


@every_optimiser
def test_pumps_are_paid_to_run_at_a_negative_price_while_the_reservoir_spills(planner):
    result = hydrogym.plan(river([-10, -10, 20], [reservoir(start=5, most=5)], [plant(unit=PUMPING)]), planner)
    assert result.profit == pytest.approx(2 * 6 * 10 + 5 * 20, rel=2e-3)

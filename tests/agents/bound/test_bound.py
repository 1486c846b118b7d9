"""The upper bound: never below a feasible schedule, and close above the best."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fitted_rivers import MISS, RIVERS, bound_of, bound_with_flows_pinned, polynomial, river_with_schedule, task_of
from support.rivers import table
from support.tiny import HOUR, PUMPING, RULES, UNIT, plant, reservoir, river

import hydrogym
from hydrogym.agents.bound import column_generation, proof, prove_bound, why_no_bound
from hydrogym.money import START_COST


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_relaxation_holds_a_random_schedule_at_no_less_than_it_earns(seed):
    task, trace = river_with_schedule(seed)
    assert trace.objective <= bound_with_flows_pinned(task, trace) < math.inf


@pytest.mark.parametrize("seed", range(1000, 1000 + RIVERS // 2))
def test_no_feasible_plan_of_a_random_river_exceeds_the_bound(seed):
    task, trace = river_with_schedule(seed)
    planners = ["lp", "threshold", "nlnp"] if RIVERS > 8 else ["lp"]
    plans = [hydrogym.plan(task.scenario, planner, state=task.state, time_limit_s=1) for planner in planners]
    assert max([trace.objective, *(each.objective for each in plans if each.feasible)]) <= prove_bound(task, math.inf)


@pytest.mark.parametrize("rule", RULES)
def test_the_bound_is_a_little_above_a_good_plan_under_each_rule(rule):
    result = hydrogym.plan(RULES[rule](), "nlnp")
    assert result.feasible and result.objective <= bound_of(RULES[rule]()) <= 1.12 * result.objective


@pytest.mark.parametrize("seed", range(6))
def test_brute_force_stays_below_the_bound_with_heads_pumps_and_negative_prices(seed):
    rng = np.random.default_rng(seed)
    pump = {"flow_m3s": 1, "power_mw": polynomial("head_m", 0.1, 0.13), "start_cost": 2}
    unit = {"min_flow_m3s": 1, "max_flow_m3s": 2, "mw_per_m3s": polynomial("head_m", 0, 0.1), "start_cost": 3}
    value = table("volume_hm3", [0, 4 * HOUR], (rng.uniform(0, 30, 2) / HOUR).tolist())
    reservoirs = [
        reservoir(start=2, most=4, level_m=polynomial("volume_hm3", 10, 300), water_value_per_hm3=value),
        reservoir("B", 2, most=4, inflow_m3s=1, level_m=polynomial("volume_hm3", 0, 100, 9000)),
    ]
    task = task_of(river(rng.uniform(-20, 40, 3).tolist(), reservoirs, [plant(unit={**unit, "pump": pump}, to="B")]))
    steps = list(itertools.product(range(-1, 3), range(2), [0, 4]))
    best = max(task.simulator.run(flows).objective for flows in itertools.product(steps, repeat=3))
    assert best <= prove_bound(task, math.inf) <= best + 0.1 * abs(best)


def test_a_pump_earns_at_a_negative_price_and_its_water_is_sold():
    # Pump 5 m³/s with 6 MW at -10, then sell it at 30.
    assert bound_of(river([-10, 30], [reservoir(start=0)], [plant(unit=PUMPING)])) == pytest.approx(60 + 150, rel=1e-4)


METRE_A_UNIT = polynomial("volume_hm3", 0, 1 / (24 * HOUR))


@pytest.mark.parametrize(
    ("price", "reservoir_keys", "plant_keys", "market", "flow_m3s", "spill_m3s"),
    [
        (30, {"final": 5, "most": 240}, {}, {}, 235 / 24 + MISS, 0),
        (30, {"withdrawal_m3s": 0.5, "inflow_m3s": -9.5 - MISS, "water_value_per_hm3": 1}, {}, {}, 0, 0),
        (30, {"level_m": METRE_A_UNIT, "max_daily_level_change_m": 2}, {}, {}, 2 + MISS, 0),
        (30, {"level_m": METRE_A_UNIT, "daily_level_change_m": -2}, {}, {}, 2 + MISS, 0),
        (30, {}, {"max_ramp_m3s_per_hour": 1 / 24, "past_flow_m3s": 1}, {}, 2 + MISS, 0),
        (30, {}, {}, {"max_power_mw": 2}, 2 + MISS, 0),
        (-30, {"min_release_m3s": 2, "spill": {"max_flow_m3s": 1}}, {}, {}, 1 - 2 * MISS, 1 + MISS),
    ],
)
def test_the_bound_allows_for_each_rules_tolerance_and_no_more(
    price, reservoir_keys, plant_keys, market, flow_m3s, spill_m3s
):
    reservoirs = [reservoir(**{"start": 240, "most": 240, **reservoir_keys})]
    task = task_of(river([price], reservoirs, [plant(**plant_keys)], minutes=24 * 60, **market))
    trace = task.simulator.run([[flow_m3s, spill_m3s]])
    assert trace.feasible and trace.objective <= prove_bound(task, math.inf) <= trace.objective + 0.01


@pytest.mark.parametrize(
    "reservoirs",
    [
        [reservoir(start=10, final=20, inflow_m3s=1)],
        [reservoir(start=10, min_release_m3s=4)],
        [reservoir(start=10, final=5), reservoir("B", 0, final=6)],
    ],
)
def test_an_impossible_river_is_proven_so(reservoirs):
    below = "B" if len(reservoirs) > 1 else "outlet"
    assert bound_of(river([10, 20, 30], reservoirs, [plant(to=below)])) == -math.inf


def test_nothing_is_proven_without_time_or_where_a_curve_has_no_bound():
    task = task_of("lagged")
    assert prove_bound(task, 0) is None
    task.time_limit_s = 0.0
    assert prove_bound(task, math.inf) is None
    unit = {**UNIT, "mw_per_m3s": {"of": "flow_m3s", "coefficients": [1], "powers": [-0.5]}, "min_flow_m3s": 1e-5}
    assert bound_of(river([10], [reservoir()], [plant(unit=unit)])) is None


@pytest.mark.parametrize(("start_cost", "is_refused"), [(3, True), (0, False)])
def test_a_river_with_money_that_the_bound_does_not_represent_is_refused(start_cost, is_refused, monkeypatch):
    scenario = river([10, 30], [reservoir()], [plant(unit={**UNIT, "start_cost": start_cost})])
    assert why_no_bound(scenario) is None
    assert bound_of(scenario) is not None

    monkeypatch.setattr(proof, "BOUND_MONEY_TERMS", proof.BOUND_MONEY_TERMS - {START_COST})
    reason = "The bound cannot represent the start_cost that `start_cost` gives rise to."
    assert why_no_bound(scenario) == (reason if is_refused else None)
    assert (bound_of(scenario) is None) == is_refused
    assert hydrogym.plan(scenario, "auto").details.get("no_bound_because") == why_no_bound(scenario)


def test_a_river_needs_no_plant():
    assert bound_of(river([10], [reservoir(inflow_m3s=2, water_value_per_hm3=1 / HOUR)], [])) == pytest.approx(
        2, rel=1e-6
    )


@pytest.mark.parametrize("most_simplex_rows", [0, math.inf])
def test_threads_prove_the_same_bound_and_offer_nothing(most_simplex_rows, monkeypatch):
    monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_ROWS", most_simplex_rows)
    scenario = RULES["head limits"]()
    tasks = [task_of(scenario) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(prove_bound, tasks, [math.inf] * 3)) == {bound_of(scenario)}
    assert all(task.best is None for task in tasks)


def test_head_sensitive_is_within_half_a_per_cent():
    assert 3_336_727 <= bound_of("head-sensitive") <= 1.005 * 3_336_727


@pytest.mark.parametrize(
    ("case", "best", "gap"),
    [
        ("larson", 401.3, 1e-5),
        ("skellefte", 21_608_351.05, 1e-4),
        ("hydroenergy1", 209_721.01, 0.005),
        ("hydroenergy2", 371_811.85, 0.005),
        ("suviana_april", 41_938.09, 0.01),
        ("basin2_50", 7019, 0.03),
    ],
)
def test_the_bound_is_close_above_the_records(case, best, gap, shared):
    assert best <= bound_of(shared / "cases" / f"{case}.toml") <= (1 + gap) * best

"""The bound under each feature: by hand, against plans and random schedules, and against the proven optima."""

import itertools
import json
import math

import numpy as np
import pytest
from featured_rivers import featured_river_with_schedule, pin_volumes_counts_and_powers
from fitted_rivers import MISS, RIVERS, bound_of, bound_with_flows_pinned, polynomial, task_of
from support.featured import FEATURED
from support.tiny import HOUR, UNIT, plant, reservoir, river

from hydrogym.agents.bound import Proof, proof, prove_bound, why_no_bound
from hydrogym.features import Feature
from hydrogym.planning.plan import choose

CURVED = ("power ramp", "least output", "load")
"""On these a search takes seconds, so the plan is that of `lp`."""
LOOSE = (*CURVED, "variable pump")
"""On these a unit that runs for a share of a step beats any real one."""
STIFF = {**UNIT, "min_flow_m3s": 4}
SQUARE_KM = polynomial("volume_hm3", 0, 1)
"""The level of a lake of 1 km², from which 86.4 mm a day are 1 m³/s."""


def bound_with_cut_off(task, objective):
    """The cut-off lies a little lower, so that it cannot stand in for a bound that is false."""
    found = Proof(task)
    found.work(task, lambda: objective - 1e-3 * abs(objective), until_gap=0)
    return found.bound


def soft(scenario, **rates):
    return scenario.replace(penalty={"soft": [key.partition("_per_")[0] for key in rates], **rates})


def one_lake(prices, unit=UNIT, lake=None, plant_keys=None, **market):
    return river(prices, [reservoir(**lake or {})], [plant(unit=unit, **plant_keys or {})], **market)


def with_cuts():
    # Water is worth 40 up to 4, and 10 beyond. So 6 of the 10 are sold at 20, and the worth falls by 60.
    cuts = [{"value": 0, "per_hm3": {"A": 40 / HOUR}}, {"value": 120, "per_hm3": {"A": 10 / HOUR}}]
    return one_lake([20]).replace(cuts=cuts)


def with_soft_reserve(rate):
    return soft(one_lake([10], reserve_up_mw=4, reserve_up_price=12), reserve_up_per_mwh=rate)


BY_HAND = {
    "a slope halves the output": (lambda: one_lake([20], price_slope_per_mw=2), 20 * 5 - 2 * 5**2),
    "a slope charges a pump too": (
        lambda: one_lake([-20], {"pump": {"flow_m3s": 8, "power_mw": 8, "min_flow_m3s": 1}}, price_slope_per_mw=2),
        20 * 5 - 2 * 5**2,
    ),
    "cuts": (with_cuts, 6 * 20 - 60),
    "a unit that ran before pays to stop": (
        lambda: one_lake([-50], STIFF | {"stop_cost": 70}, plant_keys={"past_flow_m3s": 5}),
        -70,
    ),
    "a run lasts through a bad hour": (
        lambda: one_lake([30, -10], STIFF | {"min_up_minutes": 120}, {"start": 20}),
        300 - 40,
    ),
    "an outage of one unit ends its run": (
        lambda: one_lake([30, 0], STIFF | {"count": 2, "available": [2, 1], "min_up_minutes": 120}, {"start": 24}),
        600,
    ),
    "a rest is bridged": (
        lambda: one_lake([30, -10, 30], STIFF | {"min_down_minutes": 120}, {"start": 30}),
        600 - 40,
    ),
    "an exempt start leaps to the least flow": (
        lambda: one_lake(
            [10, 10],
            STIFF,
            plant_keys={"past_flow_m3s": 0, "max_ramp_m3s_per_hour": 1, "ramp_exempts_starts": True},
        ),
        40 + 50,
    ),
    "evaporation takes its share": (
        lambda: one_lake([0, 10], lake={"level_m": SQUARE_KM, "evaporation_mm_per_day": 86.4, "inflow_m3s": 1.0}),
        100,
    ),
    "evaporation stops at the minimum": (
        lambda: one_lake([10, 0], lake={"level_m": SQUARE_KM, "evaporation_mm_per_day": [0, 864]}),
        100,
    ),
    "rain is sold": (
        lambda: one_lake([10], lake={"start": 2, "level_m": SQUARE_KM, "evaporation_mm_per_day": -3 * 86.4}),
        50,
    ),
    "a unit spins without water to sell all its room": (
        lambda: one_lake([10], lake={"start": 0}, reserve_up_price=3),
        30,
    ),
    "a share of a step holds only a share of the cap": (
        lambda: one_lake([-10], STIFF, reserve_up_price=30, max_reserve_up_sale_mw=2),
        60 - 40,
    ),
    "a cheap obligation is dropped, and nothing is then sold": (lambda: with_soft_reserve(1), 100 - 4),
    "a dear obligation is held": (lambda: with_soft_reserve(50), 12 * 6),
    "a soft rule that cannot be kept only costs money": (
        lambda: soft(one_lake([10], lake={"final": 30}), final_volume_per_hm3=4 / HOUR),
        100 - 4 * 30,
    ),
    "a soft withdrawal is paid for": (
        lambda: soft(one_lake([10, 0], lake={"withdrawal_m3s": [0, 3]}), withdrawal_per_hm3=4 / HOUR),
        100 - 4 * 3,
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_the_bound_is_the_optimum_worked_by_hand(name):
    scenario, best = BY_HAND[name]
    assert best <= bound_of(scenario()) <= best + 0.1


@pytest.mark.parametrize("exact_rules", [False, True])
def test_a_soft_breach_within_the_tolerance_is_free_unless_the_rules_are_exact(exact_rules):
    task = task_of(soft(one_lake([1000], max_power_mw=2), max_power_per_mwh=5000))
    within_tolerance = task.simulator.run([[2 + MISS, 0]]).objective
    assert within_tolerance == pytest.approx(1000 * (2 + MISS))
    best = 2000 if exact_rules else within_tolerance
    assert best <= prove_bound(task, math.inf, exact_rules=exact_rules) <= best + 0.01


def test_a_soft_up_time_is_not_charged_for_starts_that_the_kernel_has_forgotten():
    unit = STIFF | {"min_up_minutes": 360}
    task = task_of(soft(one_lake([50, -50] * 3, unit, {"start": 30}), min_up_per_unit=10))
    trace = task.simulator.run([[10, 0], [0, 0]] * 3)
    assert trace.objective <= prove_bound(task, math.inf)


@pytest.mark.parametrize(
    "market", [{"min_power_mw": 11}, {"reserve_up_mw": 7}, {"reserve_down_mw": 4, "max_power_mw": 7}]
)
def test_a_load_or_a_reserve_beyond_the_unit_is_proven_infeasible(market):
    assert bound_of(one_lake([10], STIFF, **market)) == -math.inf


def test_a_feature_that_is_not_listed_gets_no_bound(monkeypatch):
    scenario = FEATURED["evaporation"]()
    assert why_no_bound(scenario) is None
    monkeypatch.setattr(proof, "BOUND_FEATURES", proof.BOUND_FEATURES - {Feature.EVAPORATION})
    assert why_no_bound(scenario) == "The bound cannot represent evaporation (`evaporation_mm_per_day`)."
    assert bound_of(scenario) is None


@pytest.mark.parametrize("name", FEATURED)
def test_the_bound_is_a_little_above_a_good_plan_with_each_feature_also_from_midway(name):
    task = task_of(FEATURED[name]())
    quick_planner = "lp" if name in CURVED else "nlnp"
    _, planner = choose("milp" if RIVERS > 8 else quick_planner, {})
    planner.plan(task)
    best = task.best
    assert best.feasible
    gap = 0.06 if name in LOOSE else 0.01
    assert best.objective <= bound_with_cut_off(task, best.objective) <= (1 + gap) * best.objective

    # From the middle of the second day.
    flows_m3s = best.flows_m3s
    counts = abs(best.units["running"])
    so_far = task.simulator.run(flows_m3s[:6], running=counts[:6])
    rest = task.simulator.run(flows_m3s[6:], so_far.end, counts[6:])
    midway = task_of(task.scenario, task.simulator.states.decode(so_far.end))
    assert rest.feasible
    assert rest.objective <= bound_with_cut_off(midway, rest.objective) <= rest.objective + gap * best.objective


@pytest.mark.parametrize("seed", range(RIVERS // 2))
def test_brute_force_stays_below_the_bound_with_run_times_outages_exempt_starts_and_reserves(seed):
    rng = np.random.default_rng(seed)
    unit = {"count": 2, "min_flow_m3s": 2, "max_flow_m3s": 3, "mw_per_m3s": 1, "pump": {"flow_m3s": 3, "power_mw": 4}}
    unit |= {"available": rng.choice([1, 2, 2], 4).tolist(), "stop_cost": rng.uniform(0, 20)}
    unit |= {"min_up_minutes": 60 * int(rng.integers(1, 5)), "min_down_minutes": 60 * int(rng.integers(1, 4))}
    ramps = {f"max_ramp_{way}_m3s_per_hour": int(rng.integers(1, 4)) for way in ("up", "down")}
    keys = {"ramp_exempts_starts": True, "past_flow_m3s": int(rng.choice([-3, 0, 2])), **ramps}
    prices = rng.uniform(-30, 50, 4).tolist()
    task = task_of(one_lake(prices, unit, {"start": 13}, keys, reserve_up_price=9, max_reserve_up_sale_mw=1))
    steps = [(flow, 0) for flow in (-3, 0, 2, 3, 4, 6)]
    traces = [task.simulator.run(flows) for flows in itertools.product(steps, repeat=4)]
    assert max(trace.objective for trace in traces if trace.feasible) <= prove_bound(task, math.inf)


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_relaxation_holds_a_random_schedule_on_a_river_that_mixes_features(seed):
    task, trace = featured_river_with_schedule(seed)
    # As a cut-off would, for half of the rivers.
    most_spilled = trace.flows_m3s[:, task.river.first_spillway :].cumsum(axis=0) if seed % 4 < 2 else None
    bound = bound_with_flows_pinned(task, trace, most_spilled, pin_volumes_counts_and_powers)
    assert trace.objective <= bound < math.inf


@pytest.mark.parametrize(
    ("case", "gap"),
    [
        ("commit_hydroboost", 0.07),
        ("commit_pypsa_stop", 1e-6),
        ("cuts_shop", 2e-4),
        ("load_brazil", 0.4),  # which is 3% of the value of the water used
        ("pump_alpine", 1e-3),
        ("ramp_glen_ltemp", 1e-5),
        ("rate_hydroboost", 1e-3),
        ("release_glen", 1e-5),
        ("release_hydroboost", 1e-3),
        ("reserve_hydroboost", 1e-3),
        ("reserve_shop", 0.02),
        ("slope_four_plants", 0.02),
        ("slope_shop", 0.01),
        ("soft_alpine", 1e-4),
        ("soft_glen", 1e-5),
    ],
)
def test_the_bound_is_close_above_a_proven_optimum(case, gap, shared):
    folder = shared / "cases" / "rules"
    optimum = json.loads((folder / "optima.json").read_text(encoding="utf-8"))[case]["optimum"]
    assert optimum <= bound_of(folder / f"{case}.toml") <= optimum + gap * abs(optimum)

"""Small cases worked by hand. Steps are hours, so 1 m³/s moves 0.0036 hm³ in a step."""

import numpy as np
import pytest
from support.rivers import table

import hydrogym
from hydrogym.rules.table import RULE_TYPES

HM3 = 0.0036
SIMPLE = {"max_flow_m3s": 100, "mw_per_m3s": 0.5}
FRANCIS = {"max_flow_m3s": 100, "efficiency": 0.9}
PUMPS = {**SIMPLE, "count": 2, "pump": {"flow_m3s": 20, "power_mw": 12}}
SLOPED = table("volume_hm3", [0, 10], [100, 110])


def run(flows, unit=SIMPLE, *, plant=(), top=(), low=(), market=(), time=(), columns=(), **more):
    """Two half-full reservoirs of 10 hm³, at 100 and 50 m, with plant `p` between them and a price of 10."""
    reservoir = {"max_volume_hm3": 10, "initial_volume_hm3": 5}
    reservoirs = [
        {"name": "top", **reservoir, "level_m": 100, **dict(top)},
        {"name": "low", **reservoir, "level_m": 50, **dict(low)},
    ]
    data = {
        "time": {"start": "2024-05-06", "step_minutes": 60, "steps": len(flows), **dict(time)},
        "market": {"price": 10, **dict(market)},
        "reservoir": [
            {key: value for key, value in reservoir.items() if value is not None} for reservoir in reservoirs
        ],
        "plant": [{"name": "p", "from": "top", "to": "low", "unit": [unit], **dict(plant)}],
        **more,
    }
    return hydrogym.simulate(hydrogym.Scenario.from_dict(data), {"p.flow_m3s": flows, **dict(columns)})


def check(result, column, expected):
    np.testing.assert_allclose(result.table[column], expected, rtol=0, atol=1e-6)


def reasons(result):
    return [(event.step, event.reason) for event in result.corrections]


@pytest.mark.parametrize(
    ("plant", "arrivals"),
    [
        ({}, [40, 0, 0, 0]),
        ({"lag_minutes": 120}, [0, 0, 40, 0]),
        ({"lag_minutes": 75}, [0, 30, 10, 0]),
        ({"lag_minutes": {"at": [30, 120], "shares": [1, 3]}}, [5, 5, 30, 0]),
        ({"lag_minutes": 90, "past_flow_m3s": 8}, [8, 24, 20, 0]),
        ({"lag_minutes": 180, "past_flow_m3s": [1, 2]}, [1, 1, 2, 40]),
        ({"lag_minutes": 600}, [0, 0, 0, 0]),
    ],
)
def test_travel_time(plant, arrivals):
    check(run([40, 0, 0, 0], plant=plant), "low.volume_hm3", 5 + HM3 * np.cumsum(arrivals))


def test_a_branch_rejoins_and_spill_follows_the_first_plant():
    gates = [{"name": "g", "from": "top", "to": "low"}, {"name": "canal", "from": "top"}]
    columns = {"g.flow_m3s": [7, 0], "canal.flow_m3s": [3, 0], "top.spill_m3s": [5, 0]}
    result = run([10, 0], plant={"lag_minutes": 60}, gate=gates, columns=columns)
    check(result, "top.volume_hm3", 5 - 25 * HM3)
    check(result, "low.volume_hm3", [5 + 7 * HM3, 5 + 22 * HM3])


@pytest.mark.parametrize(("head_at", "head_m"), [("start", 50), ("mean", 49.64), ("end", 49.28)])
def test_head_follows_both_levels(head_at, head_m):
    low = {"level_m": table("volume_hm3", [0, 10], [50, 60])}
    result = run([100], FRANCIS, top={"level_m": SLOPED}, low=low, head_at=head_at)
    check(result, "p.head_m", head_m)
    check(result, "p.power_mw", 0.00981 * 0.9 * 100 * head_m)


def test_an_area_curve_is_integrated():
    # Area 1 + d km² at depth d holds d + d²/2 hm³: 4 at 2 m, and 1.5 at 1 m.
    reservoir = dict.fromkeys(["level_m", "max_volume_hm3", "initial_volume_hm3"])
    reservoir |= {"area_km2": table("level_m", [100, 102], [1, 3]), "min_level_m": 100, "max_level_m": 102}
    result = run([0], top={**reservoir, "initial_level_m": 102}, columns={"top.spill_m3s": [2.5 / HM3]})
    check(result, "top.volume_hm3", 1.5)
    check(result, "top.level_m", 101)


def test_tailwater_is_the_higher_level_and_all_losses_come_off():
    plant = {"tail_level_m": [45, 55], "loss_coefficient": 1e-4, "tailrace_loss_m": table("flow_m3s", [0, 200], [0, 4])}
    result = run([100, 100], {**FRANCIS, "count": 2, "loss_coefficient": 2e-4}, plant=plant)
    check(result, "p.head_m", [50 - 1 - 2 - 0.5, 45 - 1 - 2 - 0.5])


def test_a_flow_limit_is_met_at_the_head_that_the_flow_leaves():
    # q = h and h = 55 - 0.0036 q / 2.
    result = run([90], {**FRANCIS, "max_flow_m3s": {"of": "head_m", "coefficients": [0, 1]}}, top={"level_m": SLOPED})
    check(result, "p.flow_m3s", 55 / 1.0018)
    assert reasons(result) == [(0, "machine limits")]


def test_a_unit_stays_off_if_its_own_flow_would_take_the_head_it_needs():
    # 40 m³/s loses 16 m, and 34 m of head allows no flow.
    unit = {**FRANCIS, "min_flow_m3s": 40, "max_flow_m3s": table("head_m", [35, 40], [0, 100])}
    result = run([60, 45], unit, plant={"loss_coefficient": 0.01, "to": "outlet", "tail_level_m": [50, 30]})
    check(result, "p.flow_m3s", [0, 45])


@pytest.mark.parametrize(("shared_loss", "own_loss"), [(0.01, 0), (0, 0.01)])
def test_a_steep_flow_limit_settles(shared_loss, own_loss):
    # q = 20 (h - 35) and h = 50 - 0.01 q², on which plain iteration swings between 0 and 100.
    unit = {**FRANCIS, "max_flow_m3s": table("head_m", [35, 40], [0, 100]), "loss_coefficient": own_loss}
    flow = run([90], unit, plant={"loss_coefficient": shared_loss}).table["p.flow_m3s"].item()
    assert flow == pytest.approx((241**0.5 - 1) / 0.4, abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "mw"),
    [
        ({"efficiency": table(["flow_m3s", "head_m"], [[0, 80], [40, 80]], [[0.6, 0.8], [0.8, 1]])}, 19.62 * 0.75),
        ({"efficiency": {"of": "power_mw", "coefficients": [0.7, 0.01]}}, 19.62 * 0.7 / (1 - 0.1962)),
        ({"power_mw": {"of": ["flow_m3s", "head_m"], "coefficients": [[1, 0], [0.1, 0.01]]}}, 1 + 4 + 20),
        ({"mw_per_m3s": table("head_m", [0, 100], [0, 0.8])}, 16),
        ({"mw_per_m3s": 0.5, "generator_efficiency": 0.95}, 19),
        ({"mw_per_m3s": 0.5, "generator_efficiency": table("power_mw", [0, 50], [0.9, 1])}, 18 / 0.96),
    ],
)
def test_power_at_40_m3s_and_50_m(unit, mw):
    check(run([40], {"max_flow_m3s": 40, **unit}), "p.power_mw", mw)


@pytest.mark.parametrize(
    ("limits", "asked", "flowed"),
    [
        ({"min_flow_m3s": 20}, [9, 11, 150, -5], [0, 20, 100, 0]),
        ({"min_flow_m3s": 80, "count": 2}, [129, 131], [100, 160]),
        ({"forbidden_flow_m3s": [[30, 50]]}, [30, 39, 41], [30, 30, 50]),
        ({"min_power_mw": 10, "max_power_mw": 30}, [15, 40, 90], [20, 40, 60]),
        ({"count": 2, "available": [2, 1, 0]}, [150, 150, 150], [150, 100, 0]),
    ],
)
def test_a_request_goes_to_the_nearest_flow_the_machines_allow(limits, asked, flowed):
    result = run(asked, SIMPLE | limits)
    check(result, "p.flow_m3s", flowed)
    expected = [(step, a, f) for step, (a, f) in enumerate(zip(asked, flowed, strict=True)) if a != f]
    assert [(event.step, event.requested, round(event.actual, 6)) for event in result.corrections] == expected


def test_closed_hours():
    result = run([50, 50, -20, -20], PUMPS, plant={"may_generate": [1, 0, 0, 0], "may_pump": [0, 0, 0, 1]})
    check(result, "p.flow_m3s", [50, 0, 0, -20])
    assert reasons(result) == [(1, "closed"), (2, "closed")]


@pytest.mark.parametrize(("past", "starts"), [(None, 4), (50, 3), (150, 3)])
def test_each_unit_start_is_paid(past, starts):
    result = run([50, 150, 0, 150], {**SIMPLE, "count": 2, "start_cost": 7}, plant={"past_flow_m3s": past})
    assert result.profit == pytest.approx(350 * 0.5 * 10 - 7 * starts)


def test_a_schedule_may_fix_the_count_of_units():
    result = run([50, 150], {**SIMPLE, "count": 2}, columns={"p.unit1.running": [2, 1]})
    check(result, "p.unit1.running", [2, 1])
    check(result, "p.flow_m3s", [50, 100])


def test_pumps_are_whole_and_have_no_lag():
    unit = {**PUMPS, "start_cost": 1, "pump": {**PUMPS["pump"], "motor_efficiency": 0.96, "start_cost": 100}}
    result = run([-9, -11, -35, 10], unit, plant={"lag_minutes": 120})
    check(result, "p.power_mw", [0, -12.5, -25, 5])
    check(result, "low.volume_hm3", 5 - HM3 * np.array([0, 20, 60, 60]))
    assert result.profit == pytest.approx(50 - 375 - 201)


def test_pumping_head_adds_the_losses():
    unit = {**SIMPLE, "pump": {"flow_m3s": 20, "power_mw": {"of": "head_m", "coefficients": [0, 0.25]}}}
    result = run([-20], unit, plant={"loss_coefficient": 0.005, "pump_head_rise_m": 4, "tailrace_loss_m": 9})
    check(result, "p.power_mw", -(50 + 2 + 4) / 4)


def test_pumps_take_only_the_water_there_is_but_the_outlet_has_no_limit():
    dry = {"initial_volume_hm3": 30 * HM3}
    result = run([-40, -40], PUMPS, low=dry)
    check(result, "p.flow_m3s", [-20, 0])
    assert reasons(result) == [(0, "not enough water"), (1, "not enough water")]
    check(run([-40, -40], PUMPS, low=dry, plant={"to": "outlet"}), "p.flow_m3s", -40)


@pytest.mark.parametrize(
    ("plant", "market", "profit"),
    [({}, {}, 100 - 120), ({"price": -3}, {}, -30 + 36), ({"price": 20}, {"pump_price": 5}, 200 - 60)],
)
def test_which_price_applies(plant, market, profit):
    assert run([20, -20], PUMPS, plant=plant, market=market).profit == pytest.approx(profit)


def test_scarce_water_goes_to_the_withdrawal_then_the_gate_then_the_plant():
    top = {"initial_volume_hm3": 0, "inflow_m3s": [4, 12, 20, 40], "withdrawal_m3s": 5}
    result = run([20] * 4, top=top, gate=[{"name": "g", "from": "top"}], columns={"g.flow_m3s": 10, "top.spill_m3s": 9})
    check(result, "g.flow_m3s", [0, 7, 10, 10])
    check(result, "p.flow_m3s", [0, 0, 5, 20])
    check(result, "top.spill_m3s", [0, 0, 0, 5])


def test_a_gate_is_limited_by_the_volume_at_the_start_of_the_step():
    gate = {"name": "g", "from": "top", "max_flow_m3s": table("volume_hm3", [0, 10], [0, 100])}
    check(run([0, 0], gate=[gate], columns={"g.flow_m3s": 99}), "g.flow_m3s", [50, 48.2])


def test_water_above_the_maximum_spills():
    result = run([10, 10], top={"max_volume_hm3": [5, 5 - 7 * HM3], "inflow_m3s": 30})
    check(result, "top.spill_m3s", [20, 27])
    assert reasons(result) == [(0, "overflow"), (1, "overflow")]


def test_a_reservoir_with_no_storage_hands_its_plant_what_is_not_spilled():
    top = {"min_volume_hm3": 5, "max_volume_hm3": 5, "inflow_m3s": [30, 30, 130]}
    result = run([0, 90, 0], top=top, columns={"top.spill_m3s": [0, 10, 0]})
    check(result, "p.flow_m3s", [30, 20, 100])
    check(result, "top.spill_m3s", [0, 10, 30])


def test_end_value_integrates_the_marginal_value_and_counts_water_in_transit():
    top = {"water_value_per_hm3": table("volume_hm3", [0, 10], [1000, 0])}
    low = {"water_value_per_hm3": 100, "final_volume_hm3": 5 + 10 * HM3}
    result = run([100], top=top, low=low, plant={"lag_minutes": 60, "past_flow_m3s": 10})
    assert result.feasible
    assert result.end_value == pytest.approx(-0.36 * 518 + 0.36 * 100)


# Steps are half-hours from 23:00, so a day ends with step 1, and 100 m³/s lowers the top reservoir by 0.18 hm³ or m.
# For each key: the rule, flows that break it, the breach, the same in the priced unit, and flows that keep it.
RULES = {
    "final_volume_per_hm3": ({"top": {"final_volume_hm3": 4.82}}, [100, 100], 0.18, 0.18, [100, 0]),
    "min_release_per_hm3": (
        {"top": {"min_release_m3s": [10, 0]}, "market": {"price": -50}},
        [0, 0],
        10,
        0.018,
        [10, 0],
    ),
    "max_release_per_hm3": ({"top": {"max_release_m3s": [70, 100]}}, [100, 100], 30, 0.054, [70, 100]),
    "max_level_rise_per_m": (
        {"top": {"max_level_rise_m_per_hour": 0.18, "inflow_m3s": [100, 0]}, "market": {"price": -50}},
        [0, 0],
        0.09,
        0.09,
        [50, 0],
    ),
    "max_level_fall_per_m": ({"top": {"max_level_fall_m_per_hour": 0.18}}, [100, 50], 0.09, 0.09, [50, 50]),
    "max_daily_level_change_per_m": ({"top": {"max_daily_level_change_m": 0.18}}, [100, 50], 0.09, 0.09, [50, 50]),
    "daily_level_change_per_m": ({"top": {"daily_level_change_m": -0.09}}, [100, 100], 0.27, 0.27, [50, 0]),
    "max_ramp_per_m3s": (
        {"plant": {"max_ramp_m3s_per_hour": 2, "past_flow_m3s": 0}},
        [50] * 40,
        49,
        49,
        [*range(1, 41)],
    ),
    "max_ramp_up_per_m3s": (
        {"plant": {"max_ramp_up_m3s_per_hour": 20, "past_flow_m3s": 0}},
        [50, 0],
        40,
        40,
        [10, 20],
    ),
    "max_ramp_down_per_m3s": (
        {"plant": {"max_ramp_down_m3s_per_hour": 20, "past_flow_m3s": 0}, "market": {"price": [10, -50]}},
        [100, 0],
        90,
        90,
        [10, 0],
    ),
    "max_power_per_mwh": ({"market": {"max_power_mw": [30, 50]}}, [100, 100], 20, 10, [60, 100]),
    "min_volume_per_hm3": ({"top": {"min_volume_hm3": [0, 4.91]}}, [100, 0], 0.09, 0.09, [50, 0]),
    "withdrawal_per_hm3": (
        {"top": {"initial_volume_hm3": 0.18, "withdrawal_m3s": [0, 30]}},
        [100, 0],
        30,
        0.054,
        [70, 0],
    ),
    "max_spill_per_hm3": (
        {"top": {"max_volume_hm3": 5, "inflow_m3s": 50, "spill": {"max_flow_m3s": 20}}, "market": {"price": -50}},
        [0, 30],
        30,
        0.054,
        [30, 30],
    ),
    "min_final_volume_per_hm3": ({"top": {"min_final_volume_hm3": 4.82}}, [100, 50], 0.09, 0.09, [50, 0]),
    "max_final_volume_per_hm3": (
        {"top": {"max_final_volume_hm3": 4.82}, "market": {"price": -50}},
        [50, 0],
        0.09,
        0.09,
        [100, 0],
    ),
    "min_daily_release_per_hm3": (
        {"top": {"min_daily_release_hm3": 0.9}, "market": {"price": -50}},
        [0] * 49 + [100],
        0.72,
        0.72,
        [0] * 45 + [100] * 5,
    ),
    "max_daily_release_per_hm3": ({"top": {"max_daily_release_hm3": 0.27}}, [100] * 3, 0.09, 0.09, [100, 50, 100]),
    "max_daily_level_range_per_m": ({"top": {"max_daily_level_range_m": 0.27}}, [100] * 3, 0.09, 0.09, [100, 50, 100]),
    "max_daily_flow_range_per_m3s": (
        {"plant": {"max_daily_flow_range_m3s": 30}, "market": {"price": [20, -10, 10]}},
        [100, 0, 100],
        70,
        70,
        [100, 70, 100],
    ),
    "max_power_ramp_per_mw": (
        {"plant": {"max_ramp_mw_per_hour": 30}, "market": {"price": [20, -10]}},
        [100, 0],
        35,
        35,
        [100, 70],
    ),
    "min_up_per_unit": (
        {"unit": {**SIMPLE, "min_flow_m3s": 40, "min_up_minutes": 60}, "market": {"price": [20, -10]}},
        [100, 0],
        1,
        1,
        [100, 40],
    ),
    "min_down_per_unit": (
        {"unit": {**SIMPLE, "min_flow_m3s": 40, "min_down_minutes": 60}, "market": {"price": [20, -10, 20]}},
        [100, 0, 100],
        1,
        1,
        [100, 40, 100],
    ),
    "min_power_per_mwh": ({"market": {"min_power_mw": [20, 0], "price": -50}}, [0, 0], 20, 10, [40, 0]),
    "reserve_up_per_mwh": ({"market": {"reserve_up_mw": [20, 0]}}, [90, 100], 15, 7.5, [60, 100]),
    "reserve_down_per_mwh": ({"market": {"reserve_down_mw": [20, 0], "price": -50}}, [10, 0], 15, 7.5, [40, 0]),
}
every_rate = pytest.mark.parametrize("key", [rule_type.penalty_key for rule_type in RULE_TYPES])


def worked_case(key):
    assert key in RULES, f"add a case for {key} to RULES in this file"
    return RULES[key]


def run_rule(rule, flows, **more):
    top, time = {"level_m": SLOPED, **rule.get("top", {})}, {"start": "2024-05-06T23:00", "step_minutes": 30}
    return run(flows, **{**rule, "top": top}, time=time, **more)


@every_rate
def test_a_breach_is_recorded_and_charged_at_the_given_price(key):
    rule, breaking, amount, priced, _ = worked_case(key)
    result = run_rule(rule, breaking, penalty={key: 1000})
    assert [(event.rule, event.amount) for event in result.violations] == [
        (key.split("_per_")[0], pytest.approx(amount))
    ]
    assert not result.feasible
    assert result.penalty == pytest.approx(1000 * priced)
    assert result.objective == pytest.approx(result.profit - result.penalty)


@every_rate
def test_a_soft_breach_costs_the_same_and_leaves_the_plan_feasible(key):
    rule, breaking, _, priced, _ = worked_case(key)
    result = run_rule(rule, breaking, penalty={key: 1000, "soft": [key.split("_per_")[0]]})
    assert result.feasible and len(result.violations) == 1
    assert result.soft_penalty == result.penalty == pytest.approx(1000 * priced)


@every_rate
def test_by_default_breaking_a_rule_does_not_pay(key):
    rule, breaking, _, _, keeping = worked_case(key)
    broken, kept = run_rule(rule, breaking), run_rule(rule, keeping)
    assert kept.feasible
    assert broken.profit > kept.profit
    assert broken.objective < kept.objective


@pytest.mark.parametrize(
    ("case", "breaking", "keeping"),
    [
        pytest.param(
            {
                "top": {"level_m": table("volume_hm3", [0, 1, 10], [100, 109, 110]), "max_daily_level_change_m": 0.02},
                "time": {"start": "2024-05-06T23:00"},
            },
            [100], [50], id="a lake that is wide at the top",
        ),
        pytest.param(
            {"unit": {**PUMPS, "pump": {**PUMPS["pump"], "start_cost": 1e4}}, "top": {"final_volume_hm3": 5.072}},
            [0], [-20], id="a dear pump start",
        ),
        pytest.param(
            {"unit": {**SIMPLE, "min_flow_m3s": 80}, "market": {"max_power_mw": 39}},
            [80], [0], id="a minimum flow just above the power limit",
        ),
    ],
)  # fmt: skip
def test_default_penalties_hold_in_awkward_cases(case, breaking, keeping):
    broken, kept = run(breaking, **case), run(keeping, **case)
    assert kept.feasible and not broken.feasible
    assert broken.objective < kept.objective


def test_a_maximum_release_counts_gates_and_spill_but_not_pumping():
    gate = [{"name": "g", "from": "top", "to": "low"}]
    columns = {"g.flow_m3s": [7, 35], "top.spill_m3s": [5, 0]}
    result = run([20, -20], PUMPS, top={"max_release_m3s": 30}, gate=gate, columns=columns)
    assert [(event.step, event.amount) for event in result.violations] == [(0, 2), (1, 5)]


def test_ramps_up_and_down_judge_the_signed_flow():
    ramps = {"max_ramp_up_m3s_per_hour": 25, "max_ramp_down_m3s_per_hour": 15}
    result = run([60, 45, -20, 10, 35], PUMPS, plant=ramps)
    found = [(event.step, event.rule, event.amount) for event in result.violations]
    assert found == [(2, "max_ramp_down", 50), (3, "max_ramp_up", 5)]


@pytest.mark.parametrize("key", ["max_ramp_up_m3s_per_hour", "max_ramp_down_m3s_per_hour"])
def test_a_ramp_up_or_down_cannot_go_with_the_ramp_for_both(key):
    with pytest.raises(hydrogym.InputError, match=rf"plant 'p'.*both max_ramp_m3s_per_hour \(5\) and {key} \(3\)"):
        run([0], plant={"max_ramp_m3s_per_hour": 5, key: 3})


@pytest.mark.parametrize("key", ["max_level_rise_m_per_hour", "max_level_fall_m_per_hour"])
def test_a_limit_on_the_level_s_speed_needs_a_level(key):
    with pytest.raises(hydrogym.InputError, match=f"reservoir 'top'.*{key} needs the reservoir's level. Add level_m"):
        run([0], top={"level_m": None, key: 0.1})


def test_a_ramp_binds_the_first_step_only_after_a_past_flow():
    assert run([90, 95], plant={"max_ramp_m3s_per_hour": 5}).feasible


@pytest.mark.parametrize(("share", "feasible"), [(0.9, True), (1.1, False)])
def test_a_rule_is_met_within_its_tolerance(share, feasible):
    assert run([0], top={"final_volume_hm3": 5 + share * 1e-5 * 10}).feasible == feasible
    assert run([10 - share * 1e-4], top={"min_release_m3s": 10}).feasible == feasible


def test_daily_rules_follow_the_local_clock():
    time = {"start": "2024-03-31T00:00", "timezone": "Europe/Berlin"}
    result = run([10] * 47, top={"level_m": SLOPED, "daily_level_change_m": [0, -1]}, time=time)
    found = {event.step: event.amount for event in result.violations}
    assert found == pytest.approx({22: 23 * 0.036, 46: 1 - 24 * 0.036})

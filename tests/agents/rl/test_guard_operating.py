"""The guard under rules by the day, rules on power, reserves and run times."""

import numpy as np
import pytest
from support.featured import FEATURED, STIFF, TWINS, VALUED
from support.learners import as_written, begun, ways_that_break_a_rule
from support.tiny import BY_HEAD, HILL, HOUR, NO_SPILL, UNIT, big, four_days, gate, plant, reservoir, river

import hydrogym

LOAD_MW = [5, 9, 15, 7] * 4
TIMED = TWINS | {"min_up_minutes": 720, "min_down_minutes": 720}
RIVERS = {
    "load above a junction": lambda: four_days(
        [big(**VALUED), reservoir("B", 0, most=0)],
        [plant(to="B"), plant("B", {**UNIT, "mw_per_m3s": 1.5})],
        min_power_mw=LOAD_MW,
        max_power_mw=LOAD_MW,
    ),
    "load, reserves and run times": lambda: four_days(
        [big(**VALUED), big(name="B", **VALUED)],
        [plant(unit=TIMED), plant("B", TIMED)],
        min_power_mw=[9, 12, 16, 10] * 4,
        reserve_up_mw=2,
        reserve_down_mw=1,
    ),
    "least output beside a pump": lambda: four_days(
        [big(inflow_m3s=1), big(name="B", **VALUED)],
        [plant(unit=STIFF | {"pump": {"flow_m3s": 5, "power_mw": 6, "min_flow_m3s": 2}}, to="B"), plant("B")],
        min_power_mw=[-3, 2] * 8,
    ),
    "daily volumes under ranges and ramps": lambda: four_days(
        [big(min_daily_release_hm3=0.4, max_daily_release_hm3=0.6, spill=NO_SPILL)],
        [plant(max_daily_flow_range_m3s=[6, 0, 3, 0], max_ramp_m3s_per_hour=0.5)],
    ),
    "daily volume below a dam": lambda: four_days(
        [big(), reservoir("B", 0, most=0, min_daily_release_hm3=0.4, max_daily_release_hm3=0.6)], [plant(to="B")]
    ),
    "daily range of a gate beside a plant": lambda: four_days(
        [big(inflow_m3s=12, spill=NO_SPILL)], gates=[gate(max_flow_m3s=8, max_daily_flow_range_m3s=1)]
    ),
    "exempt starts at a least flow by head": lambda: four_days(
        [big()],
        [
            plant(
                unit=HILL | {"min_flow_m3s": {**BY_HEAD, "coefficients": [0, 0.1]}},
                tail_level_m=60,
                max_ramp_m3s_per_hour=0.5,
                ramp_exempts_starts=True,
            )
        ],
    ),
    "least final volume under a daily limit": lambda: four_days(
        [big(final=None, min_final_volume_hm3=1.6, max_daily_level_change_m=0.2)]
    ),
}


def guarded_flows(scenario, requests_m3s):
    """The first plant's flows in the written week."""
    episodes, _ = begun(as_written(scenario), 1)
    steps = [episodes.step(episodes.batch.actions.to_action([[request]])) for request in requests_m3s]
    assert not any(step.broke_rule[0] for step in steps)
    return [step.flows_m3s[0, 0] for step in steps]


def one_plant(steps, unit=UNIT, plant_keys=None, minutes=60, market=None, **reservoir_keys):
    """It has water enough, unless its reservoir's keys say otherwise."""
    lake = reservoir(**{"start": 500, "most": 1000} | reservoir_keys)
    return river([1] * steps, [lake], [plant(unit=unit, **plant_keys or {})], minutes=minutes, **market or {})


@pytest.mark.parametrize("name", FEATURED)
def test_the_guard_keeps_each_feature_whatever_is_asked(name):
    assert ways_that_break_a_rule(FEATURED[name]()) == []


@pytest.mark.parametrize("name", RIVERS)
def test_the_guard_keeps_features_together(name):
    assert ways_that_break_a_rule(RIVERS[name]()) == []


@pytest.mark.parametrize("scenario", ["regulated", "utility"])
def test_random_actions_keep_the_rules_of_drawn_weeks(scenario):
    episodes, _ = begun(scenario, 16)
    rng = np.random.default_rng(0)
    shape = (16, episodes.simulator.river.first_spillway)
    assert not np.any([episodes.step(rng.uniform(-1, 1, shape)).broke_rule for _ in range(episodes.steps_left)])


@pytest.mark.parametrize("case", ["commit_hydroboost", "load_brazil", "rate_hydroboost", "reserve_shop"])
def test_the_guard_keeps_the_rules_of_outside_cases(case, shared):
    assert ways_that_break_a_rule(hydrogym.load(shared / "cases" / "rules" / f"{case}.toml"), at_random=1) == []


@pytest.mark.parametrize(
    ("keys", "requests", "expected"),
    [
        ({"minutes": 360, "min_daily_release_hm3": 6 * 14 * HOUR}, [0] * 4, [0, 0, 4, 10]),
        ({"minutes": 360, "max_daily_release_hm3": 6 * 14 * HOUR}, [10] * 5, [10, 4, 0, 0, 10]),
        ({"minutes": 360, "plant_keys": {"max_daily_flow_range_m3s": 3}}, [5, 7, 0, 10, 0], [5, 7, 4, 7, 0]),
        ({"min_final_volume_hm3": 485 * HOUR}, [10] * 3, [10, 5, 0]),
        ({"min_final_volume_hm3": 100 * HOUR, "max_final_volume_hm3": 485 * HOUR}, [0] * 3, [0, 5, 10]),
        ({"unit": UNIT | {"mw_per_m3s": 2}, "plant_keys": {"max_ramp_mw_per_hour": 6}}, [10, 0, 0, 10], [10, 7, 4, 7]),
        (
            {
                "unit": STIFF,
                "plant_keys": {"past_flow_m3s": 0, "max_ramp_m3s_per_hour": 1, "ramp_exempts_starts": True},
            },
            [10, 10, 0, 0],
            [4, 5, 4, 0],
        ),
        ({"unit": STIFF | {"min_up_minutes": 180}}, [10, 0, 0, 0], [10, 4, 4, 0]),
        ({"unit": STIFF | {"min_down_minutes": 120}}, [10, 0, 10, 10], [10, 0, 0, 10]),
        ({"unit": STIFF | {"min_up_minutes": 180}, "min_final_volume_hm3": 485 * HOUR}, [10] * 3, [7, 4, 4]),
        ({"unit": STIFF | {"min_down_minutes": 120}, "market": {"min_power_mw": [0, 0, 6]}}, [10, 0, 0], [10, 4, 6]),
        ({"market": {"min_power_mw": [3, 8, 2], "max_power_mw": [5, 8, 9]}}, [10, 0, 6], [5, 8, 6]),
        ({"unit": TWINS, "market": {"reserve_up_mw": 1.5}}, [0, 4, 4.9, 10], [2, 3.5, 5, 8.5]),
        ({"unit": TWINS, "market": {"reserve_down_mw": 2}}, [0, 5.2, 5.8], [4, 5, 6]),
    ],
)
def test_the_guard_moves_a_request_no_further_than_it_must(keys, requests, expected):
    assert guarded_flows(one_plant(len(requests), **keys), requests) == pytest.approx(expected, abs=1e-3)


def test_a_day_s_range_of_level_counts_from_its_highest():
    level = {"of": "volume_hm3", "coefficients": [0, 1 / (6 * HOUR)]}  # a metre is 1 m³/s for a step
    scenario = one_plant(4, minutes=360, inflow_m3s=2, level_m=level, max_daily_level_range_m=5)
    assert guarded_flows(scenario, [0, 10, 10, 0]) == pytest.approx([0, 7, 2, 0])


@pytest.mark.parametrize(
    ("keys", "rates"),
    [
        ({"min_release_m3s": 3}, {"min_release_per_hm3": 1}),
        ({"final": 480}, {"final_volume_per_hm3": 1}),
        ({"market": {"min_power_mw": 5}}, {"min_power_per_mwh": 1}),
        ({"unit": STIFF | {"min_up_minutes": 180}}, {"min_up_per_unit": 1}),
    ],
)
def test_a_soft_rule_is_left_to_the_agent_beside_a_hard_one(keys, rates):
    scenario = one_plant(3, plant_keys={"max_ramp_mw_per_hour": 6}, **keys)
    soft = scenario.replace(penalty={"soft": [key.partition("_per_")[0] for key in rates], **rates})
    assert guarded_flows(soft, [10, 0, 0]) == pytest.approx([10, 4, 0], abs=1e-3)

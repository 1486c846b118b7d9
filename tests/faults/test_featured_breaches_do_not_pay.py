"""The default penalties hold where a breach gains by something other than the price of energy."""

import pytest
from support.breaches import search, small_river
from support.tiny import HOUR, UNIT, plant, reservoir, river

import hydrogym

STIFF = {**UNIT, "min_flow_m3s": 4}
FLAT_TOPPED = {"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "at": [0, 5, 10], "values": [0, 9.9, 10]}}
A_METRE_DEEP = {"of": "volume_hm3", "at": [0, 1000 * HOUR], "values": [100, 101]}
PUMP_BY_HEAD = {"flow_m3s": 10, "power_mw": {"of": "head_m", "coefficients": [0, 0.11]}}


def lake(prices, unit=UNIT, lake_keys=None, plant_keys=None, **market):
    keys = {"start": 1000, "most": 1000, **(lake_keys or {})}
    return river(prices, [reservoir(**keys)], [plant(unit=unit, **plant_keys or {})], **market)


def closed_at_first(steps, **rule):
    return lake([100] * steps, plant_keys={"may_generate": [0] + [1] * (steps - 1), **rule})


# For each: the river, flows that break a hard rule, and the best that keep it.
CASES = {
    "more power is more room to sell": lambda: (
        lake([0], lake_keys={"max_release_m3s": 5}, reserve_down_price=1000),
        [10],
        [5],
    ),
    "a trickle sells a whole unit's room": lambda: (
        lake([0], UNIT | {"min_flow_m3s": 0.1}, {"max_release_m3s": 0.09}, reserve_up_price=1000),
        [0.1],
        [0],
    ),
    "output that is owed lowers the price": lambda: (lake([0], price_slope_per_mw=100, min_power_mw=8), [0], [8]),
    "a stop is saved": lambda: (
        lake([0], STIFF | {"stop_cost": 1e5}, {"max_release_m3s": 3.9}, {"past_flow_m3s": 10}),
        [4],
        [0],
    ),
    "cuts value the water": lambda: (
        lake([0], lake_keys={"min_release_m3s": 5}).replace(cuts=[{"value": 0, "per_hm3": {"A": 1000 / HOUR}}]),
        [0],
        [5],
    ),
    "a dear soft breach is averted": lambda: (
        lake([0], lake_keys={"max_release_m3s": 5}, min_power_mw=10).replace(
            penalty={"soft": ["min_power"], "min_power_per_mwh": 1e4}
        ),
        [10],
        [5],
    ),
    "one step stands in the way of a whole run": lambda: (
        lake([100] * 12, STIFF | {"min_up_minutes": 720}, max_power_mw=[10] * 11 + [3.9]),
        [10] * 11 + [4],
        [0] * 12,
    ),
    "the last MW of a load takes half the water": lambda: (
        lake([0], FLAT_TOPPED, {"water_value_per_hm3": 1000 / HOUR}, min_power_mw=10),
        [5],
        [10],
    ),
    "a load in the last step takes a full lake": lambda: (
        lake(
            [100] * 50,
            {"max_flow_m3s": 10, "efficiency": 1},
            {"level_m": A_METRE_DEEP},
            {"tail_level_m": 0},
            min_power_mw=[0] * 49 + [9.9],
        ),
        [10] * 50,
        [0] * 42 + [10] * 8,
    ),
    "a range holds the flow down all day": lambda: (
        closed_at_first(24, max_daily_flow_range_m3s=5),
        [0] + [10] * 23,
        [0] + [5] * 23,
    ),
    "a ramp of power takes long to catch up": lambda: (
        closed_at_first(21, max_ramp_mw_per_hour=0.5),
        [0] + [10] * 20,
        [step / 2 for step in range(21)],
    ),
    "a pumping station is paid to run": lambda: (
        lake(
            [-100],
            {"pump": PUMP_BY_HEAD},
            {"start": 500, "level_m": A_METRE_DEEP, "max_final_volume_hm3": 509 * HOUR, "spill": {"max_flow_m3s": 0}},
            {"tail_level_m": 0},
        ),
        [-10],
        [0],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_breach_earns_more_and_still_scores_less(name):
    scenario, breaking_m3s, keeping_m3s = CASES[name]()
    broken = hydrogym.simulate(scenario, {"A.flow_m3s": breaking_m3s})
    kept = hydrogym.simulate(scenario, {"A.flow_m3s": keeping_m3s})
    assert kept.feasible and not broken.feasible
    assert broken.objective + broken.penalty - broken.soft_penalty > kept.objective > broken.objective


@pytest.mark.parametrize("seed", [34, 41])
def test_no_breach_pays_on_a_random_featured_river(seed):
    finding = search(small_river(seed, featured=True), seed, trials=2, changes=50)
    assert finding.broken
    assert not finding.pays

"""On tiny rivers with each family of features, the planners find the best of all schedules.

Whole flows hold the optimum. Once the counts of units are chosen, what is left is a linear programme with whole limits,
whose rows are either all sums over runs of steps (storage, daily volumes, levels) or all differences of two steps
(ramps, ranges of flow). Either kind is totally unimodular, so a river with the second has more water than it can use.

Set HYDROGYM_TEST_CASES to try more cases of each family.
"""

import itertools
import os
import random

import pytest
from support.lattice import HOURS, STEP_HM3, STEPS, best_schedule

import hydrogym

SINGLE = [{"count": 1, "min_flow_m3s": 2, "max_flow_m3s": 6, "mw_per_m3s": 1}]
TWINS = [{"count": 2, "min_flow_m3s": 1, "max_flow_m3s": 3, "mw_per_m3s": 1}]
UNLIKE = [
    {"count": 1, "min_flow_m3s": 2, "max_flow_m3s": 2, "mw_per_m3s": 2},
    {"count": 1, "min_flow_m3s": 1, "max_flow_m3s": 3, "mw_per_m3s": 1},
]
"""The first has one flow, so that a whole power still takes a whole flow."""
PER_MWH = HOURS / STEP_HM3
"""A value per hm³ that equals a price of 1, at 1 MW for each m³/s."""
SEEDS = range(int(os.environ.get("HYDROGYM_TEST_CASES", "1")))


class Case:
    """A plain river. A family adds its keys through `add`, which does nothing unless the case is `on`."""

    def __init__(self, seed, on):
        self.rng = random.Random(seed)
        self.whole = self.rng.randint
        self.on = on
        self.market = {"price": [2 * price for price in self.series(-5, 40)]}
        self.lake = {
            "name": "A",
            "max_volume_hm3": 12 * STEP_HM3,
            "initial_volume_hm3": self.whole(3, 9) * STEP_HM3,
            "inflow_m3s": self.series(0, 3),
            "level_m": {"of": "volume_hm3", "coefficients": [0, 1 / STEP_HM3]},
            "water_value_per_hm3": 2 * self.whole(10, 20) * PER_MWH,
            "spill": {"max_flow_m3s": 0},
        }
        self.plant = {"name": "A", "from": "A", "past_flow_m3s": 0}
        time = {"start": "2024-01-01T00:00:00Z", "step_minutes": 60 * HOURS, "steps": STEPS}
        self.data = {"time": time, "market": self.market, "reservoir": [self.lake], "plant": [self.plant]}

    def series(self, low, high):
        return [self.whole(low, high) for _ in range(STEPS)]

    def units(self, *choices):
        self.plant["unit"] = [unit | {"start_cost": self.whole(0, 150)} for unit in self.rng.choice(choices)]
        return self.plant["unit"]

    def plenty_of_water(self):
        self.lake |= {"max_volume_hm3": 100 * STEP_HM3, "initial_volume_hm3": 50 * STEP_HM3}

    def add(self, table, **keys):
        if self.on:
            table |= keys

    def soften(self, **rates):
        self.add(self.data, penalty={"soft": [key.partition("_per_")[0] for key in rates], **rates})


def run_times(case):
    for unit in case.units(TWINS, UNLIKE):
        unit["stop_cost"] = case.whole(0, 150)
        case.add(unit, min_up_minutes=case.whole(500, 1440), min_down_minutes=case.whole(500, 1440))


def stop_costs(case):
    for unit in case.units(TWINS, UNLIKE):
        case.add(unit, stop_cost=case.whole(100, 500))


def reserve_obligations(case):
    case.units(TWINS)
    case.add(case.market, reserve_up_mw=case.series(0, 3), reserve_down_mw=case.series(0, 1))


def reserve_sales(case):
    case.units(TWINS, UNLIKE)
    case.market["reserve_up_mw"] = case.series(0, 1)
    prices = {"reserve_up_price": case.series(0, 40), "reserve_down_price": case.series(0, 15)}
    case.add(case.market, **prices, max_reserve_up_sale_mw=case.series(1, 3))


def least_output(case):
    case.units(SINGLE, UNLIKE)
    case.add(case.market, min_power_mw=case.series(0, 5))


def load(case):
    for unit in case.units(TWINS, UNLIKE):
        unit |= {"stop_cost": case.whole(0, 150), "min_down_minutes": 2 * 60 * HOURS}
    load_mw = case.series(1, 6)
    case.add(case.market, min_power_mw=load_mw, max_power_mw=load_mw)


def price_slope(case):
    """Prices and water values are even, so that the marginal price meets the water value at a whole flow."""
    case.units(SINGLE, TWINS)
    case.plenty_of_water()
    water_value = round(case.lake["water_value_per_hm3"] / PER_MWH)
    slopes = case.series(2, 6)
    case.market["price"] = [water_value + 2 * slope * case.whole(0, 7) for slope in slopes]
    case.add(case.market, price_slope_per_mw=slopes)


def daily_volumes(case):
    case.units(SINGLE, TWINS)
    least = case.whole(3, 8)
    most = least + case.whole(0, 2)
    case.add(case.lake, min_daily_release_hm3=least * STEP_HM3, max_daily_release_hm3=most * STEP_HM3)


def daily_level_range(case):
    case.units(SINGLE, TWINS)
    case.add(case.lake, max_daily_level_range_m=case.whole(1, 4))


def daily_flow_range(case):
    case.units(SINGLE, TWINS)
    case.plenty_of_water()
    case.add(case.plant, max_daily_flow_range_m3s=case.whole(0, 3))


def final_limits(case):
    case.units(SINGLE, UNLIKE)
    least = case.whole(2, 9)
    case.add(case.lake, min_final_volume_hm3=least * STEP_HM3, max_final_volume_hm3=(least + 2) * STEP_HM3)


def power_ramp(case):
    case.units(SINGLE, UNLIKE)
    case.plenty_of_water()
    case.add(case.plant, max_ramp_mw_per_hour=case.whole(1, 4) / HOURS)


def exempt_starts(case):
    case.units(SINGLE)
    case.plenty_of_water()
    case.plant["max_ramp_m3s_per_hour"] = 1 / HOURS
    case.add(case.plant, ramp_exempts_starts=True)


def variable_pump(case):
    (unit,) = case.units(SINGLE)
    unit["pump"] = {"flow_m3s": 5, "power_mw": 6, "start_cost": case.whole(0, 50)}
    case.add(unit["pump"], min_flow_m3s=case.whole(2, 3))


def pump_only_unit(case):
    units = case.units(SINGLE)
    case.add(case.plant, unit=[*units, {"count": 2, "pump": {"flow_m3s": 2, "power_mw": 3, "start_cost": 20}}])


def soft_releases(case):
    """Spill is hard here, since it would be one more way to release."""
    case.units(SINGLE, TWINS)
    case.lake |= {"min_release_m3s": case.series(0, 3), "min_final_volume_hm3": case.whole(4, 9) * STEP_HM3}
    rates = {key: case.whole(5, 40) * PER_MWH for key in ("min_release_per_hm3", "min_final_volume_per_hm3")}
    case.soften(**rates)


def cost_of_spill(case):
    case.units(SINGLE, TWINS)
    case.lake["inflow_m3s"] = case.series(2, 7)
    case.market["price"] = case.series(-40, 40)
    case.soften(max_spill_per_hm3=case.whole(5, 25) * PER_MWH)


def soft_commitments(case):
    for unit in case.units(TWINS, UNLIKE):
        unit["min_up_minutes"] = 3 * 60 * HOURS
    case.market |= {"min_power_mw": case.series(0, 3), "reserve_up_mw": case.series(0, 2)}
    case.soften(
        min_up_per_unit=case.whole(20, 200), min_power_per_mwh=case.whole(5, 40), reserve_up_per_mwh=case.whole(5, 40)
    )


def cuts(case):
    """They meet at whole volumes."""
    case.units(SINGLE, UNLIKE)
    case.lake["water_value_per_hm3"] = 0
    slopes = sorted((case.whole(0, 90) * PER_MWH for _ in range(3)), reverse=True)
    values = [0.0]
    for (steep, flat), kink in zip(itertools.pairwise(slopes), (case.whole(2, 4), case.whole(5, 9)), strict=True):
        values.append(values[-1] + (steep - flat) * kink * STEP_HM3)
    pieces = zip(values, slopes, strict=True)
    case.add(case.data, cut=[{"value": value, "per_hm3": {"A": slope}} for value, slope in pieces])


FAMILIES = [
    run_times,
    stop_costs,
    reserve_obligations,
    reserve_sales,
    least_output,
    load,
    price_slope,
    daily_volumes,
    daily_level_range,
    daily_flow_range,
    final_limits,
    power_ramp,
    exempt_starts,
    variable_pump,
    pump_only_unit,
    soft_releases,
    cost_of_spill,
    soft_commitments,
    cuts,
]


def solved(family, seed, on):
    case = Case(seed, on)
    family(case)
    return case.data, best_schedule(case.data)


def telling_case(family, seed):
    """The first draw that is feasible, and in which the family's keys change what is best to do."""
    for draw in range(100):
        data, best = solved(family, f"{family.__name__} {seed} {draw}", on=True)
        if best is None:
            continue
        objective, schedule = best
        scenario = hydrogym.Scenario.from_dict(data)
        _, best_without = solved(family, f"{family.__name__} {seed} {draw}", on=False)
        if best_without is None:
            return scenario, objective, schedule
        heedless = hydrogym.simulate(scenario, best_without[1])
        if not heedless.feasible or heedless.objective < objective - 1:
            return scenario, objective, schedule
    raise AssertionError("its keys never matter")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_milp_and_auto_find_the_best_of_all_schedules(family, seed):
    scenario, objective, schedule = telling_case(family, seed)
    replay = hydrogym.simulate(scenario, schedule)
    assert replay.feasible and replay.objective == pytest.approx(objective, abs=1e-6)

    for planner in ("milp", "auto"):
        result = hydrogym.plan(scenario, planner)
        assert result.feasible, f"{planner}: {result.reason}"
        assert result.objective == pytest.approx(objective, rel=1e-4, abs=0.5), planner
        assert result.upper_bound is None or result.upper_bound >= objective - 1e-6, planner

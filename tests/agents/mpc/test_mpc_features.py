"""The rolling horizon on rivers with operating rules and markets."""

import numpy as np
import pytest
from support.featured import FEATURED, STIFF
from support.tiny import HOUR, UNIT, flows, plant, reservoir, river

from hydrogym import plan
from hydrogym.agents.lp import LinearProgramme
from hydrogym.agents.mpc import ModelPredictiveControl as Mpc
from hydrogym.agents.mpc.hedge import shared_volumes_hm3
from hydrogym.agents.mpc.windows import PlanningWindow, WindowCutter, WindowSolver
from hydrogym.model.curves import evaluate
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

DAY = [20, 80, 60, 40]
"""In steps of six hours."""
STEP = 6 * HOUR
"""The hm³ in 1 m³/s for such a step."""


def days(count, reservoirs, plants=None, start=None, prices=DAY, **market):
    scenario = river(list(prices) * count, reservoirs, plants, minutes=360, **market)
    return scenario.replace(time=scenario.time.replace(start=start)) if start else scenario


def lake(final=None, **keys):
    return reservoir(start=1000, final=final, most=2000, **keys)


def window_of(scenario, flows_m3s, end):
    """The window up to `end`, after these flows. Also gives the whole river's simulator and its state there."""
    simulator = Simulator(scenario)
    state = simulator.run(flows_m3s).end if len(flows_m3s) else simulator.start_vector()
    return WindowCutter(Task(simulator)).seen_from(state, end, simulator.weeks, {}), simulator, state


def value_per_mwh(scenario, volume=1000, index=0):
    """The water value of the first day's window, at a volume in m³/s for an hour."""
    window, *_ = window_of(scenario, [], end=4)
    value = window.simulator.scenario.reservoirs[index].water_value_per_hm3
    return float(evaluate(value, volume_hm3=volume * HOUR)) * HOUR


@pytest.mark.parametrize(
    ("name", "inner"),
    [
        ("most daily release", "lp"),
        ("daily flow range", "lp"),
        ("least final volume", "lp"),
        ("evaporation", "lp"),
        ("pump-only unit", "lp"),
        ("down time", "nlnp"),
    ],
)
def test_short_windows_from_evening_to_evening_earn_most_of_what_one_plan_does(name, inner):
    scenario = FEATURED[name]()
    result = plan(scenario, Mpc(inner=inner, horizon_hours=48), forecast="perfect")
    assert result.feasible and "fell_back_on" not in result.details
    assert result.objective >= 0.9 * plan(scenario, inner).objective


@pytest.mark.parametrize("name", FEATURED)
def test_a_window_judges_its_steps_as_the_whole_horizon_does(name):
    """The window begins and ends in the middle of a day, with a state that remembers."""
    scenario = FEATURED[name]()
    simulator = Simulator(scenario)
    requests_m3s = np.zeros((16, len(simulator.river.waterways)))
    requests_m3s[:, 0] = [9, 4, 0, 0, 4, 9, 0, 0, 4, 4, 0, 9, 0, 9, 9, 0]
    window, _, state = window_of(scenario, requests_m3s[:6], end=15)
    whole = simulator.run(requests_m3s[6:14], state)
    part = window.simulator.run(requests_m3s[6:14], window.simulator.start_vector(window.state))

    def broken(simulator, trace):
        return [(each.step - trace.first_step, *each[1:]) for each in simulator.violations(trace)]

    assert broken(window.simulator, part) == broken(simulator, whole)
    assert part.earnings == pytest.approx(whole.earnings)


def test_a_days_minimum_is_dropped_only_where_the_horizon_itself_begins_in_mid_day():
    keys = {"min_daily_release_hm3": [9 * STEP, 1 * STEP, 2 * STEP], "water_value_per_hm3": 99 / HOUR}
    scenario = days(3, [lake(**keys)], start="2024-01-01T06:00Z")
    result = plan(scenario, Mpc(inner="lp", every_hours=12, at_hour=0), forecast="perfect")
    assert result.feasible and flows(result) == pytest.approx([0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0])


def test_a_window_of_one_step_sees_the_rest_of_its_day():
    """The minimum takes three steps of the four, so the day cannot be left to its last."""
    keys = {"min_daily_release_hm3": 30 * STEP, "water_value_per_hm3": 99 / HOUR, "spill": {"max_flow_m3s": 0}}
    result = plan(days(2, [lake(**keys)]), Mpc(inner="lp", every_hours=6, horizon_hours=6))
    assert result.feasible and flows(result) == pytest.approx([0, 10, 10, 10] * 2)


def test_a_unit_is_not_started_for_a_run_that_a_window_would_cut():
    """One step earns 30 over the water's value on 10 MW. The two that must follow lose 50 each on 4 MW."""
    unit = {**STIFF, "min_up_minutes": 3 * 360}
    scenario = days(1, [lake(water_value_per_hm3=50 / HOUR)], [plant(unit=unit)], prices=[80, 0, 0, 0])
    assert flows(plan(scenario, Mpc(every_hours=6, horizon_hours=6))) == [0, 0, 0, 0]


def test_a_window_evaporates_from_the_area_that_is_written():
    area = {"of": "level_m", "coefficients": [-9.9, 0.1]}
    levels = {"min_level_m": 100, "max_level_m": 120, "initial_level_m": 110.001}
    scenario = days(2, [{"name": "A", "area_km2": area, "evaporation_mm_per_day": 86.4, **levels}])
    window, *_ = window_of(scenario, [], end=4)
    evaporated_m3s = window.simulator.run([[0, 0]]).reservoirs["evaporated_m3s"]
    assert evaporated_m3s.item() == pytest.approx(1.1001, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "market", "unit", "needed"),
    [
        ({"min_daily_release_hm3": 3 * 24 * HOUR}, {}, UNIT, 3 * 48),
        ({}, {"min_power_mw": 2}, {**UNIT, "mw_per_m3s": 0.5}, 4 * 48),
        ({}, {"reserve_down_mw": 1}, STIFF, 5 * 48),
        ({"min_final_volume_hm3": 70 * HOUR}, {}, UNIT, 70),
        ({"min_release_m3s": 1, "evaporation_mm_per_day": 86.4}, {}, UNIT, 2 * 48),
        ({"evaporation_mm_per_day": 86.4}, {}, UNIT, 0),
    ],
)
def test_the_floor_holds_what_two_more_days_need(keys, market, unit, needed):
    one_km2 = {"of": "volume_hm3", "at": [0, 10], "values": [0, 10]}
    window, *_ = window_of(days(3, [lake(level_m=one_km2, **keys)], [plant(unit=unit)], **market), [], end=4)
    assert window.simulator.river.reservoirs[0].storage.min_hm3[-1] == pytest.approx(needed * HOUR)


@pytest.mark.parametrize(
    ("keys", "market", "expected"),
    [
        # Two days are left. Each price is there for 12 hours, in which the plant takes 120.
        ({"final": 940}, {}, 80),
        ({"final": 820}, {}, 60),
        ({"min_final_volume_hm3": 820 * HOUR}, {}, 60),
        ({"min_final_volume_hm3": 820 * HOUR, "water_value_per_hm3": 70 / HOUR}, {}, 70),
        ({"min_final_volume_hm3": 820 * HOUR, "water_value_per_hm3": 10 / HOUR}, {}, 60),
        ({"max_final_volume_hm3": 820 * HOUR, "water_value_per_hm3": 70 / HOUR}, {}, 60),
        ({"max_final_volume_hm3": 820 * HOUR, "water_value_per_hm3": 10 / HOUR}, {}, 10),
        # 60 is 5 MW in the hours at 80, where one more earns 80 − 2 × 1 × 5.
        ({"final": 940}, {"price_slope_per_mw": 1}, 70),
        # A MW that is generated is not sold as reserve.
        ({"final": 940}, {"reserve_up_price": 15}, 65),
        # The load takes 2 × 48 and a margin in any case, so the rest fits into the hours at 80.
        ({"final": 840}, {"min_power_mw": 2}, 80),
        # The first day takes only 12, which leaves 88 for the second: more than its hours at 80 take.
        ({"final": 900, "max_daily_release_hm3": [9, 12 * HOUR, 9]}, {}, 60),
    ],
)
def test_the_end_value_is_what_the_last_water_earns(keys, market, expected):
    assert value_per_mwh(days(3, [lake(**keys)], **market)) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("rate", "expected"), [(25, 25), (90, 60)])
def test_a_soft_final_volume_is_worth_at_most_its_rate_and_sets_no_floor(rate, expected):
    penalty = {"soft": ["final_volume"], "final_volume_per_hm3": rate / HOUR}
    scenario = days(3, [lake(final=820)]).replace(penalty=penalty)
    assert value_per_mwh(scenario) == pytest.approx(expected, abs=0.5)
    result = plan(scenario, Mpc(horizon_hours=24))
    assert result.feasible and result.objective == pytest.approx(plan(scenario, "lp").objective, rel=0.01)

    last, *_ = window_of(scenario, [], end=12)
    assert [rule.is_soft for rule in last.simulator.rules] == [True]
    assert [rule.is_soft for rule in last.ending_at(2, np.array([3.0])).simulator.rules] == [False]


def test_cuts_value_a_window_once():
    """They make the water worth 50, so it is sold at 60 and 80. An imposed final volume takes their place."""
    cuts = [{"value": 0, "per_hm3": {"A": 50 / HOUR, "B": 70 / HOUR}}]
    scenario = days(3, [lake(), lake(name="B", final=820)], [plant(), plant("B")]).replace(cuts=cuts)
    window, *_ = window_of(scenario, [], end=4)
    assert window.simulator.river.cuts.per_hm3.tolist() == [[50 / HOUR, 0]]
    assert [value_per_mwh(scenario, index=index) for index in (0, 1)] == pytest.approx([0, 60], abs=0.5)
    assert flows(plan(scenario, Mpc(inner="lp", horizon_hours=24))) == pytest.approx([0, 10, 10, 0] * 3)


def test_two_reservoirs_keep_the_water_for_a_load_that_either_could_serve():
    """The later load takes 288 of their 320. Today's prices tempt them to sell it all."""
    reservoirs = [reservoir(name, start=160, most=400, water_value_per_hm3=1 / HOUR) for name in "AB"]
    load = {"min_power_mw": [0] * 8 + [6] * 8, "reserve_up_mw": [0] * 8 + [1] * 8}
    scenario = days(4, reservoirs, [plant(name) for name in "AB"], **load)
    assert plan(scenario, Mpc(horizon_hours=24)).feasible


def test_futures_hedge_under_a_price_slope():
    """Sales of q earn (price − q) q. Of 10 in all, 5 + (now − later) / 4 go now, where later is 20 on average."""

    def window(later_price):
        simulator = Simulator(river([28, later_price], [reservoir(final=0)], price_slope_per_mw=1))
        return PlanningWindow(simulator, simulator.states.decode(simulator.start_vector()))

    left_hm3 = shared_volumes_hm3(WindowSolver(LinearProgramme(), 0, 60), [window(14), window(26)], 1)
    assert left_hm3 == pytest.approx([3 * HOUR], abs=0.2 * HOUR)


def test_several_futures_keep_a_daily_minimum():
    scenario = days(3, [lake(final=900, inflow_m3s=2, min_daily_release_hm3=10 * STEP)])
    assert plan(scenario, Mpc(inner="lp", horizon_hours=48, scenarios=2)).feasible

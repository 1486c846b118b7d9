"""The rolling horizon, and backtests."""

import json

import numpy as np
import pandas as pd
import pytest
from support.tiny import HOUR, RULES, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym import InputError, ScenarioWarning, backtest, load, plan, simulate
from hydrogym.agents.lp import LinearProgramme
from hydrogym.agents.mpc import ModelPredictiveControl as Mpc
from hydrogym.agents.mpc.hedge import hedged, shared_volumes_hm3
from hydrogym.agents.mpc.windows import PlanningWindow, WindowSolver
from hydrogym.benchmarking.backtest import over_history
from hydrogym.model.scenario import river_of
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator

DAY = [20] * 8 + [80] * 8 + [40] * 8


def history(days, start="2024-03-25", zone="Europe/Lisbon"):
    hours = pd.date_range(start, periods=24 * days + 2, freq="h", tz=zone)
    return pd.Series(np.resize(DAY, len(hours)) + np.random.default_rng(2).normal(0, 8, len(hours)), hours)


def test_replanning_with_the_truth_to_the_end_loses_nothing():
    """Bellman's principle. It holds only if lags, ramps and volumes are all carried from plan to plan."""
    prices = np.random.default_rng(1).uniform(5, 90, 72).tolist()
    reservoirs = [reservoir(start=60, final=40, inflow_m3s=3), reservoir("B", 10, 10, 25)]
    scenario = river(prices, reservoirs, [plant(to="B", lag_minutes=200, max_ramp_m3s_per_hour=2), plant("B")])
    rolling = plan(scenario, Mpc(inner="lp", every_hours=5), forecast="perfect")
    assert rolling.feasible and rolling.details["plans"] == 15
    assert rolling.objective == pytest.approx(plan(scenario, "lp").objective)


@pytest.mark.parametrize("rule", RULES)
def test_short_windows_keep_each_type_of_rule(rule):
    assert plan(RULES[rule](), Mpc(horizon_hours=72), forecast="perfect").feasible


@pytest.mark.parametrize("final", [1000, 1400, 600])
def test_the_end_value_keeps_a_large_reservoir_on_course(final):
    """It holds 100 hours at full flow, so a day's plan with no end value would run flat out."""
    scenario = river(DAY * 20, [reservoir(start=1000, final=final, most=2000, inflow_m3s=5)])
    result = plan(scenario, Mpc(inner="lp", horizon_hours=24))
    assert result.feasible and result.objective == pytest.approx(plan(scenario, "lp").objective, rel=0.01)
    assert result.table["A.volume_hm3"].min() > 550 * HOUR


def test_water_drawn_down_from_above_counts_as_inflow_below():
    """The small upper plant runs two thirds of the time for the sake of the large one below its pond."""
    reservoirs = [reservoir(start=2600, final=1000, most=3000), reservoir("B", 5, 5, 10)]
    scenario = river(DAY * 10, reservoirs, [plant(unit={**UNIT, "mw_per_m3s": 0.1}, to="B"), plant("B")])
    result = plan(scenario, Mpc(inner="lp", horizon_hours=48))
    assert result.feasible and result.objective == pytest.approx(plan(scenario, "lp").objective, rel=0.01)


def test_a_reservoir_that_will_not_refill_is_not_drained():
    """Four wet days, and then an inflow that only covers the minimum release."""
    reservoirs = [reservoir(start=500, final=500, most=1000, inflow_m3s=[6] * 96 + [2] * 192, min_release_m3s=2)]
    assert plan(river(DAY * 12, reservoirs), Mpc(inner="lp", horizon_hours=48), forecast="perfect").feasible


def test_a_final_volume_is_reached_while_the_river_recedes():
    inflow_m3s = np.repeat(9 * 0.7 ** np.arange(6), 24)
    prices = (np.array(DAY * 6) * np.repeat([1, 1, 3, 3, 0.2, 0.2], 24)).tolist()
    assert plan(
        river(prices, [reservoir(start=500, final=500, most=1000, inflow_m3s=inflow_m3s)]), Mpc(inner="lp")
    ).feasible


@pytest.mark.parametrize("value", [0, 10 / HOUR])
def test_a_reservoir_fills_in_time_for_a_minimum_beyond_the_window(value):
    keys = {"inflow_m3s": 4, "min_volume_hm3": [0] * 200 + [800 * HOUR] * 40, "water_value_per_hm3": value}
    assert plan(river(DAY * 10, [reservoir(start=600, most=1000, **keys)]), Mpc(inner="lp", horizon_hours=48)).feasible


def test_a_scenarios_own_water_value_is_used():
    scenario = river(DAY * 3, [reservoir(start=1000, most=2000, water_value_per_hm3=50 / HOUR)])
    assert flows(plan(scenario, Mpc(inner="lp", horizon_hours=24))) == [10 * (price > 50) for price in DAY * 3]


def test_levels_and_areas_mean_the_same_in_every_window():
    levels = {
        "min_level_m": [100] * 24 + [101] * 48,
        "max_level_m": 103,
        "initial_level_m": 100.5,
        "final_level_m": 102,
    }
    scenario = river(DAY * 3, [{"name": "A", "area_km2": 0.2, "inflow_m3s": 6, **levels}])
    result = plan(scenario, Mpc(inner="lp", horizon_hours=48))
    assert result.feasible and result.objective == pytest.approx(plan(scenario, "lp").objective, rel=1e-3)


def test_futures_that_share_the_first_step_hedge():
    """Selling now earns 55. Then come 100 and 0, or 0 and 100: 50 each on average, yet waiting earns 100."""

    def window(prices):
        simulator = Simulator(river(prices, [reservoir()]))
        return PlanningWindow(simulator, simulator.states.decode(simulator.start_vector()))

    solve, mean = WindowSolver(LinearProgramme(), 0, 60), window([55, 50, 50])
    futures = [window([55, 100, 0]), window([55, 0, 100])]
    assert solve(mean).flows_m3s[0, 0] == pytest.approx(10)
    assert shared_volumes_hm3(solve, futures, 1) == pytest.approx([10 * HOUR])
    assert hedged(solve, mean, solve(mean), futures, 1).flows_m3s[0, 0] == pytest.approx(0)
    # Futures on unlike scales weigh by their money: waiting earns (1000 + 1) / 2, which is more than 400.
    assert shared_volumes_hm3(solve, [window([400, 1000]), window([400, 1])], 1) == pytest.approx([10 * HOUR])
    assert shared_volumes_hm3(solve, [window([600, 1000]), window([600, 1])], 1) == pytest.approx([0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inner": "mpc"}, "reacts by itself"),
        ({"inner": "pl"}, "no planner 'pl'"),
        ({"options": {"serches": 0}}, "Did you mean 'searches'"),
        ({"horizon_hours": 3}, "at least every_hours"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        Mpc(**options)


def test_a_backtest_is_one_run_that_replays(run_command, tmp_path):
    history(12).to_csv(tmp_path / "p.csv")
    arguments = ["head-sensitive", "--prices", "p.csv", "--start", "2024-03-28", "--days", "6", "--planner", "lp"]
    status, out, _ = run_command("backtest", *arguments, "--out", "run", "--json")
    found = json.loads(out)
    assert (status, found["feasible"], found["planner"], found["forecast"]) == (0, True, "mpc with lp", "day-ahead")
    assert (found["start"], found["end"]) == ("2024-03-28T00:00:00+00:00", "2024-04-03T00:00:00+01:00")
    week = load("head-sensitive")
    whole = week.replace(time=week.time.replace(start="2024-03-28", steps=143), market={"price": history(12)})
    assert simulate(whole, tmp_path / "run/schedule.csv").objective == pytest.approx(found["objective"])
    floor, ceiling = (plan(whole, name).objective for name in ("run-of-river", "nlnp"))
    assert found["gain_share"] == pytest.approx((found["objective"] - floor) / (ceiling - floor), abs=2e-3)
    assert 0.8 < found["gain_share"] < 1
    assert json.loads((tmp_path / "run/backtest.json").read_text()) == found
    assert "full foresight" in run_command("backtest", *arguments[:6], "1")[1]


def test_a_backtest_does_not_look_ahead_and_learns_from_the_past():
    scenario, prices = river([1], [reservoir(start=50, final=50, inflow_m3s=4)]), history(14, "2024-01-01", "UTC")
    changed = prices.where(prices.index < "2024-01-12", 300 - prices)
    other_past = prices.where(prices.index >= "2024-01-08", 300 - prices)
    first, second, third = (
        backtest(scenario, "lp", prices=series, start="2024-01-08", days=6).result.schedule
        for series in (prices, changed, other_past)
    )
    assert first[:85].equals(second[:85]) and not first.equals(second) and not first[:24].equals(third[:24])


def test_a_weeks_lists_and_programme_repeat_over_history():
    prices = history(20, "2024-06-03 07:00", "Europe/Bucharest")
    week, long = river_of(load("reversible")), river_of(over_history("reversible", prices, None, None, None))
    assert (f"{long.timeline.start:%d %H}", long.timeline.steps) == ("04 00", 19 * 8 + 3)
    assert long.plants[0].may_pump[56:112].tolist() == week.plants[0].may_pump.tolist()
    long_programme_m, programme_m = (each.view(measures.DAILY_LEVEL_CHANGE, 0).target for each in (long, week))
    assert np.isfinite(programme_m).sum() == 7
    np.testing.assert_array_equal(long_programme_m[56:112], programme_m)
    assert [each.storage.final_hm3 is None for each in long.reservoirs] == [True, False, False, False, False]


def test_no_gain_to_share_and_bad_backtests():
    flat = pd.Series(5.0, pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC"))
    scenario = river([1], [reservoir(final=10, inflow_m3s=4)], [plant(unit=UNIT)])
    assert hydrogym.backtest(scenario, prices=flat).gain_share is None
    cannot_fill = river([1], [reservoir(final=100, inflow_m3s=0.1)])
    assert hydrogym.backtest(cannot_fill, prices=flat.cumsum()).gain_share is None
    with pytest.warns(ScenarioWarning, match="last day is cut short"):
        assert len(backtest(scenario, prices=flat[:-1], days=2).result.table) == 47
    for keys, message in [
        ({"days": 0}, "days is 0"),
        ({"planner": Mpc}, "an instance"),
        ({"inflows": {"A": flat.shift(freq="9D")}}, "for the same dates"),
        ({"days": 3}, "the series runs from"),
        ({"prices": None}, "--prices"),
    ]:
        with pytest.raises(InputError, match=message):
            backtest(scenario, **{"prices": flat} | keys)


def test_it_leaves_out_the_money_terms_that_the_planner_inside_does():
    scenario = river(DAY, [reservoir()], [plant(unit={**UNIT, "start_cost": 5})])
    assert plan(scenario, Mpc(inner="lp")).details["money_terms_left_out"] == "start_cost"
    assert Mpc().money_terms_left_out(scenario) == []

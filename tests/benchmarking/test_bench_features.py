"""Benchmarks and backtests of rivers with operating rules and markets."""

import importlib

import pandas as pd
import pytest
from support.featured import FEATURED
from support.tiny import gate, plant, reservoir, river

import hydrogym
from hydrogym.benchmarking.backtest import over_history
from hydrogym.model.fingerprint import fingerprint
from hydrogym.model.horizon import history_weeks

bench_module = importlib.import_module("hydrogym.benchmarking.bench")

POND = """
format = 1
time = { start = 2024-01-01T00:00:00Z, step_minutes = 720, steps = 2 }
market = { price = [10, 40] }
reservoir = [{ name = "A", max_volume_hm3 = 1, initial_volume_hm3 = 0, min_release_m3s = 1 }]
plant = [{ name = "A", from = "A", unit = [{ max_flow_m3s = 10, mw_per_m3s = 1 }] }]
"""


def hours(start, count, zone="UTC"):
    return pd.Series(30.0, pd.date_range(start, periods=count, freq="h", tz=zone))


def week_by_day(by_day, start="2024-01-01"):
    keys = {"max_daily_flow_range_m3s": by_day}
    return hydrogym.Scenario(
        time={"start": start, "timezone": "Europe/Oslo", "step_minutes": 60, "steps": 168},
        market={"price": 1},
        reservoirs=[reservoir(max_daily_release_hm3=by_day)],
        plants=[plant(**keys)],
        gates=[gate(**keys)],
    )


def limits_by_day(scenario):
    """Those of the reservoir, the plant and the gate, which must agree."""
    lists = [scenario.reservoirs[0].max_daily_release_hm3]
    lists += [each.max_daily_flow_range_m3s for each in (*scenario.plants, *scenario.gates)]
    assert lists == [lists[0]] * 3
    return lists[0]


def test_a_planner_that_refuses_is_an_error_before_any_run(monkeypatch):
    monkeypatch.delattr(bench_module, "Benchmark")
    scenarios = {"plain": FEATURED["price slope"](on=False), "sloped": FEATURED["price slope"]()}
    with pytest.raises(hydrogym.InputError, match="sloped: planner 'lp': it cannot plan for a price slope"):
        hydrogym.bench(scenarios, ["nlnp", "lp"])


def test_the_default_planners_are_those_that_do_not_refuse(monkeypatch, capsys):
    monkeypatch.setattr(bench_module, "run_lineup", lambda _, lineup, *rest: lineup.listed_entries)
    assert len(hydrogym.bench(FEATURED["up time"](on=False))) == 7
    labels = [entry.label for entry in hydrogym.bench(FEATURED["up time"]())]
    assert {"auto", "nlnp", "mpc", "run-of-river"} <= set(labels) and "lp" not in labels
    assert "planner 'lp': it cannot plan for minimum up and down times" in capsys.readouterr().err


def test_the_fingerprint_sees_the_numbers_in_a_file_of_cuts(tmp_path):
    def with_cut(slope):
        (tmp_path / "cuts.csv").write_text(f"value,A\n0,{slope}\n")
        return fingerprint(river([1], [reservoir()]).replace(cuts=[{"file": tmp_path / "cuts.csv"}]))

    assert with_cut(5) == with_cut(5) != with_cut(6)


def test_every_list_by_day_repeats_over_history():
    week = [1, 2, 3, 4, 5, 6, 7]
    prices = hours("2024-03-18", 24 * 30, "Europe/Oslo")
    assert limits_by_day(over_history(week_by_day(week), prices, None, None, 10)) == [*week, 1, 2, 3]
    # The clocks go forward in the second week, so its 168 hours reach into an eighth day.
    assert [limits_by_day(each) for each in history_weeks(week_by_day(week), 2, prices=prices)] == [week, [*week, 1]]
    from_noon = week_by_day([*week, 1], start="2024-01-01T12:00")
    assert limits_by_day(over_history(from_noon, prices, None, None, 9)) == [*week, 1, 2, 3]


def test_a_load_with_time_stamps_limits_the_history():
    scenario = river([1], [reservoir()], min_power_mw=hours("2024-01-01", 48))
    assert over_history(scenario, hours("2023-12-25", 24 * 30), None, None, None).time.steps == 48


def test_a_backtest_counts_soft_breaches_apart(run_command, tmp_path):
    """There is no water for the minimum release in either step."""
    (tmp_path / "pond.toml").write_text(POND + 'penalty = { soft = ["min_release"], min_release_per_hm3 = 5 }')
    status, out, _ = run_command("backtest", "pond.toml", "--start", "2024-01-01", "--days", 1)
    assert status == 0 and out.count("kept, 2 soft") == 3 and "broken" not in out

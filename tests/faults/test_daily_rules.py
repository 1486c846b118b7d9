"""Daily level rules hold on a last part of a day, and on steps longer than a day."""

import numpy as np
import pytest
from support.learners import begun
from support.tiny import UNIT, plant

import hydrogym
from hydrogym.agents.mpc.windows import WindowCutter
from hydrogym.model.horizon import document_of, over
from hydrogym.model.scenario import as_built, river_of
from hydrogym.planning.planner import Task
from hydrogym.planning.registry import planner_paths
from hydrogym.reports.description import describe
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator

LIMIT = "max_daily_level_change_m"
PROGRAMME = "daily_level_change_m"
SMALL_BUDGETS = {"auto": {"gap": 0.2}, "ga": {"generations": 2, "population": 10}, "monte-carlo": {"samples": 20}}


def lake(hours, steps, start="2024-01-01", time=None, price=10, **keys):
    """1 m³/s for a day moves its level by 0.1 m."""
    level = {"of": "volume_hm3", "at": [0, 86.4], "values": [0, 100]}
    reservoir = {"name": "A", "max_volume_hm3": 86.4, "initial_level_m": 50, "level_m": level, "inflow_m3s": 4, **keys}
    time = {"start": start, "step_minutes": 60 * hours, "steps": steps, "timezone": "Europe/Oslo", **(time or {})}
    tables = {"reservoir": [reservoir], "plant": [plant(unit=UNIT | {"max_flow_m3s": 20})]}
    return hydrogym.Scenario.from_dict({"time": time, "market": {"price": price}, **tables})


def allowed_m(scenario):
    """By step in which the rule is judged: the least and the greatest change."""
    view = river_of(scenario).view(measures.DAILY_LEVEL_CHANGE, 0)
    bounds_m = np.where(np.isnan(view.target), [view.low, view.high], view.target).round(9)
    return {step: (low, high) for step, (low, high) in enumerate(bounds_m.T.tolist()) if np.isfinite(low)}


@pytest.mark.parametrize(
    ("hours", "steps", "keys", "expected_m"),
    [
        (6, 6, {LIMIT: 0.1}, {3: (-0.1, 0.1), 5: (-0.1, 0.15)}),
        (6, 3, {LIMIT: 0.1}, {2: (-0.1, 0.125)}),
        (6, 6, {LIMIT: 0.1, "time": {"continues": True}}, {3: (-0.1, 0.1)}),
        (6, 6, {PROGRAMME: -0.2}, {3: (-0.2, -0.2), 5: (-0.2, 0)}),
        (6, 6, {PROGRAMME: [-0.2, 0.3]}, {3: (-0.2, -0.2), 5: (0, 0.3)}),
        (12, 5, {PROGRAMME: [-0.2, 0.3]}, {1: (-0.2, -0.2), 3: (0.3, 0.3), 4: (-0.2, 0.3)}),
        (168, 2, {LIMIT: 0.1}, {0: (-0.7, 0.7), 1: (-0.7, 0.7)}),
        (36, 3, {LIMIT: 0.1}, {0: (-0.1, 0.1), 1: (-0.2, 0.2), 2: (-0.2, 0.25)}),
        (48, 2, {PROGRAMME: 0.1}, {0: (0.2, 0.2), 1: (0.2, 0.2)}),
        (48, 2, {PROGRAMME: [1, 2, 4, -8]}, {0: (3, 3), 1: (-4, -4)}),
        (48, 2, {PROGRAMME: [1, 2]}, {0: (1, 1), 1: (2, 2)}),
        (36, 3, {PROGRAMME: [1, 2, 4, 8, -3]}, {0: (1, 1), 1: (6, 6), 2: (5, 8)}),
        # The clocks go back on 27 October, so the first week stops at 23:00, and forward on 31 March.
        (168, 2, {LIMIT: 0.1, "start": "2024-10-21"}, {0: (-0.6, 0.6), 1: (-0.8, round(0.8 + 0.1 / 24, 9))}),
        (24, 2, {LIMIT: 0.1, "start": "2024-03-31"}, {0: (-0.1, 0.1), 1: (-0.1, 0.1)}),
    ],
)
def test_each_step_answers_for_its_days(hours, steps, keys, expected_m):
    assert allowed_m(lake(hours, steps, **keys)) == expected_m


def test_a_list_that_fits_neither_days_nor_steps_is_refused():
    with pytest.raises(hydrogym.InputError, match="has 3 values, and 4 local days end within the horizon"):
        lake(48, 2, **{PROGRAMME: [1, 2, 4]})


@pytest.mark.parametrize(("written", "third_m"), [(0.1, 0.2), ([1, 2, 4, -8], 3), ([1, 2], 1)])
def test_a_programme_keeps_its_meaning_on_a_longer_horizon(written, third_m):
    short = lake(48, 2, **{PROGRAMME: written})
    long = as_built(over(document_of(short), short.time.start, 3))
    assert allowed_m(long) == allowed_m(short) | {2: (third_m, third_m)}


@pytest.mark.parametrize("planner", planner_paths())
@pytest.mark.parametrize(
    ("hours", "steps", "keys", "lowest_m"),
    [
        pytest.param(6, 7, {LIMIT: 0.1}, 49.8, id="a limit on a last part"),
        pytest.param(6, 7, {PROGRAMME: [0.1, -0.2]}, 49.9, id="a programme on a last part"),
        pytest.param(12, 5, {PROGRAMME: [-0.2, 0.3], "final_level_m": 50.2}, 50.2, id="a last part with no value"),
        pytest.param(36, 3, {PROGRAMME: [0.1, -0.2, 0.3, -0.1, -0.2]}, 49.9, id="a programme on long steps"),
    ],
)
def test_every_planner_keeps_them(planner, hours, steps, keys, lowest_m):
    result = hydrogym.plan(lake(hours, steps, **keys), planner, **SMALL_BUDGETS.get(planner, {}))
    assert result.violations == []
    if planner in ("lp", "nlnp", "milp", "dp", "lagrangian", "mpc"):  # water left over is worth nothing
        assert result.table["A.level_m"].iloc[-1] == pytest.approx(lowest_m, abs=1e-3)


@pytest.mark.parametrize("action", [-1.0, 1.0])
@pytest.mark.parametrize("keys", [{LIMIT: 0.1}, {LIMIT: 0.1, "final_level_m": 49.85}, {PROGRAMME: [0.1, -0.2]}])
@pytest.mark.parametrize(("hours", "steps"), [(6, 7), (36, 1)])
def test_the_policy_guard_keeps_them(hours, steps, keys, action):
    as_written = hydrogym.Variation(price=0, inflow=0, volume=0)
    episodes, _ = begun(lake(hours, steps, **keys).replace(variation=as_written), 1)
    assert not np.any([episodes.step(np.full((1, 1), action)).broke_rule for _ in range(steps)])


def test_a_window_of_mpc_leaves_its_last_part_free_and_the_horizon_s_does_not():
    task = Task(Simulator(lake(6, 10, **{LIMIT: 0.1})))
    cutter = WindowCutter(task)
    for end, judged_steps in ((6, [3]), (10, [3, 7, 9])):
        window = cutter.seen_from(task.start, end, task.simulator.weeks, {})
        assert list(allowed_m(window.simulator.scenario)) == judged_steps


def test_a_breach_and_the_check_name_the_days():
    weekly = lake(168, 1, **{LIMIT: 0.1})
    reason = hydrogym.simulate(weekly, {"A.flow_m3s": [6]}).reason
    assert "A moves 0.7 m more than its maximum daily level change on the 7 days from 2024-01-01" in reason
    assert "summed over the days of each step: 0.7 m a step" in describe(weekly)
    assert "allows -0.2 to +0 m at the end" in describe(lake(6, 6, **{PROGRAMME: -0.2}))
    assert "each is for a whole step" in describe(lake(48, 2, **{PROGRAMME: [1, 2]}))


@pytest.mark.parametrize(("name", "expected"), [("last_part_day", 24_255), ("weekly_daily_limit", 335_110)])
def test_the_shared_rivers_earn_what_they_do_on_whole_days(shared, name, expected):
    result = hydrogym.plan(shared / "faults" / "plans" / f"{name}.toml", "nlnp")
    assert result.feasible
    assert result.objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["no_plan_found", "trapped_pumps", "slow_first_plan"])
def test_shared_schedules_that_end_in_mid_day_keep_their_rules(shared, name):
    plans = shared / "faults" / "plans"
    assert hydrogym.simulate(plans / f"{name}.toml", plans / f"{name}.feasible.csv").feasible

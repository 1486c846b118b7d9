"""The default planner: what it proves, what it reports, and how its lanes share their plans."""

import threading

import numpy as np
import pytest
from hydrogym.agents.auto.lanes import Lanes, Stage
from hydrogym.agents.auto.methods import has_choices
from tiny import HOUR, RULES, UNIT, lake, plant, river

import hydrogym
from hydrogym.simulation.simulator import Simulator


def lagged_cascade(extra_m3s=0.0):
    inflows_m3s = np.array([[2.3] * 6, [0.4] * 6]) + extra_m3s
    lakes = [
        lake(name, 9, final, most=14, inflow_m3s=inflow.tolist())
        for name, final, inflow in zip("AB", (7, 8), inflows_m3s, strict=True)
    ]
    plants = [plant(to="B", lag_minutes=90), plant("B", {"max_flow_m3s": 6, "mw_per_m3s": 0.7})]
    return river([31, 12, 47, 25, 8, 39], lakes, plants)


def test_a_linear_river_is_proven_optimal_and_needs_no_search():
    result = hydrogym.plan(lagged_cascade(), "auto", time_limit_s=600)
    assert result.objective == pytest.approx(hydrogym.plan(lagged_cascade(), "lp").objective)
    assert 0 <= result.gap < 1e-7
    assert not {"milp", "dp", "lagrangian"} & set(result.details["seconds"])


def test_water_values_are_what_a_little_more_inflow_earns():
    result = hydrogym.plan(lagged_cascade(), "auto")
    for index, step in np.ndindex(2, 6):
        extra_m3s = np.zeros((2, 6))
        extra_m3s[index, step] = 0.01
        gain_per_hm3 = (hydrogym.plan(lagged_cascade(extra_m3s), "lp").objective - result.objective) / (0.01 * HOUR)
        assert result.table[f"{'AB'[index]}.water_value_per_hm3"].iloc[step] == pytest.approx(gain_per_hm3, rel=1e-4)


@pytest.mark.parametrize("penalty", [{}, {"final_volume_per_hm3": 0}], ids=["default penalty", "free breach"])
def test_an_impossible_river_gets_the_least_breach_and_its_reason(penalty):
    scenario = river([5, 9, 7], [lake(final=50, inflow_m3s=2)]).replace(penalty=penalty)
    result = hydrogym.plan(scenario, "auto")
    assert (result.feasible, result.upper_bound, result.details["proven_infeasible"]) == (False, None, True)
    assert [violation.amount for violation in result.violations] == pytest.approx([34 * HOUR])
    assert "0.122 hm³ below its final volume" in result.reason


@pytest.mark.parametrize("rule", RULES)
def test_no_other_planner_beats_it_or_its_bound(rule):
    scenario = RULES[rule]()
    result = hydrogym.plan(scenario, "auto", time_limit_s=600)
    best = max(hydrogym.plan(scenario, name).objective for name in ("lp", "nlnp", "lagrangian", "threshold"))
    assert result.objective >= best * (1 - 1e-4)
    assert result.upper_bound >= max(best, result.objective) * (1 - 1e-9)


@pytest.mark.parametrize(
    ("case", "record", "share", "gap"),
    [
        ("larson", 401.3, 1 - 1e-9, 1e-7),
        ("skellefte", 21_608_351.05, 1 - 1e-9, 1e-7),
        ("hydroenergy1", 209_721.01, 0.9999, 0.03),
        ("suviana_april", 41_938.09, 0.999, 0.03),
    ],
)
def test_records_are_reached(case, record, share, gap, shared, recwarn):
    result = hydrogym.plan(shared / "cases" / f"{case}.toml", "auto")
    assert result.feasible and result.objective >= share * record
    assert 0 <= result.gap <= gap


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({}, False), ({"count": 3}, False), ({"min_flow_m3s": 2}, True), ({"start_cost": 1}, True)],
)
def test_choices_are_read_from_the_machines(keys, expected):
    assert has_choices(Simulator(river([1], [lake()], [plant(unit=UNIT | keys)])).river) == expected


def test_lanes_run_at_once_from_the_best_plan_and_keep_the_better():
    task, both_running, seen = hydrogym.Task(Simulator(river([3], [lake()]))), threading.Barrier(2), []

    def release(flow_m3s):
        def method(lane):
            seen.append(lane.best and lane.best.objective)
            lane.offer({"A.flow_m3s": flow_m3s})
            both_running.wait(60)

        return [Stage(f"{flow_m3s} m³/s", method)]

    lanes = Lanes(task, 2)
    lanes.run(release(2), release(5), seconds=600)
    lanes.run(release(4), release(1), seconds=600)
    assert seen == [None, None, 15, 15]
    assert (task.best.objective, lanes.best_from) == (15, "5 m³/s")


def test_a_fault_in_one_lane_is_raised_and_stops_the_other():
    def wait_for_the_end(lane):
        while lane.seconds_left > 0:
            threading.Event().wait(0.01)

    lanes = Lanes(hydrogym.Task(Simulator(river([3], [lake()]))), 2)
    with pytest.raises(ZeroDivisionError):
        lanes.run([Stage("waits", wait_for_the_end)], [Stage("fails", lambda _: 1 / 0)], seconds=1e9)

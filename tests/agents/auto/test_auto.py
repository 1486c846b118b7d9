"""The default planner: what it proves, what it reports, and how its threads share their plans."""

import itertools
import os
import subprocess
import sys
import threading
import time

import highspy
import numpy as np
import pytest
from support.tiny import HOUR, RULES, UNIT, plant, reservoir, river

import hydrogym
from hydrogym.agents.auto import run
from hydrogym.agents.auto.methods import has_choices
from hydrogym.agents.auto.portfolio import Portfolio, Stage
from hydrogym.simulation.simulator import Simulator

LAGRANGIAN_USES_TOLERANCE = {"max release", "ramp up", "ramp down"}
"""There it passes the limit by under 10⁻⁶ m³/s, and so may beat the optimum that is proven for exact rules."""


def lagged_cascade(extra_m3s=0.0):
    inflows_m3s = np.array([[2.3] * 6, [0.4] * 6]) + extra_m3s
    reservoirs = [
        reservoir(name, 9, final, most=14, inflow_m3s=inflow.tolist())
        for name, final, inflow in zip("AB", (7, 8), inflows_m3s, strict=True)
    ]
    plants = [plant(to="B", lag_minutes=90), plant("B", {"max_flow_m3s": 6, "mw_per_m3s": 0.7})]
    return river([31, 12, 47, 25, 8, 39], reservoirs, plants)


def test_a_linear_river_is_proven_optimal_and_needs_no_search():
    result = hydrogym.plan(lagged_cascade(), "auto", time_limit_s=600)
    assert result.objective == pytest.approx(hydrogym.plan(lagged_cascade(), "lp").objective)
    assert 0 <= result.gap < 1e-7
    assert not {"milp", "dp", "lagrangian"} & set(result.details["seconds"])


@pytest.mark.parametrize("repeatable", [False, True])
def test_water_values_are_what_a_little_more_inflow_earns(repeatable):
    result = hydrogym.plan(lagged_cascade(), "auto", repeatable=repeatable)
    for index, step in np.ndindex(2, 6):
        extra_m3s = np.zeros((2, 6))
        extra_m3s[index, step] = 0.01
        gain_per_hm3 = (hydrogym.plan(lagged_cascade(extra_m3s), "lp").objective - result.objective) / (0.01 * HOUR)
        assert result.table[f"{'AB'[index]}.water_value_per_hm3"].iloc[step] == pytest.approx(gain_per_hm3, rel=1e-4)


@pytest.mark.parametrize("penalty", [{}, {"final_volume_per_hm3": 0}], ids=["default penalty", "free breach"])
@pytest.mark.parametrize("repeatable", [False, True])
def test_an_impossible_river_gets_the_least_breach_and_its_reason(penalty, repeatable):
    scenario = river([5, 9, 7], [reservoir(final=50, inflow_m3s=2)]).replace(penalty=penalty)
    result = hydrogym.plan(scenario, "auto", repeatable=repeatable)
    assert (result.feasible, result.upper_bound, result.details["proven_infeasible"]) == (False, None, True)
    assert [violation.amount for violation in result.violations] == pytest.approx([34 * HOUR])
    assert "0.122 hm³ below its final volume" in result.reason


@pytest.mark.parametrize("rule", RULES)
def test_no_other_planner_beats_it_or_its_bound(rule):
    scenario = RULES[rule]()
    result = hydrogym.plan(scenario, "auto", time_limit_s=600)
    best = max(hydrogym.plan(scenario, name).objective for name in ("lp", "nlnp", "lagrangian", "threshold"))
    assert result.objective >= best * (1 - 1e-4)
    assert result.upper_bound >= result.objective * (1 - 1e-9)
    bound = result.details["bound_within_tolerances"] if rule in LAGRANGIAN_USES_TOLERANCE else result.upper_bound
    assert bound >= best * (1 - 1e-9), "the bound is false, unless the river belongs in LAGRANGIAN_USES_TOLERANCE"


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
    assert has_choices(Simulator(river([1], [reservoir()], [plant(unit=UNIT | keys)])).river) == expected


def test_chains_run_at_once_from_the_best_plan_and_keep_the_better():
    task, both_running, seen = hydrogym.Task(Simulator(river([3], [reservoir()]))), threading.Barrier(2), []

    def release(flow_m3s):
        def method(stage_task):
            seen.append(stage_task.best and stage_task.best.objective)
            stage_task.offer({"A.flow_m3s": flow_m3s})
            both_running.wait(60)

        return [Stage(f"{flow_m3s} m³/s", method)]

    portfolio = Portfolio(task, 2)
    portfolio.run(release(2), release(5), seconds=600)
    portfolio.run(release(4), release(1), seconds=600)
    assert seen == [None, None, 15, 15]
    assert (task.best.objective, portfolio.best_from) == (15, "5 m³/s")


def test_a_fault_in_one_thread_is_raised_and_stops_the_other():
    def wait_for_the_end(stage_task):
        while stage_task.seconds_left > 0:
            threading.Event().wait(0.01)

    portfolio = Portfolio(hydrogym.Task(Simulator(river([3], [reservoir()]))), 2)
    with pytest.raises(ZeroDivisionError):
        portfolio.run([Stage("waits", wait_for_the_end)], [Stage("fails", lambda _: 1 / 0)], seconds=1e9)


def figures(result):
    return result.objective, result.upper_bound, result.table.to_csv(float_format=float.hex)


@pytest.mark.parametrize("name", ["single-plant", "power cap"])
def test_a_repeatable_run_is_the_same_when_every_clock_jumps(name, monkeypatch):
    scenario = RULES[name]() if name in RULES else hydrogym.load(name)
    calm = hydrogym.plan(scenario, "auto", repeatable=True)
    ticks, set_option = itertools.count(1), highspy.Highs.setOptionValue

    def on_a_slow_machine(highs, option, value):
        return set_option(highs, option, value * 1e-3 if option == "time_limit" else value)

    monkeypatch.setattr(time, "perf_counter", lambda: 1000.0 * next(ticks))
    monkeypatch.setattr(highspy.Highs, "setOptionValue", on_a_slow_machine)
    jumpy = hydrogym.plan(scenario, "auto", repeatable=True)
    assert jumpy.seconds > 1000 and calm.upper_bound is not None
    assert figures(jumpy) == figures(calm)


def test_a_repeatable_run_is_the_same_in_another_process():
    code = "import hydrogym; r = hydrogym.plan('lagged', 'auto', repeatable=True); print(r.objective, r.upper_bound)"
    settings = os.environ | {"PYTHONHASHSEED": "7", "OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True, check=True)
    here = hydrogym.plan("lagged", "auto", repeatable=True)
    assert [float(word) for word in printed.stdout.split()] == [here.objective, here.upper_bound]


@pytest.mark.parametrize("rule", ["ramp", "forbidden zone", "daily limit", "gate curve"])
def test_a_repeatable_run_lies_between_the_programmes_and_its_bound(rule):
    scenario = RULES[rule]()
    result = hydrogym.plan(scenario, "auto", repeatable=True)
    assert result.feasible
    assert max(hydrogym.plan(scenario, name).objective for name in ("lp", "nlnp")) <= result.objective
    assert result.objective <= result.upper_bound


def test_a_repeatable_run_finds_the_blocks_that_nlnp_misses():
    prices = [46, 14, 40, 33, 1, 20, 43, 28]
    units = [{"name": f"U{flow}", "min_flow_m3s": flow, "max_flow_m3s": flow, "mw_per_m3s": 1} for flow in (9, 7)]
    reservoirs = [reservoir(start=150, final=76, most=200, spill={"max_flow_m3s": 0})]
    scenario = river(prices, reservoirs, [{"name": "A", "from": "A", "unit": units}])
    best = max(np.dot(prices, flows) for flows in itertools.product([0, 7, 9, 16], repeat=8) if sum(flows) == 74)
    result = hydrogym.plan(scenario, "auto", repeatable=True)
    assert result.feasible and result.objective == pytest.approx(best)


def test_a_repeatable_run_on_a_large_river_follows_the_heads_and_skips_the_bound(monkeypatch):
    monkeypatch.setattr(run, "_LARGE_PLANT_STEPS", 100)
    result = hydrogym.plan("single-plant", "auto", repeatable=True)
    assert result.feasible and result.upper_bound is None
    assert result.objective == pytest.approx(hydrogym.plan("single-plant", "nlnp").objective, rel=1e-5)
    assert result.table.filter(like="water_value_per_hm3").gt(0).all(axis=None)


def test_a_repeatable_run_keeps_a_time_limit_that_it_is_given(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))
    whole = hydrogym.plan("single-plant", "auto", repeatable=True)
    short = hydrogym.plan("single-plant", "auto", repeatable=True, time_limit_s=30)
    assert short.seconds < 60 < whole.seconds and short.objective < whole.objective

"""A proof that is stopped and taken up again, its cut-off, and its interior-point method."""

import math

import numpy as np
import pytest
from fitted_rivers import RIVERS, polynomial, ranges_of, river_with_schedule, task_of
from scipy.optimize import linprog
from scipy.sparse import csc_array
from support.tiny import plant, reservoir, river

import hydrogym
from hydrogym.agents.bound import Proof, column_generation, prove_bound
from hydrogym.agents.bound.interior_point import InteriorPoint
from hydrogym.agents.bound.stage import Stage
from hydrogym.agents.linear.builder import Matrix

HEAD_UNIT = {"max_flow_m3s": 4, "mw_per_m3s": polynomial("head_m", 0, 0.1), "start_cost": 1}


def river_with_heads(**keys):
    lake = reservoir(start=20, most=40, inflow_m3s=2, level_m=polynomial("volume_hm3", 10, 100), **keys)
    return river([10, 50, 20, 60, 5, 40], [lake], [plant(unit=HEAD_UNIT, tail_level_m=0)])


def proof_in_calls(task, objective, most_work):
    proof = Proof(task)
    bounds = [proof.bound]
    while proof.can_gain(objective):
        proof.work(task, lambda: objective, 0, most_work)
        bounds.append(proof.bound)
    return bounds


def test_a_proof_in_many_calls_repeats_and_ends_where_one_call_does(monkeypatch):
    monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_ROWS", 0)
    scenario = river_with_heads(final=20)
    best = hydrogym.plan(scenario, "nlnp").objective
    bounds = proof_in_calls(task_of(scenario), best, most_work=1e5)
    assert len(bounds) > 4
    assert bounds == sorted(bounds, reverse=True)
    assert bounds == proof_in_calls(task_of(scenario), best, most_work=1e5)
    assert bounds[-1] == proof_in_calls(task_of(scenario), best, most_work=math.inf)[-1]
    assert best < bounds[-1] < 1.05 * best


def test_a_proof_stops_at_its_gap_or_its_time_and_goes_on_with_another_task():
    scenario = river_with_heads(final=20)
    best = hydrogym.plan(scenario, "nlnp").objective
    stopped = task_of(scenario)
    stopped.time_limit_s = 0.0
    proof = Proof(stopped)
    proof.work(stopped, lambda: best, 0)
    assert proof.bound == math.inf

    proof.work(task_of(scenario), lambda: best, until_gap=1)
    rough = proof.bound
    assert rough <= 2 * best and proof.can_gain(best)
    proof.work(task_of(scenario), lambda: best, until_gap=0)
    assert best < proof.bound < rough and not proof.can_gain(best)


def test_the_cut_off_limits_spill_to_what_the_gap_pays_for():
    # All 10 can be sold at 30, so a schedule that earns 240 has spilled at most 2.
    task = task_of(river([30, 30], [reservoir(start=10)], [plant()]))
    stage = Stage(ranges_of(task))
    stage.search.run_round()
    assert stage.most_spilled_to_earn(240) == pytest.approx(np.full((2, 1), 2), abs=0.01)


@pytest.mark.parametrize("seed", range(2000, 2000 + RIVERS // 4))
def test_a_poor_plan_as_the_cut_off_hides_no_better_one(seed, monkeypatch):
    monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_ROWS", 0)
    task, trace = river_with_schedule(seed)
    proof = Proof(task)
    proof.work(task, lambda: trace.objective - 0.01 * abs(trace.objective), 0, most_work=2e7)
    assert trace.objective <= proof.bound < math.inf


def test_the_interior_point_method_proves_a_river_infeasible(monkeypatch):
    # No range is empty, but the cap on power lets only 6 of the 12 that arrive leave.
    monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_ROWS", 0)
    lake = reservoir(start=20, final=20, inflow_m3s=2, spill={"max_flow_m3s": 0})
    unit = {"max_flow_m3s": 4, "mw_per_m3s": 1, "start_cost": 1}
    task = task_of(river([10] * 6, [lake], [plant(unit=unit)], max_power_mw=1))
    assert prove_bound(task, math.inf) == -math.inf


def test_the_interior_point_method_finds_the_duals_of_the_simplex_method_with_a_late_column():
    rng = np.random.default_rng(0)
    factors = rng.uniform(0, 1, (5, 12))
    gain = np.append(rng.uniform(0, 1, 11), 3)
    limits = np.full(5, 2.0)
    first = Matrix(gain[:-1], np.zeros(11), np.full(11, 2.0), csc_array(factors[:, :-1]), np.full(5, -1.0), limits)
    method = InteriorPoint(first, start=np.ones(11), usual_dual=1)
    for step in range(20):
        if step == 3:
            method.add_columns(csc_array(factors[:, -1:]), gain[-1:], high=2)
        if method.complementarity > 1e-8:
            assert method.step(0)
    by_simplex = linprog(-gain, factors, limits, bounds=(0, 2))
    assert method.duals() == pytest.approx(-by_simplex.ineqlin.marginals, abs=1e-5)

"""What the guard foresees with no linear programme: ramps, gaps between flows, and the needs of other reservoirs."""

import itertools

import numpy as np
import pytest
from support.tiny import HOUR, NO_SPILL, PUMPING, RULES, UNIT, flows, gate, plant, reservoir, river

import hydrogym
from hydrogym import plan
from hydrogym.agents.baselines import ranges, repair
from hydrogym.agents.baselines.run_of_river import load_baseline_kernels, pass_the_water
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

every_baseline = pytest.mark.parametrize("planner", ["run-of-river", "threshold"])


@pytest.fixture(autouse=True)
def no_repair(monkeypatch):
    monkeypatch.setattr(repair, "repair_in_rounds", lambda *_, **__: None)


def own_plan(scenario, planner, **options):
    result = plan(scenario, planner, **options)
    assert result.feasible and "fell_back_on" not in result.details
    return result


def test_passing_the_water_leaves_the_task_alone():
    task = Task(Simulator(river([9, 1, 5, 3], [reservoir(final=6, inflow_m3s=[2, 5, 0, 3])])))
    load_baseline_kernels(task.simulator)
    rng_before = task.rng.bit_generator.state
    assert pass_the_water(task).flows_m3s[:, 0] == pytest.approx([3, 6, 1, 4])
    assert task.best is None and task.rng.bit_generator.state == rng_before


@pytest.mark.parametrize("rule", RULES)
def test_passing_the_water_keeps_each_kind_of_rule(rule):
    assert pass_the_water(Task(Simulator(RULES[rule]()))).feasible


def test_passing_the_water_is_feasible_on_every_faulty_river(shared):
    paths = sorted((shared / "faults" / "plans").glob("*.toml"))
    assert paths
    assert [path.stem for path in paths if not pass_the_water(Task(Simulator(hydrogym.load(path)))).feasible] == []


@pytest.mark.parametrize(("case", "best"), [("pump_forever", 132_450), ("cannot_stop", 72_980)])
def test_threshold_keeps_out_of_a_ramps_trap(case, best, shared):
    path = shared / "faults" / "plans" / f"{case}.toml"
    assert plan(path, "run-of-river").objective < own_plan(path, "threshold").objective <= best


def test_a_pump_that_could_not_stop_is_not_started():
    scenario = river([1, 50, 50, 50], [reservoir(start=50)], [plant(unit=PUMPING, max_ramp_m3s_per_hour=4)])
    assert flows(own_plan(scenario, "threshold", price=20)) == pytest.approx([0, 4, 8, 10])


def test_a_pump_that_is_running_stops_as_soon_as_its_ramp_allows():
    pumps = plant(unit={**PUMPING, "count": 3}, max_ramp_m3s_per_hour=5, past_flow_m3s=-15)
    assert flows(own_plan(river([1] * 4, [reservoir()], [pumps]), "run-of-river")) == pytest.approx([-10, -5, 0, 5])


def test_a_unit_that_cannot_stop_keeps_the_water_to_run_on():
    stuck = plant(unit={**UNIT, "min_flow_m3s": 4}, max_ramp_m3s_per_hour=3, past_flow_m3s=4)
    scenario = river([9, 9, 1, 1, 1], [reservoir(start=23)], [stuck])
    assert flows(own_plan(scenario, "threshold", price=5)) == pytest.approx([7, 4, 4, 4, 4])


def test_a_unit_that_could_not_start_again_waits_at_its_least_flow():
    slow = plant(unit={**UNIT, "min_flow_m3s": 4}, max_ramp_up_m3s_per_hour=3, past_flow_m3s=4)
    scenario = river([1, 1, 9, 9, 1], [reservoir(start=90)], [slow])
    assert flows(own_plan(scenario, "threshold", price=5)) == pytest.approx([4, 4, 7, 10, 0])


@pytest.mark.parametrize("keys", [{"start": 20}, {"start": 50, "final": 30}])
def test_a_flow_comes_down_before_the_water_runs_out(keys):
    scenario = river([9] * 6, [reservoir(**keys)], [plant(max_ramp_down_m3s_per_hour=2)])
    assert flows(own_plan(scenario, "threshold", price=5)) == pytest.approx([8, 6, 4, 2, 0, 0], abs=1e-5)


def test_a_flow_comes_down_before_an_outage():
    out = plant(unit={**UNIT, "available": [1, 1, 1, 0, 1]}, max_ramp_m3s_per_hour=4)
    scenario = river([9] * 5, [reservoir(start=90)], [out])
    assert flows(own_plan(scenario, "threshold", price=5)) == pytest.approx([10, 8, 4, 0, 4])


def test_a_flow_goes_up_before_a_flood_that_may_not_spill():
    full = reservoir(start=100, inflow_m3s=[0, 0, 0, 18], spill=NO_SPILL)
    scenario = river([1] * 4, [full], [plant(max_ramp_m3s_per_hour=3, past_flow_m3s=0)])
    assert flows(own_plan(scenario, "run-of-river")) == pytest.approx([0, 3, 6, 9], abs=1e-5)


def test_two_ramps_come_down_together():
    plants = [plant(max_ramp_m3s_per_hour=2), plant("B", max_ramp_m3s_per_hour=2) | {"from": "A"}]
    own_plan(river([9] * 8, [reservoir(start=70, final=10, spill=NO_SPILL)], plants), "threshold", price=5)


@every_baseline
@pytest.mark.parametrize("most", [100, 30_000 / HOUR])
def test_a_final_volume_is_hit_whenever_the_units_can_hit_it(planner, most):
    unit = {**UNIT, "min_flow_m3s": 6, "forbidden_flow_m3s": [[6, 9]]}
    # Whole totals that these ranges can make, they can make of whole flows.
    possible = {sum(chosen) for chosen in itertools.product([0, 6, 9, 10], repeat=3)}
    for total in (6, 12, 16, 19, 21, 22, 25, 27):
        assert total in possible
        lake = reservoir(start=most / 2, final=most / 2 - total, most=most, spill=NO_SPILL)
        result = own_plan(river([3, 9, 5], [lake], [plant(unit=unit)]), planner)
        assert sum(flows(result)) == pytest.approx(total, abs=1e-5)


@every_baseline
@pytest.mark.parametrize("rule", [{"max_daily_level_change_m": 0.1}, {"daily_level_change_m": 0}])
def test_a_daily_rule_on_a_constant_level_changes_nothing(planner, rule):
    def planned(**keys):
        lake = reservoir(start=60, final=20, inflow_m3s=3, level_m=100, **keys)
        return flows(own_plan(river([3, 9, 5, 7] * 3, [lake], minutes=360), planner))

    assert planned(**rule) == pytest.approx(planned())


def test_run_of_river_pumps_as_much_as_a_final_volume_needs():
    scenario = river([1] * 4, [reservoir(final=20)], [plant(unit=PUMPING)])
    assert sorted(flows(own_plan(scenario, "run-of-river"))) == pytest.approx([-5, -5, 0, 0])


def test_water_is_sent_down_the_branch_that_needs_it():
    reservoirs = [reservoir(final=10, inflow_m3s=6), reservoir("B", start=0, final=8)]
    scenario = river([1] * 4, reservoirs, [plant(), plant("B")], gates=[gate(to="B")])
    assert sum(flows(own_plan(scenario, "run-of-river"), "G")) >= 8 - 1e-6


def test_water_is_fetched_through_a_reservoir_that_has_none_to_spare():
    reservoirs = [reservoir(start=50), reservoir("B", 0, final=0), reservoir("C", 0, final=12)]
    scenario = river([1] * 6, reservoirs, [plant(to="B", lag_minutes=60), plant("B", to="C"), plant("C")])
    own_plan(scenario, "run-of-river")


def test_a_power_cap_is_shared():
    reservoirs = [reservoir(final=10, inflow_m3s=6), reservoir("B", final=10, inflow_m3s=3)]
    scenario = river([1] * 4, reservoirs, [plant(), plant("B")], max_power_mw=[20, 3, 20, 20])
    result = own_plan(scenario, "run-of-river")
    assert (flows(result)[1], flows(result, "B")[1]) == pytest.approx((2, 1), abs=0.01)
    assert result.profit == pytest.approx(36)


def test_threshold_falls_back_on_run_of_river_and_says_so():
    """The gate below cannot follow a plant that starts and stops."""
    reservoirs = [reservoir(start=50, final=50, inflow_m3s=5), reservoir("B", 0, most=0, spill=NO_SPILL)]
    scenario = river([1, 9, 1, 9], reservoirs, [plant(to="B")], gates=[gate(source="B", max_ramp_m3s_per_hour=0)])
    result = plan(scenario, "threshold")
    assert result.feasible and flows(result) == pytest.approx([5] * 4)
    assert result.details["fell_back_on"] == "run-of-river"


def test_no_repair_is_begun_without_time(monkeypatch):
    monkeypatch.setattr(repair, "FixedHeadModel", lambda *_: pytest.fail("the programme was built"))
    assert not plan(river([1, 1], [reservoir(final=20)]), "run-of-river", time_limit_s=1e-9).feasible


def test_ranges_merge_as_a_lattice_says():
    ends = np.sort(np.random.default_rng(0).integers(0, 40, (200, 6, 1)) + np.array([0.0, 3.0]))
    merged = np.zeros(len(ends), ranges.RANGES)
    ranges.merge_samples(ends, merged)
    points = np.arange(0, 44, 0.5)[:, None]
    for given, found in zip(ends, merged, strict=True):
        lows, highs = found["low"][: found["count"]], found["high"][: found["count"]]
        assert (highs[:-1] < lows[1:]).all()
        is_given = ((given[:, 0] <= points) & (points <= given[:, 1])).any(axis=1)
        assert (((lows <= points) & (points <= highs)).any(axis=1) == is_given).all()


@every_baseline
def test_more_fixed_flows_than_a_record_holds_are_still_flows_of_the_units(planner):
    fixed = {"count": ranges.MOST_RANGES + 4, "min_flow_m3s": 1, "max_flow_m3s": 1, "mw_per_m3s": 1}
    own_plan(river([3, 9, 5, 7], [reservoir(start=60, final=23, spill=NO_SPILL)], [plant(unit=fixed)]), planner)

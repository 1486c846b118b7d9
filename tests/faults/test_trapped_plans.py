"""The rivers of ../shared/faults/plans on which planners walked into a trap, or spilled for nothing."""

import json

import pytest

import hydrogym


@pytest.fixture
def fault(shared):
    return lambda name: shared / "faults" / "plans" / f"{name}.toml"


@pytest.mark.parametrize(("planner", "options"), [("lp", {}), ("nlnp", {"searches": 0}), ("auto", {"gap": 0.02})])
@pytest.mark.parametrize(("name", "optimum"), [("pump_forever", 132_450), ("cannot_stop", 72_980), ("cannot_start", 0)])
def test_a_ramp_below_a_gap_does_not_hide_the_optimum(fault, name, optimum, planner, options):
    result = hydrogym.plan(fault(name), planner, **options)
    assert result.feasible
    assert result.objective == pytest.approx(optimum, abs=0.01)
    assert "fell_back_on" not in result.details


@pytest.mark.parametrize("name", ["pump_forever", "cannot_stop"])
def test_mpc_keeps_out_of_the_trap(fault, name):
    result = hydrogym.plan(fault(name), "mpc", options={"searches": 0})
    assert result.feasible
    assert result.objective > hydrogym.plan(fault(name), "run-of-river").objective


def test_lp_passes_the_known_schedule_of_a_river_with_many_gaps(fault):
    result = hydrogym.plan(fault("slow_first_plan"), "lp")
    assert result.feasible
    assert result.objective >= 8_909_675


@pytest.mark.parametrize(("name", "least"), [("trapped_pumps", 1_643_456), ("no_plan_found", 1_796_783)])
def test_a_good_plan_is_found_among_pumps_and_ramps(fault, name, least):
    result = hydrogym.plan(fault(name), "nlnp", searches=0, rounds=1)
    assert result.details["start_objective"] > 0.999 * least  # that of `lp`
    assert result.feasible
    assert round(result.objective) >= least
    assert "fell_back_on" not in result.details


def test_mpc_finds_a_plan_among_pumps_and_ramps(fault):
    result = hydrogym.plan(fault("no_plan_found"), "mpc", inner="lp")
    assert result.feasible
    assert "fell_back_on" not in result.details


def test_auto_with_no_time_gives_run_of_river_and_says_so(fault):
    result = hydrogym.plan(fault("slow_first_plan"), "auto", time_limit_s=1e-9)
    assert result.feasible
    assert result.objective >= hydrogym.plan(fault("slow_first_plan"), "run-of-river").objective
    assert result.details["fell_back_on"] == "run-of-river"


@pytest.mark.parametrize(("planner", "options"), [("ga", {"generations": 100}), ("monte-carlo", {"samples": 5000})])
def test_water_with_no_end_value_is_not_spilled(fault, planner, options):
    result = hydrogym.plan(fault("needless_spill"), planner, **options)
    assert result.objective == pytest.approx(2000, rel=1e-3)
    assert result.table["Lake.spill_m3s"].max() == 0


def test_skellefte_earns_the_same_without_a_flood(shared):
    result = hydrogym.plan(shared / "cases" / "skellefte.toml", "lp")
    assert result.objective == pytest.approx(21_608_351.05, abs=0.01)
    assert result.table.filter(like="spill").max().max() <= 200
    assert result.warnings == []


def test_a_flood_that_pays_is_allowed_with_a_warning(fault, run_command, tmp_path):
    status, out, err = run_command("plan", fault("last_step_flood"), "--planner", "nlnp", "--json", "--out", "run")
    assert status == 0
    (warning,) = json.loads(out)["warnings"]
    assert "Lake spills 8,400 m³/s in the step from 2025-05-11 23:00" in warning
    assert "at most 100 m³/s" in warning
    assert "spill.max_flow_m3s" in warning
    assert f"Warning: {warning}" in err
    assert "Lake spills 8,400 m³/s" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_the_remedy_for_a_flood_works(fault):
    scenario = hydrogym.load(fault("last_step_flood"))
    (lake,) = scenario.reservoirs
    result = hydrogym.plan(scenario.replace(reservoirs=[lake.replace(spill={"max_flow_m3s": 400})]), "nlnp")
    assert result.table["Lake.spill_m3s"].max() == pytest.approx(400)
    assert result.warnings == []

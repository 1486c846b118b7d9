"""The shared rivers with operating rules, whose optima are proven."""

import json

import pytest

import hydrogym

CASES = [
    "commit_hydroboost",
    "commit_pypsa_stop",
    "cuts_shop",
    "load_brazil",
    "pump_alpine",
    "ramp_glen_ltemp",
    "ramp_glen_solar",
    "rate_hydroboost",
    "release_glen",
    "release_hydroboost",
    "reserve_hydroboost",
    "reserve_shop",
    "slope_four_plants",
    "slope_shop",
    "soft_alpine",
    "soft_glen",
]


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "cases" / "rules"


@pytest.fixture(scope="module")
def optima(folder):
    known = json.loads((folder / "optima.json").read_text(encoding="utf-8"))
    return {name: case["optimum"] for name, case in known.items()}


@pytest.mark.parametrize("case", CASES)
def test_an_optimal_schedule_replays_to_its_optimum(case, folder, optima):
    result = hydrogym.simulate(folder / f"{case}.toml", folder / f"{case}.schedule.csv")
    assert result.feasible and result.corrections == []
    assert result.objective == pytest.approx(optima[case], rel=1e-5)


def test_shops_schedule_for_six_units_replays_to_its_figure(shared):
    case = shared / "cases" / "shop_six_units"
    result = hydrogym.simulate(f"{case}.toml", f"{case}.schedule.csv")
    assert result.feasible and result.objective == pytest.approx(450_812, abs=0.5)

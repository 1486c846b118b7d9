"""Each recipe of the manual loads, and does what its text says."""

import functools
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hydrogym

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"
INTRODUCTION, *SECTIONS = PAGE.read_text(encoding="utf-8").split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}


def tables_in(text):
    return tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])


def merged(base, more):
    if isinstance(more, dict) and isinstance(base, dict):
        return base | {key: merged(base.get(key), value) for key, value in more.items()}
    if isinstance(base, list) and isinstance(base[0], dict):
        return [merged(base[0], more[0] if isinstance(more, list) else more)]
    return more


@functools.cache
def planned(title):
    scenario = hydrogym.Scenario.from_dict(merged(tables_in(INTRODUCTION), tables_in(RECIPES[title])))
    return hydrogym.plan(scenario, "milp")


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_has_a_feasible_plan(title):
    assert planned(title).feasible


def test_the_load_is_served():
    result = planned("Serve a load")
    assert result.table["Falls.power_mw"].tolist() == pytest.approx(result.scenario.market.min_power_mw, abs=1e-4)


def test_the_thermal_cost_is_that_of_the_load_less_the_profit():
    result = planned("Share a load with thermal plants")
    load_mw = np.array([150, 250, 350, 300, 400, 200] * 2)

    def cost(thermal_mw):
        return 4 * (20 * thermal_mw + 0.1 * thermal_mw**2).sum()

    assert result.profit > 0
    assert cost(load_mw - result.table["Falls.power_mw"].to_numpy()) == pytest.approx(cost(load_mw) - result.profit)


def test_reserve_is_sold_and_the_counts_are_in_the_schedule():
    result = planned("Hold and sell reserves")
    assert result.reserve_sales > 0 and result.schedule["Falls.unit1.running"].notna().all()


def test_the_second_day_is_steady():
    flows_m3s = planned("Keep an environmental regime").table["Falls.flow_m3s"].to_numpy()
    assert np.ptp(flows_m3s[:6]) == pytest.approx(20) and np.ptp(flows_m3s[6:]) < 1e-4


def test_each_hm3_spilled_costs_its_rate():
    result = planned("Put a price on spill")
    spilled_hm3 = result.table["Lake.spill_m3s"].sum() * 4 * 0.0036
    assert spilled_hm3 > 1 and result.soft_penalty == pytest.approx(5000 * spilled_hm3)


def test_the_file_of_cuts_says_the_same_as_the_tables(tmp_path):
    title = "Take end values from a seasonal model"
    (tmp_path / "cuts.csv").write_text("\n".join(re.findall(r"^    (\w+,.*)$", RECIPES[title], re.MULTILINE)))
    result = planned(title)
    from_file = result.scenario.replace(cuts=[hydrogym.CutFile(file=tmp_path / "cuts.csv")])
    schedule = {"Falls.flow_m3s": 60}
    assert hydrogym.simulate(from_file, schedule).end_value == pytest.approx(-20000 * 30 * 48 * 0.0036)
    assert hydrogym.simulate(from_file, result.schedule).objective == pytest.approx(result.objective)

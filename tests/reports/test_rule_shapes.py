"""Limits on release, one-sided ramps and rates of level: in `check`, in a plan's charts and in the game."""

import numpy as np
import pytest
from support.tiny import HOUR, gate, plant, reservoir, river

import hydrogym
from hydrogym.model.scenario import river_of
from hydrogym.playing.view import view
from hydrogym.reports.description import describe
from hydrogym.reports.pages.plan_charts import plan_charts

LEVEL = {"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [100, 101]}
"""1 m³/s for an hour moves it by 0.01 m."""


def two_reservoirs():
    upper = reservoir(
        start=50, level_m=LEVEL, min_release_m3s=1, max_release_m3s=[9, 9, 7, 7], max_level_fall_m_per_hour=0.07
    )
    lower = reservoir("B", 50, level_m=LEVEL, max_level_rise_m_per_hour=0.02)
    canal = gate(source="B", max_ramp_down_m3s_per_hour=2)
    return river([10, 20, 30, 40], [upper, lower], [plant(to="B", max_ramp_up_m3s_per_hour=3)], [canal])


def charts_of(result):
    groups = plan_charts(river_of(result.scenario), result.table, result.summary()["violations"])["groups"]
    return {chart["title"]: chart for group in groups for chart in group["charts"]}


def test_check_states_each_rule_under_its_part():
    lines = describe(two_reservoirs()).splitlines()
    outline = [line if "Rule:" in line else line.partition(":")[0] for line in lines[5:] if "unit" not in line]
    assert outline == [
        "Reservoir A",
        "  Rule: release at least 1 m³/s.",
        "  Rule: release at most 7 to 9 m³/s (mean 8).",
        "  Rule: the level falls by at most 0.07 m an hour.",
        "  Plant A",
        "    Rule: its flow rises by at most 3 m³/s an hour.",
        "  Spillway",
        "",
        "Reservoir B",
        "  Rule: the level rises by at most 0.02 m an hour.",
        "  Gate G",
        "    Rule: its flow falls by at most 2 m³/s an hour.",
        "  Spillway",
    ]


@pytest.mark.parametrize("first_step", [0, 1])
def test_breaches_and_limits_are_on_the_chart_of_their_quantity_and_place(first_step):
    scenario = two_reservoirs()
    flows_m3s = np.array([[2, 2, 0, 0], [6, 2, 0, 0], [8, 8, 0, 0], [2, 2, 0, 0]], float)
    game = hydrogym.Game(scenario)
    game.set("A", 2)
    game.set("G", 2)
    if first_step:
        game.step()
    charts = charts_of(hydrogym.simulate(scenario, flows_m3s[first_step:], state=game.state))

    broken = {title: [first_step + row for row in chart["broken"]] for title, chart in charts.items()}
    assert broken == {"Price": [], "Power": [], "A": [2], "B": [1], "From A": [1, 2], "From B": [3]}
    _, least, most = charts["From A"]["series"]
    assert (least["name"], most["name"]) == ("minimum release", "maximum release")
    assert most["values"] == [9, 9, 7, 7][first_step:]
    assert least["dash"] != most["dash"]


def test_a_flood_stays_on_the_chart_of_the_limit_that_it_breaks():
    scenario = river([10, 20], [reservoir(start=100, inflow_m3s=90, max_release_m3s=50)])
    charts = charts_of(hydrogym.simulate(scenario, {"A.flow_m3s": 5}))
    assert [series["name"] for series in charts["From A"]["series"]] == [
        "A",
        "spill",
        "local inflow",
        "maximum release",
    ]
    assert "Spill from A" not in charts


def test_the_game_warns_of_breaches_and_then_lists_them():
    game = hydrogym.Game(two_reservoirs())
    game.set("A", 1)
    game.set("G", 3)
    game.step()
    game.set("A", 10)
    game.set("G", 0)
    warnings = game.preview().broken_rules
    assert {line.partition(" in the step")[0] for line in warnings} == {
        "A releases 1 m³/s more than its maximum release",
        "A falls 0.03 m more than its maximum level fall",
        "A raises its flow by 6 m³/s more than its maximum ramp up",
        "B rises 0.08 m more than its maximum level rise",
        "G lowers its flow by 1 m³/s more than its maximum ramp down",
    }
    game.step()
    assert view(game, None, None)["broken_rules"] == warnings


def test_a_hint_names_the_limit_on_release_that_overrules_the_price():
    limited = reservoir(start=50, water_value_per_hm3=50 / HOUR, max_release_m3s=[0, 10])
    hint = hydrogym.Game(river([90, 50], [limited])).hint()
    assert str(hint).endswith("but A may release at most 0 m³/s.")


def test_a_hint_says_when_a_spill_keeps_the_level_from_rising_too_fast():
    limited = reservoir(level_m=LEVEL, inflow_m3s=15, water_value_per_hm3=5 / HOUR, max_level_rise_m_per_hour=0.02)
    hint = hydrogym.Game(river([10, 20], [limited])).hint()
    assert hint.advice["A.spill_m3s"].reason == "Open A spill to 3 m³/s: A may rise no faster."

"""Operating rules and markets in results, charts, the terminal and `check`, each worked by hand."""

import json

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from support.featured import FEATURED, STIFF, TWINS
from support.tiny import HOUR, PUMPING, UNIT, gate, plant, reservoir, river

import hydrogym
from hydrogym.cli.report import print_summary
from hydrogym.model.scenario import river_of
from hydrogym.reports.description import describe
from hydrogym.reports.pages.plan_charts import plan_charts
from hydrogym.reports.workbook import result_sheets, xlsx_bytes

LEVEL = {"of": "volume_hm3", "at": [0, 1000 * HOUR], "values": [100, 110]}
"""1 m³/s for an hour moves it by 0.01 m, and its area is 0.36 km²."""


def lake(**keys):
    return reservoir(start=500, most=1000, level_m=LEVEL, **keys)


def replay(scenario, flows_m3s, **keys):
    return hydrogym.simulate(scenario, {"A.flow_m3s": flows_m3s}, **keys)


def charts_of(result):
    groups = plan_charts(river_of(result.scenario), result.table, result.summary()["violations"])["groups"]
    return {chart["title"]: chart for group in groups for chart in group["charts"]}


def series_of(chart):
    return {series["name"]: series["values"] for series in chart["series"]}


def with_reserves():
    market = {"reserve_up_mw": 2, "reserve_up_price": [4, 4, 0], "max_reserve_up_sale_mw": 1.5, "reserve_down_mw": 1}
    return river([10, 20, 30], [lake()], [plant(unit=TWINS)], **market)


def with_daily_rules():
    rules = {"min_daily_release_hm3": 60 * HOUR, "max_daily_level_range_m": [1, 0.5]}
    return river([10] * 8, [lake(inflow_m3s=4, **rules)], [plant(max_daily_flow_range_m3s=5)], minutes=360)


def with_a_soft_rule():
    scenario = river([10, 20, 30], [lake(min_release_m3s=3, max_release_m3s=8)])
    return scenario.replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 7 / HOUR})


def test_a_river_with_no_feature_has_no_further_column_or_key():
    result = replay(river([10, 20], [lake(min_release_m3s=3)], max_power_mw=5), [1, 9])
    columns = ["A.flow_m3s", "A.spill_m3s", "A.volume_hm3", "A.level_m", "A.power_mw", "A.unit1.running", "price"]
    assert list(result.table) == columns
    assert list(result.summary()["violations"][0]) == ["time", "step", "rule", "place", "amount", "unit", "side"]


def test_room_is_split_into_what_is_held_sold_and_spare():
    result = hydrogym.simulate(with_reserves(), {"A.flow_m3s": [6, 9, 6], "A.unit1.running": 2})
    table = result.table
    assert table["room_up_mw"].tolist() == table["A.room_up_mw"].tolist() == pytest.approx([4, 1, 4])
    assert table["room_down_mw"].tolist() == pytest.approx([2, 5, 2])
    assert table["reserve_up_sold_mw"].tolist() == pytest.approx([1.5, 0, 0])
    assert table["reserve_up_sold_mw"] @ table["reserve_up_price"] == pytest.approx(result.reserve_sales)
    assert "reserve_down_sold_mw" not in table

    charts = charts_of(result)
    piles = {"held": [2, 1, 2], "sold": [1.5, 0, 0], "spare": [0.5, 0, 2], "obligation up": [2, 2, 2]}
    assert series_of(charts["Room up"]) == piles
    assert [charts[title]["broken"] for title in ("Power", "Room up", "Room down")] == [[], [1], []]
    assert list(series_of(charts["Power"])) == ["A"]


def test_net_power_stands_beside_the_load_and_the_price_that_it_leaves():
    market = {"min_power_mw": [4, 2], "max_power_mw": [4, 2], "price_slope_per_mw": 0.5}
    scenario = river([10, 20], [lake(), lake(name="B")], [plant(unit=PUMPING), plant("B")], **market)
    result = hydrogym.simulate(scenario, {"A.flow_m3s": [4, -5], "B.flow_m3s": [0, 8]})
    table = result.table
    assert table["net_power_mw"].tolist() == table["min_power_mw"].tolist() == [4, 2]
    assert table["price_after_slope"].tolist() == [8, 19]
    assert table["price_after_slope"] @ table["net_power_mw"] == pytest.approx(result.profit)
    assert series_of(charts_of(result)["Power"]) == {"A": [4, -6], "B": [0, 8], "net output": [4, 2], "load": [4, 2]}


def test_a_least_output_below_the_greatest_has_its_own_line():
    result = replay(river([10, 20], [lake()], min_power_mw=[2, 5], max_power_mw=5), [4, 5])
    assert series_of(charts_of(result)["Power"]) == {"A": [4, 5], "maximum": [5, 5], "minimum": [2, 5]}


def test_evaporation_has_a_column():
    table = replay(river([10], [lake(evaporation_mm_per_day=240)]), 0).table
    assert table["A.evaporation_m3s"].tolist() == pytest.approx([0.24 * 360_000 / 86_400])


@pytest.mark.parametrize("first_step", [0, 2, 4])
def test_daily_volumes_and_ranges_build_up_also_from_midway(first_step):
    scenario = with_daily_rules()
    flows_m3s = [8, 1, 4, 4, 0, 0, 2, 4]
    simulator = hydrogym.Simulator(scenario)
    played = simulator.run(np.column_stack([flows_m3s, np.zeros(8)])[:first_step])
    result = replay(scenario, flows_m3s[first_step:], state=simulator.states.decode(played.end))

    by_hand = {
        "A.release_today_hm3": np.array([8, 9, 13, 17, 0, 0, 2, 6]) * 6 * HOUR,
        "A.flow_range_today_m3s": [0, 7, 7, 7, 0, 0, 2, 4],
        "A.level_range_today_m": [0.24, 0.24, 0.24, 0.24, 0.24, 0.48, 0.6, 0.6],
    }
    for column, values in by_hand.items():
        assert result.table[column].tolist() == pytest.approx(values[first_step:]), column
    chart = charts_of(result)["Daily level range of A"]
    whole_days = {"the whole day": [0.24] * 4 + [0.6] * 4, "maximum": [1] * 4 + [0.5] * 4}
    assert series_of(chart) == {name: values[first_step:] for name, values in whole_days.items()}
    assert chart["broken"] == [7 - first_step]


def test_a_one_sided_final_volume_is_a_mark():
    result = replay(river([10, 20], [lake(min_final_level_m=104)]), 0)
    mark = charts_of(result)["A"]["series"][-1]
    assert (mark["kind"], mark["symbol"], mark["values"]) == ("target", "triangle-up", [None, 104])


def test_a_run_that_is_too_short_is_told_in_whole_units(capsys):
    result = replay(river([10] * 3, [lake()], [plant(unit=STIFF | {"min_up_minutes": 120})]), [0, 5, 0])
    assert result.reason.startswith("A.unit1 has 1 unit standing still")
    assert charts_of(result)["At A"]["broken"] == [2]
    print_summary(result.summary())
    assert capsys.readouterr().out.split()[-2:] == ["1", "unit"]


def test_soft_breaches_are_priced_and_kept_apart_from_broken_rules(capsys, tmp_path):
    result = replay(with_a_soft_rule(), [1, 9, 2])
    summary = result.summary()
    found = [(each["rule"], each["soft"], each.get("cost")) for each in summary["violations"]]
    assert found == [
        ("min_release", True, pytest.approx(14)),
        ("max_release", False, None),
        ("min_release", True, pytest.approx(7)),
    ]
    assert result.table["soft_penalty"].tolist() == pytest.approx([14, 0, 7])
    chart = charts_of(result)["From A"]
    assert (chart["broken"], chart["priced"]) == ([1], [0, 2])

    print_summary(summary)
    out = " ".join(capsys.readouterr().out.split())
    assert (
        "Broken rules: 1 " in out and "of which soft rules 21.00" in out and "min_release A 2 2 m³/s below 21.00" in out
    )

    (tmp_path / "book.xlsx").write_bytes(xlsx_bytes(result_sheets(result.schedule, result.table, summary)))
    book = CalamineWorkbook.from_path(tmp_path / "book.xlsx")
    assert len(book.get_sheet_by_name("broken rules").to_python()) == 2
    assert [row[-1] for row in book.get_sheet_by_name("priced breaches").to_python()[1:]] == pytest.approx([14, 7])


def test_a_plan_that_pays_for_a_soft_rule_is_a_success(run_command, shared):
    status, out, error = run_command("plan", shared / "cases" / "rules" / "soft_glen.toml", "--planner", "lp", "--json")
    summary = json.loads(out)
    assert (status, error, summary["feasible"], summary["reason"]) == (0, "", True, None)
    assert 0 < summary["soft_penalty"] == pytest.approx(sum(each["cost"] for each in summary["violations"]))


def test_the_terminal_lists_each_cost_as_one(capsys):
    market = {"price_slope_per_mw": 0.5, "reserve_up_price": 2}
    print_summary(replay(river([10, 20], [lake()], [plant(unit=UNIT | {"stop_cost": 3})], **market), [4, 0]).summary())
    money = "Sales 40.00 EUR Price impact cost 8.00 EUR Reserve sales 12.00 EUR Stop costs 3.00 EUR Profit 41.00 EUR"
    assert money in " ".join(capsys.readouterr().out.split())


def test_the_plot_has_a_panel_for_each_reserve_and_daily_rule():
    scenario = with_daily_rules()
    scenario = scenario.replace(market={"price": 10, "min_power_mw": 3, "max_power_mw": 3, "reserve_up_mw": 2})
    panels = {" ".join(axes.get_ylabel().split()): axes for axes in replay(scenario, 3).plot().axes}
    assert [text.get_text() for text in panels["Power (MW)"].get_legend().get_texts()] == ["A", "load"]
    assert panels["Room up (MW)"].patches[0].get_data().values == pytest.approx([7] * 8)
    assert panels["Daily release (hm³)"].patches[0].get_data().values == pytest.approx([72 * HOUR] * 8)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("daily flow range", "differ by at most 4, 4, 0, 2 m³/s."),
        ("most final volume", "Rule: end with at most 1 hm³ (level 103.5 m)."),
        ("evaporation", "Evaporation: 0 to 600 mm a day (mean 250), which is"),
        ("exempt starts", "never breaks a ramp of flow"),
        ("load", "they are a load to serve"),
        ("price slope", "the price falls by 1.5 EUR/MWh."),
        ("up time", "runs for at least 1,800 minutes (5 steps)."),
        ("stop cost", "900 EUR a stop"),
        ("variable pump", "pumps any flow from 2 to 8 m³/s; at full flow a pump takes 9 MW"),
        ("pump-only unit", "1 unit 'unit1': no turbine; pumps up to 5 m³/s"),
        ("reserve sales", "Reserve down: room sells for 4 EUR per MW and hour, with no cap."),
        ("soft release", "Soft rule, at 3,333.33 EUR per hm³: release at least 3 m³/s."),
        ("cuts", "End value: the least of 5 cuts."),
    ],
)
def test_check_reads_a_feature_back(name, words):
    assert words in describe(FEATURED[name]())
    assert words not in describe(FEATURED[name](on=False))


def test_check_says_what_holds_on_parts_of_days():
    gates = [gate(max_daily_flow_range_m3s=2)]
    scenario = river([10] * 8, [lake(min_daily_release_hm3=0.1)], gates=gates, minutes=360)
    text = describe(scenario.replace(time=scenario.time.replace(start="2024-01-01T12:00:00+00:00")))
    assert [line.strip() for line in text.splitlines() if "cut short" in line] == [
        "The first day is cut short, so min_daily_release_hm3 is not judged on it.",
        "The last day is cut short, so min_daily_release_hm3 is not judged on it.",
        "The last day is cut short, and still has the whole of max_daily_flow_range_m3s.",
    ]


def test_check_names_the_planners_that_refuse(run_command):
    status, out, _ = run_command("check", "utility")
    [takers] = [line for line in out.splitlines() if line.startswith("Planners that take")]
    assert status == 0 and " nlnp," in takers and " lp," not in takers
    assert "Refused by lp: it cannot plan for minimum up and down times" in out
    assert "Planners" not in run_command("check", "treska")[1]

"""The pages of a plan and of a benchmark, in a real browser; and the layout of the cascade."""

import itertools
import re
import tracemalloc
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from support.rivers import random_river

import hydrogym
from hydrogym.model.river import OUT
from hydrogym.model.scenario import builtin_paths, river_of
from hydrogym.reports.pages import plan_charts
from hydrogym.reports.pages.bench_page import bench_page
from hydrogym.reports.pages.cascade_drawing import cascade_svg
from hydrogym.reports.pages.cascade_layout import RESERVOIR_HEIGHT, RESERVOIR_WIDTH, lay_out
from hydrogym.reports.pages.plan_page import plan_page

SCRIPT, IMAGE, BOLD = "<script>", "</script><img src=x onerror=alert(1)>", "<b>x</b>"
NAN = float("nan")


@pytest.fixture
def show(browser, tmp_path):
    """Open HTML from a file, far from the scenario's zone. A console message, a dialog or a request fails the test."""
    page = browser.new_page(viewport={"width": 1366, "height": 768}, timezone_id="Pacific/Auckland")
    path, complaints = tmp_path / "shown.html", []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(str(what)))
    page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))

    def open_page(html):
        path.write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        return drawn(page)

    yield open_page
    page.close()
    assert complaints == []


def drawn(page):
    page.wait_for_selector("body:not([aria-busy=true])")
    return page


def figure(page, title):
    return page.locator("figure").filter(has=page.locator("figcaption > b").get_by_text(title, exact=True))


def traces(place):
    """What Plotly was given, once it is seen to have drawn it."""
    chart = place.locator(".chart")
    data = chart.evaluate("chart => chart.data.map(({name, x, y, error_y}) => ({name, x, y, error_y}))")
    assert chart.locator(".scatterlayer .trace").count() == len(data) > 0
    return data


def by_step(trace, steps):
    """A step has two corners. An area's upper edge comes before its lower one."""
    return np.array(trace["y"][: 2 * steps : 2], float)


def point_at(place, share):
    """Move the pointer to a share of a chart's time axis."""
    place.evaluate("figure => figure.scrollIntoView({block: 'center'})")
    box = place.locator(".nsewdrag").first.bounding_box()
    place.page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def read_at(place, share):
    point_at(place, share)
    return " ".join(place.page.locator("#readout").inner_text().split())


def cells(rows):
    return [[" ".join(cell.split()) for cell in row.locator("th, td").all_inner_texts()] for row in rows.all()]


def assert_only_text(page):
    assert page.locator("img").count() == 0
    assert page.locator("b, tspan").get_by_text("x", exact=True).count() == 0
    assert page.locator("script").count() == 6


def assert_fits_a_phone_and_paper(page):
    widest = "Math.max(...[...document.querySelectorAll('.main-svg')].map(svg => svg.getBoundingClientRect().right))"
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert 500 < page.evaluate(widest) <= 700
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.set_viewport_size({"width": 380, "height": 700})
    page.wait_for_function(f"() => {widest} <= 380")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def forked_river(steps=49, start="2024-10-26T00:00"):
    """A plant and a gate part below the first reservoir, and join in the last. The clock goes back in step 27."""

    def reservoir(name, **keys):
        return {"name": name, "max_volume_hm3": 4, "initial_volume_hm3": 2, **keys}

    unit = {"max_flow_m3s": 30, "mw_per_m3s": 0.5}
    level = {"of": "volume_hm3", "at": [0, 4], "values": [100, 108]}
    return hydrogym.Scenario.from_dict(
        {
            "name": SCRIPT,
            "description": IMAGE,
            "time": {"start": start, "timezone": "Europe/Oslo", "step_minutes": 60, "steps": steps},
            "market": {"price": list(range(steps)), "currency": BOLD},
            "reservoir": [
                reservoir(BOLD, inflow_m3s=20, level_m=level, min_release_m3s=5),
                reservoir("side"),
                reservoir("low"),
            ],
            "plant": [
                {"name": IMAGE, "from": BOLD, "to": "low", "lag_minutes": 90, "unit": [unit]},
                {
                    "name": "pumps",
                    "from": "side",
                    "to": "low",
                    "unit": [unit | {"pump": {"flow_m3s": 10, "power_mw": 7}}],
                },
            ],
            "gate": [{"name": "canal", "from": BOLD, "to": "side", "max_flow_m3s": 8}],
        }
    )


def replay(scenario, first_plant_m3s, pumps_m3s=0.0):
    flows_m3s = np.zeros((scenario.time.steps, 6))
    flows_m3s[:, 0], flows_m3s[:, 1] = first_plant_m3s, pumps_m3s
    return hydrogym.simulate(scenario, flows_m3s)


def page_of(result):
    return plan_page(river_of(result.scenario), result.table, result.summary(), result.history)


def test_a_saved_plan_draws_its_own_numbers(show, tmp_path):
    result = hydrogym.plan("treska", "nlnp", searches=0, rounds=3)
    assert tmp_path / "report.html" in result.save(tmp_path)
    page, table = show((tmp_path / "report.html").read_text(encoding="utf-8")), result.table

    tiles = dict(zip(*(page.locator(f".tiles {part}").all_inner_texts() for part in ("dt", ".value")), strict=True))
    assert tiles["Objective"] == f"{result.objective:,.0f} EUR"
    assert tiles["Generated"] == f"{result.energy_mwh:,.0f} MWh"
    assert tiles["The planner saw"] == "perfect forecast"
    assert by_step(traces(figure(page, "Price"))[0], 168) == pytest.approx(table["price"], abs=1e-3)
    total_mw = table["Sv Petka.power_mw"] + table["Matka.power_mw"]
    assert by_step(traces(figure(page, "Power"))[-1], 168) == pytest.approx(total_mw, abs=1e-3)
    assert traces(figure(page, "Matka"))[1]["y"] == pytest.approx(table["Matka.level_m"], abs=1e-3)
    assert by_step(traces(figure(page, "From Matka"))[0], 168) == pytest.approx(table["Matka.flow_m3s"], abs=1e-3)
    values = by_step(traces(figure(page, "Value of more water"))[1], 168)
    assert values == pytest.approx(table["Matka.water_value_per_mwh"], abs=1e-3)
    assert traces(page.locator("#convergence-card"))[0]["y"][-1] == pytest.approx(result.objective)
    assert "default-src 'none'" in page.locator("meta[http-equiv=Content-Security-Policy]").get_attribute("content")
    assert page.locator(".modebar-btn").count() == 0
    assert_fits_a_phone_and_paper(page)


def test_a_broken_plan_on_a_forked_river_across_a_clock_change(show):
    asked_m3s = np.full(49, 20.0)
    asked_m3s[[3, 4, 26, 27]] = 0, 2, 10, 45
    page = show(page_of(replay(forked_river(), asked_m3s, np.where(np.arange(49) == 27, -10, 0))))

    assert page.locator("h1").inner_text() == SCRIPT
    assert page.title() == f"{SCRIPT} · hydrogym"
    assert "not feasible" in page.locator(".byline").inner_text()
    first = "2024-10-26 03:00 +02:00"
    assert cells(page.locator("#broken tbody tr")) == [[BOLD, "min release", "2", first, "5 m³/s below", first]]
    [corrected] = cells(page.locator("#corrected tbody tr").filter(has_text="machine limits"))
    assert (corrected[0], *corrected[-2:]) == (f"{IMAGE}.flow_m3s", "45 → 30", "2024-10-27 02:00 +01:00")
    midnight_ms = pd.Timestamp("2024-10-25T22:00Z").timestamp() * 1000
    assert traces(figure(page, f"From {BOLD}"))[-1]["x"] == [midnight_ms + hours * 3.6e6 for hours in (3.5, 4.5)]
    top, level, bottom = traces(figure(page, BOLD))
    assert (set(top["y"]), set(bottom["y"])) == ({108}, {100})
    assert level["y"][3] == pytest.approx(104 + 2 * 20 * 0.0036)
    assert {BOLD, "lag 1.5 h", "pumps 10 m³/s", "canal"} <= set(page.locator(".cascade text").all_text_contents())

    # Both hours named 02:00 are there, each with its own figures, right up to its end.
    power = figure(page, "Power")
    assert read_at(power, 26.9 / 49) == f"Sun 27 Oct 2024, 02:00 UTC+02:00 to 02:00 UTC+01:00 {IMAGE} 5 MW pumps 0 MW"
    assert read_at(power, 27.9 / 49) == f"Sun 27 Oct 2024, 02:00 to 03:00 UTC+01:00 {IMAGE} 15 MW pumps −7 MW"
    assert_only_text(page)
    point_at(power, 24 / 49)
    page.mouse.down()
    point_at(power, 30 / 49)
    page.mouse.up()
    page.locator("#zoom output").get_by_text("00:00 UTC+02:00 to 05:00 UTC+01:00").wait_for()
    ticks = figure(drawn(page), "Price").locator(".xtick").all_text_contents()
    assert [tick for tick in ticks if not tick.endswith("30")] == ["Sun 27", *(f"0{h}:00" for h in (1, 2, 2, 3, 4, 5))]


def test_many_small_charts_are_printed_whole(show):
    scenario = hydrogym.load("reversible")
    page = show(page_of(hydrogym.simulate(scenario, np.zeros((scenario.time.steps, 10)))))
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    spare = page.locator(".many .chart").evaluate_all("all => all.map(each => each.clientWidth - each.layout.width)")
    assert len(spare) >= 10
    assert set(spare) == {0}


def test_a_year_shows_means_of_local_days_until_zoomed(show, monkeypatch):
    result = replay(forked_river(8784, "2024-01-01T00:00"), 20.0)
    page = show(page_of(result))
    assert "daily means" in page.locator("#zoom").inner_text()
    daily = result.table["price"].resample("D").mean()
    assert by_step(traces(figure(page, "Price"))[0], 366) == pytest.approx(daily.to_numpy())
    page.get_by_role("button", name="Week").click()
    page.get_by_role("button", name="Later").click()
    assert read_at(figure(drawn(page), "Price"), 0.5 / 168).startswith(
        "Mon 8 Jan 2024, 00:00 to 01:00 UTC+01:00 price 168 "
    )

    monkeypatch.setattr(plan_charts, "_MOST_VALUES", 20_000)
    monkeypatch.setattr(plan_charts, "_MOST_RESERVOIRS", 1)
    merged = plan_charts.plan_charts(river_of(result.scenario), result.table, [])
    assert merged["notes"] == [
        "Of 3 reservoirs, the 1 largest are drawn.",
        "To keep the page small, steps are merged into 5 h.",
    ]
    prices = merged["groups"][0]["charts"][0]["series"][0]["values"]
    assert prices == [*range(2, 8780, 5), 8781.5]


@pytest.mark.parametrize("source", [*range(40), "skellefte"])
def test_any_network_is_laid_out_downhill_with_nothing_hidden(source, request):
    if isinstance(source, str):
        scenario = hydrogym.load(request.getfixturevalue("shared") / "cases" / f"{source}.toml")
    else:
        scenario = hydrogym.Scenario.from_dict(random_river(source))
    river = river_of(scenario)
    layout = lay_out(river)

    def touches(point, reservoir):
        return abs(point.x - reservoir.x) <= RESERVOIR_WIDTH / 2 and abs(point.y - reservoir.y) <= RESERVOIR_HEIGHT / 2

    for one, other in itertools.combinations(layout.reservoirs, 2):
        assert abs(one.x - other.x) > RESERVOIR_WIDTH or abs(one.y - other.y) > RESERVOIR_HEIGHT
    for one, other in itertools.combinations(layout.waterways, 2):
        assert abs(one.x - other.x) > 30 or abs(one.y - other.y) > 40
    for waterway, route in zip(river.waterways, layout.routes, strict=True):
        assert all(upper.y < lower.y for upper, lower in itertools.pairwise(route))
        assert all(0 <= x <= layout.width and 0 <= y <= layout.height for x, y in route)
        assert touches(route[0], layout.reservoirs[waterway.source])
        assert any(
            touches(route[-1], end)
            for end in (layout.outlets if waterway.target == OUT else [layout.reservoirs[waterway.target]])
        )
        assert not any(touches(point, reservoir) for point in route[1:-1] for reservoir in layout.reservoirs)
    parts = ET.fromstring(cascade_svg(river, layout))
    assert [reservoir[0].text for reservoir in parts.findall("*[@data-lake]")] == [
        reservoir.name for reservoir in scenario.reservoirs
    ]
    signs = ["pump" if any(unit.pump for unit in plant.units) else "plant" for plant in scenario.plants]
    signs += ["gate"] * len(scenario.gates) + ["spillway"] * len(scenario.reservoirs)
    assert [waterway.get("class") for waterway in parts.findall("*[@data-waterway]")] == signs


def made_up_benchmark(scenarios, shares, weeks, seeds=1, steps=24):
    """A planner with a share of NaN fails, and one with a share above 1 is infeasible.

    Run-of-river earns 1000 and the reference 2000. Power spells out the scenario, the week and the seed.
    """
    runs, ranking = [], []
    for scenario, (rank, (planner, share)) in itertools.product(scenarios, enumerate(shares.items(), 1)):
        both = {"scenario": scenario, "planner": planner, "forecast": "day-ahead", "objective": 1000 + 1000 * share}
        failed = np.isnan(share)
        run = both | {"feasible": share <= 1, "error": f"ValueError: {IMAGE}" if failed else None}
        runs += [run | {"week": week, "seed": seed} for week in range(weeks) for seed in range(seeds)]
        ranked = both | {"rank": rank, "runs": weeks * seeds, "failed": weeks * seeds * failed, "currency": "NOK"}
        for name, value in (("gain_share", share), ("behind_best", 0.9 - share)):
            ranked |= {name: value, f"{name}_low": value - 0.02, f"{name}_high": value + 0.03}
        ranking.append(ranked | {"gap": NAN, "seconds": NAN if failed else rank / 4})

    def plan(place, week, planner, share, seed):
        objective = 1000 + 1000 * share
        return {
            "planner": planner,
            "seed": seed,
            "objective": objective,
            "feasible": share <= 1,
            "power_mw": [100 * place + 10 * week + seed + share] * steps,
            "fill": [share / 2] * steps,
            "history": [[0.01, -1e6, False], [0.1, 1100, share <= 1], [0.2, objective, share <= 1]],
        }

    plans = (
        {
            "scenario": scenario,
            "week": week,
            "currency": "NOK",
            "timezone": "UTC-03:30",
            "step_minutes": 60,
            "start": "2024-05-06T00:00:00-03:30",
            "reference_objective": 2000.0,
            "run_of_river_objective": 1000.0,
            "price": [week + step for step in range(steps)],
            "runs": [plan(place, week, *each, seed) for each in shares.items() if each[1] > 0 for seed in range(seeds)],
        }
        for place, scenario in enumerate(scenarios)
        for week in range(weeks)
    )
    return pd.DataFrame(runs), pd.DataFrame(ranking), plans, {BOLD: IMAGE}


def test_the_benchmark_ranks_marks_trouble_and_follows_its_controls(show):
    shares = {BOLD: 0.9, IMAGE: 0.5, "cheat": 1.2, "crash": NAN}
    page = show(bench_page(*made_up_benchmark([SCRIPT, "second"], shares, weeks=3, seeds=2)))

    ranking = page.locator(".ranking:visible")
    assert ranking.locator("h2").inner_text().startswith(f"Ranking on {SCRIPT}")
    assert cells(ranking.locator("tbody tr")) == [
        ["1", BOLD, "90.0% 88.0 to 93.0", "", "day-ahead", "best", "1,900", "250 ms", "6"],
        ["2", IMAGE, "50.0% 48.0 to 53.0", "", "day-ahead", "40.0 38.0 to 43.0", "1,500", "500 ms", "6"],
        ["3", "cheat", "120.0% 118.0 to 123.0", "", "day-ahead", "−30.0 −32.0 to −27.0", "2,200", "750 ms",
         "6 ! 6 infeasible"],
        ["4", "crash", "–", "", "day-ahead", "–", "–", "–", "6 ✕ 6 failed"],
        ["cheat", "! 6 infeasible", "0, 1, 2", "Its plan breaks a rule."],
        ["crash", "✕ 6 failed", "0, 1, 2", f"ValueError: {IMAGE}"],
    ]  # fmt: skip
    best, second = (bar.bounding_box()["width"] for bar in ranking.locator(".bar").all()[:2])
    assert second / best == pytest.approx(0.5 / 0.9, abs=0.01)
    value = page.locator("#value")
    assert [(trace["x"], trace["y"]) for trace in traces(value)] == [([0.25], [0.9]), ([0.5], [0.5]), ([0.75], [1.2])]
    assert [traces(value)[0]["error_y"][side][0] for side in ("arrayminus", "array")] == pytest.approx([0.02, 0.03])
    assert value.locator(".annotation-text").all_text_contents() == [BOLD, IMAGE, "cheat"]
    value.locator(".point").nth(1).hover(force=True)
    assert value.locator(".hovertext").text_content().startswith(f"{IMAGE}50% in 500 ms")
    assert [trace["y"] for trace in traces(page.locator("#convergence"))] == [[0.1, 0.9], [0.1, 0.5]]
    assert "cheat found no feasible plan" in page.locator("#convergence").inner_text()
    assert "infeasible" in figure(page, "cheat").inner_text()
    assert f"ValueError: {IMAGE}" in figure(page, "crash").inner_text()
    assert page.locator("#settings dl").inner_text().split("\n") == [BOLD, IMAGE]
    assert_only_text(page)

    page.get_by_role("button", name="second").click()
    page.locator("#week").select_option("2")
    page.locator("#seed").select_option("1")
    page.get_by_role("checkbox", name=BOLD).uncheck()
    assert ranking.locator("h2").inner_text().startswith("Ranking on second")
    assert figure(drawn(page), BOLD).count() == 0
    assert read_at(figure(page, IMAGE), 5.5 / 24) == "Mon 6 May 2024, 05:00 to 06:00 net power 121.5 MW price 7 NOK/MWh"
    assert [set(trace["y"]) for trace in traces(figure(page, "Storage in use"))] == [{25}, {60}]
    assert len(traces(page.locator("#convergence"))) == 1
    page.locator("#scenario").select_option(index=0)
    assert set(by_step(traces(figure(drawn(page), IMAGE))[0], 24)) == {21.5}
    assert_fits_a_phone_and_paper(page)


def test_a_benchmark_with_no_finished_run_says_so(show):
    page = show(bench_page(*made_up_benchmark(["only"], {"crash": NAN}, weeks=1)))
    assert "No run has finished without an error" in page.locator(".alert").inner_text()
    assert not re.search(r"\b(nan|none|null|undefined)\b", page.locator("body").inner_text(), re.IGNORECASE)
    page = show(bench_page(pd.DataFrame(), pd.DataFrame(), [], {}))
    assert "No run has finished" in page.locator(".alert").inner_text()


def test_the_benchmark_keeps_only_the_weeks_that_fit(monkeypatch):
    monkeypatch.setattr("hydrogym.reports.pages.bench_page._BYTES_A_SCENARIO", 30_000)

    def made(weeks):
        inputs = made_up_benchmark(["first", "second"], {"only": 0.5}, weeks, steps=500)
        tracemalloc.start()
        html = bench_page(*inputs)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return html, peak_bytes

    (few, few_bytes), (many, many_bytes) = made(5), made(100)
    # A week is 1,500 numbers of about 5 bytes, so the fourth one fills a scenario's 30,000.
    assert many.count("The plans of 4 of the 100 weeks") == 2
    assert many.count('"power_mw":') == 8
    assert len(many) < 1.01 * len(few)
    assert many_bytes < 1.1 * few_bytes


def test_the_command_writes_a_page_that_agrees_with_its_rows(show, run_command, tmp_path):
    text = builtin_paths()["single-plant"].read_text(encoding="utf-8")
    (tmp_path / "river.toml").write_text(text.replace('"single-plant"', f'"{SCRIPT}"'), encoding="utf-8")
    arguments = "bench river.toml --planners lp,threshold --weeks 2 --jobs 1 --out run"
    assert run_command(*arguments.split())[0] == 0
    runs = pd.read_csv(tmp_path / "run/runs.csv").query("planner == 'lp'")
    page = show((tmp_path / "run/report.html").read_text(encoding="utf-8"))
    assert page.locator("h1").inner_text().endswith(f"planners on {SCRIPT}")
    [row] = cells(page.locator(".ranking tbody tr").filter(has=page.get_by_text("lp", exact=True)))
    assert row[6] == f"{runs['objective'].mean():,.0f}"
    assert by_step(traces(figure(page, "lp"))[0], 168).sum() == pytest.approx(runs["energy_mwh"].iloc[0], rel=1e-3)
    assert_only_text(page)


def test_a_plan_that_pays_for_a_soft_rule_reads_as_feasible(show):
    scenario = forked_river(steps=4).replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 10_000})
    page = show(page_of(replay(scenario, [20, 3, 4, 20])))
    assert page.locator(".byline .badge").all_inner_texts() == ["✓ feasible", f"soft rules cost 108 {BOLD}"]
    first = "2024-10-26 01:00 +02:00"
    assert cells(page.locator("#priced tbody tr")) == [[BOLD, "min release", "2", first, "2 m³/s below", first, "108"]]
    assert page.locator("#broken tbody tr, .alert, .badge.bad").count() == 0
    marks = traces(figure(page, f"From {BOLD}"))[-1]
    assert (marks["name"], len(marks["x"])) == ("priced breach", 2)
    assert_only_text(page)

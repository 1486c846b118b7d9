"""`hydrogym.units` and its command, against the paper's plant, cases worked by hand, and brute force."""

import csv
import itertools
import json
import math

import numpy as np
import pytest
from support.audit import AuditedReservoir, at, curve, unit_mw
from support.rivers import random_river

import hydrogym


def scenario(*units, level_m=100, **keys):
    reservoir = {"name": "lake", "max_volume_hm3": 1e4, "initial_volume_hm3": 1e4, "level_m": level_m}
    return hydrogym.Scenario.from_dict(
        {
            "time": {"start": "2024-05-06", "step_minutes": 60, "steps": 1},
            "market": {"price": 1},
            "reservoir": [reservoir],
            "plant": [{"name": "p", "from": "lake", "tail_level_m": 0, "unit": list(units), **keys}],
        }
    )


def headless(*units):
    return hydrogym.units(scenario(*units, level_m=None))


def linear(name, low, high, mw_per_m3s=1, **keys):
    return {"name": name, "min_flow_m3s": low, "max_flow_m3s": high, "mw_per_m3s": mw_per_m3s, **keys}


def ranges(study):
    return [(name, round(low, 3), round(high, 3)) for name, low, high in study.ranges.itertuples(index=False)]


@pytest.fixture(scope="module")
def paper():
    return hydrogym.units("four-units")


def test_the_papers_plant_has_the_combinations_of_its_table_2_and_the_limits_of_its_equations(paper):
    assert {each.name: each.serves_mw for each in paper.combinations} == {
        "1A": [(40, 120)], "1B": [(15, 50)], "2A": [(80, 240)], "2B": [(30, 100)],
        "1A+1B": [(55, 170)], "2A+2B": [(110, 340)], "1A+2B": [(70, 220)], "2A+1B": [(95, 290)],
    }  # fmt: skip


def test_each_combination_of_the_papers_plant_is_best_from_its_known_load(paper):
    known = {"1B": 15, "2B": 50.1, "1A": 64.7, "1A+1B": 110.9, "2A": 153.1, "2A+1B": 213.9, "2A+2B": 257.3}
    assert paper.ranges["combination"].tolist() == list(known)
    # Each known figure is the first point of a 0.1 MW grid past the border.
    assert paper.ranges["from_mw"].tolist() == pytest.approx([mw - 0.05 for mw in known.values()], abs=0.0501)
    assert paper.ranges["to_mw"].tolist() == [*paper.ranges["from_mw"][1:], 340]


@pytest.mark.parametrize(
    ("mw", "efficiency"), {80: 0.8933, 120: 0.89231, 200: 0.90022, 300: 0.89022, 340: 0.87658}.items()
)
def test_the_papers_plant_has_its_known_efficiency_at_any_head(paper, mw, efficiency):
    assert paper.at(mw).efficiency == pytest.approx(efficiency, abs=1e-5)
    lower = hydrogym.units("four-units", head_m=97).at(mw)
    assert lower.flow_m3s == pytest.approx(mw / (0.00981 * 97 * efficiency), rel=2e-5)


def test_every_curve_of_the_papers_plant_is_equation_8_at_the_best_split(paper):
    def input_a(mw):
        return mw / (0.588 + 0.0065922 * mw - 0.0000347 * mw**2)

    def input_b(mw):
        return mw / (0.793482 + 0.003829 * mw - 0.000046 * mw**2)

    running = {each.name: each.running.values() for each in paper.combinations}
    for point in paper.curves[::7].itertuples():
        (a, b), load = running[point.combination], point.load_mw
        from_a = np.linspace(max(40 * a, load - 50 * b), min(120 * a, load - 15 * b), 2001)
        inputs = a * input_a(from_a / max(a, 1)) + b * input_b((load - from_a) / max(b, 1))
        assert point.efficiency == pytest.approx(load / inputs.min(), abs=1e-7)
        assert paper.at(load, point.combination).efficiency == pytest.approx(point.efficiency, abs=1e-7)


def test_like_units_listed_one_by_one_make_the_same_eight_combinations(paper):
    singles = [unit.replace(name=None, count=1) for unit in paper.scenario.plants[0].units for _ in range(2)]
    study = hydrogym.units(scenario(*singles))
    assert len(study.combinations) == 8
    assert study.at(120).combination == "1×unit1+1×unit3"
    assert study.ranges["from_mw"].tolist() == pytest.approx(paper.ranges["from_mw"].tolist(), abs=1e-3)


def test_the_simulator_gives_the_load_for_the_flow_and_counts():
    plant = hydrogym.load("treska").replace(head_at="start")
    for name in ("Sv Petka", "Matka"):
        for row in hydrogym.units(plant, name).splits[::40].to_dict("records"):
            schedule = {f"{each.name}.flow_m3s": [0] * 168 for each in plant.plants}
            schedule[f"{name}.flow_m3s"] = [row["flow_m3s"]] * 168
            schedule[f"{name}.unit1.running"] = [row["unit.unit1.running"]] * 168
            assert hydrogym.simulate(plant, schedule).table[f"{name}.power_mw"].iloc[0] == pytest.approx(row["load_mw"])


def test_a_combination_can_be_best_twice_and_some_loads_have_none():
    study = headless(linear("A", 10, 30), linear("B", 10, 12, 1.5))
    assert ranges(study) == [("1A", 10, 15), ("1B", 15, 18), ("1A", 18, 25), ("1A+1B", 25, 48)]
    assert study.combinations[0].best_mw == [(10, 15), (18, 25)]
    study = headless(linear("A", 8, 10, count=3))
    assert study.gaps_mw == [(10, 16), (20, 24)]
    with pytest.raises(hydrogym.InputError, match=r"no combination serves 12 MW\. Give a load of 8 to 10 or 16 to 20"):
        study.at(12)


def test_a_unit_with_one_flow_is_best_at_one_load():
    study = headless(linear("A", 1, 100), linear("B", 7.77, 7.77, 2))
    assert ranges(study) == [("1A", 1, 15.54), ("1B", 15.54, 15.54), ("1A", 15.54, 16.54), ("1A+1B", 16.54, 115.54)]
    assert study.at(15.54).flow_m3s == 7.77


def test_a_tie_goes_to_the_fewest_units_from_no_load_up():
    assert ranges(headless(linear("A", 0, 10, 0.7, count=3))) == [("1A", 0, 7), ("2A", 7, 14), ("3A", 14, 21)]


def test_an_idle_unit_wins_no_sliver_by_a_tie():
    study = headless(linear("B", 0, 1, 0.99), linear("A", 0, 10, count=2))
    assert ranges(study) == [("1A", 0, 10), ("2A", 10, 20), ("1B+2A", 20, 20.99)]


def test_a_forbidden_zone_splits_the_loads_of_one_combination():
    (only,) = headless(linear("A", 2, 10, forbidden_flow_m3s=[[4, 6]])).combinations
    assert only.serves_mw == only.best_mw == [(2, 4), (6, 10)]


def test_a_plant_with_no_head_has_no_efficiency():
    study = headless(linear("A", 0, 10, 0.5), linear("B", 0, 10, 0.8))
    loading = study.at(10)
    assert (study.head_m, loading.efficiency, "efficiency" in study.curves) == (None, None, False)
    assert [unit.flow_m3s for unit in loading.units] == pytest.approx([4, 10])


def test_power_that_dips_or_stands_still_is_reached_with_the_least_flow():
    power = {"of": "flow_m3s", "at": [0, 1, 3.1, 5, 7, 8, 9, 10], "values": [0, 0, 4, 2, 6, 6, 7, 7]}
    study = headless({"max_flow_m3s": 10, "power_mw": power})
    assert [study.at(mw).flow_m3s for mw in (2, 3.999, 4.2, 6, 7)] == pytest.approx([2.05, 3.099475, 6.1, 7, 9])


def test_loads_near_zero_are_served_only_if_power_starts_from_zero():
    assert headless(linear("A", 0, 10)).at(1e-300).flow_m3s == pytest.approx(0, abs=1e-9)
    study = headless({"max_flow_m3s": 10, "power_mw": {"of": "flow_m3s", "coefficients": [2, 1]}})
    assert ranges(study) == [("1×unit1", 2, 12)]


def test_head_losses_lower_the_plants_efficiency_and_cap_its_load():
    # P = 0.00981 × 0.9 × Q (100 − 0.01 Q²), which peaks at Q² = 10,000 / 3.
    study = hydrogym.units(scenario({"max_flow_m3s": 80, "efficiency": 0.9}, loss_coefficient=0.01))
    assert study.ranges["to_mw"].item() == pytest.approx(0.008829 * math.sqrt(1e4 / 3) * 200 / 3)
    loading = study.at(0.008829 * 20 * 96)
    assert (loading.flow_m3s, loading.efficiency) == pytest.approx((20, 0.9 * 0.96))
    assert (loading.units[0].net_head_m, loading.units[0].efficiency) == pytest.approx((96, 0.9))


def test_a_unit_that_its_own_losses_stop_at_full_flow_still_serves_the_loads_below():
    unit = {"min_power_mw": 20, "max_flow_m3s": 200, "efficiency": 0.9}
    (only,) = hydrogym.units(scenario(unit, loss_coefficient=0.01)).combinations
    assert only.serves_mw[0] == pytest.approx((20, 0.008829 * math.sqrt(1e4 / 3) * 200 / 3), abs=1e-3)


class ByHand:
    """A random river's plant at its start levels, in plain Python."""

    def __init__(self, data, plant):
        levels = {each.name: each.level(each.volume) for each in map(AuditedReservoir, data["reservoir"])}
        self.plant, self.upper = plant, levels[plant["from"]]
        self.tail = max(at(plant.get("tail_level_m", -math.inf), 0), levels.get(plant["to"], -math.inf))

    def powers(self, counts, flows, slack=0.0):
        """Each kind's power per unit, or None if one is outside its limits."""
        total = np.dot(counts, flows)
        head = self.upper - self.tail - self.plant.get("loss_coefficient", 0) * total**2
        head -= curve(self.plant.get("tailrace_loss_m", 0), flow_m3s=total, tail_level_m=self.tail)
        powers = []
        for unit, count, flow in zip(self.plant["unit"], counts, flows, strict=True):
            net = head - unit.get("loss_coefficient", 0) * flow**2
            powers.append(unit_mw(unit, flow, net) if count else 0)
            low, high = (curve(unit.get(key, 0), head_m=net) for key in ("min_flow_m3s", "max_flow_m3s"))
            if count and not (
                low - slack <= flow <= high + slack
                and unit.get("min_power_mw", 0) - slack <= powers[-1] <= unit.get("max_power_mw", math.inf) + slack
                and not any(start + slack < flow < end - slack for start, end in unit.get("forbidden_flow_m3s", []))
            ):
                return None
        return powers

    def grid(self, most_flows, size=1500):
        """The load and flow of every possible point on a grid of the units' flows, by rising load."""
        kinds = self.plant["unit"]
        choices = [
            [(0, 0.0), *itertools.product(range(1, unit["count"] + 1), np.linspace(0, most, points + 1)[1:].tolist())]
            for unit, most in zip(kinds, most_flows, strict=True)
            for points in [round(size ** (1 / len(kinds)) / unit["count"])]
        ]
        points = (tuple(zip(*choice, strict=True)) for choice in itertools.product(*choices))
        found = ((counts, flows, self.powers(counts, flows)) for counts, flows in points if any(counts))
        return sorted((np.dot(counts, mw), np.dot(counts, flows)) for counts, flows, mw in found if mw is not None)


@pytest.mark.filterwarnings("ignore:.*its efficiency reaches")  # random powers take no account of the head
@pytest.mark.parametrize("seed", range(12))
def test_on_random_plants_every_answer_is_possible_and_brute_force_finds_no_less_water(seed):
    data = random_river(seed)
    plant = max(data["plant"], key=lambda plant: len(plant["unit"]))
    study, by_hand = hydrogym.units(hydrogym.Scenario.from_dict(data), plant["name"]), ByHand(data, plant)
    assert study.head_m == pytest.approx(by_hand.upper - by_hand.tail, abs=1e-4)
    grid = np.array(by_hand.grid([1.02 * curve(unit["max_flow_m3s"], head_m=50) for unit in plant["unit"]]))
    best = study.ranges
    for points in np.array_split(grid, min(30, len(grid))):
        load_mw, flow_m3s = points[np.argmax(points[:, 0] / points[:, 1])]
        loading = study.at(load_mw)
        assert loading.flow_m3s <= flow_m3s * (1 + 1e-5)
        counts, first = list(loading.running.values()), [unit for unit in loading.units if unit.number == 1]
        powers = by_hand.powers(counts, [unit.flow_m3s for unit in first], slack=2e-4)
        assert powers == pytest.approx([unit.power_mw for unit in first], abs=1e-4)
        assert sum(unit.power_mw for unit in loading.units) == pytest.approx(load_mw)
        assert sum(unit.flow_m3s for unit in loading.units) == pytest.approx(loading.flow_m3s)
        around = best["combination"][(best["from_mw"] - 1e-3 <= load_mw) & (load_mw <= best["to_mw"] + 1e-3)]
        assert loading.combination in around.tolist()


def test_coarse_samples_of_many_combinations_still_give_the_best():
    # P = q − b q² splits in inverse proportion to b, so a combination acts as one unit with 1 / b = Σ count / b.
    bends, idle_mw = np.array([0.004, 0.007]), np.array([0.9, 0.5])
    units = [
        {"count": 33, "min_flow_m3s": 2, "max_flow_m3s": 60, "power_mw": {"of": "flow_m3s", "coefficients": terms}}
        for terms in np.column_stack([-idle_mw, [1, 1], -bends])
    ]
    study, counts = headless(*units), np.array(list(itertools.product(range(34), repeat=2))[1:])
    bend = 1 / (counts @ (1 / bends))
    for load_mw in np.linspace(20, 600, 15):
        room = 1 - 4 * bend * (load_mw + counts @ idle_mw)
        flows = (1 - np.sqrt(room[room > 0])) / (2 * bend[room > 0])
        assert study.at(load_mw).flow_m3s == pytest.approx(flows.min(), rel=1.5e-6)


def test_a_head_that_the_levels_cannot_give_is_used_with_a_warning():
    with pytest.warns(hydrogym.ScenarioWarning, match="heads of 97 to 102 m"):
        assert hydrogym.units("four-units", head_m=90).ranges["to_mw"].max() < 340
    with pytest.warns(hydrogym.ScenarioWarning), pytest.raises(hydrogym.InputError, match="no unit can generate"):
        hydrogym.units("four-units", head_m=5)


def test_more_power_than_the_head_can_give_gets_a_warning():
    with pytest.warns(hydrogym.ScenarioWarning, match="its efficiency reaches 2.000"):
        hydrogym.units(scenario(linear("A", 0, 10, 1.962)))


ODD = """
format = 1
name = '$\\x$'
time = { start = 2024-01-01T00:00:00Z, step_minutes = 60, steps = 1 }
market = { price = 1 }
reservoir = [{ name = "Pond", max_volume_hm3 = 1, initial_volume_hm3 = 1 }]
[[plant]]
name = '../[red]$\\y$'
from = "Pond"
unit = [{ name = '=$\\z$,"', max_flow_m3s = 10, mw_per_m3s = 1 }]
[[plant]]
name = "_plain"
from = "Pond"
unit = [{ max_flow_m3s = 10, mw_per_m3s = 1 }]
"""


@pytest.fixture
def run(run_command, tmp_path):
    (tmp_path / "odd.toml").write_text(ODD)
    return lambda *arguments: run_command("units", *arguments)


def test_the_json_for_a_load_has_the_efficiency_and_every_machine(run, tmp_path):
    status, out, _ = run("four-units", "--load", "200", "--json", "--out", "study")
    answer = json.loads(out)
    assert (status, answer["combination"], answer["efficiency"]) == (0, "2A", pytest.approx(0.90022))
    assert [(unit["kind"], unit["power_mw"]) for unit in answer["units"]] == [("A", 100)] * 2 + [("B", 0)] * 2
    assert json.loads((tmp_path / "study/units.json").read_text()) == answer
    assert (tmp_path / "study/units.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_prints_ranges_or_a_split(run):
    assert "110.84 153.01 1A+1B" in " ".join(run("four-units")[1].split())
    assert "A #2 100.000 113.235 100.00 0.90022 B #1 off" in " ".join(run("four-units", "--load", "200")[1].split())


def test_every_plant_is_shown_and_names_stay_text(run, tmp_path):
    status, out, _ = run("odd.toml", "--out", "study")
    assert status == 0
    assert all(text in out for text in ("plant ../[red]$\\y$", "plant _plain", "no efficiency"))
    assert sorted(path.name for path in (tmp_path / "study").iterdir()) == ["1-red-y", "2-_plain"]
    with (tmp_path / "study/1-red-y/splits.csv").open(encoding="utf-8") as file:
        header, first, *_ = csv.reader(file)
    assert (header[-1], first[0]) == ('unit.=$\\z$,".flow_m3s', '1×=$\\z$,"')
    assert [each["plant"] for each in json.loads(run("odd.toml", "--json")[1])["plants"]][1] == "_plain"


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("four-units --load 341", "serves 341 MW at a head of 100 m. Give a load of 15 to 340 MW."),
        ("four-units --load 14.9", "Give a load of 15 to 340 MW."),
        ("four-units --load nan", "Give a finite number of MW above 0."),
        ("four-units --head -1", "Give a finite number of m above 0."),
        ("treska --plant matka", "Did you mean 'Matka'?"),
        ("treska --load 5", "Add --plant. Choose from 'Sv Petka', 'Matka'."),
        ("odd.toml --plant _plain --head 5", "Leave the head out."),
    ],
)
def test_bad_input_gets_a_remedy_and_writes_nothing(run, tmp_path, arguments, remedy):
    status, out, err = run(*arguments.split(), "--out", "study")
    assert (status, out, (tmp_path / "study").exists()) == (2, "", False)
    assert remedy in err


PUMP = {"name": "lift", "pump": {"flow_m3s": 5, "power_mw": 6}}


def test_pumps_stop_costs_and_run_times_make_no_combinations():
    study = headless(PUMP, linear("A", 2, 5), linear("B", 2, 5, stop_cost=9, min_up_minutes=120))
    assert ranges(study) == [("1A", 2, 5), ("1A+1B", 5, 10)]
    best = study.at(8)
    assert best.running == {"A": 1, "B": 1} and [unit.kind for unit in best.units] == ["A", "B"]


def test_a_plant_that_only_pumps_is_left_out_unless_it_is_asked_for(run, tmp_path):
    (tmp_path / "river.toml").write_text(
        """
        format = 1
        time = { start = 2024-05-06, step_minutes = 60, steps = 1 }
        market = { price = 1 }
        reservoir = [{ name = "lake", max_volume_hm3 = 2, initial_volume_hm3 = 1 }]
        plant = [
          { name = "lift", from = "lake", unit = [{ pump = { flow_m3s = 5, power_mw = 6 } }] },
          { name = "main", from = "lake", unit = [{ max_flow_m3s = 5, mw_per_m3s = 1 }] },
        ]
        """
    )
    status, out, _ = run("river.toml", "--load", 3)
    assert status == 0 and "plant main" in out and "Plant lift only pumps" in out
    status, _, error = run("river.toml", "--plant", "lift")
    assert status == 2 and "it only pumps" in error

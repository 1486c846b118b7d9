"""Loading, building, checking, drawing and describing scenarios."""

import dataclasses
import pickle
import re
import tomllib
import warnings
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.model.curves import Curve
from hydrogym.model.realisations import draw_weeks
from hydrogym.model.scenario import Scenario, load, river_of
from hydrogym.model.schema import Gate, Market, Plant, Pump, Reservoir, Spill, Time, Unit, Variation
from hydrogym.model.table import Table
from hydrogym.reports.description import describe
from hydrogym.simulation.simulator import Simulator

TOML = """format = 1
[time]
start = 2024-10-27T01:00:00
step_minutes = 60
steps = 4
timezone = "Europe/Oslo"
[market]
price = { file = "prices.csv" }
[[reservoir]]
name = "Øvre"
max_volume_hm3 = 12
initial_level_m = 95
final_volume_hm3 = 6
level_m = { of = "volume_hm3", at = [0, 12], values = [90, 100] }
inflow_m3s = [1, 2, 3, 4]
[[reservoir]]
name = "Pond"
max_volume_hm3 = 1
initial_volume_hm3 = 0.5
min_release_m3s = 2
spill = { max_flow_m3s = 9 }
[[plant]]
name = "Top"
from = "Øvre"
to = "Pond"
lag_minutes = 75
tail_level_m = 50
[[plant.unit]]
count = 2
max_flow_m3s = 20
efficiency = 0.9
pump = { flow_m3s = 15, power_mw = 8 }
[[gate]]
name = "Weir"
from = "Pond"
lag_minutes = { at = [30, 120], shares = [2, 2] }
"""
PRICES = pd.Series([10.0, 20, -5, 40], pd.date_range("2024-10-26 23:00", periods=4, freq="h", tz="UTC", name="time"))


@pytest.fixture
def edited(tmp_path):
    def edited(old="", new="", **options):
        assert old in TOML
        PRICES.to_csv(tmp_path / "prices.csv")
        (tmp_path / "river.toml").write_text(TOML.replace(old, new, 1), encoding="utf-8")
        return load(tmp_path / "river.toml", **options)

    return edited


def resolved(scenario):
    """Everything that the simulator reads, without the forms in which the series were given."""
    river = river_of(scenario)
    reservoirs = [dataclasses.asdict(reservoir) | {"spec": None} for reservoir in river.reservoirs]
    parts = [dataclasses.asdict(part) for part in (*river.waterways, *river.plants)]
    return [river.timeline.edges_s, str(river.timeline.zone), river.price, river.order, reservoirs, parts]


def test_toml_equals_python_objects(edited):
    level = Curve(of="volume_hm3", at=np.array([0, 12]), values=(90, 100))
    inflow = pd.Series([1, 2, 3, 4], PRICES.index.tz_convert("Asia/Tokyo"))
    unit = Unit(count=np.int64(2), max_flow_m3s=20, efficiency=0.9, pump=Pump(flow_m3s=15, power_mw=8))
    built = Scenario(
        time=Time(start=pd.Timestamp("2024-10-27 01:00", tz="Europe/Oslo"), step_minutes=60, steps=4),
        market=Market(price=PRICES),
        reservoirs=[
            Reservoir(
                name="Øvre", max_volume_hm3=12, initial_volume_hm3=6, final_level_m=95, level_m=level, inflow_m3s=inflow
            ),
            Reservoir(
                name="Pond", max_volume_hm3=1, initial_volume_hm3=0.5, min_release_m3s=2, spill=Spill(max_flow_m3s=9)
            ),
        ],
        plants=[Plant(name="Top", from_="Øvre", to="Pond", lag_minutes=75, tail_level_m=50, units=[unit])],
        gates=[Gate(name="Weir", from_="Pond", lag_minutes={"at": [30, 120], "shares": [2, 2]})],
    )
    np.testing.assert_equal(resolved(built), resolved(edited()))
    np.testing.assert_equal(resolved(pickle.loads(pickle.dumps(built))), resolved(built))


def test_lags_and_default_spillways(edited):
    ways = [(way.source, way.target, way.shares.tolist()) for way in river_of(edited()).waterways]
    assert ways == [(0, 1, [0, 0.75, 0.25]), (1, -1, [0.25, 0.25, 0.5])] * 2


def test_levels_of_a_polynomial_give_volumes(edited):
    scenario = edited("at = [0, 12], values = [90, 100]", "coefficients = [90, 2, -0.05]")
    assert river_of(scenario).reservoirs[0].storage.initial_hm3 == pytest.approx(20 - 300**0.5)


def test_files_are_found_from_the_scenario(edited, tmp_path, monkeypatch):
    edited()
    monkeypatch.chdir(tmp_path)
    scenario = load("river.toml")
    monkeypatch.chdir(tmp_path.parent)
    assert river_of(scenario.replace(name="other")).price.tolist() == PRICES.tolist()


def test_other_prices_and_start(edited, tmp_path):
    (PRICES.shift(freq="2D") * 2).to_csv(tmp_path / "later.csv")
    scenario = edited(prices=tmp_path / "later.csv", start="2024-10-29")
    assert river_of(scenario).price.tolist() == [20, 40, -10, 80]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('from = "Pond"', 'from = "Pond"\nto = "Øvre"', "a loop: .*'Pond' -> 'Øvre'"),
        ('to = "Pond"', 'to = "Øvre"', "a loop"),
        ("max_flow_m3s = 9", 'to = "Øvre"', "a loop"),
        ('to = "Pond"', 'to = "Pnod"', "plant 'Top': `to` is 'Pnod'.*Did you mean 'Pond'"),
        ('from = "Pond"', 'from = "outlet"', "gate 'Weir'.*no reservoir"),
        ("inflow_m3s", "inflow", "reservoir 'Øvre': unknown key 'inflow'. Did you mean 'inflow_m3s'"),
        ("efficiency", "eficiency", "plant 'Top': unit 1: unknown key.*'efficiency'"),
        ("[market]", "[markets]", "Did you mean 'market'"),
        ("initial_volume_hm3 = 0.5", "initial_volume_hm3 = 1.5", "'Pond': initial_volume_hm3 is 1.5, outside.* 0 to 1"),
        ("initial_level_m = 95", "initial_level_m = 101", "initial_level_m: 101 m is outside"),
        ("final_volume_hm3 = 6", "final_volume_hm3 = 13", "final_volume_hm3 is 13"),
        ("initial_level_m = 95", "", "initial_volume_hm3 is required"),
        ("final_volume_hm3", "initial_volume_hm3", "both initial_volume_hm3 and initial_level_m"),
        ("[1, 2, 3, 4]", "[1, 2, 3]", "inflow_m3s: the series has 3 values, and the horizon 4"),
        ("steps = 4", "steps = 5", r"market: price: .*prices\.csv: the series runs from"),
        ("[1, 2, 3, 4]", "[1, 2, nan, 4]", "inflow_m3s: value 3: got nan"),
        ("[1, 2, 3, 4]", '"2"', "without quotes"),
        ("[1, 2, 3, 4]", '{ synthetic = "snow", mean = 1 }', "snowmelt"),
        ("[1, 2, 3, 4]", '{ synthetic = "rain", mean = 1, min = 2, max = 1 }', "`min` 2 is above"),
        ("{ file =", "{ path =", "needs one of the keys"),
        ("prices.csv", "absent.csv", r"absent\.csv: cannot read"),
        ("[90, 100]", "[100, 90]", "level_m falls from 100 to 90"),
        ('of = "volume_hm3"', 'of = "volume"', "Did you mean 'volume_hm3'"),
        ("efficiency = 0.9", "efficiency = 90", "unit 'unit1': efficiency: .*not per cent: 0.9"),
        ("efficiency = 0.9", 'efficiency = { of = "flow_m3s", coefficients = [80, 0.5] }', "per cent"),
        ("efficiency = 0.9", "efficiency = 0.9\ngenerator_efficiency = 98", "generator_efficiency.*per cent"),
        ("power_mw = 8", "power_mw = 8, motor_efficiency = 97", "motor_efficiency.*per cent"),
        ("efficiency = 0.9", "efficiency = 0.9\nmw_per_m3s = 1", "exactly one"),
        ("count = 2", "min_flow_m3s = 30", "can never run"),
        ("count = 2", "available = 2", "available is 2"),
        ("count = 2", "forbidden_flow_m3s = [[9, 5]]", "low, high"),
        ("tail_level_m = 50", "", "Add tail_level_m"),
        ("tail_level_m = 50", "tail_level_m = 150", "head is at most -50"),
        ("tail_level_m = 50", "tail_level_m = 50\nmay_pump = 2", "0 or 1"),
        ("lag_minutes = 75", "lag_minutes = -5", "lag_minutes: got -5"),
        ("min_release_m3s = 2", "min_release_m3s = -2", "min_release_m3s: it is -2"),
        ("min_release_m3s = 2", "max_daily_level_change_m = 1", "needs the reservoir's level"),
        ('name = "Weir"', 'name = "Top"', "'Top' is taken"),
        ('name = "Pond"', 'name = "outlet"', "reserved"),
        ("T01:00", "T02:30", "clock change"),
        ("Oslo", "Olso", "Did you mean 'Europe/Oslo'"),
        ("format = 1", "format = 2", "`format` is 2"),
        ("[[gate]]", "[gate]", "double-bracket"),
        ("steps = 4", "steps = 4,", "not valid TOML.*line 5"),
    ],
)
def test_bad_scenario(edited, old, new, message):
    with pytest.raises(InputError, match=rf"river\.toml: .*{message}"):
        edited(old, new)


def test_bad_python_objects_get_the_same_errors(edited):
    scenario = edited()
    before = resolved(scenario)
    with pytest.raises(InputError, match="Did you mean 'max_flow_m3s'"):
        Unit(max_flow=3, efficiency=0.9)
    with pytest.raises(InputError, match="price: the series has 2 values"):
        scenario.replace(market=Market(price=[1, 2]))
    with pytest.raises(InputError, match="Did you mean 'treska'"):
        load("tresca")
    with pytest.raises(InputError, match="seed is -1"):
        scenario.draw(-1)
    np.testing.assert_equal(resolved(scenario), before)


def test_shared_cases_load_draw_and_read_back(shared):
    paths = sorted((shared / "cases").glob("*.toml"))
    assert paths
    for path in paths:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scenario = load(path)
            scenario.draw(0)
        assert {item.category for item in caught} == ({ScenarioWarning} if "suviana" in path.name else set())
        written, text = tomllib.loads(path.read_text(encoding="utf-8")), describe(scenario)
        for table in ("reservoir", "plant", "gate"):
            assert all(f"{table.title()} {item['name']}:" in text for item in written.get(table, []))


def test_description(edited):
    text = describe(edited())
    for words in (
        "4 steps of 60 minutes, from Sun 2024-10-27 01:00 to Sun 2024-10-27 04:00 (Europe/Oslo)",
        "-5 to 40 EUR/MWh (mean 16.25",
        "holds 0 to 12 hm³ (level 90 to 100 m), and starts at 6 hm³ (level 95 m)",
        "Plant Top: to Pond, arriving after 75 minutes.",
        "2 units 'unit1': 0 to 20 m³/s each; efficiency is 0.9; pumps up to 15 m³/s",
        "Gate Weir: to the outlet, arriving after 75 minutes on average.",
        "Rule: release at least 2 m³/s",
        "Rule: spill at most 9 m³/s",
    ):
        assert words in text


def test_starter_can_keep_its_rules():
    simulator = Simulator(load(resources.files("hydrogym.model") / "starter.toml"))
    trace = simulator.run([[20, 22, 0, 0]] * 48)
    assert trace.feasible and trace.profit > 0


def test_drawn_treska_weeks_can_keep_their_rules():
    treska = load("treska")
    weeks = draw_weeks(river_of(treska), range(500))
    assert len(np.unique(weeks.initial_hm3)) == 1000
    by_water = np.argsort(weeks.inflows_m3s.sum(axis=(1, 2)))
    for seed in {*by_water[[0, 1, -1]], *weeks.initial_hm3.argmin(axis=0), *weeks.initial_hm3.argmax(axis=0)}:
        spills = weeks.inflows_m3s[seed].cumsum(axis=0).T  # passing on all that arrives
        assert Simulator(treska.draw(seed)).run(np.hstack([np.zeros_like(spills), spills])).feasible


@pytest.mark.parametrize("seed", [7, 2**63 + 1])
def test_a_drawn_week_is_the_same_alone_and_in_a_batch(edited, seed):
    for scenario in (load("treska"), edited()):
        weeks, alone = draw_weeks(river_of(scenario), [1, seed]), river_of(scenario.draw(seed))
        np.testing.assert_array_equal(alone.price, weeks.prices[1, 0])
        np.testing.assert_array_equal([reservoir.inflow_m3s for reservoir in alone.reservoirs], weeks.inflows_m3s[1])
        assert [reservoir.storage.initial_hm3 for reservoir in alone.reservoirs] == weeks.initial_hm3[1].tolist()
        assert not np.allclose(weeks.prices[0], weeks.prices[1])


def test_no_variation_draws_the_written_week(edited):
    scenario = edited().replace(variation=Variation(price=0, inflow=0, volume=0))
    np.testing.assert_equal(resolved(scenario.draw(3)), resolved(scenario))


def test_manual_names_every_key_and_its_examples_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    tables = [Table]
    for table in tables:
        tables += [kind for kind in table.__subclasses__() if kind.__module__.startswith("hydrogym.model.")]
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert {"motor_efficiency", "where", "variability"} <= keys
    assert [key for key in keys if not re.search(rf"`\[*(plant\.)?{key}\]*`", manual)] == []
    monkeypatch.chdir(tmp_path)
    Path("river.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1], encoding="utf-8")
    example = {}
    exec("".join(re.findall(r"```python\n(.*?)```", manual, re.S)), example)
    np.testing.assert_equal(resolved(example["scenario"]), resolved(load("river.toml")))

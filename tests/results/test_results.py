import csv
import json

import numpy as np
import pandas as pd
import pytest

from hydrogym.errors import InputError
from hydrogym.model.scenario import Scenario
from hydrogym.planning import registry
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner, Task
from hydrogym.results.result import simulate
from hydrogym.simulation.simulator import Simulator

# The clocks go back in the second step, so 02:00 comes twice.
TIMES = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Oslo")
FLOW = "P.flow_m3s"


def river(reservoir="L", plant="P", **keys):
    """Two units of up to 10 m³/s at 2 MW for each m³/s, and pumps that lift 5 m³/s for 15 MW."""
    unit = {"count": 2, "max_flow_m3s": 10, "mw_per_m3s": 2, "start_cost": 7, "pump": {"flow_m3s": 5, "power_mw": 15}}
    return Scenario.from_dict(
        {
            "format": 1,
            "name": plant,
            "time": {"start": "2024-10-27T01:00", "step_minutes": 60, "steps": 4, "timezone": "Europe/Oslo"},
            "market": {"price": [10, 20, 30, 40]},
            "reservoir": [{"name": reservoir, "max_volume_hm3": 1, "initial_volume_hm3": 0.5, **keys}],
            "plant": [{"name": plant, "from": reservoir, "unit": [unit]}],
        }
    )


class Offers(Planner):
    flows: tuple[float, ...] = ()

    def plan(self, task):
        for flow in self.flows:
            task.offer({FLOW: flow})


class Dice(Planner):
    def plan(self, task):
        return task.rng.uniform(0, 5, (4 - task.first_step, 2))


def test_figures_and_table_by_hand():
    result = simulate(river(water_value_per_hm3=1000), {FLOW: [-5, 0, 10, 25]})
    assert (result.sales, result.pumping_cost, result.start_cost) == pytest.approx((2200, 150, 14))
    assert (result.profit, result.end_value, result.objective) == pytest.approx((2036, -90, 1946))
    assert (result.energy_mwh, result.pumping_mwh) == pytest.approx((60, 15))
    expected = {
        FLOW: [-5, 0, 10, 20],
        "L.spill_m3s": [0, 0, 0, 0],
        "L.volume_hm3": [0.518, 0.518, 0.482, 0.41],
        "P.power_mw": [-15, 0, 20, 40],
        "P.unit1.running": [1, 0, 1, 2],
        "price": [10, 20, 30, 40],
    }
    assert result.table.to_dict("list") == {name: pytest.approx(values) for name, values in expected.items()}
    assert list(result.table.index) == list(TIMES)
    assert result.schedule[FLOW].tolist() == [-5, 0, 10, 25]
    assert result.corrections == [(3, FLOW, 25, 20, "machine limits")]


def test_a_broken_rule_is_dated():
    summary = simulate(river(min_release_m3s=3), {FLOW: [3, 3, 1, 3]}).summary()
    assert not summary["feasible"] and summary["penalty"] > 0
    (broken,) = summary["violations"]
    assert (broken["rule"], broken["place"], broken["side"]) == ("min_release", "L", "below")
    assert (broken["time"], broken["amount"]) == ("2024-10-27T02:00:00+01:00", pytest.approx(2))


@pytest.mark.parametrize(
    "schedule",
    [
        pd.DataFrame({FLOW: [1, 2, 3, 4]}),
        pd.DataFrame({FLOW: [4, 3, 2, 1]}, index=TIMES[::-1].tz_convert("Asia/Tokyo")),
        pd.DataFrame({FLOW: [4, 3, 2, 1], "time": [time.isoformat() for time in TIMES[::-1]]}),
        pd.DataFrame({FLOW: [4, 3, 2, 1]}, index=[time.isoformat() for time in TIMES[::-1]]),
        {FLOW: pd.Series(range(6), pd.date_range("2024-10-26 22:00", periods=6, freq="h", tz="UTC"))},
        np.array([[1, 0], [2, 0], [3, 0], [4, 0]]),
    ],
)
def test_every_form_of_schedule_is_matched_by_time(schedule):
    assert simulate(river(), schedule).table[FLOW].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"P.flow": 1}, "Did you mean 'P.flow_m3s'"),
        ({"L.spill_m3s": 1}, "no column 'P.flow_m3s'"),
        ({FLOW: [1, 2, np.nan, 4]}, r"NaN at 2024-10-27T02:00:00\+01:00"),
        ({FLOW: np.inf}, "is inf at"),
        ({FLOW: [1, 2, 3]}, "4 steps"),
        ({FLOW: ["a"] * 4}, "Give numbers"),
        ({FLOW: 1, "P.unit1.running": 3}, "whole number from 0 to 2"),
        ({FLOW: 1, "P.unit1.running": 0.5}, "whole number from 0 to 2"),
        ({FLOW: [1] * 4, "time": ["01/02/2024"] * 4}, "times cannot be read"),
        (pd.DataFrame({FLOW: 1}, index=TIMES[:3]), "no row for 2024-10-27T03:00"),
        (pd.DataFrame({FLOW: 1}, index=TIMES + pd.Timedelta(minutes=30)), "no step starts at 2024-10-27T01:30"),
        (pd.DataFrame({FLOW: 1}, index=TIMES[[0, 1, 1, 2, 3]]), "twice"),
        (pd.DataFrame(np.ones((4, 2)), columns=[FLOW, FLOW]), "twice"),
        (np.ones((3, 2)), r"shape \(4, 2\)"),
        ([1, 2, 3, 4], "is a list"),
    ],
)
def test_a_bad_schedule_is_explained(schedule, message):
    with pytest.raises(InputError, match=message):
        simulate(river(), schedule)


@pytest.mark.parametrize("name", ["=A1", r"$\x$", '_a;b,"c"', "'水"])
def test_saved_files_read_back_exactly_and_keep_names_as_text(tmp_path, name):
    scenario = river(name, name)
    first = simulate(scenario, {f"{name}.flow_m3s": np.pi, f"{name}.unit1.running": [2, None, 1, 2]})
    assert first.table[f"{name}.unit1.running"].tolist() == [2, 1, 1, 2]
    first.save(tmp_path)
    pd.testing.assert_frame_equal(simulate(scenario, tmp_path / "schedule.csv").table, first.table, check_exact=True)
    header, *rows = csv.reader((tmp_path / "results.csv").read_text("utf-8").splitlines())
    assert header[:2] == ["time", "'" * (name[0] in "='") + f"{name}.flow_m3s"]
    assert rows[2][:2] == ["2024-10-27T02:00:00+01:00", repr(np.pi)]
    assert json.loads((tmp_path / "summary.json").read_text())["objective"] == first.objective
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert [text.get_text() for text in first.plot().axes[1].get_legend().get_texts()] == [name]


def test_a_run_resumes_from_a_state():
    scenario, flows = river(), np.array([[4, 0], [15, 1], [12, 0], [3, 0]])
    simulator, whole = Simulator(scenario), simulate(scenario, flows)
    state = simulator.states.decode(simulator.run(flows[:2]).end)
    pd.testing.assert_frame_equal(simulate(scenario, whole.schedule, state=state).table, whole.table[2:])
    assert list(plan(scenario, Dice(), state=state).schedule.index) == list(TIMES[2:])


def test_a_feasible_offer_outranks_a_richer_one():
    scenario = river(final_volume_hm3=0.5 - 4 * 5 * 0.0036)
    task = Task(Simulator(scenario))
    task.simulator.model.rules["rate"] = task.simulator.model.rules["rate_per_price"] = 0
    offers = [task.offer({FLOW: flow}) for flow in (20, 5, 19)]
    assert offers[0].objective > offers[1].objective
    assert task.best is offers[1]
    assert task.seconds_left == np.inf


def test_a_plan_is_the_best_offer_as_it_flowed():
    result = plan(river(), Offers(), flows=(3, 99, 5))
    assert result.schedule[FLOW].tolist() == [20] * 4
    assert (result.corrections, result.planner, result.upper_bound) == ([], "Offers", None)
    assert result.objective == pytest.approx(40 * 100 - 14)


def test_the_seed_decides_a_plan():
    first, same, other = (plan(river(), Dice(), seed=seed).objective for seed in (1, 1, 2))
    assert first == same != other


def test_another_package_adds_a_planner(tmp_path, monkeypatch):
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    lines = [f"[{registry.GROUP}]", f"offers = {__name__}:Offers", "lp = json:loads", "odd = json:loads"]
    (info / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    assert plan(river(), "offers", flows=[2]).energy_mwh == pytest.approx(16)
    assert registry.planner_paths()["lp"].startswith("hydrogym.")
    with pytest.raises(InputError, match="no Planner"):
        plan(river(), "odd")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"planner": "treshold"}, "Did you mean 'threshold'"),
        ({"planner": Offers}, "an instance"),
        ({"planner": Offers()}, "gave no schedule"),
        ({"planner": Offers(), "flow": 1}, "Did you mean 'flows'"),
        ({"planner": Dice(), "seed": -1}, "the seed is -1"),
        ({"planner": Dice(), "time_limit_s": float("nan")}, "the time limit is nan"),
    ],
)
def test_a_bad_request_for_a_plan_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(river(), **arguments)

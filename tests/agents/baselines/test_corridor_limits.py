"""The corridor alone keeps a cap on release and limits on the level's rate, with no repair by the linear programme."""

import pytest
from support.tiny import HOUR, RULES, flows, reservoir, river

from hydrogym import plan
from hydrogym.agents.baselines import repair
from hydrogym.simulation.simulator import Simulator

every_baseline = pytest.mark.parametrize("planner", ["run-of-river", "threshold"])
ONE_METRE_EACH = {"of": "volume_hm3", "coefficients": [100, 1 / HOUR]}
"""1 m³/s for an hour moves the level by 1 m."""


@pytest.fixture(autouse=True)
def no_repair(monkeypatch):
    monkeypatch.setattr(repair, "repair_in_rounds", lambda *_, **__: pytest.fail("the guard's own plan broke a rule"))


@every_baseline
@pytest.mark.parametrize(
    "rule", ["max release", "max release in a flood", "level rise", "level fall", "level rates below"]
)
def test_the_limit_is_kept_from_the_start_and_from_midway(planner, rule):
    scenario = RULES[rule]()
    simulator = Simulator(scenario)
    whole = plan(scenario, planner)
    done = simulator.run(whole.table[simulator.river.columns].to_numpy()[:6])
    assert whole.feasible
    assert plan(scenario, planner, state=simulator.states.decode(done.end)).feasible


def test_room_is_made_for_a_flood_that_may_not_be_released():
    limited = reservoir(start=10, most=10, inflow_m3s=[0, 0, 0, 10], max_release_m3s=4)
    assert flows(plan(river([1] * 4, [limited]), "run-of-river")) == pytest.approx([0, 2, 4, 4])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"start": 20, "final": 11, "max_level_fall_m_per_hour": 3}, [0, 3, 3, 3]),
        ({"start": 20, "final": 29, "inflow_m3s": 10, "max_level_rise_m_per_hour": 3}, [10, 7, 7, 7]),
    ],
)
def test_a_slow_level_sets_off_in_time_for_its_final_volume(keys, expected):
    prices = [1, 2, 3, 4] if keys["final"] < keys["start"] else [4, 3, 2, 1]
    scenario = river(prices, [reservoir(level_m=ONE_METRE_EACH, **keys)])
    assert flows(plan(scenario, "threshold")) == pytest.approx(expected)


def test_a_flood_meets_the_reservoir_where_it_is_wide():
    """6 m³/s of the flood must be stored. That lifts the level by 6 m below a volume of 20, and by 0.6 m above it."""
    level_m = {"of": "volume_hm3", "at": [0, 20 * HOUR, 100 * HOUR], "values": [100, 120, 128]}
    limits = {"max_release_m3s": 10, "max_level_rise_m_per_hour": 1}
    scenario = river([9, 9, 9, 1], [reservoir(start=40, inflow_m3s=[0, 0, 0, 16], level_m=level_m, **limits)])
    assert plan(scenario, "threshold", price=5).feasible

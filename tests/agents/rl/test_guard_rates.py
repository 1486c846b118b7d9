"""The guard under caps on release, one-sided ramps and limits on the level's rate."""

import numpy as np
import pytest
from support.learners import as_written, begun, ways_that_break_a_rule
from support.tiny import NO_SPILL, PUMPING, UNIT, big, four_days, gate, plant, reservoir, river

import hydrogym

RAMPS = {"max_ramp_up_m3s_per_hour": 0.6, "max_ramp_down_m3s_per_hour": 0.3}
RIVERS = {
    "ramps below a lag": lambda: four_days(
        [big(), reservoir("B", 0, most=0, spill=NO_SPILL)],
        [plant(to="B", lag_minutes=360, past_flow_m3s=6)],
        gates=[gate(source="B", **RAMPS)],
    ),
    "cap below two reservoirs": lambda: four_days(
        [big(), big(name="B", inflow_m3s=3), reservoir("C", 0, most=0, max_release_m3s=11)],
        [plant(to="C"), plant("B", to="C")],
    ),
    "cap two junctions below": lambda: four_days(
        [big(), reservoir("B", 0, most=0), reservoir("C", 0, most=0, max_release_m3s=7)],
        [plant(to="B"), plant("B", to="C")],
    ),
    "ramp down to an outage": lambda: four_days(
        [big()], [plant(unit=UNIT | {"available": [1] * 10 + [0] + [1] * 5}, **RAMPS)]
    ),
    "ramp down to a lower cap": lambda: four_days([big(max_release_m3s=[10] * 8 + [2] + [10] * 7)], [plant(**RAMPS)]),
    "pump under level rates": lambda: four_days(
        [big(inflow_m3s=1, max_level_rise_m_per_hour=0.06, max_level_fall_m_per_hour=0.03)], [plant(unit=PUMPING)]
    ),
    "all at once": lambda: four_days(
        [big(final=300, max_release_m3s=9, max_level_rise_m_per_hour=0.02, max_level_fall_m_per_hour=0.02)],
        [plant(**RAMPS)],
    ),
}


def play(scenario, actions_at):
    """An episode of the week as written. `actions_at` gives a step's action."""
    episodes, _ = begun(as_written(scenario), 1)
    shape = (episodes.count, episodes.simulator.river.first_spillway)
    return [episodes.step(np.full(shape, actions_at(step))) for step in range(episodes.steps_left)]


@pytest.mark.parametrize("name", RIVERS)
def test_the_guard_keeps_rate_limits_whatever_is_asked(name):
    assert ways_that_break_a_rule(RIVERS[name]()) == []


def test_the_guard_keeps_the_ramps_below_a_dam_that_shares_its_line(shared):
    assert ways_that_break_a_rule(hydrogym.load(shared / "cases" / "rules" / "ramp_glen_solar.toml")) == []


def test_under_a_cap_the_guard_begins_no_earlier_than_it_must():
    steps = play(river([1] * 5, [reservoir(start=50, final=35, max_release_m3s=6)]), lambda step: -1.0)
    assert [step.flows_m3s[0, 0] for step in steps] == pytest.approx([0, 0, 3, 6, 6])


def test_a_ramp_up_leaves_the_way_down_free():
    scenario = river([1] * 4, [reservoir(start=50)], [plant(past_flow_m3s=0, max_ramp_up_m3s_per_hour=4)])
    steps = play(scenario, lambda step: 1.0 if step < 3 else -1.0)
    assert [step.flows_m3s[0, 0] for step in steps] == pytest.approx([4, 8, 10, 0])

"""A declaration alone makes a rule work, also where it looks back on a window, a power or a count of units.

No rule of the table has these shapes, so each test declares one for its own length.
"""

import json

import numpy as np
import pytest
from support.tiny import HOUR, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.model import schema
from hydrogym.planning.registry import planner_paths
from hydrogym.rules import table
from hydrogym.rules.declaration import Judged, Part, RuleType, Sense
from hydrogym.rules.measures import Measure, change_of
from hydrogym.rules.quantities import Quantity, Term, When

DAILY_RELEASE = Measure((Term(Quantity.RELEASE, When.DAY_SO_FAR, factor=HOUR),), "hm³", priced_per="hm3")
POWER_CHANGE = Measure(change_of(Quantity.POWER), "MW", priced_per="mw")
RELEASE_CHANGE = Measure(change_of(Quantity.RELEASE), "m³/s", priced_per="m3s")
STARTS = Measure(change_of(Quantity.RUNNING), "units", priced_per="unit")


@pytest.fixture
def declare(monkeypatch):
    """Add a rule to the table, and give every `schema_table` its limit."""

    def add(schema_table, limit, **fields):
        rule_type = RuleType(
            name="trial",
            key="trial_limit",
            statement="keep to {limit} on trial",
            breach="{place} is {amount} {side} its trial limit",
            penalty_help="",
            **fields,
        )
        monkeypatch.setattr(table, "RULE_TYPES", [*table.RULE_TYPES, rule_type])
        monkeypatch.setattr(schema_table, "trial_limit", limit, raising=False)
        monkeypatch.setattr(schema.Penalty, rule_type.penalty_key, None, raising=False)

    return add


@pytest.fixture
def daily_cap(declare):
    """Two days of four steps. Each day may release 15 m³/s for one step."""
    declare_daily_caps(declare, 15 * 6 * HOUR)
    return river([1, 4, 3, 2, 8, 5, 6, 7], [reservoir(start=900, most=1000)], minutes=360)


@pytest.fixture
def power_ramp(declare):
    declare(schema.Plant, 8.0, part=Part.PLANT, measure=POWER_CHANGE, sense=Sense.WITHIN, per_hour=True)
    return river([-100, 10, 10, 10, -100], [reservoir(start=100)], [plant(unit=UNIT | {"mw_per_m3s": 2})])


def breaches(scenario, flows_m3s, **keys):
    result = hydrogym.simulate(scenario, {"A.flow_m3s": flows_m3s}, **keys)
    return {violation.step: violation.amount for violation in result.violations}


def test_a_window_sums_each_day_anew(daily_cap):
    assert breaches(daily_cap, [5, 5, 5, 2, 10, 0, 0, 5]) == pytest.approx({3: 2 * 6 * HOUR})


def declare_daily_caps(declare, caps_hm3):
    fields = {"part": Part.RESERVOIR, "measure": DAILY_RELEASE, "sense": Sense.AT_MOST, "judged": Judged.AT_DAY_ENDS}
    declare(schema.Reservoir, caps_hm3, **fields)


def a_day_and_a_half():
    return river([1, 4, 3, 2, 8, 5], [reservoir(start=900, most=1000)], minutes=360)


def test_a_cap_holds_on_a_last_day_that_is_cut_short(declare):
    declare_daily_caps(declare, [15 * 6 * HOUR, 4 * 6 * HOUR])
    assert breaches(a_day_and_a_half(), [0, 10, 5, 0, 3, 3]) == pytest.approx({5: 2 * 6 * HOUR})
    assert flows(hydrogym.plan(a_day_and_a_half(), "lp")) == pytest.approx([0, 10, 5, 0, 4, 0], abs=0.01)


@pytest.mark.parametrize(
    ("caps_hm3", "message"),
    [([1.0], "1 values, and 2 local days lie wholly or partly"), ([1.0, -2.0], "the value -2. Give 0 or more")],
)
def test_daily_limits_are_checked(declare, caps_hm3, message):
    declare_daily_caps(declare, caps_hm3)
    with pytest.raises(hydrogym.InputError, match=f"trial_limit has {message}"):
        a_day_and_a_half()


def test_a_power_is_remembered_and_the_first_step_is_free(power_ramp):
    assert breaches(power_ramp, [10, 10, 4, 0, 5]) == pytest.approx({2: 4, 4: 2})


def test_a_release_is_remembered(declare):
    declare(schema.Reservoir, 3.0, part=Part.RESERVOIR, measure=RELEASE_CHANGE, sense=Sense.FALLS_AT_MOST)
    assert breaches(river([1] * 4, [reservoir(start=100)]), [0, 10, 7, 2]) == pytest.approx({3: 2})


def test_running_units_are_counted(declare):
    declare(schema.Unit, 1.0, part=Part.UNIT, measure=STARTS, sense=Sense.AT_MOST)
    scenario = river([1] * 5, [reservoir(start=100)], [plant(unit=UNIT | {"count": 3, "min_flow_m3s": 8})])
    assert breaches(scenario, [10, 30, 30, 0, 30]) == {1: 1, 4: 2}


def test_a_breach_is_worded_and_costs_more_than_it_gains(daily_cap):
    kept = hydrogym.simulate(daily_cap, {"A.flow_m3s": [0, 10, 5, 0, 10, 0, 0, 5]})
    broken = hydrogym.simulate(daily_cap, {"A.flow_m3s": [0, 10, 5, 0, 10, 0, 0, 10]})
    assert "A is 0.108 hm³ above its trial limit" in broken.reason
    assert broken.profit > kept.profit and broken.objective < kept.objective


def test_a_stored_state_and_an_observation_hold_the_window(daily_cap):
    env = hydrogym.CascadeEnv(daily_cap)
    env.reset(seed=0)
    full_load = np.ones(1, np.float32)
    observation, *_ = env.step(full_load)
    state = hydrogym.State.from_dict(json.loads(json.dumps(env.get_state().model_dump())))
    assert state.memory == {"A.release_today": 10 * 6}
    assert observation[env.observation_names.index("A.release_today")] == pytest.approx(10 / 15)
    assert breaches(daily_cap, [10, 0, 0, 0, 0, 0, 0], state=state) == pytest.approx({3: 5 * 6 * HOUR})


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "auto"])
def test_the_linear_models_keep_a_window(planner, daily_cap):
    assert flows(hydrogym.plan(daily_cap, planner)) == pytest.approx([0, 10, 5, 0, 10, 0, 0, 5], abs=0.01)


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "auto"])
def test_the_linear_models_keep_a_ramp_of_power(planner, power_ramp):
    assert flows(hydrogym.plan(power_ramp, planner)) == pytest.approx([0, 4, 8, 4, 0], abs=0.01)


def test_a_plan_from_midway_counts_what_the_day_has_released(daily_cap):
    simulator = hydrogym.Simulator(daily_cap)
    state = simulator.states.decode(simulator.run([[8, 0]]).end)
    assert flows(hydrogym.plan(daily_cap, "lp", state=state)) == pytest.approx([7, 0, 0, 10, 0, 0, 5], abs=0.01)


def test_the_bound_knows_a_window(daily_cap):
    optimum = 6 * (10 * 4 + 5 * 3 + 10 * 8 + 5 * 7)
    assert optimum <= hydrogym.plan(daily_cap, "auto").upper_bound < 1.001 * optimum


@pytest.mark.parametrize("planner", planner_paths())
@pytest.mark.parametrize(("trial", "optimum"), [("daily_cap", 1020), ("power_ramp", 320)])
def test_no_planner_stumbles_on_a_shape_that_it_does_not_steer_by(planner, trial, optimum, request):
    result = hydrogym.plan(request.getfixturevalue(trial), planner, time_limit_s=2)
    assert result.objective <= optimum + 0.1
    assert result.upper_bound is None or result.upper_bound >= optimum

"""The bound under a maximum release, one-way ramps, and limits on how fast a level moves."""

import math

import numpy as np
import pytest
from fitted_rivers import (
    MISS,
    RIVERS,
    add_some,
    bound_of,
    bound_with_flows_pinned,
    fit_rules,
    flow_changes_m3s,
    polynomial,
    river_with_schedule,
    task_of,
)
from support.tiny import HOUR, RATE_LIMITS, RULES, plant, reservoir, river

import hydrogym
from hydrogym.agents.bound import prove_bound


@pytest.mark.parametrize("rule", RATE_LIMITS)
def test_the_bound_is_just_above_the_plan_with_a_rule_and_below_the_plan_without(rule):
    with_rule = hydrogym.plan(RULES[rule](), "nlnp")
    without_rule = hydrogym.plan(RULES[rule](on=False), "nlnp")
    bound = bound_of(RULES[rule]())
    assert with_rule.feasible
    assert with_rule.objective <= bound <= 1.005 * with_rule.objective
    assert bound < without_rule.objective


def test_the_bound_is_close_above_the_optimum_of_glen_canyon(shared):
    optimum = 10_290_687.52
    assert optimum <= bound_of(shared / "cases" / "rules" / "ramp_glen_solar.toml") <= 1.003 * optimum


def fit_these_rules_too(data, river, trace, rng):
    def rate_limit(changes):
        """Per hour: one that the steepest change misses by just under the tolerance."""
        return max(changes.max() - MISS, 0) / river.timeline.step_hours

    fit_rules(data, river, trace, rng)
    for index, keys in enumerate(data["reservoir"]):
        outcome = trace.reservoirs[:, index]
        storage = river.reservoirs[index].storage
        rises_m = np.diff(outcome["level_m"], prepend=storage.level_m(storage.initial_hm3))
        if "min_release_m3s" not in keys:  # a maximum below the minimum is no valid scenario
            add_some(rng, keys, max_release_m3s=(outcome["release_m3s"] - MISS).clip(0))
        add_some(rng, keys, max_level_rise_m_per_hour=rate_limit(rises_m))
        add_some(rng, keys, max_level_fall_m_per_hour=rate_limit(-rises_m))
    for index, keys in enumerate(data["plant"] + data["gate"]):
        if "max_ramp_m3s_per_hour" not in keys:
            rises_m3s = flow_changes_m3s(river, trace, index)
            add_some(rng, keys, max_ramp_up_m3s_per_hour=rate_limit(rises_m3s))
            add_some(rng, keys, max_ramp_down_m3s_per_hour=rate_limit(-rises_m3s))


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_relaxation_holds_a_random_schedule_that_uses_their_tolerances(seed):
    task, trace = river_with_schedule(seed, fit_these_rules_too)
    assert trace.objective <= bound_with_flows_pinned(task, trace) < math.inf


METRE_A_DAY_OF_FLOW = polynomial("volume_hm3", 0, 1 / (24 * HOUR))


@pytest.mark.parametrize(
    ("price", "reservoir_keys", "plant_keys", "flow_m3s"),
    [
        (30, {"max_release_m3s": 2}, {}, 2 + MISS),
        (30, {}, {"max_ramp_up_m3s_per_hour": 1 / 24, "past_flow_m3s": 1}, 2 + MISS),
        (-30, {}, {"max_ramp_down_m3s_per_hour": 1 / 24, "past_flow_m3s": 3}, 2 - MISS),
        (30, {"level_m": METRE_A_DAY_OF_FLOW, "max_level_fall_m_per_hour": 2 / 24}, {}, 2 + MISS),
    ],
)
def test_the_bound_allows_for_each_tolerance_and_no_more(price, reservoir_keys, plant_keys, flow_m3s):
    limited = reservoir(start=240, most=240, **reservoir_keys)
    task = task_of(river([price], [limited], [plant(**plant_keys)], minutes=24 * 60))
    trace = task.simulator.run([[flow_m3s, 0]])
    assert trace.feasible
    assert trace.objective <= prove_bound(task, math.inf) <= trace.objective + 0.01
    assert prove_bound(task, math.inf, exact_rules=True) == pytest.approx(price * 2 * 24, rel=1e-6)

"""The dynamic programme under a greatest release, unequal ramps and limits on the level's rate of change."""

import numpy as np
import pytest
from support.grids import check_grid_against_brute_force, small_reservoir, task_for
from support.tiny import HOUR, RULES, flows, plant, reservoir, river

from hydrogym.agents.dp import improve
from hydrogym.planning.plan import plan

ON_THE_GRID = ["max release", "max release in a flood", "level rise", "level fall"]
IN_CORRIDORS = ["max release below", "ramp up", "ramp down", "unequal ramps below", "level rates below"]
LIMITS = {
    "release": {"max_release_m3s": [2, 1, 3, 1]},
    "rise": {"max_level_rise_m_per_hour": 1.5},
    "fall": {"max_level_fall_m_per_hour": 1.5},
    "all": {"max_release_m3s": 2, "max_level_rise_m_per_hour": 2, "max_level_fall_m_per_hour": 2},
}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("limits", LIMITS)
def test_the_grid_equals_brute_force(limits, seed):
    check_grid_against_brute_force(small_reservoir(seed, **LIMITS[limits]))


@pytest.mark.parametrize("rule", ON_THE_GRID + IN_CORRIDORS)
def test_it_comes_near_nlnp_and_says_whether_it_is_exact(rule):
    result = plan(RULES[rule](), "dp")
    assert result.feasible
    assert result.details["exact_on_grid"] == (rule in ON_THE_GRID)
    assert result.objective == pytest.approx(plan(RULES[rule](), "nlnp").objective, rel=1e-2)


def test_a_one_sided_ramp_keeps_the_grid_out():
    assert plan(RULES["ramp up"](), "dp").details["local_because"] == "a ramp ties each flow to the last"


@pytest.mark.parametrize(
    ("keys", "expected_m3s"),
    [
        ({"max_release_m3s": [3.21, 4.32, 5.43]}, [3.21, 4.32, 5.43]),
        ({"max_level_fall_m_per_hour": 0.321}, [3.21] * 3),
        ({"max_level_rise_m_per_hour": 0.123, "inflow_m3s": 5, "water_value_per_hm3": 99 / HOUR}, [3.77] * 3),
    ],
)
def test_corridors_steer_exactly_to_a_limit(keys, expected_m3s):
    level = {"of": "volume_hm3", "coefficients": [10, 0.1 / HOUR]}
    task = task_for(river([5, 9, 7], [reservoir(start=50, level_m=level, **keys)]))
    found = improve(task, task.offer(np.zeros((3, 2))))
    assert found.feasible
    assert found.flows_m3s[:, 0] == pytest.approx(expected_m3s, abs=1e-6)


def test_ramps_differ_by_side():
    ramps = {"max_ramp_up_m3s_per_hour": 3.85, "max_ramp_down_m3s_per_hour": 6.6}
    scenario = river([9, 9, -1, -1], [reservoir(start=50)], [plant(past_flow_m3s=0, **ramps)])
    assert flows(plan(scenario, "dp")) == pytest.approx([3.85, 7.7, 1.1, 0], abs=1e-6)

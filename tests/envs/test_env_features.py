"""The environments on rivers with operating rules and markets."""

import json

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support.featured import FEATURED, TWINS
from support.tiny import HOUR, UNIT, plant, reservoir, river

import hydrogym
from hydrogym import CascadeEnv, CascadeVectorEnv, State

TIMED_TWINS = TWINS | {"min_up_minutes": 180, "min_down_minutes": 120}
RIVERS = FEATURED | {
    "twins with run times": lambda: river([30] * 16, [reservoir(start=100)], [plant(unit=TIMED_TWINS)], reserve_up_mw=1)
}
VARIABLE_PUMP = {"flow_m3s": 8, "power_mw": 9, "min_flow_m3s": 2}


def observed(env, *flows_m3s):
    """By name, after these flows of the first plant."""
    observation, _ = env.reset()
    for flow_m3s in flows_m3s:
        observation, *_ = env.step(env.to_action([flow_m3s]))
    return dict(zip(env.observation_names, observation.tolist(), strict=True))


def assert_holds(seen, expected):
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", RIVERS)
def test_both_environments_agree_with_the_simulator_and_go_on_from_a_saved_state(name):
    scenario = RIVERS[name]()
    single = CascadeEnv(scenario, lookahead=2)
    batch = CascadeVectorEnv(4, scenario, lookahead=2)
    actions = np.random.default_rng(0).uniform(-1, 1, (16, *batch.action_space.shape))
    batch.reset()
    observations, rewards, _, _, infos = zip(*[batch.step(action) for action in actions], strict=True)

    simulator = hydrogym.Simulator(scenario)
    for copy in range(4):
        trace = simulator.run([info["requested_m3s"][copy] for info in infos])
        assert np.array_equal([info["flows_m3s"][copy] for info in infos], trace.flows_m3s)
        assert np.array([info["breaches"][copy] for info in infos]) == pytest.approx(trace.breaches)
        for term in trace.money.dtype.names:
            assert [info.get(term, np.zeros(4))[copy] for info in infos] == pytest.approx(trace.money[term])
        assert np.sum(rewards, axis=0)[copy] == pytest.approx(trace.objective)

    single.reset()
    for step, action in enumerate(actions[:, -1]):
        saved = single.get_state().model_dump_json()
        single.reset()
        restored, _ = single.reset(options={"state": State.from_dict(json.loads(saved))})
        assert step == 0 or np.array_equal(restored, observations[step - 1][-1])
        observation, reward, *_ = single.step(action)
        assert np.array_equal(observation, observations[step][-1])
        assert reward == rewards[step][-1]
    check_env(single, skip_render_check=True)


def test_what_varies_in_the_market_is_observed_as_a_share_of_its_largest():
    market = {
        "min_power_mw": [-8, -2, 4],
        "price_slope_per_mw": [1, 2, 4],
        "reserve_up_mw": [5, 1, 0],
        "reserve_up_price": [0, 3, 10],
        "max_reserve_up_sale_mw": [8, 6, 0],
        "reserve_down_price": 2,
    }
    lake = reservoir(level_m={"of": "volume_hm3", "coefficients": [0, 1]}, evaporation_mm_per_day=[2, -4, 1])
    seen = observed(CascadeEnv(river([1] * 3, [lake], **market)), 0)
    assert_holds(seen, {"min_power": -0.25, "price_slope": 0.5, "reserve_up": 0.2, "A.evaporation": -1})
    assert_holds(seen, {"reserve_up_price": 0.3, "max_reserve_up_sale": 0.75})
    assert not {"reserve_down_price", "max_reserve_down_sale"} & seen.keys()


def test_a_day_so_far_has_the_scale_of_its_limits():
    level = {"of": "volume_hm3", "coefficients": [0, 1 / (6 * HOUR)]}  # a metre is 1 m³/s for a step
    limits = {"min_daily_release_hm3": 6 * 5 * HOUR, "max_daily_release_hm3": 6 * 20 * HOUR}
    lake = reservoir(start=300, most=600, inflow_m3s=3, level_m=level, max_daily_level_range_m=[4, 8], **limits)
    seen = observed(CascadeEnv(river([1] * 8, [lake], [plant(max_daily_flow_range_m3s=2)], minutes=360)), 1, 9)
    assert_holds(seen, {"A.release_today": 0.5, "A.min_daily_release": 0.25, "A.max_daily_release": 1})
    assert_holds(seen, {"A.highest_flow_today": 0.9, "A.lowest_flow_today": 0.1, "A.max_daily_flow_range": 0.2})
    assert_holds(seen, {"A.highest_level_today": 6 / 8, "A.lowest_level_today": 0, "A.max_daily_level_range": 0.5})


def test_a_minimum_that_is_dropped_on_a_part_of_a_day_is_observed_as_none():
    scenario = river([1] * 7, [reservoir(min_daily_release_hm3=0.1)], minutes=360)
    env = CascadeEnv(scenario.replace(time=scenario.time.replace(start="2024-01-01T12:00Z")))
    assert [observed(env, *[0] * steps)["A.min_daily_release"] for steps in range(7)] == [0, 0, 1, 1, 1, 1, 0]


def test_both_final_limits_are_observed_and_move_with_a_drawn_week():
    lake = reservoir(start=50, min_final_volume_hm3=40 * HOUR, max_final_volume_hm3=70 * HOUR)
    seen = observed(CascadeEnv(river([1] * 3, [lake]).draw(3), random_weeks=True), 5)
    assert_holds(seen, {"A.above_min_final": 0.05, "A.above_max_final": -0.25})


@pytest.mark.parametrize(
    ("unit", "actions", "flows", "choices"),
    [
        (
            UNIT | {"pump": VARIABLE_PUMP},
            [0, -0.125, -0.5625, -1],
            [0, -2, -5, -8],
            [0, 10 / 3, 20 / 3, 10, -2, -5, -8],
        ),
        ({"pump": VARIABLE_PUMP}, [0.875, 0.75, -0.125, -1], [0, -2, -5, -8], [0, -2, -5, -8]),
        ({"pump": VARIABLE_PUMP | {"min_flow_m3s": 0}}, [0.875, -0.125, -1], [0, -4, -8], [0, -8 / 3, -16 / 3, -8]),
        ({"count": 2, "pump": {"flow_m3s": 3, "power_mw": 4}}, [0.875, 0.75, -1], [0, -3, -6], [0, -3, -6]),
    ],
)
def test_actions_span_a_pump_s_range(unit, actions, flows, choices):
    scenario = river([1] * 3, [reservoir()], [plant(unit=unit)])
    env = CascadeEnv(scenario)
    assert [env.to_flows([action])["A.flow_m3s"] for action in actions] == pytest.approx(flows)
    assert [env.to_action([flow])[0] for flow in flows] == pytest.approx(actions)

    env = CascadeEnv(scenario, discrete=4)
    every_choice = range(env.action_space.nvec[0])
    assert [env.to_flows([choice])["A.flow_m3s"] for choice in every_choice] == pytest.approx(choices)
    assert [env.to_action([flow])[0] for flow in choices] == list(every_choice)


def test_the_least_action_of_a_variable_pump_reaches_its_least_flow_at_any_head():
    pump = VARIABLE_PUMP | {"min_flow_m3s": {"of": "head_m", "at": [10, 20], "values": [2, 4]}}
    lake = reservoir(level_m={"of": "volume_hm3", "at": [0, 100 * HOUR], "values": [10, 20]})
    env = CascadeEnv(river([1] * 3, [lake], [plant(unit=UNIT | {"pump": pump}, tail_level_m=0)]))
    assert env.to_flows([-0.125])["A.flow_m3s"] == pytest.approx(-2)


def test_a_spillway_s_action_reaches_a_soft_minimum_release():
    scenario = river([1] * 3, [reservoir(min_release_m3s=25)])
    soft = scenario.replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 1})
    assert CascadeEnv(soft, spill_control=True).to_flows([-1, 1])["A.spill_m3s"] == pytest.approx(25)
    assert CascadeVectorEnv(2, soft).rule_is_soft.tolist() == [True]

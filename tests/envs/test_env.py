"""The environments: Gymnasium's contract, actions, observations, resets and errors."""

import copy
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import hydrogym
from hydrogym import CascadeEnv, CascadeVectorEnv, InputError, State
from hydrogym.envs import thread_pool
from hydrogym.model.scenario import builtin_paths

ID = "hydrogym/Cascade-v0"
OPTIONS = [{}, {"random_weeks": True, "spill_control": True, "lookahead": 5}, {"discrete": 5}]


@pytest.fixture(scope="module")
def pond():
    """Four hours of a reversible plant above a lower reservoir; 10 m³/s for an hour is 0.036 hm³."""
    unit = {"count": 2, "min_flow_m3s": 4, "max_flow_m3s": 10, "mw_per_m3s": 2, "start_cost": 7}
    unit["pump"] = {"flow_m3s": 5, "power_mw": 12}
    upper = {"name": "Up", "max_volume_hm3": 0.2, "initial_volume_hm3": 0.1, "final_volume_hm3": 0.05}
    return hydrogym.Scenario.from_dict(
        {
            "time": {"start": "2024-01-01T06:00", "step_minutes": 60, "steps": 4},
            "market": {"price": [10, 20, 30, 40]},
            "reservoir": [
                {**upper, "inflow_m3s": [0, 0, 1, 3]},
                {"name": "Down", "max_volume_hm3": 1, "initial_volume_hm3": 0.5},
            ],
            "plant": [{"name": "P", "from": "Up", "to": "Down", "lag_minutes": 90, "unit": [unit]}],
            "gate": [{"name": "G", "from": "Down", "max_flow_m3s": 7}],
            "penalty": {"final_volume_per_hm3": 1000},
        }
    )


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", builtin_paths())
def test_gymnasiums_checker_passes(name, options):
    check_env(gymnasium.make(ID, scenario=name, **options).unwrapped)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", builtin_paths())
def test_stable_baselines_checker_passes(name, options, sb3_check_env):
    sb3_check_env(gymnasium.make(ID, scenario=name, **options), skip_render_check=False)


def test_a_step_by_hand(pond):
    env = CascadeEnv(pond, lookahead=2)
    env.reset()
    observation, reward, terminated, truncated, info = env.step(env.to_action({"P": 20, "G": 7}))
    assert (reward, terminated, truncated) == (pytest.approx(40 * 10 - 2 * 7), False, False)
    assert (info["sales"], info["start_cost"], info["corrections"]) == (pytest.approx(400), 14, [])
    seen = dict(zip(env.observation_names, observation, strict=True))
    expected = {"Up.fill": 0.14, "Up.above_final": -0.11, "Down.fill": 0.4748, "P.unit1.running": 1}
    expected |= {"Down.transit+0": 0.5, "Down.transit+1": 0.5, "time_left": 0.75, "day_sin": np.sin(np.pi * 7 / 12)}
    expected |= {"price+0": 0.8, "price+1": 1.2, "Up.inflow+0": 0, "Up.inflow+1": 1}
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=1e-6)

    info = env.step(env.to_action({"P": 20}))[4]
    assert info["corrections"] == [(1, "P.flow_m3s", 20, pytest.approx(0.028 / 0.0036), "not enough water")]
    assert env.step(env.to_action({"P": -5}))[4]["pumping_cost"] == 12 * 30
    observation, reward, terminated, _, info = env.step(env.to_action({}))
    assert info["violations"] == [(3, "final_volume", "Up", pytest.approx(0.05 - 9 * 0.0036), "hm³", "below")]
    assert (reward, terminated) == (pytest.approx(-17.6), True)
    assert observation[env.observation_names.index("price+0")] == 0
    with pytest.raises(ResetNeeded):
        env.step(env.to_action({}))


@pytest.mark.parametrize(
    ("action", "flows"),
    [
        ([0.1, -0.8], [0, 0]),
        ([-0.1, -1], [0, 0]),
        ([0.125, 0.125], [4, 3.5]),
        ([-0.125, 1], [-5, 7]),
        ([-9, 9], [-10, 7]),
    ],
)
def test_actions_map_to_flows_and_back(pond, action, flows):
    env = CascadeEnv(pond)
    assert list(env.to_flows(action).values()) == pytest.approx(flows)
    assert env.to_action(flows) in env.action_space
    assert list(env.to_flows(env.to_action(flows)).values()) == pytest.approx(flows)


def test_discrete_choices_are_off_then_flows_then_pumps(pond):
    env = CascadeEnv(pond, discrete=4)
    assert env.action_space.nvec.tolist() == [6, 4]
    assert [env.to_flows([choice, 0])["P.flow_m3s"] for choice in range(6)] == pytest.approx([0, 4, 12, 20, -5, -10])
    assert [env.to_flows([0, choice])["G.flow_m3s"] for choice in range(4)] == pytest.approx([0, 7 / 3, 14 / 3, 7])
    assert env.to_action({"P": -9, "G": 5}).tolist() == [5, 2]


def test_spill_control_and_reward_scale(pond):
    env = CascadeEnv(pond, spill_control=True, reward_scale=0.5)
    env.reset()
    _, reward, _, _, info = env.step(env.to_action({"P": 4, "Up.spill_m3s": 6}))
    assert info["flows_m3s"] == pytest.approx([4, 0, 6, 0])
    assert reward == pytest.approx((80 - 7) / 2)


def play(env, actions):
    steps = [env.step(action) for action in actions]
    return np.array([step[0] for step in steps]), np.array([step[1] for step in steps])


def random_actions(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)


@pytest.mark.parametrize("random_weeks", [False, True])
def test_rewards_sum_to_the_objective_of_simulate(random_weeks):
    env, actions = CascadeEnv("treska", random_weeks=random_weeks), random_actions(168, 2)
    week = env.reset(seed=5)[1]["week"]
    scenario = env.scenario.draw(week) if random_weeks else env.scenario
    schedule = pd.DataFrame([env.to_flows(action) for action in actions])
    assert play(env, actions)[1].sum() == pytest.approx(hydrogym.simulate(scenario, schedule).objective, rel=1e-10)


def test_a_seed_fixes_the_episode():
    env, actions, runs = CascadeEnv("treska", random_weeks=True), random_actions(168, 2), []
    for seed in (1, 2, 1):
        env.reset(seed=seed)
        runs.append(np.column_stack(play(env, actions)))
    assert np.array_equal(runs[0], runs[2])
    assert not np.allclose(runs[0], runs[1])


def test_a_state_saved_as_json_and_a_copy_both_go_on_alike():
    env, other, actions = CascadeEnv("treska", random_weeks=True), CascadeEnv("treska"), random_actions(168, 2)
    env.reset(seed=3)
    last_seen = play(env, actions[:77])[0][-1]
    state = State.from_dict(json.loads(env.get_state().model_dump_json()))
    assert np.array_equal(other.reset(options={"state": state})[0], last_seen)
    runs = [np.column_stack(play(each, actions[77:])) for each in (copy.deepcopy(env), other, env)]
    assert np.array_equal(runs[0], runs[2])
    assert np.array_equal(runs[1], runs[2])
    assert np.array_equal(other.reset()[0], CascadeEnv("treska").reset()[0])


def test_a_state_brings_its_drawn_week_along():
    env, actions = CascadeEnv("treska", random_weeks=True), random_actions(168, 2)
    drawn = env.scenario.draw(env.reset(seed=3)[1]["week"])
    play(env, actions[:77])
    state, schedule = env.get_state(), pd.DataFrame([env.to_flows(action) for action in actions[77:]])
    earned = play(env, actions[77:])[1].sum()
    for scenario in ("treska", drawn):
        assert hydrogym.simulate(scenario, schedule, state=state).objective == pytest.approx(earned, rel=1e-10)
        other = CascadeEnv(scenario)
        other.reset(options={"state": state})
        assert other.get_state() == state
        assert play(other, actions[77:])[1].sum() == pytest.approx(earned, rel=1e-10)
    assert hydrogym.plan("treska", state=state).objective == hydrogym.plan(drawn, state=state).objective


def test_a_pydantic_copy_of_a_scenario_uses_its_new_values(pond):
    env = CascadeEnv(pond.model_copy(update={"market": hydrogym.Market(price=3)}))
    env.reset()
    assert env.step([1, 0])[4]["sales"] == pytest.approx(40 * 3)


@pytest.mark.parametrize("random_weeks", [False, True])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_batch_equals_gymnasiums_own_vector_of_single_envs(pond, mode, random_weeks):
    ours = gymnasium.make_vec(ID, 3, scenario=pond, autoreset_mode=mode, random_weeks=random_weeks)
    theirs = SyncVectorEnv([lambda: CascadeEnv(pond, random_weeks=random_weeks)] * 3, autoreset_mode=mode)
    assert isinstance(ours, CascadeVectorEnv)
    assert np.array_equal(ours.reset(seed=7)[0], theirs.reset(seed=7)[0])
    endings = 0
    for turn, actions in enumerate(random_actions(14, 3, 2)):
        got, expected = ours.step(actions), theirs.step(actions)
        for mine, reference in zip(got[:4], expected[:4], strict=True):
            assert np.array_equal(mine, reference)
        mask = got[2].copy()
        endings += mask.sum()
        if mode is AutoresetMode.SAME_STEP and mask.any():
            assert np.array_equal(np.stack(got[4]["final_obs"][mask]), np.stack(expected[4]["final_obs"][mask]))
            assert np.array_equal(got[4]["final_info"]["penalty"][mask], expected[4]["final_info"]["penalty"][mask])
        if turn == 1:
            mask = np.array([False, True, False])  # puts the copies out of step
        if turn == 1 or (mode is AutoresetMode.DISABLED and mask.any()):
            assert np.array_equal(*(envs.reset(options={"reset_mask": mask})[0] for envs in (ours, theirs)))
    assert endings >= 6


def test_a_finished_copy_needs_a_reset_when_autoreset_is_off(pond):
    envs = CascadeVectorEnv(2, pond, autoreset_mode="Disabled")
    envs.reset()
    play(envs, np.zeros((4, 2, 2)))
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("options", "action", "message"),
    [
        ({}, [0.5, np.nan], "G.flow_m3s is nan"),
        ({}, [np.inf, 0], "P.flow_m3s is inf"),
        ({}, [0.5], r"shape \(1,\). Give shape \(2,\)"),
        ({}, [[0.5, 0.5]], r"shape \(1, 2\)"),
        ({}, {"P": 1}, "to_action"),
        ({"discrete": 3}, [1, 3], "G.flow_m3s is 3"),
        ({"discrete": 3}, [0.5, 0], "P.flow_m3s is 0.5"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(pond, options, action, message):
    env = CascadeEnv(pond, **options)
    env.reset()
    env.step([1, 1])
    before = env.get_state()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.get_state() == before


def test_one_bad_action_leaves_the_whole_batch_untouched(pond):
    envs = CascadeVectorEnv(3, pond)
    envs.reset()
    before = envs.get_states()
    with pytest.raises(InputError, match=r"G\.flow_m3s in environment 2 is nan"):
        envs.step([[1, 1], [1, 1], [1, np.nan]])
    assert envs.get_states() == before


def test_bad_resets_are_refused_and_change_nothing(pond):
    env, stranger = CascadeEnv(pond), CascadeEnv("treska")
    env.reset(), stranger.reset(), env.step([1, 1])
    before = env.get_state()
    for options, message in [
        ({"weak": 1}, "Did you mean 'week'"),
        ({"week": -1}, "seed is -1"),
        ({"state": stranger.get_state()}, "does not fit"),
        ({"state": before.replace(volume_hm3={"Up": 9, "Down": 0})}, "9 hm³ in 'Up'"),
        ({"state": before.replace(step=4)}, "end of the horizon"),
    ]:
        with pytest.raises(InputError, match=message):
            env.reset(options=options)
        assert env.get_state() == before


def test_rendering(pond):
    text, picture = (CascadeEnv(pond, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(), picture.reset()
    before = picture.render()
    text.step([1, 1]), picture.step([1, 1])
    assert "step 1 of 4, Mon 07:00, 20.00 EUR/MWh" in text.render()
    assert "14%" in text.render()
    assert (before.shape, before.dtype) == ((560, 800, 3), np.uint8)
    assert (picture.render() != before).any()


def _episode(scenario, threads, monkeypatch, **options):
    monkeypatch.setattr(thread_pool, "thread_count", lambda: threads)
    envs = gymnasium.make_vec("hydrogym/Cascade-v0", 515, scenario=scenario, **options)
    monkeypatch.undo()
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (60, *envs.action_space.shape))

    def play():
        found = []
        for step, action in enumerate(actions):
            if step == 9:  # so that the copies are at different steps
                envs.reset(options={"reset_mask": np.arange(515) % 3 == 0})
            observations, rewards, terminated, _, info = envs.step(action)
            found += [observations, rewards, terminated, info["flows_m3s"], info["breaches"]]
        return np.concatenate([each.ravel() for each in found])

    return envs, play


@pytest.mark.parametrize(("scenario", "options"), [("reversible", {}), ("lagged", {"random_weeks": True})])
def test_threads_change_no_number_of_a_batch(scenario, options, monkeypatch):
    alone, *shared = (_episode(scenario, threads, monkeypatch, **options) for threads in (1, 3, 3))
    with pytest.raises(hydrogym.InputError, match="in environment 514 is nan"):
        shared[0][0].step(np.where(np.arange(515)[:, None] == 514, np.nan, shared[0][0].action_space.sample()))
    assert sum(thread.name.endswith("(_serve)") for thread in threading.enumerate()) >= 2
    with ThreadPoolExecutor(2) as pool:  # two batches at once want the same helpers
        results = list(pool.map(lambda episode: episode[1](), shared))
    expected = alone[1]()
    assert all(np.array_equal(result, expected) for result in results)


def test_copies_at_different_steps_see_what_single_environments_do():
    envs, singles = gymnasium.make_vec("hydrogym/Cascade-v0", 3), [hydrogym.CascadeEnv() for _ in range(3)]
    envs.reset()
    envs.step(np.zeros((3, 2)))
    envs.reset(options={"reset_mask": np.array([False, True, False])})
    actions = np.array([[1.0, 0], [0, 1], [-1, -1]])
    for observation, single, steps, action in zip(envs.step(actions)[0], singles, (1, 0, 1), actions, strict=True):
        single.reset()
        for _ in range(steps):
            single.step(np.zeros(2))
        assert np.array_equal(observation, single.step(action)[0])

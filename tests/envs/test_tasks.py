"""The named tasks, their splits, the aids as options, and weeks of history."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support.featured import FEATURED
from support.history import inflow_history, network, price_history
from support.tiny import big, four_days, plant

import hydrogym
from hydrogym.model.horizon import history_weeks
from hydrogym.model.scenario import builtin_paths
from hydrogym.tasks import TASKS

CASCADE = "hydrogym/Cascade-v0"
TASK = "hydrogym/HeadSensitive-v0"
AIDS = {"guard": True, "shaping": True, "price_features": True, "water_features": True}


def episode(env, act, **reset):
    """The observations, rewards and infos."""
    observation, _ = env.reset(**reset)
    steps = []
    is_over = False
    while not is_over:
        before = observation
        observation, reward, is_over, _, info = env.step(act(observation))
        steps.append((before, reward, info))
    observations, rewards, infos = zip(*steps, strict=True)
    return np.array(observations), np.array(rewards), infos


def batch_episode(envs, act, **reset):
    observations, first_info = envs.reset(**reset)
    steps = []
    is_over = [False]
    while not is_over[0]:
        before = observations
        observations, rewards, is_over, _, _ = envs.step([act(each) for each in observations])
        steps.append((before, rewards))
    observations, rewards = map(np.array, zip(*steps, strict=True))
    return observations, rewards, first_info["week"].tolist()


def weeks_of(env, count, seed=None):
    return [env.reset(seed=seed if turn == 0 else None)[1]["week"] for turn in range(count)]


def test_every_built_in_river_has_a_task_and_two_see_a_day_ahead():
    assert {task.scenario for task in TASKS.values()} == set(builtin_paths())
    assert sum(task.forecast == "day-ahead" for task in TASKS.values()) >= 2
    assert hydrogym.load("hydrogym/Treska-v0").name == "treska"


def test_a_task_with_all_aids_passes_gymnasium_s_check():
    check_env(gymnasium.make(TASK, **AIDS).unwrapped, skip_render_check=True)


def test_the_splits_of_drawn_weeks_share_none():
    test = gymnasium.make(TASK, split="test")
    assert weeks_of(test, 3) == [0, 1, 2]
    assert weeks_of(test, 3, seed=98) == [98, 99, 0]
    validation = gymnasium.make(TASK, split="validation").unwrapped.weeks
    training = gymnasium.make(TASK).unwrapped.weeks
    assert len(validation) == 100
    assert test.unwrapped.weeks.stop <= validation.start and validation.stop <= training.start
    assert all(week in training for week in weeks_of(gymnasium.make(TASK), 3, seed=0))


def test_copies_deal_the_test_weeks_between_them():
    envs = gymnasium.make_vec(TASK, 3, split="test")
    assert [envs.reset()[1]["week"].tolist() for _ in range(2)] == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize("task", ["hydrogym/TreskaDayAhead-v0", "hydrogym/Reversible-v0"])
def test_with_the_aids_a_copy_runs_as_a_single_environment(task):
    env = gymnasium.make(task, **AIDS)
    act = network(len(env.unwrapped.action_names))
    observations, rewards, weeks = batch_episode(gymnasium.make_vec(task, 2, **AIDS), act, seed=4)
    own_observations, own_rewards, infos = episode(env, act, options={"week": weeks[1]})
    assert np.array_equal(own_observations, observations[:, 1])
    assert own_rewards == pytest.approx(rewards[:, 1], abs=1e-9)
    assert not any(info["cost"] for info in infos) and any(info["guard_acted"] for info in infos)


def test_shaping_adds_what_no_action_changes():
    env = gymnasium.make(TASK, guard=True, shaping=True)
    additions = []
    for act in (network(3), lambda observation: [1, -1, 0]):
        _, rewards, infos = episode(env, act, options={"week": 3})
        additions.append(rewards.sum() / env.unwrapped.reward_scale - sum(info["objective"] for info in infos))
    assert additions[0] == pytest.approx(additions[1], rel=1e-9) and abs(additions[0]) > 1e5


def test_price_features_follow_the_plain_observation():
    plain, _ = gymnasium.make(TASK).reset(options={"week": 1})
    env = gymnasium.make(TASK, price_features=True)
    observation, _ = env.reset(options={"week": 1})
    by_name = dict(zip(env.unwrapped.observation_names, observation, strict=True))
    prices = np.array([by_name[f"price+{lead}"] for lead in range(24)])
    assert np.array_equal(observation[: len(plain)], plain)
    assert by_name["price_rank_1"] == pytest.approx(np.sign(prices[0] - prices).mean())


def test_with_the_aids_a_saved_state_goes_on_as_the_episode_did():
    env = gymnasium.make(TASK, **AIDS)
    act = network(3)
    observations, rewards, _ = episode(env, act, options={"week": 5})
    env.reset(options={"week": 5})
    for observation in observations[:100]:
        env.step(act(observation))
    later_observations, later_rewards, _ = episode(env, act, options={"state": env.unwrapped.get_state()})
    assert later_observations == pytest.approx(observations[100:], abs=1e-6)
    assert later_rewards == pytest.approx(rewards[100:], abs=1e-5)


@pytest.mark.parametrize("aids", [{}, AIDS], ids=["plain", "aided"])
def test_single_and_batched_info_have_the_same_keys(aids):
    env = gymnasium.make(TASK, **aids)
    envs = gymnasium.make_vec(TASK, 2, **aids)
    assert set(env.reset()[1]) == {key for key in envs.reset()[1] if not key.startswith("_")}
    batched = envs.step(np.zeros((2, 3)))[-1]
    assert set(env.step(np.zeros(3))[-1]) == {key for key in batched if not key.startswith("_")}


@pytest.mark.parametrize("is_soft", [False, True])
def test_the_cost_counts_hard_rules_and_a_batch_counts_what_a_single_environment_lists(is_soft):
    scenario = FEATURED["soft release"](is_soft)
    _, _, infos = episode(gymnasium.make(CASCADE, scenario=scenario), lambda observation: [-1])
    envs = gymnasium.make_vec(CASCADE, 1, scenario=scenario)
    envs.reset()
    for info in infos:
        hard = [each for each in info["violations"] if not (is_soft and each.rule == "min_release")]
        batched = envs.step([[-1]])[-1]
        assert info["cost"] == batched["cost"][0] == len(hard)
        assert batched["violations"][0] == len(info["violations"])
        assert batched["corrections"][0] == len(info["corrections"])
    assert infos[0]["violations"] and infos[0]["cost"] == (not is_soft)


def test_a_flat_action_is_one_choice_for_each_plant():
    flat = gymnasium.make(TASK, discrete=3, flat_actions=True).unwrapped
    assert flat.action_space == gymnasium.spaces.Discrete(27)
    flows_m3s = {"Upper.flow_m3s": 390, "Middle.flow_m3s": 0, "Lower.flow_m3s": 210}
    assert flat.to_flows(2 * 9 + 0 * 3 + 1) == pytest.approx(flows_m3s)
    assert flat.to_action(flows_m3s) == 19
    envs = gymnasium.make_vec(TASK, 2, discrete=3, flat_actions=True)
    envs.reset()
    assert envs.step([19, 0])[-1]["requested_m3s"][:, :3] == pytest.approx(np.array([[390, 0, 210], [0, 0, 0]]))
    flat.reset()
    for action in (27, -1, 1.5, [1, 2]):
        with pytest.raises(hydrogym.InputError, match="whole number from 0 to 26"):
            flat.step(action)


def test_history_is_split_by_date():
    def starts(split, **options):
        env = gymnasium.make(TASK, prices=price_history(), split=split, **options).unwrapped
        return [env.reset(options={"week": week})[1]["start"][5:10] for week in env.weeks]

    assert starts("train") == ["03-04", "03-11", "03-18", "03-25", "04-01"]
    assert starts("validation") == ["04-08"]
    assert starts("test") == ["04-15", "04-22"]
    assert starts("validation", until="2024-03-27") == ["03-18"]
    assert starts("test", until="2024-03-27")[0] == "04-01"


def test_weeks_of_history_keep_their_own_clocks_side_by_side():
    """The fourth week has a day of 23 hours."""
    history = {"prices": price_history(), "inflows": {"Upper": inflow_history()}}
    env = gymnasium.make(TASK, guard=True, **history)
    envs = gymnasium.make_vec(TASK, 3, guard=True, **history)
    observations, rewards, weeks = batch_episode(envs, network(3), options={"week": [1, 3, 4]})
    scenarios = history_weeks("head-sensitive", None, **history)
    for copy, week in enumerate(weeks):
        own_observations, _, infos = episode(env, network(3), options={"week": week})
        replay = hydrogym.simulate(scenarios[week], np.array([info["flows_m3s"] for info in infos]))
        assert np.array_equal(own_observations, observations[:, copy])
        assert rewards[:, copy].sum() / envs.reward_scale == pytest.approx(replay.objective, rel=1e-9)
    day_sin = observations[-1, :, envs.observation_names.index("day_sin")]
    assert day_sin == pytest.approx(np.sin(2 * np.pi * np.array([23, 0, 23]) / 24), abs=1e-6)


def test_the_guard_keeps_the_final_volumes_of_a_real_river(shared):
    """Bulken recedes faster than any week that the guard knows, and by a step each day."""
    inflows = {"Upper": shared / "data" / "flow_nve_bulken_1991-2020.csv"}
    envs = gymnasium.make_vec(TASK, 12, guard=True, inflows=inflows, start="2019-01-07")
    envs.reset(options={"week": list(range(12))})
    assert sum(envs.step(np.ones((12, 3)))[-1]["cost"].sum() for _ in range(168)) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "tset"}, "split is 'tset'.*'test'"),
        ({"gaurd": True}, "unknown option 'gaurd'.*'guard'"),
        ({"guard": "no"}, "guard is 'no'. Give True or False"),
        ({"guard": True, "spill_control": True}, "guard decides the spill"),
        ({"flat_actions": True}, "Give the number of flow levels"),
        ({"flat_actions": True, "discrete": 200}, "8,000,000 actions"),
        ({"until": "2024-01-01"}, "there is no history"),
        ({"prices": price_history(weeks=1)}, "hold 1 weeks.*split='train'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hydrogym.InputError, match=message):
        gymnasium.make(TASK, **options)


def test_aided_copies_stay_in_step_and_refuse_a_nan():
    envs = gymnasium.make_vec(CASCADE, 2, scenario=four_days([big()], [plant()]), guard=True)
    envs.reset()
    with pytest.raises(hydrogym.InputError, match="in environment 1 is nan"):
        envs.step([[0], [np.nan]])
    envs.step([[0], [0]])
    with pytest.raises(hydrogym.InputError, match=r"from 0 to 1\. Reset them all"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    assert [state.step for state in envs.get_states()] == [1, 1]


def test_the_adapter_hands_stable_baselines_the_same_episodes(sb3):
    from hydrogym.agents import rl

    envs = rl.make_sb3_env(TASK, 2, split="test")
    envs.reset()
    for _ in range(168):
        observations, _, is_over, infos = envs.step(np.zeros((2, 3)))
    env = gymnasium.make(TASK)
    _, rewards, _ = episode(env, lambda observation: np.zeros(3), options={"week": 1})
    assert is_over.all() and infos[1]["episode"] == pytest.approx({"r": rewards.sum(), "l": 168})
    assert np.array_equal(observations[1], env.reset(options={"week": 3})[0])

"""Training: what it learns, what it stores, and how it goes on."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from support.learners import problem_of
from support.tiny import HOUR, flows, reservoir, river

import hydrogym
from hydrogym.agents import rl
from hydrogym.agents.rl.training.checkpoint import read_checkpoint
from hydrogym.errors import InputError

pytestmark = pytest.mark.usefixtures("sb3")

PRICES = [20, 60, 10, 70, 30, 15, 65, 25]
BEST_FLOWS, BEST_PROFIT = [0, 10, 0, 10, 0, 0, 10, 0], 1950
STILL = hydrogym.Variation(price=0, inflow=0, volume=0)
THREE_HOURS = river(PRICES, [reservoir(start=50, final=20)]).replace(variation=STILL)
"""There is water for three hours, and the three dearest are the best."""
SMALL = {"layers": [32], "validation_weeks": 2}


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        (12_000, {}),
        (10_000, {"algo": "sac", "learning_rate": 0.005}),
        (12_000, {"algo": "twin"}),
        (4_000, {"imitate": "lp"}),
    ],
    ids=["ppo", "sac", "twin", "imitation"],
)
def test_it_learns_to_run_in_the_three_dearest_hours(steps, options, tmp_path):
    done = rl.train(THREE_HOURS, tmp_path, steps=steps, **SMALL, **options)
    result = hydrogym.plan(THREE_HOURS, tmp_path)
    assert result.feasible and result.profit > 0.97 * BEST_PROFIT
    assert flows(result) == pytest.approx(BEST_FLOWS, abs=1)
    assert result.objective == pytest.approx(done.curve["validation_objective"].max(), rel=1e-5)
    assert "imitate" in options or done.curve["validation_objective"][0] < 0.7 * BEST_PROFIT


def test_it_learns_with_no_aid_to_run_where_the_price_is_above_the_water_s_value(tmp_path):
    scenario = river(PRICES, [reservoir(start=90, water_value_per_hm3=45 / HOUR)]).replace(variation=STILL)
    rl.train(scenario, tmp_path, steps=20_000, guard=False, shaping=False, price_features=False, **SMALL)
    assert flows(hydrogym.plan(scenario, tmp_path)) == pytest.approx(BEST_FLOWS, abs=1)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_the_numpy_policy_acts_as_the_pytorch_one(algo):
    from hydrogym.agents.rl.training.adapter import TrainingEnv
    from hydrogym.agents.rl.training.stable_baselines import StableBaselinesLearner

    problem, description = problem_of("head-sensitive", algo=algo, envs=16, learning_rate=0.01)
    env = TrainingEnv(problem, description.settings, description.view)
    learner = StableBaselinesLearner(env, description.settings, 0)
    learner.learn_round(0, freezes_actor=False)
    inputs = np.concatenate([env.reset(), 3 * np.random.default_rng(0).standard_normal(env.reset().shape, np.float32)])
    expected = learner.model.predict(inputs, deterministic=True)[0]
    assert expected.std() > 0.1
    assert learner.network()(inputs) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("algo", ["ppo", "twin"])
def test_a_budget_of_steps_repeats_exactly(algo, tmp_path):
    keys = {"steps": 1000, "algo": algo, **SMALL}
    weights = [
        rl.train(THREE_HOURS, tmp_path / name, seed=seed, **keys).policy.stored.network.layers[0][0]
        for name, seed in [("a", 1), ("b", 1), ("c", 2)]
    ]
    assert np.array_equal(weights[0], weights[1]) and not np.array_equal(weights[0], weights[2])


@pytest.mark.parametrize("algo", ["ppo", "sac", "twin"])
def test_ctrl_c_saves_and_the_same_call_resumes(algo, tmp_path):
    def interrupt(progress):
        if progress.share_done > 0.5:
            raise KeyboardInterrupt

    def learned():
        with np.load(tmp_path / "checkpoint.npz") as arrays:
            return {name: arrays[name].tolist() for name in arrays if name != "tally"}

    keys = {"steps": 1000, "algo": algo, "envs": 4, **SMALL}
    stopped = rl.train(THREE_HOURS, tmp_path, on_progress=interrupt, **keys)
    assert stopped.interrupted and 500 < stopped.steps < 1000
    before = learned()
    rl.train(THREE_HOURS, tmp_path, **keys | {"steps": 1})  # with nothing left to do, it saves what it has restored
    assert learned() == before
    resumed = rl.train(THREE_HOURS, tmp_path, **keys)
    assert (resumed.interrupted, resumed.resumed_at) == (False, stopped.steps) and resumed.steps >= 1000
    pd.testing.assert_frame_equal(resumed.curve[: len(stopped.curve)], stopped.curve)
    assert learned() != before


def test_a_saved_score_that_today_s_code_does_not_give_is_no_bar_to_later_networks(tmp_path, capsys):
    first = rl.train(THREE_HOURS, tmp_path, steps=100, **SMALL).summary()
    saved = read_checkpoint(tmp_path)
    curve = [point.replace(validation_objective=point.validation_objective + 1e6) for point in saved.header.curve]
    del saved.learner_state["tally"]  # the old header
    saved._replace(header=saved.header.replace(curve=curve)).save(tmp_path)
    resumed = rl.train(THREE_HOURS, tmp_path, steps=100).summary()
    assert resumed["validation_objective"] == pytest.approx(first["validation_objective"])
    assert "code or the scenario has changed" in capsys.readouterr().err


def test_a_folder_s_run_is_not_lost_to_another(tmp_path):
    rl.train(THREE_HOURS, tmp_path, steps=100, **SMALL)
    with pytest.raises(InputError, match="a run on another river"):
        rl.train("single-plant", tmp_path, steps=100)
    rl.train("single-plant", tmp_path / "other", steps=100, guard=False, **SMALL)
    resumed = rl.train("single-plant", tmp_path / "other", steps=200).policy
    assert not resumed.is_guarded and "--no-guard" in resumed.stored.description.training.command
    with pytest.raises(InputError, match="whose seed is 0, not 1"):
        rl.train(THREE_HOURS, tmp_path, steps=100, seed=1)
    for prices in (PRICES[:6], [price / 2 for price in PRICES]):
        with pytest.raises(InputError, match="a run on other prices, inflows, volumes or another horizon"):
            rl.train(river(prices, [reservoir(start=50, final=20)]).replace(variation=STILL), tmp_path, steps=200)
    (tmp_path / "checkpoint.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"checkpoint.npz: it is damaged"):
        rl.train(THREE_HOURS, tmp_path, steps=200)
    (tmp_path / "checkpoint.npz").unlink()
    with pytest.raises(InputError, match="holds a policy, but no checkpoint"):
        rl.train(THREE_HOURS, tmp_path, steps=200)
    assert hydrogym.plan(THREE_HOURS, tmp_path).feasible


def test_training_weeks_hold_nothing_of_the_dates_held_back():
    hours = pd.date_range("2023-01-01", periods=8 * 40, freq="h", tz="UTC")
    prices = pd.Series(50 + 10 * np.sin(np.arange(len(hours))), hours)
    problems = [problem_of(THREE_HOURS, prices.where(hours < hours[240], later))[0] for later in (0, 1000)]
    assert problems[0].origin.history.until == hours[240]
    first, second = (problem.weeks.training(50, np.random.default_rng(0)).weeks.prices for problem in problems)
    assert np.array_equal(first, second) and len(np.unique(first[:, 0, 0])) == 50
    assert np.array_equal(*(problem.weeks.validation(99).weeks.prices for problem in problems))


def test_the_train_command_writes_curves_and_the_command_that_repeats_it(run_command, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    flags = ["--steps", 1500, "--seed", 3, "--no-shaping", "--set", "layers=[16]", "--set", "validation_weeks=4"]
    days = pd.date_range("2024-01-01", periods=40, tz="Europe/Lisbon", name="time")
    pd.DataFrame({"a": np.arange(40) % 5 + 20.0, "b": 100.0}, days).to_csv(tmp_path / "both.csv")
    flags += ["--prices", "both.csv", "--column", "a", "--inflow", 'Lake={file = "both.csv", column = "b"}']
    status, out, _ = run_command("train", "single-plant", *flags, "--out", "first", "--json")
    curve = pd.read_csv(tmp_path / "first" / "curves.csv")
    assert (status, json.loads(out)["validation_objective"]) == (0, pytest.approx(curve["validation_objective"].max()))
    assert (tmp_path / "first" / "curves.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(tmp_path / "first" / "tensorboard")).Reload().Scalars("hydrogym/validation_objective")
    assert [event.value for event in logged] == pytest.approx(curve["validation_objective"].tolist())
    command = json.loads((tmp_path / "first" / "policy.json").read_text())["training"]["command"]
    assert "hydrogym evaluate DIR" in run_command(*shlex.split(command)[1:])[1]
    assert hydrogym.plan("single-plant", "DIR").objective == hydrogym.plan("single-plant", "first").objective
    given, kept = ({"prices": {"file": "both.csv", "column": "a"}}, {})
    objectives = [rl.evaluate("first", mpc=False, jobs=1, **keys).summary()["objective"] for keys in (given, kept)]
    assert objectives[0] == objectives[1]  # the inflow's file still holds


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algo", "dqn"], "'ppo' or 'sac'"),
        (["--algo", "twin", "--set", "envs=3"], "envs is 3, and twin plays each week twice"),
        (["--minutes", 1, "--steps", 5], "Keep one"),
        (["--minutes", 0], "minutes: got 0"),
        (["--imitate", "lq"], "imitate: there is no planner 'lq'"),
        (["--set", "gama=0.9"], "gamma"),
        (["--until", "2024-01-01"], "no files to split"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(flags, message, run_command, tmp_path):
    status, out, error = run_command("train", "single-plant", *flags, "--out", "policy")
    assert (status, out) == (2, "") and message in error
    assert not (tmp_path / "policy").exists()


def test_a_teacher_that_refuses_the_river_is_refused_at_once(run_command, tmp_path):
    status, _, error = run_command("train", "utility", "--imitate", "lp", "--out", "policy")
    assert status == 2 and "imitate: planner 'lp': it cannot plan for minimum up and down times" in error
    assert not (tmp_path / "policy").exists()


def test_a_policy_trains_on_a_river_with_a_load_reserves_run_times_and_cuts(tmp_path):
    training = rl.train("utility", tmp_path, steps=100, **SMALL)
    assert training.summary()["feasible_share"] == 1
    assert hydrogym.plan("utility", tmp_path).feasible


def test_the_training_env_reports_the_objective_as_an_episode_s_return():
    env = rl.training_env(THREE_HOURS, envs=2)
    env.reset()
    for flow in BEST_FLOWS:
        _, _, done, infos = env.step(np.array([[1.0 if flow else -1.0], [1.0]]))
    assert done.all() and [info["episode"]["r"] for info in infos] == pytest.approx([BEST_PROFIT, 900])

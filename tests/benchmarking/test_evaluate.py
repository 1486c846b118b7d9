"""`hydrogym.evaluate`: any agent on a task's test weeks."""

import json
from typing import ClassVar

import gymnasium
import numpy as np
import pytest
from support.history import network, price_history

import hydrogym
from hydrogym.benchmarking.references import shipped_references
from hydrogym.tasks import TASKS

TASK = "hydrogym/HeadSensitive-v0"
RESULTS = {
    "hydrogym/SinglePlant-v0": (768491.75, 1468579.35),
    "hydrogym/HeadSensitive-v0": (396454.5, 4133831.39),
    "hydrogym/Lagged-v0": (-2749781.85, 522316.22),
    "hydrogym/FourUnits-v0": (-1685278.6, 5240898.8),
    "hydrogym/Treska-v0": (66537.55, 143576.27),
    "hydrogym/Reversible-v0": (-34153145.91, 2095264.9),
    "hydrogym/Regulated-v0": (-529284459.74, 2571579.0),
    "hydrogym/Utility-v0": (-1157770924.28, -37835.24),
    "hydrogym/HeadSensitiveDayAhead-v0": (1405061.49, 4091178.64),
    "hydrogym/TreskaDayAhead-v0": (48880.78, 137669.78),
}
"""The objectives of `network` in test week 0, without aids and with them. A new version of a task adds a row."""


class Network(hydrogym.Policy):
    env_options: ClassVar = {"guard": True}

    def act(self, observation, env):
        return network(len(env.action_names))(observation)


class Model:
    def predict(self, observation, deterministic=False):
        assert deterministic
        return network(3)(observation), None


@pytest.mark.parametrize("task", TASKS)
def test_a_task_s_results_never_change(task):
    act = network(len(gymnasium.make(task).unwrapped.action_names))
    plain = hydrogym.evaluate(act, task, weeks=1)
    aided = hydrogym.evaluate(act, task, weeks=1, guard=True, price_features=True)
    assert (plain.table["objective"][0], aided.table["objective"][0]) == pytest.approx(RESULTS[task], rel=1e-6)


def test_every_kind_of_agent_earns_what_the_environment_and_the_benchmark_say():
    env = gymnasium.make(TASK, guard=True)
    observation, _ = env.reset(options={"week": 1})
    total = 0.0
    for _ in range(168):
        observation, reward, *_ = env.step(network(3)(observation))
        total += reward / env.unwrapped.reward_scale

    scores = [hydrogym.evaluate(agent, TASK, weeks=2, guard=True) for agent in (network(3), Model(), Network())]
    runs = hydrogym.bench(TASK, [Network(), "auto"], weeks=2, jobs=1, options={"gap": 1.0}, time_limit_s=60)
    runs = runs[runs["planner"] == "Network"]
    for table in (*(score.table for score in scores), runs):
        assert table["week"].tolist() == [0, 1]
        assert table["objective"].iloc[1] == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("policy", "task", "forecast"),
    [
        ("ppo-reversible", "hydrogym/Reversible-v0", None),
        ("ppo-treska", "hydrogym/Treska-v0", None),
        ("ppo-treska", "hydrogym/TreskaDayAhead-v0", "day-ahead"),
    ],
)
def test_a_trained_policy_earns_in_one_batch_what_it_does_in_each_plan(policy, task, forecast):
    table = hydrogym.evaluate(policy, task, weeks=3).table
    plans = [hydrogym.plan(hydrogym.load(task).draw(week), policy, forecast=forecast) for week in range(3)]
    assert table["objective"].tolist() == pytest.approx([plan.objective for plan in plans], rel=1e-9)
    assert table["guard_share"].tolist() == pytest.approx([plan.details["guard_share"] for plan in plans])
    assert table["feasible"].tolist() == [plan.feasible for plan in plans]


def test_a_trained_policy_s_guard_can_be_switched_off():
    score = hydrogym.evaluate("ppo-head-sensitive", TASK, weeks=1, guard=False, price_features=True)
    alone = hydrogym.plan(hydrogym.load(TASK).draw(0), "ppo-head-sensitive", guard=False)
    assert "guard_share" not in score.table and not alone.feasible
    assert score.table["objective"][0] == pytest.approx(alone.objective, rel=1e-9)


def test_the_shares_are_ratios_of_sums_between_the_references():
    score = hydrogym.evaluate(network(3), TASK, weeks=4, guard=True)
    references = shipped_references()["head-sensitive"]
    baseline = sum(references.run_of_river[:4])
    share = (score.table["objective"].sum() - baseline) / (sum(references.full_foresight[:4]) - baseline)
    low, high = score.gain_share_interval
    assert score.gain_share == pytest.approx(share) and low < share < high
    # Wilson's lower end for n of n is n / (n + z²).
    assert score.feasible_share == 1 and score.feasible_share_interval == pytest.approx(
        (4 / (4 + 1.96**2), 1), abs=1e-4
    )
    assert hydrogym.evaluate(lambda observation: [1, 1, 1], TASK, weeks=1).feasible_share == 0


@pytest.mark.parametrize("river", shipped_references())
def test_a_sample_of_the_references_is_made_again(river):
    references = shipped_references()[river]
    assert len(references.run_of_river) == len(references.full_foresight) == 100
    week = hydrogym.load(river).draw(37)
    assert hydrogym.plan(week, "run-of-river").objective == pytest.approx(references.run_of_river[37], rel=1e-6)
    if river in ("single-plant", "head-sensitive", "lagged", "regulated"):  # the others take many seconds
        best = hydrogym.plan(week, references.planner, **references.options)
        assert best.objective == pytest.approx(references.full_foresight[37], rel=1e-5)


def test_the_command_scores_a_planner_on_a_task(run_command):
    status, out, _ = run_command(
        "evaluate", "run-of-river", "hydrogym/Lagged-v0", "--weeks", "2", "--jobs", "1", "--json"
    )
    summary = json.loads(out)
    assert status == 0 and summary["gain_share"] == pytest.approx(0, abs=1e-9) and summary["sees"] == "the whole week"
    assert [row["week"] for row in summary["table"]] == [0, 1]


def test_on_history_the_references_are_planned_and_a_policy_earns_what_it_does_in_a_plan():
    prices = price_history(3)
    score = hydrogym.evaluate(Network(), "hydrogym/SinglePlant-v0", prices=prices, start="2024-03-05", jobs=1)
    (row,) = score.table.itertuples()
    week = hydrogym.load("single-plant", prices=prices, start=row.start)
    assert row.week == 1 and row.start.startswith("2024-03-12")
    assert row.objective == pytest.approx(hydrogym.plan(week, Network()).objective, rel=1e-9)
    assert row.run_of_river_objective == pytest.approx(hydrogym.plan(week, "run-of-river").objective)
    assert row.reference_objective > max(row.objective, row.run_of_river_objective)


class Misfit(Model):
    observation_space = gymnasium.spaces.Box(-1, 1, (81,))
    action_space = gymnasium.spaces.Box(-1, 1, (3,), np.float32)


@pytest.mark.parametrize(
    ("agent", "task", "options", "message"),
    [
        (Model(), "hydrogym/Treska", {}, "no task 'hydrogym/Treska'.*Treska-v0"),
        (Model(), "hydrogym/Cascade-v0", {}, "names no river"),
        (Model(), TASK, {"scenario": "treska"}, "has a river of its own"),
        (Model(), TASK, {"weeks": 101}, "weeks is 101, and split='test' has 100"),
        (Misfit(), TASK, {}, r"observes \(81,\).*price_features=True"),
        (Network(), TASK, {"guard": False}, "guard is False, and the policy's env_options have True"),
        ("lp", TASK, {"guard": True}, "guard is an option of the environment"),
        ("ppo-head-sensitive", TASK, {"price_features": False}, "was trained with True"),
        (7, TASK, {}, "the agent is 7. Give a function"),
        (lambda observation: [0, 0], TASK, {}, r"week 0, step 0: the action has shape \(2,\)"),
    ],
)
def test_bad_input_is_refused(agent, task, options, message):
    with pytest.raises(hydrogym.InputError, match=message):
        hydrogym.evaluate(agent, task, **options)

"""What must hold on any river, under any actions. Set HYDROGYM_TEST_RIVERS to try more rivers."""

import json
import os
from types import SimpleNamespace

import numpy as np
import pytest
from support.audit import audit
from support.featured_rivers import featured_river
from support.rivers import STEPS, random_river, with_further_rules

import hydrogym

SEEDS = range(int(os.environ.get("HYDROGYM_TEST_RIVERS", "40")))
RIVERS = [("plain", seed) for seed in SEEDS] + [("featured", seed) for seed in SEEDS[: len(SEEDS) // 5]]

pytestmark = pytest.mark.filterwarnings("ignore:.*the river has no such rule")


@pytest.fixture(scope="module", params=RIVERS, ids="{0[0]} {0[1]}".format)
def run(request):
    kind, seed = request.param
    data = featured_river(seed) if kind == "featured" else with_further_rules(random_river(seed), seed)
    rng = np.random.default_rng(seed)
    scenario = hydrogym.Scenario.from_dict(data)
    options = {"spill_control": seed % 3 == 0, "lookahead": 3}
    env = hydrogym.CascadeEnv(scenario, **options)
    actions = rng.uniform(-1.2, 1.2, (STEPS, *env.action_space.shape)).clip(-1, 1).astype(np.float32)
    actions[:, len(data["plant"]) :][rng.random(STEPS) < 0.6] = -1  # open gates would keep the reservoirs empty
    env.reset(seed=0)
    states, steps = zip(*[(env.get_state(), env.step(action)) for action in actions], strict=True)
    requests = [env.to_flows(action) for action in actions]
    result = hydrogym.simulate(scenario, {name: [row[name] for row in requests] for name in env.action_names})
    columns = list(result.schedule.columns)
    return SimpleNamespace(
        data=data, scenario=scenario, options=options, env=env, actions=actions, states=states, steps=steps,
        result=result, flows=result.table[columns].to_numpy(),
    )  # fmt: skip


def test_water_limits_money_and_breaches_match_a_plain_calculation(run):
    audit(run.data, run.scenario, run.result.schedule)


def test_everything_is_finite_and_in_its_space(run):
    assert np.isfinite(run.result.table.to_numpy(float)).all()
    assert all(step[0] in run.env.observation_space and np.isfinite(step[1]) for step in run.steps)
    assert [step[2] for step in run.steps] == [False] * (STEPS - 1) + [True]


def test_the_environment_agrees_with_simulate(run):
    infos = [step[4] for step in run.steps]
    assert sum(step[1] for step in run.steps) == pytest.approx(run.result.objective, rel=1e-10, abs=1e-6)
    np.testing.assert_array_equal([info["flows_m3s"] for info in infos], run.flows)
    assert [event for info in infos for event in info["violations"]] == run.result.violations
    assert [event for info in infos for event in info["corrections"]] == run.result.corrections


def test_a_batch_agrees_with_the_single_environment_whatever_its_neighbours_do(run):
    envs = hydrogym.CascadeVectorEnv(3, run.scenario, **run.options)
    envs.reset(seed=0)
    for action, step in zip(run.actions, run.steps, strict=True):
        observations, rewards, *_ = envs.step(np.stack([-action, action, action[::-1]]))
        np.testing.assert_array_equal(observations[1], step[0])
        assert rewards[1] == step[1]


def test_the_real_flows_replay_without_correction(run):
    again = hydrogym.simulate(run.scenario, run.flows)
    assert again.corrections == []
    assert again.objective == pytest.approx(run.result.objective, rel=1e-7, abs=1e-3)


def test_restoring_a_state_changes_nothing(run):
    for first in (13, 1, 6):
        saved = hydrogym.State.from_dict(json.loads(json.dumps(run.states[first].model_dump())))
        observation, _ = run.env.reset(options={"state": saved})
        np.testing.assert_array_equal(observation, run.steps[first - 1][0])
        for action, step in zip(run.actions[first:], run.steps[first:], strict=True):
            observation, *rest = run.env.step(action)
            np.testing.assert_array_equal(observation, step[0])
            assert tuple(rest) == step[1:]

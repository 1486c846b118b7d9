"""One small file of each stored format. They are never written anew: what users have stored must go on opening."""

import json
import shutil
from pathlib import Path

import pytest

import hydrogym
from hydrogym.agents import rl
from hydrogym.benchmarking.store import Store

STORED = Path(__file__).parents[1] / "stored"
SCENARIO = STORED / "scenario-1.toml"
"""Water for two hours of four, at 20, 60, 10 and 70."""


def test_a_scenario_and_a_schedule():
    assert hydrogym.simulate(SCENARIO, STORED / "schedule-1.csv").objective == pytest.approx(10 * (60 + 70))


def test_a_state():
    state = hydrogym.State.from_dict(json.loads((STORED / "state-1.json").read_text()))
    assert hydrogym.plan(SCENARIO, state=state).schedule["A.flow_m3s"].tolist() == pytest.approx([10, 0, 10])


@pytest.mark.parametrize("folder", ["runs-1", "runs-2"])
def test_a_benchmark_s_run(folder):
    (file,) = (STORED / folder).iterdir()
    assert Store(file.parent).read(file.stem).figures.objective == 1300


def test_a_game():
    game = hydrogym.Game.resume(STORED / "game-1.json", autosave=False)
    assert (game.now, game.score, game.forecast.kind) == (2, 10 * 20 + 5 * 60, "day-ahead")


def test_a_policy_acts_as_when_it_was_stored():
    flows_m3s = hydrogym.plan(SCENARIO, STORED / "policy-1").schedule["A.flow_m3s"].tolist()
    assert flows_m3s == pytest.approx([3.22015, 5.32859, 2.46245, 8.98881], abs=1e-3)


def test_a_checkpoint(sb3, tmp_path):
    folder = shutil.copytree(STORED / "policy-1", tmp_path / "policy")
    assert rl.train(SCENARIO, folder, steps=400).resumed_at == 200

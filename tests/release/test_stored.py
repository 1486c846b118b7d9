"""One small file of each stored format. They are never written anew: what users have stored must go on opening."""

import json
import shutil
from pathlib import Path

import pytest

import hydrogym
from hydrogym.agents import rl
from hydrogym.benchmarking.store import Store
from hydrogym.model.scenario import written_of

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


def test_a_game_of_format_2_keeps_the_scenario_as_written():
    game = hydrogym.Game.resume(STORED / "game-2.json", autosave=False)
    assert (game.now, game.score) == (1, pytest.approx(10 * 16.2029766))
    assert list(written_of(game.scenario).market.price) == [20, 60, 10, 70]


@pytest.mark.parametrize(
    ("folder", "flows_m3s"),
    [("policy-1", [3.22015, 5.32859, 2.46245, 8.98881]), ("policy-2", [4.76157, 4.88865, 4.76798, 5.58180])],
)
def test_a_policy_acts_as_when_it_was_stored(folder, flows_m3s):
    schedule = hydrogym.plan(SCENARIO, STORED / folder).schedule
    assert schedule["A.flow_m3s"].tolist() == pytest.approx(flows_m3s, abs=1e-3)


@pytest.mark.parametrize("folder", ["policy-1", "policy-2"])
def test_a_checkpoint(folder, sb3, tmp_path):
    copy = shutil.copytree(STORED / folder, tmp_path / "policy")
    assert rl.train(SCENARIO, copy, steps=400).resumed_at == 200

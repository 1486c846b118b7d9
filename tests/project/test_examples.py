"""Each paper's script runs, on a small budget, and draws its picture."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
LEARNERS = ["plain_ppo", "stock_ppo", "single_file_ppo"]
BUDGETS = {
    "catalao": {"states": 200},
    "mahnitko": {"samples": 300},
    "nikolova_poceva": {},
    "popa": {"generations": 3},
    "spirovski": {"years": 1},
}


@pytest.mark.parametrize("script", sorted({path.stem for path in EXAMPLES.glob("*.py")} - {"own_planner", *LEARNERS}))
def test_an_example_prints_figures_and_draws_a_picture(script, tmp_path, capsys):
    picture = tmp_path / "picture.png"
    runpy.run_path(str(EXAMPLES / f"{script}.py"))["main"](picture, **BUDGETS[script])
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert len(capsys.readouterr().out.splitlines()) > 2


def test_the_own_planner_and_policy_are_ranked(capsys):
    runpy.run_path(str(EXAMPLES / "own_planner.py"))["main"](weeks=1)
    feasible_shares = dict(line.split()[1:3] for line in capsys.readouterr().out.splitlines()[1:])
    assert feasible_shares == dict.fromkeys(["lp", "threshold", "DearHours", "Eager"], "1.0")


def test_plain_ppo_trains_on_the_env_and_is_ranked(sb3, capsys):
    runpy.run_path(str(EXAMPLES / "plain_ppo.py"))["main"](steps=2048, weeks=1)
    ranked = {line.split()[1] for line in capsys.readouterr().out.splitlines()[1:]}
    assert ranked == {"PlainPPO", "ppo-head-sensitive", "threshold"}


@pytest.mark.parametrize("script", LEARNERS[1:])
def test_ppo_trains_on_a_task_and_is_scored(script, sb3, capsys):
    runpy.run_path(str(EXAMPLES / f"{script}.py"))["main"](steps=768, weeks=1, copies=16)
    assert "feasible in 1 of 1 weeks" in capsys.readouterr().out

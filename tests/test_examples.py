"""Each paper's script runs, on a small budget, and draws its picture."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
BUDGETS = {
    "catalao": {"states": 200},
    "mahnitko": {"samples": 300},
    "nikolova_poceva": {},
    "popa": {"generations": 3},
    "spirovski": {"years": 1},
}


@pytest.mark.parametrize("script", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_an_example_prints_figures_and_draws_a_picture(script, tmp_path, capsys):
    picture = tmp_path / "picture.png"
    runpy.run_path(str(EXAMPLES / f"{script}.py"))["main"](picture, **BUDGETS[script])
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert len(capsys.readouterr().out.splitlines()) > 2

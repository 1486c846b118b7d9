"""Users' own planners: finding them, setting their options, and telling when their code has changed."""

import json
import sys

import pytest

from hydrogym import InputError
from hydrogym.benchmarking.lineup import line_up
from hydrogym.benchmarking.serialising import serialise
from hydrogym.planning.registry import find_planner

STEADY = """
import hydrogym
print("loading")

class Steady(hydrogym.Planner):
    flow: float = 2
    def plan(self, task):
        from own_parts.rules import scale
        return {"A.flow_m3s": [self.flow * scale.SCALE] * task.river.timeline.steps}

class Unfinished(hydrogym.Policy):
    pass
"""
RIVER = """
format = 1
time = { start = 2024-01-01T00:00:00Z, step_minutes = 60, steps = 2 }
market = { price = [10, 30] }
reservoir = [{ name = "A", max_volume_hm3 = 1, initial_volume_hm3 = 0.036 }]
plant = [{ name = "A", from = "A", unit = [{ max_flow_m3s = 10, mw_per_m3s = 1 }] }]
"""
CELL = """
import hydrogym, numba
SHARE = 0.5
@numba.njit
def helper(name):
    return SHARE * (name in {"a", "b", "c"})
class Cell(hydrogym.Planner):
    tries: int = 3
    def plan(self, task):
        return [helper(name) for name in "ab"] and super().load_kernels(Cell)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "own_parts/rules").mkdir(parents=True)
    (tmp_path / "own_parts/rules/scale.py").write_text("SCALE = 1")
    (tmp_path / "own_steady.py").write_text(STEADY)
    (tmp_path / "own_broken.py").write_text("1 / 0")
    (tmp_path / "river.toml").write_text(RIVER)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.mark.parametrize("name", ["own_steady:Steady", "own_steady.py:Steady"])
def test_plan_takes_a_module_or_a_file(folder, run_command, name):
    status, out, _ = run_command("plan", "river.toml", "--planner", name, "--set", "flow=3", "--json")
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(3 * 10 + 3 * 30))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("own_steady:Stedy", "Did you mean 'Steady'"),
        ("own_steady:Unfinished", "has no method `act`"),
        ("own_steady.py", "like module:Class or file.py:Class"),
        ("own_steady:", "lacks a module or a class"),
        ("own_absent:Steady", "No module named 'own_absent'"),
        ("own_absent.py:Steady", "cannot read it"),
        ("own_broken:Steady", "ZeroDivisionError"),
        ("json:loads", "is no Planner"),
    ],
)
def test_a_planner_that_cannot_be_found_is_explained(folder, name, message):
    with pytest.raises(InputError, match=message):
        find_planner(name)


def test_the_fingerprint_follows_options_source_and_imported_modules(folder):
    def fingerprint(**options):
        return serialise(find_planner("own_steady.py:Steady")(**options)).fingerprint

    seen = [fingerprint(), fingerprint(flow=3)]
    assert fingerprint() == seen[0]
    (folder / "own_parts/rules/scale.py").write_text("SCALE = 2")
    seen.append(fingerprint())
    (folder / "own_steady.py").write_text(STEADY.replace("flow * scale", "flow / scale"))
    assert len({*seen, fingerprint()}) == 4


@pytest.mark.parametrize(("old", "new"), [("0.5", "0.6"), ('"c"', '"d"'), ("= 3", "= 4"), (" and ", " or ")])
def test_the_fingerprint_of_a_notebooks_class_follows_its_code_and_globals(old, new):
    def fingerprint(cell, file):
        exec(compile(cell, file, "exec"), names := {"__name__": "__main__"})
        return serialise(names["Cell"]()).fingerprint

    assert fingerprint(CELL, "cell 1") == fingerprint("\n" + CELL, "cell 2")
    assert fingerprint(CELL, "cell 1") != fingerprint(CELL.replace(old, new), "cell 1")


def lineup(planners, options=(), forecast=None, time_limit_s=None):
    limits = {"time_limit_s": time_limit_s, "hang_limit_s": None}
    return line_up(planners, dict(options), seeds=2, forecast_for=lambda label: forecast, **limits)


def test_a_bare_option_goes_to_all_that_have_it_and_a_named_one_wins():
    planners = {"coarse-lp": "lp", "fine": find_planner("lp")(segments=9), "base": "run-of-river"}
    listed = lineup(planners, {"coarse_lp.segments": 1, "segments": 6}).listed
    assert [seeded.entry.planner.model_dump(exclude={"tidy"}) for seeded in listed[::2]] == [
        {"segments": 1},
        {"segments": 6},
        {},
    ]


def test_auto_is_its_own_reference_only_where_it_sees_the_truth():
    seeing, blind = lineup(["lp", "auto"], time_limit_s=1), lineup(["auto"], forecast="day-ahead", time_limit_s=1)
    assert seeing.reference == seeing.listed[2]
    assert blind.reference not in blind.listed
    reference = blind.reference.entry
    assert (reference.planner.repeatable, reference.time_limit_s, reference.forecast.label) == (True, None, "perfect")


def test_there_is_always_a_hang_limit():
    assert [lineup("lp", time_limit_s=limit).listed[0].entry.hang_limit_s for limit in (None, 5)] == [300, 20]


def test_a_run_that_gives_the_baselines_plan_says_so(run_command):
    arguments = ("bench", "single-plant", "--planners", "lp", "--weeks", "1", "--jobs", "1", "--json")
    status, out, err = run_command(*arguments, "--time-limit", "1e-9")
    (row,) = json.loads(out)
    assert (status, row["feasible"], row["fell_back_on"]) == (0, True, "run-of-river")
    assert "lp gave the plan of run-of-river in 1 run." in err

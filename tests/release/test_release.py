"""What was recorded from release 0d9f9a9 still holds: its names, flags and keys, its episodes, and its saved runs."""

import shutil

import numpy as np
import pytest
import seeded_episodes
import surface

import hydrogym
from hydrogym.benchmarking.store import Store

RECORDED = surface.STORED / "release-1"


def recorded_lines(name):
    return (RECORDED / f"{name}.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_public_is_lost(part, tmp_path, request):
    if part == "training-keys":
        request.getfixturevalue("sb3")
    recorded = set(recorded_lines(part))
    assert recorded
    assert sorted(recorded - set(surface.PARTS[part](tmp_path))) == []


def test_public_names_and_planners_import_from_where_they_were():
    found = {path: surface.imported(path) for path in recorded_lines("import-paths")}
    assert set(found.values()) <= {surface.imported(path) for path in surface.import_paths()}


@pytest.mark.parametrize("options", seeded_episodes.OPTIONS)
@pytest.mark.parametrize("river", seeded_episodes.RIVERS)
def test_seeded_episodes_are_unchanged(river, options):
    with np.load(RECORDED / "episodes.npz") as recorded:
        for name, found in seeded_episodes.episode(river, options).items():
            expected = recorded[f"{river} {options} {name}"]
            if expected.dtype.kind == "U":
                assert found.tolist() == expected.tolist()
            else:
                # The split between unlike units is a search, which another processor ends a little elsewhere.
                np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6, err_msg=name)


def test_every_run_of_a_saved_benchmark_opens():
    folder = RECORDED / "bench" / "runs"
    outcomes = [Store(folder).read(path.stem) for path in folder.iterdir()]
    assert len(outcomes) == 11
    assert all(outcome.figures.feasible and outcome.curves.power_mw for outcome in outcomes)


def test_a_saved_benchmark_is_made_again_by_this_code_and_its_files_are_kept(tmp_path, capsys):
    folder = shutil.copytree(RECORDED / "bench", tmp_path / "bench")

    def saved_runs():
        return {path.name: path.read_bytes() for path in folder.rglob("*.json")}

    def resume():
        runs = hydrogym.bench([surface.SMALL_RIVER], ["auto", "run-of-river"], weeks="written", jobs=1, out=folder)
        return runs.attrs["reused"], capsys.readouterr().err.count("code has changed")

    before = saved_runs()
    assert resume() == (0, 1)
    assert resume() == (2, 0)
    assert saved_runs().items() > before.items()

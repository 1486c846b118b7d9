"""What was recorded from release 0d9f9a9 still holds: its names, flags and keys, its episodes, and its saved runs."""

import shutil

import numpy as np
import pytest
import seeded_episodes
import surface

import hydrogym

RECORDED = surface.STORED / "release-1"
PLANNERS = ["auto", "run-of-river", "threshold", "lp", "nlnp", "milp", "dp", "lagrangian", "mpc", "ga", "monte-carlo"]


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


def test_a_saved_benchmark_resumes_without_running_anything_again(tmp_path):
    folder = shutil.copytree(RECORDED / "bench", tmp_path / "bench")

    def saved_runs():
        return {path.name: path.read_bytes() for path in folder.rglob("*.json")}

    before = saved_runs()
    runs = hydrogym.bench([surface.SMALL_RIVER], PLANNERS, weeks="written", jobs=1, out=folder)
    assert len(runs) == len(before)
    assert saved_runs() == before

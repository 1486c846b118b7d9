"""Record what a release does, for `test_release.py` to hold later versions to.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record_release.py tests/stored/release-N

It needs the `rl` extra. A recording is never made again: a new release gets a new folder.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import seeded_episodes
import surface

import hydrogym
from hydrogym.planning.registry import planner_paths


def record(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name, collect in surface.PARTS.items():
            facts = sorted(set(collect(Path(scratch))))
            (folder / f"{name}.txt").write_text("".join(f"{fact}\n" for fact in facts), encoding="utf-8")
    (folder / "import-paths.txt").write_text("".join(f"{path}\n" for path in surface.import_paths()))

    arrays = {}
    for river in seeded_episodes.RIVERS:
        for options in seeded_episodes.OPTIONS:
            episode = seeded_episodes.episode(river, options)
            arrays |= {f"{river} {options} {name}": values for name, values in episode.items()}
    np.savez_compressed(folder / "episodes.npz", **arrays)

    bench = folder / "bench"
    hydrogym.bench([surface.SMALL_RIVER], list(planner_paths()), weeks="written", jobs=1, out=bench)
    (bench / "report.html").unlink()
    (bench / "runs.csv").unlink()


if __name__ == "__main__":
    record(Path(sys.argv[1]))

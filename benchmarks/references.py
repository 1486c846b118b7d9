"""Make the references of the tasks' test weeks: python benchmarks/references.py [RIVER ...]

It plans each week with run-of-river and with full foresight, and rewrites hydrogym/benchmarking/references.json for
those rivers. A released task's references must not change, so it is for new tasks, and for checking the old ones.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import hydrogym
from hydrogym.benchmarking import references
from hydrogym.files import write_atomically
from hydrogym.tasks import TASKS, TEST_WEEKS

PLANNER = "nlnp"
ONE_SEARCH = {"searches": 1, "rounds": 10}
OPTIONS = {"four-units": ONE_SEARCH, "reversible": ONE_SEARCH, "utility": ONE_SEARCH}
"""On these rivers, further searches take three to five times as long."""


def objective(river, planner, options, week):
    result = hydrogym.plan(hydrogym.load(river).draw(week), planner, **options)
    return result.objective if result.feasible else None


def references_of(river, pool):
    options = OPTIONS.get(river, {})
    return references.RiverReferences(
        planner=PLANNER,
        options=options,
        run_of_river=list(pool.map(partial(objective, river, "run-of-river", {}), TEST_WEEKS)),
        full_foresight=list(pool.map(partial(objective, river, PLANNER, options), TEST_WEEKS)),
    )


def main(rivers):
    known = dict(references.shipped_references())
    with ProcessPoolExecutor() as pool:
        for river in rivers or dict.fromkeys(task.scenario for task in TASKS.values()):
            known[river] = references_of(river, pool)
            text = references.ReferencesFile(rivers=known).model_dump_json(indent=1)
            write_atomically(Path(references.__file__).with_name(references.FILE), text + "\n")
            print(f"{river}: done", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

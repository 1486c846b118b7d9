"""The table of docs/learning.md: each recipe, trained with three seeds and measured on 50 unseen weeks.

Run: python benchmarks/learning.py OUT [WORD ...]    Only the recipes whose row holds every WORD.
It needs the rl extra and ../shared/data, takes about an hour on two cores, and resumes from what is in OUT.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

PRICES = Path(__file__).resolve().parents[2] / "shared" / "data" / "price_DK1_2021-2024_energinet.csv"
TRAINING_MINUTES = 2
SEEDS = range(3)
UNSEEN_WEEKS = 50
TRAININGS_AT_ONCE = 2
"""One for each core."""
TASKS = {
    "head-sensitive": ["head-sensitive"],
    "treska": ["treska"],
    "reversible": ["reversible"],
    "DK1": ["head-sensitive", "--prices", PRICES, "--until", "2024-01-01"],
}
RECIPES = {
    "ppo": [],
    "imitate": ["--imitate", "lp"],
    "sac": ["--algo", "sac"],
    "no-aids": ["--no-guard", "--no-shaping", "--no-price-features"],
}
ROWS = [(task, recipe) for task in ("head-sensitive", "treska", "reversible") for recipe in ("ppo", "imitate", "sac")]
ROWS += [("head-sensitive", "no-aids"), ("DK1", "ppo")]


def run_once(saved, *arguments):
    """The JSON answer of a hydrogym command. It is kept in the file `saved`, and not run again."""
    if not saved.exists():
        command = [sys.executable, "-m", "hydrogym", *map(str, arguments), "--json"]
        saved.write_bytes(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return json.loads(saved.read_text())


def train(folder, run):
    task, recipe, seed = run
    flags = [*TASKS[task], *RECIPES[recipe], "--minutes", TRAINING_MINUTES, "--seed", seed, "--out", folder]
    return run_once(folder / "trained.json", "train", *flags)


def evaluate(folder, out):
    flags = ["--weeks", UNSEEN_WEEKS, "--out", out / "evaluations"]
    return run_once(folder / "evaluated.json", "evaluate", folder, *flags)


def print_policies(rows):
    """The median over the seeds, and the range of the gain share."""
    by_recipe = pd.DataFrame(rows).astype({"guard_share": float}).groupby(["task", "recipe"], sort=False)
    table = by_recipe.median().join(by_recipe["gain_share"].agg(["min", "max"]))
    print(table.round(3).to_string(), end="\n\n")


def print_planners(figures_by_planner):
    table = pd.DataFrame(figures_by_planner).T[["gain_share", "feasible_share", "seconds"]]
    print(table.astype(float).round(3).to_string())


def main(out, words):
    if not PRICES.is_file():
        sys.exit("Skipped: the prices in ../shared are absent.")
    chosen_rows = [row for row in ROWS if all(word in row for word in words)]
    runs = [(task, recipe, seed) for task, recipe in chosen_rows for seed in SEEDS]
    folders = [out / f"{task}-{recipe}-{seed}" for task, recipe, seed in runs]
    with ThreadPoolExecutor(TRAININGS_AT_ONCE) as pool:
        trainings = list(pool.map(train, folders, runs))

    policy_rows = []
    figures_by_planner = {}
    for folder, (task, recipe, _), training in zip(folders, runs, trainings, strict=True):
        evaluation = evaluate(folder, out)
        row = {
            "task": task,
            "recipe": recipe,
            "gain_share": evaluation["gain_share"],
            "feasible_share": evaluation["feasible_share"],
            "guard_share": evaluation["guard_share"],
            "steps": training["steps"],
            "env_time_share": training["env_time_share"],
        }
        policy_rows.append(row)
        for planner, figures in evaluation["planners"].items():
            if planner != "policy":
                figures_by_planner[task, planner] = figures
    print_policies(policy_rows)
    print_planners(figures_by_planner)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])

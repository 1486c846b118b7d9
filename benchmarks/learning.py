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
MINUTES, SEEDS, WEEKS, AT_ONCE = 2, range(3), 50, 2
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


def answer(saved, *arguments):
    if not saved.exists():
        command = [sys.executable, "-m", "hydrogym", *map(str, arguments), "--json"]
        saved.write_bytes(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return json.loads(saved.read_text())


def main(out, words):
    if not PRICES.is_file():
        sys.exit("Skipped: the prices in ../shared are absent.")
    runs = {
        out / f"{task}-{recipe}-{seed}": (task, recipe, seed)
        for task, recipe in ROWS
        for seed in SEEDS
        if {task, recipe} >= set(words)
    }

    def train(folder):
        task, recipe, seed = runs[folder]
        flags = [*TASKS[task], *RECIPES[recipe], "--minutes", MINUTES, "--seed", seed, "--out", folder]
        return answer(folder / "trained.json", "train", *flags)

    with ThreadPoolExecutor(AT_ONCE) as pool:
        trainings = list(pool.map(train, runs))
    rows, beside = [], {}
    for (folder, (task, recipe, _)), trained in zip(runs.items(), trainings, strict=True):
        found = answer(folder / "evaluated.json", "evaluate", folder, "--weeks", WEEKS, "--out", out / "evaluations")
        figures = {key: found[key] for key in ("gain_share", "feasible_share", "guard_share")}
        rows.append({"task": task, "recipe": recipe, **figures, **{k: trained[k] for k in ("steps", "env_time_share")}})
        beside |= {(task, name): row for name, row in found["planners"].items() if name != "policy"}
    table = pd.DataFrame(rows).astype({"guard_share": float}).groupby(["task", "recipe"], sort=False)
    print(table.median().join(table["gain_share"].agg(["min", "max"])).round(3).to_string(), end="\n\n")
    print(pd.DataFrame(beside).T[["gain_share", "feasible_share", "seconds"]].astype(float).round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])

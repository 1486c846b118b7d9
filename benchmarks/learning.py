"""The table of docs/tasks.md: every task against the baselines, and against each recipe trained with three seeds.

Run: python benchmarks/learning.py OUT [--tasks ID,...] [--rows NAME,...] [--minutes M] [--seeds N] [--weeks N]
It needs the rl extra, takes some hours on two cores, and resumes from what is in OUT.
"""

import argparse
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import gymnasium

import hydrogym
from hydrogym.agents import rl
from hydrogym.files import write_atomically
from hydrogym.planning.registry import find_planner
from hydrogym.tasks import TASKS

PLANNERS = ("threshold", "mpc")
RECIPES = {"ppo": {}, "sac": {"algo": "sac"}, "twin": {"algo": "twin", "imitate": "lp"}}
MPC_WEEKS = 50
"""It takes up to a minute a week."""
ROWS = ("random", *PLANNERS, *RECIPES)


def random_agent(task_id, seed):
    actions = gymnasium.make(task_id).action_space
    actions.seed(seed)
    return lambda observation: actions.sample()


def trained_policy(task_id, row, seed, minutes, folder):
    options = RECIPES[row]
    if "imitate" in options and find_planner("lp")().refusal(hydrogym.load(task_id)):
        options = {"algo": "twin"}  # any other teacher would plan too few weeks in the time
    return rl.train(task_id, folder, minutes=minutes, seed=seed, **options).policy


def measure(run, arguments):
    """The summary of one score. It is kept in a file, and not measured again."""
    task_id, row, seed = run
    name = f"{task_id.removeprefix('hydrogym/')}-{row}-{seed}"
    saved = arguments.out / f"{name}.json"
    if not saved.exists():
        common = {"weeks": arguments.weeks, "jobs": 1}
        if row == "random":
            score = hydrogym.evaluate(random_agent(task_id, seed), task_id, guard=True, **common)
        elif row in PLANNERS:
            if row == "mpc":
                common["weeks"] = arguments.weeks or MPC_WEEKS
            score = hydrogym.evaluate(row, task_id, out=arguments.out, **common)
        else:
            policy = trained_policy(task_id, row, seed, arguments.minutes, arguments.out / name)
            score = hydrogym.evaluate(policy, task_id, **common)
        write_atomically(saved, json.dumps(score.summary()))
    return json.loads(saved.read_text(encoding="utf-8"))


def cell(summaries):
    """The median gain share of the seeds and their range; and the least feasible share, unless that is 100%."""
    shares = [100 * summary["gain_share"] for summary in summaries]
    text = f"{median(shares):.1f}%"
    if len(shares) > 1:
        text += f" ({min(shares):.1f} to {max(shares):.1f})"
    feasible_share = min(summary["feasible_share"] for summary in summaries)
    return text if feasible_share == 1 else f"{text}, {feasible_share:.0%} feasible"


def names_among(choices):
    def parse(text):
        unknown = set(text.split(",")) - set(choices)
        if unknown:
            raise argparse.ArgumentTypeError(f"{min(unknown)} is unknown. Give some of {', '.join(choices)}.")
        return text.split(",")

    return parse


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder for policies and scores")
    parser.add_argument("--tasks", type=names_among(TASKS), default=list(TASKS))
    parser.add_argument("--rows", type=names_among(ROWS), default=ROWS)
    parser.add_argument("--minutes", type=float, default=2, help="of each training; default: %(default)s")
    parser.add_argument("--seeds", type=int, default=3, help="default: %(default)s")
    parser.add_argument("--weeks", type=int, help=f"default: all test weeks, and {MPC_WEEKS} for mpc")
    parser.add_argument("--jobs", type=int, default=2, help="default: %(default)s")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        jobs = {
            (task_id, row): [
                pool.submit(measure, (task_id, row, seed), arguments)
                for seed in range(1 if row in PLANNERS else arguments.seeds)
            ]
            for task_id in arguments.tasks
            for row in arguments.rows
        }
        print(f"| task | {' | '.join(arguments.rows)} |")
        print("|---" + "|--:" * len(arguments.rows) + "|")
        for task_id in arguments.tasks:
            cells = [cell([job.result() for job in jobs[task_id, row]]) for row in arguments.rows]
            print(f"| `{task_id.removeprefix('hydrogym/')}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

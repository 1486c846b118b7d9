"""Plan generated rivers that each have a known feasible schedule, and count the plans that fall short.

Run: python benchmarks/realistic.py OUT.jsonl [--seeds A..B] [--planners NAME,...] [--jobs N] [--time-limit SECONDS]
                                    [--featured] [--until-feasible]
Each run adds a line to OUT.jsonl, and is not made again. So give another file once the code has changed.
"""

import argparse
import json
import multiprocessing
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import hydrogym
from hydrogym.planning.registry import find_planner

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.realistic import realistic_river

SINGLE_THREADED = ("run-of-river", "threshold", "lp", "nlnp", "lagrangian")
"""Only these run side by side. The others need every core to do their best within a time limit."""
ROUNDING = 1e-6
"""The share by which two objectives may differ and still count as equal."""
SLOWEST_SHOWN = 5

river_of_seed = lru_cache(maxsize=1)(realistic_river)


class Settings(NamedTuple):
    """What all runs have in common. A saved run counts only under the same."""

    time_limit_s: float | None = None
    featured: bool = False
    until_feasible: bool = False


def run(seed, planner, settings):
    """One line of the file. A planner that raises has failed on this river, and the others go on."""
    known = river_of_seed(seed, settings.featured)
    record = {"seed": seed, "planner": planner, **settings._asdict(), "known": known.objective}
    chosen = find_planner(planner)()
    refusal = chosen.refusal(known.scenario)
    if refusal is not None:
        return record | {"feasible": False, "refusal": refusal}

    def stop_if_feasible(progress):
        if progress.feasible and "feasible_after_s" not in record:
            record["feasible_after_s"] = progress.seconds
            raise KeyboardInterrupt

    # A planner that reacts has no whole plan until its last step.
    on_progress = stop_if_feasible if settings.until_feasible and not chosen.reacts else None
    began_s = time.perf_counter()
    began_cpu_s = time.process_time()
    try:
        result = hydrogym.plan(known.scenario, planner, time_limit_s=settings.time_limit_s, on_progress=on_progress)
    except Exception:
        record |= {"feasible": False, "error": traceback.format_exc(), "seconds": time.perf_counter() - began_s}
    else:
        # `plan` takes the user's Ctrl-C as a wish for the best so far, which is no fair result.
        if result.interrupted and "feasible_after_s" not in record:
            raise KeyboardInterrupt
        for key in ("feasible", "objective", "upper_bound", "gap", "seconds", "reason"):
            record[key] = getattr(result, key)
        record["fell_back"] = "fell_back_on" in result.details
        record["details"] = result.details
    return record | {"cpu_s": time.process_time() - began_cpu_s}


def run_all(runs, settings, jobs):
    """The record of each (seed, planner), as it ends."""
    side_by_side = [each for each in runs if jobs > 1 and each[1] in SINGLE_THREADED]
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(run, *each, settings) for each in side_by_side]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    for each in runs:
        if each not in side_by_side:
            yield run(*each, settings)


def saved_records(path, settings):
    """By seed and planner. A last line that was cut short is taken out of the file."""
    if not path.exists():
        return {}
    with path.open("r+b") as file:
        whole_lines, newline, _ = file.read().rpartition(b"\n")
        file.truncate(len(whole_lines + newline))
    records = map(json.loads, whole_lines.splitlines())
    return {(each["seed"], each["planner"]): each for each in records if settings_of(each) == settings}


def settings_of(record):
    return Settings(**{key: record[key] for key in Settings._fields if key in record})


def is_below(values, others):
    """By seed; false where either is missing."""
    values, others = values.align(others)
    return values < others - ROUNDING * others.abs().clip(lower=1)


def listed(is_chosen):
    """The seeds at which a series is true."""
    return ", ".join(map(str, is_chosen.index[is_chosen])) or "none"


def print_planners(runs, planners):
    headings = ["Planner", "Refused", "Feasible", "Median s", "90th percentile s", "Slowest seeds"]
    headings += ["Failed", "Raised", "Gave the floor"]
    print(f"| {' | '.join(headings)} |")
    print("|---" * len(headings) + "|")
    for planner in planners:
        asked = runs[runs["planner"] == planner]
        own = asked[asked["refusal"].isna()]
        if own.empty:
            print(f"| `{planner}` | {len(asked)} " + "| " * (len(headings) - 2) + "|")
            continue
        seconds = own["seconds"]
        cells = [
            f"`{planner}`",
            str(len(asked) - len(own)),
            f"{own['feasible'].sum()} of {len(own)}, {own['feasible'].mean():.1%}",
            f"{seconds.median():.2f}",
            f"{seconds.quantile(0.9):.2f}",
            ", ".join(f"{seed} ({taken_s:.1f} s)" for seed, taken_s in seconds.nlargest(SLOWEST_SHOWN).items()),
            listed(~own["feasible"]),
            listed(own["error"].notna()),
            listed(own["fell_back"].eq(True)),
        ]
        print(f"| {' | '.join(cells)} |")
    print()


def print_comparisons(runs, planners):
    known = runs.groupby("seed")["known"].first()
    feasible = runs[runs["feasible"]]
    objectives = {planner: feasible.loc[feasible["planner"] == planner, "objective"] for planner in planners}
    for planner in planners:
        if planner != "run-of-river":
            print(
                f"`{planner}` is feasible but below the known schedule: {listed(is_below(objectives[planner], known))}"
            )
    if "auto" in planners and "run-of-river" in planners:
        is_worse = is_below(objectives["auto"], objectives["run-of-river"])
        print(f"`auto` is feasible but below a feasible `run-of-river`: {listed(is_worse)}")

    best = pd.concat([known, feasible["objective"]]).groupby("seed").max()
    bounds = runs.groupby("seed")["upper_bound"].min()
    print(f"An upper bound is below a feasible objective: {listed(is_below(bounds, best))}")
    if "auto" in planners:
        gaps = runs.loc[runs["planner"] == "auto", "gap"]
        print(f"`auto`'s gap: median {gaps.median():.2%}, 90th percentile {gaps.quantile(0.9):.2%}")
        print(f"`auto` has no gap, and is left out of those figures: {listed(gaps.isna())}")


def report(records, planners, settings):
    figures = ["known", "objective", "upper_bound", "gap", "seconds", "feasible_after_s"]
    runs = pd.DataFrame(records, columns=["seed", "planner", "feasible", "refusal", "error", "fell_back", *figures])
    runs = runs.astype(dict.fromkeys(figures, float)).set_index("seed")
    if settings.until_feasible:
        print("Seconds are to the first feasible plan, or else to the end of the run.\n")
        runs["seconds"] = runs["seconds"].where(runs["feasible_after_s"].isna(), runs["feasible_after_s"].to_numpy())
    print_planners(runs, planners)
    if not settings.until_feasible:
        print_comparisons(runs, planners)


def seed_range(text):
    first, _, last = text.partition("..")
    seeds = range(int(first), int(last or first) + 1)
    if not seeds:
        raise argparse.ArgumentTypeError(f"{text} holds no seed. Give the lower first, as in 0..299.")
    return seeds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="the file of runs")
    parser.add_argument("--seeds", type=seed_range, default="0..299", help="both ends count; default: %(default)s")
    parser.add_argument("--planners", default="run-of-river,lp,nlnp,auto", help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, of the planners that use one thread")
    parser.add_argument("--time-limit", type=float, help="seconds for each run; default: the planner's own")
    parser.add_argument("--featured", action="store_true", help="give each river a few features, such as a load")
    parser.add_argument("--until-feasible", action="store_true", help="end each run at its first feasible plan")
    arguments = parser.parse_args()
    settings = Settings(arguments.time_limit, arguments.featured, arguments.until_feasible)
    planners = arguments.planners.split(",")
    for planner in planners:
        try:
            find_planner(planner)
        except hydrogym.InputError as error:
            parser.error(str(error))

    wanted = [(seed, planner) for seed in arguments.seeds for planner in planners]
    records = saved_records(arguments.out, settings)
    missing = [each for each in wanted if each not in records]
    with arguments.out.open("a", encoding="utf-8") as file:
        for done, record in enumerate(run_all(missing, settings, arguments.jobs), 1):
            print(json.dumps(record), file=file, flush=True)
            records[record["seed"], record["planner"]] = record
            print(f"{done} of {len(missing)} runs", end="\r", file=sys.stderr)
    report([records[each] for each in wanted], planners, settings)


if __name__ == "__main__":
    main()

"""Measure `auto` against the published records, the other planners and a large river: the tables of docs/auto.md.

Name parts to run only those: records, built-in, large, repeatable, weeks. All take over half an hour on two cores.
"""

import math
import resource
import sys
import time
import warnings
from pathlib import Path

from large_river import large_river

import hydrogym
from hydrogym.model.scenario import builtin_paths
from hydrogym.planning.registry import planner_paths

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
RECORDS = {
    # The best objective known, as ../shared/cases/README.md credits it, and the seconds allowed.
    "larson": (401.3, 5),
    "skellefte": (21_608_351.05, 5),
    "hydroenergy1": (209_721.01, 30),
    "hydroenergy2": (371_811.85, 30),
    "suviana_april": (41_938.09, 30),
    "suviana_december": (177_815.64, 30),
    "treska_week": (208_533.68, 30),
    "basin2_10": (2_139, 60),
    "basin2_40": (30_670, 60),
    "basin2_50": (7_019, 60),
    "basin2_80": (11_095, 60),
    "basin6_10": (6_571, 60),
    "basin6_40": (88_988, 60),
    "basin6_50": (20_922, 60),
    "basin6_80": (33_782, 60),
}
RIVALS_LIMIT_S = 12
DRAWN_WEEKS = 3
PROVEN_WEEKS = 20
MOST_GAP = 0.005
"""In each of those weeks of `head-sensitive`."""


def show(name, result, known):
    gap = "none" if result.gap is None else f"{result.gap:.3%}"
    figures = f"{result.objective:,.2f} | {result.objective / known:.3%} | {gap} | {result.seconds:.1f}"
    warning = "" if result.feasible else " NOT FEASIBLE"
    print(f"| `{name}` | {figures} |{warning}", flush=True)


def heading(first, known):
    print(f"\n| {first} | Objective | Share of {known} | Gap | Seconds |\n|---|---|---|---|---|")


def records():
    if not CASES.is_dir():
        print("Skipped the records: ../shared/cases is absent.")
        return
    heading("Case", "the record")
    objectives = {}
    for name, (known, limit_s) in RECORDS.items():
        result = hydrogym.plan(CASES / f"{name}.toml", "auto", time_limit_s=limit_s)
        objectives[name] = result.objective
        show(name, result, known)
    six_dams = [name for name in RECORDS if name.startswith("basin6")]
    found_total = sum(objectives[name] for name in six_dams)
    known_total = sum(known for name, (known, _) in RECORDS.items() if name in six_dams)
    print(f"\nSix dams in all: {found_total / known_total:.3%}")


def built_in():
    heading("Scenario", "the best other planner's")
    for name in builtin_paths():
        rivals = [hydrogym.plan(name, each, time_limit_s=RIVALS_LIMIT_S) for each in planner_paths() if each != "auto"]
        best_rival = max(result.objective for result in rivals if result.feasible)
        show(name, hydrogym.plan(name, "auto"), best_rival)


def large():
    heading("15 plants × 672 steps", "`lp`'s")
    river = large_river()
    lp_objective = hydrogym.plan(river, "lp").objective
    for limit_s in (10, 60):
        show(f"{limit_s} s", hydrogym.plan(river, "auto", time_limit_s=limit_s), lp_objective)
    print(f"\nPeak memory of this process: {peak_memory_mb():,.0f} MB")


def peak_memory_mb():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":  # it counts bytes, and Linux kilobytes
        return peak / 2**20
    return peak / 2**10


def repeatable():
    print("\n| Scenario | Share of plain `auto`'s gain | Gap | CPU seconds |\n|---|---|---|---|")
    for name in builtin_paths():
        scenario = hydrogym.load(name)
        shares = []
        gaps = []
        cpu_s = []
        for seed in range(DRAWN_WEEKS):
            week = scenario.draw(seed)
            baseline = hydrogym.plan(week, "run-of-river").objective
            plain = hydrogym.plan(week, "auto").objective
            began_s = time.process_time()
            result = hydrogym.plan(week, "auto", repeatable=True)
            cpu_s.append(time.process_time() - began_s)
            shares.append((result.objective - baseline) / (plain - baseline))
            gaps.append(result.gap)
        print(f"| `{name}` | {span(shares, '.2%')} | {span(gaps, '.2%')} | {span(cpu_s, '.1f')} |", flush=True)


def weeks():
    print("\n| `head-sensitive` | Gap | Weeks above the target | Seconds |\n|---|---|---|---|")
    scenario = hydrogym.load("head-sensitive")
    for repeats in (False, True):
        results = [hydrogym.plan(scenario.draw(seed), "auto", repeatable=repeats) for seed in range(PROVEN_WEEKS)]
        gaps = [math.inf if result.gap is None else result.gap for result in results]
        missed = [seed for seed, gap in enumerate(gaps) if gap > MOST_GAP]
        seconds = span([result.seconds for result in results], ".1f")
        print(f"| `repeatable={repeats}` | {span(gaps, '.2%')} | {missed or 'none'} | {seconds} |", flush=True)


def span(figures, number_format):
    return f"{min(figures):{number_format}} to {max(figures):{number_format}}"


PARTS = {"large": large, "records": records, "built-in": built_in, "repeatable": repeatable, "weeks": weeks}
"""`large` is first, so that the peak memory is its own."""

if __name__ == "__main__":
    warnings.simplefilter("ignore", hydrogym.ScenarioWarning)
    chosen = sys.argv[1:] or list(PARTS)
    if any(part not in PARTS for part in chosen):
        sys.exit(__doc__)
    for part in chosen:
        PARTS[part]()

"""Compare planners on the same weeks."""

import math
import numbers
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.benchmarking.benchmark import Benchmark
from hydrogym.benchmarking.cluster import cluster_backend
from hydrogym.benchmarking.lineup import PlannerEntry, PlannerLineup, Planners, line_up
from hydrogym.benchmarking.pool import local_backend
from hydrogym.benchmarking.process import IN_WORKER
from hydrogym.benchmarking.ranking import ranking
from hydrogym.benchmarking.rows import plans_by_week, runs_table
from hydrogym.benchmarking.store import Store
from hydrogym.benchmarking.weeks import BenchmarkWeeks, Scenarios, WeekCount, choose_weeks
from hydrogym.csv_cells import plain_csv_text
from hydrogym.errors import InputError, whole_number
from hydrogym.forecasting.forecast import ForecastLike
from hydrogym.model.features import features_of
from hydrogym.model.scenario import SeriesLike, river_of
from hydrogym.out_folder import write_folder
from hydrogym.planning.planner import Planner
from hydrogym.planning.registry import find_planner
from hydrogym.tasks import task_named

DEFAULT_SCENARIOS = ("single-plant", "head-sensitive", "lagged")
DEFAULT_PLANNERS = ("auto", "nlnp", "lagrangian", "mpc", "lp", "threshold", "run-of-river")

_MOST_OPTION_LETTERS = 200
"""Of one planner's options in the report. An option may hold a whole array."""


def bench(
    scenarios: Scenarios | None = None,
    planners: Planners | None = None,
    *,
    weeks: WeekCount = None,
    seeds: int = 1,
    time_limit_s: float | None = None,
    forecast: ForecastLike | None = None,
    options: Mapping[str, Any] | None = None,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    hang_limit_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    on_progress: Callable[[int, int], object] | None = None,
) -> pd.DataFrame:
    """Run every planner on the same weeks of every scenario.

    Args:
        scenarios: Built-in names, paths, tasks' ids or `Scenario`s: one, a list, or a dict by label.
        planners: Names or instances: one, a list, or a dict by label. One that refuses a feature of a scenario is an
            error. The default planners are those of seven that refuse none.
        weeks: How many to draw, or to cut from `prices` and `inflows`. "all" is all that those hold, and "written" is
            the scenario itself.
        seeds: How many runs each planner makes on each week.
        time_limit_s: The planning time for each run.
        forecast: What the planners see. By default, each sees what it does in `plan`.
        options: The planners' own, keyed `key` for all that have it, or `planner.key` for one.
        prices: A history of the market price, as for `load`.
        inflows: Histories of the inflows in m³/s, by reservoir, as for `load`.
        start: When the first week begins.
        jobs: How many runs are made at once, each in a process of its own. By default, one for each core.
        scheduler: The address of a Dask scheduler, to make the runs on its cluster.
        hang_limit_s: A run that takes longer is stopped. By default twice the time limit plus 10, or else 300.
        out: A folder in which each run is saved as it ends, so that the same call resumes. `runs.csv` and
            `report.html` are written there last.
        retry_failed: Make the saved runs that failed again.
        on_progress: Is told how many runs are done, and how many there are in all.

    Returns:
        A row for each run, which `ranking` sums up. A run that raises, dies or hangs is a row with an `error`.
        After Ctrl-C it holds the weeks that every planner finished, and `attrs["interrupted"]` is set.

    Example:
        runs = hydrogym.bench("treska", ["lp", "nlnp"], weeks=4)
        print(hydrogym.ranking(runs))
    """
    if os.environ.get(IN_WORKER):
        raise InputError("a planner's module calls `bench` when imported. Put that under `if __name__ == '__main__'`.")
    if scenarios is None:
        scenarios = DEFAULT_SCENARIOS
    if weeks not in (None, "all", "written"):
        weeks = whole_number("number of weeks", weeks, others=', "all" or "written"')
    lineup_of = partial(
        line_up,
        options=options or {},
        seeds=whole_number("number of seeds", seeds),
        forecast_for=lambda label: forecast,
        reacting_forecast=_forecast_of_tasks(scenarios),
        time_limit_s=_checked_seconds("time limit", time_limit_s),
        hang_limit_s=_checked_seconds("hang limit", hang_limit_s),
    )
    # Named planners come first: their files are captured at once, and a wrong name fails before any history is read.
    lineup = None if planners is None else lineup_of(planners)
    weeks_by_scenario = choose_weeks(scenarios, weeks, prices=prices, inflows=inflows, start=start)
    if lineup is None:
        lineup = lineup_of(_default_planners(weeks_by_scenario))
    return run_lineup(weeks_by_scenario, lineup, jobs, scheduler, out, retry_failed, on_progress)


def run_lineup(
    weeks_by_scenario: dict[str, BenchmarkWeeks],
    lineup: PlannerLineup,
    jobs: int | None,
    scheduler: str | None,
    out: str | os.PathLike[str] | None,
    retry_failed: bool,
    on_progress: Callable[[int, int], object] | None,
    has_report: bool = True,
) -> pd.DataFrame:
    """The rest of `bench`, once the weeks and the planners are chosen."""
    if jobs is not None:
        jobs = whole_number("number of jobs", jobs)
    for entry in lineup.listed_entries:
        if refusal := _refusal(entry.label, entry.planner, weeks_by_scenario):
            raise InputError(refusal)
    store = None if out is None else Store(Path(out).absolute() / "runs")
    benchmark = Benchmark(weeks_by_scenario, lineup, store=store, retry_failed=retry_failed, on_progress=on_progress)
    open_backend = local_backend(jobs) if scheduler is None else cluster_backend(scheduler, jobs)
    interrupted = False
    try:
        with open_backend as backend:
            benchmark.run(backend)
    except KeyboardInterrupt:
        if not benchmark.whole_weeks:
            raise
        interrupted = True

    runs = runs_table(benchmark)
    runs.attrs.update(interrupted=interrupted, reused=benchmark.reused_runs)
    if out is not None and store is not None and has_report:
        _write_reports(Path(out), runs, benchmark, store)
    return runs


def _forecast_of_tasks(scenarios: Scenarios) -> str | None:
    """What planners that react may see, if the scenarios are tasks that show less than the truth."""
    sources = list(scenarios.values()) if isinstance(scenarios, Mapping) else scenarios
    if not isinstance(sources, list | tuple):
        sources = [scenarios]
    forecasts = {task.forecast if (task := task_named(source)) else "perfect" for source in sources}
    if len(forecasts) > 1:
        raise InputError("some scenarios are day-ahead tasks, and some are not. Run a benchmark for each kind.")
    return None if forecasts <= {"perfect"} else forecasts.pop()


def _default_planners(weeks_by_scenario: dict[str, BenchmarkWeeks]) -> list[str]:
    """Those that can plan every scenario. A line says why any other is left out."""
    names = []
    for name in DEFAULT_PLANNERS:
        refusal = _refusal(name, find_planner(name)(), weeks_by_scenario)
        if refusal is None:
            names.append(name)
        else:
            print(f"Left out for {refusal}", file=sys.stderr)
    return names


def _refusal(label: str, planner: Planner, weeks_by_scenario: dict[str, BenchmarkWeeks]) -> str | None:
    """Why a planner cannot plan for the features of some week. Drawn weeks have those of their scenario."""
    for scenario_label, weeks in weeks_by_scenario.items():
        for scenario in weeks.scenarios:
            if features_of(river_of(scenario)) and (refusal := planner.refusal(scenario)):
                return f"{scenario_label}: planner {label!r}: {refusal}"
    return None


def _checked_seconds(what: str, value: Any) -> float | None:
    if value is None:
        return None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < float(value) < math.inf):
        raise InputError(f"the {what} is {value!r}. Give a number of seconds above 0.")
    return float(value)


def _write_reports(folder: Path, runs: pd.DataFrame, benchmark: Benchmark, store: Store) -> None:
    from hydrogym.reports.pages.bench_page import bench_page  # Plotly is slow to import

    setup = _describe_setup(benchmark, runs.attrs["interrupted"])
    page = bench_page(runs, ranking(runs), plans_by_week(benchmark, store), setup)
    write_folder(folder, {"runs.csv": plain_csv_text(runs), "report.html": page})


def _describe_setup(benchmark: Benchmark, interrupted: bool) -> dict[str, str]:
    """What the report says of how the benchmark was run, by heading."""
    lineup = benchmark.lineup
    entries = lineup.listed_entries
    reference = lineup.reference.entry
    weeks = "; ".join(f"{label}: {each.count} {each.origin}" for label, each in benchmark.weeks_by_scenario.items())
    if interrupted:
        weeks += ". Stopped early: only whole weeks are shown"
    return {
        "Weeks": weeks,
        "Planners": "; ".join(_describe_planner(entry) for entry in entries),
        "Seeds": str(len(lineup.listed) // len(entries)),
        "Time limit": _describe_time_limit(entries[0]),
        "Reference": f"{_describe_planner(reference)}, time limit: {_describe_time_limit(reference)}",
        "Version": f"hydrogym {benchmark.code_version}",
    }


def _describe_planner(entry: PlannerEntry) -> str:
    """Its label, with the options that were given."""
    planner = entry.planner
    options = ", ".join(f"{key}={getattr(planner, key)}" for key in sorted(planner.model_fields_set))
    return f"{entry.label} ({options[:_MOST_OPTION_LETTERS]})" if options else entry.label


def _describe_time_limit(entry: PlannerEntry) -> str:
    return "none" if entry.time_limit_s is None else f"{entry.time_limit_s:g} s"

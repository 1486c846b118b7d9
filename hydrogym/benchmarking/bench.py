"""Compare planners on the same weeks."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hydrogym.benchmarking.benchmark import Benchmark
from hydrogym.benchmarking.cluster import cluster_backend
from hydrogym.benchmarking.entrants import Entrant, Field, Planners, line_up
from hydrogym.benchmarking.pool import local_backend
from hydrogym.benchmarking.process import IN_WORKER, VERSION
from hydrogym.benchmarking.ranking import ranking
from hydrogym.benchmarking.rows import plans, runs_table
from hydrogym.benchmarking.store import Store
from hydrogym.benchmarking.weeks import Scenarios, WeekCount, Weeks, choose_weeks
from hydrogym.csv_cells import plain_csv_text
from hydrogym.errors import InputError, whole_number
from hydrogym.files import write_atomically
from hydrogym.forecasting.forecast import ForecastLike
from hydrogym.model.scenario import SeriesLike

DEFAULT_SCENARIOS = ("single-plant", "head-sensitive", "lagged")
DEFAULT_PLANNERS = ("auto", "nlnp", "lagrangian", "mpc", "lp", "threshold", "run-of-river")

_MOST_OPTION_LETTERS = 200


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
    """Run every planner on the same weeks of every scenario, and return a row for each run. `ranking` sums them up.

    `planners` are names or instances, in a list or in a dict by label; `options` are keyed `key` or `planner.key`.
    `weeks` are drawn, or cut from `prices` and `inflows`; "all" is all that those hold, and "written" is the scenario
    itself. Runs are made in `jobs` processes, or on the Dask `scheduler`. One that raises, dies or passes
    `hang_limit_s` is a row with an `error`.

    In `out`, each run is saved as it ends and the same call resumes; `runs.csv` and `report.html` are written last.
    Ctrl-C returns the weeks that are whole, with `attrs["interrupted"]` set.
    """
    if os.environ.get(IN_WORKER):
        raise InputError("a planner's module calls `bench` when imported. Put that under `if __name__ == '__main__'`.")
    if weeks not in (None, "all", "written"):
        weeks = whole_number("number of weeks", weeks, others=', "all" or "written"')
    field = line_up(
        DEFAULT_PLANNERS if planners is None else planners,
        options or {},
        seeds=whole_number("number of seeds", seeds),
        forecast_for=lambda label: forecast,
        time_limit_s=_seconds("time limit", time_limit_s),
        hang_limit_s=_seconds("hang limit", hang_limit_s),
    )
    sources = DEFAULT_SCENARIOS if scenarios is None else scenarios
    chosen = choose_weeks(sources, weeks, prices=prices, inflows=inflows, start=start)
    return run_field(chosen, field, jobs, scheduler, out, retry_failed, on_progress)


def run_field(
    chosen: dict[str, Weeks],
    field: Field,
    jobs: int | None,
    scheduler: str | None,
    out: str | os.PathLike[str] | None,
    retry_failed: bool,
    on_progress: Callable[[int, int], object] | None,
) -> pd.DataFrame:
    jobs = None if jobs is None else whole_number("number of jobs", jobs)
    store = None if out is None else Store(Path(out).absolute() / "runs")
    benchmark, interrupted = Benchmark(chosen, field, store, retry_failed, on_progress), False
    try:
        with local_backend(jobs) if scheduler is None else cluster_backend(scheduler, jobs) as backend:
            benchmark.run(backend)
    except KeyboardInterrupt:
        if not benchmark.whole_weeks:
            raise
        interrupted = True
    runs = runs_table(benchmark)
    runs.attrs.update(interrupted=interrupted, reused=benchmark.reused)
    if out is not None and store is not None:
        from hydrogym.reports.pages.bench_page import bench_page  # Plotly is slow to import

        write_atomically(Path(out, "runs.csv"), plain_csv_text(runs))
        page = bench_page(runs, ranking(runs), plans(benchmark, store), _facts(benchmark, interrupted))
        write_atomically(Path(out, "report.html"), page)
    return runs


def _seconds(what: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"the {what} is {value!r}. Give a number of seconds above 0.")
    return float(value)


def _facts(benchmark: Benchmark, interrupted: bool) -> dict[str, str]:
    field = benchmark.field
    entrants = dict.fromkeys(entry.entrant for entry in field.listed)
    weeks = (f"{label}: {each.count} {each.origin}" for label, each in benchmark.scenarios.items())
    return {
        "Realisations": "; ".join(weeks) + (". Stopped early: only whole weeks are shown" if interrupted else ""),
        "Planners": "; ".join(map(_with_options, entrants)),
        "Seeds": str(len(field.listed) // len(entrants)),
        "Time limit": _time_limit(field.listed[0].entrant),
        "Reference": f"{_with_options(field.reference.entrant)}, time limit: {_time_limit(field.reference.entrant)}",
        "Version": f"hydrogym {VERSION}",
    }


def _with_options(entrant: Entrant) -> str:
    planner = entrant.planner
    options = ", ".join(f"{key}={getattr(planner, key)}" for key in sorted(planner.model_fields_set))
    return f"{entrant.label} ({options[:_MOST_OPTION_LETTERS]})" if options else entrant.label


def _time_limit(entrant: Entrant) -> str:
    return "none" if entrant.time_limit_s is None else f"{entrant.time_limit_s:g} s"

"""A benchmark's outcomes as a table of runs, and as the plans that its report draws."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pandas as pd

from hydrogym.benchmarking.benchmark import Benchmark, WeekRuns
from hydrogym.benchmarking.lineup import PlannerLineup, SeededEntry
from hydrogym.benchmarking.outcome import RunOutcome
from hydrogym.benchmarking.ranking import gain_share
from hydrogym.benchmarking.store import Store
from hydrogym.gap import relative_gap
from hydrogym.model.scenario import Scenario, river_of

_FIGURE_COLUMNS = ("objective", "profit", "energy_mwh", "feasible", "seconds", "spill_hm3", "starts")
_RARE_COLUMNS = ("guard_share", "fell_back_on")
"""They are left out unless some run has a value."""
_GAP_DECIMALS = 12
"""Any further digits are rounding."""


def runs_table(benchmark: Benchmark) -> pd.DataFrame:
    """A row for each listed run in the whole weeks, in order of scenario, planner, week and seed."""
    lineup = benchmark.lineup
    scenario_places = {label: place for place, label in enumerate(benchmark.weeks_by_scenario)}
    planner_places = {entry: place for place, entry in enumerate(lineup.listed_entries)}

    def place(run: tuple[WeekRuns, SeededEntry]) -> tuple[int, int]:
        week, seeded = run
        return scenario_places[week.scenario], planner_places[seeded.entry]

    runs = [(week, seeded) for week in benchmark.whole_weeks for seeded in lineup.listed]
    runs.sort(key=place)
    table = pd.DataFrame(_row(week, seeded, lineup) for week, seeded in runs).astype({"starts": "Int64"})
    table = table.drop(columns=[column for column in _RARE_COLUMNS if table[column].isna().all()])
    errors = [week.outcomes[seeded].error for week, seeded in runs]
    return table.assign(error=pd.Series(errors, dtype=object))  # as text, pandas would turn None into NaN


def _row(week: WeekRuns, seeded: SeededEntry, lineup: PlannerLineup) -> dict[str, Any]:
    outcome = week.outcomes[seeded]
    reference = week.outcomes[lineup.reference]
    baseline = week.outcomes[lineup.run_of_river].feasible_objective
    figures = _figures(outcome)
    share = gain_share(figures["objective"] - baseline, reference.feasible_objective - baseline, baseline)
    return {
        "scenario": week.scenario,
        "planner": seeded.entry.label,
        "week": week.number,
        "start": week.start,
        "seed": seeded.seed,
        "forecast": seeded.entry.forecast.label,
        **figures,
        "gap": _gap(outcome, reference),
        "gain_share": float(share),
        "run_of_river_objective": baseline,
        "reference_objective": reference.feasible_objective,
        "currency": week.currency,
        **{column: getattr(outcome.figures, column, None) for column in _RARE_COLUMNS},
    }


def _figures(outcome: RunOutcome) -> dict[str, Any]:
    """A run that failed has NaN for each, and is not feasible."""
    if outcome.figures is None:
        return {**dict.fromkeys(_FIGURE_COLUMNS, math.nan), "feasible": False}
    return {column: getattr(outcome.figures, column) for column in _FIGURE_COLUMNS}


def _gap(outcome: RunOutcome, reference: RunOutcome) -> float:
    """The gap to the reference's upper bound. It is NaN without a bound, or without a feasible plan."""
    if reference.figures is None or reference.figures.upper_bound is None:
        return math.nan
    gap = relative_gap(reference.figures.upper_bound, outcome.feasible_objective)
    return round(gap, _GAP_DECIMALS) + 0.0  # adding 0 turns −0 into 0


def plans_by_week(benchmark: Benchmark, store: Store) -> Iterator[dict[str, Any]]:
    """The prices and the listed planners' curves in each whole week. They are read from disk a week at a time."""
    for label, scenarios in benchmark.weeks_by_scenario.items():
        whole_weeks = {week.number: week for week in benchmark.whole_weeks if week.scenario == label}
        if not whole_weeks:
            continue
        # The weeks after the last whole one need not be drawn.
        for number, scenario in enumerate(islice(scenarios, max(whole_weeks) + 1)):
            if number in whole_weeks:
                yield _plans_of_week(whole_weeks[number], scenario, benchmark.lineup, store)


def _plans_of_week(week: WeekRuns, scenario: Scenario, lineup: PlannerLineup, store: Store) -> dict[str, Any]:
    river = river_of(scenario)
    return {
        "scenario": week.scenario,
        "week": week.number,
        "currency": week.currency,
        "timezone": str(river.timeline.zone),
        "start": week.start,
        "step_minutes": river.timeline.step_minutes,
        "price": river.price.tolist(),
        "reference_objective": week.outcomes[lineup.reference].feasible_objective,
        "run_of_river_objective": week.outcomes[lineup.run_of_river].feasible_objective,
        "runs": list(_saved_curves(week, lineup, store)),
    }


def _saved_curves(week: WeekRuns, lineup: PlannerLineup, store: Store) -> Iterator[dict[str, Any]]:
    for seeded in lineup.listed:
        saved = store.read(week.fingerprints[seeded])
        if saved is None or saved.figures is None or saved.curves is None:
            continue
        yield {
            "planner": seeded.entry.label,
            "seed": seeded.seed,
            "objective": saved.figures.objective,
            "feasible": saved.figures.feasible,
            **saved.curves.model_dump(mode="json"),
        }

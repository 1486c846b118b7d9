"""A benchmark's outcomes as a table of runs, and as the plans that its report draws."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hydrogym.benchmarking.benchmark import Benchmark, Week
from hydrogym.benchmarking.entrants import Entry, Field
from hydrogym.benchmarking.ranking import gain_share
from hydrogym.benchmarking.store import Store
from hydrogym.model.scenario import river_of

_FIGURES = ("objective", "profit", "energy_mwh", "feasible", "seconds", "spill_hm3", "starts")


def runs_table(benchmark: Benchmark) -> pd.DataFrame:
    """By scenario, planner, week and seed."""
    field, weeks = benchmark.field, benchmark.whole_weeks
    scenarios = {label: place for place, label in enumerate(benchmark.scenarios)}
    planners = {entry.entrant: place for place, entry in enumerate(field.listed)}
    pairs = [(week, entry) for week in weeks for entry in field.listed]
    pairs.sort(key=lambda pair: (scenarios[pair[0].scenario], planners[pair[1].entrant]))
    runs = pd.DataFrame(_row(week, entry, field) for week, entry in pairs).astype({"starts": "Int64"})
    if runs["guard_share"].isna().all():
        runs = runs.drop(columns="guard_share")
    errors = [week.outcomes[entry].error for week, entry in pairs]
    return runs.assign(error=pd.Series(errors, dtype=object))  # as text, pandas would turn None into NaN


def _row(week: Week, entry: Entry, field: Field) -> dict[str, Any]:
    outcome, reference = week.outcomes[entry], week.outcomes[field.reference]
    figures = {key: getattr(outcome.figures, key, False if key == "feasible" else math.nan) for key in _FIGURES}
    low, high = week.outcomes[field.run_of_river].feasible_objective, reference.feasible_objective
    bound = None if reference.figures is None else reference.figures.upper_bound
    return {
        "scenario": week.scenario,
        "planner": entry.entrant.label,
        "week": week.number,
        "start": week.start,
        "seed": entry.seed,
        "forecast": entry.entrant.forecast.label,
        **figures,
        "gap": _gap(bound, outcome.feasible_objective),
        "gain_share": float(gain_share(figures["objective"] - low, high - low, low)),
        "run_of_river_objective": low,
        "reference_objective": high,
        "currency": week.currency,
        "guard_share": getattr(outcome.figures, "guard_share", None),
    }


def _gap(bound: float | None, objective: float) -> float:
    """As a result's own, but to the reference's bound."""
    return math.nan if bound is None else round((bound - objective) / max(abs(objective), 1.0), 12) + 0.0


def plans(benchmark: Benchmark, store: Store) -> Iterator[dict[str, Any]]:
    """A week at a time, read from disk."""
    field, whole = benchmark.field, {(week.scenario, week.number): week for week in benchmark.whole_weeks}
    for label, weeks in benchmark.scenarios.items():
        last = max((number for scenario, number in whole if scenario == label), default=-1)
        for number, scenario in zip(range(last + 1), weeks, strict=False):
            if (week := whole.get((label, number))) is None:
                continue
            river = river_of(scenario)
            yield {
                "scenario": label,
                "week": number,
                "currency": week.currency,
                "timezone": str(river.timeline.zone),
                "start": week.start,
                "step_minutes": river.timeline.step_minutes,
                "price": river.price.tolist(),
                "reference_objective": week.outcomes[field.reference].feasible_objective,
                "run_of_river_objective": week.outcomes[field.run_of_river].feasible_objective,
                "runs": list(_curves(week, field, store)),
            }


def _curves(week: Week, field: Field, store: Store) -> Iterator[dict[str, Any]]:
    for entry in field.listed:
        saved = store.read(week.fingerprints[entry])
        if saved is not None and saved.figures is not None and saved.curves is not None:
            figures = saved.figures.model_dump(include={"objective", "feasible"})
            yield {
                "planner": entry.entrant.label,
                "seed": entry.seed,
                **figures,
                **saved.curves.model_dump(mode="json"),
            }

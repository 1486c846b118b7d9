"""The page of a benchmark: who is best, by how much, at what cost in time, and with what plans."""

import datetime as dt
import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hydrogym.clock import find_zone
from hydrogym.errors import InputError
from hydrogym.model.timeline import Timeline
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.document import document
from hydrogym.reports.wording import known

_BYTES_A_SCENARIO, _BYTES_IN_ALL = 1_500_000, 6_000_000
"""Of plans. A scenario's first week is shown whatever its size."""
_WIDEST_SCALE = (-0.5, 1.5)
"""Of gain shares: one hopeless planner must not squeeze the others into a dot."""
_MOST_PROBLEMS, _MOST_WEEKS_NAMED, _MOST_ERROR_LETTERS = 20, 12, 600

Row = dict[Any, Any]


def bench_page(
    runs: pd.DataFrame, ranking: pd.DataFrame, plans: Iterable[Mapping[str, Any]], facts: Mapping[str, str]
) -> str:
    """The HTML for a row a run, a row a scenario and planner (best first), each week's plans, and the settings.

    `plans` is read once, and only what fits the page is kept.
    """
    ranked = [_plain(row) for row in ranking.to_dict("records")]
    planners = list(dict.fromkeys([*runs.get("planner", []), *(row["planner"] for row in ranked)]))
    looks = {planner: chart_data.look(index) for index, planner in enumerate(planners)}
    names = list(dict.fromkeys(row["scenario"] for row in ranked))
    weeks = _weeks_that_fit(plans, names)
    scenarios = [
        _scenario(name, runs[runs["scenario"] == name], [row for row in ranked if row["scenario"] == name], weeks[name])
        for name in names
    ]
    for row in ranked:
        row |= looks[row["planner"]]
    drawn = [{key: scenario[key] for key in ("name", "ranking", "scale", "weeks")} for scenario in scenarios]
    return document("bench", {"scenarios": drawn}, scenarios=scenarios, looks=looks, facts=facts, run_count=len(runs))


def _plain(row: Row) -> Row:
    return {key: value if isinstance(value, str) or known(value) else None for key, value in row.items()}


def _scenario(name: str, runs: pd.DataFrame, ranking: list[Row], weeks: list[Row]) -> dict[str, Any]:
    failed = runs["error"].notna()
    infeasible = ~failed & ~runs["feasible"].astype(bool)
    infeasible_counts = runs.loc[infeasible, "planner"].value_counts()
    for row in ranking:
        row["infeasible"] = int(infeasible_counts.get(row["planner"], 0))
    failures = runs[failed]
    for week in weeks:
        week["failures"] = [
            {"planner": run["planner"], "seed": run["seed"], "error": _cut(run["error"])}
            for run in failures[failures["week"] == week["week"]].to_dict("records")
        ]
    shares = [row[key] for row in ranking for key in ("gain_share", "gain_share_low", "gain_share_high")]
    shares = [0.0, 1.0, *filter(known, shares)]
    problems = _problems(runs[failed | infeasible])
    return {
        "name": name,
        "ranking": ranking,
        "scale": (max(min(shares), _WIDEST_SCALE[0]), min(max(shares), _WIDEST_SCALE[1])),
        "weeks": weeks,
        "week_count": runs["week"].nunique(),
        "failed": int(failed.sum()),
        "infeasible": int(infeasible.sum()),
        "problems": problems[:_MOST_PROBLEMS],
        "problems_left_out": sum(problem["runs"] for problem in problems[_MOST_PROBLEMS:]),
    }


def _problems(runs: pd.DataFrame) -> list[Row]:
    """Runs that went wrong in the same way share a row."""
    problems = []
    for (planner, error), alike in runs.groupby(["planner", runs["error"].astype(object)], dropna=False, sort=False):
        weeks = [str(week) for week in sorted(set(alike["week"]))]
        problems.append(
            {
                "planner": planner,
                "error": _cut(error) if isinstance(error, str) else None,
                "runs": len(alike),
                "weeks": ", ".join(weeks[:_MOST_WEEKS_NAMED]) + ", …" * (len(weeks) > _MOST_WEEKS_NAMED),
            }
        )
    return problems


def _cut(error: str) -> str:
    return error[:_MOST_ERROR_LETTERS] + "…" * (len(error) > _MOST_ERROR_LETTERS)


def _weeks_that_fit(plans: Iterable[Mapping[str, Any]], scenarios: list[str]) -> dict[str, list[Row]]:
    weeks: dict[str, list[Row]] = {name: [] for name in scenarios}
    bytes_left = {name: min(_BYTES_A_SCENARIO, _BYTES_IN_ALL // len(scenarios)) for name in scenarios}
    for plan in plans:
        if bytes_left.get(name := plan["scenario"], 0) > 0:
            weeks[name].append(week := _week(plan))
            bytes_left[name] -= len(json.dumps(week, separators=(",", ":")))
    return weeks


def _week(plan: Mapping[str, Any]) -> Row:
    start = dt.datetime.fromisoformat(plan["start"])
    try:
        start = start.astimezone(find_zone(plan["timezone"] or ""))
    except InputError:  # a scenario that names no zone keeps the offset of its start
        start = start.replace(tzinfo=start.tzinfo or dt.UTC)
    return {
        **_plain({key: plan[key] for key in ("week", "currency", "reference_objective", "run_of_river_objective")}),
        "clock": chart_data.clock(Timeline(start, plan["step_minutes"], len(plan["price"]))),
        "price": chart_data.short(plan["price"]),
        "runs": [
            {
                **_plain({key: run[key] for key in ("planner", "seed", "objective", "feasible")}),
                "power_mw": chart_data.short(run["power_mw"], 5),
                "fill": chart_data.short(run["fill"], 4),
                "convergence": chart_data.convergence(run["history"]),
            }
            for run in plan["runs"]
            if known(run["objective"])
        ],
    }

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

# The room for plans. A scenario's first week is shown whatever its size.
_BYTES_A_SCENARIO = 1_500_000
_BYTES_IN_ALL = 6_000_000
# The ends of the axis of gain shares: one hopeless planner must not squeeze the others into a dot.
_LOWEST_SHARE = -0.5
_HIGHEST_SHARE = 1.5
_MOST_PROBLEMS = 20
_MOST_WEEKS_NAMED = 12
_MOST_ERROR_LETTERS = 600

Row = dict[Any, Any]


def bench_page(
    runs: pd.DataFrame, ranking: pd.DataFrame, plans: Iterable[Mapping[str, Any]], facts: Mapping[str, str]
) -> str:
    """The page's HTML.

    Args:
        runs: A row for each run.
        ranking: A row for each scenario and planner, best first.
        plans: Each week's plans. It is read once, and only what fits the page is kept.
        facts: The benchmark's settings, by their labels.
    """
    ranked = [_plain(row) for row in ranking.to_dict("records")]
    planners = dict.fromkeys([*runs.get("planner", []), *(row["planner"] for row in ranked)])
    looks = {planner: chart_data.look(index) for index, planner in enumerate(planners)}
    names = list(dict.fromkeys(row["scenario"] for row in ranked))
    weeks = _weeks_that_fit(plans, names)

    scenarios = []
    for name in names:
        own_ranking = [row for row in ranked if row["scenario"] == name]
        scenarios.append(_scenario(name, runs[runs["scenario"] == name], own_ranking, weeks[name]))
    for row in ranked:
        row |= looks[row["planner"]]

    for_script = [_pick(scenario, "name", "ranking", "scale", "weeks") for scenario in scenarios]
    data = {"scenarios": for_script}
    return document("bench", data, scenarios=scenarios, looks=looks, facts=facts, run_count=len(runs))


def _pick(row: Mapping[str, Any], *keys: str) -> Row:
    return {key: row[key] for key in keys}


def _plain(row: Row) -> Row:
    """With None for what is neither text nor a finite number."""
    return {key: value if isinstance(value, str) or known(value) else None for key, value in row.items()}


def _scenario(name: str, runs: pd.DataFrame, ranking: list[Row], weeks: list[Row]) -> dict[str, Any]:
    """One scenario's part of the page. It adds what went wrong to the rows of `ranking` and `weeks`."""
    failed = runs["error"].notna()
    infeasible = ~failed & ~runs["feasible"].astype(bool)
    infeasible_counts = runs.loc[infeasible, "planner"].value_counts()
    for row in ranking:
        row["infeasible"] = int(infeasible_counts.get(row["planner"], 0))
    failures = runs[failed]
    for week in weeks:
        week["failures"] = [
            {"planner": run["planner"], "seed": run["seed"], "error": _shortened(run["error"])}
            for run in failures[failures["week"] == week["week"]].to_dict("records")
        ]
    problems = _problems(runs[failed | infeasible])
    return {
        "name": name,
        "ranking": ranking,
        "scale": _share_axis(ranking),
        "weeks": weeks,
        "week_count": runs["week"].nunique(),
        "failed": int(failed.sum()),
        "infeasible": int(infeasible.sum()),
        "problems": problems[:_MOST_PROBLEMS],
        "problems_left_out": sum(problem["runs"] for problem in problems[_MOST_PROBLEMS:]),
    }


def _share_axis(ranking: list[Row]) -> tuple[float, float]:
    shares = [0.0, 1.0]
    for row in ranking:
        shares += [row[key] for key in ("gain_share", "gain_share_low", "gain_share_high") if known(row[key])]
    return max(min(shares), _LOWEST_SHARE), min(max(shares), _HIGHEST_SHARE)


def _problems(runs: pd.DataFrame) -> list[Row]:
    """Runs that went wrong in the same way share a row."""
    problems = []
    for (planner, error), alike in runs.groupby(["planner", runs["error"].astype(object)], dropna=False, sort=False):
        weeks = [str(week) for week in sorted(set(alike["week"]))]
        if len(weeks) > _MOST_WEEKS_NAMED:
            weeks = [*weeks[:_MOST_WEEKS_NAMED], "…"]
        message = _shortened(error) if isinstance(error, str) else None
        problems.append({"planner": planner, "error": message, "runs": len(alike), "weeks": ", ".join(weeks)})
    return problems


def _shortened(error: str) -> str:
    return error if len(error) <= _MOST_ERROR_LETTERS else f"{error[:_MOST_ERROR_LETTERS]}…"


def _weeks_that_fit(plans: Iterable[Mapping[str, Any]], scenarios: list[str]) -> dict[str, list[Row]]:
    weeks: dict[str, list[Row]] = {name: [] for name in scenarios}
    bytes_left = {name: min(_BYTES_A_SCENARIO, _BYTES_IN_ALL // len(scenarios)) for name in scenarios}
    for plan in plans:
        name = plan["scenario"]
        if bytes_left.get(name, 0) > 0:
            week = _week(plan)
            weeks[name].append(week)
            bytes_left[name] -= len(json.dumps(week, separators=(",", ":")))
    return weeks


def _week(plan: Mapping[str, Any]) -> Row:
    start = dt.datetime.fromisoformat(plan["start"])
    try:
        start = start.astimezone(find_zone(plan["timezone"] or ""))
    except InputError:  # a scenario that names no zone keeps the offset of its start
        start = start.replace(tzinfo=start.tzinfo or dt.UTC)
    timeline = Timeline(start, plan["step_minutes"], len(plan["price"]))
    return {
        **_plain(_pick(plan, "week", "currency", "reference_objective", "run_of_river_objective")),
        "clock": chart_data.clock(timeline),
        "price": chart_data.short(plan["price"]),
        "runs": [_run(run) for run in plan["runs"] if known(run["objective"])],
    }


def _run(run: Mapping[str, Any]) -> Row:
    return {
        **_plain(_pick(run, "planner", "seed", "objective", "feasible")),
        "power_mw": chart_data.short(run["power_mw"], digits=5),
        "fill": chart_data.short(run["fill"], digits=4),
        "convergence": chart_data.convergence(run["history"]),
    }

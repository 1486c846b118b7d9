"""Continuous operation over history, beside run-of-river and full foresight."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.benchmarking.ranking import gain_share
from hydrogym.clock import DAY_S, format_time
from hydrogym.errors import InputError, ScenarioWarning, located, warned_already
from hydrogym.files import json_text
from hydrogym.forecasting.estimates import HISTORY_DAYS
from hydrogym.forecasting.fitted import PAST_DAYS
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.model.horizon import NO_HISTORY, covered_s, days_later, document_of, first_start, over
from hydrogym.model.resampling import on_steps
from hydrogym.model.river import timeline_of
from hydrogym.model.scenario import Scenario, ScenarioLike, SeriesLike, as_built, river_of, with_inputs
from hydrogym.model.schema import Document
from hydrogym.model.series import stamped_values
from hydrogym.model.timeline import Timeline
from hydrogym.planning.plan import choose, plan
from hydrogym.planning.planner import Planner, PlannerLike, Progress
from hydrogym.planning.registry import find_planner
from hydrogym.results.result import Result, save_with

SUMMARY_FORMAT = 1

_MOST_DAYS = 72_999
"""Just under 200 years."""
_MOST_SHORTFALL_S = DAY_S / 2
"""A market's year ends at its own midnight, which may be some hours before the river's."""
_ROUNDING_STEPS = 1e-9
"""So that rounding does not lose the last whole step."""
_COMPARED_FIGURES = ("objective", "profit", "energy_mwh", "feasible", "seconds")


@dataclass(frozen=True)
class Backtest:
    """Three runs of one river over the same history."""

    result: Result
    """The planner's, which saw only its forecast."""
    run_of_river: Result
    full_foresight: Result

    @property
    def objective(self) -> float:
        return self.result.objective

    @property
    def feasible(self) -> bool:
        return self.result.feasible

    @property
    def gain_share(self) -> float | None:
        """The share that the planner got of what full foresight gains over run-of-river.

        None if that is nothing, or if either breaks a rule: it would then be a share of penalties.
        """
        if not (self.run_of_river.feasible and self.full_foresight.feasible):
            return None
        baseline = self.run_of_river.objective
        share = gain_share(self.objective - baseline, self.full_foresight.objective - baseline, baseline)
        return float(share) if np.isfinite(share) else None

    def summary(self) -> dict[str, Any]:
        """The planner's own summary, with the comparison: the content of `backtest.json`."""
        timeline = river_of(self.result.scenario).timeline
        return {
            **self.result.summary(),
            "format": SUMMARY_FORMAT,
            "start": timeline.edges[0].isoformat(),
            "end": timeline.edges[-1].isoformat(),
            "forecast": self.result.forecast,
            "gain_share": self.gain_share,
            "run_of_river": _compared_figures(self.run_of_river),
            "full_foresight": _compared_figures(self.full_foresight),
        }

    def save(self, folder: str | os.PathLike[str], *, xlsx: bool = False) -> list[Path]:
        """Write the planner's result files and `backtest.json` in `folder`, and return their paths.

        With `xlsx`, the results are also written as a workbook.
        """
        return save_with(self.result, folder, {"backtest.json": json_text(self.summary())}, xlsx=xlsx)


def _compared_figures(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in _COMPARED_FIGURES}


def backtest(
    scenario: ScenarioLike,
    planner: PlannerLike = "mpc",
    *,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    days: int | None = None,
    forecast: ForecastLike = "day-ahead",
    seed: int = 0,
    on_progress: Callable[[str, Progress | None], object] | None = None,
    **options: Any,
) -> Backtest:
    """Operate a river through history without a break, and compare that with run-of-river and full foresight.

    Args:
        scenario: A built-in name, a path or a `Scenario`. It starts as written, and its final volumes hold at the end.
        planner: A name or an instance. One that does not react by itself is put inside `mpc`.
        prices: The history of the market price, as for `load`.
        inflows: The history of the inflows in m³/s, by reservoir, as for `load`.
        start: When to begin. By default, as early as the files allow.
        days: For how many days. By default, until the files end.
        forecast: What the planner sees of the prices and inflows to come.
        seed: Seeds the planner and any forecast errors.
        on_progress: Is told which of the three runs is under way, and its progress once it has any.
        options: The planner's own.

    Returns:
        The three results, and the planner's gain share.

    Example:
        january = hydrogym.backtest("head-sensitive", prices="prices.csv", start="2024-01-01", days=31)
        print(january.gain_share)
    """
    history = over_history(scenario, prices, inflows, start, days)
    name, chosen = choose(planner, options)
    return run_backtest(history, name, chosen, forecast=forecast, seed=seed, on_progress=on_progress)


def run_backtest(
    history: Scenario,
    name: str,
    planner: Planner,
    *,
    forecast: ForecastLike,
    seed: int,
    on_progress: Callable[[str, Progress | None], object] | None,
) -> Backtest:
    """Make the three runs on a scenario that spans the history already. `name` is what the result calls `planner`."""
    if not planner.reacts:
        planner = find_planner("mpc")(inner=planner)
        name = f"mpc with {name}"

    def show(label: str, progress: Progress | None) -> None:
        if on_progress is not None:
            on_progress(label, progress)

    def run(label: str, chosen: str | Planner, **options: Any) -> Result:
        show(label, None)
        result = plan(history, chosen, seed=seed, on_progress=partial(show, label), **options)
        if result.interrupted:
            raise KeyboardInterrupt  # a part of the history says nothing about the whole
        return result

    result = run(name, planner, forecast=_with_past_prices(as_forecast(forecast), history))
    result.planner = name
    return Backtest(
        result=result,
        run_of_river=run("run-of-river", "run-of-river"),
        full_foresight=run("full foresight", "auto", repeatable=True),
    )


def over_history(
    source: ScenarioLike,
    prices: SeriesLike | None,
    inflows: Mapping[str, SeriesLike] | None,
    start: object,
    days: int | None,
) -> Scenario:
    """The scenario, stretched over history. It starts as written, and its final volumes hold at the end."""
    return document_over_history(document_of(source), prices, inflows, start, days)


def document_over_history(
    written: Document,
    prices: SeriesLike | None,
    inflows: Mapping[str, SeriesLike] | None,
    start: object,
    days: int | None,
) -> Scenario:
    """As `over_history`, for a scenario whose file has been read already."""
    if days is not None:
        _require_whole_days(days)
    document = with_inputs(written, prices, inflows, start)
    with located(document.name):
        timeline = timeline_of(document)
        first_s, last_s = covered_s(document)
        if math.isinf(first_s) and (start is None or days is None):
            raise InputError(NO_HISTORY)
        begin = timeline.start if start is not None else first_start(timeline, first_s)
        end_s = last_s if days is None else days_later(begin, days).timestamp()
        if 0 < end_s - last_s < _MOST_SHORTFALL_S:
            message = f"the files end at {format_time(last_s, timeline.zone)}, so the last day is cut short there."
            warnings.warn(message, ScenarioWarning, stacklevel=1)
            end_s = last_s
        step_s = timeline.step_minutes * 60
        steps = math.floor((end_s - begin.timestamp()) / step_s + _ROUNDING_STEPS)
        return as_built(over(document, begin, max(steps, 1)), written=written)


def _require_whole_days(days: int) -> None:
    is_whole = isinstance(days, int | np.integer) and not isinstance(days, bool)
    if not (is_whole and 1 <= days <= _MOST_DAYS):
        raise InputError(f"days is {days!r}. Give a whole number from 1 to {_MOST_DAYS:,}.")


def _with_past_prices(forecast: Forecast, scenario: Scenario) -> Forecast:
    """Add the prices from before the start. They were known then, so the forecast's estimates may learn from them."""
    timeline = river_of(scenario).timeline
    with warned_already():
        stamped = stamped_values(scenario.market.price, "price", timeline.zone)
    if forecast.kind not in ("day-ahead", "rolling") or forecast.past_price or stamped is None:
        return forecast

    stamps_s, prices = stamped
    step_s = timeline.step_minutes * 60
    begin_s = timeline.edges_s[0]
    most_days = PAST_DAYS if forecast.fitted_on == "past" else HISTORY_DAYS
    known_s = min(begin_s - stamps_s.min(), most_days * DAY_S)
    past_steps = int(known_s // step_s)
    if past_steps < 1:
        return forecast

    past_start = timeline.local(np.array([begin_s - past_steps * step_s]))[0].to_pydatetime()
    past_prices = on_steps(stamps_s, prices, Timeline(past_start, timeline.step_minutes, past_steps))
    # The past must run unbroken up to the start.
    missing_steps = np.flatnonzero(np.isnan(past_prices))
    if len(missing_steps):
        past_prices = past_prices[missing_steps[-1] + 1 :]
    return forecast.replace(past_price=past_prices)

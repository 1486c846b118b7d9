"""Continuous operation over history, beside run-of-river and full foresight."""

import json
import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.benchmarking.ranking import gain_share
from hydrogym.clock import DAY_S, format_time
from hydrogym.errors import InputError, ScenarioWarning, located, warned_already
from hydrogym.files import write_atomically
from hydrogym.forecasting.estimates import HISTORY_DAYS
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.model.horizon import NO_HISTORY, covered_s, days_later, document_of, first_start, over
from hydrogym.model.resampling import on_steps
from hydrogym.model.river import timeline_of
from hydrogym.model.scenario import Scenario, ScenarioLike, SeriesLike, as_built, river_of, with_inputs
from hydrogym.model.series import stamped_values
from hydrogym.model.timeline import Timeline
from hydrogym.planning.plan import choose, plan
from hydrogym.planning.planner import Planner, PlannerLike, Progress
from hydrogym.planning.registry import find_planner
from hydrogym.results.result import Result

SUMMARY_FORMAT = 1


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
        floor, ceiling = self.run_of_river, self.full_foresight
        share = gain_share(self.objective - floor.objective, ceiling.objective - floor.objective, floor.objective)
        return float(share) if floor.feasible and ceiling.feasible and np.isfinite(share) else None

    def summary(self) -> dict[str, Any]:
        """The planner's own summary, with the comparison: the content of `backtest.json`."""
        timeline = river_of(self.result.scenario).timeline
        others = {"run_of_river": self.run_of_river, "full_foresight": self.full_foresight}
        keys = ("objective", "profit", "energy_mwh", "feasible", "seconds")
        return {
            **self.result.summary(),
            "format": SUMMARY_FORMAT,
            "start": timeline.edges[0].isoformat(),
            "end": timeline.edges[-1].isoformat(),
            "forecast": self.result.forecast,
            "gain_share": self.gain_share,
            **{name: {key: getattr(result, key) for key in keys} for name, result in others.items()},
        }

    def save(self, folder: str | os.PathLike[str], *, xlsx: bool = False) -> list[Path]:
        """Write the planner's result files, and `backtest.json`."""
        written, path = self.result.save(folder, xlsx=xlsx), Path(folder) / "backtest.json"
        write_atomically(path, json.dumps(self.summary(), indent=2, allow_nan=False) + "\n")
        return [*written, path]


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
    """Run a river through `days` of history from `start`, by default all that the files hold, without a break.

    `prices` and `inflows` are as for `load`. A planner that does not react by itself is put inside `mpc`.
    `options` are the planner's own. `on_progress` is told which of the three runs is under way.
    """
    long = over_history(scenario, prices, inflows, start, days)
    name, chosen = choose(planner, options)
    rolling = chosen if chosen.reacts else find_planner("mpc")(inner=chosen)

    def run(label: str, planner: str | Planner, **keys: Any) -> Result:
        show = on_progress or (lambda label, progress: None)
        show(label, None)
        result = plan(long, planner, seed=seed, on_progress=lambda progress: show(label, progress), **keys)
        if result.interrupted:
            raise KeyboardInterrupt  # a part of the history says nothing about the whole
        return result

    name = name if rolling is chosen else f"mpc with {name}"
    result = run(name, rolling, forecast=_with_past(as_forecast(forecast), long))
    result.planner = name
    return Backtest(result, run("run-of-river", "run-of-river"), run("full foresight", "auto", repeatable=True))


def over_history(
    source: ScenarioLike,
    prices: SeriesLike | None,
    inflows: Mapping[str, SeriesLike] | None,
    start: object,
    days: int | None,
) -> Scenario:
    """The scenario, stretched over history. It starts as written, and its final volumes hold at the end."""
    if days is not None and (isinstance(days, bool) or not isinstance(days, int | np.integer) or not 0 < days < 73000):
        raise InputError(f"days is {days!r}. Give a whole number from 1 to 72,999.")
    document = with_inputs(document_of(source), prices, inflows, start)
    with located(document.name):
        timeline, (first_s, last_s) = timeline_of(document), covered_s(document)
        if math.isinf(first_s) and (start is None or days is None):
            raise InputError(NO_HISTORY)
        begin = timeline.start if start is not None else first_start(timeline, first_s)
        end_s = last_s if days is None else days_later(begin, days).timestamp()
        # A market's year ends at its own midnight, which may be some hours before the river's.
        if 0 < end_s - last_s < DAY_S / 2:
            message = f"the files end at {format_time(last_s, timeline.zone)}, so the last day is cut short there."
            warnings.warn(message, ScenarioWarning, stacklevel=1)
            end_s = last_s
        steps = math.floor((end_s - begin.timestamp()) / (timeline.step_minutes * 60) + 1e-9)
        return as_built(over(document, begin, max(steps, 1)))


def _with_past(forecast: Forecast, scenario: Scenario) -> Forecast:
    """The prices before the start were known then, so the estimates may learn from them."""
    timeline = river_of(scenario).timeline
    with warned_already():
        stamped = stamped_values(scenario.market.price, "price", timeline.zone)
    if forecast.kind not in ("day-ahead", "rolling") or forecast.past_price or stamped is None:
        return forecast
    step_s, begin_s = timeline.step_minutes * 60, timeline.edges_s[0]
    count = int(min(begin_s - stamped[0].min(), HISTORY_DAYS * DAY_S) // step_s)
    if count < 1:
        return forecast
    before = Timeline(
        timeline.local(np.array([begin_s - count * step_s]))[0].to_pydatetime(), timeline.step_minutes, count
    )
    past = on_steps(*stamped, before)
    return forecast.replace(past_price=past[np.flatnonzero(np.isnan(past)).max(initial=-1) + 1 :])

"""The rolling horizon. At each planning step, from the true state:

    maximise    the forecast profit within the window + the value of the water that it leaves
    subject to  the rules within the window, and end volumes from which later rules can still be met

Only the steps up to the next planning step are carried out.
"""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from hydrogym.errors import located
from hydrogym.model.scenario import Scenario
from hydrogym.model.table import Number, Whole
from hydrogym.model.timeline import Timeline
from hydrogym.money import MoneyTerm
from hydrogym.planning.planner import Planner, Task
from hydrogym.planning.registry import find_planner
from hydrogym.simulation.simulator import Simulator

from ..baselines.run_of_river import load_baseline_kernels
from ..nlnp import NonLinearNetwork
from .rolling import RollingSchedule

_MOST_PREVIEWS = 100
_PREVIEW_TIME_SHARE = 0.05
"""Each replays the whole horizon, so they are kept to this share of the time used."""
_QUICK_NLNP = {"rounds": 5, "searches": 1}
"""Its last digits are far below the error of any forecast, and take most of its time."""
_ROUNDING_PERIODS = 1e-6
"""So that a step which starts on a period's edge counts as within it."""


class ModelPredictiveControl(Planner):
    """Plan again each day on a rolling horizon, with another planner inside, seeing only a forecast."""

    reacts: ClassVar[bool] = True
    default_forecast: ClassVar[str] = "day-ahead"

    inner: str | InstanceOf[Planner] = Field("nlnp", description="The planner inside.")
    options: dict[str, Any] = Field({}, description="Its options, such as { searches = 0 }.")
    horizon_hours: Annotated[Number, Field(gt=0)] = Field(96, description="How far each plan looks ahead, at least.")
    every_hours: Annotated[Number, Field(gt=0)] = Field(24, description="How often to plan, on the local clock.")
    at_hour: Annotated[Number, Field(ge=0, le=24)] | None = Field(
        None, description="A local hour at which it plans. Default: when prices are published."
    )
    scenarios: Annotated[Whole, Field(ge=1, le=100)] = Field(
        1, description="Above 1: so many forecasts share the first decisions."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.horizon_hours < self.every_hours:
            raise ValueError(
                f"horizon_hours is {self.horizon_hours:g}. Give at least every_hours, {self.every_hours:g}."
            )
        if self._planner_inside().reacts:
            raise ValueError(f"inner is {self.inner!r}, which reacts by itself. Give one that plans ahead, like nlnp.")
        return self

    def _planner_inside(self) -> Planner:
        with located("the planner inside"):
            if isinstance(self.inner, str):
                inner = find_planner(self.inner).from_dict(self.options)
            elif self.options:
                inner = self.inner.replace(**self.options)
            else:
                inner = self.inner
        if type(inner) is NonLinearNetwork:
            defaults = {key: value for key, value in _QUICK_NLNP.items() if key not in inner.model_fields_set}
            return inner.replace(**defaults)
        return inner

    def load_kernels(self, simulator: Simulator) -> None:
        load_baseline_kernels(simulator)
        self._planner_inside().load_kernels(simulator)

    def refusal(self, scenario: Scenario) -> str | None:
        refusal = self._planner_inside().refusal(scenario)
        return None if refusal is None else f"the planner inside: {refusal}"

    def money_terms_left_out(self, scenario: Scenario) -> list[MoneyTerm]:
        return self._planner_inside().money_terms_left_out(scenario)

    def plan(self, task: Task) -> None:
        timeline = task.river.timeline
        planning_steps = self._planning_steps(timeline, task.first_step, task.sight.forecast.published_hour)
        schedule = RollingSchedule(task, self._planner_inside(), self.scenarios)
        try:
            self._roll(task, schedule, [*planning_steps, timeline.steps])
        except KeyboardInterrupt:
            task.best = schedule.replay()
            raise
        task.details.update(plans=schedule.plans, infeasible_plans=schedule.infeasible_plans)
        if schedule.has_fallen_back:
            task.details["fell_back_on"] = "run-of-river"
        task.keep(schedule.replay())

    def _roll(self, task: Task, schedule: RollingSchedule, edges: list[int]) -> None:
        """Decide the periods between these steps, one by one or, if time is short, several at once by the baseline."""
        timeline = task.river.timeline
        window_steps = math.ceil(self.horizon_hours / timeline.step_hours)
        period_count = len(edges) - 1
        previews = _Previews(task, schedule, period_count)
        if task.time_limit_s < math.inf:
            schedule.plan_baseline()  # which shows how much time to keep back for it
        done = 0
        while done < period_count:
            seconds = schedule.pace.window_s(period_count - done)
            if seconds is None:
                schedule.plan_baseline()
                done += schedule.pace.baseline_periods(period_count - done)
                schedule.follow_baseline(until=edges[done])
            else:
                until = edges[done + 1]
                end = min(max(edges[done] + window_steps, until), timeline.steps)
                schedule.advance(until, end, seconds)
                done += 1
            previews.show(done)

    def _planning_steps(self, timeline: Timeline, first: int, published_hour: float) -> list[int]:
        """The first step, and each one that begins a new period of the local clock."""
        # The clock goes back once a year, which must not begin a period twice.
        days = np.maximum.accumulate(timeline.wall_days[first:-1])
        hours = (days - np.floor(days[0])) * 24
        at_hour = published_hour if self.at_hour is None else self.at_hour
        periods = np.floor((hours - at_hour) / self.every_hours + _ROUNDING_PERIODS)
        later_steps = np.flatnonzero(np.diff(periods)) + first + 1
        return [first, *later_steps.tolist()]


class _Previews:
    """Shows the progress of a schedule that grows over so many periods."""

    def __init__(self, task: Task, schedule: RollingSchedule, period_count: int) -> None:
        self._task = task
        self._schedule = schedule
        self._period_count = period_count
        self._next_period = 1
        self._spent_s = 0.0

    def show(self, periods_done: int) -> None:
        task = self._task
        began_s = task.seconds_used
        is_due = self._next_period <= periods_done < self._period_count
        if is_due and self._spent_s <= _PREVIEW_TIME_SHARE * began_s and self._schedule.pace.spare_s > 0:
            task.preview(self._schedule.replay(), periods_done / self._period_count)
            self._next_period = periods_done + 1 + self._period_count // _MOST_PREVIEWS
            self._spent_s += task.seconds_used - began_s

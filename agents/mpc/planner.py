"""The rolling horizon."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import located
from hydrogym.model.table import Number, Whole
from hydrogym.model.timeline import Timeline
from hydrogym.planning.planner import Planner, Task
from hydrogym.planning.registry import find_planner
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator, Trace

from ..nlnp import NonLinearNetwork
from .hedge import hedged
from .windows import Solver, Windows

_MOST_PREVIEWS = 100
_QUICK_NLNP = {"rounds": 5, "searches": 1}
"""Its last digits are far below the error of any forecast, and take most of its time."""


class ModelPredictiveControl(Planner):
    """Plan again each day on a rolling horizon, with another planner inside, seeing only a forecast."""

    reacts: ClassVar[bool] = True
    default_forecast: ClassVar[str] = "day-ahead"

    inner: str | InstanceOf[Planner] = Field("nlnp", description="The planner inside.")
    options: dict[str, Any] = Field({}, description="Its options, such as { searches = 0 }.")
    horizon_hours: Annotated[Number, Field(gt=0)] = Field(96, description="How far each plan looks ahead.")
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
            else:
                inner = self.inner.replace(**self.options) if self.options else self.inner
        if type(inner) is NonLinearNetwork:
            return inner.replace(
                **{key: value for key, value in _QUICK_NLNP.items() if key not in inner.model_fields_set}
            )
        return inner

    def load_kernels(self, simulator: Simulator) -> None:
        self._planner_inside().load_kernels(simulator)

    def plan(self, task: Task) -> None:
        timeline, first, inner = task.river.timeline, task.first_step, self._planner_inside()
        starts = self._planning_steps(timeline, first, task.sight.forecast.published_hour)
        flows_m3s = np.zeros((timeline.steps - first, len(task.river.waterways)))
        running = np.full((len(flows_m3s), len(task.river.unit_types)), FREE)
        windows, state, infeasible = Windows(task), task.start, 0
        plans_each = 1 if self.scenarios == 1 else 2 + 2 * self.scenarios
        try:
            for done, (step, until) in enumerate(zip(starts, [*starts[1:], timeline.steps], strict=True)):
                end = min(max(step + math.ceil(self.horizon_hours / timeline.step_hours), until), timeline.steps)
                solve = Solver(
                    inner, int(task.rng.integers(2**31)), task.seconds_left / (len(starts) - done) / plans_each
                )
                reach = min(end + windows.steps_beyond, timeline.steps)
                # A final volume can be reached from above by spilling, but not from below.
                is_final = end == timeline.steps and any(
                    reservoir.storage.final_hm3 for reservoir in task.river.reservoirs
                )
                seen = task.sight.cautious(step) if is_final else task.sight.weeks(step, reach)
                window = windows.seen_from(state, end, seen)
                best = solve(window)
                infeasible += not best.feasible
                _write(flows_m3s, running, step - first, best)
                if self.scenarios > 1 and task.sight.known_until[step] < end:
                    futures = [
                        windows.seen_from(state, end, w) for w in task.sight.members(step, reach, self.scenarios)
                    ]
                    _write(flows_m3s, running, step - first, hedged(solve, window, best, futures, until - step))
                rows = slice(step - first, until - first)
                state = task.simulator.run(flows_m3s[rows], state, running[rows]).end
                if until < timeline.steps and done % (1 + len(starts) // _MOST_PREVIEWS) == 0:
                    task.preview(task.simulator.run(flows_m3s, task.start, running), (done + 1) / len(starts))
        except KeyboardInterrupt:
            task.best = task.simulator.run(flows_m3s, task.start, running)
            raise
        task.details.update(plans=len(starts), infeasible_plans=infeasible)
        task.keep(task.simulator.run(flows_m3s, task.start, running))

    def _planning_steps(self, timeline: Timeline, first: int, published_hour: float) -> list[int]:
        """The first step, and each one that begins a new period of the local clock."""
        days = np.maximum.accumulate(timeline.wall_days[first:-1])
        hour = published_hour if self.at_hour is None else self.at_hour
        periods = np.floor(((days - np.floor(days[0])) * 24 - hour) / self.every_hours + 1e-6)
        return [first, *(np.flatnonzero(np.diff(periods)) + first + 1).tolist()]


def _write(flows_m3s: Floats, running: Ints, row: int, plan: Trace) -> None:
    """What lies beyond the next planning step is only a stand-in, should Ctrl-C come."""
    rows = slice(row, row + len(plan.waterways))
    flows_m3s[rows] = plan.flows_m3s
    running[rows] = np.where(plan.fixed_running == FREE, FREE, np.abs(plan.units["running"]))

"""A stretch of the horizon as a scenario of its own, which holds nothing that may not be seen."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, warned_already
from hydrogym.kernel import layout
from hydrogym.model.curves import Curve
from hydrogym.model.days import is_by_step
from hydrogym.model.horizon import document_of, frozen, map_series, with_series
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.rules import daily_keys
from hydrogym.model.scenario import as_built
from hydrogym.model.schema import Document, Reservoir
from hydrogym.planning.planner import Planner, Task
from hydrogym.rules.declaration import Part
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import OutOfTimeError, check_time
from ..common.replays import outranks
from .end_values import EndValues
from .end_volumes import EndVolumes
from .throughput import final_volume_hm3

_LEVEL_KEYS = ("min_level_m", "max_level_m", "initial_level_m", "final_level_m", "area_km2")
_LEAST_SECONDS = 1e-9
"""A task needs a time limit above 0."""

Ceilings = Mapping[int, Floats]
"""By a step of the whole horizon: the most that each reservoir may hold just before it, in hm³."""


class PlanningWindow(NamedTuple):
    """A window's scenario, and the state in it from which to plan."""

    simulator: Simulator
    state: State

    @property
    def is_over(self) -> bool:
        return self.state.step == self.simulator.river.timeline.steps

    def after(self, plan: Trace, steps: int) -> tuple[Trace, "PlanningWindow"]:
        """Carry out the first steps of a plan, which may come from another window. Gives their replay, and the rest."""
        start = self.simulator.start_vector(self.state)
        done = self.simulator.run(plan.flows_m3s[:steps], start, plan.fixed_running[:steps])
        return done, PlanningWindow(self.simulator, self.simulator.states.decode(done.end))

    def ending_at(self, steps: int, volumes_hm3: Floats) -> "PlanningWindow":
        """The first steps alone, with these final volumes."""
        river = self.simulator.river
        end = self.state.step + steps
        document = _cut(document_of(self.simulator.scenario), river, 0, end)
        reservoirs = []
        for index, written in enumerate(document.reservoirs):
            storage = river.reservoirs[index].storage
            final_hm3 = np.clip(volumes_hm3[index], storage.min_hm3[end - 1], storage.max_hm3[end - 1])
            reservoirs.append(written.replace(final_volume_hm3=final_hm3))
        return _window(document.replace(reservoirs=reservoirs), self.state)


@dataclass(frozen=True)
class WindowSolver:
    """Plans windows with one planner and seed, and so many seconds for each.

    Where the planner runs out of time, it gives the baseline's plan unless the planner has a better one.
    """

    planner: Planner
    seed: int
    seconds: float
    check_time: Callable[[], None] = lambda: None
    """It runs before each task, and may raise to give up."""
    baseline_plans: list[Trace] = field(default_factory=list)
    """Those that it has given in place of the planner's."""

    def task(self, window: PlanningWindow) -> Task:
        self.check_time()
        time_limit_s = max(self.seconds, _LEAST_SECONDS)
        return Task(window.simulator, state=window.state, seed=self.seed, time_limit_s=time_limit_s)

    def __call__(self, window: PlanningWindow) -> Trace:
        task = self.task(window)
        has_ended_in_time = False
        with suppress(OutOfTimeError):
            check_time(task)
            schedule = self.planner.plan(task)
            has_ended_in_time = task.seconds_left > 0
            if schedule is not None:
                task.offer(schedule)

        plan = task.best
        if not has_ended_in_time and "fell_back_on" not in task.details:
            baseline = pass_the_water(task)
            if plan is None or outranks(baseline, plan):
                self.baseline_plans.append(baseline)
                return baseline
        if plan is None:
            raise InputError("the planner inside gave no schedule. Return one, or pass one to `task.offer`.")
        if "fell_back_on" in task.details:
            self.baseline_plans.append(plan)
        return plan


class WindowCutter:
    """Cuts windows from a task's horizon. Each starts from a state vector of that task, and stops before `end`."""

    def __init__(self, task: Task) -> None:
        self._simulator = task.simulator
        self._river = task.river
        self._document = document_of(frozen(task.scenario))
        self._end_values = EndValues(task.simulator)
        self._end_volumes = EndVolumes(task.river)

    def seen_from(self, state: Floats, end: int, seen: Realisations, ceilings_hm3: Ceilings) -> PlanningWindow:
        """The window with the prices and inflows of `seen`. If the horizon goes on, it values the water it leaves."""
        step = int(state[layout.STEP])
        # One step of the past goes with it, so that ramps bind from the state's flows.
        first = max(step - 1, 0)
        document = _cut(self._document, self._river, first, end)
        document = with_series(document, seen.prices[0, :, first:end], seen.inflows_m3s[0, :, first:end])
        if end < self._river.timeline.steps:
            document = self._with_open_end(document, self._end_values.at(end, seen), self._floors_hm3(state, end, seen))
        for before_step, most_hm3 in ceilings_hm3.items():
            # Where the two margins conflict, running short is the greater risk.
            most_hm3 = np.maximum(most_hm3, self._floors_hm3(state, before_step, seen))
            document = _with_ceilings(document, before_step - 1 - first, most_hm3)
        return _window(document, self._simulator.states.decode(state).replace(step=step - first))

    def ceilings_hm3(self, state: Floats, ends: list[int], seen: Realisations, known_until: int) -> Ceilings:
        """The ceilings just before each of these steps, unless the horizon ends there."""
        step, volumes_hm3 = self._step_and_volumes(state)
        return {
            end: self._end_volumes.ceilings_hm3(step, volumes_hm3, end, seen, known_until)
            for end in ends
            if end < self._river.timeline.steps
        }

    def _floors_hm3(self, state: Floats, end: int, seen: Realisations) -> Floats:
        step, volumes_hm3 = self._step_and_volumes(state)
        return self._end_volumes.floors_hm3(step, volumes_hm3, end, seen)

    def _step_and_volumes(self, state: Floats) -> tuple[int, Floats]:
        return int(state[layout.STEP]), state[self._simulator.model.reservoirs["state_at"] + layout.VOLUME]

    def _with_open_end(self, document: Document, values: list[float | Curve], floors_hm3: Floats) -> Document:
        """Put water values and floors in the place of the final volumes."""
        reservoirs = []
        for index, written in enumerate(document.reservoirs):
            min_hm3 = np.array(written.min_volume_hm3)
            # A scenario's lowest minimum has to admit its start.
            if min_hm3[:-1].min(initial=np.inf) <= self._simulator.weeks.initial_hm3[0, index]:
                min_hm3[-1] = max(min_hm3[-1], floors_hm3[index])
            reservoirs.append(
                written.replace(final_volume_hm3=None, water_value_per_hm3=values[index], min_volume_hm3=min_hm3)
            )
        return document.replace(reservoirs=reservoirs)


def _with_ceilings(document: Document, row: int, ceilings_hm3: Floats) -> Document:
    """Lower the maximum volumes in one of a window's steps."""
    reservoirs = []
    for written, ceiling_hm3 in zip(document.reservoirs, ceilings_hm3, strict=True):
        min_hm3 = np.array(written.min_volume_hm3)
        max_hm3 = np.array(written.max_volume_hm3)
        # A scenario's highest maximum has to admit its start.
        if np.delete(max_hm3, row).max(initial=-np.inf) >= written.initial_volume_hm3:
            max_hm3[row] = np.clip(ceiling_hm3, min_hm3[row], max_hm3[row])
        reservoirs.append(written.replace(max_volume_hm3=max_hm3))
    return document.replace(reservoirs=reservoirs)


def _window(document: Document, state: State) -> PlanningWindow:
    with warned_already():
        scenario = as_built(document)
    return PlanningWindow(Simulator(scenario), state)


def _cut(document: Document, river: River, first: int, end: int) -> Document:
    """The steps from `first` up to `end` of a river's document, in which all series are written out."""
    cut = map_series(document, lambda series, _: series[first:end])  # type: ignore[index]
    reservoirs = [
        written.replace(**_volume_keys(river, index, first, end), **_daily_keys(written, river, index, first, end))
        for index, written in enumerate(cut.reservoirs)
    ]
    timeline = river.timeline
    continues = timeline.continues or end < timeline.steps
    time = document.time.replace(start=timeline.edges[first].to_pydatetime(), steps=end - first, continues=continues)
    return cut.replace(time=time, reservoirs=reservoirs)


def _volume_keys(river: River, index: int, first: int, end: int) -> dict[str, Any]:
    """A reservoir's storage in volumes. Those counted from the lowest level would shift where a window lacks it."""
    storage = river.reservoirs[index].storage
    min_hm3 = storage.min_hm3[first:end].copy()
    max_hm3 = storage.max_hm3[first:end].copy()
    if first > 0:  # that step is past, and its bounds only have to admit any state
        min_hm3[0], max_hm3[0] = storage.span_hm3
    elif not min_hm3.min() <= storage.initial_hm3 <= max_hm3.max():
        min_hm3[-1], max_hm3[-1] = storage.span_hm3
    return {
        **dict.fromkeys(_LEVEL_KEYS, None),
        "min_volume_hm3": min_hm3,
        "max_volume_hm3": max_hm3,
        "initial_volume_hm3": storage.initial_hm3,
        "final_volume_hm3": final_volume_hm3(river, index),
        "level_m": storage.level,
    }


def _daily_keys(written: Reservoir, river: River, index: int, first: int, end: int) -> dict[str, Any]:
    """A reservoir's lists of one value a day, cut to the days that the window touches."""
    timeline = river.timeline
    keys = {}
    for key in daily_keys(Part.RESERVOIR):
        by_day = getattr(written, key)
        if not isinstance(by_day, list):
            continue
        if is_by_step(by_day, timeline):
            days = np.unique(timeline.day_of_step[first:end])
        else:
            ends_mid_day = timeline.wall_days[end] % 1 > 0
            days = np.arange(timeline.days_ended[:first].sum(), timeline.days_ended[:end].sum() + ends_mid_day)
        keys[key] = np.append(by_day, _unlisted_change_m(river, index, by_day))[days].tolist()
    return keys


def _unlisted_change_m(river: River, index: int, changes_m: list[float]) -> float:
    """A value for a last part of a day that a programme leaves out, and which a window's own list cannot imply.

    The level may then go either way, and one value allows only one. So it is the way to the final volume, or else down.
    """
    storage = river.reservoirs[index].storage
    final_hm3 = final_volume_hm3(river, index)
    opening_m = storage.level_m(storage.initial_hm3) + sum(changes_m)
    has_to_rise = final_hm3 is not None and storage.level_m(final_hm3) > opening_m
    if has_to_rise or min(changes_m) >= 0:
        return max(*changes_m, 0.0)
    return min(changes_m)

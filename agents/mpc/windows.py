"""A stretch of the horizon as a scenario of its own, which holds nothing that may not be seen."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.kernel import layout
from hydrogym.model.curves import Curve
from hydrogym.model.features import features_of
from hydrogym.model.horizon import as_window_of, document_of, frozen, with_series
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.scenario import without_final_keys
from hydrogym.model.schema import Cut, Document
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import OutOfTimeError, check_time
from ..common.replays import outranks
from .cutting import cut, with_hard_final_rules
from .end_values import EndValues
from .end_volumes import EndVolumes
from .ruled_end_values import RuledEndValues, cuts_before_the_end
from .throughput import less_evaporation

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
        """The first steps alone, with these final volumes as hard rules."""
        river = self.simulator.river
        end = self.state.step + steps
        document = cut(document_of(self.simulator.scenario), river, 0, end)
        reservoirs = []
        for index, written in enumerate(document.reservoirs):
            storage = river.reservoirs[index].storage
            final_hm3 = np.clip(volumes_hm3[index], storage.min_hm3[end - 1], storage.max_hm3[end - 1])
            reservoirs.append(written.replace(**without_final_keys(written) | {"final_volume_hm3": final_hm3}))
        document = document.replace(reservoirs=reservoirs, penalty=with_hard_final_rules(document.penalty))
        return _window(document, river, 0, self.state)

    def with_fewer_rules(self, document: Document) -> "PlanningWindow":
        """The same steps under another document. The state forgets what only the other rules looked back on."""
        simulator = Simulator(as_window_of(self.simulator.river, document, 0))
        memory = {name: self.state.memory[name] for entry in simulator.memory.entries for name in entry.names}
        return PlanningWindow(simulator, self.state.replace(memory=memory))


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
        self._end_values = RuledEndValues(task.simulator) if features_of(task.river) else EndValues(task.simulator)
        self._end_volumes = EndVolumes(task)
        self._early_cuts = _early_cuts(task.river)

    def seen_from(self, state: Floats, end: int, seen: Realisations, ceilings_hm3: Ceilings) -> PlanningWindow:
        """The window with the prices and inflows of `seen`. If the horizon goes on, it values the water it leaves."""
        step = int(state[layout.STEP])
        # One step of the past goes with it, so that ramps bind from the state's flows.
        first = max(step - 1, 0)
        document = cut(self._document, self._river, first, end)
        document = with_series(document, seen.prices[0, :, first:end], seen.inflows_m3s[0, :, first:end])
        if end < self._river.timeline.steps:
            document = self._with_open_end(document, self._values(state, end, seen), self._floors_hm3(state, end, seen))
        for before_step, most_hm3 in ceilings_hm3.items():
            # Where the two margins conflict, running short is the greater risk.
            most_hm3 = np.maximum(most_hm3, self._floors_hm3(state, before_step, seen))
            document = _with_ceilings(document, before_step - 1 - first, most_hm3)
        return _window(document, self._river, first, self._simulator.states.decode(state).replace(step=step - first))

    def ceilings_hm3(self, state: Floats, ends: list[int], seen: Realisations, known_until: int) -> Ceilings:
        """The ceilings just before each of these steps, unless the horizon ends there."""
        step, volumes_hm3 = self._step_and_volumes(state)
        seen = less_evaporation(self._river, seen, volumes_hm3)
        return {
            end: self._end_volumes.ceilings_hm3(step, volumes_hm3, end, seen, known_until)
            for end in ends
            if end < self._river.timeline.steps
        }

    def _values(self, state: Floats, end: int, seen: Realisations) -> list[float | Curve]:
        if isinstance(self._end_values, EndValues):
            return self._end_values.at(end, seen)
        _, volumes_hm3 = self._step_and_volumes(state)
        return self._end_values.at(end, less_evaporation(self._river, seen, volumes_hm3), volumes_hm3)

    def _floors_hm3(self, state: Floats, end: int, seen: Realisations) -> Floats:
        step, volumes_hm3 = self._step_and_volumes(state)
        return self._end_volumes.floors_hm3(step, volumes_hm3, end, less_evaporation(self._river, seen, volumes_hm3))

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
                written.replace(
                    **without_final_keys(written), water_value_per_hm3=values[index], min_volume_hm3=min_hm3
                )
            )
        penalty = with_hard_final_rules(document.penalty)
        return document.replace(reservoirs=reservoirs, cuts=self._early_cuts, penalty=penalty)


def _early_cuts(river: River) -> list[Cut]:
    """Those of a window that stops before the horizon's end."""
    cuts = cuts_before_the_end(river)
    if cuts is None:
        return []
    names = [reservoir.spec.name for reservoir in river.reservoirs]
    return [
        Cut.model_construct(value=value, per_hm3=dict(zip(names, slopes, strict=True)))
        for value, slopes in zip(cuts.values.tolist(), cuts.per_hm3.tolist(), strict=True)
    ]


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


def _window(document: Document, river: River, first: int, state: State) -> PlanningWindow:
    return PlanningWindow(Simulator(as_window_of(river, document, first)), state)

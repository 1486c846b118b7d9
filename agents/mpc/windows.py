"""A stretch of the horizon as a scenario of its own, which holds nothing that may not be seen."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, warned_already
from hydrogym.kernel import layout
from hydrogym.model.horizon import document_of, frozen, map_series, with_series
from hydrogym.model.realisations import Realisations
from hydrogym.model.scenario import Scenario, as_built
from hydrogym.model.schema import Document, Reservoir
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State

from .end_values import EndValues

_LEVEL_KEYS = ("min_level_m", "max_level_m", "initial_level_m", "final_level_m", "area_km2")


class Window(NamedTuple):
    simulator: Simulator
    state: State

    def after(self, plan: Trace, steps: int) -> tuple[Trace, "Window"]:
        """Carry out the first steps of a plan, which may come from another window."""
        start = self.simulator.start_vector(self.state)
        done = self.simulator.run(plan.flows_m3s[:steps], start, plan.fixed_running[:steps])
        return done, Window(self.simulator, self.simulator.states.decode(done.end))

    def ending_at(self, steps: int, volumes_hm3: Floats) -> "Window":
        """The first steps alone, with these final volumes."""
        scenario, river = self.simulator.scenario, self.simulator.river
        end = self.state.step + steps
        document = _cut(document_of(scenario), self.simulator, 0, end)
        reservoirs = [
            each.replace(
                final_volume_hm3=np.clip(volume, reservoir.storage.min_hm3[end - 1], reservoir.storage.max_hm3[end - 1])
            )
            for each, reservoir, volume in zip(document.reservoirs, river.reservoirs, volumes_hm3, strict=True)
        ]
        return _window(document.replace(reservoirs=reservoirs), self.state)


@dataclass(frozen=True)
class Solver:
    planner: Planner
    seed: int
    seconds: float

    def task(self, window: Window) -> Task:
        return Task(window.simulator, state=window.state, seed=self.seed, time_limit_s=max(self.seconds, 1e-9))

    def __call__(self, window: Window) -> Trace:
        task = self.task(window)
        if (schedule := self.planner.plan(task)) is not None:
            task.offer(schedule)
        if task.best is None:
            raise InputError("the planner inside gave no schedule. Return one, or pass one to `task.offer`.")
        return task.best


class Windows:
    def __init__(self, task: Task) -> None:
        self._simulator, self._end_values = task.simulator, EndValues(task.simulator)
        self.steps_beyond = self._end_values.settling_steps
        """How far past its end a window needs the forecast."""
        self._document = document_of(frozen(task.scenario))

    def seen_from(self, vector: Floats, end: int, seen: Realisations) -> Window:
        """From a state up to the step `end`. One that stops short of the horizon's end values the water it leaves."""
        simulator, step = self._simulator, int(vector[layout.STEP])
        # One step of the past goes with it, so that ramps bind from the state's flows.
        first = max(step - 1, 0)
        document = _cut(self._document, simulator, first, end)
        document = with_series(document, seen.prices[0, :, first:end], seen.inflows_m3s[0, :, first:end])
        if end < simulator.river.timeline.steps:
            values, floors_hm3 = self._end_values.at(end, seen), self._end_values.floors_hm3(end, seen)
            lows_hm3 = np.array([each.min_volume_hm3 for each in document.reservoirs])
            # A scenario's lowest minimum has to admit its start.
            may_rise = lows_hm3[:, :-1].min(axis=1, initial=np.inf) <= simulator.weeks.initial_hm3[0]
            lows_hm3[may_rise, -1] = np.maximum(lows_hm3[:, -1], floors_hm3)[may_rise]
            reservoirs = [
                each.replace(final_volume_hm3=None, water_value_per_hm3=value, min_volume_hm3=low_hm3)
                for each, value, low_hm3 in zip(document.reservoirs, values, lows_hm3, strict=True)
            ]
            document = document.replace(reservoirs=reservoirs)
        return _window(document, simulator.states.decode(vector).replace(step=step - first))


def _window(document: Document, state: State) -> Window:
    with warned_already():
        scenario: Scenario = as_built(document)
    return Window(Simulator(scenario), state)


def _cut(document: Document, simulator: Simulator, first: int, end: int) -> Document:
    """Steps of a document whose series are all written out."""
    timeline = simulator.river.timeline
    cut = map_series(document, lambda series, _: series[first:end])  # type: ignore[index]
    reservoirs = [_in_volumes(each, simulator, index, first, end) for index, each in enumerate(cut.reservoirs)]
    time = document.time.replace(start=timeline.edges[first].to_pydatetime(), steps=end - first)
    return cut.replace(time=time, reservoirs=reservoirs)


def _in_volumes(written: Reservoir, simulator: Simulator, index: int, first: int, end: int) -> Reservoir:
    """Volumes that are counted from the lowest level would shift where a window lacks that level."""
    reservoir, timeline = simulator.river.reservoirs[index], simulator.river.timeline
    storage = reservoir.storage
    low_hm3, high_hm3 = storage.min_hm3[first:end].copy(), storage.max_hm3[first:end].copy()
    if first > 0:  # that step is past, and its bounds only have to admit any state
        low_hm3[0], high_hm3[0] = storage.span_hm3
    elif not low_hm3.min() <= storage.initial_hm3 <= high_hm3.max():
        low_hm3[-1], high_hm3[-1] = storage.span_hm3
    changes: dict[str, Any] = {
        "min_volume_hm3": low_hm3,
        "max_volume_hm3": high_hm3,
        "initial_volume_hm3": storage.initial_hm3,
        "final_volume_hm3": storage.final_hm3,
        "level_m": storage.level,
    }
    if reservoir.imposed_change_m is not None:
        changes["daily_level_change_m"] = (
            reservoir.imposed_change_m[first:end][timeline.ends_day[first:end]].tolist() or 0.0
        )
    return written.replace(**dict.fromkeys(_LEVEL_KEYS), **changes)

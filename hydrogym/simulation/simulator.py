"""The compiled river: run decisions through the kernel, and sample a plant's physics."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import InputError
from hydrogym.kernel import entries, layout
from hydrogym.kernel.jit import compile_all
from hydrogym.kernel.layout import Outcome, Records
from hydrogym.model.realisations import Realisations, written_week
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.simulation.compiler import build_model, pack_weeks
from hydrogym.simulation.events import Correction, EventNames, Violation
from hydrogym.simulation.rules import list_rules, set_rates
from hydrogym.simulation.state import State, StateCodec


@dataclass(frozen=True)
class Trace:
    """What a run of steps did. Every array has a row for each step; `kernel/layout.py` names the fields."""

    first_step: int
    requested_m3s: Floats
    fixed_running: Ints
    reservoirs: Records
    waterways: Records
    units: Records
    money: Records
    breaches: Floats
    end: Floats
    """The state vector after the last step."""

    @property
    def flows_m3s(self) -> Floats:
        """What really flowed, by step and waterway."""
        return np.array(self.waterways["flow_m3s"], dtype=float)

    def total(self, term: str) -> float:
        return float(np.sum(np.asarray(self.money[term], dtype=float)))

    @property
    def profit(self) -> float:
        return self.total("sales") - self.total("pumping_cost") - self.total("start_cost")

    @cached_property
    def objective(self) -> float:
        return self.profit + self.total("end_value") - self.total("penalty")

    @property
    def feasible(self) -> bool:
        return not self.breaches.any()


class Simulator:
    """A scenario in the kernel's arrays. States are plain vectors here; `states` turns them to and from `State`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.river = scenario, river_of(scenario)
        self.rules = list_rules(self.river)
        self.model, self.state_size = build_model(self.river, self.rules)
        self.states = StateCodec(self.river, self.model, self.state_size)
        self.events = EventNames(self.river, self.rules)
        self.weeks = written_week(self.river)
        self.week = pack_weeks(self.river, self.weeks)[0]
        self._scratch = self.new_outcome()
        self.compile()
        set_rates(self.model.rules, self.rules, self.river, self._mw_per_m3s())

    def fork(self) -> "Simulator":
        """The same river with working space of its own, for another thread."""
        twin = copy.copy(self)
        twin._scratch = self.new_outcome()
        return twin

    @cached_property
    def _start(self) -> Floats:
        return np.asarray(self.start_vectors(self.weeks)[0])

    def start_vector(self, state: State | None = None) -> Floats:
        """A fresh vector for `state`, or for the scenario's start."""
        if state is None:
            return self._start.copy()
        vector = self.states.encode(state)
        if state.step >= self.river.timeline.steps:
            raise InputError(f"the state is at step {state.step}, the end of the horizon. Give an earlier one.")
        entries.set_levels(self.model, vector)
        return vector

    def start_vectors(self, weeks: Realisations) -> Floats:
        vectors = self.states.before_start(weeks.initial_hm3)
        entries.begin(self.model, self._scratch, vectors)
        return vectors

    def new_outcome(self) -> Outcome:
        *rows, combinations = self.new_outcomes(1)
        return Outcome._make([*(each[0] for each in rows), combinations])

    def new_outcomes(self, steps: int) -> Outcome:
        """What `entries.run` fills: an outcome whose arrays, but for `combos`, have a row for each step."""
        model = self.model
        return Outcome(
            np.zeros((steps, len(model.reservoirs)), layout.RESERVOIR_OUTCOME),
            np.zeros((steps, len(model.waterways)), layout.WATERWAY_OUTCOME),
            np.zeros((steps, len(model.units)), layout.UNIT_OUTCOME),
            np.zeros((steps, 1), layout.MONEY),
            np.zeros((steps, len(model.rules))),
            np.zeros(len(model.combinations), layout.SPAN),
        )

    def run(self, flows_m3s: ArrayLike, start: Floats | None = None, running: Ints | None = None) -> Trace:
        """Run a row of requests for each step, from a state vector that is left as it is.

        The columns are `river.waterways`. `running` fixes the count of each kind of unit, where it is not -1.
        """
        state = self.start_vector() if start is None else start.copy()
        first, flows = int(state[layout.STEP]), np.array(flows_m3s, dtype=float, order="C", ndmin=2)
        free = np.full((len(flows), len(self.model.units)), -1, np.int64)
        counts = free if running is None else np.array(running, dtype=np.int64, order="C")
        left = self.river.timeline.steps - first
        if flows.shape[1:] != self.model.waterways.shape or len(flows) > left or counts.shape != free.shape:
            raise InputError(f"the flows have shape {flows.shape}. Give at most {left} rows of {self.river.columns}.")
        if not np.isfinite(flows).all():
            raise InputError("a flow is not finite. Give numbers.")
        out = self.new_outcomes(len(flows))
        entries.run(self.model, self.week, state, flows, counts, *out)
        return Trace(
            first, flows, counts, out.reservoirs, out.waterways, out.units, out.money[:, 0], out.breaches, state
        )

    def violations(self, trace: Trace) -> list[Violation]:
        return [
            violation
            for row in np.flatnonzero(trace.breaches.any(axis=1)).tolist()
            for violation in self.events.violations(trace.first_step + row, trace.breaches[row].tolist())
        ]

    def corrections(self, trace: Trace) -> list[Correction]:
        found = []
        rows = zip(
            trace.requested_m3s.tolist(), trace.flows_m3s.tolist(), trace.waterways["reason"].tolist(), strict=True
        )
        for row, (requested, actual, reasons) in enumerate(rows):
            step = trace.first_step + row
            found += self.events.corrections(step, requested, actual, reasons)
            found += self.events.count_corrections(step, trace.fixed_running[row].tolist(), trace.units[row]["running"])
        return found

    def flow_ranges(self, plant: int, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike) -> Floats:
        """The flows that a plant can take besides 0, as [sample, combination, (low, high)].

        Pumping is negative, and a combination that cannot run is NaN. The levels are those of the plant's
        `from` and `to` lakes, as in a trace's `head_level_m`; one that does not exist is ignored.
        """
        samples, waterway = _samples(steps, level_m, lower_level_m, 0.0), self.model.waterways[plant]
        ranges = np.empty((len(samples), waterway["combinations_end"] - waterway["combinations_at"], 2))
        entries.sample_ranges(self.model, self._scratch, plant, samples, ranges)
        return ranges

    def power_mw(
        self, plant: int, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike, flows_m3s: ArrayLike
    ) -> Floats:
        """A plant's power for each sample: negative when pumping, and NaN where it cannot take the flow."""
        samples = _samples(steps, level_m, lower_level_m, flows_m3s)
        places: Ints | slice = slice(None)
        if len(self.river.plants[plant].unit_types) > 1 or self.model.waterways[plant]["limits_need_head"]:
            # A split between unlike units is a search, as is a limit at its own head: take each distinct sample once.
            samples[:, 0] = self._first_like_step(plant)[samples[:, 0].astype(int)]
            samples, places = np.unique(samples, axis=0, return_inverse=True)
        powers = np.empty(len(samples))
        entries.sample_power(self.model, self._scratch, plant, np.ascontiguousarray(samples), powers)
        return powers[places].ravel()

    def _first_like_step(self, plant: int) -> Ints:
        """For each step, the first one with the same tailwater, permissions and outages at the plant."""
        waterway = self.model.waterways[plant]
        columns = [*range(waterway["series_at"], waterway["series_at"] + layout.PLANT_COLUMNS)]
        columns += self.model.units["series_at"][waterway["units_at"] : waterway["units_end"]].tolist()
        _, first, places = np.unique(self.model.series[:, columns], axis=0, return_index=True, return_inverse=True)
        return np.asarray(first[places.ravel()], dtype=np.int64)

    def compile(self, *more: tuple[Any, tuple[Any, ...]]) -> None:
        """Load the kernel, and any more entry points with arguments like those given."""
        model, out, vector, table = self.model, self._scratch, np.zeros(1), np.zeros((1, 1))
        compile_all(
            (entries.run, (model, table, vector, table, table.astype(np.int64), *self.new_outcomes(1))),
            (entries.set_levels, (model, vector)),
            (entries.begin, (model, out, table)),
            (entries.sample_power, (model, out, 0, table, vector)),
            (entries.sample_ranges, (model, out, 0, table, np.zeros((1, 1, 1)))),
            *more,
        )

    def _mw_per_m3s(self) -> list[float]:
        """For each plant, the most power that 1 m³/s gives or takes: the scale of the default penalties."""
        found = []
        for plant, (station, waterway) in enumerate(zip(self.river.plants, self.river.waterways, strict=False)):
            level_m = self.river.reservoirs[waterway.source].storage.level_table()[1].max()
            lower_m = self.river.reservoirs[waterway.target].storage.level_table()[1].min()
            ends = self.flow_ranges(plant, -1, level_m, lower_m).ravel()
            flows = np.append(np.linspace(0, station.most_flow_m3s, 17), ends[:: 1 + len(ends) // 64])
            flows = flows[np.abs(flows) > layout.TOLERANCE]
            found.append(float(np.nanmax(self.power_mw(plant, -1, level_m, lower_m, flows) / flows, initial=0)))
        return found


def _samples(*columns: ArrayLike) -> Floats:
    """Rows of step, level, lower level and flow. Step -1 stands for a step with every unit available."""
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float).reshape(-1, len(columns))

"""The compiled river: run decisions through the kernel, and sample a plant's physics."""

import copy
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.kernel import entries, layout
from hydrogym.kernel.jit import compile_all
from hydrogym.kernel.layout import Outcome, Records
from hydrogym.model.machines import needs_head
from hydrogym.model.realisations import Realisations, written_week
from hydrogym.model.released_names import alias
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.money import MONEY_RECORD, PENALTY, PROFIT_TERMS, SOFT_PENALTY, signed_sum, terms_without
from hydrogym.simulation import working_space
from hydrogym.simulation.compiler import compile_river, pack_weeks
from hydrogym.simulation.events import Correction, EventNames, Violation
from hydrogym.simulation.leverage import PlantScale
from hydrogym.simulation.penalties import set_rates
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.state import State, StateCodec

UNRESTRICTED_STEP = -1
"""In a sample, it stands for a step with every unit available and allowed to run."""


@dataclass(frozen=True)
class Trace:
    """What a replay did, as `task.offer` and `Simulator.run` give it. Every array has a row for each step.

    Attributes:
        first_step: The step of row 0.
        requested_m3s: By waterway, what was asked for. `flows_m3s` is what flowed.
        fixed_running: By unit type, the count that the schedule fixed, or −1.
        reservoirs: Records with `volume_hm3` and `level_m` at the step's end, `head_level_m`, `arrival_m3s`,
            `drawn_m3s`, `release_m3s`, `unserved_m3s` and `evaporated_m3s`.
        waterways: Records with `flow_m3s`, and for plants `power_mw` and `head_m`. On a river with reserves, plants
            also have `room_up_mw` and `room_down_mw`.
        units: Records with `running`, which is negative when pumping, and one running unit's `flow_m3s`.
        money: Records with a field for each term of the objective.
        breaches: By rule of `river.rules`: signed, and 0 where it is met.
        end: The state vector after the last step.
        is_soft: By rule, whether its breaches leave a plan feasible.
    """

    first_step: int
    requested_m3s: Floats
    fixed_running: Ints
    reservoirs: Records
    waterways: Records
    units: Records
    money: Records
    breaches: Floats
    end: Floats
    is_soft: Bools | bool = False

    lakes = alias("reservoirs")
    ways = alias("waterways")

    @property
    def flows_m3s(self) -> Floats:
        """What really flowed, by step and waterway."""
        return np.array(self.waterways["flow_m3s"], dtype=float)

    @property
    def powers_mw(self) -> Floats:
        """By step and waterway; negative when pumping, and 0 for gates and spillways."""
        return np.array(self.waterways["power_mw"], dtype=float)

    @property
    def volumes_hm3(self) -> Floats:
        """By step and reservoir, at the step's end."""
        return np.array(self.reservoirs["volume_hm3"], dtype=float)

    @property
    def head_levels_m(self) -> Floats:
        """By step and reservoir: the levels that gave the step's heads."""
        return np.array(self.reservoirs["head_level_m"], dtype=float)

    def total(self, term: str) -> float:
        """One term of the objective over all steps, such as "sales"."""
        return float(np.sum(np.asarray(self.money[term], dtype=float)))

    @property
    def profit(self) -> float:
        return signed_sum(self.total, PROFIT_TERMS)

    @property
    def earnings(self) -> float:
        """The objective without the penalty of hard rules."""
        return signed_sum(self.total, terms_without(PENALTY)) - self.total(SOFT_PENALTY.name)

    @cached_property
    def objective(self) -> float:
        return signed_sum(self.total)

    @property
    def hard_breaches(self) -> Floats:
        """As `breaches`, with 0 for every soft rule."""
        return np.where(self.is_soft, 0.0, self.breaches) if np.any(self.is_soft) else self.breaches

    @property
    def feasible(self) -> bool:
        return not self.hard_breaches.any()


class Simulator:
    """A scenario in the kernel's arrays, as `task.simulator`.

    States are plain vectors here, and `states` turns them to and from `State`.

    Example:
        simulator = Simulator(hydrogym.load("treska"))
        trace = simulator.run(np.zeros((24, len(simulator.river.waterways))))
        next_day = simulator.run(trace.flows_m3s, start=trace.end)
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.river = river_of(scenario)
        self.rules = self.river.rules
        self._is_soft = np.array([rule.is_soft for rule in self.rules], bool)
        compiled = compile_river(self.river)
        self.model, self.state_size, self.memory = compiled
        self.states = StateCodec(self.river, compiled)
        self.events = EventNames(self.river)
        self.weeks = written_week(self.river)
        self.week = pack_weeks(self.river, self.weeks)[0]
        self._scratch = self.new_outcome()
        self.compile()
        self.plant_scales = [self._plant_scale(plant) for plant in range(len(self.river.plants))]
        set_rates(self.model.rules, self.river, self.plant_scales)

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
        self._complete_memory(vector, self.states.not_remembered(state))
        return vector

    def _complete_memory(self, vector: Floats, missing: dict[str, int]) -> None:
        """Fill in what a state lacks, as if the horizon began there."""
        if not missing:
            return
        begun = vector[None].copy()
        entries.begin(self.model, self._scratch, begun)
        places = list(missing.values())
        vector[places] = begun[0, places]
        if vector[layout.STEP] > 0:
            message = (
                f"the state does not hold {next(iter(missing))!r}, which a rule looks back on. It is read as if "
                "the day began here, and no unit had started or stopped of late. To be exact, replay the steps before."
            )
            warnings.warn(message, ScenarioWarning, stacklevel=1)

    def start_vectors(self, weeks: Realisations) -> Floats:
        """A vector for the start of each week."""
        vectors = self.states.before_start(weeks.initial_hm3)
        entries.begin(self.model, self._scratch, vectors)
        return vectors

    def new_outcome(self) -> Outcome:
        """Working space for the kernel, for one step."""
        return working_space.for_one_step(self.model)

    def new_outcomes(self, steps: int) -> Outcome:
        """Working space that records several steps."""
        return working_space.for_steps(self.model, steps)

    def run(self, flows_m3s: ArrayLike, start: Floats | None = None, running: Ints | None = None) -> Trace:
        """Replay some steps.

        Args:
            flows_m3s: The requests, with a row for each step and a column for each of `river.waterways`.
            start: The state vector to start from, which is left as it is. Default: the scenario's start.
            running: By step and unit type, a count of running units, or −1 to leave it to the plant.
        """
        state = self.start_vector() if start is None else start.copy()
        first_step = int(state[layout.STEP])
        steps_left = self.river.timeline.steps - first_step
        requests_m3s = np.array(flows_m3s, dtype=float, order="C", ndmin=2)
        all_free = np.full((len(requests_m3s), len(self.model.units)), FREE, np.int64)
        counts = all_free if running is None else np.array(running, dtype=np.int64, order="C")

        has_columns = requests_m3s.shape[1:] == self.model.waterways.shape and counts.shape == all_free.shape
        if not has_columns or len(requests_m3s) > steps_left:
            raise InputError(
                f"the flows have shape {requests_m3s.shape}. Give at most {steps_left} rows of {self.river.columns}."
            )
        if not np.isfinite(requests_m3s).all():
            raise InputError("a flow is not finite. Give numbers.")

        out = self.new_outcomes(len(requests_m3s))
        entries.run(self.model, self.week, state, requests_m3s, counts, *out)
        return Trace(
            first_step=first_step,
            requested_m3s=requests_m3s,
            fixed_running=counts,
            reservoirs=out.reservoirs,
            waterways=out.waterways,
            units=out.units,
            money=out.money.view(MONEY_RECORD)[:, 0],
            breaches=out.breaches,
            end=state,
            is_soft=self._is_soft,
        )

    def violations(self, trace: Trace) -> list[Violation]:
        """Every broken rule, hard or soft, in the order of time."""
        found = []
        for row in np.flatnonzero(trace.breaches.any(axis=1)).tolist():
            found += self.events.violations(trace.first_step + row, trace.breaches[row].tolist())
        return found

    def corrections(self, trace: Trace) -> list[Correction]:
        """Every request that the water or the machines did not allow, in the order of time."""
        requested = trace.requested_m3s.tolist()
        flowed = trace.flows_m3s.tolist()
        reasons = trace.waterways["reason"].tolist()
        found = []
        for row in range(len(requested)):
            step = trace.first_step + row
            found += self.events.corrections(step, requested[row], flowed[row], reasons[row])
            found += self.events.count_corrections(step, trace.fixed_running[row].tolist(), trace.units[row]["running"])
        return found

    def flow_ranges(self, plant: int, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike) -> Floats:
        """The flows that a plant can take besides 0, in m³/s, as [sample, combination, (least load, full load)].

        Pumping is negative, and a combination that cannot run is NaN. The levels are those of the plant's `from` and
        `to` reservoirs, as in a trace's `head_level_m`; one that does not exist is ignored. The arguments broadcast.
        """
        samples = stack_samples(steps, level_m, lower_level_m, 0.0)
        waterway = self.model.waterways[plant]
        ranges_m3s = np.empty((len(samples), waterway["combinations_end"] - waterway["combinations_at"], 2))
        entries.sample_ranges(self.model, self._scratch, plant, samples, ranges_m3s)
        return ranges_m3s

    def power_mw(
        self, plant: int, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike, flows_m3s: ArrayLike
    ) -> Floats:
        """A plant's power for each sample: negative when pumping, and NaN where it cannot take the flow.

        The arguments are as for `flow_ranges`, and broadcast to one flat list of samples.
        """
        samples = stack_samples(steps, level_m, lower_level_m, flows_m3s)
        has_unlike_units = len(self.river.plants[plant].unit_types) > 1
        if not has_unlike_units and not self.model.waterways[plant]["limits_need_head"]:
            return self._sample_power_mw(plant, samples)
        # A split between unlike units is a search, as is a limit at its own head: take each distinct sample once.
        sampled_steps = samples[:, entries.SAMPLE_STEP].astype(int)
        samples[:, entries.SAMPLE_STEP] = self.first_like_step(plant)[sampled_steps]
        distinct, places = np.unique(samples, axis=0, return_inverse=True)
        return self._sample_power_mw(plant, np.ascontiguousarray(distinct))[places].ravel()

    def first_like_step(self, plant: int) -> Ints:
        """For each step, and then the unrestricted one: the first with the same tailwater, permissions and outages."""
        waterway = self.model.waterways[plant]
        columns = [*range(waterway["series_at"], waterway["series_at"] + layout.PLANT_COLUMNS)]
        columns += self.model.units["series_at"][waterway["units_at"] : waterway["units_end"]].tolist()
        _, first, places = np.unique(self.model.series[:, columns], axis=0, return_index=True, return_inverse=True)
        return np.asarray(first[places.ravel()], dtype=np.int64)

    def compile(self, *more: tuple[Any, tuple[Any, ...]]) -> None:
        """Load the kernel, and any more entry points with arguments like those given."""
        model = self.model
        out = self._scratch
        vector = np.zeros(1)
        table = np.zeros((1, 1))
        compile_all(
            (entries.run, (model, table, vector, table, table.astype(np.int64), *self.new_outcomes(1))),
            (entries.set_levels, (model, vector)),
            (entries.begin, (model, out, table)),
            (entries.sample_power, (model, out, 0, table, vector)),
            (entries.sample_ranges, (model, out, 0, table, np.zeros((1, 1, 1)))),
            *more,
        )
        if self.river.reserves:
            compile_all((entries.sample_room, (model, out, 0, table, table)))

    def _sample_power_mw(self, plant: int, samples: Floats) -> Floats:
        powers_mw = np.empty(len(samples))
        entries.sample_power(self.model, self._scratch, plant, samples, powers_mw)
        return powers_mw

    def _plant_scale(self, plant: int) -> PlantScale:
        """Sample a plant at its greatest head and at its least, for the default penalties."""
        waterway = self.river.waterways[plant]
        _, levels_m = self.river.reservoirs[waterway.source].storage.level_table()
        _, lower_levels_m = self.river.reservoirs[waterway.target].storage.level_table()
        flows_m3s, powers_mw = self._powers_mw(plant, levels_m.max(), lower_levels_m.min())
        mw_per_m3s = float(np.nanmax(powers_mw / flows_m3s, initial=0))
        most_mw = float(np.nanmax(np.abs(powers_mw), initial=0))
        generated_mw = float(np.nanmax(powers_mw, initial=0))
        if not any(map(needs_head, self.river.plants[plant].spec.units)):
            return PlantScale(most_mw, mw_per_m3s, mw_per_m=0.0, can_stall=False, firm_mw=generated_mw)

        least_levels_m = (levels_m.min(), lower_levels_m.max())
        _, least_powers_mw = self._powers_mw(plant, *least_levels_m)
        firm_mw = float(np.nanmax(least_powers_mw, initial=0))
        lost_mw = generated_mw - firm_mw
        has_lower_level = self.model.waterways[plant]["tail_is_reservoir"]
        head_range_m = np.ptp(levels_m) + (np.ptp(lower_levels_m) if has_lower_level else 0.0)
        can_stall = np.isnan(self.flow_ranges(plant, UNRESTRICTED_STEP, *least_levels_m)).any()
        mw_per_m = float(abs(lost_mw) / max(head_range_m, layout.TOLERANCE))
        return PlantScale(most_mw, mw_per_m3s, mw_per_m, bool(can_stall), firm_mw)

    def _powers_mw(self, plant: int, level_m: float, lower_m: float) -> tuple[Floats, Floats]:
        """Flows across a plant's range, and their powers; NaN where it cannot take one."""
        ends_m3s = self.flow_ranges(plant, UNRESTRICTED_STEP, level_m, lower_m).ravel()
        some_ends_m3s = ends_m3s[:: 1 + len(ends_m3s) // 64]
        flows_m3s = np.append(np.linspace(0, self.river.plants[plant].most_flow_m3s, 17), some_ends_m3s)
        flows_m3s = flows_m3s[np.abs(flows_m3s) > layout.TOLERANCE]
        return flows_m3s, self.power_mw(plant, UNRESTRICTED_STEP, level_m, lower_m, flows_m3s)


def stack_samples(steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike, flows_m3s: ArrayLike) -> Floats:
    """The kernel's samples: a row for each element of the arguments, once they are broadcast."""
    columns = (steps, level_m, lower_level_m, flows_m3s)
    samples = np.empty((*np.broadcast(*columns).shape, len(columns)))
    for index, column in enumerate(columns):
        samples[..., index] = column
    return samples.reshape(-1, len(columns))

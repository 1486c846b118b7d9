"""A river's modes, sampled one at a time from the kernel, for planners that choose between them themselves.

A mode is one way to run a plant: one combination of its units, generating or pumping. Modes are numbered through the
whole river, plant by plant. Mode 0 is off, for any plant.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import entries
from hydrogym.kernel.jit import compile_all
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.simulation import working_space
from hydrogym.simulation.compiler import CompiledRiver
from hydrogym.simulation.simulator import Simulator, stack_samples

OFF = 0
_SAMPLES_A_CALL = 20_000
_COST_OF_A_UNIT_TYPE = 15
"""About how much dearer each further unit type makes a sample, since the flow must be split between them."""
_LEAST_SAMPLES_A_CALL = 8


class ModeSampler:
    """The flows and the power of each mode. It has working space of its own, so each thread needs its own sampler.

    Samples are given as arrays that broadcast together. `between_calls` runs before each call of the kernel, none of
    which takes long, and may raise to give up.
    """

    def __init__(self, compiled: Simulator | CompiledRiver, between_calls: Callable[[], None] = lambda: None) -> None:
        model = compiled.model
        self._units = model.units
        self._plants = model.waterways[: model.river[0]["plant_count"]]
        self._scratch = working_space.for_one_step(model)
        self._between_calls = between_calls

        combinations = np.arange(len(model.combinations))
        owners = np.searchsorted(self._plants["combinations_end"], combinations, side="right")
        self._model = _with_a_plant_for_each_combination(model, owners)
        self.plant: Ints = np.append(-1, owners)
        """By mode; −1 for off."""
        self.pumps: Bools = np.append(False, combinations >= self._plants["pump_combinations_at"][owners])
        """By mode."""

    def __len__(self) -> int:
        return len(self.plant)

    def modes_of(self, plant: int) -> Ints:
        """Off, and then the plant's own modes in the order of `Simulator.flow_ranges`."""
        record = self._plants[plant]
        return np.append(OFF, 1 + np.arange(record["combinations_at"], record["combinations_end"], dtype=np.int64))

    def unit_types_of(self, plant: int) -> slice:
        """A plant's among `river.unit_types`."""
        return slice(int(self._plants[plant]["units_at"]), int(self._plants[plant]["units_end"]))

    def counts(self, plant: int | None = None) -> Ints:
        """The running units as [mode, unit type], negative when pumping: of one plant's modes and types, or of all."""
        return self._by_unit_type("count", plant).astype(np.int64) * self._signs(plant)[:, None]

    def bands_m3s(self, plant: int) -> tuple[Floats, Floats]:
        """The ends of the band between forbidden zones in which each unit runs, laid out as `counts`."""
        return self._by_unit_type("band_low_m3s", plant), self._by_unit_type("band_high_m3s", plant)

    def start_costs(self, before: Ints, after: Ints) -> Floats:
        """The cost of the starts and stops between two sets of signed counts, whose last axis is all unit types."""
        turbine_starts = (after.clip(0) - before.clip(0)).clip(0)
        pump_starts = ((-after).clip(0) - (-before).clip(0)).clip(0)
        turbine_stops = (before.clip(0) - after.clip(0)).clip(0)
        units = self._units
        start_costs = turbine_starts @ units["start_cost"] + pump_starts @ units["pump_start_cost"]
        return np.asarray(start_costs + turbine_stops @ units["stop_cost"])

    def ranges_m3s(
        self, modes: ArrayLike, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The flows at least load and at full load: negative when pumping, and NaN where the mode cannot run."""
        ends_m3s = self._sample(entries.sample_ranges, (1, 2), modes, steps, level_m, lower_level_m, 0.0)
        return ends_m3s[..., 0, 0], ends_m3s[..., 0, 1]

    def power_mw(
        self, modes: ArrayLike, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike, flows_m3s: ArrayLike
    ) -> Floats:
        """The power at signed flows: negative when pumping, and NaN where the mode cannot take the flow."""
        is_flow = np.isfinite(flows_m3s)
        sampled_modes = np.where(is_flow, modes, OFF)
        powers_mw = self._sample(entries.sample_power, (), sampled_modes, steps, level_m, lower_level_m, flows_m3s)
        return np.where(is_flow, powers_mw, np.nan)

    def power_and_room_mw(
        self, modes: ArrayLike, steps: ArrayLike, level_m: ArrayLike, lower_level_m: ArrayLike, flows_m3s: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The same, and the spinning room with a last axis of (up, down); 0 where it pumps or cannot take the flow."""
        is_flow = np.isfinite(flows_m3s)
        sampled_modes = np.where(is_flow, modes, OFF)
        found_mw = self._sample(entries.sample_room, (3,), sampled_modes, steps, level_m, lower_level_m, flows_m3s)
        return np.where(is_flow, found_mw[..., 2], np.nan), found_mw[..., :2]

    def at_levels(self, mode: int, step: int, level_m: float, lower_level_m: float) -> "ModeAtLevels":
        """One mode that generates, for a caller that samples it very often."""
        return ModeAtLevels(self._model, self._scratch, mode - 1, stack_samples(step, level_m, lower_level_m, 0.0))

    def _sample(
        self,
        entry: Callable[..., None],
        shape: tuple[int, ...],
        modes: ArrayLike,
        steps: ArrayLike,
        *columns: ArrayLike,
    ) -> Floats:
        """What an entry of the kernel gives for each sample, in that `shape`. For off it is 0."""
        sampled_shape = np.broadcast(modes, steps, *columns).shape
        flat_modes = np.broadcast_to(modes, sampled_shape).ravel()
        samples = stack_samples(np.broadcast_to(steps, sampled_shape), *columns)
        found = np.zeros((len(samples), *shape))
        for mode in np.flatnonzero(np.bincount(flat_modes)).tolist():
            if mode == OFF:
                continue
            rows = np.flatnonzero(flat_modes == mode)
            size = self._samples_a_call(mode)
            for first in range(0, len(rows), size):
                self._between_calls()
                batch = rows[first : first + size]
                values = np.empty((len(batch), *shape))
                entry(self._model, self._scratch, mode - 1, samples.take(batch, axis=0), values)
                found[batch] = values
        return found.reshape(sampled_shape + shape)

    def _samples_a_call(self, mode: int) -> int:
        first_member, members_end = self._model.combinations[mode - 1].tolist()
        cost = int(_COST_OF_A_UNIT_TYPE ** (members_end - first_member - 1))
        return max(_SAMPLES_A_CALL // cost, _LEAST_SAMPLES_A_CALL)

    def _signs(self, plant: int | None) -> Ints:
        pumps = self.pumps if plant is None else self.pumps[self.modes_of(plant)]
        return np.where(pumps, -1, 1)

    def _by_unit_type(self, field: str, plant: int | None) -> Floats:
        """A field of the modes' members, as [mode, unit type]; 0 for a type that does not run."""
        modes = np.arange(len(self)) if plant is None else self.modes_of(plant)
        unit_types = slice(0, len(self._units)) if plant is None else self.unit_types_of(plant)
        table = np.zeros((len(modes), unit_types.stop - unit_types.start))
        for row, mode in enumerate(modes[1:].tolist(), 1):
            first_member, members_end = self._model.combinations[mode - 1].tolist()
            members = self._model.members[first_member:members_end]
            table[row, members["unit"] - unit_types.start] = members[field]
        return table


class ModeAtLevels:
    """A mode in one step and at fixed levels, so that only its flow varies. It shares its sampler's working space."""

    def __init__(self, model: Model, scratch: Outcome, combination: int, sample: Floats) -> None:
        self._arguments = (model, scratch, combination)
        self._sample = sample
        plant = model.waterways[combination]
        self._unit_type_count = int(plant["units_end"] - plant["units_at"])
        compile_all(
            (entries.sample_power, (*self._arguments, sample, sample[0])),
            (entries.sample_ranges, (*self._arguments, sample, sample[None])),
            (entries.sample_units, (*self._arguments, sample[0], sample)),
        )

    def range_m3s(self) -> Floats:
        """The least and the most flow; NaN if the units cannot run at one of the two."""
        ends_m3s = np.empty((1, 1, 2))
        entries.sample_ranges(*self._arguments, self._sample, ends_m3s)
        return ends_m3s.ravel()

    def powers_mw(self, flows_m3s: ArrayLike) -> Floats:
        """The power of the best split of each flow; NaN where the units cannot take it."""
        samples = self._with_flows(flows_m3s)
        powers_mw = np.empty(len(samples))
        entries.sample_power(*self._arguments, samples, powers_mw)
        return powers_mw

    def split(self, flow_m3s: float) -> Floats:
        """A row for each of the plant's unit types, with a running unit's flow, power and net head."""
        by_unit_type = np.empty((self._unit_type_count, 3))
        entries.sample_units(*self._arguments, self._with_flows(flow_m3s)[0], by_unit_type)
        return by_unit_type

    def _with_flows(self, flows_m3s: ArrayLike) -> Floats:
        samples = self._sample.repeat(np.size(flows_m3s), axis=0)
        samples[:, entries.SAMPLE_FLOW] = flows_m3s
        return samples


def _with_a_plant_for_each_combination(model: Model, owners: Ints) -> Model:
    """A model in which plant n has combination n and no other, so that the kernel has no choice to make."""
    plants = model.waterways[owners]
    combinations = np.arange(len(owners))
    generates = combinations < plants["pump_combinations_at"]
    plants["combinations_at"] = combinations
    plants["pump_combinations_at"] = np.where(generates, combinations + 1, combinations)
    plants["combinations_end"] = combinations + 1
    return model._replace(waterways=plants)

"""A plant's modes, which are off and each combination of its units, sampled one at a time from the kernel."""

from functools import cached_property

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import OFF, ModeSampler
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Trace

from ..common.horizon import RemainingHorizon
from .piecewise import MOST_KNOTS, SCAN_POINTS, knot_indices, moved_to_corners

_MOST_QUICK_UNIT_TYPES = 2
"""To split a flow between more unit types than this is slow."""
_SLOW_SCAN_POINTS = 9
_ROUGH_KNOTS = 3
_MOST_MODES = 16
"""Each mode that a search may choose adds columns to every step."""
_RANKING_POINTS = 4
"""Enough of a mode's curve to tell where it is the best."""


class PlantModeSampler:
    """One plant's modes, numbered from 0 for off. A mode's load runs from 0 at its least flow to 1 at its greatest.

    Samples are given as arrays of one length: modes, steps, and levels as [sample, (above, below)].
    """

    def __init__(self, sampler: ModeSampler, horizon: RemainingHorizon, plant: int) -> None:
        self._sampler = sampler
        self._horizon = horizon
        self.plant = plant
        model = horizon.simulator.model
        waterway = horizon.river.waterways[plant]
        self.reservoirs = [waterway.source, waterway.target]
        """Above the plant, and below it."""
        self.unit_types = sampler.unit_types_of(plant)
        """The plant's among the river's."""
        self.counts = sampler.counts(plant)
        """The running units as [mode, unit type]; negative when pumping."""
        self.turbine_start_costs: Floats = model.units[self.unit_types]["start_cost"]
        self.pump_start_costs: Floats = model.units[self.unit_types]["pump_start_cost"]
        self.stop_costs: Floats = model.units[self.unit_types]["stop_cost"]
        self._river_modes = sampler.modes_of(plant)
        """The modes' numbers in the sampler."""
        self._band_low_m3s, self._band_high_m3s = sampler.bands_m3s(plant)
        self._limits_need_head = bool(model.waterways[plant]["limits_need_head"])
        self._knots: dict[tuple[int, bool], Floats] = {}

    def modes_in(self, trace: Trace) -> Ints:
        """The mode of each step of a replay. Modes with the same counts differ in their bands between zones."""
        units = trace.units[:, None, self.unit_types]  # [step, any mode, unit type]
        has_same_counts = (np.asarray(units["running"]) == self.counts).all(axis=2)
        flows_m3s = np.asarray(units["flow_m3s"])
        outside_band_m3s = np.maximum(self._band_low_m3s - flows_m3s, flows_m3s - self._band_high_m3s).clip(0)
        misfit_m3s = np.where(has_same_counts, outside_band_m3s.sum(axis=2), np.inf)
        return np.asarray(misfit_m3s.argmin(axis=1))

    def idle_modes(self, levels_m: Floats) -> Ints:
        """For each step, the mode that stands for no flow. The levels are [step, reservoir].

        Where it makes no difference how many units run, that is the widest mode which begins at no flow. The plant can
        then start without a change of mode. Elsewhere it is off.
        """
        if not self._may_idle:
            return np.full(len(levels_m), OFF)
        if self._limits_need_head:
            return self._widest_from_zero(levels_m)
        return self._idle_modes_at_start_levels

    def ranges_m3s(self, modes: Ints, steps: Ints, levels_m: Floats) -> tuple[Floats, Floats]:
        """The signed flows at loads 0 and 1; NaN where the mode cannot run."""
        level_m, lower_level_m = levels_m.T
        return self._sampler.ranges_m3s(self._river_modes[modes], steps, level_m, lower_level_m)

    def power_mw(self, modes: Ints, steps: Ints, levels_m: Floats, flows_m3s: Floats) -> Floats:
        """NaN where the mode cannot take the flow."""
        level_m, lower_level_m = levels_m.T
        return self._sampler.power_mw(self._river_modes[modes], steps, level_m, lower_level_m, flows_m3s)

    def power_and_room_mw(self, modes: Ints, steps: Ints, levels_m: Floats, flows_m3s: Floats) -> tuple[Floats, Floats]:
        """With the spinning room as [sample, (up, down)]. On a river without reserves that is not worked out, and 0."""
        if not self._horizon.river.reserves:
            return self.power_mw(modes, steps, levels_m, flows_m3s), np.zeros((len(modes), 2))
        level_m, lower_level_m = levels_m.T
        return self._sampler.power_and_room_mw(self._river_modes[modes], steps, level_m, lower_level_m, flows_m3s)

    def knots(self, mode: int, is_rough: bool) -> Floats:
        """A few loads, between which the mode's power is nearly straight. Rough ones are enough to choose a mode."""
        if (mode, is_rough) not in self._knots:
            self._knots[mode, is_rough] = self._find_knots(mode, _ROUGH_KNOTS if is_rough else MOST_KNOTS)
        return self._knots[mode, is_rough]

    @cached_property
    def counts_matter(self) -> bool:
        """Whether it matters how many units run, apart from their power."""
        has_costs = self.turbine_start_costs.any() or self.pump_start_costs.any() or self.stop_costs.any()
        river = self._horizon.river
        return bool(has_costs or river.reserves or river.plants[self.plant].rules)

    @cached_property
    def candidates(self) -> list[int]:
        """The modes that a search tries: all, or where there are many, those that most often give the most power."""
        modes = list(range(len(self.counts)))
        if len(modes) <= _MOST_MODES:
            return modes
        curves = [self._typical_curve(mode, np.linspace(0, 1, _RANKING_POINTS)) for mode in modes]

        grid_m3s = np.linspace(0, self._horizon.river.plants[self.plant].most_flow_m3s, SCAN_POINTS)
        powers_mw = np.nan_to_num([np.interp(grid_m3s, *curve, left=0, right=0) for curve in curves])
        wins = np.bincount(powers_mw.argmax(axis=0), minlength=len(modes))
        most_wins_first = np.argsort(-wins, kind="stable").tolist()
        generating = [mode for mode in most_wins_first[:_MOST_MODES] if wins[mode]]

        pumping = [mode for mode, (flows_m3s, _) in enumerate(curves) if flows_m3s[0] < 0]
        stride = 1 + len(pumping) // _MOST_MODES
        return sorted({OFF, *generating, *pumping[::stride]})

    def _find_knots(self, mode: int, most_knots: int) -> Floats:
        is_slow = self._running_unit_types(mode) > _MOST_QUICK_UNIT_TYPES
        loads = np.linspace(0, 1, _SLOW_SCAN_POINTS if is_slow else SCAN_POINTS)
        flows_m3s, powers_mw = self._typical_curve(mode, loads)
        if np.ptp(flows_m3s) == 0:  # it runs at one flow only
            return np.zeros(1)
        return loads[knot_indices(np.nan_to_num(powers_mw), most_knots)]

    def _running_unit_types(self, mode: int) -> int:
        return int(np.count_nonzero(self.counts[mode]))

    @cached_property
    def _may_idle(self) -> bool:
        if self.counts_matter or self._horizon.river.plants[self.plant].spec.ramp_exempts_starts:
            return False
        return bool((self._idle_modes_at_start_levels != OFF).any())

    @cached_property
    def _idle_modes_at_start_levels(self) -> Ints:
        return self._widest_from_zero(self._horizon.working_levels_m(self.plant))

    def _widest_from_zero(self, levels_m: Floats) -> Ints:
        ranges_m3s = self._horizon.ranges_m3s(self.plant, levels_m)
        begins_at_zero = ranges_m3s[:, :, 0] == 0
        widths_m3s = np.where(begins_at_zero, ranges_m3s[:, :, 1], 0)
        return np.asarray(widths_m3s.argmax(axis=1))

    @cached_property
    def _typical_levels_m(self) -> Floats:
        levels_m = np.median(self._horizon.working_levels_m(self.plant), axis=0)
        return np.asarray(levels_m[self.reservoirs])

    def _typical_curve(self, mode: int, loads: Floats) -> tuple[Floats, Floats]:
        """Flows and powers at the start's levels, with every unit available."""
        modes = np.full(len(loads), mode)
        steps = np.full(len(loads), UNRESTRICTED_STEP)
        levels_m = np.tile(self._typical_levels_m, (len(loads), 1))
        low_m3s, high_m3s = self.ranges_m3s(modes[:1], steps[:1], levels_m[:1])  # the same for every load
        flows_m3s = low_m3s + loads * (high_m3s - low_m3s)
        return flows_m3s, self.power_mw(modes, steps, levels_m, flows_m3s)


class ExactKnotSampler(PlantModeSampler):
    """Where one unit type runs and its power curve is a table, the knots are the table's very corners."""

    def _find_knots(self, mode: int, most_knots: int) -> Floats:
        knots = super()._find_knots(mode, most_knots)
        has_inner_knots = len(knots) > 2
        if not has_inner_knots or self._running_unit_types(mode) > 1:
            return knots

        def power_at_mw(loads: Floats) -> Floats:
            _, powers_mw = self._typical_curve(mode, loads)
            return powers_mw

        return moved_to_corners(power_at_mw, knots)

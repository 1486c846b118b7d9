"""A plant's modes, which are off and each combination of its units, sampled one at a time from the kernel."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity
from hydrogym.simulation.modes import OFF, ModeSampler
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon

_SCAN, _MOST_KNOTS, _KNOT_ERROR = 257, 10, 1e-3
_MOST_MODES, _ON_THE_LINE = 16, 1e-7


class Modes:
    """A mode's load runs from 0 at its least flow to 1 at its greatest.

    Samples are given as arrays of one length: modes, steps, and levels as [sample, (above, below)].
    """

    def __init__(self, sampler: ModeSampler, horizon: RemainingHorizon, plant: int) -> None:
        self._sampler = sampler
        self._horizon = horizon
        self.plant = plant
        model = horizon.simulator.model
        waterway = horizon.river.waterways[plant]
        self.reservoirs = [waterway.source, waterway.target]
        self._limits_need_head = bool(model.waterways[plant]["limits_need_head"])
        self._river_modes = sampler.modes_of(plant)
        """Here a plant's modes are numbered from 0. These are their numbers in the sampler."""
        self.kinds = sampler.unit_types_of(plant)
        self.counts = sampler.counts(plant)
        """The running units of each kind, by mode; negative when pumping."""
        units = model.units[self.kinds]
        self.start_costs: Floats = np.stack([units["start_cost"], units["pump_start_cost"]])
        self._bands_m3s = sampler.bands_m3s(plant)
        self._knots: dict[int, Floats] = {}

    def run_in(self, trace: Trace) -> Ints:
        """The mode of each step."""
        units = trace.units[:, None, self.kinds]
        running, flows_m3s = np.asarray(units["running"]), np.asarray(units["flow_m3s"])
        outside_m3s = np.maximum(self._bands_m3s[0] - flows_m3s, flows_m3s - self._bands_m3s[1]).clip(0).sum(axis=2)
        return np.asarray(np.where((running == self.counts).all(axis=2), outside_m3s, np.inf).argmin(axis=1))

    def idle(self, levels_m: Floats) -> Ints:
        """For each step, the mode that stands for no flow: where starts are free, the widest that begins at none."""
        if not self._may_idle:
            return np.full(len(levels_m), OFF)
        return self._widest_from_zero(levels_m) if self._limits_need_head else self._usual_idle

    def ranges_m3s(self, modes: Ints, steps: Ints, levels_m: Floats) -> tuple[Floats, Floats]:
        """The signed flows at loads 0 and 1; NaN where the mode cannot run."""
        return self._sampler.ranges_m3s(self._river_modes[modes], steps, *levels_m.T)

    def power_mw(self, modes: Ints, steps: Ints, levels_m: Floats, flows_m3s: Floats) -> Floats:
        """NaN where the mode cannot take the flow."""
        level_m, lower_level_m = levels_m.T
        return self._sampler.power_mw(self._river_modes[modes], steps, level_m, lower_level_m, flows_m3s)

    def knots(self, mode: int) -> Floats:
        """A few loads, between which the mode's power is nearly straight."""
        if mode not in self._knots:
            self._knots[mode] = self._find_knots(mode)
        return self._knots[mode]

    def _find_knots(self, mode: int) -> Floats:
        loads = np.linspace(0, 1, _SCAN if np.count_nonzero(self.counts[mode]) < 3 else 9)
        flows_m3s, powers_mw = self._typical(mode, loads)
        return loads[_corners(np.nan_to_num(powers_mw))] if np.ptp(flows_m3s) != 0 else loads[:1]

    @cached_property
    def useful(self) -> list[int]:
        """Every mode; or where there are many, those that most often give the most power for a flow."""
        if len(self.counts) <= _MOST_MODES:
            return list(range(len(self.counts)))
        curves = [self._typical(mode, np.linspace(0, 1, 4)) for mode in range(len(self.counts))]
        pumping = [mode for mode, (flows, _) in enumerate(curves) if flows[0] < 0]
        grid_m3s = np.linspace(0, self._horizon.river.plants[self.plant].most_flow_m3s, _SCAN)
        powers_mw = np.nan_to_num([np.interp(grid_m3s, *curve, left=0, right=0) for curve in curves])
        wins = np.bincount(powers_mw.argmax(axis=0), minlength=len(curves))
        best = [mode for mode in np.argsort(-wins, kind="stable")[:_MOST_MODES].tolist() if wins[mode]]
        return sorted({OFF, *best, *pumping[:: 1 + len(pumping) // _MOST_MODES]})

    @cached_property
    def _may_idle(self) -> bool:
        rules = self._horizon.river.plants[self.plant].rules
        counts_matter = self.start_costs.any() or any(rule.measure.reads(Quantity.RUNNING) for rule in rules)
        return not counts_matter and bool(self._usual_idle.any())

    @cached_property
    def _usual_idle(self) -> Ints:
        return self._widest_from_zero(self._horizon.working_levels_m(self.plant))

    def _widest_from_zero(self, levels_m: Floats) -> Ints:
        ranges = self._horizon.ranges_m3s(self.plant, levels_m)
        return np.asarray(np.where(ranges[:, :, 0] == 0, ranges[:, :, 1], 0).argmax(axis=1))

    @cached_property
    def _typical_levels_m(self) -> Floats:
        return np.asarray(np.median(self._horizon.working_levels_m(self.plant), axis=0)[self.reservoirs])

    def _typical(self, mode: int, loads: Floats) -> tuple[Floats, Floats]:
        """Flows and powers at the start's levels, with every unit available."""
        at = np.full(len(loads), mode), np.full(len(loads), -1), np.tile(self._typical_levels_m, (len(loads), 1))
        low, high = self.ranges_m3s(at[0][:1], at[1][:1], at[2][:1])
        flows_m3s = low + loads * (high - low)
        return flows_m3s, self.power_mw(*at, flows_m3s)


class SharpModes(Modes):
    """Where a power curve is a table, the knots are its very corners."""

    def _find_knots(self, mode: int) -> Floats:
        loads = super()._find_knots(mode)
        if len(loads) < 3 or np.count_nonzero(self.counts[mode]) > 1:
            return loads
        return _sharpened(lambda at: self._typical(mode, at)[1], loads)


def knots_of(curve: Callable[[Floats], Floats]) -> Floats:
    """A few places from 0 to 1, between which a curve is nearly straight."""
    places = np.linspace(0, 1, _SCAN)
    return _sharpened(curve, places[_corners(curve(places))])


def _sharpened(curve: Callable[[Floats], Floats], knots: Floats) -> Floats:
    """Move each inner knot of a scan to where the lines on its two sides meet, if the curve passes through there."""
    spacing, inner = 1 / (_SCAN - 1), knots[1:-1]
    around = (inner + spacing * np.array([[-2], [-1], [1], [2]])).clip(0, 1)
    far_left, left, right, far_right = curve(around.ravel()).reshape(around.shape)
    rise, bend = left - far_left, (left - far_left) - (far_right - right)
    spacings = ((right - left - 2 * (far_right - right)) / np.where(bend == 0, np.inf, bend)).clip(0, 2)
    meeting = np.nan_to_num(inner + (spacings - 1) * spacing).clip(0, 1)
    is_corner = np.abs(curve(meeting) - left - rise * spacings) < _ON_THE_LINE * np.abs(bend)
    knots = np.sort(np.concatenate([[0, 1], np.where(is_corner, meeting, inner)]))
    return np.asarray(knots[np.append(True, np.diff(knots) > _ON_THE_LINE)])


def _corners(powers_mw: Floats) -> Ints:
    """The ends of an evenly sampled curve, and then each point that lies farthest from the lines between them."""
    places, corners = np.arange(len(powers_mw)), [0, len(powers_mw) - 1]
    while len(corners) < _MOST_KNOTS:
        errors_mw = np.abs(powers_mw - np.interp(places, corners, powers_mw[corners]))
        if errors_mw.max() <= _KNOT_ERROR * np.abs(powers_mw).max():
            break
        corners = sorted([*corners, int(errors_mw.argmax())])
    return np.array(corners)

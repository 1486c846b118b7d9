"""How the plants run in one plan: their flows and power (Spirovski eqs. 1 to 8), and the slopes of both.

Power is sampled from the kernel as P(mode, flow, upper level, lower level). With the weight w of a step's end, the
level behind a head is (1 − w) level[t − 1] + w level[t], so a volume moves the power of two steps:

    ∂P[t] / ∂volume[t] = w × ∂P[t]/∂level × dlevel/dvolume,    and with 1 − w for P[t + 1]

∂P/∂level is a central difference, taken with the flow at the same share of its range. Flow limits that depend on the
head thus enter the slopes, and stay plain bounds on the flow.
"""

from functools import cached_property

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import OFF

from .constraints import Constraints
from .local_curves import GAP_ABOVE, GAP_BELOW, SampledMarginals, sample_grid
from .modes import ModeCatalogue

_NUDGE_M = 1e-4
# Five pairs of levels: the plan's, then the upper one raised and lowered, and then the lower one raised and lowered.
_UPPER_NUDGES_M = _NUDGE_M * np.array([0, 1, -1, 0, 0])
_LOWER_NUDGES_M = _NUDGE_M * np.array([0, 0, 0, 1, -1])
_NUDGE_COUNT = len(_UPPER_NUDGES_M)
_UNMOVED = 0
_RAISED = slice(1, None, 2)
_LOWERED = slice(2, None, 2)
_NO_WIDTH = 1e-10
"""As a share of the river's scale of flow: a slope across a narrower gap would be rounding."""


class PlantSteps:
    """Unless said otherwise, arrays have a row for each plant-step: all plants in step 0, then in step 1, and so on.

    Attributes:
        modes: As [step, plant]. They are those asked for, but off where one cannot run at these heads.
        head_levels_m: As [step, plant, (upper, lower)].
        columns, idle_columns: The flow variable that the mode uses, released or pumped, and the other one.
        low_m3s, high_m3s: The mode's range of flow.
        flows_m3s, power_mw: The flow asked for, moved into that range, and its power.
        money_per_mw: What 1 MW for the step sells for, or when pumping costs.
        slope_plant_steps, slope_volumes, flow_slopes, power_slopes: A sparse list. Each entry gives a plant-step, the
            column of a volume, and how fast that volume moves its flow and its power.
    """

    def __init__(
        self,
        constraints: Constraints,
        catalogue: ModeCatalogue,
        modes: Ints,
        variables: Floats,
        levels_m: Floats,
        level_slopes: Floats,
        mixed: bool,
    ) -> None:
        """Levels and their slopes in the volume are [step, reservoir], at each step's end.

        With `mixed`, a flow outside its mode's range is kept, and stands for running that share of the step.
        """
        self._constraints = constraints
        start_levels_m = np.vstack([constraints.horizon.level_m, levels_m[:-1]])
        head_levels_m = start_levels_m + constraints.end_level_weight * (levels_m - start_levels_m)
        self.head_levels_m = head_levels_m[:, constraints.plant_reservoirs]
        steps = constraints.horizon.steps.repeat(constraints.plant_count)[:, None]
        upper_m = self.head_levels_m[..., 0].reshape(-1, 1) + _UPPER_NUDGES_M
        lower_m = self.head_levels_m[..., 1].reshape(-1, 1) + _LOWER_NUDGES_M

        lows_m3s, highs_m3s = catalogue.ranges_m3s(modes.reshape(-1, 1), steps, upper_m, lower_m)
        cannot_run = np.isnan(lows_m3s[:, _UNMOVED])
        lows_m3s[cannot_run] = 0
        highs_m3s[cannot_run] = 0
        self.modes = np.where(cannot_run.reshape(modes.shape), OFF, modes)
        self.low_m3s = lows_m3s[:, _UNMOVED]
        self.high_m3s = highs_m3s[:, _UNMOVED]
        self._choose_directions(catalogue)

        asked_m3s = variables[self.columns]
        running_m3s = asked_m3s.clip(self.low_m3s, self.high_m3s)
        time_share = np.ones(len(running_m3s))
        if mixed:
            time_share = np.where(running_m3s == asked_m3s, 1.0, ratio(asked_m3s, running_m3s))
        self.flows_m3s = time_share * running_m3s

        # One call samples the power at the nudged levels, and then along the grid of flows at the plan's levels.
        range_share = ratio(running_m3s - self.low_m3s, self.high_m3s - self.low_m3s)
        nudged_m3s = lows_m3s + range_share[:, None] * (highs_m3s - lows_m3s)
        self._grid_m3s = sample_grid(running_m3s, self.low_m3s, self.high_m3s)
        constraints.horizon.check_time()
        nudges = np.append(np.arange(_NUDGE_COUNT), np.full(self._grid_m3s.shape[1], _UNMOVED))
        sampled_m3s = np.hstack([nudged_m3s, self._grid_m3s])
        constraints.horizon.check_time()
        sampled_upper_m = upper_m.take(nudges, axis=1)
        sampled_lower_m = lower_m.take(nudges, axis=1)
        constraints.horizon.check_time()
        sampled_mw = catalogue.power_mw(self.modes.reshape(-1, 1), steps, sampled_upper_m, sampled_lower_m, sampled_m3s)
        nudged_mw = time_share[:, None] * sampled_mw[:, :_NUDGE_COUNT]
        self._grid_mw = sampled_mw[:, _NUDGE_COUNT:]
        self.power_mw = np.where(np.isnan(nudged_mw[:, _UNMOVED]), 0, nudged_mw[:, _UNMOVED])
        self._set_head_slopes(time_share[:, None] * nudged_m3s, nudged_mw, level_slopes)

    @property
    def earnings(self) -> float:
        """Sales less the cost of pumping."""
        return float(self.money_per_mw @ self.power_mw)

    def flow_marginals(self) -> SampledMarginals:
        """What 1 m³/s more would earn, over the range of each plant-step's mode."""
        return SampledMarginals(self.columns, self._grid_m3s, self.money_per_mw[:, None] * self._grid_mw_per_m3s)

    def tangent_mw_per_m3s(self) -> Floats:
        """The slope of the power at the flow: the mean of its two sides, or of those that the range leaves."""
        sides = self._grid_mw_per_m3s[:, [GAP_BELOW, GAP_ABOVE]]
        return ratio(np.nansum(sides, axis=1), np.isfinite(sides).sum(axis=1))

    def head_curvature(self, reservoir: int) -> Floats:
        """By step: how fast the gain from the volume behind a reservoir's head falls with that volume; at least 0."""
        is_at_reservoir = self._constraints.plant_reservoirs.ravel() == reservoir
        return np.asarray(self._curvatures.reshape(len(self.modes), -1) @ is_at_reservoir)

    @cached_property
    def _grid_mw_per_m3s(self) -> Floats:
        widths_m3s = np.diff(self._grid_m3s)
        has_width = widths_m3s > _NO_WIDTH * self._constraints.scales.flow_m3s
        return np.diff(self._grid_mw) / np.where(has_width, widths_m3s, np.nan)

    def _choose_directions(self, catalogue: ModeCatalogue) -> None:
        constraints = self._constraints
        pumps = catalogue.pumps[self.modes]
        released = constraints.released[:, : constraints.plant_count]
        self.columns = np.where(pumps, constraints.pumped, released).ravel()
        self.idle_columns = np.where(pumps, released, constraints.pumped).ravel()
        self.money_per_mw = np.where(pumps, constraints.pumping_cost_per_mw, constraints.sales_per_mw).ravel()

    def _set_head_slopes(self, nudged_m3s: Floats, nudged_mw: Floats, level_slopes: Floats) -> None:
        """Spirovski eqs. 3 and 7, differentiated. The flows and powers are [plant-step, nudge]."""
        constraints = self._constraints
        # These two are [plant-step, (upper, lower)].
        volumes = constraints.volume[:, constraints.plant_reservoirs].reshape(-1, 2)
        nudges_per_volume = level_slopes[:, constraints.plant_reservoirs].reshape(-1, 2) / _NUDGE_M

        # The list has each plant-step with the volumes at its end, and then each later one with those at its start.
        plant_steps = np.arange(self.modes.size)
        later = plant_steps[constraints.plant_count :]
        step_before = later - constraints.plant_count
        self.slope_plant_steps = np.append(plant_steps, later).repeat(2)
        self.slope_volumes = np.append(volumes, volumes[step_before])

        def slopes_of(nudged: Floats) -> Floats:
            difference = nudged[:, _RAISED] - nudged[:, _LOWERED]
            per_nudge = np.where(np.isnan(difference), 0, difference) / 2
            by_end_volume = per_nudge * nudges_per_volume * constraints.end_level_weight
            by_start_volume = per_nudge[later] * nudges_per_volume[step_before] * (1 - constraints.end_level_weight)
            return np.append(by_end_volume, by_start_volume)

        self.flow_slopes = slopes_of(nudged_m3s)
        self.power_slopes = slopes_of(nudged_mw)

        second_difference_mw = nudged_mw[:, _RAISED] + nudged_mw[:, _LOWERED] - 2 * nudged_mw[:, _UNMOVED, None]
        power_curvatures = second_difference_mw * nudges_per_volume**2
        self._curvatures = np.fmax(-self.money_per_mw[:, None] * power_curvatures, 0)


def ratio(top: Floats, bottom: Floats | Ints) -> Floats:
    """top / bottom, and 0 where the bottom is about 0."""
    return np.asarray(top / np.where(bottom > 1e-12, bottom, np.inf))

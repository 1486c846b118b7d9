"""The volumes of one reservoir from which its rules can still be met, worked backwards from the end.

With what it gains taken as given, a reservoir that must end step t within [low, high] has to start it within

    low[t−1]  = low[t]  − (gain[t] − least release[t]) × Δt
    high[t−1] = high[t] − (gain[t] − most release[t]) × Δt

and within the limits on its volume, and near enough to that range for the limits on its change of level.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules import measures

from ..common.horizon import RemainingHorizon
from ..common.level_steps import LevelSteps
from .outlets import capacity_m3s

# The columns of arrays that hold a `VolumeBand` in each row.
_LOW = 0
_NO_SPILL = 1
_HIGH = 2


class VolumeBand(NamedTuple):
    """The corridor at the end of one step."""

    low_hm3: float
    no_spill_hm3: float
    """Above it, the plants and gates alone cannot keep up, and some water will have to spill."""
    high_hm3: float


class ReservoirCorridor:
    """Arrays have a row for each step left. `gain_m3s` is what the reservoir gains before it releases anything."""

    def __init__(self, horizon: RemainingHorizon, index: int, gain_m3s: Floats) -> None:
        self.horizon = horizon
        self.index = index
        self.gain_m3s = gain_m3s
        self.outlets = horizon.river.plants_and_gates_of(index)
        self.capacities_m3s = [capacity_m3s(horizon, waterway) for waterway in self.outlets]
        self.targets_hm3 = horizon.targets_hm3(index)
        self.least_release_m3s = self._least_release_m3s()
        _, self.most_release_m3s = horizon.limits(measures.RELEASE, index)

        self._storage = horizon.river.reservoirs[index].storage
        self._level_steps = LevelSteps(horizon.river, index)
        self._has_daily_limit = horizon.river.view(measures.DAILY_LEVEL_CHANGE, index).has_limit
        self._daily_low_m, self._daily_high_m = horizon.limits(measures.DAILY_LEVEL_CHANGE, index)
        self._changes_hm3 = (gain_m3s[:, None] - self._edge_releases_m3s()) * horizon.hm3_per_m3s
        """By row and edge of the band: the change of volume that helps most to stay inside that edge."""
        self._build()

    def band(self, row: int) -> VolumeBand:
        return VolumeBand(*self._bands_hm3[row].tolist())

    def band_from(self, row: int, start_hm3: float) -> VolumeBand:
        """The band, narrowed to the levels that the step may reach from the volume at its start."""
        if not self._level_steps.has_limit:
            return self.band(row)
        least_hm3, most_hm3 = self._level_steps.after(self.horizon.steps[row], start_hm3)
        return VolumeBand(*self._bands_hm3[row].clip(least_hm3, most_hm3).tolist())

    def count_on_pumps(self, pumped_m3s: Floats) -> None:
        """Let the reservoir fall lower, where pumps are going to refill it."""
        self._changes_hm3[:, _LOW] += pumped_m3s * self.horizon.hm3_per_m3s
        self._build()

    def begin_day(self, row: int, day_mark_m: float) -> None:
        """Narrow the rest of this day to the daily change allowed from the level at which it began."""
        if not self._has_daily_limit:
            return
        later_day_ends = self.horizon.day_ends[self.horizon.day_ends >= row]
        if not len(later_day_ends):
            return
        day_end = later_day_ends[0]
        self._keep_between(day_end, day_mark_m + self._daily_low_m[day_end], day_mark_m + self._daily_high_m[day_end])
        self._sweep_back(day_end, row)

    def _least_release_m3s(self) -> Floats:
        """What the limits ask of the release as a whole, or of its waterways one by one."""
        horizon = self.horizon
        least_m3s, _ = horizon.limits(measures.RELEASE, self.index)
        waterways = horizon.river.waterways_from(self.index)
        least_flows_m3s = [horizon.limits(measures.FLOW, waterway)[0].clip(0) for waterway in waterways]
        return np.asarray(np.maximum(least_m3s, np.sum(least_flows_m3s, axis=0)))

    def _edge_releases_m3s(self) -> Floats:
        """By row: the least release, the most without spill, and the most with it."""
        horizon = self.horizon
        outlets_m3s = sum(self.capacities_m3s, np.zeros(len(horizon.steps)))
        _, most_spill_m3s = horizon.limits(measures.FLOW, horizon.river.spillway_of(self.index))
        without_spill_m3s = np.minimum(np.maximum(outlets_m3s, self.least_release_m3s), self.most_release_m3s)
        with_spill_m3s = np.minimum(outlets_m3s + most_spill_m3s, self.most_release_m3s)
        return np.stack([self.least_release_m3s, without_spill_m3s, with_spill_m3s], axis=1)

    def _build(self) -> None:
        horizon = self.horizon
        low_hm3, high_hm3 = horizon.limits(measures.VOLUME, self.index)
        low_hm3 = np.maximum(low_hm3, self._storage.min_hm3[horizon.ahead])
        high_hm3 = np.minimum(high_hm3, self._storage.max_hm3[horizon.ahead])
        self._bands_hm3 = np.stack([low_hm3, high_hm3, high_hm3], axis=1)
        for row, target_hm3 in self.targets_hm3.items():
            self._bands_hm3[row] = target_hm3
        if self._has_daily_limit:
            imposed_hm3 = horizon.river.view(measures.VOLUME, self.index).target[horizon.ahead]
            for row in horizon.day_ends[np.isfinite(imposed_hm3[horizon.day_ends])]:
                self._approach_by_days(row, float(imposed_hm3[row]))
        self._sweep_back(len(horizon.steps) - 1, 0)

    def _approach_by_days(self, target_row: int, target_hm3: float) -> None:
        """End each day up to a target at a level from which the days between can reach it."""
        target_m = float(self._storage.level_m(target_hm3))
        day_ends = self.horizon.day_ends[self.horizon.day_ends <= target_row]
        lows_m = self._daily_low_m[day_ends].tolist()
        highs_m = self._daily_high_m[day_ends].tolist()
        for day, row in enumerate(day_ends):
            lowest_m = target_m - math.fsum(highs_m[day + 1 :])
            highest_m = target_m - math.fsum(lows_m[day + 1 :])
            self._keep_between(row, lowest_m, highest_m)

    def _keep_between(self, row: int, lowest_m: float, highest_m: float) -> None:
        least_hm3, most_hm3 = self._storage.volume_hm3([lowest_m, highest_m])
        self._bands_hm3[row] = self._bands_hm3[row].clip(least_hm3, most_hm3)

    def _sweep_back(self, last_row: int, first_row: int) -> None:
        """Narrow each band to the volumes from which the next one can be reached."""
        for row in range(last_row, first_row, -1):
            needed_hm3 = self._bands_hm3[row] - self._changes_hm3[row]
            if self._level_steps.has_limit:
                needed_hm3 = self._within_level_limits(row, needed_hm3)
            before_hm3 = self._bands_hm3[row - 1]
            needed_hm3 = needed_hm3.clip(before_hm3[_LOW], before_hm3[_HIGH])
            needed_hm3[_NO_SPILL] = min(needed_hm3[_NO_SPILL], before_hm3[_NO_SPILL])
            self._bands_hm3[row - 1] = needed_hm3

    def _within_level_limits(self, row: int, needed_hm3: Floats) -> Floats:
        """Narrow the band before a step, so that the step need not move the level further than it may."""
        step = self.horizon.steps[row]
        band = self.band(row)
        changes_hm3 = self._changes_hm3[row]
        low_hm3, _ = self._level_steps.before(step, band.low_hm3)
        _, no_spill_hm3 = self._level_steps.before(step, band.no_spill_hm3)
        _, high_hm3 = self._level_steps.before(step, band.high_hm3)
        least_hm3, most_hm3 = self._level_steps.able_to_take(step, changes_hm3[_HIGH], changes_hm3[_LOW])
        return np.array(
            [
                max(needed_hm3[_LOW], low_hm3, least_hm3),
                min(needed_hm3[_NO_SPILL], no_spill_hm3, most_hm3),
                min(needed_hm3[_HIGH], high_hm3, most_hm3),
            ]
        )

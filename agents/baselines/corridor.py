"""The volumes of one lake from which its rules can still be met, worked backwards from the end."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats

from ..common.horizon import RemainingHorizon


class Window(NamedTuple):
    """End-of-step volumes in hm³. Above `no_spill` the outlets alone cannot keep up."""

    low: float
    no_spill: float
    high: float


class Corridor:
    """`gain_m3s` is what the lake gains before it releases anything, and `capacity_m3s` what its outlets can take."""

    def __init__(self, horizon: RemainingHorizon, index: int, gain_m3s: Floats, capacity_m3s: Floats) -> None:
        self.horizon, self.index, self.reservoir = horizon, index, horizon.river.reservoirs[index]
        reservoir, ahead = self.reservoir, horizon.ahead
        self.gain_m3s = gain_m3s
        self.least_m3s = (
            np.zeros(len(gain_m3s)) if reservoir.min_release_m3s is None else reservoir.min_release_m3s[ahead]
        )
        spill_m3s = np.inf if reservoir.max_spill_m3s is None else reservoir.max_spill_m3s[ahead]
        releases = np.stack([self.least_m3s, np.maximum(capacity_m3s, self.least_m3s), capacity_m3s + spill_m3s], 1)
        self._changes_hm3 = (gain_m3s[:, None] - releases) * horizon.hm3_per_m3s
        self.targets_hm3 = horizon.targets_hm3(index)
        self._build()

    def count_on(self, pumped_m3s: Floats) -> None:
        """Let the lake fall lower, where pumps are going to refill it."""
        self._changes_hm3[:, 0] += pumped_m3s * self.horizon.hm3_per_m3s
        self._build()

    def _build(self) -> None:
        horizon, storage, ahead = self.horizon, self.reservoir.storage, self.horizon.ahead
        self._windows = np.stack([storage.min_hm3[ahead], storage.max_hm3[ahead], storage.max_hm3[ahead]], axis=1)
        for row, target_hm3 in self.targets_hm3.items():
            self._windows[row] = target_hm3
        if storage.final_hm3 is not None and horizon.river.timeline.ends_day[-1]:
            for days_left, row in enumerate(horizon.day_ends[::-1]):
                self._keep_near(row, float(storage.level_m(storage.final_hm3)), days_left)
        self._sweep(0, len(horizon.steps) - 1)

    def window(self, row: int) -> Window:
        return Window(*self._windows[row].tolist())

    def begin_day(self, row: int, mark_m: float) -> None:
        """Narrow the rest of this day to the daily change allowed from the level at which it began."""
        ends = self.horizon.day_ends
        if self.reservoir.spec.max_daily_level_change_m is not None and (later := ends[ends >= row]).size:
            self._keep_near(later[0], mark_m, 1)
            self._sweep(row, later[0])

    def _keep_near(self, row: int, level_m: float, days: int) -> None:
        if (most_m := self.reservoir.spec.max_daily_level_change_m) is not None:
            reach = self.reservoir.storage.volume_hm3([level_m - days * most_m, level_m + days * most_m])
            self._windows[row] = self._windows[row].clip(*reach)

    def _sweep(self, first: int, last: int) -> None:
        for row in range(last, first, -1):
            low, _, high = before = self._windows[row - 1]
            needed = (self._windows[row] - self._changes_hm3[row]).clip(low, high)
            before[:] = needed[0], min(needed[1], before[1]), needed[2]

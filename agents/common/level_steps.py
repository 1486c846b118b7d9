"""Limits on a step's change of level, turned into limits on volume.

    low[t] ≤ level(V[t]) − level(V[t−1]) ≤ high[t]

The level rises with the volume, so a volume at one end of a step confines the volume at the other end to a range.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import River
from hydrogym.rules import measures

_SLACK_M = 1e-9
"""Widens a range of levels, so that it takes in all of a flat stretch of the level curve."""


class LevelSteps:
    """How far one reservoir's volume may move in each step. Steps are counted from the scenario's start."""

    def __init__(self, river: River, index: int) -> None:
        view = river.view(measures.LEVEL_CHANGE, index)
        self.has_limit = view.has_limit
        self._low_m = view.low
        self._high_m = view.high
        self._storage = river.reservoirs[index].storage
        self._volumes_hm3, levels_m = self._storage.level_table()
        # A fitted curve may dip, and could then not be inverted.
        self._levels_m = np.maximum.accumulate(levels_m)

    def after(self, step: int, start_hm3: float) -> tuple[float, float]:
        """The least and the most that a step may end with, if it starts with this volume."""
        level_m = self._level_m(start_hm3)
        return self._volumes_between(level_m + self._low_m[step], level_m + self._high_m[step])

    def before(self, step: int, end_hm3: float) -> tuple[float, float]:
        """The least and the most that a step may start with, if it is to end with this volume."""
        level_m = self._level_m(end_hm3)
        return self._volumes_between(level_m - self._high_m[step], level_m - self._low_m[step])

    def able_to_take(self, step: int, least_change_hm3: float, most_change_hm3: float) -> tuple[float, float]:
        """The least and the most that a step may start with, if its volume has to change by an amount in this range.

        A flood that cannot be released raises the level least where the surface is widest. If no volume will do, or
        if the volume need not change at all, the result is the whole span.
        """
        if least_change_hm3 <= 0 <= most_change_hm3:
            return self._storage.span_hm3
        least_rise_m = self._level_m(self._volumes_hm3 + least_change_hm3) - self._levels_m
        most_rise_m = self._level_m(self._volumes_hm3 + most_change_hm3) - self._levels_m
        suitable_hm3 = self._volumes_hm3[(least_rise_m <= self._high_m[step]) & (most_rise_m >= self._low_m[step])]
        if not len(suitable_hm3):
            return self._storage.span_hm3
        return float(suitable_hm3[0]), float(suitable_hm3[-1])

    def _level_m(self, volume_hm3: Floats | float) -> Floats:
        return np.asarray(np.interp(volume_hm3, self._volumes_hm3, self._levels_m))

    def _volumes_between(self, lowest_m: float, highest_m: float) -> tuple[float, float]:
        least_hm3, most_hm3 = np.interp([lowest_m - _SLACK_M, highest_m + _SLACK_M], self._levels_m, self._volumes_hm3)
        return float(least_hm3), float(most_hm3)

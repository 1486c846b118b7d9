"""How the volumes enter a linear programme through the heads (Catalão eqs. 5 and 6, linearised).

A step's head comes from a weighted mean of the levels at its start and its end. Near a replay's volumes,

    Δ level for the head[t] = weight × slope[t] × Δ volume[t] + (1 − weight) × slope[t−1] × Δ volume[t−1]

where the slope is that of the reservoir's level curve. Volumes are counted in m³/s for one step, as in the programme.
"""

import copy
from typing import Self

import numpy as np

from hydrogym.arrays import Floats, Ints

from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm
from ..linear.losses import LEAST_COEFFICIENT
from ..linear.network import tangent


class HeadTangents:
    """Turns slopes by level into slopes by volume. All arrays are [step, reservoir]."""

    def __init__(self, horizon: RemainingHorizon, volume_columns: Ints, volumes_hm3: Floats) -> None:
        self._columns = volume_columns
        self._volumes = volumes_hm3 / horizon.hm3_per_m3s
        self._end_weight = horizon.simulator.model.river["end_level_weight"][0]
        slopes_m_per_hm3 = []
        for index, reservoir in enumerate(horizon.river.reservoirs):
            _, slope = tangent(reservoir.storage.level_m, volumes_hm3[:, index], reservoir.storage.span_hm3)
            slopes_m_per_hm3.append(slope)
        self._level_slopes = horizon.hm3_per_m3s * np.column_stack(slopes_m_per_hm3)

    def flattened(self) -> Self:
        """The same with every head held at the replay's."""
        flat = copy.copy(self)
        flat._level_slopes = np.zeros_like(self._level_slopes)
        return flat

    def money_per_volume(self, money_per_m: Floats) -> Floats:
        """What each end volume earns through the heads of its own step and of the next."""
        by_end_volume, by_start_volume = self._by_volume(money_per_m)
        return by_end_volume + np.roll(by_start_volume, -1, axis=0)

    def equation(self, columns: Ints, replayed: Floats, per_m: Floats) -> tuple[list[ColumnTerm], Floats]:
        """For each step: column = replayed + Σ per_m × Δ level. Gives its terms, and what they must sum to."""
        terms: list[ColumnTerm] = [(columns, -1)]
        constant = -replayed
        if not per_m.any():
            return terms, constant
        by_end_volume, by_start_volume = self._by_volume(per_m)
        for steps_back, slopes in ((0, by_end_volume), (1, by_start_volume)):
            factors = np.where(np.abs(slopes) > LEAST_COEFFICIENT, slopes, 0)
            constant = constant + (factors * np.roll(self._volumes, steps_back, axis=0)).sum(axis=1)
            terms.append((np.roll(self._columns, steps_back, axis=0), factors))
        return terms, constant

    def _by_volume(self, per_m: Floats) -> tuple[Floats, Floats]:
        """Slopes by the levels that set each step's head, as slopes by its end volumes and by its start volumes."""
        by_end_volume = self._end_weight * per_m * self._level_slopes
        by_start_volume = (1 - self._end_weight) * per_m * np.roll(self._level_slopes, 1, axis=0)
        by_start_volume[0] = 0  # that volume is given; so what `np.roll` wraps around counts for nothing
        return by_end_volume, by_start_volume

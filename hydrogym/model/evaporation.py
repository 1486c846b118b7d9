"""A reservoir's surface, and what evaporates from it.

    loss in m³/s = evaporation in mm a day × area in km² × 1,000 / 86,400

The area is the one at the step's start. Where only a level curve is given, it is d volume / d level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import DAY_S
from hydrogym.errors import InputError
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.schema import Reservoir
from hydrogym.model.storage import Storage

_M3_A_MM_AND_KM2 = 1000
_NUDGE_SHARE = 1e-5
"""Of the greatest volume: half the width over which a polynomial's slope is taken."""


@dataclass(frozen=True)
class Evaporation:
    """The area is a straight piece from each knot on. It may jump at a knot, as that of a level table does."""

    m3s_per_km2: Floats
    """By step; negative where rain on the surface outweighs it."""
    knots_hm3: Floats
    areas_km2: Floats
    slopes_km2_per_hm3: Floats

    @property
    def mm_per_day(self) -> Floats:
        return self.m3s_per_km2 * DAY_S / _M3_A_MM_AND_KM2

    def area_km2(self, volume_hm3: ArrayLike) -> Floats:
        within_hm3 = np.clip(volume_hm3, self.knots_hm3[0], self.knots_hm3[-1])
        piece = self._piece(within_hm3)
        return np.asarray(self.areas_km2[piece] + self.slopes_km2_per_hm3[piece] * (within_hm3 - self.knots_hm3[piece]))

    def slope_km2_per_hm3(self, volume_hm3: ArrayLike) -> Floats:
        return np.asarray(self.slopes_km2_per_hm3[self._piece(volume_hm3)])

    def _piece(self, volume_hm3: ArrayLike) -> Ints:
        return np.asarray(np.searchsorted(self.knots_hm3, np.asarray(volume_hm3), side="right") - 1).clip(0)

    def loss_m3s(self, steps: slice, start_volume_hm3: ArrayLike) -> Floats:
        """What evaporates in these steps, unless the reservoir runs down to its minimum."""
        return np.asarray(self.m3s_per_km2[steps] * self.area_km2(start_volume_hm3))


def resolve_evaporation(spec: Reservoir, storage: Storage, mm_per_day: Floats | None) -> Evaporation | None:
    """None where nothing evaporates."""
    if mm_per_day is None or not mm_per_day.any():
        return None
    level = storage.level
    if not isinstance(level, Curve):
        raise InputError("evaporation_mm_per_day needs the reservoir's area. Add area_km2, or a level_m curve.")

    volumes_hm3, levels_m = storage.level_table()
    is_stepped = spec.area_km2 is None and level.is_table
    if spec.area_km2 is not None:
        areas_km2 = evaluate(spec.area_km2, level_m=levels_m)
    elif is_stepped:
        volumes_hm3, areas_km2 = _areas_of_table_km2(level, *storage.span_hm3)
    else:
        areas_km2 = _areas_of_polynomial_km2(level, volumes_hm3)

    bad = np.flatnonzero(~np.isfinite(areas_km2) | (areas_km2 < 0))
    if bad.size:
        raise InputError(
            f"evaporation_mm_per_day needs the reservoir's area, and level_m does not rise at {volumes_hm3[bad[0]]:g} "
            "hm³. Give a level that rises with the volume, or area_km2."
        )
    slopes = np.zeros(len(volumes_hm3))
    if not is_stepped:
        slopes[:-1] = np.diff(areas_km2) / np.diff(volumes_hm3)
    return Evaporation(mm_per_day * _M3_A_MM_AND_KM2 / DAY_S, volumes_hm3, areas_km2, slopes)


def _areas_of_table_km2(level: Curve, least_hm3: float, most_hm3: float) -> tuple[Floats, Floats]:
    """The area from each knot on, which is that of the table's row above it. Beyond the table, its nearest row's."""
    table_hm3 = level.knots(0)
    knots_hm3 = np.unique(np.append(table_hm3, least_hm3).clip(least_hm3, most_hm3))
    knots_hm3 = knots_hm3[(knots_hm3 < most_hm3) | (knots_hm3 == least_hm3)]
    with np.errstate(all="ignore"):
        by_row_km2 = np.append(np.diff(table_hm3) / np.diff(level.grid), np.inf)  # a table of one point has no row
    rows = (np.searchsorted(table_hm3, knots_hm3, side="right") - 1).clip(0, max(len(table_hm3) - 2, 0))
    return knots_hm3, by_row_km2[rows]


def _areas_of_polynomial_km2(level: Curve, volumes_hm3: Floats) -> Floats:
    nudge_hm3 = _NUDGE_SHARE * (volumes_hm3[-1] or 1.0)
    below_hm3 = (volumes_hm3 - nudge_hm3).clip(0)
    above_hm3 = volumes_hm3 + nudge_hm3
    low_hm3, high_hm3 = level.limits_of(0)
    below_hm3 = below_hm3.clip(low_hm3, high_hm3)
    above_hm3 = above_hm3.clip(low_hm3, high_hm3)
    with np.errstate(all="ignore"):
        return np.asarray((above_hm3 - below_hm3) / (level(volume_hm3=above_hm3) - level(volume_hm3=below_hm3)))

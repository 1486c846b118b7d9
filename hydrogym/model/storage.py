"""How a reservoir's level and volume relate, and its volumes whichever way they were given."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model.curves import Curve, evaluate, sample_points
from hydrogym.model.schema import Reservoir


@dataclass(frozen=True)
class Storage:
    min_hm3: Floats
    max_hm3: Floats
    initial_hm3: float
    final_hm3: float | None
    level: float | Curve | None
    """Level as a curve of `volume_hm3`."""

    @cached_property
    def span_hm3(self) -> tuple[float, float]:
        """The least and the greatest volume that any step allows."""
        return float(self.min_hm3.min()), float(self.max_hm3.max())

    @property
    def active_hm3(self) -> float:
        """The active storage: the width of that span. It is 0 for a junction."""
        least_hm3, most_hm3 = self.span_hm3
        return most_hm3 - least_hm3

    @property
    def level_range_m(self) -> float:
        """From the lowest level in that span to the highest."""
        return float(np.ptp(self.level_table()[1]))

    def level_m(self, volume_hm3: ArrayLike) -> Floats:
        return evaluate(self.level or 0.0, volume_hm3=volume_hm3)

    def level_table(self) -> tuple[Floats, Floats]:
        """Volumes over the usable span, and their levels."""
        return self._level_table

    @cached_property
    def _level_table(self) -> tuple[Floats, Floats]:
        volumes = sample_points(self.level or 0.0, "volume_hm3", *self.span_hm3, 1025)
        levels = self.level_m(volumes)
        volumes.flags.writeable = levels.flags.writeable = False
        return volumes, levels

    def volume_hm3(self, level_m: ArrayLike) -> Floats:
        """The volume at a level, kept within the usable span."""
        return _invert(self.level or 0.0, np.asarray(level_m, dtype=float), *self.span_hm3)


def resolve_storage(spec: Reservoir, series: Callable[[str], Floats | None], steps: int) -> Storage:
    if spec.level_m is not None and spec.area_km2 is not None:
        raise InputError("it has both level_m and area_km2. Keep one.")
    level = spec.level_m
    if isinstance(level, Curve) and level.is_table:
        _require_rising(level)
    if spec.area_km2 is not None:
        lowest, highest = series("min_level_m"), series("max_level_m")
        if lowest is None or highest is None or lowest.min() >= highest.max():
            raise InputError("area_km2 needs min_level_m and a higher max_level_m. Give both.")
        level = _level_from_area(spec.area_km2, lowest.min(), highest.max())

    def volumes(which: str, required: bool = False) -> Floats | None:
        volume_key, level_key = f"{which}_volume_hm3", f"{which}_level_m"
        volume_hm3, level_m = series(volume_key), series(level_key)
        if volume_hm3 is not None and level_m is not None:
            raise InputError(f"it has both {volume_key} and {level_key}. Keep one.")
        if level_m is not None:
            with located(level_key):
                return _volume_at(level, level_m)
        if volume_hm3 is None and required:
            raise InputError(f"{volume_key} is required. Add it, or {level_key}.")
        return volume_hm3

    low, high, initial, final = volumes("min"), volumes("max", True), volumes("initial", True), volumes("final")
    assert high is not None and initial is not None
    low = np.zeros(steps) if low is None else low
    if (bad := np.flatnonzero((low > high) | (low < 0))).size:
        raise InputError(
            f"in step {bad[0] + 1} the minimum volume is {low[bad[0]]:g} hm³ and the maximum {high[bad[0]]:g}. "
            "Keep the minimum between 0 and the maximum."
        )
    storage = Storage(
        low,
        high,
        _within("initial", spec.initial_level_m, initial[0], low.min(), high.max()),
        None if final is None else _within("final", spec.final_level_m, final[0], low[-1], high[-1]),
        level,
    )
    _check_levels(storage, spec.name)
    return storage


def _within(which: str, level_m: float | None, volume_hm3: float, low: float, high: float) -> float:
    if not low - 1e-9 * high <= volume_hm3 <= high * (1 + 1e-9):
        given = f"{which}_volume_hm3" if level_m is None else f"{which}_level_m {level_m:g}: its volume"
        raise InputError(
            f"{given} is {volume_hm3:g}, outside the bounds {low:g} to {high:g} hm³. Move it between them."
        )
    return float(np.clip(volume_hm3, low, high))


def _require_rising(table: Curve) -> None:
    if (falls := np.flatnonzero(np.diff(table.grid) < 0)).size:
        index = falls[0]
        raise InputError(
            f"level_m falls from {table.grid[index]:g} to {table.grid[index + 1]:g} m at "
            f"{table.knots(0)[index + 1]:g} hm³. A level must rise with the volume; correct the table."
        )


def _check_levels(storage: Storage, name: str) -> None:
    volumes, levels = storage.level_table()
    if not np.isfinite(levels).all() or levels[-1] < levels[0]:
        raise InputError(
            f"level_m goes from {levels[0]:g} m when empty to {levels[-1]:g} m when full. "
            "A level must be finite and rise with the volume; correct the curve."
        )
    if (dips := np.flatnonzero(np.diff(levels) < -1e-9)).size:
        message = f"reservoir {name!r}: level_m dips near {volumes[dips[0]]:.4g} hm³; it is used as written."
        warnings.warn(message, ScenarioWarning, stacklevel=2)


def _level_from_area(area: float | Curve, lowest_m: float, highest_m: float) -> Curve:
    """Integrate the area by Simpson's rule, on a grid fine enough to interpolate to about a micrometre."""
    levels = sample_points(area, "level_m", lowest_m, highest_m, 1025)
    ends, middles = evaluate(area, level_m=levels), evaluate(area, level_m=(levels[:-1] + levels[1:]) / 2)
    if not (middles > 0).all() or not np.isfinite(ends).all():
        worst = int(np.argmin(middles))
        raise InputError(f"area_km2 is {middles[worst]:g} at {levels[worst]:g} m. An area must be above 0; correct it.")
    slices = np.diff(levels) * (ends[:-1] + 4 * middles + ends[1:]) / 6
    return Curve(of="volume_hm3", at=np.append(0, np.cumsum(slices)), values=levels)


def _volume_at(level: float | Curve | None, level_m: Floats) -> Floats:
    if not isinstance(level, Curve):
        raise InputError("a level needs a level_m or area_km2 curve to give its volume. Add one, or give volumes.")
    # Only the first climb counts: a fitted polynomial runs wild beyond the lake.
    volumes = level.knots(0) if level.is_table else np.append(0, np.geomspace(1e-6, 1e7, 4000))
    levels = level(volume_hm3=volumes)
    highest_so_far = np.maximum.accumulate(levels)
    if (bad := np.flatnonzero((level_m < levels[0] - 1e-9) | (level_m > highest_so_far[-1] + 1e-9))).size:
        raise InputError(
            f"{level_m[bad[0]]:g} m is outside the reservoir's levels, {levels[0]:g} to {highest_so_far[-1]:g} m. "
            "Move it between them."
        )
    # Most steps repeat a level, and inverting a polynomial takes an array of levels by coefficients.
    distinct_m, places = np.unique(level_m, return_inverse=True)
    above = np.searchsorted(highest_so_far, distinct_m).clip(0, len(volumes) - 1)
    return _invert(level, distinct_m, volumes[(above - 1).clip(0)], volumes[above])[places]


def _invert(level: float | Curve, level_m: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    if isinstance(level, Curve) and level.is_table:
        return np.asarray(np.clip(np.interp(level_m, level.grid, level.knots(0)), low, high))
    for _ in range(60):
        middle = (np.asarray(low) + np.asarray(high)) / 2
        below = evaluate(level, volume_hm3=middle) < level_m
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray(high, dtype=float)

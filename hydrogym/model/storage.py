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
    """A reservoir's volumes, and the curve between its volume and its level."""

    min_hm3: Floats
    max_hm3: Floats
    """By step; they bound the volume at its end."""
    initial_hm3: float
    final_hm3: float | None
    level: float | Curve | None
    """Level as a curve of `volume_hm3`."""
    min_final_hm3: float | None = None
    max_final_hm3: float | None = None

    @property
    def final_limits_hm3(self) -> dict[str, float]:
        """The final volume, or else the least and the greatest, by their keys. Any that is not given is left out."""
        limits = {
            "final_volume_hm3": self.final_hm3,
            "min_final_volume_hm3": self.min_final_hm3,
            "max_final_volume_hm3": self.max_final_hm3,
        }
        return {key: volume_hm3 for key, volume_hm3 in limits.items() if volume_hm3 is not None}

    @property
    def first_final_hm3(self) -> float:
        """The first of those limits, or 0. A drawn week states this one, and the others move with it."""
        return next(iter(self.final_limits_hm3.values()), 0.0)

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
        """The level at a volume; 0 where the reservoir has no level."""
        return evaluate(self.level or 0.0, volume_hm3=volume_hm3)

    def level_table(self) -> tuple[Floats, Floats]:
        """Volumes in hm³ over the usable span, and their levels in m."""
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


SeriesOf = Callable[[str], Floats | None]
"""Gives a key of the reservoir as one value a step, or None where it is left out."""


def resolve_storage(spec: Reservoir, series_of: SeriesOf, steps: int) -> Storage:
    level = _level_curve(spec, series_of)
    min_hm3 = _volumes_hm3("min", level, series_of)
    max_hm3 = _required_volumes_hm3("max", level, series_of)
    initial_hm3 = _required_volumes_hm3("initial", level, series_of)
    if min_hm3 is None:
        min_hm3 = np.zeros(steps)

    bad_steps = np.flatnonzero((min_hm3 > max_hm3) | (min_hm3 < 0))
    if bad_steps.size:
        step = bad_steps[0]
        raise InputError(
            f"in step {step + 1} the minimum volume is {min_hm3[step]:g} hm³ and the maximum {max_hm3[step]:g}. "
            "Keep the minimum between 0 and the maximum."
        )
    start_hm3 = _within("initial", spec.initial_level_m, initial_hm3[0], min_hm3.min(), max_hm3.max())

    def final_hm3(which: str) -> float | None:
        volumes_hm3 = _volumes_hm3(which, level, series_of)
        if volumes_hm3 is None:
            return None
        return _within(which, getattr(spec, f"{which}_level_m"), volumes_hm3[0], min_hm3[-1], max_hm3[-1])

    storage = Storage(
        min_hm3, max_hm3, start_hm3, final_hm3("final"), level, final_hm3("min_final"), final_hm3("max_final")
    )
    _check_final_limits(storage)
    _check_levels(storage, spec.name)
    return storage


def _level_curve(spec: Reservoir, series_of: SeriesOf) -> float | Curve | None:
    if spec.level_m is not None and spec.area_km2 is not None:
        raise InputError("it has both level_m and area_km2. Keep one.")
    if isinstance(spec.level_m, Curve) and spec.level_m.is_table:
        _require_rising(spec.level_m)
    if spec.area_km2 is None:
        return spec.level_m
    lowest_m = series_of("min_level_m")
    highest_m = series_of("max_level_m")
    if lowest_m is None or highest_m is None or lowest_m.min() >= highest_m.max():
        raise InputError("area_km2 needs min_level_m and a higher max_level_m. Give both.")
    return _level_from_area(spec.area_km2, lowest_m.min(), highest_m.max())


def _volumes_hm3(which: str, level: float | Curve | None, series_of: SeriesOf) -> Floats | None:
    """Volumes such as the "min" or the "initial", whether they were written as volumes or as levels."""
    volume_key = f"{which}_volume_hm3"
    level_key = f"{which}_level_m"
    volumes_hm3 = series_of(volume_key)
    levels_m = series_of(level_key)
    if levels_m is None:
        return volumes_hm3
    if volumes_hm3 is not None:
        raise InputError(f"it has both {volume_key} and {level_key}. Keep one.")
    with located(level_key):
        return _volume_at(level, levels_m)


def _required_volumes_hm3(which: str, level: float | Curve | None, series_of: SeriesOf) -> Floats:
    volumes_hm3 = _volumes_hm3(which, level, series_of)
    if volumes_hm3 is None:
        raise InputError(f"{which}_volume_hm3 is required. Add it, or {which}_level_m.")
    return volumes_hm3


def _within(which: str, level_m: float | None, volume_hm3: float, low: float, high: float) -> float:
    if not low - 1e-9 * high <= volume_hm3 <= high * (1 + 1e-9):
        given = f"{which}_volume_hm3" if level_m is None else f"{which}_level_m {level_m:g}: its volume"
        raise InputError(
            f"{given} is {volume_hm3:g}, outside the bounds {low:g} to {high:g} hm³. Move it between them."
        )
    return float(np.clip(volume_hm3, low, high))


def _check_final_limits(storage: Storage) -> None:
    least_hm3 = storage.min_final_hm3
    most_hm3 = storage.max_final_hm3
    if storage.final_hm3 is not None and len(storage.final_limits_hm3) > 1:
        raise InputError(
            f"it has a final volume of {storage.final_hm3:g} hm³, and a least or a greatest one too. Keep one kind."
        )
    if least_hm3 is not None and most_hm3 is not None and least_hm3 > most_hm3:
        raise InputError(f"its least final volume is {least_hm3:g} hm³, and its greatest {most_hm3:g}. Swap them.")


def _require_rising(table: Curve) -> None:
    falls = np.flatnonzero(np.diff(table.grid) < 0)
    if falls.size:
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
    dips = np.flatnonzero(np.diff(levels) < -1e-9)
    if dips.size:
        message = f"reservoir {name!r}: level_m dips near {volumes[dips[0]]:.4g} hm³; it is used as written."
        warnings.warn(message, ScenarioWarning, stacklevel=2)


def _level_from_area(area: float | Curve, lowest_m: float, highest_m: float) -> Curve:
    """Integrate the area by Simpson's rule, on a grid fine enough to interpolate to about a micrometre."""
    levels = sample_points(area, "level_m", lowest_m, highest_m, 1025)
    ends = evaluate(area, level_m=levels)
    middles = evaluate(area, level_m=(levels[:-1] + levels[1:]) / 2)
    if not (middles > 0).all() or not np.isfinite(ends).all():
        worst = int(np.argmin(middles))
        raise InputError(f"area_km2 is {middles[worst]:g} at {levels[worst]:g} m. An area must be above 0; correct it.")
    slices = np.diff(levels) * (ends[:-1] + 4 * middles + ends[1:]) / 6
    return Curve(of="volume_hm3", at=np.append(0, np.cumsum(slices)), values=levels)


def _volume_at(level: float | Curve | None, level_m: Floats) -> Floats:
    if not isinstance(level, Curve):
        raise InputError("a level needs a level_m or area_km2 curve to give its volume. Add one, or give volumes.")
    # Only the first rise counts: a fitted polynomial runs wild beyond the reservoir.
    volumes = level.knots(0) if level.is_table else np.append(0, np.geomspace(1e-6, 1e7, 4000))
    levels = level(volume_hm3=volumes)
    highest_so_far = np.maximum.accumulate(levels)
    bad = np.flatnonzero((level_m < levels[0] - 1e-9) | (level_m > highest_so_far[-1] + 1e-9))
    if bad.size:
        raise InputError(
            f"{level_m[bad[0]]:g} m is outside the reservoir's levels, {levels[0]:g} to {highest_so_far[-1]:g} m. "
            "Move it between them."
        )
    # Most steps repeat a level, and inverting a polynomial takes an array of levels by coefficients.
    distinct_m, places = np.unique(level_m, return_inverse=True)
    above = np.searchsorted(highest_so_far, distinct_m).clip(0, len(volumes) - 1)
    return _invert(level, distinct_m, volumes[(above - 1).clip(0)], volumes[above])[places]


def _invert(level: float | Curve, level_m: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    """The volumes between `low` and `high` that have these levels. A polynomial is inverted by bisection."""
    if isinstance(level, Curve) and level.is_table:
        return np.asarray(np.clip(np.interp(level_m, level.grid, level.knots(0)), low, high))
    for _ in range(60):
        middle = (np.asarray(low) + np.asarray(high)) / 2
        below = evaluate(level, volume_hm3=middle) < level_m
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return np.asarray(high, dtype=float)

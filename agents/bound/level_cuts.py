"""The hard rules on a level, stated once more in volumes alone.

A level's hull lets it lie anywhere between a bent curve and its chord. That is often far more than a rule's limit, so
the rule's own rows would hardly bind. But with z the level's polyline, a rise of at most r from V to V' also means

    V' ≤ z⁻¹(z(V) + r) ≤ slope × V + offset,

for any line that lies above the middle term over the range of V. A limit on the fall gives a line below. This serves
for the volumes before and after a step, and for the lowest and the highest of a day.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules import measures

from ..linear.builder import ColumnTerm
from .hulls import HullProgramme
from .intervals import VOLUME_ROUNDING, extremes_between
from .level_limits import level_limits_m
from .polyline import Polyline
from .tightening import BoundTightening

_STRAIGHT_SHARE = 1e-6
"""A level curve whose slopes differ by less than this share counts as straight."""
_LEAST_CHORD_WIDTH = 1e-3
"""In m³/s for one step. The slope of a shorter chord would be mostly rounding."""


def add_level_cuts(programme: HullProgramme, ranges: BoundTightening, volume: Ints, reservoir: int) -> None:
    curve = ranges.level_curves[reservoir]
    if curve.is_rising and np.ptp(curve.slopes) >= _STRAIGHT_SHARE * curve.slopes.max():
        _add_change_cuts(programme, ranges, volume, reservoir)
        _add_daily_range_cuts(programme, ranges, volume, reservoir)


def _add_change_cuts(programme: HullProgramme, ranges: BoundTightening, volume: Ints, reservoir: int) -> None:
    curve = ranges.level_curves[reservoir]
    name = ranges.river.reservoirs[reservoir].spec.name
    least_change_m, most_change_m = level_limits_m(ranges, reservoir, measures.LEVEL_CHANGE)
    for is_upper, change_m in ((False, least_change_m), (True, most_change_m)):
        steps = np.flatnonzero(np.isfinite(change_m))
        low = ranges.least_volume[steps, reservoir]
        high = ranges.most_volume[steps, reservoir]
        slope, offsets = _lines_through_next_volumes(curve, low, high, change_m[steps])
        terms: list[ColumnTerm] = [(volume[steps + 1, reservoir], 1), (volume[steps, reservoir], -slope)]
        if is_upper:
            programme.rows(f"volume_rise.{name}", steps.shape, terms, high=offsets.max(axis=1) + VOLUME_ROUNDING)
        else:
            programme.rows(f"volume_fall.{name}", steps.shape, terms, low=offsets.min(axis=1) - VOLUME_ROUNDING)


def _add_daily_range_cuts(programme: HullProgramme, ranges: BoundTightening, volume: Ints, reservoir: int) -> None:
    _, range_m = level_limits_m(ranges, reservoir, measures.DAILY_LEVEL_RANGE)
    day_ends = ranges.horizon.day_ends
    is_limited = np.isfinite(range_m[day_ends])
    if not is_limited.any():
        return
    name = ranges.river.reservoirs[reservoir].spec.name
    # A day's instants. `level_limits` answers for the start's, which the rule reads only from the state's memory.
    first = np.append(1, day_ends[:-1] + 1)[is_limited]
    last = day_ends[is_limited] + 1
    least_lowest, least_highest = extremes_between(ranges.least_volume[:, reservoir], first, last)
    most_lowest, most_highest = extremes_between(ranges.most_volume[:, reservoir], first, last)
    lowest = programme.columns(f"lowest_volume.{name}", first.shape, least_lowest, most_lowest)
    highest = programme.columns(f"highest_volume.{name}", first.shape, least_highest, most_highest)

    day = np.arange(len(first)).repeat(last - first + 1)
    instants = np.concatenate([np.arange(start, end + 1) for start, end in zip(first, last, strict=True)])
    volumes = volume[instants, reservoir]
    programme.rows(f"above_lowest.{name}", day.shape, [(volumes, 1), (lowest[day], -1)], low=0)
    programme.rows(f"below_highest.{name}", day.shape, [(volumes, 1), (highest[day], -1)], high=0)

    curve = ranges.level_curves[reservoir]
    slope, offsets = _lines_through_next_volumes(curve, least_lowest, most_lowest, range_m[last - 1])
    terms: list[ColumnTerm] = [(highest, 1), (lowest, -slope)]
    programme.rows(f"volume_range.{name}", first.shape, terms, high=offsets.max(axis=1) + VOLUME_ROUNDING)


def _lines_through_next_volumes(curve: Polyline, low: Floats, high: Floats, change_m: Floats) -> tuple[Floats, Floats]:
    """For each step, parallel lines through all corners of V ↦ z⁻¹(z(V) + change), with V from `low` to `high`.

    Returns their slope, which is the chord's, and their offsets as [step, corner]. The function is straight between its
    corners, so it lies between the lowest line and the highest.
    """
    low_m = curve.value_at(low)
    high_m = curve.value_at(high)
    rise = curve.volume_at(high_m + change_m) - curve.volume_at(low_m + change_m)
    slope = np.divide(rise, high - low, out=np.ones(len(low)), where=high - low > _LEAST_CHORD_WIDTH)

    # It has a corner wherever the level before the step, or the one after it, is at a knot.
    at_knot_before_m = np.tile(curve.values, (len(low), 1))
    at_knot_after_m = curve.values - change_m[:, None]
    before_m = np.hstack([at_knot_before_m, at_knot_after_m]).clip(low_m[:, None], high_m[:, None])
    offsets = curve.volume_at(before_m + change_m[:, None]) - slope[:, None] * curve.volume_at(before_m)
    return slope, offsets

"""Ranges of volume from the hard rules on a level: on its change in a step or in a day, and on its range in a day.

With z the level's rising polyline, a limit on z(V[t]) − z(V[s]) carries the range of either volume to the other.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure

from .intervals import propagate

if TYPE_CHECKING:
    from .tightening import BoundTightening

_LEVEL_ROUNDING_M = 1e-9


def level_limits_m(ranges: "BoundTightening", reservoir: int, measure: Measure) -> tuple[Floats, Floats]:
    """The least and most that a difference of two levels can be on the polyline; infinite where no rule says."""
    low_m, high_m = ranges.rule_limits(measure, reservoir)
    margin_m = 2 * ranges.level_curves[reservoir].error + _LEVEL_ROUNDING_M
    return low_m - margin_m, high_m + margin_m


def volumes_by_level_rules(ranges: "BoundTightening", reservoir: int) -> Iterator[tuple[Floats, Floats]]:
    """The least and most volumes by one rule after another. Each starts from the ranges as they are by then."""
    if not ranges.level_curves[reservoir].is_rising:
        return
    horizon = ranges.horizon
    day_ends = horizon.day_ends
    midnights = np.append(0, day_ends + 1)

    if ranges.river.view(measures.LEVEL_CHANGE, reservoir).rules:
        instants = np.arange(ranges.step_count + 1)
        changes_m = level_limits_m(ranges, reservoir, measures.LEVEL_CHANGE)
        yield _by_changes(ranges, reservoir, instants, horizon.level_m[reservoir], *changes_m)

    if ranges.river.view(measures.DAILY_LEVEL_CHANGE, reservoir).rules:
        least_m, most_m = level_limits_m(ranges, reservoir, measures.DAILY_LEVEL_CHANGE)
        start_m = horizon.day_mark_m[reservoir]
        yield _by_changes(ranges, reservoir, midnights, start_m, least_m[day_ends], most_m[day_ends])

    if ranges.river.view(measures.DAILY_LEVEL_RANGE, reservoir).rules:
        _, most_m = level_limits_m(ranges, reservoir, measures.DAILY_LEVEL_RANGE)
        range_m = most_m[day_ends]
        # The first day is judged against the extremes that the state remembers, and not against the start's level.
        change_m = np.append(np.inf, range_m[1:])
        yield _by_daily_ranges(ranges, reservoir, range_m)
        yield _by_changes(ranges, reservoir, midnights, horizon.level_m[reservoir], -change_m, change_m)
        yield _by_daily_ranges(ranges, reservoir, range_m)


def _by_changes(
    ranges: "BoundTightening",
    reservoir: int,
    instants: Ints,
    start_m: float,
    least_change_m: Floats,
    most_change_m: Floats,
) -> tuple[Floats, Floats]:
    """By limits on the change from each instant to the next. The first change is counted from `start_m`."""
    curve = ranges.level_curves[reservoir]
    later = instants[1:]
    # Sums need finite changes, and no level moves by more than its whole range.
    range_m = np.ptp(np.append(curve.values, start_m))
    low_m, high_m = propagate(
        np.append(start_m, curve.value_at(ranges.least_volume[later, reservoir])),
        np.append(start_m, curve.value_at(ranges.most_volume[later, reservoir])),
        np.maximum(least_change_m, -range_m),
        np.minimum(most_change_m, range_m),
    )
    return _volumes_at(ranges, reservoir, later, low_m[1:], high_m[1:])


def _by_daily_ranges(ranges: "BoundTightening", reservoir: int, range_m: Floats) -> tuple[Floats, Floats]:
    """No level of a day lies more than its range below the least that its highest can be. The other side is alike."""
    horizon = ranges.horizon
    curve = ranges.level_curves[reservoir]
    low_m = curve.value_at(ranges.least_volume[:, reservoir])
    high_m = curve.value_at(ranges.most_volume[:, reservoir])
    highest, lowest = measures.DAILY_LEVEL_RANGE.terms
    low_m[0] = horizon.remembered(highest, reservoir)
    high_m[0] = horizon.remembered(lowest, reservoir)

    opening = np.append(0, horizon.day_ends[:-1] + 1)
    least_highest_m = np.maximum(low_m[opening], np.maximum.reduceat(low_m[1:], opening))
    most_lowest_m = np.minimum(high_m[opening], np.minimum.reduceat(high_m[1:], opening))
    steps = np.arange(ranges.step_count)
    day = np.searchsorted(horizon.day_ends, steps)
    return _volumes_at(ranges, reservoir, steps + 1, (least_highest_m - range_m)[day], (most_lowest_m + range_m)[day])


def _volumes_at(
    ranges: "BoundTightening", reservoir: int, instants: Ints, low_m: Floats, high_m: Floats
) -> tuple[Floats, Floats]:
    """The reservoir's ranges, with those of these levels at these instants."""
    curve = ranges.level_curves[reservoir]
    low = ranges.least_volume[:, reservoir].copy()
    high = ranges.most_volume[:, reservoir].copy()
    low[instants] = curve.volume_at(low_m - _LEVEL_ROUNDING_M)
    high[instants] = curve.volume_at(high_m + _LEVEL_ROUNDING_M)
    return low, high

"""How far a candidate's flows and volumes may move before they meet a limit.

A `direction` is 1 for up and −1 for down. Room is negative where the limit on that side is already passed.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import Model

from .candidate import CLOSE_M3S, HIGH, LOW, RepairLimits

_AREA_PROBE_SHARE = 1e-4
"""A surface area is read from the level curve over this share of its span."""
_LEAST_RISE_M = 1e-12
"""Keeps the area finite where the level curve is flat."""


@called
def nearest_allowed_m3s(
    ranges_m3s: Floats, wanted_m3s: float, low_m3s: float, high_m3s: float, otherwise_m3s: float
) -> float:
    """The allowed flow between two bounds that is nearest to the one wanted; `otherwise_m3s` if there is none."""
    best_m3s = otherwise_m3s
    least_distance_m3s = math.inf
    bounded_m3s = min(max(wanted_m3s, low_m3s), high_m3s)
    for index in range(len(ranges_m3s)):
        range_low_m3s = ranges_m3s[index, LOW]
        range_high_m3s = ranges_m3s[index, HIGH]
        if range_low_m3s <= high_m3s + CLOSE_M3S and range_high_m3s >= low_m3s - CLOSE_M3S:
            flow_m3s = min(max(bounded_m3s, range_low_m3s), range_high_m3s)
            distance_m3s = abs(flow_m3s - wanted_m3s)
            if distance_m3s < least_distance_m3s:
                best_m3s = flow_m3s
                least_distance_m3s = distance_m3s
    return best_m3s


# Changes of flow.


@inline
def flow_before_m3s(model: Model, limits: RepairLimits, flows_m3s: Floats, row: int, waterway: int) -> float:
    if row == 0:
        return float(limits.start[model.waterways[waterway].state_at])
    return float(flows_m3s[row - 1, waterway])


@inline
def ramp_from_before_m3s(
    model: Model, limits: RepairLimits, flows_m3s: Floats, row: int, waterway: int
) -> tuple[float, float]:
    """The least and the greatest flow that can follow the row before."""
    before_m3s = flow_before_m3s(model, limits, flows_m3s, row, waterway)
    low_m3s = before_m3s + limits.flow_change_m3s[row, waterway, LOW]
    high_m3s = before_m3s + limits.flow_change_m3s[row, waterway, HIGH]
    return low_m3s, high_m3s


@inline
def ramp_between_neighbours_m3s(
    model: Model, limits: RepairLimits, flows_m3s: Floats, row: int, waterway: int
) -> tuple[float, float]:
    """The least and the greatest flow that can follow the row before, and lead to the row after."""
    low_m3s, high_m3s = ramp_from_before_m3s(model, limits, flows_m3s, row, waterway)
    if row + 1 < len(flows_m3s):
        after_m3s = flows_m3s[row + 1, waterway]
        low_m3s = max(low_m3s, after_m3s - limits.flow_change_m3s[row + 1, waterway, HIGH])
        high_m3s = min(high_m3s, after_m3s - limits.flow_change_m3s[row + 1, waterway, LOW])
    return low_m3s, high_m3s


# Releases.


@inline
def _release_above_m3s(model: Model, flows_m3s: Floats, row: int, reservoir: int, bound_m3s: float) -> float:
    above_m3s = -bound_m3s
    for waterway in range(len(model.waterways)):
        if model.waterways[waterway].source == reservoir:
            above_m3s += max(flows_m3s[row, waterway], 0.0)
    return float(above_m3s)


@inline
def room_to_release_less_m3s(model: Model, limits: RepairLimits, flows_m3s: Floats, row: int, reservoir: int) -> float:
    least_m3s = limits.release_m3s[row, reservoir, LOW]
    if least_m3s <= 0:
        return math.inf
    return _release_above_m3s(model, flows_m3s, row, reservoir, least_m3s)


@inline
def room_to_release_more_m3s(model: Model, limits: RepairLimits, flows_m3s: Floats, row: int, reservoir: int) -> float:
    most_m3s = limits.release_m3s[row, reservoir, HIGH]
    if most_m3s == math.inf:
        return math.inf
    return -_release_above_m3s(model, flows_m3s, row, reservoir, most_m3s)


# Levels and volumes.


@inline
def _most_change_m(bounds_m: Floats, row: int, reservoir: int, direction: float) -> float:
    """The greatest rise, or the greatest fall."""
    if direction > 0:
        return float(bounds_m[row, reservoir, HIGH])
    return float(-bounds_m[row, reservoir, LOW])


@called
def level_room_hm3(
    model: Model,
    span_hm3: Floats,
    volumes_hm3: Floats,
    reservoir: int,
    first: int,
    last: int,
    level_before_row_0_m: float,
    most_change_m: float,
    direction: float,
) -> float:
    """How far the volume of row `last` may move, given a limit on the change of level over rows `first` to `last`.

    It is the room in metres times the surface area, and so exact only for a straight level curve.
    """
    curve = model.reservoirs[reservoir].level
    least_hm3 = span_hm3[reservoir, LOW]
    most_hm3 = span_hm3[reservoir, HIGH]
    opening_m = level_before_row_0_m
    if first > 0:
        opening_hm3 = min(max(volumes_hm3[first - 1, reservoir], least_hm3), most_hm3)
        opening_m = curve_value(curve, model.numbers, opening_hm3, 0.0)
    closing_hm3 = min(max(volumes_hm3[last, reservoir], least_hm3), most_hm3)
    closing_m = curve_value(curve, model.numbers, closing_hm3, 0.0)

    towards_middle = 1.0 if closing_hm3 < (least_hm3 + most_hm3) / 2 else -1.0
    probe_hm3 = _AREA_PROBE_SHARE * (most_hm3 - least_hm3) * towards_middle
    probe_m = curve_value(curve, model.numbers, closing_hm3 + probe_hm3, 0.0) - closing_m
    area_km2 = abs(probe_hm3) / max(abs(probe_m), _LEAST_RISE_M)
    return float((most_change_m - direction * (closing_m - opening_m)) * area_km2)


@inline
def step_level_room_hm3(
    model: Model, limits: RepairLimits, volumes_hm3: Floats, row: int, reservoir: int, direction: float
) -> float:
    """How far a row's volume may move, within the bounds on one step's change of level."""
    most_change_m = _most_change_m(limits.step_level_change_m, row, reservoir, direction)
    if most_change_m == math.inf or limits.span_hm3[reservoir, LOW] == limits.span_hm3[reservoir, HIGH]:
        return math.inf
    start_m = limits.start[model.reservoirs[reservoir].state_at + layout.LEVEL]
    return level_room_hm3(model, limits.span_hm3, volumes_hm3, reservoir, row, row, start_m, most_change_m, direction)


@inline
def daily_level_room_hm3(
    model: Model, limits: RepairLimits, volumes_hm3: Floats, last: int, reservoir: int, direction: float
) -> float:
    """How far the volume of a day's last row may move, within the bounds on a day's change of level (Popa eq. 4)."""
    most_change_m = _most_change_m(limits.level_change_a_day_m, last, reservoir, direction)
    if most_change_m == math.inf:
        return math.inf
    first = limits.first_row_of_day[last]
    mark_m = limits.start[model.reservoirs[reservoir].state_at + layout.DAY_MARK]
    return level_room_hm3(model, limits.span_hm3, volumes_hm3, reservoir, first, last, mark_m, most_change_m, direction)


@inline
def volume_room_hm3(
    model: Model, limits: RepairLimits, volumes_hm3: Floats, reservoir: int, first: int, now: int, direction: float
) -> float:
    """How far all volumes from row `first` on may move together, within the limits before row `now`. At least 0."""
    bounds_hm3 = limits.high_hm3 if direction > 0 else limits.low_hm3
    room_hm3 = math.inf
    for row in range(first, now):
        room_hm3 = min(room_hm3, direction * (bounds_hm3[row, reservoir] - volumes_hm3[row, reservoir]))
        if room_hm3 <= 0:
            return 0.0
    day_end = limits.last_row_of_day[first]
    if day_end <= now:
        room_hm3 = min(room_hm3, daily_level_room_hm3(model, limits, volumes_hm3, day_end, reservoir, direction))
    return max(room_hm3, 0.0)

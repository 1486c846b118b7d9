"""A schedule under repair: its flows, the volumes that they leave, and the room that the limits give them."""

import math
from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import Model

CLOSE_M3S = 1e-7


class Limits(NamedTuple):
    """What all schedules share. Arrays are by step left, and then by lake or waterway."""

    ranges_m3s: Floats
    """Allowed flows as [step, waterway, range, (low, high)]; whole pumps are negative points."""
    still_hm3: Floats
    """The volumes if nothing were released."""
    low_hm3: Floats
    high_hm3: Floats
    tolerance_hm3: Floats
    is_target: Bools
    """Where a rule imposes the volume."""
    power_costs: Bools
    """Where a negative price makes spill better than the lake's own plant."""
    min_release_m3s: Floats
    day_began: Ints
    day_ends: Ints
    """The first and last row of each row's day; the last is beyond the horizon if that day does not end."""
    daily_change_m: Floats
    level_tolerance_hm3: Floats
    span_hm3: Floats
    ramp_m3s: Floats
    last_flow_m3s: Floats
    """NaN where the first step has no ramp."""
    arrived: Floats
    """The share of a release that has arrived, by waterway and steps since."""
    start: Floats
    no_fixed_counts: Ints


class Draft(NamedTuple):
    """One schedule under repair, and the room to work on it."""

    flows_m3s: Floats
    volumes_hm3: Floats
    ranges_m3s: Floats
    """The shared ranges, corrected by what this schedule's heads allow."""
    order: Ints
    """The rows in random order."""
    coins: Bools
    states: Floats
    scores: Floats
    runs: Ints
    tries: Ints


@inline
def book(model: Model, limits: Limits, draft: Draft, row: int, waterway: int, flow_m3s: float) -> None:
    """Set a flow, and move the later volumes of the lakes at both ends. Pumped water has no lag."""
    old_m3s, volumes, unit_hm3 = draft.flows_m3s[row, waterway], draft.volumes_hm3, model.river[0].hm3_per_m3s
    released_hm3 = (max(flow_m3s, 0.0) - max(old_m3s, 0.0)) * unit_hm3
    lifted_hm3 = (min(old_m3s, 0.0) - min(flow_m3s, 0.0)) * unit_hm3
    source, target = model.waterways[waterway].source, model.waterways[waterway].target
    draft.flows_m3s[row, waterway] = flow_m3s
    for later in range(row, len(volumes)):
        volumes[later, source] += lifted_hm3 - released_hm3
        if target >= 0:
            volumes[later, target] += released_hm3 * limits.arrived[waterway, later - row] - lifted_hm3


@called
def nearest_m3s(ranges_m3s: Floats, wanted_m3s: float, low_m3s: float, high_m3s: float, otherwise_m3s: float) -> float:
    """The allowed flow between two bounds that is nearest to the one wanted."""
    best, distance = otherwise_m3s, math.inf
    for index in range(len(ranges_m3s)):
        low, high = ranges_m3s[index, 0], ranges_m3s[index, 1]
        if low <= high_m3s + CLOSE_M3S and high >= low_m3s - CLOSE_M3S:
            flow = min(max(min(max(wanted_m3s, low_m3s), high_m3s), low), high)
            if abs(flow - wanted_m3s) < distance:
                best, distance = flow, abs(flow - wanted_m3s)
    return best


@inline
def ramp_bounds_m3s(limits: Limits, flows_m3s: Floats, row: int, waterway: int, ahead: bool) -> tuple[float, float]:
    """The flows within a ramp of the step before and, if `ahead`, of the step after."""
    ramp, before = limits.ramp_m3s[waterway], flows_m3s[row - 1, waterway] if row else limits.last_flow_m3s[waterway]
    low, high = (-math.inf, math.inf) if math.isnan(before) else (before - ramp, before + ramp)
    if ahead and row + 1 < len(flows_m3s):
        low, high = max(low, flows_m3s[row + 1, waterway] - ramp), min(high, flows_m3s[row + 1, waterway] + ramp)
    return low, high


@inline
def spare_release_m3s(model: Model, limits: Limits, flows_m3s: Floats, row: int, reservoir: int) -> float:
    """By how much a lake's release is above its minimum."""
    if limits.min_release_m3s[row, reservoir] <= 0:
        return math.inf
    spare_m3s = -limits.min_release_m3s[row, reservoir]
    for waterway in range(len(model.waterways)):
        if model.waterways[waterway].source == reservoir:
            spare_m3s += max(flows_m3s[row, waterway], 0.0)
    return float(spare_m3s)


@called
def open_ledger(model: Model, limits: Limits, draft: Draft, wished_m3s: Floats) -> None:
    """Book each wish as the nearest flow that the machines, the ramps and the minimum releases allow."""
    flows = draft.flows_m3s
    for row in range(len(flows)):
        for reservoir in range(len(model.reservoirs)):
            draft.volumes_hm3[row, reservoir] = limits.still_hm3[row, reservoir]
        for waterway in range(len(model.waterways)):
            flows[row, waterway] = 0.0
            for index in range(draft.ranges_m3s.shape[2]):
                for end in range(2):
                    draft.ranges_m3s[row, waterway, index, end] = limits.ranges_m3s[row, waterway, index, end]
    for row in range(len(flows)):
        for waterway in range(len(model.waterways)):
            low, high = ramp_bounds_m3s(limits, flows, row, waterway, False)
            flow_m3s = nearest_m3s(draft.ranges_m3s[row, waterway], wished_m3s[row, waterway], low, high, 0.0)
            if flow_m3s != 0:
                book(model, limits, draft, row, waterway, flow_m3s)
        for waterway in range(len(model.waterways)):
            spare_m3s = spare_release_m3s(model, limits, flows, row, model.waterways[waterway].source)
            if spare_m3s < -CLOSE_M3S:
                ranges, high = draft.ranges_m3s[row, waterway], ramp_bounds_m3s(limits, flows, row, waterway, False)[1]
                needed_m3s = max(flows[row, waterway], 0.0) - spare_m3s
                fallback_m3s = nearest_m3s(ranges, needed_m3s, flows[row, waterway], high, flows[row, waterway])
                book(
                    model, limits, draft, row, waterway, nearest_m3s(ranges, needed_m3s, needed_m3s, high, fallback_m3s)
                )


@called
def daily_room_hm3(model: Model, limits: Limits, volumes_hm3: Floats, row: int, reservoir: int, rise: float) -> float:
    """How far this row's day may end higher (`rise` 1) or lower (-1), by Popa eq. 4. Negative where it is broken."""
    curve, first, last = model.reservoirs[reservoir].level, limits.day_began[row], limits.day_ends[row]
    least, most = limits.span_hm3[reservoir, 0], limits.span_hm3[reservoir, 1]
    mark_m = limits.start[model.reservoirs[reservoir].state_at + layout.DAY_MARK]
    if first:
        mark_m = curve_value(curve, model.numbers, min(max(volumes_hm3[first - 1, reservoir], least), most), 0.0)
    volume = min(max(volumes_hm3[last, reservoir], least), most)
    level_m = curve_value(curve, model.numbers, volume, 0.0)
    aside_hm3 = 1e-4 * (most - least) * (1.0 if volume < (least + most) / 2 else -1.0)
    area_km2 = abs(aside_hm3) / max(abs(curve_value(curve, model.numbers, volume + aside_hm3, 0.0) - level_m), 1e-12)
    return float((limits.daily_change_m[reservoir] - rise * (level_m - mark_m)) * area_km2)


@called
def spare_volume_hm3(
    model: Model, limits: Limits, draft: Draft, reservoir: int, first: int, now: int, rise: float
) -> float:
    """How far a lake's volumes can all rise (1) or fall (-1) from row `first`, within the limits before row `now`."""
    room_hm3, bounds = math.inf, limits.high_hm3 if rise > 0 else limits.low_hm3
    for row in range(first, now):
        room_hm3 = min(room_hm3, rise * (bounds[row, reservoir] - draft.volumes_hm3[row, reservoir]))
        if room_hm3 <= 0:
            return 0.0
    if limits.daily_change_m[reservoir] < math.inf and limits.day_ends[first] <= now:
        room_hm3 = min(room_hm3, daily_room_hm3(model, limits, draft.volumes_hm3, first, reservoir, rise))
    return max(room_hm3, 0.0)

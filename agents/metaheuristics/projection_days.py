"""A day's volume, range of flow and range of level, for the successive projections."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import HIGH, LOW, Candidate, RepairLimits, must_stop
from .headroom import level_room_hm3, ramp_from_before_m3s
from .operating_arrays import OperatingLimits, clip
from .projection_step import MET_M3S, ProjectionSpace, Sweep, add_term, excess_in, set_flow_and_gains, take_off
from .projection_storage import lower_gain, volume_before_hm3

_BAND_STEPS = 4
"""Of Newton's method, to place a day's band of flows. A steady day needs one."""


@called
def sweep_daily_flows(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
) -> float:
    """Visit each day's volumes and ranges of flow, and return the sum of what there was to take off."""
    breach = 0.0
    first = as_index(0)
    while first < len(flows_m3s):
        last = limits.last_row_of_day[first]
        for reservoir in range(len(model.reservoirs)):
            breach += _keep_daily_release(model, operating, flows_m3s, space, sweep, reservoir, first, last)
        for waterway in range(len(model.waterways)):
            if operating.flow_range_m3s[last, waterway] < math.inf:
                breach += _keep_flow_range(model, limits, operating, flows_m3s, space, waterway, first, last)
        first = last + 1
    return breach


@inline
def _keep_daily_release(
    model: Model,
    operating: OperatingLimits,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
    reservoir: int,
    first: int,
    last: int,
) -> float:
    low_m3s = operating.daily_release_m3s[last, reservoir, LOW]
    high_m3s = operating.daily_release_m3s[last, reservoir, HIGH]
    if low_m3s <= 0 and high_m3s == math.inf:
        return 0.0
    released_m3s = 0.0
    for waterway in range(len(model.waterways)):
        if model.waterways[waterway].source == reservoir:
            for row in range(first, last + 1):
                released_m3s += max(flows_m3s[row, waterway], 0.0)
    excess_m3s = excess_in(sweep, high_m3s - released_m3s, released_m3s - low_m3s)
    if excess_m3s == 0:
        return 0.0

    count = as_index(0)
    for waterway in range(len(model.waterways)):
        if model.waterways[waterway].source == reservoir:
            for row in range(first, last + 1):
                may_release = excess_m3s < 0 and space.intervals_m3s[row, waterway, HIGH] > 0
                if may_release or flows_m3s[row, waterway] > 0:
                    count = add_term(space, count, row, waterway, 1.0)
    take_off(model, flows_m3s, space, count, excess_m3s, sweep.waste_weight)
    return abs(excess_m3s)


@inline
def _keep_flow_range(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    flows_m3s: Floats,
    space: ProjectionSpace,
    waterway: int,
    first: int,
    last: int,
) -> float:
    """Clip a day's flows to a band as wide as the limit. It lies where the clipping keeps the day's volume."""
    width_m3s = operating.flow_range_m3s[last, waterway]
    lowest_m3s = operating.flow_extremes_m3s[waterway, LOW] if first == 0 else math.inf
    highest_m3s = operating.flow_extremes_m3s[waterway, HIGH] if first == 0 else -math.inf
    # The band must hold the flows before row 0, and meet every row's interval.
    least_bottom_m3s = highest_m3s - width_m3s
    most_bottom_m3s = lowest_m3s
    for row in range(first, last + 1):
        lowest_m3s = min(lowest_m3s, flows_m3s[row, waterway])
        highest_m3s = max(highest_m3s, flows_m3s[row, waterway])
        least_bottom_m3s = max(least_bottom_m3s, space.intervals_m3s[row, waterway, LOW] - width_m3s)
        most_bottom_m3s = min(most_bottom_m3s, space.intervals_m3s[row, waterway, HIGH])
    excess_m3s = float(highest_m3s - lowest_m3s - width_m3s)
    if excess_m3s <= MET_M3S:
        return 0.0

    bottom_m3s = lowest_m3s + excess_m3s / 2
    for _ in range(_BAND_STEPS):
        clipped_m3s = 0.0
        clipped_rows = 0
        for row in range(first, last + 1):
            beyond_m3s = flows_m3s[row, waterway] - clip(flows_m3s[row, waterway], bottom_m3s, bottom_m3s + width_m3s)
            clipped_m3s += beyond_m3s
            clipped_rows += int(beyond_m3s != 0)
        bottom_m3s += clipped_m3s / max(clipped_rows, 1)
    # The ramp into a steady day would otherwise have to drag the whole day along by its first row.
    ramp_low_m3s, ramp_high_m3s = ramp_from_before_m3s(model, limits, flows_m3s, first, waterway)
    bottom_m3s = clip(bottom_m3s, ramp_low_m3s - width_m3s, ramp_high_m3s)
    bottom_m3s = clip(bottom_m3s, least_bottom_m3s, most_bottom_m3s)

    for row in range(first, last + 1):
        flow_m3s = clip(flows_m3s[row, waterway], bottom_m3s, bottom_m3s + width_m3s)
        flow_m3s = clip(flow_m3s, space.intervals_m3s[row, waterway, LOW], space.intervals_m3s[row, waterway, HIGH])
        set_flow_and_gains(model, flows_m3s, space.gains_hm3, row, waterway, flow_m3s)
    return excess_m3s


@called
def sweep_level_ranges(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    candidate: Candidate,
    space: ProjectionSpace,
    sweep: Sweep,
) -> float:
    """Hold each level against its day's lowest and highest so far. That bounds the gain of the rows since."""
    volumes_hm3 = candidate.volumes_hm3
    breach = 0.0
    for reservoir in range(len(model.reservoirs)):
        for row in range(len(volumes_hm3)):
            before_hm3 = volume_before_hm3(model, limits, volumes_hm3, row, reservoir)
            volumes_hm3[row, reservoir] = before_hm3 + space.gains_hm3[row, reservoir]
            range_m = operating.level_range_m[row, reservoir]
            if range_m == math.inf or must_stop(limits):
                continue
            for side in (1.0, -1.0):
                first, room_hm3 = _range_room_hm3(model, limits, operating, volumes_hm3, reservoir, row, side)
                # It goes no further than the limit, which may be 0.
                excess_m3s = -room_hm3 * model.river[0].m3s_per_hm3
                if excess_m3s > MET_M3S:
                    weight = sweep.waste_weight
                    lower_gain(model, limits, candidate, space, reservoir, first, row, side * excess_m3s, weight)
                    breach += excess_m3s
    return breach


@inline
def _range_room_hm3(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    volumes_hm3: Floats,
    reservoir: int,
    row: int,
    side: float,
) -> tuple[int, float]:
    """The row after the day's lowest level (`side` 1) or its highest (−1), and how far this volume may go from it."""
    range_m = operating.level_range_m[row, reservoir]
    opening = limits.first_row_of_day[row] - 1
    first = as_index(0)
    room_hm3 = math.inf
    if opening < 0:
        past_m = operating.level_extremes_m[reservoir, LOW if side > 0 else HIGH]
        room_hm3 = level_room_hm3(model, limits.span_hm3, volumes_hm3, reservoir, first, row, past_m, range_m, side)
    if row > 0:
        extreme = row - 1
        for earlier in range(max(opening, 0), row):
            if side * volumes_hm3[earlier, reservoir] < side * volumes_hm3[extreme, reservoir]:
                extreme = earlier
        since = extreme + 1
        since_hm3 = level_room_hm3(model, limits.span_hm3, volumes_hm3, reservoir, since, row, 0.0, range_m, side)
        if since_hm3 < room_hm3:
            return since, since_hm3
    return first, room_hm3

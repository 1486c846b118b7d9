"""One move of the repair: change one flow to correct a volume, as far as the other limits leave room."""

import math
from enum import IntEnum, auto

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, inline
from hydrogym.kernel.layout import Model

from .candidate import CLOSE_M3S, HIGH, LOW, Candidate, RepairLimits
from .headroom import (
    nearest_allowed_m3s,
    ramp_between_neighbours_m3s,
    room_to_release_less_m3s,
    room_to_release_more_m3s,
    step_level_room_hm3,
    volume_room_hm3,
)
from .volume_tracker import set_flow


class MoveScope(IntEnum):
    """What a move may do."""

    SPARE_DOWNSTREAM = auto()
    """Keep the limits of the reservoir below too."""
    PART_LOADS = auto()
    """Change only a flow that lies inside one of its ranges."""
    ANY = auto()
    OVERSHOOT = auto()
    """Go too far if need be, as when a unit must start or stop."""


@inline
def is_part_load(ranges_m3s: Floats, flow_m3s: float) -> bool:
    for index in range(len(ranges_m3s)):
        if ranges_m3s[index, LOW] + CLOSE_M3S < flow_m3s < ranges_m3s[index, HIGH] - CLOSE_M3S:
            return True
    return False


@inline
def move_flow(
    model: Model,
    limits: RepairLimits,
    candidate: Candidate,
    reservoir: int,
    now: int,
    excess_hm3: float,
    row: int,
    waterway: int,
    scope: MoveScope,
) -> bool:
    """Change one flow to take up to `excess_hm3` out of a reservoir by row `now`, or to keep it in if negative.

    Says whether the flow changed.
    """
    flows_m3s = candidate.flows_m3s
    hm3_per_m3s = model.river[0].hm3_per_m3s
    source = as_index(model.waterways[waterway].source)
    old_m3s = flows_m3s[row, waterway]

    if source == reservoir:
        share_taken_out = 1.0
    elif old_m3s < 0:
        share_taken_out = -1.0
    else:
        share_taken_out = -limits.arrived_share[waterway, now - row]
    if share_taken_out == 0:
        return False
    change_m3s = excess_hm3 / (share_taken_out * hm3_per_m3s)
    direction = math.copysign(1.0, change_m3s)

    low_m3s, high_m3s = ramp_between_neighbours_m3s(model, limits, flows_m3s, row, waterway)
    needed_m3s = -math.inf  # from this waterway, for the least release
    if direction > 0:
        release_room_m3s = room_to_release_more_m3s(model, limits, flows_m3s, row, source)
        high_m3s = min(high_m3s, max(old_m3s, 0.0) + max(release_room_m3s, 0.0))
    else:
        needed_m3s = old_m3s - room_to_release_less_m3s(model, limits, flows_m3s, row, source)
        if needed_m3s > 0 and not _may_leave_to_spillway(model, candidate, row, waterway, needed_m3s):
            low_m3s = max(low_m3s, needed_m3s)

    room_m3s = _water_room_hm3(model, limits, candidate, reservoir, now, row, waterway, direction, scope) / hm3_per_m3s
    if scope == MoveScope.OVERSHOOT:
        least_change_m3s = abs(change_m3s)
        most_change_m3s = room_m3s
    else:
        least_change_m3s = 0.0
        most_change_m3s = min(room_m3s, abs(change_m3s))
    if direction > 0:
        low_m3s = max(low_m3s, old_m3s + least_change_m3s)
        high_m3s = min(high_m3s, old_m3s + most_change_m3s)
    else:
        low_m3s = max(low_m3s, old_m3s - most_change_m3s)
        high_m3s = min(high_m3s, old_m3s - least_change_m3s)
    if low_m3s > high_m3s:
        return False

    ranges_m3s = candidate.ranges_m3s[row, waterway]
    flow_m3s = nearest_allowed_m3s(ranges_m3s, old_m3s + change_m3s, low_m3s, high_m3s, old_m3s)
    if abs(flow_m3s - old_m3s) <= CLOSE_M3S:
        return False
    set_flow(model, limits, candidate, row, waterway, flow_m3s)
    if needed_m3s > max(flow_m3s, 0.0) + CLOSE_M3S:
        spillway = model.river[0].first_spillway + source
        spill_m3s = flows_m3s[row, spillway] + needed_m3s - max(flow_m3s, 0.0)
        set_flow(model, limits, candidate, row, spillway, spill_m3s)
    return True


@inline
def _may_leave_to_spillway(model: Model, candidate: Candidate, row: int, waterway: int, needed_m3s: float) -> bool:
    """Whether a unit cannot run as low as the least release needs, and the spillway could take over if it stopped."""
    spillway = model.river[0].first_spillway + as_index(model.waterways[waterway].source)
    if candidate.flows_m3s[row, spillway] + needed_m3s > candidate.ranges_m3s[row, spillway, 0, HIGH]:
        return False
    ranges_m3s = candidate.ranges_m3s[row, waterway]
    return nearest_allowed_m3s(ranges_m3s, needed_m3s, needed_m3s, math.inf, needed_m3s) > needed_m3s + CLOSE_M3S


@inline
def _water_room_hm3(
    model: Model,
    limits: RepairLimits,
    candidate: Candidate,
    reservoir: int,
    now: int,
    row: int,
    waterway: int,
    direction: float,
    scope: MoveScope,
) -> float:
    """How much more or less water a waterway may pass in a row, within the limits of the reservoirs at its ends."""
    volumes_hm3 = candidate.volumes_hm3
    source = as_index(model.waterways[waterway].source)
    target = as_index(model.waterways[waterway].target)
    is_from_upstream = source != reservoir

    room_hm3 = volume_room_hm3(model, limits, volumes_hm3, source, row, now, -direction)
    if is_from_upstream:
        bound_hm3 = limits.low_hm3[now, source] if direction > 0 else limits.high_hm3[now, source]
        room_hm3 = min(room_hm3, direction * (volumes_hm3[now, source] - bound_hm3))
    if room_hm3 > 0:
        room_hm3 = min(room_hm3, step_level_room_hm3(model, limits, volumes_hm3, row, source, -direction))

    minds_target = target >= 0 and (is_from_upstream or scope == MoveScope.SPARE_DOWNSTREAM)
    if minds_target and room_hm3 > 0:
        room_hm3 = min(room_hm3, volume_room_hm3(model, limits, volumes_hm3, target, row, now, direction))
        room_hm3 = min(room_hm3, _arrival_room_hm3(model, limits, candidate, now, row, waterway, direction))
    return room_hm3


@inline
def _arrival_room_hm3(
    model: Model, limits: RepairLimits, candidate: Candidate, now: int, row: int, waterway: int, direction: float
) -> float:
    """The same within the bounds on a step's change of level below, in the rows up to `now` in which it arrives."""
    record = model.waterways[waterway]
    target = as_index(record.target)
    is_pumping = candidate.flows_m3s[row, waterway] < 0
    longest_lag = as_index(record.shares_end - record.shares_at)
    room_hm3 = math.inf
    arrived_before = 0.0
    for lag in range(min(longest_lag, now - row) + 1):
        arrived = 1.0 if is_pumping else limits.arrived_share[waterway, lag]
        if arrived > arrived_before:
            level_room_hm3 = step_level_room_hm3(model, limits, candidate.volumes_hm3, row + lag, target, direction)
            room_hm3 = min(room_hm3, level_room_hm3 / (arrived - arrived_before))
        arrived_before = arrived
    return room_hm3

"""Limits on volume and on changes of level, as inequalities for the successive projections of `projection.py`.

Each of them bounds what a reservoir gains over some rows, which is linear in the flows out of it and into it.
"""

from enum import IntEnum, auto

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import Candidate, RepairLimits, must_stop
from .headroom import daily_level_room_hm3, step_level_room_hm3
from .projection_step import MET_M3S, ProjectionSpace, add_term, excess_of, take_off

_LEAST_SHARE = 1e-3
"""A flow of which less arrives in time would have to change wildly to make any difference."""


class _StorageLimit(IntEnum):
    STEP_LEVEL = auto()
    DAILY_LEVEL = auto()
    VOLUME = auto()


@inline
def set_gains(model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace) -> None:
    volumes_hm3 = candidate.volumes_hm3
    for row in range(len(volumes_hm3)):
        for reservoir in range(len(model.reservoirs)):
            before_hm3 = volume_before_hm3(model, limits, volumes_hm3, row, reservoir)
            space.gains_hm3[row, reservoir] = volumes_hm3[row, reservoir] - before_hm3


@inline
def volume_before_hm3(model: Model, limits: RepairLimits, volumes_hm3: Floats, row: int, reservoir: int) -> float:
    if row == 0:
        return float(limits.start[model.reservoirs[reservoir].state_at + layout.VOLUME])
    return float(volumes_hm3[row - 1, reservoir])


@inline
def sweep_storage(
    model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace, waste_weight: float
) -> float:
    """Visit each reservoir's limits row by row, and return the sum of what there was to take off."""
    volumes_hm3 = candidate.volumes_hm3
    breach = 0.0
    for turn in range(len(model.reservoirs)):
        reservoir = as_index(model.reservoirs[turn].nth_upstream)
        for row in range(len(volumes_hm3)):
            if must_stop(limits):
                return breach
            before_hm3 = volume_before_hm3(model, limits, volumes_hm3, row, reservoir)
            volumes_hm3[row, reservoir] = before_hm3 + space.gains_hm3[row, reservoir]
            for shape in (_StorageLimit.STEP_LEVEL, _StorageLimit.DAILY_LEVEL, _StorageLimit.VOLUME):
                first, room_up_hm3, room_down_hm3 = _gain_room_hm3(model, limits, volumes_hm3, reservoir, row, shape)
                m3s_per_hm3 = model.river[0].m3s_per_hm3
                excess_m3s = excess_of(room_up_hm3 * m3s_per_hm3, room_down_hm3 * m3s_per_hm3)
                if excess_m3s != 0:
                    lower_gain(model, limits, candidate, space, reservoir, first, row, excess_m3s, waste_weight)
                    breach += abs(excess_m3s)
    return breach


@inline
def _gain_room_hm3(
    model: Model, limits: RepairLimits, volumes_hm3: Floats, reservoir: int, last: int, shape: _StorageLimit
) -> tuple[int, float, float]:
    """The first of the rows up to `last` whose gain one shape of limit bounds, and that gain's room up and down."""
    if shape == _StorageLimit.STEP_LEVEL:
        room_up_hm3 = step_level_room_hm3(model, limits, volumes_hm3, last, reservoir, 1.0)
        room_down_hm3 = step_level_room_hm3(model, limits, volumes_hm3, last, reservoir, -1.0)
        return last, room_up_hm3, room_down_hm3
    if shape == _StorageLimit.DAILY_LEVEL:
        room_up_hm3 = daily_level_room_hm3(model, limits, volumes_hm3, last, reservoir, 1.0)
        room_down_hm3 = daily_level_room_hm3(model, limits, volumes_hm3, last, reservoir, -1.0)
        return limits.first_row_of_day[last], room_up_hm3, room_down_hm3

    room_up_hm3 = limits.high_hm3[last, reservoir] - volumes_hm3[last, reservoir]
    room_down_hm3 = volumes_hm3[last, reservoir] - limits.low_hm3[last, reservoir]
    if last > 0 and _is_fixed(limits, last - 1, reservoir):
        # As at a junction: what the row before is off by is not this row's to make up.
        off_hm3 = volumes_hm3[last - 1, reservoir] - limits.low_hm3[last - 1, reservoir]
        return last, room_up_hm3 + off_hm3, room_down_hm3 - off_hm3
    met_hm3 = MET_M3S * model.river[0].hm3_per_m3s
    if room_up_hm3 < -met_hm3:
        first, excess_hm3 = _worst_window(limits, volumes_hm3, reservoir, last, -room_up_hm3, 1.0)
        return first, -excess_hm3, room_up_hm3 + room_down_hm3 + excess_hm3
    if room_down_hm3 < -met_hm3:
        first, lack_hm3 = _worst_window(limits, volumes_hm3, reservoir, last, -room_down_hm3, -1.0)
        return first, room_up_hm3 + room_down_hm3 + lack_hm3, -lack_hm3
    return last, room_up_hm3, room_down_hm3


@inline
def _is_fixed(limits: RepairLimits, row: int, reservoir: int) -> bool:
    return bool(limits.low_hm3[row, reservoir] == limits.high_hm3[row, reservoir])


@inline
def _worst_window(
    limits: RepairLimits, volumes_hm3: Floats, reservoir: int, last: int, beyond_hm3: float, side: float
) -> tuple[int, float]:
    """For a volume so far above (`side` 1) or below (−1) its bound: from which row to correct it, and by how much.

    Too full a reservoir can be drawn down in advance only until it is empty, so V[last] − V[s] ≤ high[last] − low[s]
    for every earlier row s. This picks the inequality that is farthest from the schedule.
    """
    opposite_hm3 = limits.low_hm3 if side > 0 else limits.high_hm3
    best_first = as_index(0)
    best_hm3 = beyond_hm3
    best_distance = beyond_hm3**2 / (last + 1)
    for row in range(last - 1, -1, -1):
        slack_hm3 = side * (volumes_hm3[row, reservoir] - opposite_hm3[row, reservoir])
        within_hm3 = beyond_hm3 - slack_hm3
        distance = within_hm3**2 / (last - row)
        if within_hm3 > 0 and distance > best_distance:
            best_first = row + 1
            best_hm3 = within_hm3
            best_distance = distance
        if slack_hm3 <= 0:
            break
    return best_first, best_hm3


@called
def lower_gain(
    model: Model,
    limits: RepairLimits,
    candidate: Candidate,
    space: ProjectionSpace,
    reservoir: int,
    first: int,
    last: int,
    excess_m3s: float,
    waste_weight: float,
) -> None:
    """Lower what a reservoir gains over rows `first` to `last`, by all flows out of it and into it."""
    flows_m3s = candidate.flows_m3s
    count = as_index(0)
    first_changed = first
    for waterway in range(len(model.waterways)):
        record = model.waterways[waterway]
        if record.source == reservoir:
            for row in range(first, last + 1):
                count = add_term(space, count, row, waterway, -1.0)
        elif record.target == reservoir:
            first_release = max(first - as_index(record.shares_end - record.shares_at), 0)
            first_changed = min(first_changed, first_release)
            for row in range(first_release, last + 1):
                is_pumping = flows_m3s[row, waterway] < 0 or (flows_m3s[row, waterway] == 0 and excess_m3s > 0)
                share = _share_arriving(limits, waterway, row, first, last, is_pumping)
                if share > _LEAST_SHARE:
                    count = add_term(space, count, row, waterway, share)
    take_off(model, flows_m3s, space, count, excess_m3s, waste_weight)

    for row in range(first_changed, last + 1):
        before_hm3 = volume_before_hm3(model, limits, candidate.volumes_hm3, row, reservoir)
        candidate.volumes_hm3[row, reservoir] = before_hm3 + space.gains_hm3[row, reservoir]


@inline
def _share_arriving(limits: RepairLimits, waterway: int, row: int, first: int, last: int, is_pumping: bool) -> float:
    """The share of a row's flow that the reservoir below feels in rows `first` to `last`."""
    if is_pumping:
        return 1.0 if row >= first else 0.0
    share = limits.arrived_share[waterway, last - row]
    if row < first:
        share -= limits.arrived_share[waterway, first - 1 - row]
    return float(share)

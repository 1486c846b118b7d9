"""Popa's corrections (section 3): change one flow after another until the tracked volumes keep their limits.

Row by row and upstream first, each volume is held against

    low[t] ≤ V[t] ≤ high[t]                                        (eqs. 3, 5 and 6)
    low[t] ≤ level[t] − level at the last day's end ≤ high[t]      (eq. 4)
    low[t] ≤ level[t] − level[t − 1] ≤ high[t]

A correction that changes an earlier row may upset others, so the check goes back to that row.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import CUTS_SPILL_FIRST, STARTS_IN_SAME_ROW, Candidate, RepairLimits, must_stop
from .headroom import daily_level_room_hm3, step_level_room_hm3
from .moves import MoveScope, is_part_load, move_flow

_MOST_TRIES = 6
"""For one reservoir's volume in one row."""
_ORDER_STRIDE = 7
"""Each try begins this much further along the random order of rows, so that it does not repeat the last."""

# NumPy's booleans, since Numba would give each of Python's a type of its own.
_ALWAYS = np.True_
_SAME_ROW = np.True_
_EARLIER_ROWS = np.False_


class _FlowGroup(IntEnum):
    """The waterways of a reservoir whose flows one stage of a correction changes."""

    OWN = auto()
    """Its plants and gates."""
    SPILLWAY = auto()
    UPSTREAM = auto()
    """Those that lead to it."""


class _VolumeFault(NamedTuple):
    """A reservoir's volume in row `now` that is off its goal."""

    reservoir: int
    now: int
    first: int
    """The first row whose flows can correct it."""
    goal_hm3: float
    side: float
    """1 above the goal, −1 below it, and 0 if all is well."""


@called
def correct_volumes(
    model: Model, limits: RepairLimits, candidate: Candidate, first: int, last: int, in_random_order: bool
) -> int:
    """Correct every volume from row `first` to `last`, and any that this upsets.

    Earlier rows help in random order, or else the latest first. Returns the first row changed, or `last` + 1.
    """
    first_changed = last + 1
    row = first
    while row <= last and not must_stop(limits):
        next_row = row + 1
        for turn in range(len(model.reservoirs)):
            reservoir = as_index(model.reservoirs[turn].nth_upstream)
            fault = _find_fault(model, limits, candidate, reservoir, row)
            if fault.side != 0 and candidate.tries[row, reservoir] < _MOST_TRIES:
                next_row = _correct_fault(model, limits, candidate, fault, in_random_order)
                if next_row <= row:
                    first_changed = min(first_changed, next_row)
                    break
        row = next_row

    for row in range(min(first, first_changed), last + 1):
        for reservoir in range(len(model.reservoirs)):
            candidate.tries[row, reservoir] = 0
    return first_changed


@inline
def _find_fault(model: Model, limits: RepairLimits, candidate: Candidate, reservoir: int, now: int) -> _VolumeFault:
    """Hold a volume against its bounds, then against those on the day's change of level, then on the step's."""
    volumes_hm3 = candidate.volumes_hm3
    volume_hm3 = volumes_hm3[now, reservoir]
    goal_hm3 = min(max(volume_hm3, limits.low_hm3[now, reservoir]), limits.high_hm3[now, reservoir])
    if abs(volume_hm3 - goal_hm3) > limits.tolerance_hm3[now, reservoir]:
        return _VolumeFault(reservoir, now, as_index(0), goal_hm3, math.copysign(1.0, volume_hm3 - goal_hm3))
    if limits.last_row_of_day[now] == now:
        for side in (1.0, -1.0):
            room_hm3 = daily_level_room_hm3(model, limits, volumes_hm3, now, reservoir, side)
            if room_hm3 < -limits.daily_level_tolerance_hm3[reservoir]:
                return _VolumeFault(reservoir, now, limits.first_row_of_day[now], volume_hm3 + side * room_hm3, side)
    for side in (1.0, -1.0):
        room_hm3 = step_level_room_hm3(model, limits, volumes_hm3, now, reservoir, side)
        if room_hm3 < -limits.step_level_tolerance_hm3[reservoir]:
            return _VolumeFault(reservoir, now, now, volume_hm3 + side * room_hm3, side)
    return _VolumeFault(reservoir, now, now, volume_hm3, 0.0)


@called
def _correct_fault(
    model: Model, limits: RepairLimits, candidate: Candidate, fault: _VolumeFault, in_random_order: bool
) -> int:
    """Bring one volume to its goal. Returns the first row changed, or the row after the fault's.

    As in the paper, the reservoir's own plant acts in the same row, and then the one upstream. Earlier rows come next,
    and spill last. A volume that a rule imposes is the work of all earlier rows alike (Mahnitko eq. 5).
    A fault that comes back was undone by another correction, so later tries take other means.
    """
    tries = candidate.tries[fault.now, fault.reservoir]
    lacks_water = fault.side < 0
    is_at_bound = not limits.is_target[fault.now, fault.reservoir]
    has_negative_price = limits.has_negative_price[fault.now, fault.reservoir]
    starts_in_same_row = candidate.coin_tosses[STARTS_IN_SAME_ROW]

    cuts_spill_first = lacks_water and candidate.coin_tosses[CUTS_SPILL_FIRST]
    spills_first = not lacks_water and is_at_bound and starts_in_same_row and has_negative_price
    acts_at_once = is_at_bound and tries < 2 and (starts_in_same_row or not in_random_order)
    upstream_before_spill = lacks_water or tries == 0
    own_scope = MoveScope.SPARE_DOWNSTREAM if tries > 0 and in_random_order else MoveScope.PART_LOADS
    upstream_scope = MoveScope.OVERSHOOT if tries % 2 == 1 else MoveScope.ANY

    stages = (
        (cuts_spill_first, _FlowGroup.SPILLWAY, MoveScope.ANY, _EARLIER_ROWS),
        (spills_first, _FlowGroup.SPILLWAY, MoveScope.ANY, _SAME_ROW),
        (acts_at_once, _FlowGroup.OWN, MoveScope.ANY, _SAME_ROW),
        (acts_at_once and upstream_before_spill, _FlowGroup.UPSTREAM, MoveScope.ANY, _SAME_ROW),
        (_ALWAYS, _FlowGroup.OWN, own_scope, _EARLIER_ROWS),
        (_ALWAYS, _FlowGroup.OWN, MoveScope.ANY, _EARLIER_ROWS),
        (lacks_water, _FlowGroup.SPILLWAY, MoveScope.ANY, _EARLIER_ROWS),
        (lacks_water or tries < 2, _FlowGroup.OWN, MoveScope.OVERSHOOT, _EARLIER_ROWS),
        (upstream_before_spill, _FlowGroup.UPSTREAM, upstream_scope, _EARLIER_ROWS),
        (not lacks_water, _FlowGroup.SPILLWAY, MoveScope.ANY, _EARLIER_ROWS),
        (not upstream_before_spill, _FlowGroup.UPSTREAM, upstream_scope, _EARLIER_ROWS),
    )
    first_changed = fault.now + 1
    for applies, group, scope, only_same_row in stages:
        if applies:
            first = fault.now if only_same_row else fault.first
            changed = _run_stage(model, limits, candidate, fault, group, scope, first, in_random_order)
            first_changed = min(first_changed, changed)
    candidate.tries[fault.now, fault.reservoir] += 1
    return first_changed


@called
def _run_stage(
    model: Model,
    limits: RepairLimits,
    candidate: Candidate,
    fault: _VolumeFault,
    group: _FlowGroup,
    scope: MoveScope,
    first: int,
    in_random_order: bool,
) -> int:
    """Move one group's flows from row `first` on, until the fault is gone.

    Returns the first row changed, or the row after the fault's.
    """
    reservoir = fault.reservoir
    now = fault.now
    row_count = len(candidate.row_order)
    is_shuffled = in_random_order and first < now and group != _FlowGroup.SPILLWAY
    turns = row_count if is_shuffled else now + 1 - first
    offset = _ORDER_STRIDE * candidate.tries[now, reservoir]

    first_changed = now + 1
    for turn in range(turns):
        if must_stop(limits):
            break
        row = candidate.row_order[(turn + offset) % row_count] if is_shuffled else now - turn
        if not first <= row <= now:
            continue
        for waterway in range(len(model.waterways)):
            if not _is_in_group(model, waterway, reservoir, group):
                continue
            excess_hm3 = candidate.volumes_hm3[now, reservoir] - fault.goal_hm3
            if fault.side * excess_hm3 <= limits.tolerance_hm3[now, reservoir]:
                return first_changed
            flow_m3s = candidate.flows_m3s[row, waterway]
            if scope == MoveScope.PART_LOADS and not is_part_load(candidate.ranges_m3s[row, waterway], flow_m3s):
                continue
            if move_flow(model, limits, candidate, reservoir, now, excess_hm3, row, waterway, scope):
                first_changed = min(first_changed, row)
    return first_changed


@inline
def _is_in_group(model: Model, waterway: int, reservoir: int, group: _FlowGroup) -> bool:
    if group == _FlowGroup.UPSTREAM:
        return bool(model.waterways[waterway].target == reservoir)
    if model.waterways[waterway].source != reservoir:
        return False
    is_spillway = waterway >= model.river[0].first_spillway
    return bool(is_spillway == (group == _FlowGroup.SPILLWAY))

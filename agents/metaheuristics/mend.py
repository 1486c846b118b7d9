"""Popa's corrections: change flows in the ledger until its volumes keep their limits."""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .ledger import (
    CLOSE_M3S,
    Draft,
    Limits,
    book,
    daily_room_hm3,
    nearest_m3s,
    ramp_bounds_m3s,
    spare_release_m3s,
    spare_volume_hm3,
)

_TRIES = 6
"""For one lake's volume at one step."""

_OWN, _SPILLWAY, _UPSTREAM = np.array([0, 1, 2])
"""Whose flow a stage of the repair changes."""
_SPARING, _PART_LOADED, _ANY, _OVERSHOOT = np.array([0, 1, 2, 3])
"""What it may do: keep the limits of the lake below too; move only part loads; move any flow; move one too far."""
_NOW, _EARLIER, _ALWAYS = np.array([True, False, True])


class _Fault(NamedTuple):
    """A lake's volume at row `now` that is above (`side` 1) or below (-1) its goal; 0 if all is well."""

    reservoir: int
    now: int
    first: int
    """The first row whose flows can mend it."""
    goal_hm3: float
    side: float
    shuffled: bool
    """Whether to take the rows at random, or the latest first."""


@inline
def _is_part_load(ranges_m3s: Floats, flow_m3s: float) -> bool:
    for index in range(len(ranges_m3s)):
        if ranges_m3s[index, 0] + CLOSE_M3S < flow_m3s < ranges_m3s[index, 1] - CLOSE_M3S:
            return True
    return False


@called
def _move(
    model: Model,
    limits: Limits,
    draft: Draft,
    reservoir: int,
    now: int,
    excess_hm3: float,
    row: int,
    waterway: int,
    scope: int,
) -> bool:
    """Change one flow to take up to `excess_hm3` out of the lake by row `now`, or to keep it in if negative."""
    flows, ranges, unit_hm3 = draft.flows_m3s, draft.ranges_m3s[row, waterway], model.river[0].hm3_per_m3s
    source, target, old_m3s = (
        as_index(model.waterways[waterway].source),
        as_index(model.waterways[waterway].target),
        flows[row, waterway],
    )
    effect = 1.0 if source == reservoir else -1.0 if old_m3s < 0 else -limits.arrived[waterway, now - row]
    if effect == 0:
        return False
    change_m3s = excess_hm3 / (effect * unit_hm3)
    sign = math.copysign(1.0, change_m3s)
    low, high = ramp_bounds_m3s(limits, flows, row, waterway, True)
    spare_m3s = spare_release_m3s(model, limits, flows, row, source) if sign < 0 else math.inf
    needed_m3s, spillway = old_m3s - spare_m3s, model.river[0].first_spillway + source
    if needed_m3s > 0:
        # A unit that cannot run as low as the minimum release may stop, if the spillway can take over.
        can_spill = flows[row, spillway] + needed_m3s <= draft.ranges_m3s[row, spillway, 0, 1]
        if not can_spill or nearest_m3s(ranges, needed_m3s, needed_m3s, math.inf, needed_m3s) <= needed_m3s + CLOSE_M3S:
            low = max(low, needed_m3s)
    room_hm3 = spare_volume_hm3(model, limits, draft, source, row, now, -sign)
    if source != reservoir:
        bound_hm3 = limits.low_hm3[now, source] if sign > 0 else limits.high_hm3[now, source]
        room_hm3 = min(room_hm3, sign * (draft.volumes_hm3[now, source] - bound_hm3))
    if target >= 0 and room_hm3 > 0 and (source != reservoir or scope == _SPARING):
        room_hm3 = min(room_hm3, spare_volume_hm3(model, limits, draft, target, row, now, sign))
    reach_m3s = room_hm3 / unit_hm3 if scope == _OVERSHOOT else min(room_hm3 / unit_hm3, abs(change_m3s))
    least_m3s = abs(change_m3s) if scope == _OVERSHOOT else 0.0
    if sign > 0:
        low, high = max(low, old_m3s + least_m3s), min(high, old_m3s + reach_m3s)
    else:
        low, high = max(low, old_m3s - reach_m3s), min(high, old_m3s - least_m3s)
    flow_m3s = nearest_m3s(ranges, old_m3s + change_m3s, low, high, old_m3s) if low <= high else old_m3s
    if abs(flow_m3s - old_m3s) <= CLOSE_M3S:
        return False
    book(model, limits, draft, row, waterway, flow_m3s)
    if needed_m3s > max(flow_m3s, 0.0) + CLOSE_M3S:
        book(model, limits, draft, row, spillway, flows[row, spillway] + needed_m3s - max(flow_m3s, 0.0))
    return True


@called
def _stage(model: Model, limits: Limits, draft: Draft, fault: _Fault, whose: int, scope: int, only_now: bool) -> int:
    """Move flows of one kind until the fault is gone. Returns the first row moved, or the row after the fault's."""
    reservoir, now, first = fault.reservoir, fault.now, fault.now if only_now else fault.first
    shuffled, count, earliest = fault.shuffled and first < now and whose != _SPILLWAY, len(draft.order), now + 1
    for turn in range(count if shuffled else now + 1 - first):
        # Each try begins elsewhere in the order, so that it does not repeat the last.
        row = draft.order[(turn + 7 * draft.tries[now, reservoir]) % count] if shuffled else now - turn
        for waterway in range(len(model.waterways) if first <= row <= now else 0):
            own, link = _OWN if waterway < model.river[0].first_spillway else _SPILLWAY, model.waterways[waterway]
            if whose != (own if link.source == reservoir else _UPSTREAM if link.target == reservoir else -1):
                continue
            excess_hm3 = draft.volumes_hm3[now, reservoir] - fault.goal_hm3
            if fault.side * excess_hm3 <= limits.tolerance_hm3[now, reservoir]:
                return earliest
            if scope == _PART_LOADED and not _is_part_load(
                draft.ranges_m3s[row, waterway], draft.flows_m3s[row, waterway]
            ):
                continue
            if _move(model, limits, draft, reservoir, now, excess_hm3, row, waterway, scope):
                earliest = min(earliest, row)
    return earliest


@inline
def _find_fault(model: Model, limits: Limits, draft: Draft, reservoir: int, now: int, shuffled: bool) -> _Fault:
    """Judge a volume by Popa eqs. 3, 5 and 6, and then by the daily limit of eq. 4."""
    volume_hm3 = draft.volumes_hm3[now, reservoir]
    goal_hm3 = min(max(volume_hm3, limits.low_hm3[now, reservoir]), limits.high_hm3[now, reservoir])
    if abs(volume_hm3 - goal_hm3) > limits.tolerance_hm3[now, reservoir]:
        return _Fault(reservoir, now, as_index(0), goal_hm3, math.copysign(1.0, volume_hm3 - goal_hm3), shuffled)
    if limits.daily_change_m[reservoir] < math.inf and limits.day_ends[now] == now:
        for rise in (1.0, -1.0):
            room_hm3 = daily_room_hm3(model, limits, draft.volumes_hm3, now, reservoir, rise)
            if room_hm3 < -limits.level_tolerance_hm3[reservoir]:
                return _Fault(reservoir, now, limits.day_began[now], volume_hm3 + rise * room_hm3, rise, shuffled)
    return _Fault(reservoir, now, now, volume_hm3, 0.0, shuffled)


@called
def _mend_fault(model: Model, limits: Limits, draft: Draft, fault: _Fault) -> int:
    """Bring one volume to its goal. Returns the first row changed, or the row after the fault's.

    As in the paper, the lake's own plant acts in this step, and then the one upstream. Earlier steps come next, and
    spill last. A volume that a rule imposes is the work of all earlier steps alike (Mahnitko eq. 5).
    A fault that comes back was undone by another repair, so later tries take other means.
    """
    tries, lacks, earliest = draft.tries[fault.now, fault.reservoir], fault.side < 0, fault.now + 1
    # A repair that always took one course would undo the same mutations for ever, so two coins vary it.
    cuts_spill_first, starts_now = draft.coins[0], draft.coins[1]
    at_bound, troubles_upstream = not limits.is_target[fault.now, fault.reservoir], lacks or tries == 0
    at_once = at_bound and tries < 2 and (starts_now or not fault.shuffled)
    upstream_scope = _OVERSHOOT if tries % 2 else _ANY
    for wanted, whose, scope, only_now in (
        (lacks and cuts_spill_first, _SPILLWAY, _ANY, _EARLIER),
        (
            not lacks and at_bound and starts_now and limits.power_costs[fault.now, fault.reservoir],
            _SPILLWAY,
            _ANY,
            _NOW,
        ),
        (at_once, _OWN, _ANY, _NOW),
        (at_once and troubles_upstream, _UPSTREAM, _ANY, _NOW),
        (_ALWAYS, _OWN, _SPARING if tries and fault.shuffled else _PART_LOADED, _EARLIER),
        (_ALWAYS, _OWN, _ANY, _EARLIER),
        (lacks, _SPILLWAY, _ANY, _EARLIER),
        (lacks or tries < 2, _OWN, _OVERSHOOT, _EARLIER),
        (troubles_upstream, _UPSTREAM, upstream_scope, _EARLIER),
        (not lacks, _SPILLWAY, _ANY, _EARLIER),
        (not troubles_upstream, _UPSTREAM, upstream_scope, _EARLIER),
    ):
        if wanted:
            earliest = min(earliest, _stage(model, limits, draft, fault, whose, scope, only_now))
    draft.tries[fault.now, fault.reservoir] += 1
    return earliest


@called
def mend(model: Model, limits: Limits, draft: Draft, first: int, last: int, shuffled: bool) -> int:
    """Mend every volume from row `first` to `last`, and any that this upsets. Returns the first row changed."""
    for row in range(last + 1):
        for reservoir in range(len(model.reservoirs)):
            draft.tries[row, reservoir] = 0
    row, earliest = first, last + 1
    while row <= last:
        changed = row + 1
        for turn in range(len(model.reservoirs)):
            fault = _find_fault(model, limits, draft, as_index(model.reservoirs[turn].nth_upstream), row, shuffled)
            if fault.side != 0 and draft.tries[row, fault.reservoir] < _TRIES:
                changed = _mend_fault(model, limits, draft, fault)
                if changed <= row:
                    break
        row, earliest = changed, min(earliest, changed if changed <= row else earliest)
    return earliest

"""Popa's simulation with repair, compiled: it bends a schedule until it keeps the rules, and scores it.

A ledger tracks where each change of flow leaves the volumes. The kernel then runs the steps and has the last word:
where its machines take another flow, the ledger follows, the repair acts again, and the run goes back to that step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.curves import value
from hydrogym.kernel.jit import called, entry, inline
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.kernel.step import take_step

_CLOSE_M3S = 1e-7
_TRIES = 6
"""For one step of the kernel, and for one lake's volume at one step."""
_MOST_PASSES = 12
"""A schedule that has cost this many runs of the horizon is scored as it stands."""

# NumPy's numbers, because Numba would compile a callee anew for each of Python's, and for each width.
_whole: Any = np.int64
_OWN, _SPILLWAY, _UPSTREAM = np.array([0, 1, 2])
"""Whose flow a stage of the repair changes."""
_SPARING, _PART_LOADED, _ANY, _OVERSHOOT = np.array([0, 1, 2, 3])
"""What it may do: keep the limits of the lake below too; move only part loads; move any flow; move one too far."""
_NOW, _EARLIER, _ALWAYS = np.array([True, False, True])
_SHUFFLED, _LATEST_FIRST = np.array([True, False])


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


class _Fault(NamedTuple):
    """A lake's volume at row `now` that is above (`side` 1) or below (-1) its goal; 0 if all is well."""

    lake: int
    now: int
    first: int
    """The first row whose flows can mend it."""
    goal_hm3: float
    side: float
    shuffled: bool
    """Whether to take the rows at random, or the latest first."""


@inline
def _book(model: Model, limits: Limits, draft: Draft, row: int, way: int, flow_m3s: float) -> None:
    """Set a flow, and move the later volumes of the lakes at both ends. Pumped water has no lag."""
    old_m3s, volumes, unit_hm3 = draft.flows_m3s[row, way], draft.volumes_hm3, model.river[0].hm3_per_m3s
    released_hm3 = (max(flow_m3s, 0.0) - max(old_m3s, 0.0)) * unit_hm3
    lifted_hm3 = (min(old_m3s, 0.0) - min(flow_m3s, 0.0)) * unit_hm3
    source, target = model.ways[way].source, model.ways[way].target
    draft.flows_m3s[row, way] = flow_m3s
    for later in range(row, len(volumes)):
        volumes[later, source] += lifted_hm3 - released_hm3
        if target >= 0:
            volumes[later, target] += released_hm3 * limits.arrived[way, later - row] - lifted_hm3


@called
def _nearest_m3s(ranges_m3s: Floats, wanted_m3s: float, low_m3s: float, high_m3s: float, otherwise_m3s: float) -> float:
    """The allowed flow between two bounds that is nearest to the one wanted."""
    best, distance = otherwise_m3s, math.inf
    for index in range(len(ranges_m3s)):
        low, high = ranges_m3s[index, 0], ranges_m3s[index, 1]
        if low <= high_m3s + _CLOSE_M3S and high >= low_m3s - _CLOSE_M3S:
            flow = min(max(min(max(wanted_m3s, low_m3s), high_m3s), low), high)
            if abs(flow - wanted_m3s) < distance:
                best, distance = flow, abs(flow - wanted_m3s)
    return best


@inline
def _ramp_bounds_m3s(limits: Limits, flows_m3s: Floats, row: int, way: int, ahead: bool) -> tuple[float, float]:
    """The flows within a ramp of the step before and, if `ahead`, of the step after."""
    ramp, before = limits.ramp_m3s[way], flows_m3s[row - 1, way] if row else limits.last_flow_m3s[way]
    low, high = (-math.inf, math.inf) if math.isnan(before) else (before - ramp, before + ramp)
    if ahead and row + 1 < len(flows_m3s):
        low, high = max(low, flows_m3s[row + 1, way] - ramp), min(high, flows_m3s[row + 1, way] + ramp)
    return low, high


@inline
def _spare_release_m3s(model: Model, limits: Limits, flows_m3s: Floats, row: int, lake: int) -> float:
    """By how much a lake's release is above its minimum."""
    if limits.min_release_m3s[row, lake] <= 0:
        return math.inf
    spare_m3s = -limits.min_release_m3s[row, lake]
    for way in range(len(model.ways)):
        if model.ways[way].source == lake:
            spare_m3s += max(flows_m3s[row, way], 0.0)
    return float(spare_m3s)


@called
def _open_ledger(model: Model, limits: Limits, draft: Draft, wished_m3s: Floats) -> None:
    """Book each wish as the nearest flow that the machines, the ramps and the minimum releases allow."""
    flows = draft.flows_m3s
    for row in range(len(flows)):
        for lake in range(len(model.lakes)):
            draft.volumes_hm3[row, lake] = limits.still_hm3[row, lake]
        for way in range(len(model.ways)):
            flows[row, way] = 0.0
            for index in range(draft.ranges_m3s.shape[2]):
                for end in range(2):
                    draft.ranges_m3s[row, way, index, end] = limits.ranges_m3s[row, way, index, end]
    for row in range(len(flows)):
        for way in range(len(model.ways)):
            low, high = _ramp_bounds_m3s(limits, flows, row, way, False)
            flow_m3s = _nearest_m3s(draft.ranges_m3s[row, way], wished_m3s[row, way], low, high, 0.0)
            if flow_m3s != 0:
                _book(model, limits, draft, row, way, flow_m3s)
        for way in range(len(model.ways)):
            spare_m3s = _spare_release_m3s(model, limits, flows, row, model.ways[way].source)
            if spare_m3s < -_CLOSE_M3S:
                ranges, high = draft.ranges_m3s[row, way], _ramp_bounds_m3s(limits, flows, row, way, False)[1]
                needed_m3s = max(flows[row, way], 0.0) - spare_m3s
                nearest_m3s = _nearest_m3s(ranges, needed_m3s, flows[row, way], high, flows[row, way])
                _book(model, limits, draft, row, way, _nearest_m3s(ranges, needed_m3s, needed_m3s, high, nearest_m3s))


@called
def _daily_room_hm3(model: Model, limits: Limits, volumes_hm3: Floats, row: int, lake: int, rise: float) -> float:
    """How far this row's day may end higher (`rise` 1) or lower (-1), by Popa eq. 4. Negative where it is broken."""
    curve, first, last = model.lakes[lake].level, limits.day_began[row], limits.day_ends[row]
    least, most = limits.span_hm3[lake, 0], limits.span_hm3[lake, 1]
    mark_m = limits.start[model.lakes[lake].state_at + layout.DAY_MARK]
    if first:
        mark_m = value(curve, model.numbers, min(max(volumes_hm3[first - 1, lake], least), most), 0.0)
    volume = min(max(volumes_hm3[last, lake], least), most)
    level_m = value(curve, model.numbers, volume, 0.0)
    aside_hm3 = 1e-4 * (most - least) * (1.0 if volume < (least + most) / 2 else -1.0)
    area_km2 = abs(aside_hm3) / max(abs(value(curve, model.numbers, volume + aside_hm3, 0.0) - level_m), 1e-12)
    return float((limits.daily_change_m[lake] - rise * (level_m - mark_m)) * area_km2)


@called
def _room_hm3(model: Model, limits: Limits, draft: Draft, lake: int, first: int, now: int, rise: float) -> float:
    """How far a lake's volumes can all rise (1) or fall (-1) from row `first`, within the limits before row `now`."""
    room_hm3, bounds = math.inf, limits.high_hm3 if rise > 0 else limits.low_hm3
    for row in range(first, now):
        room_hm3 = min(room_hm3, rise * (bounds[row, lake] - draft.volumes_hm3[row, lake]))
        if room_hm3 <= 0:
            return 0.0
    if limits.daily_change_m[lake] < math.inf and limits.day_ends[first] <= now:
        room_hm3 = min(room_hm3, _daily_room_hm3(model, limits, draft.volumes_hm3, first, lake, rise))
    return max(room_hm3, 0.0)


@inline
def _is_part_load(ranges_m3s: Floats, flow_m3s: float) -> bool:
    for index in range(len(ranges_m3s)):
        if ranges_m3s[index, 0] + _CLOSE_M3S < flow_m3s < ranges_m3s[index, 1] - _CLOSE_M3S:
            return True
    return False


@called
def _move(
    model: Model, limits: Limits, draft: Draft, lake: int, now: int, excess_hm3: float, row: int, way: int, scope: int
) -> bool:
    """Change one flow to take up to `excess_hm3` out of the lake by row `now`, or to keep it in if negative."""
    flows, ranges, unit_hm3 = draft.flows_m3s, draft.ranges_m3s[row, way], model.river[0].hm3_per_m3s
    source, target, old_m3s = _whole(model.ways[way].source), _whole(model.ways[way].target), flows[row, way]
    effect = 1.0 if source == lake else -1.0 if old_m3s < 0 else -limits.arrived[way, now - row]
    if effect == 0:
        return False
    change_m3s = excess_hm3 / (effect * unit_hm3)
    sign = math.copysign(1.0, change_m3s)
    low, high = _ramp_bounds_m3s(limits, flows, row, way, True)
    spare_m3s = _spare_release_m3s(model, limits, flows, row, source) if sign < 0 else math.inf
    if spare_m3s < old_m3s:
        low = max(low, old_m3s - spare_m3s)
    room_hm3 = _room_hm3(model, limits, draft, source, row, now, -sign)
    if source != lake:
        bound_hm3 = limits.low_hm3[now, source] if sign > 0 else limits.high_hm3[now, source]
        room_hm3 = min(room_hm3, sign * (draft.volumes_hm3[now, source] - bound_hm3))
    if target >= 0 and room_hm3 > 0 and (source != lake or scope == _SPARING):
        room_hm3 = min(room_hm3, _room_hm3(model, limits, draft, target, row, now, sign))
    reach_m3s = room_hm3 / unit_hm3 if scope == _OVERSHOOT else min(room_hm3 / unit_hm3, abs(change_m3s))
    least_m3s = abs(change_m3s) if scope == _OVERSHOOT else 0.0
    if sign > 0:
        low, high = max(low, old_m3s + least_m3s), min(high, old_m3s + reach_m3s)
    else:
        low, high = max(low, old_m3s - reach_m3s), min(high, old_m3s - least_m3s)
    flow_m3s = _nearest_m3s(ranges, old_m3s + change_m3s, low, high, old_m3s) if low <= high else old_m3s
    if abs(flow_m3s - old_m3s) <= _CLOSE_M3S:
        return False
    _book(model, limits, draft, row, way, flow_m3s)
    return True


@called
def _stage(model: Model, limits: Limits, draft: Draft, fault: _Fault, whose: int, scope: int, only_now: bool) -> int:
    """Move flows of one kind until the fault is gone. Returns the first row moved, or the row after the fault's."""
    lake, now, first = fault.lake, fault.now, fault.now if only_now else fault.first
    shuffled, count, earliest = fault.shuffled and first < now and whose != _SPILLWAY, len(draft.order), now + 1
    for turn in range(count if shuffled else now + 1 - first):
        # Each try begins elsewhere in the order, so that it does not repeat the last.
        row = draft.order[(turn + 7 * draft.tries[now, lake]) % count] if shuffled else now - turn
        for way in range(len(model.ways) if first <= row <= now else 0):
            own, link = _OWN if way < model.river[0].link_count else _SPILLWAY, model.ways[way]
            if whose != (own if link.source == lake else _UPSTREAM if link.target == lake else -1):
                continue
            excess_hm3 = draft.volumes_hm3[now, lake] - fault.goal_hm3
            if fault.side * excess_hm3 <= limits.tolerance_hm3[now, lake]:
                return earliest
            if scope == _PART_LOADED and not _is_part_load(draft.ranges_m3s[row, way], draft.flows_m3s[row, way]):
                continue
            if _move(model, limits, draft, lake, now, excess_hm3, row, way, scope):
                earliest = min(earliest, row)
    return earliest


@inline
def _find_fault(model: Model, limits: Limits, draft: Draft, lake: int, now: int, shuffled: bool) -> _Fault:
    """Judge a volume by Popa eqs. 3, 5 and 6, and then by the daily limit of eq. 4."""
    volume_hm3 = draft.volumes_hm3[now, lake]
    goal_hm3 = min(max(volume_hm3, limits.low_hm3[now, lake]), limits.high_hm3[now, lake])
    if abs(volume_hm3 - goal_hm3) > limits.tolerance_hm3[now, lake]:
        return _Fault(lake, now, _whole(0), goal_hm3, math.copysign(1.0, volume_hm3 - goal_hm3), shuffled)
    if limits.daily_change_m[lake] < math.inf and limits.day_ends[now] == now:
        for rise in (1.0, -1.0):
            room_hm3 = _daily_room_hm3(model, limits, draft.volumes_hm3, now, lake, rise)
            if room_hm3 < -limits.level_tolerance_hm3[lake]:
                return _Fault(lake, now, limits.day_began[now], volume_hm3 + rise * room_hm3, rise, shuffled)
    return _Fault(lake, now, now, volume_hm3, 0.0, shuffled)


@called
def _mend_fault(model: Model, limits: Limits, draft: Draft, fault: _Fault) -> int:
    """Bring one volume to its goal. Returns the first row changed, or the row after the fault's.

    As in the paper, the lake's own plant acts in this step, and then the one upstream. Earlier steps come next, and
    spill last. A volume that a rule imposes is the work of all earlier steps alike (Mahnitko eq. 5).
    A fault that comes back was undone by another repair, so later tries take other means.
    """
    tries, lacks, earliest = draft.tries[fault.now, fault.lake], fault.side < 0, fault.now + 1
    # A repair that always took one course would undo the same mutations for ever, so two coins vary it.
    cuts_spill_first, starts_now = draft.coins[0], draft.coins[1]
    at_bound, troubles_upstream = not limits.is_target[fault.now, fault.lake], lacks or tries == 0
    at_once = at_bound and tries < 2 and (starts_now or not fault.shuffled)
    upstream_scope = _OVERSHOOT if tries % 2 else _ANY
    for wanted, whose, scope, only_now in (
        (lacks and cuts_spill_first, _SPILLWAY, _ANY, _EARLIER),
        (not lacks and at_bound and starts_now and limits.power_costs[fault.now, fault.lake], _SPILLWAY, _ANY, _NOW),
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
    draft.tries[fault.now, fault.lake] += 1
    return earliest


@called
def _mend(model: Model, limits: Limits, draft: Draft, first: int, last: int, shuffled: bool) -> int:
    """Mend every volume from row `first` to `last`, and any that this upsets. Returns the first row changed."""
    for row in range(last + 1):
        for lake in range(len(model.lakes)):
            draft.tries[row, lake] = 0
    row, earliest = first, last + 1
    while row <= last:
        changed = row + 1
        for turn in range(len(model.lakes)):
            fault = _find_fault(model, limits, draft, _whole(model.lakes[turn].nth_upstream), row, shuffled)
            if fault.side != 0 and draft.tries[row, fault.lake] < _TRIES:
                changed = _mend_fault(model, limits, draft, fault)
                if changed <= row:
                    break
        row, earliest = changed, min(earliest, changed if changed <= row else earliest)
    return earliest


@inline
def _follow_machines(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int) -> None:
    """Book the flows that the machines took in place of the requests, and keep their limits."""
    for way in range(model.river[0].link_count):
        asked_m3s, flow_m3s, ranges = draft.flows_m3s[row, way], out.ways[way].flow_m3s, draft.ranges_m3s[row, way]
        if abs(flow_m3s - asked_m3s) <= _CLOSE_M3S or out.ways[way].reason in (layout.NO_WATER, layout.NO_STORAGE):
            continue
        for index in range(len(ranges)):
            low, high = ranges[index, 0], ranges[index, 1]
            if asked_m3s != 0 and low - _CLOSE_M3S <= asked_m3s <= high + _CLOSE_M3S:
                fell = flow_m3s < asked_m3s
                ranges[index, 0] = min(low, flow_m3s) if fell and low < high else flow_m3s
                ranges[index, 1] = flow_m3s if fell or low == high else max(high, flow_m3s)
        _book(model, limits, draft, row, way, flow_m3s)


@inline
def _keep_power_cap(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int, cap_mw: float) -> bool:
    """If the cascade is above its cap, cut all generating flows alike, and hold them there. Says if it was."""
    generated_mw, excess_mw = 0.0, -cap_mw
    for plant in range(model.river[0].plant_count):
        generated_mw += max(out.ways[plant].power_mw, 0.0)
        excess_mw += out.ways[plant].power_mw
    if excess_mw <= layout.TOLERANCE:
        return False
    # Power is not in proportion to flow, so each further try cuts deeper.
    kept = max(1 - excess_mw / generated_mw * (1 + 0.5 * draft.runs[row]), 0.0)
    for plant in range(model.river[0].plant_count):
        ranges, most_m3s = draft.ranges_m3s[row, plant], kept * out.ways[plant].flow_m3s
        if most_m3s > 0:
            for index in range(len(ranges)):
                fits = ranges[index, 0] <= most_m3s
                ranges[index, 0], ranges[index, 1] = fits * ranges[index, 0], fits * min(ranges[index, 1], most_m3s)
            _book(model, limits, draft, row, plant, _nearest_m3s(ranges, most_m3s, 0.0, most_m3s, 0.0))
    return True


@inline
def _accept(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int) -> None:
    """Take the kernel's step as it stands, and score it: Popa eq. 7 less eq. 11, and the breaches in tolerances."""
    for way in range(len(model.ways)):
        if out.ways[way].flow_m3s != draft.flows_m3s[row, way]:
            _book(model, limits, draft, row, way, out.ways[way].flow_m3s)
    for lake in range(len(model.lakes)):
        unserved_hm3 = out.lakes[lake].unserved_m3s * model.river[0].hm3_per_m3s
        if unserved_hm3 > 0:
            drift_hm3 = out.lakes[lake].volume_hm3 - draft.volumes_hm3[row, lake]
            for later in range(row, len(draft.volumes_hm3)):
                draft.volumes_hm3[later, lake] += drift_hm3
    money, breach = out.money[0], 0.0
    for rule in range(len(model.rules)):
        breach += abs(out.breaches[rule]) / max(model.rules[rule].tolerance, 1e-12)
    draft.scores[row, 0] = money.sales - money.pumping_cost - money.start_cost + money.end_value - money.penalty
    draft.scores[row, 1] = breach


@entry
def repair_all(
    model: Model, out: Outcome, week: Floats, limits: Limits, draft: Draft, flows_m3s: Floats, orders: Ints,
    coins: Bools, scores: Floats,
) -> None:  # fmt: skip
    """Repair each schedule of [schedule, row, waterway] in place, and give it a score of (objective, breach)."""
    count, first_step = flows_m3s.shape[1], int(limits.start[layout.STEP])
    for index in range(len(limits.start)):
        draft.states[0, index] = limits.start[index]
    for member in range(len(flows_m3s)):
        for row in range(count):
            draft.order[row], draft.runs[row] = orders[member, row], 0
        draft.coins[0], draft.coins[1] = coins[member, 0], coins[member, 1]
        _open_ledger(model, limits, draft, flows_m3s[member])
        _mend(model, limits, draft, _whole(0), count - 1, _SHUFFLED)
        row, steps_left = _whole(0), _MOST_PASSES * count
        while row < count:
            for index in range(len(limits.start)):
                draft.states[row + 1, index] = draft.states[row, index]
            take_step(model, out, week, draft.states[row + 1], draft.flows_m3s[row], limits.no_fixed_counts)
            again, steps_left = row + 1, steps_left - 1
            if draft.runs[row] < _TRIES and steps_left > 0:
                _follow_machines(model, out, limits, draft, row)
                cap_mw = model.series[first_step + row, layout.MAX_POWER_MW]
                capped = cap_mw < math.inf and _keep_power_cap(model, out, limits, draft, row, cap_mw)
                again = min(_mend(model, limits, draft, row, row, _LATEST_FIRST), row if capped else again)
            if again <= row:
                draft.runs[row] += 1
            else:
                _accept(model, out, limits, draft, row)
            row = again
        scores[member, 0] = scores[member, 1] = 0.0
        for row in range(count):
            scores[member, 0] += draft.scores[row, 0]
            scores[member, 1] += draft.scores[row, 1]
            for way in range(len(model.ways)):
                flows_m3s[member, row, way] = draft.flows_m3s[row, way]

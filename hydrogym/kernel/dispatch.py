"""The best combination of units for a plant's flow, and the best split between kinds (Nikolova-Poceva)."""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import TOLERANCE, Model, Outcome, Record, Records
from hydrogym.kernel.plants import combinations_of, member_range_m3s
from hydrogym.kernel.units import GOLDEN, pump_power_mw, trial_power_mw, unit_power_mw

_SCAN_POINTS = 24
_STARTS = 4
_MOST_KINDS_RESTARTED = 4  # the work grows with the cube of the kinds, in each of many combinations


@inline
def dispatch(model: Model, out: Outcome, waterway: Record, flow_m3s: float, head_m: float) -> float:
    """Set the units' counts and flows, and return the plant's power; -inf if no combination takes the flow.

    Combinations come with the fewest units first, which therefore win a tie.
    """
    best_mw, pumping, size_m3s = -math.inf, flow_m3s < 0, abs(flow_m3s)
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        if not out.combinations[index].low_m3s - TOLERANCE <= size_m3s <= out.combinations[index].high_m3s + TOLERANCE:
            continue
        combination = model.combinations[index]
        if not pumping and combination.members_end - combination.members_at > 1:
            _split(model.units, model.members, model.numbers, out.units, combination, size_m3s, head_m)
        power_mw = 0.0
        for position in range(combination.members_at, combination.members_end):
            member = model.members[position]
            unit, unit_out = model.units[member.unit], out.units[member.unit]
            if pumping:
                unit_out.trial_m3s = unit_out.low_m3s
                power_mw -= member.count * pump_power_mw(unit, model.numbers, unit_out.low_m3s, head_m)
            else:
                if combination.members_end - combination.members_at == 1:
                    unit_out.trial_m3s = size_m3s / member.count
                power_mw += member.count * min(
                    unit_power_mw(unit, model.numbers, unit_out.trial_m3s, head_m), unit.max_power_mw
                )
        if power_mw - 1e-7 - 1e-10 * abs(power_mw) > best_mw:
            best_mw = power_mw
            stop_units(out, waterway)
            for position in range(combination.members_at, combination.members_end):
                member = model.members[position]
                out.units[member.unit].running = member.count * (-1 if pumping else 1)
                out.units[member.unit].flow_m3s = out.units[member.unit].trial_m3s
    return best_mw


@inline
def stop_units(out: Outcome, waterway: Record) -> None:
    for index in range(waterway.units_at, waterway.units_end):
        out.units[index].running, out.units[index].flow_m3s = 0, 0.0


@called
def _split(
    units: Records,
    members: Records,
    numbers: Floats,
    outs: Records,
    combination: Record,
    flow_m3s: float,
    head_m: float,
) -> None:
    """Trade flow between pairs of kinds. With three or more that can stop short, so start from many loads."""
    kinds = combination.members_end - combination.members_at
    if kinds == 2 or kinds > _MOST_KINDS_RESTARTED:
        _spread(members, outs, combination, flow_m3s, -1, 0.0)
        _trade_all(units, members, numbers, outs, combination, head_m, -1, 1 if kinds == 2 else 30)
        return
    best_mw, best_held, best_load = -math.inf, -1, 0.0
    for held in range(np.int64(combination.members_at), np.int64(combination.members_end)):
        for point in range(_STARTS + 1):
            _spread(members, outs, combination, flow_m3s, held, point / _STARTS)
            _trade_all(units, members, numbers, outs, combination, head_m, held, 1)
            power_mw = _trade_all(units, members, numbers, outs, combination, head_m, -1, 1)
            if power_mw > best_mw:
                best_mw, best_held, best_load = power_mw, held, point / _STARTS
    _spread(members, outs, combination, flow_m3s, best_held, best_load)
    _trade_all(units, members, numbers, outs, combination, head_m, best_held, 1)
    _trade_all(units, members, numbers, outs, combination, head_m, -1, 30)


@called
def _spread(members: Records, outs: Records, combination: Record, flow_m3s: float, held: int, held_load: float) -> None:
    """Put the held member, if any, at a share of the range that the flow leaves it, and load the rest alike."""
    least_m3s, most_m3s = 0.0, 0.0
    for position in range(combination.members_at, combination.members_end):
        if position != held:
            low, high = member_range_m3s(members[position], outs[members[position].unit])
            least_m3s += members[position].count * low
            most_m3s += members[position].count * high
    if held >= 0:
        member = members[held]
        low, high = member_range_m3s(member, outs[member.unit])
        least = min(max((flow_m3s - most_m3s) / member.count, low), high)
        most = min(max((flow_m3s - least_m3s) / member.count, low), high)
        outs[member.unit].trial_m3s = least + held_load * (most - least)
        flow_m3s -= member.count * outs[member.unit].trial_m3s
    load = min(max((flow_m3s - least_m3s) / max(most_m3s - least_m3s, 1e-300), 0.0), 1.0)
    for position in range(combination.members_at, combination.members_end):
        if position != held:
            low, high = member_range_m3s(members[position], outs[members[position].unit])
            outs[members[position].unit].trial_m3s = low + load * (high - low)


@called
def _trade_all(
    units: Records,
    members: Records,
    numbers: Floats,
    outs: Records,
    combination: Record,
    head_m: float,
    held: int,
    rounds: int,
) -> float:
    """Trade between all pairs without the held member, and return the combination's power."""
    for _ in range(rounds):
        gain_mw = 0.0
        for one in range(combination.members_at, combination.members_end):
            for other in range(one + 1, combination.members_end):
                if one != held and other != held:
                    gain_mw += _trade(units, numbers, outs, members[one], members[other], head_m)
        if gain_mw < 1e-8:
            break
    power_mw = 0.0
    for position in range(combination.members_at, combination.members_end):
        member = members[position]
        power_mw += member.count * trial_power_mw(units[member.unit], numbers, outs[member.unit].trial_m3s, head_m)
    return power_mw


@called
def _pair_mw(
    units: Records, numbers: Floats, outs: Records, one: Record, other: Record, head_m: float, moved_m3s: float
) -> float:
    """The power of two kinds after `moved_m3s` passes from the other to the one."""
    one_mw = trial_power_mw(units[one.unit], numbers, outs[one.unit].trial_m3s + moved_m3s / one.count, head_m)
    other_mw = trial_power_mw(units[other.unit], numbers, outs[other.unit].trial_m3s - moved_m3s / other.count, head_m)
    return float(one.count * one_mw + other.count * other_mw)


@inline
def _trade(units: Records, numbers: Floats, outs: Records, one: Record, other: Record, head_m: float) -> float:
    """Make the best trade and return its gain. Curves need not be concave, so every peak of a scan is refined."""
    one_out, other_out = outs[one.unit], outs[other.unit]
    one_low, one_high = member_range_m3s(one, one_out)
    other_low, other_high = member_range_m3s(other, other_out)
    least = max(one.count * (one_low - one_out.trial_m3s), other.count * (other_out.trial_m3s - other_high))
    most = min(one.count * (one_high - one_out.trial_m3s), other.count * (other_out.trial_m3s - other_low))
    start_mw = _pair_mw(units, numbers, outs, one, other, head_m, 0.0)
    best, best_mw, stride = 0.0, start_mw, (most - least) / _SCAN_POINTS
    before_mw, here_mw = -math.inf, _pair_mw(units, numbers, outs, one, other, head_m, least)
    for point in range(_SCAN_POINTS + 1 if stride > 1e-12 else 0):
        here, after_mw = least + point * stride, -math.inf
        if point < _SCAN_POINTS:
            after_mw = _pair_mw(units, numbers, outs, one, other, head_m, here + stride)
        if here_mw > best_mw:
            best, best_mw = here, here_mw
        if here_mw > before_mw + 1e-12 and here_mw >= after_mw - 1e-12:
            # Golden section: `far` is the end beyond the next probe.
            near, far = max(here - stride, least), min(here + stride, most)
            inner = near + (1 - GOLDEN) * (far - near)
            inner_mw = _pair_mw(units, numbers, outs, one, other, head_m, inner)
            for _ in range(30):
                probe = near + GOLDEN * (far - near)
                probe_mw = _pair_mw(units, numbers, outs, one, other, head_m, probe)
                if probe_mw > inner_mw:
                    near, inner, inner_mw = inner, probe, probe_mw
                else:
                    near, far = probe, near
            if inner_mw > best_mw:
                best, best_mw = inner, inner_mw
        before_mw, here_mw = here_mw, after_mw
    one_out.trial_m3s += best / one.count
    other_out.trial_m3s -= best / other.count
    return best_mw - start_mw

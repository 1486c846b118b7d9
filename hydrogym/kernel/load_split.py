"""The best split of a plant's flow between unlike units (after Nikolova-Poceva).

    maximise Σ n × P(q, H)    subject to    Σ n × q = Q,    low ≤ q ≤ high

Power curves need not be concave, so equal marginal power is not enough. Pairs of unit types trade flow instead, each
by a scan and a golden-section search, until no pair gains. The flows q are the units' `trial_m3s`.
"""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import Record, Records
from hydrogym.kernel.plants import member_range_m3s
from hydrogym.kernel.units import GOLDEN, trial_power_mw

_SCAN_POINTS = 24
_STARTS = 4
_MOST_ROUNDS = 30
_MOST_TYPES_RESTARTED = 4
"""The work of restarts grows with the cube of the unit types, in each of many combinations."""
_NONE_HELD = -1


@called
def split_load(
    units: Records,
    members: Records,
    numbers: Floats,
    outs: Records,
    combination: Record,
    flow_m3s: float,
    head_m: float,
) -> None:
    """With three or more types, trading can stop short. So it starts with each type held at each of several loads."""
    types = combination.members_end - combination.members_at
    if types == 2 or types > _MOST_TYPES_RESTARTED:
        rounds = 1 if types == 2 else _MOST_ROUNDS
        _spread(members, outs, combination, flow_m3s, _NONE_HELD, 0.0)
        _trade_all(units, members, numbers, outs, combination, head_m, _NONE_HELD, rounds)
        return

    best_mw = -math.inf
    best_held = _NONE_HELD
    best_load = 0.0
    for held in range(np.int64(combination.members_at), np.int64(combination.members_end)):
        for point in range(_STARTS + 1):
            load = point / _STARTS
            _spread(members, outs, combination, flow_m3s, held, load)
            _trade_all(units, members, numbers, outs, combination, head_m, held, 1)
            power_mw = _trade_all(units, members, numbers, outs, combination, head_m, _NONE_HELD, 1)
            if power_mw > best_mw:
                best_mw = power_mw
                best_held = held
                best_load = load
    _spread(members, outs, combination, flow_m3s, best_held, best_load)
    _trade_all(units, members, numbers, outs, combination, head_m, best_held, 1)
    _trade_all(units, members, numbers, outs, combination, head_m, _NONE_HELD, _MOST_ROUNDS)


@called
def _spread(members: Records, outs: Records, combination: Record, flow_m3s: float, held: int, held_load: float) -> None:
    """Put the held member, if any, at a share of the range that the flow leaves it, and load the rest alike."""
    rest_least_m3s = 0.0
    rest_most_m3s = 0.0
    for position in range(combination.members_at, combination.members_end):
        if position != held:
            member = members[position]
            low_m3s, high_m3s = member_range_m3s(member, outs[member.unit])
            rest_least_m3s += member.count * low_m3s
            rest_most_m3s += member.count * high_m3s

    if held >= 0:
        member = members[held]
        low_m3s, high_m3s = member_range_m3s(member, outs[member.unit])
        least_m3s = min(max((flow_m3s - rest_most_m3s) / member.count, low_m3s), high_m3s)
        most_m3s = min(max((flow_m3s - rest_least_m3s) / member.count, low_m3s), high_m3s)
        outs[member.unit].trial_m3s = least_m3s + held_load * (most_m3s - least_m3s)
        flow_m3s -= member.count * outs[member.unit].trial_m3s

    load = (flow_m3s - rest_least_m3s) / max(rest_most_m3s - rest_least_m3s, 1e-300)
    load = min(max(load, 0.0), 1.0)
    for position in range(combination.members_at, combination.members_end):
        if position != held:
            member = members[position]
            low_m3s, high_m3s = member_range_m3s(member, outs[member.unit])
            outs[member.unit].trial_m3s = low_m3s + load * (high_m3s - low_m3s)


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
    """The power of two members after `moved_m3s` passes from the other to the one."""
    one_m3s = outs[one.unit].trial_m3s + moved_m3s / one.count
    other_m3s = outs[other.unit].trial_m3s - moved_m3s / other.count
    one_mw = trial_power_mw(units[one.unit], numbers, one_m3s, head_m)
    other_mw = trial_power_mw(units[other.unit], numbers, other_m3s, head_m)
    return float(one.count * one_mw + other.count * other_mw)


@inline
def _trade(units: Records, numbers: Floats, outs: Records, one: Record, other: Record, head_m: float) -> float:
    """Make the best trade between two members, and return its gain. Every peak of a scan is refined."""
    one_out = outs[one.unit]
    other_out = outs[other.unit]
    one_low, one_high = member_range_m3s(one, one_out)
    other_low, other_high = member_range_m3s(other, other_out)
    least_m3s = max(one.count * (one_low - one_out.trial_m3s), other.count * (other_out.trial_m3s - other_high))
    most_m3s = min(one.count * (one_high - one_out.trial_m3s), other.count * (other_out.trial_m3s - other_low))
    stride_m3s = (most_m3s - least_m3s) / _SCAN_POINTS
    if not stride_m3s > 1e-12:
        return 0.0

    start_mw = _pair_mw(units, numbers, outs, one, other, head_m, 0.0)
    best_m3s, best_mw = 0.0, start_mw
    before_mw = -math.inf
    here_mw = _pair_mw(units, numbers, outs, one, other, head_m, least_m3s)
    for point in range(_SCAN_POINTS + 1):
        here_m3s = least_m3s + point * stride_m3s
        after_mw = -math.inf
        if point < _SCAN_POINTS:
            after_mw = _pair_mw(units, numbers, outs, one, other, head_m, here_m3s + stride_m3s)
        if here_mw > best_mw:
            best_m3s, best_mw = here_m3s, here_mw
        if here_mw > before_mw + 1e-12 and here_mw >= after_mw - 1e-12:
            left_m3s = max(here_m3s - stride_m3s, least_m3s)
            right_m3s = min(here_m3s + stride_m3s, most_m3s)
            peak_m3s, peak_mw = _refine_peak(units, numbers, outs, one, other, head_m, left_m3s, right_m3s)
            if peak_mw > best_mw:
                best_m3s, best_mw = peak_m3s, peak_mw
        before_mw = here_mw
        here_mw = after_mw

    one_out.trial_m3s += best_m3s / one.count
    other_out.trial_m3s -= best_m3s / other.count
    return best_mw - start_mw


@inline
def _refine_peak(
    units: Records,
    numbers: Floats,
    outs: Records,
    one: Record,
    other: Record,
    head_m: float,
    near_m3s: float,
    far_m3s: float,
) -> tuple[float, float]:
    """The best trade between two ends and its power, by golden section. `far_m3s` is the end beyond the next probe."""
    inner_m3s = near_m3s + (1 - GOLDEN) * (far_m3s - near_m3s)
    inner_mw = _pair_mw(units, numbers, outs, one, other, head_m, inner_m3s)
    for _ in range(30):
        probe_m3s = near_m3s + GOLDEN * (far_m3s - near_m3s)
        probe_mw = _pair_mw(units, numbers, outs, one, other, head_m, probe_m3s)
        if probe_mw > inner_mw:
            near_m3s = inner_m3s
            inner_m3s, inner_mw = probe_m3s, probe_mw
        else:
            far_m3s = near_m3s
            near_m3s = probe_m3s
    return inner_m3s, inner_mw

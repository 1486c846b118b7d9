"""Compiled: turn one reservoir's move into requests that keep the rules of the shapes it knows.

Those are the bounds on a plant's or gate's change of flow, on the release, and on the step's change of level. The
simulator has the last word: whatever the requests still break reaches the recursion as a breach.
"""

import math
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import (
    LEVEL,
    MAX_HM3,
    MIN_HM3,
    STEP,
    VOLUME,
    WITHDRAWAL_M3S,
    Model,
    Record,
    Records,
    record,
)

NONE = -1
MOVE = record(floats="flow_m3s spill_m3s aim_hm3", signed="waterway mode aim_waterway spills_rest")
"""What one reservoir may do in a step, in place of the plan.

It sets the flow of `waterway` and the spill, and unless `mode` is NONE, that plant's counts of units. Then any
`aim_waterway` steers to the volume `aim_hm3`. With `spills_rest`, what that waterway cannot take spills.
"""
RESERVOIR_LIMITS = record(floats="least_release_m3s most_release_m3s least_level_change_m most_level_change_m")
WATERWAY_LIMITS = record(floats="least_m3s most_m3s least_change_m3s most_change_m3s")
"""The flows within which it may be steered, and the rules' bounds on its change of flow."""

_ROUNDING_M3S = 1e-7
_ROUNDING_M = 1e-10
_MOST_LEVEL_ITERATIONS = 30


class SteeringLimits(NamedTuple):
    """Records of [row, reservoir] and [row, waterway]. A bound is infinite where there is none."""

    reservoirs: Records
    waterways: Records


@inline
def set_requests(
    model: Model,
    week: Floats,
    state: Floats,
    limits: SteeringLimits,
    row: int,
    index: int,
    move: Record,
    request: Floats,
    arrivals_m3s: Floats,
) -> None:
    """Change the plan's `request` for the waterways of reservoir `index`, and add to the arrivals expected below."""
    river = model.river[0]
    reservoir = model.reservoirs[index]
    step = int(state[STEP])
    spillway = river.first_spillway + index
    request[move.waterway] = move.flow_m3s
    request[spillway] = move.spill_m3s

    # What the reservoir would hold with its outlets shut, as a flow for one step.
    water_m3s = state[reservoir.state_at + VOLUME] * river.m3s_per_hm3 + arrivals_m3s[index]
    water_m3s += week[river.inflows_at + index, step] - model.series[step, reservoir.series_at + WITHDRAWAL_M3S]

    waterway_limits = limits.waterways[row]
    own_limits = limits.reservoirs[row, index]
    if move.aim_waterway != NONE:
        _steer_to_aim(model, waterway_limits, index, move, water_m3s, request)
    _keep_ramps(model, state, waterway_limits, reservoir, request)
    if own_limits.most_release_m3s < math.inf or _limits_level(own_limits):
        _keep_outflow_limits(model, state, own_limits, waterway_limits, index, move.aim_waterway, water_m3s, request)
    _pass_water_down(model, model.series[step], own_limits, index, water_m3s, request, arrivals_m3s)


@inline
def _steer_to_aim(model: Model, limits: Records, index: int, move: Record, water_m3s: float, request: Floats) -> None:
    """Release what lies above the aim. To hold water back, the spill is cut first."""
    river = model.river[0]
    reservoir = model.reservoirs[index]
    spillway = river.first_spillway + index
    excess_m3s = water_m3s - move.aim_hm3 * river.m3s_per_hm3 - request[spillway]
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        excess_m3s -= request[model.outlets[position]]
    if abs(excess_m3s) <= _ROUNDING_M3S:
        return

    unspilled_m3s = min(max(-excess_m3s, 0.0), request[spillway])
    request[spillway] -= unspilled_m3s
    limit = limits[move.aim_waterway]
    wanted_m3s = request[move.aim_waterway] + excess_m3s + unspilled_m3s
    request[move.aim_waterway] = min(max(wanted_m3s, limit.least_m3s), limit.most_m3s)
    if move.spills_rest:
        request[spillway] += max(wanted_m3s - limit.most_m3s, 0.0)


@inline
def _keep_ramps(model: Model, state: Floats, limits: Records, reservoir: Record, request: Floats) -> None:
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        outlet = model.outlets[position]
        least_m3s, most_m3s = _ramp_range_m3s(model, state, limits, outlet)
        request[outlet] = min(max(request[outlet], least_m3s), most_m3s)


@inline
def _ramp_range_m3s(model: Model, state: Floats, limits: Records, waterway: int) -> tuple[float, float]:
    last_m3s = state[model.waterways[waterway].state_at]
    return last_m3s + limits[waterway].least_change_m3s, last_m3s + limits[waterway].most_change_m3s


@inline
def _limits_level(own_limits: Record) -> bool:
    return bool(own_limits.least_level_change_m > -math.inf or own_limits.most_level_change_m < math.inf)


@called
def _keep_outflow_limits(
    model: Model,
    state: Floats,
    own_limits: Record,
    limits: Records,
    index: int,
    aim_waterway: int,
    water_m3s: float,
    request: Floats,
) -> None:
    """Release more where the level would rise too fast, and less where it would fall too fast or pass too much."""
    river = model.river[0]
    reservoir = model.reservoirs[index]
    now = model.series[int(state[STEP])]
    min_hm3 = now[reservoir.series_at + MIN_HM3]
    max_hm3 = now[reservoir.series_at + MAX_HM3]

    release_m3s = request[river.first_spillway + index]
    outflow_m3s = release_m3s
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        flow_m3s = request[model.outlets[position]]
        release_m3s += max(flow_m3s, 0.0)
        outflow_m3s += flow_m3s
    asked_hm3 = (water_m3s - outflow_m3s) * river.hm3_per_m3s
    excess_m3s = release_m3s - own_limits.most_release_m3s

    if _limits_level(own_limits):
        end_hm3 = min(max(asked_hm3, min_hm3), max_hm3)
        end_level_m = curve_value(reservoir.level, model.numbers, end_hm3, 0.0)
        lowest_m = state[reservoir.state_at + LEVEL] + own_limits.least_level_change_m
        highest_m = state[reservoir.state_at + LEVEL] + own_limits.most_level_change_m
        if end_level_m > highest_m + _ROUNDING_M:
            highest_hm3 = _volume_at_level_hm3(reservoir.level, model.numbers, highest_m, min_hm3, end_hm3)
            missing_m3s = (asked_hm3 - highest_hm3) * river.m3s_per_hm3
            _release_more(model, state, limits, index, aim_waterway, missing_m3s, request)
            return
        if end_level_m < lowest_m - _ROUNDING_M:
            lowest_hm3 = _volume_at_level_hm3(reservoir.level, model.numbers, lowest_m, end_hm3, max_hm3)
            excess_m3s = max(excess_m3s, (lowest_hm3 - asked_hm3) * river.m3s_per_hm3)

    # Water that finds no room would only overflow.
    room_m3s = (max_hm3 - asked_hm3) * river.m3s_per_hm3
    cut_m3s = min(excess_m3s, room_m3s)
    if cut_m3s > 0:
        _release_less(model, state, limits, index, cut_m3s, request)


@inline
def _release_more(
    model: Model, state: Floats, limits: Records, index: int, aim_waterway: int, missing_m3s: float, request: Floats
) -> None:
    """Through the waterway that steers, then through the plants and gates that run anyway, and the rest as spill."""
    reservoir = model.reservoirs[index]
    if aim_waterway != NONE:
        missing_m3s -= _open_further(model, state, limits, aim_waterway, missing_m3s, request)
    # Backwards, so that plants come before gates.
    for from_last in range(reservoir.outlets_end - reservoir.outlets_at):
        outlet = model.outlets[reservoir.outlets_end - 1 - from_last]
        if request[outlet] > 0:
            missing_m3s -= _open_further(model, state, limits, outlet, missing_m3s, request)
    request[model.river[0].first_spillway + index] += missing_m3s


@inline
def _open_further(
    model: Model, state: Floats, limits: Records, waterway: int, wanted_m3s: float, request: Floats
) -> float:
    """Add as much of a flow as the waterway's capacity and ramp allow, and return that."""
    _, most_by_ramp_m3s = _ramp_range_m3s(model, state, limits, waterway)
    spare_m3s = min(limits[waterway].most_m3s, most_by_ramp_m3s) - request[waterway]
    added_m3s = max(min(wanted_m3s, spare_m3s), 0.0)
    request[waterway] += added_m3s
    return float(added_m3s)


@inline
def _release_less(model: Model, state: Floats, limits: Records, index: int, cut_m3s: float, request: Floats) -> None:
    """Cut the spill, then the gates and then the plants, as far as their ramps allow. It starts no pump."""
    reservoir = model.reservoirs[index]
    spillway = model.river[0].first_spillway + index
    unspilled_m3s = min(cut_m3s, request[spillway])
    request[spillway] -= unspilled_m3s
    cut_m3s -= unspilled_m3s
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        outlet = model.outlets[position]
        least_by_ramp_m3s, _ = _ramp_range_m3s(model, state, limits, outlet)
        spare_m3s = request[outlet] - max(least_by_ramp_m3s, 0.0)
        taken_m3s = max(min(cut_m3s, spare_m3s), 0.0)
        request[outlet] -= taken_m3s
        cut_m3s -= taken_m3s


@called
def _volume_at_level_hm3(curve: Record, numbers: Floats, level_m: float, low_hm3: float, high_hm3: float) -> float:
    """Invert the level curve between two volumes by false position (the Illinois variant), or give the nearer one."""
    low_error_m = curve_value(curve, numbers, low_hm3, 0.0) - level_m
    high_error_m = curve_value(curve, numbers, high_hm3, 0.0) - level_m
    if low_error_m >= 0:
        return low_hm3
    if high_error_m <= 0:
        return high_hm3
    volume_hm3 = low_hm3
    last_error_m = 0.0
    for _ in range(_MOST_LEVEL_ITERATIONS):
        volume_hm3 = low_hm3 + (high_hm3 - low_hm3) * low_error_m / (low_error_m - high_error_m)
        error_m = curve_value(curve, numbers, volume_hm3, 0.0) - level_m
        if abs(error_m) <= _ROUNDING_M:
            break
        # An end that stays twice has its error halved, or the other would only creep towards the root.
        damping = 0.5 if error_m * last_error_m > 0 else 1.0
        if error_m < 0:
            low_hm3 = volume_hm3
            low_error_m = error_m
            high_error_m *= damping
        else:
            high_hm3 = volume_hm3
            high_error_m = error_m
            low_error_m *= damping
        last_error_m = error_m
    return volume_hm3


@inline
def _pass_water_down(
    model: Model, now: Floats, own_limits: Record, index: int, water_m3s: float, request: Floats, arrivals_m3s: Floats
) -> None:
    """Spill what the least release still lacks, and tell the reservoirs below what to expect in this step."""
    river = model.river[0]
    reservoir = model.reservoirs[index]
    released_m3s = 0.0
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        outlet = model.outlets[position]
        available_m3s = max(water_m3s - now[reservoir.series_at + MIN_HM3] * river.m3s_per_hm3, 0.0)
        flow_m3s = min(request[outlet], available_m3s)
        water_m3s -= flow_m3s
        released_m3s += max(flow_m3s, 0.0)
        _expect(arrivals_m3s, model.waterways[outlet], flow_m3s)

    spillway = river.first_spillway + index
    request[spillway] = max(request[spillway], own_limits.least_release_m3s - released_m3s)
    overflow_m3s = water_m3s - now[reservoir.series_at + MAX_HM3] * river.m3s_per_hm3
    _expect(arrivals_m3s, model.waterways[spillway], max(request[spillway], overflow_m3s))


@inline
def _expect(arrivals_m3s: Floats, waterway: Record, flow_m3s: float) -> None:
    if waterway.target >= 0:
        # A pump draws its water at once, whatever the travel time.
        share = waterway.instant_share if flow_m3s > 0 else 1.0
        arrivals_m3s[waterway.target] += flow_m3s * share

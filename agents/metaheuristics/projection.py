"""Successive projections, which move many flows together where no change of one flow alone will do.

Near a schedule q, each limit on volume, level, release, change of flow and net power is a linear inequality
a · q ≤ b. The relaxation method for such systems (Agmon; Motzkin and Schoenberg) visits them in turn, and steps across
each that is broken:

    q ← q − λ × (a · q − b) × W a / (a · W a),    1 ≤ λ < 2

The diagonal W is 0 for a flow that is at the end of its interval, and at first small for more spill or pumping.
The allowed flows are not convex, so the method runs twice: over the whole span of each waterway's flows, and then
within the range to which each flow has been rounded.
"""

import math

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import CLOSE_M3S, HIGH, LOW, Candidate, RepairLimits, must_stop
from .headroom import flow_before_m3s, room_to_release_less_m3s, room_to_release_more_m3s
from .projection_step import GENERATING, PUMPING, ProjectionSpace, add_term, excess_of, take_off
from .projection_storage import set_gains, sweep_storage
from .volume_tracker import start_tracking

MOST_SWEEPS = 400
SWEEPS_A_CHECK = 25
LEAST_PROGRESS = 0.8
"""The search gives up if so many sweeps leave more than this share of the breaches."""
FIRST_WASTE_WEIGHT = 1e-3
WASTE_WEIGHT_GROWTH = 1.3
"""More spill or pumping is a last resort: its weight in W starts small, and grows so much in each sweep, up to 1."""


@called
def project(model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace) -> None:
    """Move a tracked candidate towards flows that keep all limits at once. It is tracked again afterwards."""
    for is_rounded in (False, True):
        _set_intervals(candidate, space, is_rounded)
        set_gains(model, limits, candidate, space)
        waste_weight = FIRST_WASTE_WEIGHT
        checked_breach = math.inf
        for sweep in range(1, MOST_SWEEPS + 1):
            breach = _sweep_net_power(model, limits, candidate, space, waste_weight)
            breach += sweep_releases(model, limits, candidate, space, waste_weight)
            breach += sweep_ramps(model, limits, candidate, space, waste_weight)
            breach += sweep_storage(model, limits, candidate, space, waste_weight)
            if breach == 0 or must_stop(limits):
                break
            if sweep % SWEEPS_A_CHECK == 0:
                if breach > LEAST_PROGRESS * checked_breach:
                    break
                checked_breach = breach
            waste_weight = min(waste_weight * WASTE_WEIGHT_GROWTH, 1.0)
        start_tracking(model, limits, candidate)


@inline
def _set_intervals(candidate: Candidate, space: ProjectionSpace, is_rounded: bool) -> None:
    """Give each flow the span of all its ranges, or once it is rounded, of those that hold it."""
    for row in range(candidate.flows_m3s.shape[0]):
        for waterway in range(candidate.flows_m3s.shape[1]):
            ranges_m3s = candidate.ranges_m3s[row, waterway]
            flow_m3s = candidate.flows_m3s[row, waterway]
            low_m3s = flow_m3s
            high_m3s = flow_m3s
            for index in range(len(ranges_m3s)):
                holds_flow = ranges_m3s[index, LOW] - CLOSE_M3S <= flow_m3s <= ranges_m3s[index, HIGH] + CLOSE_M3S
                if holds_flow or not is_rounded:
                    low_m3s = min(low_m3s, ranges_m3s[index, LOW])
                    high_m3s = max(high_m3s, ranges_m3s[index, HIGH])
            space.intervals_m3s[row, waterway, LOW] = low_m3s
            space.intervals_m3s[row, waterway, HIGH] = high_m3s


# The sweeps. Each visits all inequalities of one shape, and returns the sum of what it found to take off.


@inline
def _sweep_net_power(
    model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace, waste_weight: float
) -> float:
    """Power is taken to be in proportion to flow. The kernel's run makes up for the error."""
    flows_m3s = candidate.flows_m3s
    breach = 0.0
    for row in range(len(flows_m3s)):
        count = as_index(0)
        power_mw = 0.0
        for plant in range(model.river[0].plant_count):
            mode = PUMPING if flows_m3s[row, plant] < 0 else GENERATING
            power_mw += space.mw_per_m3s[row, plant, mode] * flows_m3s[row, plant]
            count = add_term(space, count, row, plant, space.mw_per_m3s[row, plant, mode])
        excess_mw = excess_of(limits.net_power_mw[row, HIGH] - power_mw, power_mw - limits.net_power_mw[row, LOW])
        if excess_mw != 0:
            take_off(model, flows_m3s, space, count, excess_mw, waste_weight)
            breach += abs(excess_mw)
    return breach


@inline
def sweep_releases(
    model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace, waste_weight: float
) -> float:
    flows_m3s = candidate.flows_m3s
    breach = 0.0
    for row in range(len(flows_m3s)):
        for reservoir in range(len(model.reservoirs)):
            room_up_m3s = room_to_release_more_m3s(model, limits, flows_m3s, row, reservoir)
            room_down_m3s = room_to_release_less_m3s(model, limits, flows_m3s, row, reservoir)
            excess_m3s = excess_of(room_up_m3s, room_down_m3s)
            if excess_m3s == 0:
                continue
            count = as_index(0)
            for waterway in range(len(model.waterways)):
                can_help = excess_m3s < 0 or flows_m3s[row, waterway] > 0
                if model.waterways[waterway].source == reservoir and can_help:
                    count = add_term(space, count, row, waterway, 1.0)
            take_off(model, flows_m3s, space, count, excess_m3s, waste_weight)
            breach += abs(excess_m3s)
    return breach


@inline
def sweep_ramps(
    model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace, waste_weight: float
) -> float:
    flows_m3s = candidate.flows_m3s
    breach = 0.0
    for row in range(len(flows_m3s)):
        for waterway in range(len(model.waterways)):
            change_m3s = flows_m3s[row, waterway] - flow_before_m3s(model, limits, flows_m3s, row, waterway)
            room_up_m3s = limits.flow_change_m3s[row, waterway, HIGH] - change_m3s
            room_down_m3s = change_m3s - limits.flow_change_m3s[row, waterway, LOW]
            excess_m3s = excess_of(room_up_m3s, room_down_m3s)
            if excess_m3s == 0:
                continue
            count = add_term(space, as_index(0), row, waterway, 1.0)
            if row > 0:
                count = add_term(space, count, row - 1, waterway, -1.0)
            take_off(model, flows_m3s, space, count, excess_m3s, waste_weight)
            breach += abs(excess_m3s)
    return breach

"""The flows that a plant or gate can take in this step, and the best of them within given limits."""

import math
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.entries import set_ranges
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import LEVEL, TOLERANCE, VOLUME, Model, Outcome
from hydrogym.kernel.plants import combinations_of

from .corridors import HIGH, LOW, ROUNDING
from .records import StepWorkspace

HEAD_MARGIN = 0.04
"""Where limits move with the head, a plant is expected to release this much more, or pump this much less, than it
does at the step's start. Water that stays behind can be spilled; none can be called back."""
_LAG_MARGIN = 0.015
"""Across a lag it is held this far below its limit instead, as the reservoir below would learn of a shortfall late."""


class OutletLimits(NamedTuple):
    """On the flow of one plant or gate, in m³/s."""

    allowed_low: float
    allowed_high: float
    """By the rules on this flow itself and on its change."""
    ceiling: float
    floor: float
    """Below it, the rest must be spilled."""
    release_due: float
    """What the reservoir's least release still lacks, or −inf. Pumping does not count against it."""


@inline
def find_ranges(model: Model, out: Outcome, workspace: StepWorkspace, state: Floats, step: int, waterway: int) -> None:
    """Set the ranges of a plant's or gate's flow, at the heads and volumes of the step's start."""
    record = model.waterways[waterway]
    ranges_m3s = workspace.ranges_m3s[waterway]
    source_at = model.reservoirs[record.source].state_at
    lower_m = state[model.reservoirs[max(record.target, 0)].state_at + LEVEL]
    ranges_m3s[0, LOW] = 0.0
    ranges_m3s[0, HIGH] = 0.0
    if waterway >= model.river[0].plant_count:
        ranges_m3s[0, HIGH] = max(curve_value(record.gate_limit, model.numbers, state[source_at + VOLUME], 0.0), 0.0)

    count = 1
    for sign in (1.0, -1.0):
        first, end = combinations_of(record, sign < 0)
        permission = layout.MAY_GENERATE if sign > 0 else layout.MAY_PUMP
        if first == end or not model.series[step, record.series_at + permission]:
            continue
        usual_m3s = sign * max(abs(state[record.state_at]), TOLERANCE)
        set_ranges(model, out, record, step, state[source_at + LEVEL], lower_m, usual_m3s)
        factor = sign + HEAD_MARGIN if record.limits_need_head else sign
        needs_lag_margin = sign > 0 and record.limits_need_head and record.instant_share < 1
        for index in range(first, end):
            combination = out.combinations[index]
            if combination.low_m3s <= combination.high_m3s:
                least_load_m3s = combination.low_m3s * factor
                full_load_m3s = combination.high_m3s * factor
                if needs_lag_margin:
                    full_load_m3s = max(combination.high_m3s * (1 - _LAG_MARGIN), least_load_m3s)
                ranges_m3s[count, LOW] = min(least_load_m3s, full_load_m3s)
                ranges_m3s[count, HIGH] = max(least_load_m3s, full_load_m3s)
                count += 1
    workspace.range_counts[waterway] = count
    out.waterways[waterway].ranges_for = 0  # a trial must not take these ranges for its own


@called
def correct_range(ranges_m3s: Floats, planned_m3s: float, real_m3s: float, asks_least: bool) -> None:
    """End the ranges that held a planned flow at the flow which a trial gave instead.

    A plant that `asks_least` is asked for less than its least flow, where it is to run at that.
    """
    for index in range(1, len(ranges_m3s)):
        flow_range = ranges_m3s[index]
        if not flow_range[LOW] <= planned_m3s <= flow_range[HIGH]:
            continue
        if (planned_m3s < 0 or asks_least) and planned_m3s == flow_range[LOW] < flow_range[HIGH]:
            # The request lay beyond this end of the range, and says nothing of the other.
            flow_range[LOW] = min(real_m3s, flow_range[HIGH])
        elif real_m3s < planned_m3s:
            flow_range[LOW] = min(flow_range[LOW], real_m3s)
            flow_range[HIGH] = real_m3s
        else:
            flow_range[LOW] = real_m3s
            flow_range[HIGH] = max(flow_range[HIGH], real_m3s)


@inline
def is_at_full_pumping(workspace: StepWorkspace, plant: int, flow_m3s: float) -> bool:
    """Whether a flow is all that some combination of pumps takes. Only a variable pump can take any other."""
    is_full = False
    for index in range(workspace.range_counts[plant]):
        is_full |= flow_m3s == workspace.ranges_m3s[plant, index, LOW]
    return flow_m3s < 0 and is_full


@inline
def choose_flow_m3s(workspace: StepWorkspace, waterway: int, request_m3s: float, limits: OutletLimits) -> float:
    ranges_m3s = workspace.ranges_m3s[waterway, : workspace.range_counts[waterway]]
    return _best_flow_m3s(ranges_m3s, workspace.power_caps_m3s[waterway], request_m3s, limits)


@called
def _best_flow_m3s(ranges_m3s: Floats, cap_m3s: float, request_m3s: float, limits: OutletLimits) -> float:
    best = 0.0
    best_cost = (math.inf, 0.0, 0.0, 0.0)
    for index in range(len(ranges_m3s)):
        low = ranges_m3s[index, LOW]
        high = min(ranges_m3s[index, HIGH], cap_m3s)
        if low > high:
            continue
        flow, cost = flow_and_cost(low, high, request_m3s, limits)
        if cost < best_cost:
            best = flow
            best_cost = cost
    return best


@inline
def flow_and_cost(
    low: float, high: float, request_m3s: float, limits: OutletLimits
) -> tuple[float, tuple[float, float, float, float]]:
    """The best flow of one range.

    Its cost ranks these aims: keep the flow's own rules, stay under the ceiling, spill the least, and stay near the
    request.
    """
    aim = min(max(request_m3s, limits.floor, limits.release_due), limits.ceiling)
    aim = min(max(aim, limits.allowed_low), limits.allowed_high)
    flow = min(max(aim, low), high)
    unreleased = max(limits.release_due - max(flow, 0.0), 0.0)
    spill = max(limits.floor - flow, unreleased)
    if flow < 0:  # a plant that pumps cannot help that the least release is spilled
        spill -= unreleased
    breach = max(limits.allowed_low - flow, flow - limits.allowed_high)
    excess = flow + unreleased - limits.ceiling
    return flow, (positive_part(breach), positive_part(excess), positive_part(spill), abs(flow - request_m3s))


@inline
def positive_part(amount: float) -> float:
    return amount if amount > ROUNDING else 0.0

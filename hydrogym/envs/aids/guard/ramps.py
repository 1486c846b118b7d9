"""The flows that can follow one another under a ramp, where units have a least flow and a start may be exempt."""

from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import TOLERANCE

from .corridors import HIGH, LOW
from .records import RateBounds, StepLimits


@inline
def furthest_m3s(flow_m3s: float, ramp_m3s: float, start_m3s: float, stop_m3s: float) -> float:
    """The highest flow a step later, if a start may leap up to `start_m3s`, and a stop up from −`stop_m3s`."""
    ramped_m3s = flow_m3s + ramp_m3s
    if flow_m3s >= 0:
        return max(ramped_m3s, start_m3s)
    if stop_m3s > 0 and -flow_m3s <= stop_m3s + TOLERANCE:
        return max(ramped_m3s, 0.0)
    return ramped_m3s


@inline
def raised_m3s(limits: StepLimits, waterway: int, flow_m3s: float, ramp_m3s: float) -> float:
    """The highest flow that is one step away from this one."""
    return furthest_m3s(flow_m3s, ramp_m3s, limits.leaps_m3s[waterway, HIGH], limits.leaps_m3s[waterway, LOW])


@inline
def lowered_m3s(limits: StepLimits, waterway: int, flow_m3s: float, ramp_m3s: float) -> float:
    return -furthest_m3s(-flow_m3s, ramp_m3s, limits.leaps_m3s[waterway, LOW], limits.leaps_m3s[waterway, HIGH])


@inline
def rounded_up_m3s(limits: StepLimits, waterway: int, flow_m3s: float) -> float:
    """A least flow, moved out of the gaps between no flow and one unit's."""
    if TOLERANCE < flow_m3s < limits.least_running_m3s[waterway]:  # it cannot stop
        return float(limits.least_running_m3s[waterway])
    if 0 < -flow_m3s < limits.least_pumping_m3s[waterway] - TOLERANCE:  # no pump can start
        return 0.0
    return flow_m3s


@inline
def rounded_down_m3s(limits: StepLimits, waterway: int, flow_m3s: float) -> float:
    if 0 < flow_m3s < limits.least_running_m3s[waterway] - TOLERANCE:
        return 0.0
    if TOLERANCE < -flow_m3s < limits.least_pumping_m3s[waterway]:
        return float(-limits.least_pumping_m3s[waterway])
    return flow_m3s


@called
def ramp_flow_bounds(
    limits: StepLimits, rates: RateBounds, waterway: int, lowest: float, highest: float, step: int, count: int
) -> None:
    """Narrow a waterway's bounds to flows from which later ones are in reach, and that are in reach themselves.

    This step's flow can be from `lowest` to `highest`.
    """
    low = rates.flow_low[waterway]
    high = rates.flow_high[waterway]
    for ahead in range(count - 1, 0, -1):
        change_m3s = limits.flow_change_m3s[step + ahead, waterway]
        highest_before = raised_m3s(limits, waterway, high[ahead], -change_m3s[LOW])
        lowest_before = lowered_m3s(limits, waterway, low[ahead], change_m3s[HIGH])
        high[ahead - 1] = max(min(high[ahead - 1], highest_before), low[ahead - 1])
        low[ahead - 1] = min(max(low[ahead - 1], lowest_before), high[ahead - 1])

    for ahead in range(count):
        if ahead > 0:
            change_m3s = limits.flow_change_m3s[step + ahead, waterway]
            lowest = lowered_m3s(limits, waterway, low[ahead - 1], -change_m3s[LOW])
            highest = raised_m3s(limits, waterway, high[ahead - 1], change_m3s[HIGH])
        lowest = rounded_up_m3s(limits, waterway, lowest)
        highest = rounded_down_m3s(limits, waterway, highest)
        low[ahead] = min(max(low[ahead], lowest), highest)
        high[ahead] = max(min(high[ahead], highest), lowest)

"""Outlets with inertia, whose flow in this step limits their later ones: by a ramp, a daily range or run times.

From a flow q there is a lowest path ahead, and a highest. With R the daily range, the lowest is

    lowest[k] = max(lowest[k−1] − ramp down,  the day's greatest lowest[i] so far − R,  the flow of units held running)

Both rise with q. So the flows from which the highest path releases enough, and the lowest not too much, are an
interval, whose ends are found by bisection. A period is one step.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, Model

from .corridors import HIGH, LOW, clip
from .days import released_today
from .ramps import lowered_m3s, raised_m3s, ramp_flow_bounds, rounded_down_m3s, rounded_up_m3s
from .records import Corridors, Operating, Periods, RateBounds, StepLimits
from .run_times import NO_PIECE, held_steps, hold_flows

_NO_MISS = 1e-6
"""In m³/s for one step. It is above what a bisection leaves, so a path that just fitted still does a step later."""
_FLOW_PRECISION_M3S = 1e-9
_MOST_BISECTIONS = 45


@inline
def bound_paths(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    rates: RateBounds,
    operating: Operating,
    waterway: int,
    step: int,
) -> None:
    """Narrow a waterway's bounds in the steps ahead by its run times, its daily ranges and its ramps."""
    if waterway >= len(operating.outlets) or not operating.outlets[waterway].has_inertia:
        return
    outlet = operating.outlets[waterway]
    count = len(periods.last_steps)
    low = rates.flow_low[waterway, :count]
    high = rates.flow_high[waterway, :count]
    hold_flows(model, periods, operating, waterway, as_index(NO_PIECE), step)
    for ahead in range(1, held_steps(model, operating, step)):
        low[ahead] = clip(low[ahead], operating.held_m3s[LOW, ahead], operating.held_m3s[HIGH, ahead])
        high[ahead] = clip(high[ahead], operating.held_m3s[LOW, ahead], operating.held_m3s[HIGH, ahead])

    # A ramp carries a bound into the next day, and a range spreads it over that day.
    for _ in range(2 if outlet.highest_at else 0):
        ramp_flow_bounds(limits, rates, waterway, outlet.reach_low_m3s, outlet.reach_high_m3s, step, count)
        _narrow_by_ranges(operating, waterway, step, low, high)
    ramp_flow_bounds(limits, rates, waterway, outlet.reach_low_m3s, outlet.reach_high_m3s, step, count)


@inline
def flows_in_todays_range_m3s(operating: Operating, waterway: int, step: int) -> tuple[float, float]:
    """The least and the most flow that today's earlier steps allow."""
    outlet = operating.outlets[waterway]
    if not outlet.highest_at or operating.step_rules[step].day_start == step:
        return -math.inf, math.inf
    range_m3s = operating.outlet_rules[step, waterway].day_range_m3s
    return operating.probe_state[outlet.highest_at] - range_m3s, operating.probe_state[outlet.lowest_at] + range_m3s


@inline
def _narrow_by_ranges(operating: Operating, waterway: int, step: int, low: Floats, high: Floats) -> None:
    least_today_m3s, most_today_m3s = flows_in_todays_range_m3s(operating, waterway, step)
    first = 0
    while first < len(low):
        end = operating.step_rules[step + first].day_end + 1 - step
        range_m3s = operating.outlet_rules[step + first, waterway].day_range_m3s
        floor_m3s = -math.inf
        ceiling_m3s = math.inf
        for ahead in range(first, end):
            floor_m3s = max(floor_m3s, low[ahead] - range_m3s)
            ceiling_m3s = min(ceiling_m3s, high[ahead] + range_m3s)
        for ahead in range(first, end):
            low[ahead] = clip(low[ahead], floor_m3s, high[ahead])
            high[ahead] = max(min(high[ahead], ceiling_m3s), low[ahead])
            if first == 0:
                low[ahead] = clip(low[ahead], least_today_m3s, most_today_m3s)
                high[ahead] = clip(high[ahead], least_today_m3s, most_today_m3s)
        first = end


@called
def trace_paths(
    limits: StepLimits, rates: RateBounds, operating: Operating, waterway: int, flow_m3s: float, step: int, held: int
) -> None:
    """Set an outlet's lowest and highest path from this step's flow. `held_m3s` binds the first `held` steps."""
    paths_m3s = operating.paths_m3s[waterway]
    paths_m3s[LOW, 0] = flow_m3s
    paths_m3s[HIGH, 0] = flow_m3s
    peak_m3s = flow_m3s
    trough_m3s = flow_m3s
    lowest = flow_m3s
    highest = flow_m3s
    for ahead in range(1, len(operating.step_rules) - step):
        if operating.step_rules[step + ahead].day_start == step + ahead:
            peak_m3s = -math.inf
            trough_m3s = math.inf
        range_m3s = operating.outlet_rules[step + ahead, waterway].day_range_m3s
        change_m3s = limits.flow_change_m3s[step + ahead, waterway]
        ramped_m3s = rounded_up_m3s(limits, waterway, lowered_m3s(limits, waterway, lowest, -change_m3s[LOW]))
        lowest = max(ramped_m3s, peak_m3s - range_m3s)
        highest = min(raised_m3s(limits, waterway, highest, change_m3s[HIGH]), trough_m3s + range_m3s)
        lowest = max(rounded_up_m3s(limits, waterway, lowest), rates.flow_low[waterway, ahead])
        highest = min(rounded_down_m3s(limits, waterway, highest), rates.flow_high[waterway, ahead])
        if ahead < held:
            lowest = max(lowest, operating.held_m3s[LOW, ahead])
            highest = min(highest, operating.held_m3s[HIGH, ahead])
        paths_m3s[LOW, ahead] = lowest
        if ramped_m3s > 0:
            paths_m3s[LOW, ahead] = max(lowest, ramped_m3s * (1 + operating.outlets[waterway].drift_margin))
        paths_m3s[HIGH, ahead] = highest
        peak_m3s = max(peak_m3s, lowest)
        trough_m3s = min(trough_m3s, highest)


@called
def _misses(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    waterway: int,
    flow_m3s: float,
) -> tuple[float, float]:
    """After this flow: the water that the highest paths of its reservoir lack, and that the lowest have too much."""
    step = as_index(operating.probe_state[STEP])
    held = held_steps(model, operating, step)
    trace_paths(limits, rates, operating, waterway, flow_m3s, step, held)
    reservoir = as_index(model.waterways[waterway].source)
    record = model.reservoirs[reservoir]
    lack = 0.0
    excess = 0.0
    least_so_far = 0.0
    most_so_far = 0.0
    least_today = released_today(model, operating, reservoir, operating.probe_state)
    most_today = least_today
    for ahead in range(len(periods.last_steps)):
        least_net = 0.0
        least_released = 0.0
        most_net = rates.spill[reservoir, ahead]
        most_released = most_net
        for position in range(record.outlets_at, record.outlets_end):
            paths_m3s = operating.paths_m3s[model.outlets[position]]
            least_net += paths_m3s[LOW, ahead]
            most_net += paths_m3s[HIGH, ahead]
            least_released += max(paths_m3s[LOW, ahead], 0.0)
            most_released += max(paths_m3s[HIGH, ahead], 0.0)
        least_so_far += max(least_net, corridors.least[reservoir, ahead])
        most_so_far += min(most_net, corridors.most[reservoir, ahead])
        least_today += max(least_released, periods.least_release[ahead, reservoir])
        most_today += min(most_released, limits.release_m3s[step + ahead, reservoir, HIGH])

        if ahead > 0:  # this step's own limits are the corridor's
            lack = max(lack, corridors.low[reservoir, ahead] - most_so_far)
            lack = max(lack, periods.least_release[ahead, reservoir] - most_released)
            excess = max(excess, least_so_far - corridors.high[reservoir, ahead])
            if ahead < held:
                excess = max(excess, operating.held_m3s[LOW, ahead] - rates.flow_high[waterway, ahead])
        if operating.step_rules[step + ahead].day_end == step + ahead:
            rules = operating.reservoir_rules[step + ahead, reservoir]
            lack = max(lack, rules.least_a_day - most_today)
            excess = max(excess, least_today - rules.most_a_day)
            least_today = 0.0
            most_today = 0.0
    return lack, excess


@inline
def flows_with_a_path_m3s(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    waterway: int,
    low_m3s: float,
    high_m3s: float,
) -> tuple[float, float]:
    """A floor and a ceiling on a range of flows. Where none of it will do, one lies beyond it by what is missed.

    The reservoir's other outlets have their paths traced, and this one its `held_m3s` set.
    """
    lack_at_low, excess_at_low = _misses(model, limits, periods, corridors, rates, operating, waterway, low_m3s)
    lack_at_high = lack_at_low
    excess_at_high = excess_at_low
    if high_m3s > low_m3s:
        lack_at_high, excess_at_high = _misses(model, limits, periods, corridors, rates, operating, waterway, high_m3s)

    floor_m3s = -math.inf
    if lack_at_high > _NO_MISS:
        floor_m3s = high_m3s + lack_at_high
    elif lack_at_low > _NO_MISS:
        floor_m3s = _last_fit_m3s(model, limits, periods, corridors, rates, operating, waterway, high_m3s, low_m3s)
    ceiling_m3s = math.inf
    if excess_at_low > _NO_MISS:
        ceiling_m3s = low_m3s - excess_at_low
    elif excess_at_high > _NO_MISS:
        ceiling_m3s = _last_fit_m3s(model, limits, periods, corridors, rates, operating, waterway, low_m3s, high_m3s)
    return floor_m3s, ceiling_m3s


@inline
def _last_fit_m3s(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    waterway: int,
    fitting_m3s: float,
    missing_m3s: float,
) -> float:
    """Between a flow whose path fits and one whose path misses, the last that fits."""
    is_floor = missing_m3s < fitting_m3s
    for _ in range(_MOST_BISECTIONS):
        if abs(missing_m3s - fitting_m3s) < _FLOW_PRECISION_M3S:
            break
        middle_m3s = (fitting_m3s + missing_m3s) / 2
        lack, excess = _misses(model, limits, periods, corridors, rates, operating, waterway, middle_m3s)
        if (lack if is_floor else excess) > _NO_MISS / 10:
            missing_m3s = middle_m3s
        else:
            fitting_m3s = middle_m3s
    return fitting_m3s

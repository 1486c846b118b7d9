"""Rate limits: bounds on a single step's release, flow, change of flow or change of level. A period is one step.

A corridor bounds sums, so it lets water that one step cannot pass be made up in another. A reservoir that cannot store
the difference, such as a junction, needs more. So each step's bounds are propagated too, from the mouth upwards:

    arrivals[k] ≤ most release[k] + most gain of volume[k] − inflow[k]
    most flow[k−1] ≤ most flow[k] + ramp down[k]        least flow[k−1] ≥ least flow[k] − ramp up[k]
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, Model

from .corridors import HIGH, LOW, ROUNDING, arrived_share, is_on_route
from .paths import bound_paths
from .ramps import ramp_flow_bounds
from .records import Corridors, Operating, Periods, RateBounds, Routes, StepLimits, StepWorkspace


@inline
def _room_below(rates: RateBounds, target: int, ahead: int, count: int) -> float:
    """The most that may be sent to arrive at a reservoir in one step."""
    if target < 0 or ahead >= count:
        return math.inf
    return float(max(rates.can_pass[target, ahead] + rates.gain[target, ahead] - rates.inflow[target, ahead], 0.0))


@called
def bound_flows(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    rates: RateBounds,
    operating: Operating | None,
    workspace: StepWorkspace,
    state: Floats,
) -> None:
    """Set each waterway's least and most flow in each step ahead, and what each reservoir must and can pass."""
    step = as_index(state[STEP])
    count = len(periods.last_steps)
    for turn in range(len(model.reservoirs) - 1, -1, -1):
        reservoir = as_index(model.reservoirs[turn].nth_upstream)
        for ahead in range(count):
            _bound_step(model, limits, periods, rates, workspace, reservoir, step, ahead)
        for waterway in range(len(model.waterways)):
            if model.waterways[waterway].source != reservoir:
                continue
            if operating is not None:
                bound_paths(model, limits, periods, rates, operating, waterway, step)
            elif limits.has_ramp[waterway]:
                last_m3s = state[model.waterways[waterway].state_at]
                change_m3s = limits.flow_change_m3s[step, waterway]
                lowest_m3s = last_m3s + change_m3s[LOW]
                highest_m3s = last_m3s + change_m3s[HIGH]
                ramp_flow_bounds(limits, rates, waterway, lowest_m3s, highest_m3s, step, count)
        for ahead in range(count):
            _sum_flow_bounds(model, routes, periods, rates, reservoir, ahead)


@inline
def _bound_step(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    rates: RateBounds,
    workspace: StepWorkspace,
    reservoir: int,
    step: int,
    ahead: int,
) -> None:
    """Bound a reservoir's release and flows in one step, by all but their ramps."""
    count = len(periods.last_steps)
    least_release = periods.least_release[ahead, reservoir]
    most_release = limits.release_m3s[step + ahead, reservoir, HIGH] - rates.unseen_inflow[reservoir, ahead]
    most_release = max(most_release, least_release)
    least_inflow = rates.inflow[reservoir, ahead]
    most_inflow = rates.inflow[reservoir, ahead]
    for waterway in range(len(model.waterways)):
        record = model.waterways[waterway]
        if record.target == reservoir:
            least_inflow += min(periods.least_flow[ahead, waterway], 0.0)
            most_inflow += periods.most_flow[ahead, waterway] if record.instant_share == 1 else math.inf
    least_net = least_inflow - rates.gain[reservoir, ahead]
    most_net = most_inflow + rates.loss[reservoir, ahead]
    rates.must_pass[reservoir, ahead] = least_net
    rates.can_pass[reservoir, ahead] = min(most_release, most_net)

    capacity = 0.0
    for waterway in range(len(model.waterways)):
        record = model.waterways[waterway]
        if record.source != reservoir:
            continue
        high = min(periods.most_flow[ahead, waterway], most_release)
        if ahead > 0:
            lag = as_index(record.shares_end - record.shares_at)
            high = min(high, max(most_net, 0.0), _room_below(rates, record.target, ahead + lag, count))
        elif waterway < model.river[0].first_spillway:
            high = min(high, _largest_flow_m3s(workspace, waterway), workspace.power_caps_m3s[waterway])
        rates.flow_low[waterway, ahead] = min(periods.least_flow[ahead, waterway], high)
        rates.flow_high[waterway, ahead] = high
        capacity += high

    # Each waterway must take what the others cannot.
    due = max(least_release, least_net)
    if due > 0 and capacity < math.inf:
        for waterway in range(len(model.waterways)):
            if model.waterways[waterway].source == reservoir:
                high = rates.flow_high[waterway, ahead]
                left_over = due - (capacity - high)
                if left_over > 0:
                    rates.flow_low[waterway, ahead] = min(max(rates.flow_low[waterway, ahead], left_over), high)


@inline
def _largest_flow_m3s(workspace: StepWorkspace, waterway: int) -> float:
    """Of a plant or gate, in this step."""
    largest_m3s = 0.0
    for index in range(workspace.range_counts[waterway]):
        largest_m3s = max(largest_m3s, workspace.ranges_m3s[waterway, index, HIGH])
    return largest_m3s


@inline
def _sum_flow_bounds(
    model: Model, routes: Routes, periods: Periods, rates: RateBounds, reservoir: int, ahead: int
) -> None:
    released = 0.0
    pumped = 0.0
    on_route = 0.0
    off_route = 0.0
    for waterway in range(len(model.waterways)):
        if model.waterways[waterway].source == reservoir:
            released += max(rates.flow_low[waterway, ahead], 0.0)
            pumped += min(rates.flow_low[waterway, ahead], 0.0)
            if is_on_route(model, routes, waterway):
                on_route += rates.flow_high[waterway, ahead]
            else:
                off_route += rates.flow_high[waterway, ahead]
    room = _room_below(rates, routes.below[reservoir], ahead + routes.lag[reservoir], len(periods.last_steps))
    least = max(released, periods.least_release[ahead, reservoir]) + pumped
    most = max(min(rates.can_pass[reservoir, ahead], min(on_route, room) + off_route), least)
    rates.must_pass[reservoir, ahead] = min(max(rates.must_pass[reservoir, ahead], least), most)
    rates.can_pass[reservoir, ahead] = most


@called
def set_limited_releases(model: Model, routes: Routes, corridors: Corridors, rates: RateBounds, spills: bool) -> None:
    """As `set_releases`, from the bounds of `bound_flows`."""
    for reservoir in range(len(model.reservoirs)):
        record = model.reservoirs[reservoir]
        spillway = model.river[0].first_spillway + reservoir
        for ahead in range(corridors.low.shape[1]):
            most = 0.0
            route_most = 0.0
            for position in range(record.outlets_at, record.outlets_end):
                waterway = as_index(model.outlets[position])
                most += rates.flow_high[waterway, ahead]
                if is_on_route(model, routes, waterway):
                    route_most += rates.flow_high[waterway, ahead]
            spill = rates.flow_high[spillway, ahead]
            if not spills:
                spill = max(rates.must_pass[reservoir, ahead] - most, rates.flow_low[spillway, ahead])
            if is_on_route(model, routes, spillway):
                route_most += spill
            can_pass = rates.can_pass[reservoir, ahead]
            rates.spill[reservoir, ahead] = spill
            corridors.least[reservoir, ahead] = rates.must_pass[reservoir, ahead]
            corridors.most[reservoir, ahead] = min(most + spill, can_pass)
            corridors.route_most[reservoir, ahead] = min(route_most, max(can_pass, 0.0))


@called
def narrow_by_ramps(
    model: Model, limits: StepLimits, corridors: Corridors, rates: RateBounds, reservoir: int, step: int
) -> bool:
    """Narrow a corridor to releases from which the ramps can follow the rest of it. Says whether it stays open.

    It covers the steps on which this step's flows bear, so that the reservoirs above can keep this one's ramps.
    """
    record = model.reservoirs[reservoir]
    has_ramp = False
    for position in range(record.outlets_at, record.outlets_end):
        has_ramp |= limits.has_ramp[model.outlets[position]]
    if not has_ramp:
        return True

    low = corridors.low[reservoir]
    high = corridors.high[reservoir]
    is_open = True
    for ahead in range(min(limits.longest_lag[reservoir] + 1, len(low))):
        low_before = low[ahead - 1] if ahead > 0 else 0.0
        high_before = high[ahead - 1] if ahead > 0 else 0.0
        floor = low[ahead]
        ceiling = high[ahead]
        if ahead > 0:
            least_before = low_before - (high[ahead - 2] if ahead > 1 else 0.0)
            most_before = high_before - (low[ahead - 2] if ahead > 1 else 0.0)
            fall, rise = _release_swing(model, limits, rates, reservoir, step, ahead - 1, ahead)
            floor = max(floor, low_before + least_before - fall)
            ceiling = min(ceiling, high_before + most_before + rise)
        # What is due in a step comes before what may be short later.
        _shrink(low, high, ahead, floor, ceiling)

        water_down = 0.0
        water_up = 0.0
        for later in range(ahead + 1, len(low)):
            fall, rise = _release_swing(model, limits, rates, reservoir, step, ahead, later)
            water_down += fall
            water_up += rise
            steps_later = later - ahead
            floor = max(floor, (low[later] + steps_later * low_before - water_up) / (steps_later + 1))
            ceiling = min(ceiling, (high[later] + steps_later * high_before + water_down) / (steps_later + 1))
        is_open &= floor <= ceiling + ROUNDING
        _shrink(low, high, ahead, floor, ceiling)
    return bool(is_open)


@inline
def _shrink(low: Floats, high: Floats, ahead: int, floor: float, ceiling: float) -> None:
    """Move one step of a corridor as near to a floor and a ceiling as it allows."""
    low[ahead] = min(max(low[ahead], floor), high[ahead])
    high[ahead] = max(min(high[ahead], ceiling), low[ahead])


@inline
def _release_swing(
    model: Model, limits: StepLimits, rates: RateBounds, reservoir: int, step: int, ahead: int, later: int
) -> tuple[float, float]:
    """The most by which a reservoir's release can fall, and rise, from one step ahead to a later one."""
    record = model.reservoirs[reservoir]
    fall = rates.spill[reservoir, ahead]
    rise = rates.spill[reservoir, later]
    for position in range(record.outlets_at, record.outlets_end):
        waterway = as_index(model.outlets[position])
        down_m3s = ramp_between_m3s(limits, waterway, step + ahead, step + later, LOW)
        up_m3s = ramp_between_m3s(limits, waterway, step + ahead, step + later, HIGH)
        fall += min(down_m3s, rates.flow_high[waterway, ahead] - rates.flow_low[waterway, later])
        rise += min(up_m3s, rates.flow_high[waterway, later] - rates.flow_low[waterway, ahead])
    return fall, rise


@inline
def ramp_between_m3s(limits: StepLimits, waterway: int, step: int, later_step: int, side: int) -> float:
    """How far a flow can move down or up from one step to a later one."""
    sums_m3s = limits.ramp_sums_m3s
    return float(sums_m3s[later_step, waterway, side] - sums_m3s[step, waterway, side])


@called
def acceptable_flow_m3s(
    model: Model, routes: Routes, corridors: Corridors, rates: RateBounds, waterway: int, flows_m3s: Floats
) -> float:
    """The most that the reservoir at a waterway's end can take from it now, beside the other flows of its source."""
    source = model.waterways[waterway].source
    target = model.waterways[waterway].target
    if target < 0:
        return math.inf
    count = corridors.low.shape[1]
    most_m3s = math.inf
    passed = 0.0
    share_before = 0.0
    others_before = 0.0
    for ahead in range(count):
        share = arrived_share(routes, waterway, ahead)
        others = 0.0
        if ahead < routes.arrived.shape[1]:
            for other in range(len(model.waterways)):
                record = model.waterways[other]
                if other != waterway and record.source == source and record.target == target:
                    others += flows_m3s[other] * (arrived_share(routes, other, ahead) if flows_m3s[other] > 0 else 1.0)
        else:
            others = others_before
        passed += rates.can_pass[target, ahead]
        if share > ROUNDING:
            most_m3s = min(most_m3s, (passed - corridors.needed[target, ahead] - others) / share)
        if share > share_before + ROUNDING:
            room = _room_below(rates, target, ahead, count) - (others - others_before)
            most_m3s = min(most_m3s, room / (share - share_before))
        share_before = share
        others_before = others
    return max(most_m3s, 0.0)


@inline
def pumpable_m3s(
    model: Model, limits: StepLimits, rates: RateBounds, step: int, waterway: int, flows_m3s: Floats
) -> float:
    """The most that a plant may pump now from the reservoir below, beside the other flows of its own."""
    source = model.waterways[waterway].source
    below = model.waterways[waterway].target
    if below < 0:
        return math.inf
    water = rates.inflow[below, 0] + rates.loss[below, 0]
    released = 0.0
    for other in range(len(model.waterways)):
        record = model.waterways[other]
        if record.source == below:
            released += max(rates.flow_low[other, 0], 0.0)
        elif other != waterway and record.source == source and record.target == below:
            water += min(flows_m3s[other], 0.0)
    return float(max(water - max(released, limits.release_m3s[step, below, LOW]), 0.0))


@called
def book_arrivals(model: Model, routes: Routes, rates: RateBounds, source: int, flows_m3s: Floats, count: int) -> None:
    """Count a reservoir's flows of this step as inflow to the reservoirs at their ends."""
    for waterway in range(len(model.waterways)):
        record = model.waterways[waterway]
        if record.source != source or record.target < 0:
            continue
        share_before = 0.0
        for ahead in range(min(routes.arrived.shape[1], count)):
            share = arrived_share(routes, waterway, ahead) if flows_m3s[waterway] > 0 else 1.0
            rates.inflow[record.target, ahead] += flows_m3s[waterway] * (share - share_before)
            share_before = share

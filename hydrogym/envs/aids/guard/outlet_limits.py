"""The limits on one plant's or gate's flow in this step, beside the other flows of its reservoir."""

import math
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .choice import OutletLimits
from .corridors import HIGH, LOW, clip, is_on_route
from .rates import acceptable_flow_m3s, pumpable_m3s, ramp_between_m3s
from .records import Corridors, Operating, Periods, RateBounds, Routes, StepLimits


class OutflowSums(NamedTuple):
    """Sums over a reservoir's plants and gates, in m³/s."""

    net: float
    released: float
    """Without pumping."""
    routed: float
    """Along the route."""


@inline
def corridor_limits(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    week: Floats,
    state: Floats,
    waterway: int,
    others: OutflowSums,
) -> OutletLimits:
    """What the corridor leaves to one plant or gate, beside the flows of the reservoir's others."""
    record = model.waterways[waterway]
    reservoir = as_index(record.source)
    step = as_index(state[layout.STEP])
    floor = corridors.low[reservoir, 0] - others.net
    ceiling = corridors.high[reservoir, 0] - others.net
    if limits.has_ramp[waterway] and not limits.has_rate_limits:
        ramp_floor, ramp_ceiling = _flows_that_can_follow(limits, periods, corridors, reservoir, waterway, step)
        ceiling = min(ceiling, ramp_ceiling)
        if model.reservoirs[reservoir].outlets_end - model.reservoirs[reservoir].outlets_at == 1:
            floor = max(floor, ramp_floor)
    if is_on_route(model, routes, waterway):
        floor = max(floor, corridors.owed[reservoir, 0] - others.routed)
    else:
        ceiling = min(ceiling, _most_off_route(corridors, reservoir) - (others.net - others.routed))

    least_release = periods.least_release[0, reservoir]
    release_due = least_release - others.released if least_release > others.released else -math.inf
    spillway = model.river[0].first_spillway + reservoir
    spill_is_free = periods.most_flow[0, spillway] == math.inf and is_on_route(model, routes, spillway)
    if waterway < model.river[0].plant_count and week[record.price_at, step] < 0 and spill_is_free:
        floor = min(floor, 0.0)  # spilling costs less than generating
        release_due = -math.inf

    last_m3s = state[record.state_at]
    change_m3s = limits.flow_change_m3s[step, waterway]
    return OutletLimits(last_m3s + change_m3s[LOW], last_m3s + change_m3s[HIGH], ceiling, floor, release_due)


@inline
def _most_off_route(corridors: Corridors, reservoir: int) -> float:
    """What may leave by other waterways without leaving the reservoir below short."""
    most = math.inf
    for period in range(corridors.low.shape[1]):
        most = min(most, max(corridors.high[reservoir, period] - corridors.owed[reservoir, period], 0.0))
    return most


@inline
def _flows_that_can_follow(
    limits: StepLimits, periods: Periods, corridors: Corridors, reservoir: int, waterway: int, step: int
) -> tuple[float, float]:
    """The least and the most flow from which a ramp can still follow the corridor, if no other outlet takes part."""
    floor = -math.inf
    ceiling = math.inf
    for ahead in range(1, corridors.low.shape[1]):
        ramp_water = periods.ramp_water[ahead, waterway]
        floor = max(floor, (corridors.low[reservoir, ahead] - ramp_water[HIGH]) / (ahead + 1))
        # On the way down a unit may have to hold its least flow for a step more. A flow that can stop at once is safe.
        most = corridors.high[reservoir, ahead] - limits.least_running_m3s[waterway]
        stoppable_m3s = -limits.flow_change_m3s[step + 1, waterway, LOW]
        ceiling = min(ceiling, max((most + ramp_water[LOW]) / (ahead + 1), stoppable_m3s))
    return floor, ceiling


@inline
def least_net_m3s(rates: RateBounds, reservoir: int) -> float:
    """The net release at which the level rises as fast as it may."""
    return float(rates.inflow[reservoir, 0] - rates.level_window[reservoir, HIGH])


@inline
def most_net_m3s(rates: RateBounds, reservoir: int) -> float:
    return float(rates.inflow[reservoir, 0] - rates.level_window[reservoir, LOW])


@inline
def within_reach(
    operating: Operating, waterway: int, reservoir: int, others: OutflowSums, outlet: OutletLimits
) -> OutletLimits:
    """Narrow an outlet's limits by its own reach, and by what the day's volume leaves to this step."""
    record = operating.outlets[waterway]
    today = operating.reservoirs[reservoir]
    ceiling = min(outlet.ceiling, max(today.most_now_m3s - others.released, 0.0))
    release_due = outlet.release_due
    if today.least_now_m3s > others.released:
        release_due = max(release_due, today.least_now_m3s - others.released)
    return OutletLimits(record.reach_low_m3s, record.reach_high_m3s, ceiling, outlet.floor, release_due)


@inline
def set_window(
    model: Model,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    step: int,
    waterway: int,
    others: OutflowSums,
    outlet: OutletLimits,
) -> None:
    """The flows of an outlet that break no rule on water in this very step, whatever they mean for later ones."""
    reservoir = as_index(model.waterways[waterway].source)
    most_spill_m3s = rates.flow_high[model.river[0].first_spillway + reservoir, 0]
    least_m3s = max(corridors.needed[reservoir, 0], least_net_m3s(rates, reservoir)) - others.net - most_spill_m3s
    if outlet.release_due > most_spill_m3s:
        least_m3s = max(least_m3s, outlet.release_due - most_spill_m3s)
    most_net = min(corridors.spare[reservoir, 0], most_net_m3s(rates, reservoir))
    most_release_m3s = min(limits.release_m3s[step, reservoir, HIGH], operating.reservoirs[reservoir].most_now_m3s)
    most_m3s = max(min(most_net - others.net, most_release_m3s - others.released), 0.0)

    record = operating.outlets[waterway]
    record.window_low_m3s = clip(least_m3s, outlet.allowed_low, outlet.allowed_high)
    record.window_high_m3s = clip(most_m3s, record.window_low_m3s, outlet.allowed_high)


@called
def add_rate_limits(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    step: int,
    waterway: int,
    flows_m3s: Floats,
    others: OutflowSums,
    least_net: float,
    outlet: OutletLimits,
) -> OutletLimits:
    """Narrow an outlet's limits: first by what lies ahead, and then by what would break a rule in this very step."""
    record = model.waterways[waterway]
    reservoir = as_index(record.source)
    spillway = model.river[0].first_spillway + reservoir
    floor = max(outlet.floor, rates.flow_low[waterway, 0])
    ceiling = min(outlet.ceiling, rates.flow_high[waterway, 0])

    most_spill_m3s = min(
        rates.flow_high[spillway, 0], acceptable_flow_m3s(model, routes, corridors, rates, spillway, flows_m3s)
    )
    if model.waterways[spillway].target == record.target:  # they share the room below, so that is no reason to spill
        most_spill_m3s = rates.flow_high[spillway, 0]
    ceiling = max(ceiling, least_net - others.net - most_spill_m3s)
    ceiling = min(
        ceiling,
        most_net_m3s(rates, reservoir) - others.net,
        max(limits.release_m3s[step, reservoir, HIGH] - others.released - rates.flow_low[spillway, 0], 0.0),
        acceptable_flow_m3s(model, routes, corridors, rates, waterway, flows_m3s),
    )

    pumpable = pumpable_m3s(model, limits, rates, step, waterway, flows_m3s)
    least_m3s = max(limits.flow_m3s[step, waterway, LOW], -pumpable)
    allowed_low = min(max(outlet.allowed_low, least_m3s), outlet.allowed_high)
    allowed_high = max(min(outlet.allowed_high, limits.flow_m3s[step, waterway, HIGH]), allowed_low)
    return OutletLimits(allowed_low, allowed_high, ceiling, floor, outlet.release_due)


@called
def with_shared_ramps(
    model: Model,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    step: int,
    waterway: int,
    flows_m3s: Floats,
    outlet: OutletLimits,
) -> OutletLimits:
    """Narrow an outlet's limits as `_flows_that_can_follow` does, while the other outlets ramp from their own flows."""
    reservoir = as_index(model.waterways[waterway].source)
    record = model.reservoirs[reservoir]
    running_m3s = limits.least_running_m3s[waterway]
    floor = outlet.floor
    ceiling = outlet.ceiling
    others_least = 0.0
    others_most = 0.0
    water_down = 0.0
    water_up = 0.0
    for ahead in range(corridors.low.shape[1]):
        others_most += rates.spill[reservoir, ahead]
        for position in range(record.outlets_at, record.outlets_end):
            other = as_index(model.outlets[position])
            down_m3s = ramp_between_m3s(limits, other, step, step + ahead, LOW)
            up_m3s = ramp_between_m3s(limits, other, step, step + ahead, HIGH)
            if other == waterway:
                water_down += down_m3s
                water_up += up_m3s
            else:
                others_least += max(flows_m3s[other] - down_m3s, rates.flow_low[other, ahead])
                others_most += min(flows_m3s[other] + up_m3s, rates.flow_high[other, ahead])
        if ahead == 0:
            continue
        floor = max(floor, (corridors.low[reservoir, ahead] - others_most - water_up) / (ahead + 1))
        most = corridors.high[reservoir, ahead] - others_least
        stoppable_m3s = -limits.flow_change_m3s[step + 1, waterway, LOW]
        if stoppable_m3s < running_m3s and most < running_m3s * (ahead + 1):  # once started, it would run for good
            ceiling = min(ceiling, 0.0)
        ceiling = min(ceiling, max((most - running_m3s + water_down) / (ahead + 1), stoppable_m3s))
    return OutletLimits(outlet.allowed_low, outlet.allowed_high, ceiling, floor, outlet.release_due)

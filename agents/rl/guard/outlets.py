"""One reservoir's flows in this step: those nearest to the requests that keep it in its corridor."""

import math
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import TOLERANCE, VOLUME, Model

from .choice import OutletLimits, choose_flow_m3s
from .corridors import HIGH, LOW, is_on_route
from .rates import acceptable_flow_m3s, pumpable_m3s, ramp_between_m3s
from .records import Corridors, Periods, RateBounds, Routes, StepLimits, StepWorkspace


class OutflowSums(NamedTuple):
    """Sums over a reservoir's plants and gates, in m³/s."""

    net: float
    released: float
    """Without pumping."""
    routed: float
    """Along the route."""


@inline
def _with_flow(sums: OutflowSums, flow_m3s: float, on_route: bool) -> OutflowSums:
    routed = sums.routed + flow_m3s if on_route else sums.routed
    return OutflowSums(sums.net + flow_m3s, sums.released + max(flow_m3s, 0.0), routed)


@inline
def _without_flow(sums: OutflowSums, flow_m3s: float, on_route: bool) -> OutflowSums:
    routed = sums.routed - flow_m3s if on_route else sums.routed
    return OutflowSums(sums.net - flow_m3s, sums.released - max(flow_m3s, 0.0), routed)


@inline
def steer_reservoir(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds | None,
    workspace: StepWorkspace,
    week: Floats,
    state: Floats,
    reservoir: int,
    requests_m3s: Floats,
    flows_m3s: Floats,
) -> bool:
    """Set the reservoir's flows, and say whether they differ from what the simulator would make of the requests."""
    river = model.river[0]
    record = model.reservoirs[reservoir]
    step = as_index(state[layout.STEP])
    spillway = river.first_spillway + reservoir
    now = model.series[step]
    min_hm3 = now[record.series_at + layout.MIN_HM3]
    room = (now[record.series_at + layout.MAX_HM3] - min_hm3) * river.m3s_per_hm3
    inflow_m3s = workspace.arriving_m3s[reservoir] + week[river.inflows_at + reservoir, step]
    water = (state[record.state_at + VOLUME] - min_hm3) * river.m3s_per_hm3
    water += inflow_m3s - now[record.series_at + layout.WITHDRAWAL_M3S]

    # Begin with what the simulator would do. `water` is what is left above the minimum volume.
    sums = OutflowSums(0.0, 0.0, 0.0)
    flows_m3s[spillway] = 0.0
    for position in range(record.outlets_at, record.outlets_end):
        waterway = as_index(model.outlets[position])
        takes_all = room == 0 and waterway < river.plant_count
        request_m3s = water if takes_all else max(requests_m3s[waterway], workspace.power_floors_m3s[waterway])
        only_water = OutletLimits(-math.inf, math.inf, max(water, 0.0), -math.inf, -math.inf)
        flows_m3s[waterway] = choose_flow_m3s(workspace, waterway, request_m3s, only_water)
        water -= flows_m3s[waterway]
        sums = _with_flow(sums, flows_m3s[waterway], is_on_route(model, routes, waterway))

    sweeps = 1
    if rates is not None:
        _keep_level_now(corridors, rates, reservoir)
        # An outlet is chosen beside the others' requests. A second sweep makes up for those that had to give way.
        sweeps = min(as_index(record.outlets_end - record.outlets_at), 2)
    has_acted = False
    for _ in range(sweeps):
        for position in range(record.outlets_at, record.outlets_end):
            waterway = as_index(model.outlets[position])
            on_route = is_on_route(model, routes, waterway)
            before_m3s = flows_m3s[waterway]
            others = _without_flow(sums, before_m3s, on_route)
            outlet = _corridor_limits(model, routes, limits, periods, corridors, week, state, waterway, others)
            if rates is not None:
                # What the outlets must pass between them, or the reservoir overflows by more than it may spill.
                least_net = max(water + sums.net - room, _least_net_m3s(rates, reservoir))
                outlet = _add_rate_limits(
                    model, routes, limits, corridors, rates, step, waterway, flows_m3s, others, least_net, outlet
                )
            flow_m3s = choose_flow_m3s(workspace, waterway, before_m3s, outlet)
            flows_m3s[waterway] = flow_m3s
            has_acted |= abs(flow_m3s - before_m3s) > TOLERANCE
            water = water + before_m3s - flow_m3s
            sums = _with_flow(others, flow_m3s, on_route)

    spill = max(corridors.low[reservoir, 0] - sums.net, periods.least_release[0, reservoir] - sums.released, 0.0)
    if is_on_route(model, routes, spillway):
        spill = max(spill, corridors.owed[reservoir, 0] - sums.routed)
    if rates is not None:
        spill = _limited_spill_m3s(model, routes, limits, corridors, rates, step, spillway, flows_m3s, sums, spill)
    overflow = max(water - room, 0.0)
    flows_m3s[spillway] = max(min(spill, periods.most_flow[0, spillway], water), overflow)
    return bool(has_acted or flows_m3s[spillway] > overflow + TOLERANCE)


@inline
def _corridor_limits(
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
def _least_net_m3s(rates: RateBounds, reservoir: int) -> float:
    """The net release at which the level rises as fast as it may."""
    return float(rates.inflow[reservoir, 0] - rates.level_window[reservoir, HIGH])


@inline
def _most_net_m3s(rates: RateBounds, reservoir: int) -> float:
    return float(rates.inflow[reservoir, 0] - rates.level_window[reservoir, LOW])


@inline
def _keep_level_now(corridors: Corridors, rates: RateBounds, reservoir: int) -> None:
    """This step's limits on the level come before whatever the corridor foresees."""
    least = _least_net_m3s(rates, reservoir)
    most = _most_net_m3s(rates, reservoir)
    corridors.low[reservoir, 0] = min(max(corridors.low[reservoir, 0], least), most)
    corridors.high[reservoir, 0] = min(max(corridors.high[reservoir, 0], least), most)


@called
def _add_rate_limits(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    step: int,
    waterway: int,
    flows_m3s: Floats,
    others: OutflowSums,
    least_net_m3s: float,
    outlet: OutletLimits,
) -> OutletLimits:
    """Narrow an outlet's limits: first by what lies ahead, and then by what would break a rule in this very step."""
    record = model.waterways[waterway]
    reservoir = as_index(record.source)
    spillway = model.river[0].first_spillway + reservoir
    floor = max(outlet.floor, rates.flow_low[waterway, 0])
    ceiling = min(outlet.ceiling, rates.flow_high[waterway, 0])
    if limits.has_ramp[waterway]:
        ramp_floor, ramp_ceiling = _flows_that_can_share(model, limits, corridors, rates, step, waterway, flows_m3s)
        floor = max(floor, ramp_floor)
        ceiling = min(ceiling, ramp_ceiling)

    most_spill_m3s = min(
        rates.flow_high[spillway, 0], acceptable_flow_m3s(model, routes, corridors, rates, spillway, flows_m3s)
    )
    if model.waterways[spillway].target == record.target:  # they share the room below, so that is no reason to spill
        most_spill_m3s = rates.flow_high[spillway, 0]
    ceiling = max(ceiling, least_net_m3s - others.net - most_spill_m3s)
    ceiling = min(
        ceiling,
        _most_net_m3s(rates, reservoir) - others.net,
        max(limits.release_m3s[step, reservoir, HIGH] - others.released - rates.flow_low[spillway, 0], 0.0),
        acceptable_flow_m3s(model, routes, corridors, rates, waterway, flows_m3s),
    )

    pumpable = pumpable_m3s(model, limits, rates, step, waterway, flows_m3s)
    least_m3s = max(limits.flow_m3s[step, waterway, LOW], -pumpable)
    allowed_low = min(max(outlet.allowed_low, least_m3s), outlet.allowed_high)
    allowed_high = max(min(outlet.allowed_high, limits.flow_m3s[step, waterway, HIGH]), allowed_low)
    return OutletLimits(allowed_low, allowed_high, ceiling, floor, outlet.release_due)


@inline
def _flows_that_can_share(
    model: Model,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    step: int,
    waterway: int,
    flows_m3s: Floats,
) -> tuple[float, float]:
    """As `_flows_that_can_follow`, while the reservoir's other waterways ramp from their own flows."""
    reservoir = as_index(model.waterways[waterway].source)
    record = model.reservoirs[reservoir]
    running_m3s = limits.least_running_m3s[waterway]
    floor = -math.inf
    ceiling = math.inf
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
    return floor, ceiling


@called
def _limited_spill_m3s(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    corridors: Corridors,
    rates: RateBounds,
    step: int,
    spillway: int,
    flows_m3s: Floats,
    sums: OutflowSums,
    spill_m3s: float,
) -> float:
    """The spill nearest to that which the corridor asks for, that breaks no rule in this step."""
    reservoir = as_index(model.waterways[spillway].source)
    release_m3s = limits.release_m3s[step, reservoir]
    spill_m3s = min(spill_m3s, acceptable_flow_m3s(model, routes, corridors, rates, spillway, flows_m3s))
    spill_m3s = max(spill_m3s, _least_net_m3s(rates, reservoir) - sums.net, release_m3s[LOW] - sums.released)
    spill_m3s = min(spill_m3s, _most_net_m3s(rates, reservoir) - sums.net, release_m3s[HIGH] - sums.released)
    return float(max(spill_m3s, limits.flow_m3s[step, spillway, LOW], 0.0))

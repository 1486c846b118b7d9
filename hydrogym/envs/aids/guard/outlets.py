"""One reservoir's flows in this step: those nearest to the requests that keep it in its corridor."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import TOLERANCE, VOLUME, Model

from .choice import OutletLimits, choose_flow_m3s
from .corridors import HIGH, LOW, area_km2, clip, is_on_route
from .operated import choose_piece_flow_m3s
from .outlet_limits import (
    OutflowSums,
    add_rate_limits,
    corridor_limits,
    least_net_m3s,
    most_net_m3s,
    set_window,
    with_shared_ramps,
    within_reach,
)
from .rates import acceptable_flow_m3s
from .records import Corridors, Operating, Periods, RateBounds, Routes, StepLimits, StepWorkspace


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
    operating: Operating | None,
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
    if record.evaporates:
        water -= periods.evaporation_per_km2[0, reservoir] * area_km2(model, reservoir, state[record.state_at + VOLUME])

    # Begin with what the simulator would do. `water` is what is left above the minimum volume.
    sums = OutflowSums(0.0, 0.0, 0.0)
    flows_m3s[spillway] = 0.0
    for position in range(record.outlets_at, record.outlets_end):
        waterway = as_index(model.outlets[position])
        takes_all = room == 0 and waterway < river.plant_count
        request_m3s = water if takes_all else requests_m3s[waterway]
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
            outlet = corridor_limits(model, routes, limits, periods, corridors, week, state, waterway, others)
            if rates is not None:
                if operating is not None:
                    outlet = within_reach(operating, waterway, reservoir, others, outlet)
                elif limits.has_ramp[waterway]:
                    outlet = with_shared_ramps(model, limits, corridors, rates, step, waterway, flows_m3s, outlet)
                # What the outlets must pass between them, or the reservoir overflows by more than it may spill.
                least_net = max(water + sums.net - room, least_net_m3s(rates, reservoir))
                outlet = add_rate_limits(
                    model, routes, limits, corridors, rates, step, waterway, flows_m3s, others, least_net, outlet
                )
            if rates is not None and operating is not None:
                set_window(model, limits, corridors, rates, operating, step, waterway, others, outlet)
                flow_m3s = choose_piece_flow_m3s(
                    model, limits, periods, corridors, rates, operating, workspace, waterway, flows_m3s, outlet
                )
            else:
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
    if operating is not None:
        today = operating.reservoirs[reservoir]
        spill = clip(spill, today.least_now_m3s - sums.released, today.most_now_m3s - sums.released)
    overflow = max(water - room, 0.0)
    flows_m3s[spillway] = max(min(spill, periods.most_flow[0, spillway], water), overflow)
    return bool(has_acted or flows_m3s[spillway] > overflow + TOLERANCE)


@inline
def _keep_level_now(corridors: Corridors, rates: RateBounds, reservoir: int) -> None:
    """This step's limits on the level come before whatever the corridor foresees."""
    least = least_net_m3s(rates, reservoir)
    most = most_net_m3s(rates, reservoir)
    corridors.low[reservoir, 0] = min(max(corridors.low[reservoir, 0], least), most)
    corridors.high[reservoir, 0] = min(max(corridors.high[reservoir, 0], least), most)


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
    spill_m3s = max(spill_m3s, least_net_m3s(rates, reservoir) - sums.net, release_m3s[LOW] - sums.released)
    spill_m3s = min(spill_m3s, most_net_m3s(rates, reservoir) - sums.net, release_m3s[HIGH] - sums.released)
    return float(max(spill_m3s, limits.flow_m3s[step, spillway, LOW], 0.0))

"""The water balance of one step (Catalão eq. 1), with travel times (Mahnitko eq. 3)."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.curves import value
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import MAX_HM3, MIN_HM3, TRANSIT, VOLUME, Model, Outcome, Record
from hydrogym.kernel.plants import nearest_flow_m3s

_PUMP_RETRIES = 40


@inline
def route(model: Model, out: Outcome, week: Floats, step: int, state: Floats, request: Floats) -> None:
    """Set every flow and end volume, upstream first. A pump that finds too little water below forces a retry."""
    now = model.series[step]
    for plant in range(model.river[0].plant_count):
        out.waterways[plant].pump_cap_m3s = math.inf
    for retry in range(_PUMP_RETRIES + len(model.waterways) + 1):
        for index in range(len(model.reservoirs)):
            reservoir = model.reservoirs[index]
            out.reservoirs[index].arrival_m3s = state[reservoir.state_at + TRANSIT] if reservoir.transit_steps else 0.0
            out.reservoirs[index].drawn_m3s = 0.0
        balanced = True
        for turn in range(len(model.reservoirs)):
            index = model.reservoirs[turn].nth_upstream
            inflow_m3s = week[model.river[0].inflows_at + index, step]
            balanced &= _balance_reservoir(model, out, now, state, request, index, inflow_m3s, retry >= _PUMP_RETRIES)
        if balanced:
            break


@inline
def _balance_reservoir(
    model: Model, out: Outcome, now: Floats, state: Floats, request: Floats, index: int, inflow_m3s: float, last: bool
) -> bool:
    """Serve the withdrawal, pumps from above, gates, plants and spill, in that order."""
    river, reservoir, reservoir_out = model.river[0], model.reservoirs[index], out.reservoirs[index]
    volume_hm3, min_hm3, max_hm3 = (
        state[reservoir.state_at + VOLUME],
        now[reservoir.series_at + MIN_HM3],
        now[reservoir.series_at + MAX_HM3],
    )
    spare_m3s = (volume_hm3 - min_hm3) * river.m3s_per_hm3 + reservoir_out.arrival_m3s + max(inflow_m3s, 0.0)
    if river.has_pumps:
        spare_m3s += _lift(model, out, reservoir, now, request)
    demand_m3s = now[reservoir.series_at + layout.WITHDRAWAL_M3S] + max(-inflow_m3s, 0.0)
    served_m3s = min(max(spare_m3s, 0.0), demand_m3s)
    reservoir_out.unserved_m3s, spare_m3s = demand_m3s - served_m3s, spare_m3s - served_m3s
    balanced = reservoir_out.drawn_m3s <= max(spare_m3s, 0.0) + 1e-10
    if not balanced:
        _cap_pumps(model, out, index, 0.0 if last else max(spare_m3s, 0.0))
    spare_m3s -= reservoir_out.drawn_m3s

    spillway = river.first_spillway + index
    spill_m3s, stores = max(request[spillway], 0.0), max_hm3 > min_hm3
    reserved_m3s, released_m3s = 0.0 if stores else spill_m3s, 0.0
    # With no storage, a second round hands the plants what the requests have left.
    for second in range(1 if stores else 2):
        for position in range(reservoir.outlets_at, reservoir.outlets_end):
            link = model.outlets[position]
            waterway, waterway_out = model.waterways[link], out.waterways[link]
            if (second and link >= river.plant_count) or (river.has_pumps and waterway_out.flow_m3s < 0):
                continue
            had_m3s = waterway_out.flow_m3s if second else 0.0
            free_m3s = max(spare_m3s - reserved_m3s - released_m3s + had_m3s, 0.0)
            wanted_m3s = free_m3s if second else max(request[link], 0.0)
            if link < river.plant_count:
                flow_m3s = nearest_flow_m3s(out, waterway, False, wanted_m3s, min(free_m3s, waterway_out.ceiling_m3s))
                limit = layout.MACHINE_LIMITS if now[waterway.series_at + layout.MAY_GENERATE] else layout.CLOSED
            else:
                flow_m3s = min(
                    wanted_m3s, free_m3s, max(value(waterway.gate_limit, model.numbers, volume_hm3, 0.0), 0.0)
                )
                limit = layout.GATE_LIMIT
            waterway_out.flow_m3s, released_m3s = flow_m3s, released_m3s + flow_m3s - had_m3s
            if request[link] >= 0 or waterway.pump_combinations_at == waterway.combinations_end:
                waterway_out.reason = (
                    layout.NO_STORAGE if second else layout.NO_WATER if wanted_m3s > free_m3s else limit
                )
    spare_m3s -= released_m3s
    spill_m3s = max(min(spill_m3s, spare_m3s), spare_m3s - (max_hm3 - min_hm3) * river.m3s_per_hm3, 0.0)
    out.waterways[spillway].flow_m3s = spill_m3s
    out.waterways[spillway].reason = layout.OVERFLOW if spill_m3s > request[spillway] else layout.NO_WATER
    spare_m3s -= spill_m3s
    reservoir_out.release_m3s = released_m3s + spill_m3s
    reservoir_out.volume_hm3 = min(min_hm3 + (0.0 if -1e-9 < spare_m3s < 0 else spare_m3s) * river.hm3_per_m3s, max_hm3)
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        _deliver_now(out, model.waterways[model.outlets[position]], out.waterways[model.outlets[position]].flow_m3s)
    _deliver_now(out, model.waterways[spillway], spill_m3s)
    return bool(balanced)


@inline
def _deliver_now(out: Outcome, waterway: Record, flow_m3s: float) -> None:
    if waterway.target >= 0:
        out.reservoirs[waterway.target].arrival_m3s += waterway.instant_share * max(flow_m3s, 0.0)


@inline
def _lift(model: Model, out: Outcome, reservoir: Record, now: Floats, request: Floats) -> float:
    """Run the whole pumps nearest to each request, and return what they lift into the lake."""
    lifted_m3s = 0.0
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        link = model.outlets[position]
        waterway, waterway_out = model.waterways[link], out.waterways[link]
        waterway_out.flow_m3s = 0.0
        if request[link] < 0 and waterway.pump_combinations_at < waterway.combinations_end:
            flow_m3s = nearest_flow_m3s(
                out, waterway, True, -request[link], min(waterway_out.pump_cap_m3s, waterway_out.ceiling_m3s)
            )
            waterway_out.flow_m3s -= flow_m3s
            limit = layout.MACHINE_LIMITS if now[waterway.series_at + layout.MAY_PUMP] else layout.CLOSED
            waterway_out.reason = layout.NO_WATER if waterway_out.pump_cap_m3s < math.inf else limit
            lifted_m3s += flow_m3s
            if waterway.target >= 0:
                out.reservoirs[waterway.target].drawn_m3s += flow_m3s
    return lifted_m3s


@inline
def _cap_pumps(model: Model, out: Outcome, reservoir: int, spare_m3s: float) -> None:
    for plant in range(model.river[0].plant_count):
        waterway_out = out.waterways[plant]
        if model.waterways[plant].target == reservoir and waterway_out.flow_m3s < 0:
            if -waterway_out.flow_m3s > spare_m3s:
                waterway_out.pump_cap_m3s = spare_m3s
            else:
                spare_m3s += waterway_out.flow_m3s


@inline
def advance_transit(model: Model, out: Outcome, state: Floats) -> None:
    """Move the water in transit on by a step, and add this step's releases to it."""
    for index in range(len(model.reservoirs)):
        at, count = model.reservoirs[index].state_at + TRANSIT, model.reservoirs[index].transit_steps
        for ahead in range(count):
            state[at + ahead] = state[at + ahead + 1] if ahead + 1 < count else 0.0
    for index in range(len(model.waterways)):
        waterway, flow_m3s = model.waterways[index], out.waterways[index].flow_m3s
        state[waterway.state_at] = flow_m3s
        for ahead in range(waterway.shares_end - waterway.shares_at):
            share = model.numbers[waterway.shares_at + ahead]
            state[model.reservoirs[waterway.target].state_at + TRANSIT + ahead] += share * max(flow_m3s, 0.0)


@inline
def transit_hm3(model: Model, reservoir: Record, state: Floats) -> float:
    total_m3s = 0.0
    for ahead in range(reservoir.transit_steps):
        total_m3s += state[reservoir.state_at + TRANSIT + ahead]
    return float(total_m3s * model.river[0].hm3_per_m3s)

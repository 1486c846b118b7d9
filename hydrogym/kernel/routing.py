"""The water balance of one step (Catalão eq. 1), with travel times (Mahnitko eq. 3).

For each reservoir, in m³/s:

    (V[t] − V[t−1]) / Δt = inflow + arrivals + lifted − withdrawal − evaporation − drawn − release
    arrivals[t] = Σ share[lag] × upstream release[t − lag]

`lifted` is what its own pumps bring up, and `drawn` what pumps from above take. Requests are cut to what keeps V at or
above its minimum, and whatever would take V above its maximum spills.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import MAX_HM3, MIN_HM3, TRANSIT, VOLUME, Model, Outcome, Record
from hydrogym.kernel.plants import nearest_flow_m3s

_PUMP_RETRIES = 40
"""After so many, a pump that still finds too little water is stopped."""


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
        gives_up = retry >= _PUMP_RETRIES
        is_balanced = True
        for turn in range(len(model.reservoirs)):
            index = model.reservoirs[turn].nth_upstream
            inflow_m3s = week[model.river[0].inflows_at + index, step]
            is_balanced &= _balance_reservoir(model, out, now, state, request, index, inflow_m3s, gives_up)
        if is_balanced:
            break


@inline
def _balance_reservoir(
    model: Model,
    out: Outcome,
    now: Floats,
    state: Floats,
    request: Floats,
    index: int,
    inflow_m3s: float,
    gives_up: bool,
) -> bool:
    """Serve the withdrawal, evaporation, pumps from above, gates, plants and spill, in that order.

    Says whether there was water for the pumps from above. `spare_m3s` is what is left above the minimum volume.
    """
    river = model.river[0]
    reservoir = model.reservoirs[index]
    reservoir_out = out.reservoirs[index]
    volume_hm3 = state[reservoir.state_at + VOLUME]
    min_hm3 = now[reservoir.series_at + MIN_HM3]
    max_hm3 = now[reservoir.series_at + MAX_HM3]
    spare_m3s = (volume_hm3 - min_hm3) * river.m3s_per_hm3 + reservoir_out.arrival_m3s + max(inflow_m3s, 0.0)
    if river.has_pumps:
        spare_m3s += _lift(model, out, reservoir, now, request)

    loss_m3s = 0.0
    if reservoir.evaporates:
        area_km2 = curve_value(reservoir.area, model.numbers, volume_hm3, 0.0)
        loss_m3s = area_km2 * now[reservoir.series_at + layout.EVAPORATION_M3S_PER_KM2]
        spare_m3s += max(-loss_m3s, 0.0)  # rain

    demand_m3s = now[reservoir.series_at + layout.WITHDRAWAL_M3S] + max(-inflow_m3s, 0.0)
    served_m3s = min(max(spare_m3s, 0.0), demand_m3s)
    reservoir_out.unserved_m3s = demand_m3s - served_m3s
    spare_m3s -= served_m3s
    if reservoir.evaporates:
        reservoir_out.evaporated_m3s = min(loss_m3s, max(spare_m3s, 0.0))
        spare_m3s -= max(reservoir_out.evaporated_m3s, 0.0)

    is_balanced = reservoir_out.drawn_m3s <= max(spare_m3s, 0.0) + 1e-10
    if not is_balanced:
        _cap_pumps(model, out, index, 0.0 if gives_up else max(spare_m3s, 0.0))
    spare_m3s -= reservoir_out.drawn_m3s

    spillway = river.first_spillway + index
    asked_spill_m3s = max(request[spillway], 0.0)
    has_storage = max_hm3 > min_hm3
    # A junction's plants take all that there is, so its spill is set aside first.
    for_outlets_m3s = spare_m3s if has_storage else spare_m3s - asked_spill_m3s
    released_m3s = _serve_outlets(model, out, now, request, reservoir, volume_hm3, for_outlets_m3s, has_storage)
    spare_m3s -= released_m3s

    overflow_m3s = spare_m3s - (max_hm3 - min_hm3) * river.m3s_per_hm3
    spill_m3s = max(min(asked_spill_m3s, spare_m3s), overflow_m3s, 0.0)
    out.waterways[spillway].flow_m3s = spill_m3s
    out.waterways[spillway].reason = layout.OVERFLOW if spill_m3s > request[spillway] else layout.NO_WATER
    spare_m3s -= spill_m3s

    if -1e-9 < spare_m3s < 0:  # rounding
        spare_m3s = 0.0
    reservoir_out.release_m3s = released_m3s + spill_m3s
    reservoir_out.volume_hm3 = min(min_hm3 + spare_m3s * river.hm3_per_m3s, max_hm3)

    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        outlet = model.outlets[position]
        _deliver_now(out, model.waterways[outlet], out.waterways[outlet].flow_m3s)
    _deliver_now(out, model.waterways[spillway], spill_m3s)
    return bool(is_balanced)


@inline
def _serve_outlets(
    model: Model,
    out: Outcome,
    now: Floats,
    request: Floats,
    reservoir: Record,
    volume_hm3: float,
    water_m3s: float,
    has_storage: bool,
) -> float:
    """Give a reservoir's gates and plants what they ask for, as far as the water goes, and return the total.

    With no storage, a second round hands the plants what the requests have left.
    """
    river = model.river[0]
    released_m3s = 0.0
    rounds = 1 if has_storage else 2
    for takes_rest in range(rounds):
        for position in range(reservoir.outlets_at, reservoir.outlets_end):
            outlet = model.outlets[position]
            waterway = model.waterways[outlet]
            outlet_out = out.waterways[outlet]
            is_plant = outlet < river.plant_count
            is_pumping = river.has_pumps and outlet_out.flow_m3s < 0
            if is_pumping or (takes_rest and not is_plant):
                continue

            had_m3s = outlet_out.flow_m3s if takes_rest else 0.0
            free_m3s = max(water_m3s - released_m3s + had_m3s, 0.0)
            wanted_m3s = free_m3s if takes_rest else max(request[outlet], 0.0)
            if is_plant:
                flow_m3s = nearest_flow_m3s(out, waterway, False, wanted_m3s, min(free_m3s, outlet_out.ceiling_m3s))
                reason = layout.MACHINE_LIMITS if now[waterway.series_at + layout.MAY_GENERATE] else layout.CLOSED
            else:
                limit_m3s = max(curve_value(waterway.gate_limit, model.numbers, volume_hm3, 0.0), 0.0)
                flow_m3s = min(wanted_m3s, free_m3s, limit_m3s)
                reason = layout.GATE_LIMIT
            outlet_out.flow_m3s = flow_m3s
            released_m3s = released_m3s + flow_m3s - had_m3s

            if takes_rest:
                reason = layout.NO_STORAGE
            elif wanted_m3s > free_m3s:
                reason = layout.NO_WATER
            # A pump that was asked for and did not start has its reason from `_lift`.
            if request[outlet] >= 0 or waterway.pump_combinations_at == waterway.combinations_end:
                outlet_out.reason = reason
    return released_m3s


@inline
def _deliver_now(out: Outcome, waterway: Record, flow_m3s: float) -> None:
    if waterway.target >= 0:
        out.reservoirs[waterway.target].arrival_m3s += waterway.instant_share * max(flow_m3s, 0.0)


@inline
def _lift(model: Model, out: Outcome, reservoir: Record, now: Floats, request: Floats) -> float:
    """Run the whole pumps nearest to each request, and return what they lift into the reservoir."""
    lifted_m3s = 0.0
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        outlet = model.outlets[position]
        waterway = model.waterways[outlet]
        plant_out = out.waterways[outlet]
        plant_out.flow_m3s = 0.0
        if request[outlet] >= 0 or waterway.pump_combinations_at == waterway.combinations_end:
            continue
        cap_m3s = min(plant_out.pump_cap_m3s, plant_out.ceiling_m3s)
        pumped_m3s = nearest_flow_m3s(out, waterway, True, -request[outlet], cap_m3s)
        plant_out.flow_m3s -= pumped_m3s
        if plant_out.pump_cap_m3s < math.inf:
            plant_out.reason = layout.NO_WATER
        elif now[waterway.series_at + layout.MAY_PUMP]:
            plant_out.reason = layout.MACHINE_LIMITS
        else:
            plant_out.reason = layout.CLOSED
        lifted_m3s += pumped_m3s
        if waterway.target >= 0:
            out.reservoirs[waterway.target].drawn_m3s += pumped_m3s
    return lifted_m3s


@inline
def _cap_pumps(model: Model, out: Outcome, reservoir: int, spare_m3s: float) -> None:
    """For the next try, share what a reservoir can spare among the pumps that draw from it, in the plants' order."""
    for plant in range(model.river[0].plant_count):
        plant_out = out.waterways[plant]
        if model.waterways[plant].target == reservoir and plant_out.flow_m3s < 0:
            if -plant_out.flow_m3s > spare_m3s:
                plant_out.pump_cap_m3s = spare_m3s
            else:
                spare_m3s += plant_out.flow_m3s


@inline
def advance_transit(model: Model, out: Outcome, state: Floats) -> None:
    """Move the water in transit on by a step, add this step's releases to it, and keep each waterway's flow."""
    for index in range(len(model.reservoirs)):
        at = model.reservoirs[index].state_at + TRANSIT
        count = model.reservoirs[index].transit_steps
        for ahead in range(count):
            state[at + ahead] = state[at + ahead + 1] if ahead + 1 < count else 0.0
    for index in range(len(model.waterways)):
        waterway = model.waterways[index]
        flow_m3s = out.waterways[index].flow_m3s
        state[waterway.state_at] = flow_m3s
        for ahead in range(waterway.shares_end - waterway.shares_at):
            share = model.numbers[waterway.shares_at + ahead]
            state[model.reservoirs[waterway.target].state_at + TRANSIT + ahead] += share * max(flow_m3s, 0.0)


@inline
def transit_hm3(model: Model, reservoir: Record, state: Floats) -> float:
    """All the water on its way to a reservoir."""
    total_m3s = 0.0
    for ahead in range(reservoir.transit_steps):
        total_m3s += state[reservoir.state_at + TRANSIT + ahead]
    return float(total_m3s * model.river[0].hm3_per_m3s)

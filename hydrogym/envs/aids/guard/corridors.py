"""For each reservoir, the least and the most that it may have released by each time ahead, if all rules are to be met.

A corridor is narrowed by the reservoir's volumes, by what its outlets can pass, by what the reservoirs above can send,
and by what the one below needs and can take. The package's docstring gives the inequalities.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import MIN_HM3, TRANSIT, VOLUME, Model

from .records import Corridors, Periods, Routes, StepLimits

ROUNDING = 1e-7
"""Less water than this, in m³/s for a step, counts as none."""

# Places on an axis of two. For a change, LOW is the way down.
LOW = 0
HIGH = 1


@inline
def clip(value: float, low: float, high: float) -> float:
    """Where the two limits cross, `high` stands."""
    return min(max(value, low), high)


@inline
def is_on_route(model: Model, routes: Routes, waterway: int) -> bool:
    record = model.waterways[waterway]
    return bool(record.target == routes.below[record.source])


@inline
def arrived_share(routes: Routes, waterway: int, steps_since: int) -> float:
    return float(routes.arrived[waterway, min(steps_since, routes.arrived.shape[1] - 1)])


@inline
def drought_inflow_m3s(periods: Periods, reservoir: int, period: int, last_known_m3s: float) -> float:
    receded_m3s = last_known_m3s * periods.inflow_kept[period, reservoir]
    return float(min(last_known_m3s, max(receded_m3s, periods.lowest_inflow_m3s[reservoir])))


@inline
def area_km2(model: Model, reservoir: int, volume_hm3: float) -> float:
    """The surface that evaporates; 0 where nothing does."""
    record = model.reservoirs[reservoir]
    return curve_value(record.area, model.numbers, volume_hm3, 0.0) if record.evaporates else 0.0


@inline
def set_own_bounds(
    model: Model, periods: Periods, corridors: Corridors, week: Floats, volumes_hm3: Floats, state: Floats, step: int
) -> None:
    """Set `needed` and `spare` from the allowed volumes, which are given as [(least, most), reservoir, step]."""
    m3s_per_hm3 = model.river[0].m3s_per_hm3
    for reservoir in range(len(model.reservoirs)):
        record = model.reservoirs[reservoir]
        inflows_m3s = week[model.river[0].inflows_at + reservoir]
        last_known_m3s = inflows_m3s[periods.known_until - 1]
        start_hm3 = state[record.state_at + VOLUME]
        stored = start_hm3 * m3s_per_hm3
        # Later steps count on the area at which it must end. Below that less evaporates, and above it more, so the
        # error always helps it to get there.
        end_hm3 = clip(start_hm3, volumes_hm3[LOW, reservoir, -1], volumes_hm3[HIGH, reservoir, -1])
        start_km2 = area_km2(model, reservoir, start_hm3)
        later_km2 = area_km2(model, reservoir, end_hm3)
        first = step
        for period in range(len(periods.last_steps)):
            last = periods.last_steps[period]
            for known in range(first, min(last + 1, periods.known_until)):
                stored += inflows_m3s[known]
            unknown_steps = max(last + 1 - max(first, periods.known_until), 0)
            drought_m3s = drought_inflow_m3s(periods, reservoir, period, last_known_m3s)
            stored += drought_m3s * unknown_steps - periods.withdrawal[period, reservoir]
            if record.evaporates:
                stored -= periods.evaporation_per_km2[period, reservoir] * (later_km2 if period > 0 else start_km2)
            if period < record.transit_steps:
                stored += state[record.state_at + TRANSIT + period]

            most_hm3 = volumes_hm3[HIGH, reservoir, last]
            with_reserve_hm3 = model.series[last, record.series_at + MIN_HM3] + periods.reserve_hm3[period, reservoir]
            least_hm3 = max(volumes_hm3[LOW, reservoir, last], min(with_reserve_hm3, most_hm3))
            corridors.needed[reservoir, period] = stored - most_hm3 * m3s_per_hm3
            corridors.spare[reservoir, period] = stored - least_hm3 * m3s_per_hm3
            first = last + 1


@inline
def set_releases(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    state: Floats,
    spills: bool,
) -> None:
    """Set `least`, `most` and `route_most`. Unless it `spills`, a spillway passes only what a least release needs."""
    for reservoir in range(len(model.reservoirs)):
        record = model.reservoirs[reservoir]
        spillway = model.river[0].first_spillway + reservoir
        for period in range(len(periods.last_steps)):
            released = 0.0
            pumped = 0.0
            most = 0.0
            route_most = 0.0
            for position in range(record.outlets_at, record.outlets_end):
                waterway = as_index(model.outlets[position])
                low = periods.least_flow[period, waterway]
                high = periods.most_flow[period, waterway]
                if limits.has_ramp[waterway]:
                    last_m3s = state[model.waterways[waterway].state_at]
                    ramped_low = min(max(low, last_m3s - periods.ramp_reach_m3s[period, waterway, LOW]), high)
                    high = max(min(high, last_m3s + periods.ramp_reach_m3s[period, waterway, HIGH]), low)
                    low = ramped_low
                released += max(low, 0.0)
                pumped += min(low, 0.0)
                most += high
                if is_on_route(model, routes, waterway):
                    route_most += high

            least_release = periods.least_release[period, reservoir]
            spill = periods.most_flow[period, spillway] if spills else max(least_release - most, 0.0)
            if is_on_route(model, routes, spillway):
                route_most += spill
            corridors.least[reservoir, period] = max(released, least_release) + pumped
            corridors.most[reservoir, period] = most + spill
            corridors.route_most[reservoir, period] = route_most


@called
def narrow(routes: Routes, corridors: Corridors, reservoir: int, heeds_below: bool, exchange: Floats) -> bool:
    """Work out a reservoir's corridor anew from those of its neighbours. Says whether it is open all the way."""
    low = corridors.low[reservoir]
    high = corridors.high[reservoir]
    for period in range(len(low)):
        low[period] = corridors.needed[reservoir, period]
        high[period] = corridors.spare[reservoir, period]
        corridors.in_hand[reservoir, period] = high[period]
        corridors.owed[reservoir, period] = -math.inf
    for source in range(len(routes.below)):
        if routes.below[source] == reservoir:
            _add_arrivals(routes, corridors, source, low, high, 1.0)
            _add_water_in_hand(routes, corridors, source, reservoir)
    for period in range(len(high)):
        high[period] = min(high[period], corridors.in_hand[reservoir, period])
    if heeds_below and routes.below[reservoir] >= 0:
        _heed_below(routes, corridors, reservoir, exchange)
    return propagate_in_time(low, high, corridors.least[reservoir], corridors.most[reservoir])


@inline
def _add_arrivals(routes: Routes, corridors: Corridors, source: int, low: Floats, high: Floats, sign: float) -> None:
    """Add to an interval, or with a `sign` of −1 take from it, what can have arrived along the route of `source`."""
    lag = routes.lag[source]
    capacity = 0.0
    for sent in range(len(low) - lag):
        least = corridors.low[source, sent]
        most = corridors.high[source, sent]
        if routes.splits[source]:
            capacity += corridors.route_most[source, sent]
            least = min(least, 0.0)
            most = min(most, capacity)
        if sign > 0:
            low[sent + lag] += least
            high[sent + lag] += most
        else:
            low[sent + lag] -= most
            high[sent + lag] -= least


@inline
def _add_water_in_hand(routes: Routes, corridors: Corridors, source: int, reservoir: int) -> None:
    """A corridor that has closed promises more water than there is, which must not be spent further down."""
    lag = routes.lag[source]
    for sent in range(corridors.high.shape[1] - lag):
        corridors.in_hand[reservoir, sent + lag] += corridors.in_hand[source, sent]


@inline
def _heed_below(routes: Routes, corridors: Corridors, reservoir: int, exchange: Floats) -> None:
    """Narrow a corridor to what the reservoir below needs and can take, whatever its other sources do."""
    below = routes.below[reservoir]
    lag = routes.lag[reservoir]
    count = corridors.low.shape[1]
    wanted = exchange[LOW]
    taken = exchange[HIGH]
    for period in range(count):
        wanted[period] = corridors.low[below, period] - corridors.spare[below, period]
        taken[period] = corridors.high[below, period] - corridors.needed[below, period]
    for source in range(len(routes.below)):
        if routes.below[source] == below and source != reservoir:
            _add_arrivals(routes, corridors, source, wanted, taken, -1.0)

    owed_for_later = -math.inf
    for period in range(count - lag - 1, -1, -1):
        owed = max(wanted[period + lag], owed_for_later)
        owed_for_later = owed - corridors.route_most[reservoir, period]
        corridors.owed[reservoir, period] = owed
        corridors.low[reservoir, period] = max(corridors.low[reservoir, period], owed)
        if not routes.splits[reservoir]:
            corridors.high[reservoir, period] = min(corridors.high[reservoir, period], taken[period + lag])


@inline
def propagate_in_time(low: Floats, high: Floats, least: Floats, most: Floats) -> bool:
    """Forwards and then backwards. Says whether the corridor is open; where it is not, `low` stands."""
    floor = 0.0
    ceiling = 0.0
    for period in range(len(low)):
        floor = max(low[period], floor + least[period])
        ceiling = min(high[period], ceiling + most[period])
        low[period] = floor
        high[period] = ceiling
    is_open = floor <= ceiling + ROUNDING
    for period in range(len(low) - 1, 0, -1):
        low[period - 1] = max(low[period - 1], low[period] - most[period])
        high[period - 1] = min(high[period - 1], high[period] - least[period])
        high[period] = max(high[period], low[period])
        is_open &= low[period - 1] <= high[period - 1] + ROUNDING
    high[0] = max(high[0], low[0])  # what is due now comes before what may be short later
    return bool(is_open)


@inline
def book_flow(
    model: Model, routes: Routes, corridors: Corridors, waterway: int, flow_m3s: float, arriving_m3s: Floats
) -> None:
    """Book a flow of this step, so that its reservoir's corridor bounds only what is released later."""
    if flow_m3s == 0:
        return
    source = model.waterways[waterway].source
    target = model.waterways[waterway].target
    for period in range(corridors.low.shape[1]):
        corridors.low[source, period] -= flow_m3s
        corridors.high[source, period] -= flow_m3s
        corridors.in_hand[source, period] -= flow_m3s
        if target >= 0:
            share = arrived_share(routes, waterway, period) if flow_m3s > 0 else 1.0  # pumped water has no lag
            arrived = flow_m3s * share
            corridors.needed[target, period] += arrived
            corridors.spare[target, period] += arrived
            if period == 0:
                arriving_m3s[target] += arrived


@inline
def close_step(corridors: Corridors, reservoir: int) -> None:
    """Once all of a reservoir's flows are booked, it releases nothing more in this step."""
    corridors.low[reservoir, 0] = 0.0
    corridors.high[reservoir, 0] = 0.0
    corridors.route_most[reservoir, 0] = 0.0
    floor = 0.0
    ceiling = 0.0
    for period in range(1, corridors.low.shape[1]):
        floor = max(corridors.low[reservoir, period], floor + corridors.least[reservoir, period])
        ceiling = max(min(corridors.high[reservoir, period], ceiling + corridors.most[reservoir, period]), floor)
        corridors.low[reservoir, period] = floor
        corridors.high[reservoir, period] = ceiling

"""For each lake, the least and the most that it may have released by each time ahead, if all rules are to be met.

Water is counted in m³/s for a step. A lake's corridor is narrowed by its volumes, by what its outlets can pass, by
what the lakes above can send, and by what the lake below needs and can take. A row stands for one or more steps.
"""

import math
from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import MIN_HM3, TRANSIT, VOLUME, Model

ROUNDING = 1e-7


class Routes(NamedTuple):
    """A lake's route is where its first outlet leads. The guard counts on no other water from it."""

    below: Ints
    lag: Ints
    """By lake: the route's end, or -1, and the steps until all of a release is there."""
    splits: Bools
    """By lake: whether some of its waterways lead elsewhere."""
    ramp_m3s: Floats
    least_running_m3s: Floats
    arrived: Floats
    """By waterway and steps since: the share of a release that has arrived."""


class Ahead(NamedTuple):
    """Sums over the steps of each row. On a river with lags or ramps, every row is one step."""

    ends: Ints
    """The last step of each."""
    least: Floats
    most: Floats
    """By row and waterway."""
    min_release: Floats
    withdrawal: Floats
    reserve_hm3: Floats
    kept: Floats
    """By row and lake. `kept` is what a drought leaves of the last known inflow at the row's end."""
    lowest_m3s: Floats
    known_until: int


class Corridors(NamedTuple):
    """By lake and row. Bounds are on all that is released from now to the row's end."""

    needed: Floats
    spare: Floats
    """The bounds that the lake's own volumes set, if no more arrived from above."""
    low: Floats
    high: Floats
    owed: Floats
    """To the lake below."""
    least: Floats
    most: Floats
    route_most: Floats
    """Within each row."""


@inline
def is_on_route(model: Model, routes: Routes, waterway: int) -> bool:
    return bool(model.waterways[waterway].target == routes.below[model.waterways[waterway].source])


@inline
def has_ramp_from(model: Model, routes: Routes, waterway: int, step: int) -> bool:
    return bool(routes.ramp_m3s[waterway] < math.inf and (step > 0 or model.waterways[waterway].has_past != 0))


@inline
def set_budgets(
    model: Model, ahead: Ahead, c: Corridors, week: Floats, volumes_hm3: Floats, state: Floats, step: int
) -> None:
    """`volumes_hm3` are the allowed ones, as [(least, most), lake, step]."""
    per_hm3 = model.river[0].m3s_per_hm3
    for reservoir in range(len(model.reservoirs)):
        record, inflows_m3s = model.reservoirs[reservoir], week[model.river[0].inflows_at + reservoir]
        stored, first, last_m3s = state[record.state_at + VOLUME] * per_hm3, step, inflows_m3s[ahead.known_until - 1]
        for row in range(len(ahead.ends)):
            end = ahead.ends[row]
            for known in range(first, min(end + 1, ahead.known_until)):
                stored += inflows_m3s[known]
            dry_m3s = min(last_m3s, max(last_m3s * ahead.kept[row, reservoir], ahead.lowest_m3s[reservoir]))
            stored += dry_m3s * max(end + 1 - max(first, ahead.known_until), 0) - ahead.withdrawal[row, reservoir]
            stored += state[record.state_at + TRANSIT + row] if row < record.transit_steps else 0.0
            low_hm3, high_hm3, first = volumes_hm3[0, reservoir, end], volumes_hm3[1, reservoir, end], end + 1
            reserved_hm3 = min(
                model.series[end, record.series_at + MIN_HM3] + ahead.reserve_hm3[row, reservoir], high_hm3
            )
            c.needed[reservoir, row] = stored - high_hm3 * per_hm3
            c.spare[reservoir, row] = stored - max(low_hm3, reserved_hm3) * per_hm3


@inline
def _set_rates(
    model: Model, routes: Routes, ahead: Ahead, c: Corridors, state: Floats, step: int, spills: bool
) -> None:
    for reservoir in range(len(model.reservoirs)):
        spillway = model.river[0].first_spillway + reservoir
        for row in range(len(ahead.least)):
            released, pumped, most, route_most = 0.0, 0.0, 0.0, 0.0
            for position in range(model.reservoirs[reservoir].outlets_at, model.reservoirs[reservoir].outlets_end):
                waterway = as_index(model.outlets[position])
                low, high = ahead.least[row, waterway], ahead.most[row, waterway]
                if has_ramp_from(model, routes, waterway, step):
                    last, reach = state[model.waterways[waterway].state_at], routes.ramp_m3s[waterway] * (row + 1)
                    low, high = min(max(low, last - reach), high), max(min(high, last + reach), low)
                released, pumped, most = released + max(low, 0.0), pumped + min(low, 0.0), most + high
                route_most += high if is_on_route(model, routes, waterway) else 0.0
            spill = ahead.most[row, spillway] if spills else max(ahead.min_release[row, reservoir] - most, 0.0)
            c.least[reservoir, row], c.most[reservoir, row] = (
                max(released, ahead.min_release[row, reservoir]) + pumped,
                most + spill,
            )
            c.route_most[reservoir, row] = route_most + (spill if is_on_route(model, routes, spillway) else 0.0)


@inline
def _add_sent(routes: Routes, c: Corridors, source: int, shift: int, low: Floats, high: Floats, sign: float) -> None:
    """Add the least and the most that `source` can have sent down its route by `shift` rows earlier."""
    capacity = 0.0
    for row in range(len(low)):
        if 0 <= row - shift < len(low):
            least, most = c.low[source, row - shift], c.high[source, row - shift]
            if routes.splits[source]:
                capacity += c.route_most[source, row - shift]
                least, most = min(least, 0.0), min(most, capacity)
            low[row] += sign * (least if sign > 0 else most)
            high[row] += sign * (most if sign > 0 else least)


@called
def narrow(routes: Routes, c: Corridors, reservoir: int, heeds_below: bool, scratch: Floats) -> bool:
    """Work out a lake's corridor anew from those of its neighbours. Says whether it is open all the way."""
    low, high, owed, rows = c.low[reservoir], c.high[reservoir], c.owed[reservoir], c.low.shape[1]
    for row in range(rows):
        low[row], high[row], owed[row] = c.needed[reservoir, row], c.spare[reservoir, row], -math.inf
    below, lag = routes.below[reservoir], routes.lag[reservoir]
    for source in range(len(routes.below)):
        if routes.below[source] == reservoir:
            _add_sent(routes, c, source, routes.lag[source], low, high, 1.0)
    if heeds_below and below >= 0:
        wanted, taken = scratch[0], scratch[1]
        for row in range(rows):
            wanted[row], taken[row] = c.low[below, row] - c.spare[below, row], c.high[below, row] - c.needed[below, row]
        for source in range(len(routes.below)):
            if routes.below[source] == below and source != reservoir:
                _add_sent(routes, c, source, routes.lag[source], wanted, taken, -1.0)
        for row in range(rows - lag - 1, -1, -1):
            later = owed[row + 1] - c.route_most[reservoir, row + 1] if row + 1 < rows else -math.inf
            owed[row] = max(wanted[row + lag], later)
            low[row] = max(low[row], owed[row])
            high[row] = high[row] if routes.splits[reservoir] else min(high[row], taken[row + lag])
    floor, ceiling = 0.0, 0.0
    for row in range(rows):
        floor, ceiling = (
            max(low[row], floor + c.least[reservoir, row]),
            min(high[row], ceiling + c.most[reservoir, row]),
        )
        low[row], high[row] = floor, ceiling
    is_open = floor <= ceiling + ROUNDING
    for row in range(rows - 1, 0, -1):
        low[row - 1] = max(low[row - 1], low[row] - c.most[reservoir, row])
        high[row - 1] = min(high[row - 1], high[row] - c.least[reservoir, row])
        high[row] = max(high[row], low[row])
        is_open &= low[row - 1] <= high[row - 1] + ROUNDING
    high[0] = max(high[0], low[0])  # what is due now comes before what may be short later
    return bool(is_open)


@inline
def find_corridors(
    model: Model, routes: Routes, ahead: Ahead, c: Corridors, state: Floats, step: int, scratch: Floats
) -> None:
    """Without spill if the rules can be met so, and else with it."""
    count = len(model.reservoirs)
    for attempt in range(2):
        spills = attempt > 0
        _set_rates(model, routes, ahead, c, state, step, spills)
        is_open = True
        for turn in range(2 * count - 1):  # down the river, and back up
            reservoir = as_index(model.reservoirs[min(turn, 2 * count - 2 - turn)].nth_upstream)
            is_open &= narrow(routes, c, reservoir, turn >= count - 1, scratch)
            if not (is_open or spills):
                break
        if is_open:
            break


@inline
def commit(model: Model, routes: Routes, c: Corridors, waterway: int, flow_m3s: float, arriving_m3s: Floats) -> None:
    """Book a flow of this step, so that its lake's corridor bounds only what it releases later."""
    source, target = model.waterways[waterway].source, model.waterways[waterway].target
    for row in range(c.low.shape[1] if flow_m3s != 0 else 0):
        c.low[source, row] -= flow_m3s
        c.high[source, row] -= flow_m3s
        if target >= 0:
            arrived = flow_m3s * (
                routes.arrived[waterway, min(row, routes.arrived.shape[1] - 1)] if flow_m3s > 0 else 1.0
            )
            c.needed[target, row] += arrived
            c.spare[target, row] += arrived
            arriving_m3s[target] += arrived if row == 0 else 0.0


@inline
def close_step(c: Corridors, reservoir: int) -> None:
    floor, ceiling = 0.0, 0.0
    c.low[reservoir, 0] = c.high[reservoir, 0] = c.route_most[reservoir, 0] = 0.0
    for row in range(1, c.low.shape[1]):
        floor = max(c.low[reservoir, row], floor + c.least[reservoir, row])
        ceiling = max(min(c.high[reservoir, row], ceiling + c.most[reservoir, row]), floor)
        c.low[reservoir, row], c.high[reservoir, row] = floor, ceiling

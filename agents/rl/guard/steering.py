"""Choose the flows nearest to a policy's requests that keep each lake in its corridor."""

import math
from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.entries import run, set_ranges
from hydrogym.kernel.jit import as_index, called, entry, inline
from hydrogym.kernel.layout import LEVEL, TOLERANCE, VOLUME, Model, Outcome

from .corridors import (
    ROUNDING,
    Ahead,
    Corridors,
    Routes,
    close_step,
    commit,
    find_corridors,
    has_ramp_from,
    is_on_route,
    narrow,
    set_budgets,
)

_HEAD_MARGIN = 0.04
"""Where limits move with the head, a plant is expected to release this much more, or pump this much less, than it
does at the step's start. Water that stays behind can be spilled; none can be called back."""
_LAG_MARGIN = 0.015
"""Across a lag it is held this far below its limit instead, as the lake below would learn of a shortfall too late."""
_TRIALS = 8


class Bench(NamedTuple):
    """Working space for one episode's step."""

    ranges_m3s: Floats
    """By plant or gate: off, and then a (low, high) for each combination of units."""
    range_counts: Ints
    caps_m3s: Floats
    planned_m3s: Floats
    arriving_m3s: Floats
    scratch: Floats
    state: Floats
    no_fixed_counts: Ints


class Limits(NamedTuple):
    """On one outlet's flow."""

    ramp_low: float
    ramp_high: float
    ceiling: float
    floor: float
    """Below it, the rest must be spilled."""
    min_release: float


@inline
def _find_ranges(model: Model, out: Outcome, bench: Bench, state: Floats, step: int, waterway: int) -> None:
    link, ranges = model.waterways[waterway], bench.ranges_m3s[waterway]
    at, count = model.reservoirs[link.source].state_at, 1
    ranges[0, 0] = ranges[0, 1] = 0.0
    if waterway >= model.river[0].plant_count:
        ranges[0, 1] = max(curve_value(link.gate_limit, model.numbers, state[at + VOLUME], 0.0), 0.0)
    lower_m = state[model.reservoirs[max(link.target, 0)].state_at + LEVEL]
    for sign in (1.0, -1.0):
        first, end = (
            (link.combinations_at, link.pump_combinations_at)
            if sign > 0
            else (link.pump_combinations_at, link.combinations_end)
        )
        if (
            first == end
            or not model.series[step, link.series_at + (layout.MAY_GENERATE if sign > 0 else layout.MAY_PUMP)]
        ):
            continue
        usual_m3s = sign * max(abs(state[link.state_at]), TOLERANCE)
        set_ranges(model, out, link, step, state[at + LEVEL], lower_m, usual_m3s)
        factor = sign + _HEAD_MARGIN * link.limits_need_head
        is_promised = sign > 0 and link.limits_need_head and link.instant_share < 1
        for index in range(first, end):
            low, high = out.combinations[index].low_m3s * factor, out.combinations[index].high_m3s * factor
            high = max(out.combinations[index].high_m3s * (1 - _LAG_MARGIN), low) if is_promised else high
            if out.combinations[index].low_m3s <= out.combinations[index].high_m3s:
                ranges[count, 0], ranges[count, 1] = min(low, high), max(low, high)
                count += 1
    bench.range_counts[waterway] = count


@inline
def _beyond(amount: float) -> float:
    return amount if amount > ROUNDING else 0.0


@called
def _choose(ranges_m3s: Floats, cap_m3s: float, wish: float, limits: Limits) -> float:
    """In this order: keep the ramp, release no more than the ceiling, spill the least, and stay near the wish."""
    best, best_cost = 0.0, (math.inf, 0.0, 0.0, 0.0)
    for index in range(len(ranges_m3s)):
        low, high = ranges_m3s[index, 0], min(ranges_m3s[index, 1], cap_m3s)
        if low > high:
            continue
        flow = min(max(wish, limits.floor, limits.min_release), limits.ceiling)
        flow = min(max(min(max(flow, limits.ramp_low), limits.ramp_high), low), high)
        unreleased = max(limits.min_release - max(flow, 0.0), 0.0)
        spill = max(limits.floor - flow, unreleased) - (unreleased if flow < 0 else 0.0)
        off_ramp = max(limits.ramp_low - flow, flow - limits.ramp_high)
        cost = (_beyond(off_ramp), _beyond(flow + unreleased - limits.ceiling), _beyond(spill), abs(flow - wish))
        if cost < best_cost:
            best, best_cost = flow, cost
    return best


@inline
def _ramp_reach(routes: Routes, c: Corridors, reservoir: int, waterway: int) -> tuple[float, float]:
    """The flows from which the ramp can still follow the corridor, up and down."""
    ramp, floor, ceiling = routes.ramp_m3s[waterway], -math.inf, math.inf
    for row in range(1, c.low.shape[1] if ramp < math.inf else 0):
        ramped, last_turn = ramp * row * (row + 1) / 2, routes.least_running_m3s[waterway]
        floor = max(floor, (c.low[reservoir, row] - ramped) / (row + 1))
        ceiling = min(ceiling, max((c.high[reservoir, row] - last_turn + ramped) / (row + 1), ramp))
    return floor, ceiling


@inline
def _steer_reservoir(
    model: Model,
    routes: Routes,
    ahead: Ahead,
    c: Corridors,
    bench: Bench,
    week: Floats,
    state: Floats,
    step: int,
    reservoir: int,
    wishes: Floats,
    flows: Floats,
) -> bool:
    """Set the lake's flows, and say whether they differ from what the simulator would make of the wishes."""
    river, record, now = model.river[0], model.reservoirs[reservoir], model.series[step]
    first, end, spillway = record.outlets_at, record.outlets_end, river.first_spillway + reservoir
    water = (state[record.state_at + VOLUME] - now[record.series_at + layout.MIN_HM3]) * river.m3s_per_hm3
    water += (
        bench.arriving_m3s[reservoir]
        + week[river.inflows_at + reservoir, step]
        - now[record.series_at + layout.WITHDRAWAL_M3S]
    )
    room = (now[record.series_at + layout.MAX_HM3] - now[record.series_at + layout.MIN_HM3]) * river.m3s_per_hm3
    for position in range(first, end):
        waterway = as_index(model.outlets[position])
        wish = water if room == 0 and waterway < river.plant_count else wishes[waterway]
        flows[waterway] = _choose(
            bench.ranges_m3s[waterway, : bench.range_counts[waterway]],
            bench.caps_m3s[waterway],
            wish,
            Limits(-math.inf, math.inf, max(water, 0.0), -math.inf, -math.inf),
        )
        water -= flows[waterway]
    aside = math.inf  # what may leave the route without leaving the lake below short
    for row in range(c.low.shape[1] if routes.splits[reservoir] else 0):
        aside = min(aside, max(c.high[reservoir, row] - c.owed[reservoir, row], 0.0))
    has_acted, net, released, routed = False, 0.0, 0.0, 0.0
    for position in range(first, end):
        waterway = as_index(model.outlets[position])
        net, released = net + flows[waterway], released + max(flows[waterway], 0.0)
        routed += flows[waterway] * is_on_route(model, routes, waterway)
    for position in range(first, end):
        waterway = as_index(model.outlets[position])
        link, had, on_route = model.waterways[waterway], flows[waterway], is_on_route(model, routes, waterway)
        net, released, routed = net - had, released - max(had, 0.0), routed - had * on_route
        floor, ceiling = _ramp_reach(routes, c, reservoir, waterway)
        floor = max(floor if end - first == 1 else -math.inf, c.low[reservoir, 0] - net)
        ceiling = min(ceiling, c.high[reservoir, 0] - net, math.inf if on_route else aside - (net - routed))
        floor = max(floor, c.owed[reservoir, 0] - routed) if on_route else floor
        due = ahead.min_release[0, reservoir] - released if ahead.min_release[0, reservoir] > released else -math.inf
        spill_is_free = ahead.most[0, spillway] == math.inf and is_on_route(model, routes, spillway)
        if waterway < river.plant_count and week[link.price_at, step] < 0 and spill_is_free:
            floor, due = min(floor, 0.0), -math.inf
        ramp = routes.ramp_m3s[waterway] if has_ramp_from(model, routes, waterway, step) else math.inf
        last = state[link.state_at]
        flow = _choose(
            bench.ranges_m3s[waterway, : bench.range_counts[waterway]],
            bench.caps_m3s[waterway],
            had,
            Limits(last - ramp, last + ramp, ceiling, floor, due),
        )
        flows[waterway], has_acted, water = flow, has_acted or abs(flow - had) > TOLERANCE, water + had - flow
        net, released, routed = net + flow, released + max(flow, 0.0), routed + flow * on_route
    spill = max(c.low[reservoir, 0] - net, ahead.min_release[0, reservoir] - released, 0.0)
    spill = max(spill, c.owed[reservoir, 0] - routed) if is_on_route(model, routes, spillway) else spill
    overflow = max(water - room, 0.0)
    flows[spillway] = max(min(spill, ahead.most[0, spillway], water), overflow)
    return bool(has_acted or flows[spillway] > overflow + TOLERANCE)


@inline
def _steer(
    model: Model,
    routes: Routes,
    ahead: Ahead,
    c: Corridors,
    bench: Bench,
    week: Floats,
    state: Floats,
    wishes: Floats,
    flows: Floats,
) -> bool:
    """Decide the lakes from the top, each knowing what those above have sent."""
    step, has_acted, first_spillway = as_index(state[layout.STEP]), False, model.river[0].first_spillway
    find_corridors(model, routes, ahead, c, state, step, bench.scratch)
    for reservoir in range(len(model.reservoirs)):
        record = model.reservoirs[reservoir]
        bench.arriving_m3s[reservoir] = state[record.state_at + layout.TRANSIT] if record.transit_steps else 0.0
    for turn in range(len(model.reservoirs)):
        reservoir = as_index(model.reservoirs[turn].nth_upstream)
        narrow(routes, c, reservoir, turn >= 0, bench.scratch)
        has_acted |= _steer_reservoir(model, routes, ahead, c, bench, week, state, step, reservoir, wishes, flows)
        for position in range(model.reservoirs[reservoir].outlets_at, model.reservoirs[reservoir].outlets_end):
            waterway = as_index(model.outlets[position])
            commit(model, routes, c, waterway, flows[waterway], bench.arriving_m3s)
        commit(model, routes, c, first_spillway + reservoir, flows[first_spillway + reservoir], bench.arriving_m3s)
        close_step(c, reservoir)
    for waterway in range(len(flows)):
        bench.planned_m3s[waterway] = flows[waterway]
        flows[waterway] /= 1 - _HEAD_MARGIN * model.waterways[waterway].limits_need_head * (
            flows[waterway] < 0
        )  # the same whole pumps
    return has_acted


@inline
def _cap_power(model: Model, out: Outcome, bench: Bench, cap_mw: float, trial: int) -> bool:
    """If the trial was above the cascade's cap, hold all generating flows down alike. Says if it was."""
    generated_mw, excess_mw = 0.0, -cap_mw
    for plant in range(model.river[0].plant_count):
        generated_mw += max(out.waterways[plant].power_mw, 0.0)
        excess_mw += out.waterways[plant].power_mw
    for plant in range(model.river[0].plant_count if excess_mw > TOLERANCE else 0):
        kept = max(1 - excess_mw / generated_mw * (1 + trial), 0.0)  # power is not in proportion to flow
        bench.caps_m3s[plant] = kept * max(out.waterways[plant].flow_m3s, 0.0)
    return excess_mw > TOLERANCE


@inline
def _spill_what_stayed(model: Model, out: Outcome, bench: Bench, flows: Floats) -> None:
    first_spillway = model.river[0].first_spillway
    for waterway in range(first_spillway, len(flows)):
        flows[waterway] = bench.planned_m3s[waterway]
    for waterway in range(first_spillway):
        flows[first_spillway + model.waterways[waterway].source] += (
            bench.planned_m3s[waterway] - out.waterways[waterway].flow_m3s
        )
    for waterway in range(first_spillway, len(flows)):
        flows[waterway] = max(flows[waterway], 0.0)


@entry
def steer_all(
    model: Model,
    one_step: Outcome,
    routes: Routes,
    ahead: Ahead,
    c: Corridors,
    bench: Bench,
    tries_step: bool,
    weeks: Floats,
    volumes_hm3: Floats,
    states: Floats,
    wishes: Floats,
    flows: Floats,
    acted: Bools,
) -> None:
    """Fill in each episode's `flows`. If it `tries_step` on the kernel, it mends what the heads and the power break."""
    reservoirs, waterways, units, money, breaches, combinations = one_step
    out = Outcome(reservoirs[0], waterways[0], units[0], money[0], breaches[0], combinations)
    for env in range(len(states)):
        state, week, must_steer = states[env], weeks[env], True
        step = as_index(state[layout.STEP])
        for waterway in range(model.river[0].first_spillway):
            _find_ranges(model, out, bench, state, step, waterway)
            bench.caps_m3s[waterway] = math.inf
        acted[env] = False
        for trial in range(_TRIALS + 1):
            if must_steer:
                set_budgets(model, ahead, c, week, volumes_hm3[env], state, step)
                acted[env] |= _steer(model, routes, ahead, c, bench, week, state, wishes[env], flows[env])
            if not tries_step or trial == _TRIALS:
                break
            for index in range(len(state)):
                bench.state[index] = state[index]
            request = flows[env : env + 1]
            run(
                model,
                week,
                bench.state,
                request,
                bench.no_fixed_counts,
                reservoirs,
                waterways,
                units,
                money,
                breaches,
                combinations,
            )
            is_broken = False
            for breach in out.breaches:
                is_broken |= breach != 0
            if not is_broken:
                break
            acted[env], must_steer = True, _cap_power(model, out, bench, model.series[step, layout.MAX_POWER_MW], trial)
            if not must_steer:
                _spill_what_stayed(model, out, bench, flows[env])

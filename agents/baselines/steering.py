"""Step one reservoir through the horizon, and move each preferred flow to the nearest that keeps the rules.

A flow must be one that the machines and the step's own limits allow, and it must end the step inside the corridor.
Only this reservoir's water balance is followed. The kernel gives the machines' ranges at each step's head.
"""

import math

from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.entries import set_ranges
from hydrogym.kernel.jit import as_index, called, entry
from hydrogym.kernel.layout import NO_FLOW_M3S, TOLERANCE, Model, Outcome, Record
from hydrogym.kernel.plants import combinations_of

from .corridor import begin_day, build_corridor
from .ramps import edge_stock, flow_at_edge_m3s
from .ranges import (
    ROUNDING_M3S,
    add_differences,
    add_range,
    add_to_each,
    copy,
    force_between,
    highest,
    keep_between,
    keep_within,
    lowest,
    set_range,
    set_widened,
)
from .records import HIGH, LOW, NO_SPILL, GuardedReservoir, least_stock_at, level_m, most_stock_at

_MOST_HEAD_TRIALS = 20
"""Where limits depend on the head, a step's flows and its head are found by substitution."""
_SETTLED_M3S = 1e-8


@entry
def steer(model: Model, out: Outcome, reservoir: GuardedReservoir) -> None:
    """Set the flow of each plant and gate, the spill and the end stock, in every row."""
    header = reservoir.header[0]
    build_corridor(reservoir)
    stock = header.start_stock
    for row in range(len(reservoir.rows)):
        if header.has_daily_limit and (row == 0 or reservoir.rows[row - 1].ends_day):
            begin_day(reservoir, row, header.day_mark_m if row == 0 else level_m(reservoir.level_table, stock))
        if header.follows_path:
            _prefer_the_path(reservoir, row, stock)

        step = reservoir.rows[row]
        step.end_stock = stock
        for trial in range(_MOST_HEAD_TRIALS):
            for outlet in range(len(reservoir.outlets)):
                _set_machine_ranges(model, out, reservoir, row, outlet, stock)
                _keep_allowed(reservoir, row, outlet, stock)
            change_m3s = _decide(reservoir, row, stock)
            if not header.needs_head or (trial > 0 and change_m3s < _SETTLED_M3S):
                break
        _move_outlets_on(reservoir, row)
        stock = step.end_stock


@called
def _prefer_the_path(reservoir: GuardedReservoir, row: int, stock: float) -> None:
    """Share out what brings the stock onto its path. Each plant or gate is filled before the next one opens."""
    step = reservoir.rows[row]
    left_m3s = stock + step.gain_m3s - step.path_stock
    for outlet in range(len(reservoir.outlets)):
        limits = reservoir.outlet_rows[row, outlet]
        least_m3s = min(lowest(reservoir.flows[row, outlet]), 0.0)
        limits.preferred_m3s = min(max(left_m3s, least_m3s), limits.capacity_m3s)
        left_m3s -= limits.preferred_m3s


@called
def _set_machine_ranges(
    model: Model, out: Outcome, reservoir: GuardedReservoir, row: int, outlet: int, stock: float
) -> None:
    """Open the flows that a plant or gate can take, if the step ends with the stock last tried."""
    river = model.river[0]
    header = reservoir.header[0]
    own = reservoir.outlets[outlet]
    limits = reservoir.outlet_rows[row, outlet]
    options = reservoir.options[outlet]
    waterway = model.waterways[own.waterway]
    if own.waterway >= river.plant_count:
        limit_m3s = curve_value(waterway.gate_limit, model.numbers, stock * river.hm3_per_m3s, 0.0)
        set_range(options, 0.0, max(limit_m3s, 0.0))
        return
    if not waterway.limits_need_head:
        copy(options, reservoir.flows[row, outlet])
        return

    level = model.reservoirs[header.index].level
    start_m = curve_value(level, model.numbers, stock * river.hm3_per_m3s, 0.0)
    end_m = curve_value(level, model.numbers, reservoir.rows[row].end_stock * river.hm3_per_m3s, 0.0)
    head_level_m = start_m + river.end_level_weight * (end_m - start_m)
    set_range(options, 0.0, 0.0)
    directions = 2 if limits.least_m3s < 0 else 1
    for direction in range(directions):
        pumping = direction == 1
        # A tiny flow still tells the direction.
        trial_m3s = min(own.pump_trial_m3s, -NO_FLOW_M3S) if pumping else own.turbine_trial_m3s
        set_ranges(model, out, waterway, header.first_step + row, head_level_m, limits.lower_level_m, trial_m3s)
        first, end = combinations_of(waterway, pumping)
        for index in range(first, end):
            low_m3s = out.combinations[index].low_m3s
            high_m3s = out.combinations[index].high_m3s
            if low_m3s <= high_m3s:
                add_range(options, -high_m3s if pumping else low_m3s, -low_m3s if pumping else high_m3s)


@called
def _keep_allowed(reservoir: GuardedReservoir, row: int, outlet: int, stock: float) -> None:
    """Keep the options for which there is water, and which the outlet's own limits allow."""
    step = reservoir.rows[row]
    own = reservoir.outlets[outlet]
    limits = reservoir.outlet_rows[row, outlet]
    options = reservoir.options[outlet]
    water_m3s = max(stock + step.gain_m3s - step.min_stock, 0.0)
    water_below_m3s = math.inf
    if own.draws_from_reservoir:
        water_below_m3s = max(own.below_stock + limits.below_gain_m3s - limits.below_min_stock, 0.0)
    keep_between(options, max(limits.least_m3s, -water_below_m3s), min(limits.most_m3s, water_m3s))
    if not own.has_ramp:
        return

    keep_between(options, own.flow_before_m3s + limits.ramp_low_m3s, own.flow_before_m3s + limits.ramp_high_m3s)
    if row + 1 < len(reservoir.rows):
        scratch = reservoir.scratch[0]
        following = reservoir.outlet_rows[row + 1, outlet]
        next_flows = reservoir.flows[row + 1, outlet]
        set_widened(scratch.allowed, next_flows, -following.ramp_high_m3s, -following.ramp_low_m3s)
        keep_within(options, scratch.allowed, scratch.spare)


@called
def _decide(reservoir: GuardedReservoir, row: int, stock: float) -> float:
    """Set one step's flows: the plants and gates in turn, and then the spill. Returns the largest change of a flow."""
    step = reservoir.rows[row]
    full_stock = stock + step.gain_m3s
    # The outflows, net of pumping, that end the step inside the corridor, and the least that leads to no spill.
    scratch = reservoir.scratch[0]
    outflows = scratch.outflows
    copy(scratch.part, reservoir.stocks[row])
    no_spill = step.no_spill_stock
    if reservoir.header[0].has_level_limit:
        start_m = level_m(reservoir.level_table, stock)
        least = least_stock_at(reservoir.level_table, start_m + step.level_low_m)
        most = most_stock_at(reservoir.level_table, start_m + step.level_high_m)
        force_between(scratch.part, least, most)
        no_spill = min(max(no_spill, least), most)
    set_range(scratch.spare, full_stock, full_stock)
    outflows.count = 0
    add_differences(outflows, scratch.spare, scratch.part, -math.inf, math.inf)

    released_m3s = 0.0
    net_m3s = 0.0
    largest_change_m3s = 0.0
    for outlet in range(len(reservoir.outlets)):
        flow_m3s = _choose(reservoir, row, outlet, full_stock, no_spill, net_m3s, released_m3s)
        limits = reservoir.outlet_rows[row, outlet]
        largest_change_m3s = max(largest_change_m3s, abs(flow_m3s - limits.flow_m3s))
        limits.flow_m3s = flow_m3s
        if flow_m3s > 0:
            reservoir.outlets[outlet].turbine_trial_m3s = flow_m3s
        elif flow_m3s < 0:
            reservoir.outlets[outlet].pump_trial_m3s = flow_m3s
        released_m3s += max(flow_m3s, 0.0)
        net_m3s += flow_m3s

    left_stock = full_stock - net_m3s
    step.spill_m3s = _spill_m3s(reservoir, row, left_stock, net_m3s, released_m3s)
    # A withdrawal that finds no water goes unserved.
    step.end_stock = max(left_stock - step.spill_m3s, min(step.min_stock, stock))
    return largest_change_m3s


@called
def _choose(
    reservoir: GuardedReservoir,
    row: int,
    outlet: int,
    full_stock: float,
    no_spill_stock: float,
    net_m3s: float,
    released_m3s: float,
) -> float:
    """The largest option up to the preferred flow, raised to avoid spill as far as the corridor lets it.

    `full_stock` is what the step would end with if nothing left. The outlets before have taken `net_m3s` of that.
    """
    step = reservoir.rows[row]
    options = reservoir.options[outlet]
    outflows = reservoir.scratch[0].outflows
    left_stock = full_stock - net_m3s
    owed_m3s = step.least_release_m3s - released_m3s
    room_m3s = max(step.most_release_m3s - released_m3s, 0.0)

    rest = reservoir.scratch[0].rest
    set_range(rest, step.least_spill_m3s, step.most_spill_m3s)
    later_preferred_m3s = 0.0
    for later in range(outlet + 1, len(reservoir.outlets)):
        add_to_each(rest, reservoir.options[later], reservoir.scratch[0].spare)
        later_preferred_m3s += reservoir.outlet_rows[row, later].preferred_m3s
    least_rest_m3s = lowest(rest)
    most_rest_m3s = min(highest(rest), room_m3s)

    keep_between(options, -math.inf, min(room_m3s, max(left_stock - step.min_stock, 0.0)))
    _keep_inside_corridor(reservoir.scratch[0], options, net_m3s, owed_m3s, room_m3s)
    needed_m3s = left_stock - no_spill_stock
    if owed_m3s > 0:
        needed_m3s = max(needed_m3s, owed_m3s)
    floor_m3s = needed_m3s - later_preferred_m3s
    keep_between(options, -math.inf, max(highest(outflows) - net_m3s, owed_m3s, 0.0))

    if reservoir.outlets[outlet].has_ramp:
        most_m3s = flow_at_edge_m3s(reservoir, row, outlet, as_index(LOW), left_stock - least_rest_m3s)
        keep_between(options, -math.inf, most_m3s)
        least_m3s = flow_at_edge_m3s(reservoir, row, outlet, as_index(HIGH), left_stock - most_rest_m3s)
        keep_between(options, least_m3s, math.inf)
        least_m3s = flow_at_edge_m3s(reservoir, row, outlet, as_index(NO_SPILL), left_stock - later_preferred_m3s)
        floor_m3s = max(floor_m3s, least_m3s)
    keep_between(options, floor_m3s, math.inf)

    preferred_m3s = reservoir.outlet_rows[row, outlet].preferred_m3s
    if preferred_m3s < 0 and reservoir.header[0].follows_path:  # a pump waits until there is room for all it lifts
        keep_between(options, preferred_m3s, math.inf)
        return lowest(options)
    keep_between(options, -math.inf, preferred_m3s)
    return highest(options)


@called
def _keep_inside_corridor(scratch: Record, options: Record, net_m3s: float, owed_m3s: float, room_m3s: float) -> None:
    """Keep the options that the later outlets and the spill, in `scratch.rest`, can make up to a good outflow."""
    wanted = scratch.part
    scratch.allowed.count = 0
    set_widened(wanted, scratch.outflows, -net_m3s, -net_m3s)
    force_between(wanted, owed_m3s if owed_m3s > 0 else -math.inf, room_m3s)
    add_differences(scratch.allowed, wanted, scratch.rest, 0.0, math.inf)
    # Beside a pump, the others have to release all that is owed.
    if lowest(options) < 0 and highest(scratch.rest) >= owed_m3s - ROUNDING_M3S:
        set_widened(wanted, scratch.outflows, -net_m3s, -net_m3s)
        keep_between(scratch.rest, owed_m3s if owed_m3s > 0 else -math.inf, room_m3s)
        add_differences(scratch.allowed, wanted, scratch.rest, -math.inf, -TOLERANCE)
    if scratch.allowed.count:
        keep_within(options, scratch.allowed, scratch.spare)


@called
def _spill_m3s(reservoir: GuardedReservoir, row: int, left_stock: float, net_m3s: float, released_m3s: float) -> float:
    """The least spill that ends the step inside the corridor, as far as the limits allow, and any overflow."""
    step = reservoir.rows[row]
    outflows = reservoir.scratch[0].outflows
    least_m3s = max(step.least_release_m3s - released_m3s, step.least_spill_m3s)
    for outlet in range(len(reservoir.outlets)):
        if reservoir.outlets[outlet].has_ramp and step.most_spill_m3s < math.inf:
            flow_m3s = reservoir.outlet_rows[row, outlet].flow_m3s
            excess = left_stock - edge_stock(reservoir, row, outlet, as_index(HIGH), flow_m3s)
            least_m3s = max(least_m3s, min(excess, highest(outflows) - net_m3s))
    keep_between(outflows, net_m3s + least_m3s, math.inf)
    spill_m3s = max(lowest(outflows) - net_m3s, least_m3s)
    spill_m3s = min(spill_m3s, step.most_spill_m3s, step.most_release_m3s - released_m3s, left_stock - step.min_stock)
    return float(max(spill_m3s, left_stock - step.max_stock, 0.0))


@called
def _move_outlets_on(reservoir: GuardedReservoir, row: int) -> None:
    for outlet in range(len(reservoir.outlets)):
        own = reservoir.outlets[outlet]
        limits = reservoir.outlet_rows[row, outlet]
        own.flow_before_m3s = limits.flow_m3s
        if own.draws_from_reservoir:
            stock = own.below_stock + limits.below_gain_m3s + min(limits.flow_m3s, 0.0)
            if row >= own.lag:
                stock += max(reservoir.outlet_rows[row - own.lag, outlet].flow_m3s, 0.0)
            own.below_stock = min(max(stock, limits.below_min_stock), limits.below_max_stock)

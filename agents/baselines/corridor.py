"""The stocks of one reservoir from which its rules can still be met, worked backwards from the end.

With what it gains taken as given, a reservoir that must end step t in the set S[t] has to start it in

    S[t−1] = S[t] + outflows[t] − gain[t]

and within the limits on its volume, and near enough to S[t] for the limits on its change of level. The outflows have
gaps below a unit's least flow, in forbidden zones and between whole pumps. Unless spill can fill those, S has gaps too
in the last steps before a target.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called
from hydrogym.kernel.layout import Record

from .ramps import set_flows, set_ramp_edges
from .ranges import (
    ROUNDING_M3S,
    add_sums,
    add_to_each,
    copy,
    force_between,
    highest,
    keep_between,
    lowest,
    set_range,
)
from .records import GuardedReservoir, least_stock_at, level_m, most_stock_at


@called
def build_corridor(reservoir: GuardedReservoir) -> None:
    for outlet in range(len(reservoir.outlets)):
        set_flows(reservoir, outlet)
    for row in range(len(reservoir.rows)):
        step = reservoir.rows[row]
        step.least_passed_m3s = 0.0
        step.most_passed_m3s = 0.0
        for outlet in range(len(reservoir.outlets)):
            step.least_passed_m3s += lowest(reservoir.flows[row, outlet])
            step.most_passed_m3s += highest(reservoir.flows[row, outlet])

    last_row = len(reservoir.rows) - 1
    last = reservoir.rows[last_row]
    set_range(reservoir.stocks[last_row], last.low_stock, last.high_stock)
    last.no_spill_stock = last.high_stock
    _sweep_back(reservoir, last_row, as_index(0))


@called
def begin_day(reservoir: GuardedReservoir, row: int, day_mark_m: float) -> None:
    """Narrow the rest of this day to the daily change allowed from the level at which it began."""
    last_row = _last_row_of_day(reservoir, row)
    last = reservoir.rows[last_row]
    least = least_stock_at(reservoir.level_table, day_mark_m + last.daily_low_m)
    most = most_stock_at(reservoir.level_table, day_mark_m + last.daily_high_m)
    force_between(reservoir.stocks[last_row], least, most)
    last.no_spill_stock = min(max(last.no_spill_stock, least), most)
    _sweep_back(reservoir, last_row, row)


@called
def _last_row_of_day(reservoir: GuardedReservoir, row: int) -> int:
    """The horizon may cut the day short."""
    while row < len(reservoir.rows) - 1 and not reservoir.rows[row].ends_day:
        row += 1
    return row


@called
def _sweep_back(reservoir: GuardedReservoir, last_row: int, first_row: int) -> None:
    for row in range(last_row, first_row - 1, -1):
        if row < last_row:
            _set_stocks(reservoir, row)
        for outlet in range(len(reservoir.outlets)):
            if reservoir.outlets[outlet].has_ramp:
                set_ramp_edges(reservoir, row, outlet)


@called
def _set_stocks(reservoir: GuardedReservoir, row: int) -> None:
    """The stocks at the end of a row from which the next row's can be reached."""
    step = reservoir.rows[row]
    following = reservoir.rows[row + 1]
    stocks = reservoir.stocks[row]
    next_stocks = reservoir.stocks[row + 1]
    table = reservoir.level_table

    outflows = reservoir.scratch[0].outflows
    _set_outflows(reservoir, row + 1, outflows)
    stocks.count = 0
    add_sums(stocks, next_stocks, outflows, -following.gain_m3s)
    without_spill_m3s = min(max(following.most_passed_m3s, following.least_release_m3s), following.most_release_m3s)
    no_spill = following.no_spill_stock + without_spill_m3s - following.gain_m3s

    if reservoir.header[0].has_level_limit:
        least_change = following.gain_m3s - highest(outflows)
        most_change = following.gain_m3s - lowest(outflows)
        least, most = _able_to_take(table, following, least_change, most_change)
        keep_between(stocks, least, most)
        _keep_within_reach(table, stocks, next_stocks, following.level_low_m, following.level_high_m)
        no_spill = min(no_spill, most_stock_at(table, level_m(table, following.no_spill_stock) - following.level_low_m))
    if reservoir.header[0].has_daily_limit and step.ends_day:
        last_row = _last_row_of_day(reservoir, row + 1)
        last = reservoir.rows[last_row]
        _keep_within_reach(table, stocks, reservoir.stocks[last_row], last.daily_low_m, last.daily_high_m)

    force_between(stocks, step.low_stock, step.high_stock)
    step.no_spill_stock = min(max(no_spill, step.low_stock), highest(stocks))


@called
def _set_outflows(reservoir: GuardedReservoir, row: int, outflows: Record) -> None:
    """All that a step can release, less what it pumps."""
    step = reservoir.rows[row]
    flows = reservoir.flows[row]
    scratch = reservoir.scratch[0]

    # Either no plant pumps, or those that may do so release nothing.
    set_range(outflows, step.least_spill_m3s, step.most_spill_m3s)
    set_range(scratch.rest, 0.0, 0.0)
    for outlet in range(len(flows)):
        if lowest(flows[outlet]) >= 0:
            add_to_each(outflows, flows[outlet], scratch.spare)
        else:
            copy(scratch.part, flows[outlet])
            keep_between(scratch.part, -math.inf, 0.0)
            add_to_each(scratch.rest, scratch.part, scratch.spare)
    if lowest(scratch.rest) >= 0:
        keep_between(outflows, step.least_release_m3s, step.most_release_m3s)
        return

    beside_pumps = scratch.allowed
    copy(beside_pumps, outflows)
    keep_between(beside_pumps, step.least_release_m3s, step.most_release_m3s)
    for outlet in range(len(flows)):
        if lowest(flows[outlet]) < 0:
            copy(scratch.part, flows[outlet])
            keep_between(scratch.part, 0.0, math.inf)
            add_to_each(outflows, scratch.part, scratch.spare)
    keep_between(outflows, step.least_release_m3s, step.most_release_m3s)
    if highest(beside_pumps) >= step.least_release_m3s - ROUNDING_M3S:
        add_sums(outflows, beside_pumps, scratch.rest, 0.0)


@called
def _keep_within_reach(table: Floats, stocks: Record, later_stocks: Record, low_m: float, high_m: float) -> None:
    """Keep the stocks from which a change of level between these limits leads to the later ones."""
    least = least_stock_at(table, level_m(table, lowest(later_stocks)) - high_m)
    most = most_stock_at(table, level_m(table, highest(later_stocks)) - low_m)
    keep_between(stocks, least, most)


@called
def _able_to_take(table: Floats, step: Record, least_change: float, most_change: float) -> tuple[float, float]:
    """The least and the most that a step may start with, if its stock has to change by an amount in this range.

    A flood that cannot be released raises the level least where the surface is widest. If no stock will do, or if
    the stock need not change at all, there is no limit.
    """
    if least_change <= 0 <= most_change:
        return -math.inf, math.inf
    first = as_index(0)
    last = table.shape[1] - 1
    while first <= last and not _can_take(table, first, step, least_change, most_change):
        first += 1
    if first > last:
        return -math.inf, math.inf
    while not _can_take(table, last, step, least_change, most_change):
        last -= 1
    return table[0, first], table[0, last]


@called
def _can_take(table: Floats, knot: int, step: Record, least_change: float, most_change: float) -> bool:
    least_rise_m = level_m(table, table[0, knot] + least_change) - table[1, knot]
    most_rise_m = level_m(table, table[0, knot] + most_change) - table[1, knot]
    return bool(least_rise_m <= step.level_high_m and most_rise_m >= step.level_low_m)

"""A step's money, and the one place in compiled code that sums it."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import PENALTY_AT, SOFT_PENALTY_AT, STEP, VOLUME, Model, Outcome
from hydrogym.kernel.quantities import net_power_mw, room_mw
from hydrogym.kernel.routing import transit_hm3
from hydrogym.money import MONEY_TERMS

_SIGNS = tuple(term.sign for term in MONEY_TERMS)


@inline
def objective(money: Floats) -> float:
    """Incomes less costs: a step's reward."""
    return float(_before_penalty(money) - money[PENALTY_AT])


@inline
def earnings(money: Floats) -> float:
    """The objective without the penalty of hard rules, for a search that ranks their breaches by themselves."""
    return float(_before_penalty(money) - money[SOFT_PENALTY_AT])


@inline
def _before_penalty(money: Floats) -> float:
    total = 0.0
    for term in range(len(_SIGNS)):
        if term != PENALTY_AT and term != SOFT_PENALTY_AT:
            total += _SIGNS[term] * money[term]
    return total


@inline
def count_profit(model: Model, out: Outcome, week: Floats, step: int, state: Floats) -> None:
    """Set the terms of the step's profit, from its powers and from the units that ran in the `state` before it."""
    sales_an_hour = 0.0
    pumping_cost_an_hour = 0.0
    start_cost = 0.0
    for plant in range(model.river[0].plant_count):
        waterway = model.waterways[plant]
        power_mw = out.waterways[plant].power_mw
        sales_an_hour += max(power_mw, 0.0) * week[waterway.price_at, step]
        pumping_cost_an_hour += max(-power_mw, 0.0) * week[waterway.pump_price_at, step]
        for index in range(waterway.units_at, waterway.units_end):
            unit = model.units[index]
            before = state[unit.state_at]
            running = float(out.units[index].running)
            turbine_starts = max(running - max(before, 0.0), 0.0)
            pump_starts = max(min(before, 0.0) - running, 0.0)
            start_cost += unit.start_cost * turbine_starts
            start_cost += unit.pump_start_cost * pump_starts
    hours = model.river[0].step_hours
    out.money[layout.SALES_AT] = sales_an_hour * hours
    out.money[layout.PUMPING_COST_AT] = pumping_cost_an_hour * hours
    out.money[layout.START_COST_AT] = start_cost
    # A river without these terms leaves them at the 0 that working space begins with.
    if model.river[0].has_stop_costs:
        out.money[layout.STOP_COST_AT] = _stop_cost(model, out, state)
    if model.river[0].market_at:
        _count_market(model, out, model.series[step])


@inline
def _stop_cost(model: Model, out: Outcome, state: Floats) -> float:
    cost = 0.0
    for index in range(len(model.units)):
        unit = model.units[index]
        stops = max(state[unit.state_at], 0.0) - max(out.units[index].running, 0)
        cost += unit.stop_cost * max(stops, 0.0)
    return cost


@called
def _count_market(model: Model, out: Outcome, now: Floats) -> None:
    """The terms of `model/market.py`."""
    at = model.river[0].market_at
    hours = model.river[0].step_hours
    out.money[layout.PRICE_IMPACT_AT] = now[at + layout.PRICE_SLOPE] * net_power_mw(model, out) ** 2 * hours
    up_mw, down_mw = room_mw(model, out)
    up_sales = _reserve_sales_an_hour(now, at + layout.RESERVE_UP, up_mw)
    down_sales = _reserve_sales_an_hour(now, at + layout.RESERVE_DOWN, down_mw)
    out.money[layout.RESERVE_SALES_AT] = (up_sales + down_sales) * hours


@inline
def _reserve_sales_an_hour(now: Floats, at: int, held_mw: float) -> float:
    spare_mw = max(held_mw - now[at + layout.OBLIGATION_MW], 0.0)
    return float(now[at + layout.RESERVE_PRICE] * min(spare_mw, now[at + layout.MOST_SALE_MW]))


@inline
def water_value(model: Model, state: Floats) -> float:
    """The worth of all water stored or in transit, before the first step or after the last."""
    total = 0.0
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        stock_hm3 = state[reservoir.state_at + VOLUME] + transit_hm3(model, reservoir, state)
        worth = reservoir.start_water_value if state[STEP] == 0 else reservoir.water_value
        total += curve_value(worth, model.numbers, stock_hm3, 0.0)
    if model.river[0].cut_count:
        total += _least_cut(model, state)
    return total


@called
def _least_cut(model: Model, state: Floats) -> float:
    """F of `model/cuts.py`."""
    least = math.inf
    for cut in range(model.river[0].cut_count):
        at = model.river[0].cuts_at + cut * (1 + len(model.reservoirs))
        value = model.numbers[at]
        for index in range(len(model.reservoirs)):
            reservoir = model.reservoirs[index]
            stock_hm3 = state[reservoir.state_at + VOLUME] + transit_hm3(model, reservoir, state)
            most_hm3 = reservoir.most_start_cut_stock_hm3 if state[STEP] == 0 else reservoir.most_cut_stock_hm3
            value += model.numbers[at + 1 + index] * min(stock_hm3, most_hm3)
        least = min(least, value)
    return least

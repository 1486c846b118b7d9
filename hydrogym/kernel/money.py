"""A step's money, and the one place in compiled code that sums it."""

from hydrogym.arrays import Floats
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import PENALTY_AT, PUMPING_COST_AT, SALES_AT, START_COST_AT, STEP, VOLUME, Model, Outcome
from hydrogym.kernel.routing import transit_hm3
from hydrogym.money import MONEY_TERMS

_SIGNS = tuple(term.sign for term in MONEY_TERMS)


@inline
def objective(money: Floats) -> float:
    """Incomes less costs: a step's reward."""
    return float(earnings(money) + _SIGNS[PENALTY_AT] * money[PENALTY_AT])


@inline
def earnings(money: Floats) -> float:
    """The objective without its penalty, for a search that ranks breaches by themselves."""
    total = 0.0
    for term in range(len(_SIGNS)):
        if term != PENALTY_AT:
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
    out.money[SALES_AT] = sales_an_hour * hours
    out.money[PUMPING_COST_AT] = pumping_cost_an_hour * hours
    out.money[START_COST_AT] = start_cost


@inline
def water_value(model: Model, state: Floats) -> float:
    """The worth of all water stored or in transit, before the first step or after the last."""
    total = 0.0
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        stock_hm3 = state[reservoir.state_at + VOLUME] + transit_hm3(model, reservoir, state)
        worth = reservoir.start_water_value if state[STEP] == 0 else reservoir.water_value
        total += curve_value(worth, model.numbers, stock_hm3, 0.0)
    return total

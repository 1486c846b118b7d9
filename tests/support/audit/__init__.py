"""Check a run against the scenario format in plain Python, from the scenario's data and the real flows alone.

Example:
    result = audit(data, hydrogym.Scenario.from_dict(data), schedule)
"""

from collections import Counter

import hydrogym
from hydrogym.simulation.schedule import FREE, read_schedule
from hydrogym.simulation.simulator import Simulator

from .curves import at, close, curve, limit_of
from .machines import unit_mw
from .plants import AuditedPlant
from .reservoirs import AuditedReservoir
from .rules import breaches_of
from .water import Water

__all__ = ["AuditedReservoir", "at", "audit", "curve", "unit_mw"]

MONEY_TOLERANCE = 0.05
INCOMES = ("sales", "reserve_sales")
COSTS = ("pumping_cost", "start_cost", "stop_cost", "price_impact")
FLOW_RULES = ("withdrawal", "min_release", "max_release", "max_spill")
"""Their breach is a flow, and their rate is for a volume."""


def audit(data, scenario, schedule):
    """Replay a schedule, assert that the result is what the format says, and return it.

    Besides the result, it takes from the simulator only the start, and each unit's flow and greatest flow.
    """
    result = hydrogym.simulate(scenario, schedule)
    simulator = Simulator(scenario)
    unit_types = simulator.river.unit_types
    requests_m3s, running = read_schedule(schedule, simulator.river)
    trace = simulator.run(requests_m3s, running=running)
    start = simulator.states.decode(simulator.start_vector())
    rows = result.table.to_dict("records")

    water = Water(data, start.volume_hm3, {name: each.most_flow_m3s for name, each in unit_types.items()})
    start_value = water.value(0)
    plants = [AuditedPlant(spec, data, start.running, water.levels_m()) for spec in data["plant"]]
    for step, row in enumerate(rows):
        levels_m = water.step(step, row)
        unit_flows_m3s = dict(zip(unit_types, trace.units["flow_m3s"][step].tolist(), strict=True))
        fixed = {name for name, count in zip(unit_types, trace.fixed_running[step], strict=True) if count != FREE}
        for plant in plants:
            plant.step(step, row, levels_m, unit_flows_m3s, fixed)

    money = _market_money(data, plants)
    for plant in plants:
        money.update(plant.money)
    money["end_value"] = water.value(len(rows) - 1) - start_value
    money["profit"] = sum(money[term] for term in INCOMES) - sum(money[term] for term in COSTS)
    money["objective"] = money["profit"] + money["end_value"] - result.penalty
    for term in (*INCOMES, *COSTS, "end_value", "profit", "objective"):
        close(getattr(result, term), money[term], term, MONEY_TOLERANCE)

    breaches = breaches_of(data, rows, water, plants)
    found = {(event.step, event.rule, event.place): event.amount for event in result.violations}
    for key in sorted({*found, *breaches}):
        close(found.get(key, 0), max(breaches.get(key, 0), 0), key, 1.1e-4)
    _check_penalty(data, result)
    return result


def _market_money(data, plants):
    """The terms that depend on all plants together."""
    market = data["market"]
    hours = data["time"]["step_minutes"] / 60
    money = Counter()
    for step in range(data["time"]["steps"]):
        net_mw = sum(plant.powers_mw[step] for plant in plants)
        money["price_impact"] += at(market.get("price_slope_per_mw", 0), step) * net_mw**2 * hours
        for direction in ("up", "down"):
            room_mw = sum(plant.rooms_mw[direction][step] for plant in plants)
            spare_mw = max(room_mw - at(market.get(f"reserve_{direction}_mw", 0), step), 0)
            sold_mw = min(spare_mw, limit_of(market, f"max_reserve_{direction}_sale_mw", step))
            money["reserve_sales"] += at(market.get(f"reserve_{direction}_price", 0), step) * sold_mw * hours
    return money


def _check_penalty(data, result):
    """Soft breaches cost their rate and leave the plan feasible. Default rates are no part of the format."""
    penalty = data.get("penalty", {})
    soft = penalty.get("soft", [])
    hours = data["time"]["step_minutes"] / 60
    rates = {}
    for key in penalty.keys() - {"soft"}:
        rule, _, unit = key.partition("_per_")
        rates[rule] = penalty[key] * (hours if unit == "mwh" else 0.0036 * hours if rule in FLOW_RULES else 1)

    costs = [(event.rule, rates[event.rule] * event.amount) for event in result.violations if event.rule in rates]
    close(result.soft_penalty, sum(cost for rule, cost in costs if rule in soft), "soft_penalty", MONEY_TOLERANCE)
    if len(costs) == len(result.violations):
        close(result.penalty, sum(cost for _, cost in costs), "penalty", MONEY_TOLERANCE)
    assert result.feasible == all(event.rule in soft for event in result.violations)

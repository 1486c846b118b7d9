"""The features that are only money, and so leave the known schedule feasible. They are added last."""

import numpy as np

import hydrogym
from hydrogym.features import Feature
from hydrogym.model.scenario import river_of
from hydrogym.rules.declaration import Part, Sense
from hydrogym.simulation.energy import mwh_per_hm3

from .dice import Dice, rounded


def add_markets(seed, operation):
    for feature, add in MARKETS.items():
        if feature in operation.features:
            add(Dice(seed, feature.name), operation)


def _usual_price(operation):
    return np.abs(operation.river.price).mean()


def _worths_per_hm3(operation):
    """What each reservoir's water sells for, at the usual price."""
    return _usual_price(operation) * mwh_per_hm3(operation.simulator, operation.trace.head_levels_m[0])


def _wandering(dice, operation, usual):
    """One number, or a series around it."""
    if dice.chance(0.4):
        return rounded(usual)
    return rounded(usual * np.exp(0.4 * dice.wander(operation.timeline.steps, memory=6)))


def _price_slope(dice, operation):
    fall_at_full_load = dice.log_uniform(0.03, 0.5) * _usual_price(operation)
    slope = _wandering(dice, operation, fall_at_full_load / operation.capacity_mw)
    operation.data["market"]["price_slope_per_mw"] = slope


def _reserve_sales(dice, operation):
    market = operation.data["market"]
    for direction in dice.some(["up", "down"], 0.5):
        price = dice.uniform(0.04, 0.35) * _usual_price(operation)
        market[f"reserve_{direction}_price"] = _wandering(dice, operation, price)
        if dice.chance(0.7):
            market[f"max_reserve_{direction}_sale_mw"] = rounded(dice.uniform(0.05, 0.3) * operation.capacity_mw)


def _cuts(dice, operation):
    """Tangents of a concave worth, near the volumes that were reached. They take the place of most other end values.

    A reservoir's marginal value falls with its own fill, and with that of the whole river.
    """
    indices, tables = zip(*operation.storing_reservoirs(), strict=True)
    indices = list(indices)
    storages = [operation.river.reservoirs[index].storage for index in indices]
    empty_hm3 = np.array([storage.span_hm3[0] for storage in storages])
    active_hm3 = np.array([storage.active_hm3 for storage in storages])
    full_worths = dice.uniform(0.7, 1.2) * _worths_per_hm3(operation)[indices] * active_hm3
    own_fall = dice.uniform(0.2, 0.8)
    shared_fall = dice.uniform(0.2, 0.8)
    reached_fills = (operation.trace.volumes_hm3[:, indices] - empty_hm3) / active_hm3
    spreads = np.ptp(reached_fills, axis=0) + 0.01
    names = [keys["name"] for keys in tables]

    operation.data["cut"] = []
    for _ in range(dice.choice((3, 8, 20, 60))):
        fills = np.clip([dice.gauss(*each) for each in zip(reached_fills[-1], spreads, strict=True)], 0, 1)
        own_excess = fills - 0.5
        shared_excess = full_worths @ own_excess / full_worths.sum()
        worth = full_worths @ (fills - own_fall * own_excess**2 / 2 - shared_fall * shared_excess**2 / 2)
        per_hm3 = (full_worths / active_hm3 * (1 - own_fall * own_excess - shared_fall * shared_excess)).round(2)
        value = round(float(worth - per_hm3 @ (empty_hm3 + fills * active_hm3)), 2)
        operation.data["cut"].append({"value": value, "per_hm3": dict(zip(names, per_hm3.tolist(), strict=True))})
    for keys in tables:
        if dice.chance(0.85):
            for key in ("final_volume_hm3", "final_level_m", "water_value_per_hm3"):
                keys.pop(key, None)


def _soft_rules(dice, operation):
    """Some rules get a price near what breaking them gains, and a limit that the known schedule may well break."""
    data = operation.data
    has_cost_of_spill = dice.chance(0.35)
    rules = [rule for rule in river_of(hydrogym.Scenario.from_dict(data)).rules if not rule.type.is_physical]
    rule_of_name = {rule.name: rule for rule in rules}
    rates = {}
    for rule in dice.some(list(rule_of_name.values()), 0.15):
        rates[rule.name, rule.type.penalty_key] = dice.log_uniform(0.2, 5) * _worth_of_a_breach(operation, rule)
        _tighten(operation, rule.type, dice.uniform(1, 2))
    if has_cost_of_spill or not rates:
        rates["max_spill", "max_spill_per_hm3"] = dice.log_uniform(0.02, 1) * _worths_per_hm3(operation).max()
        for keys in data["reservoir"]:
            keys["spill"]["max_flow_m3s"] = 0
    data["penalty"] = {"soft": [name for name, _ in rates]} | {key: rounded(rate) for (_, key), rate in rates.items()}


def _worth_of_a_breach(operation, rule):
    """Roughly, in the unit of its key in `[penalty]`."""
    timeline = operation.timeline
    price = _usual_price(operation)
    per_hm3 = _worths_per_hm3(operation).mean()
    if rule.measure.priced_per == "m":
        storage = operation.river.reservoirs[rule.index].storage
        return per_hm3 * storage.active_hm3 / storage.level_range_m
    return {
        "hm3": per_hm3,
        "m3s": per_hm3 * timeline.hm3_per_m3s,
        "mwh": price,
        "mw": price * timeline.step_hours,
        "unit": 0.1 * price * timeline.step_hours * operation.capacity_mw / len(operation.unit_types()),
    }[rule.measure.priced_per]


def _tighten(operation, rule_type, factor):
    if rule_type.sense is Sense.EXACTLY:
        return
    data = operation.data
    tables = {
        Part.RESERVOIR: data["reservoir"],
        Part.SPILLWAY: [keys["spill"] for keys in data["reservoir"]],
        Part.PLANT_OR_GATE: data["plant"] + data["gate"],
        Part.PLANT: data["plant"],
        Part.UNIT: [keys for _, keys in operation.unit_types()],
        Part.MARKET: [data["market"]],
    }
    is_minimum = rule_type.sense in (Sense.AT_LEAST, Sense.NEVER_WITHIN_MINUTES)
    for keys in tables[rule_type.part]:
        if rule_type.key in keys:
            keys[rule_type.key] = rounded(np.multiply(keys[rule_type.key], factor if is_minimum else 1 / factor))


MARKETS = {
    Feature.PRICE_SLOPE: _price_slope,
    Feature.RESERVE_SALES: _reserve_sales,
    Feature.CUTS: _cuts,
    Feature.SOFT_RULES: _soft_rules,
}
"""They run in this order. Cuts remove rules, so the soft ones are chosen after them."""

"""What breaking each rule costs.

A rate given in `[penalty]` is used as it is. The default is meant to make a breach never pay:

    penalty = (margin × the water that the breach frees + a flat amount of water) × the most that 1 hm³ can earn

Machines move water in blocks, so the least breach can make a whole block possible, or save a start. That is the flat
amount. Both grow on rivers where freed water gains more than its own energy, which `leverage.py` finds.
`stakes.py` says what water and blocks can earn.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import Records
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.rules import priced_amount
from hydrogym.rules.rule import Rule
from hydrogym.simulation import stakes
from hydrogym.simulation.leverage import Leverage, PlantScale, demands_power, steps_tied

_MARGIN = 2.0
"""Freed water can gain by its energy and by its head at once, and a last drop can give more power than the mean."""


def price_span(weeks: Realisations) -> Floats:
    """For each week, the most that moving one MWh can gain; at least 1."""
    highest = weeks.prices.max(axis=(1, 2), initial=0)
    lowest = weeks.prices.min(axis=(1, 2), initial=0)
    return np.asarray(np.maximum(highest - lowest, 1))


def set_rates(records: Records, river: River, plants: list[PlantScale]) -> None:
    """Fill in the rates of the kernel's rules."""
    # Water earns on its way through every plant, at prices that differ from week to week, and by being kept.
    mw_per_m3s = [plant.mw_per_m3s for plant in plants]
    mwh_per_hm3 = max(sum(mw_per_m3s), 1e-3) * 1e6 / 3600
    blocks = stakes.blocks_of(river, plants)
    value_per_hm3 = stakes.value_per_hm3(river, plants, mwh_per_hm3)
    value_per_hm3 += max((each.money / each.least_hm3 for each in blocks), default=0)
    block_hm3 = max((each.most_hm3 for each in blocks), default=0)
    committed_hm3 = max((each.committed_hm3 for each in blocks), default=0)
    full_step_hm3 = sum(plant.most_flow_m3s + plant.most_pump_flow_m3s for plant in river.plants)
    full_step_hm3 *= river.timeline.hm3_per_m3s

    # A block's worth holds one start, but a stop may take every unit of the river with it.
    dearest_start = max((each.money for each in blocks), default=0)
    further_starts = sum(each.units * each.money for each in blocks) - dearest_start
    starts_hm3 = further_starts / value_per_hm3 if further_starts > 0 else 0.0

    leverage = Leverage(river, plants, mwh_per_hm3)
    for record, rule in zip(records, river.rules, strict=True):
        given_rate = getattr(river.spec.penalty, rule.type.penalty_key)
        if given_rate is not None:
            record["rate"] = given_rate * priced_amount(rule.measure, river.timeline)
            continue
        factor = leverage.factor(rule)
        repeats = _repeats(rule, river, plants)
        at_stake_hm3 = _MARGIN * _water_freed_hm3(rule, river, mw_per_m3s) * max(factor, repeats)
        flat_hm3 = block_hm3 + starts_hm3
        if leverage.is_locked or leverage.holds_a_head(rule):
            flat_hm3 = _MARGIN * max(flat_hm3 * river.timeline.steps, leverage.horizon_hm3)
        elif factor > 1:
            flat_hm3 *= _MARGIN * min(factor, river.timeline.steps)
        # The least breach in one step can make a whole run possible.
        flat_hm3 += _MARGIN * committed_hm3
        if demands_power(rule):
            # Where a power curve flattens, the last MW can take any share of the step's water.
            flat_hm3 += _MARGIN * full_step_hm3
        record["rate"] = at_stake_hm3 * value_per_hm3
        record["rate_per_price"] = at_stake_hm3 * mwh_per_hm3
        record["surcharge"] = flat_hm3 / at_stake_hm3


def _water_freed_hm3(rule: Rule, river: River, mw_per_m3s: list[float]) -> float:
    """How much water a breach of one unit can free at once."""
    hm3_per_m3s = river.timeline.hm3_per_m3s
    match rule.unit:
        case "hm³":
            return 1.0
        case "m³/s":
            return hm3_per_m3s
        case "MW":
            return hm3_per_m3s / max(min(mw_per_m3s, default=1), 1e-3)
        case "m":
            return _widest_area_km2(river, rule.index)
        case "units":
            return hm3_per_m3s * max(unit_type.most_flow_m3s for unit_type in river.unit_types.values())


def _repeats(rule: Rule, river: River, plants: list[PlantScale]) -> float:
    """How often that water is gained: in the steps that the rule ties together, and for a level on every later day."""
    steps = steps_tied(rule, river, plants)
    if rule.unit == "m":
        return max(int(river.timeline.ends_day.sum()), steps)
    return steps


def _widest_area_km2(river: River, reservoir: int) -> float:
    volumes_hm3, levels_m = river.reservoirs[reservoir].storage.level_table()
    mean_km2 = np.ptp(volumes_hm3) / max(np.ptp(levels_m), 1e-3)
    areas_km2 = np.diff(volumes_hm3) / np.diff(levels_m).clip(1e-12)
    # Fitted levels flatten where they dip, which is no real area.
    widest_km2 = min(areas_km2.max(initial=0), 100 * mean_km2)
    return float(max(widest_km2, mean_km2, 1e-6))

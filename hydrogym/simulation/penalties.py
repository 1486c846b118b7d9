"""What breaking each rule costs.

A rate given in `[penalty]` is used as it is. The default is meant to make a breach never pay:

    penalty = margin × (water that the breach frees + one block of water) × the most that 1 hm³ can earn

Machines move water in blocks, so the least breach can make a whole block possible, or save a start.
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import Records
from hydrogym.model.curves import evaluate
from hydrogym.model.machines import UnitType
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.timeline import Timeline
from hydrogym.rules.measures import FLOW_CHANGE, Measure
from hydrogym.rules.rule import Rule

_MARGIN = 2.0


def price_span(weeks: Realisations) -> Floats:
    """For each week, the most that moving one MWh can gain; at least 1."""
    highest = weeks.prices.max(axis=(1, 2), initial=0)
    lowest = weeks.prices.min(axis=(1, 2), initial=0)
    return np.asarray(np.maximum(highest - lowest, 1))


def set_rates(records: Records, river: River, mw_per_m3s: list[float]) -> None:
    """Fill in the rates of the kernel's rules. `mw_per_m3s` is the most that each plant gives or takes."""
    # Water earns on its way through every plant, at prices that differ from week to week, and by being kept.
    mwh_per_hm3 = max(sum(mw_per_m3s), 1e-3) * 1e6 / 3600
    value_per_hm3 = max(
        np.abs(evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=reservoir.storage.level_table()[0])).max()
        for reservoir in river.reservoirs
    )
    blocks = [
        (river.timeline.hm3_per_m3s * flow_m3s, start_cost)
        for unit_type in river.unit_types.values()
        for flow_m3s, start_cost in _blocks(unit_type)
    ]
    largest_block_hm3 = max((volume_hm3 for volume_hm3, _ in blocks), default=0)
    value_per_hm3 += max((start_cost / volume_hm3 for volume_hm3, start_cost in blocks), default=0)

    for record, rule in zip(records, river.rules, strict=True):
        given_rate = getattr(river.spec.penalty, rule.type.penalty_key)
        if given_rate is not None:
            record["rate"] = given_rate * _priced_amount(rule.measure, river.timeline)
            continue
        at_stake_hm3 = _MARGIN * _water_at_stake_hm3(rule, river, mw_per_m3s)
        record["rate"] = at_stake_hm3 * value_per_hm3
        record["rate_per_price"] = at_stake_hm3 * mwh_per_hm3
        record["surcharge"] = largest_block_hm3 / at_stake_hm3


def _priced_amount(measure: Measure, timeline: Timeline) -> float:
    """A breach of one unit for a step, in the unit that `[penalty]` prices."""
    if (measure.unit, measure.priced_per) == ("m³/s", "hm3"):
        return timeline.hm3_per_m3s
    if (measure.unit, measure.priced_per) == ("MW", "mwh"):
        return timeline.step_hours
    return 1.0


def _blocks(unit_type: UnitType) -> Iterator[tuple[float, float]]:
    """The flow and the start cost of each mode of a unit that is not free to run a trickle."""
    unit = unit_type.spec
    if unit_type.least_flow_m3s > 0 or unit.min_power_mw > 0 or unit.start_cost > 0:
        yield unit_type.least_flow_m3s or unit_type.most_flow_m3s, unit.start_cost
    if unit.pump:
        yield unit_type.most_pump_flow_m3s, unit.pump.start_cost


def _water_at_stake_hm3(rule: Rule, river: River, mw_per_m3s: list[float]) -> float:
    """How much water a breach of one unit can free."""
    hm3_per_m3s = river.timeline.hm3_per_m3s
    if rule.measure == FLOW_CHANGE:
        return hm3_per_m3s * _steps_to_catch_up(rule, river)
    match rule.unit:
        case "hm³":
            return 1.0
        case "m³/s":
            return hm3_per_m3s
        case "MW":
            return hm3_per_m3s / max(min(mw_per_m3s, default=1), 1e-3)
        case "m":
            days = max(int(river.timeline.ends_day.sum()), 1)
            return days * _widest_area_km2(river, rule.index)
        case "units":
            return hm3_per_m3s * max(unit_type.most_flow_m3s for unit_type in river.unit_types.values())


def _steps_to_catch_up(rule: Rule, river: River) -> float:
    """The flow that breaking a ramp gains lasts until the ramp would have caught up with it."""
    steps = float(river.timeline.steps)
    ramp_m3s = float(rule.limit_a_step.min())
    if rule.index >= len(river.plants) or ramp_m3s <= 0:
        return steps
    plant = river.plants[rule.index]
    return min(steps, 1 + (plant.most_flow_m3s + plant.most_pump_flow_m3s) / ramp_m3s)


def _widest_area_km2(river: River, reservoir: int) -> float:
    volumes_hm3, levels_m = river.reservoirs[reservoir].storage.level_table()
    mean_km2 = np.ptp(volumes_hm3) / max(np.ptp(levels_m), 1e-3)
    areas_km2 = np.diff(volumes_hm3) / np.diff(levels_m).clip(1e-12)
    # Fitted levels flatten where they dip, which is no real area.
    widest_km2 = min(areas_km2.max(initial=0), 100 * mean_km2)
    return float(max(widest_km2, mean_km2, 1e-6))

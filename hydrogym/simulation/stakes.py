"""The money that water and machines can move, besides the price of energy. The default penalties are built on it.

    1 hm³      water values and cuts, the price slope, reserve prices, and the soft breaches that it can avert
    a block    a start and a stop, the reserve that a unit holds by running at all, and its soft run times

Each figure is the most that is at stake, whichever way the water or the unit goes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.model.curves import evaluate
from hydrogym.model.machines import UnitType
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule
from hydrogym.simulation.leverage import PlantScale, steepest_m_per_hm3


class Block(NamedTuple):
    """The water that a unit moves in a step if it runs at all, at the heads where that is least and most."""

    least_hm3: float
    most_hm3: float
    money: float
    """What hangs on whether one unit runs, such as the cost of its start."""
    units: int
    committed_hm3: float = 0.0
    """What all of them can move in a shortest run and a shortest rest."""


def blocks_of(river: River, plants: list[PlantScale]) -> list[Block]:
    """One for each mode of a unit that is not free to run a trickle, or to run at any flow above one."""
    blocks: list[Block] = []
    for plant, scale in zip(river.plants, plants, strict=True):
        for unit_type in plant.unit_types:
            run_times = [rule for rule in plant.rules if rule.place == f"{plant.spec.name}.{unit_type.name}"]
            blocks += _blocks(river, unit_type, scale, run_times)
    return blocks


def _blocks(river: River, unit_type: UnitType, scale: PlantScale, run_times: list[Rule]) -> Iterator[Block]:
    unit = unit_type.spec
    timeline = river.timeline
    hm3_per_m3s = timeline.hm3_per_m3s
    # Under run times, a start or a stop is decided for a whole run and a whole rest.
    committed_steps = min(sum(rule.window_steps for rule in run_times), timeline.steps)
    room_mwh = unit_type.most_flow_m3s * scale.mw_per_m3s * timeline.step_hours * max(committed_steps, 1)
    money = unit.start_cost + unit.stop_cost + room_mwh * _reserve_per_mwh(river)
    money += sum((rule.soft_rate or 0.0) * min(rule.window_steps, timeline.steps) for rule in run_times)

    gap_m3s = unit_type.widest_gap_m3s
    if gap_m3s > 0 or money > 0 or run_times:
        least_m3s = unit_type.least_flow_m3s or unit_type.most_flow_m3s
        most_m3s = max(gap_m3s, least_m3s) if money > 0 else gap_m3s
        committed_hm3 = committed_steps * unit.count * unit_type.most_flow_m3s * hm3_per_m3s
        yield Block(least_m3s * hm3_per_m3s, most_m3s * hm3_per_m3s, money, unit.count, committed_hm3)
    if unit.pump:
        pumped_hm3 = (unit_type.start_pump_flow_m3s or unit_type.most_pump_flow_m3s) * hm3_per_m3s
        yield Block(pumped_hm3, pumped_hm3, unit.pump.start_cost, unit.count)


def value_per_hm3(river: River, plants: list[PlantScale], mwh_per_hm3: float) -> float:
    """The most that 1 hm³ gains, apart from its sales at the week's prices and from the blocks that it makes."""
    markets_per_mwh = _price_fall_per_mwh(river, plants) + _reserve_per_mwh(river)
    soft_per_hm3 = sum(
        rule.soft_rate * _breach_per_hm3(rule, river, mwh_per_hm3)
        for rule in river.rules
        if rule.soft_rate is not None and not _is_reserve(rule)
    )
    return _water_value_span(river) + markets_per_mwh * mwh_per_hm3 + soft_per_hm3


def _water_value_span(river: River) -> float:
    """The most that 1 hm³ gains by ending somewhere else, or by leaving the system."""
    values = [
        evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=reservoir.storage.level_table()[0])
        for reservoir in river.reservoirs
    ]
    cuts_span = 0.0 if river.cuts is None else np.ptp(np.append(0.0, river.cuts.per_hm3))
    return float(np.ptp(np.concatenate([[0.0], *values])) + cuts_span)


def _price_fall_per_mwh(river: River, plants: list[PlantScale]) -> float:
    """By how much the slope moves the marginal price, from full pumping to full output."""
    if river.price_slope_per_mw is None:
        return 0.0
    span_mw = sum(
        scale.most_mw * (2 if plant.most_pump_flow_m3s > 0 else 1)
        for plant, scale in zip(river.plants, plants, strict=True)
    )
    return 2 * float(river.price_slope_per_mw.max()) * span_mw


def _reserve_per_mwh(river: River) -> float:
    """What 1 MW of room earns in an hour, up and down together: by its sale, or by meeting a soft obligation."""
    if not river.reserves:
        return 0.0
    prices = sum(float(reserve.price.max()) for reserve in river.reserves)
    soft_rates = sum(rule.soft_rate or 0.0 for rule in river.rules if _is_reserve(rule))
    return prices + soft_rates / river.timeline.step_hours


def _is_reserve(rule: Rule) -> bool:
    return rule.measure in (measures.ROOM_UP, measures.ROOM_DOWN)


def _breach_per_hm3(rule: Rule, river: River, mwh_per_hm3: float) -> float:
    """By how much 1 hm³ can change a rule's breaches, summed over the steps."""
    timeline = river.timeline
    # A change has two ends. Water that is moved leaves one step and enters another, and each is an end of two changes.
    ends = len(rule.measure.terms)
    match rule.unit:
        case "hm³":
            return float(rule.is_due.sum()) if rule.measure.reads(Quantity.VOLUME) else 1.0
        case "m³/s":
            return ends**2 / timeline.hm3_per_m3s
        case "MW":
            return ends**2 * mwh_per_hm3 / timeline.step_hours
        case "m":
            return ends * steepest_m_per_hm3(river.reservoirs[rule.index].storage)
        case "units":  # the blocks hold these
            return 0.0

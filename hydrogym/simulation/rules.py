"""The rules that a river has, and what breaking each costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Records
from hydrogym.model.curves import evaluate
from hydrogym.model.machines import UnitType
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River

# For each of the kernel's kinds: the name, the unit of a breach, and the unit that `[penalty]` prices.
_KINDS = {
    layout.FINAL_VOLUME: ("final_volume", "hm³", "hm3"),
    layout.MIN_VOLUME: ("min_volume", "hm³", "hm3"),
    layout.WITHDRAWAL: ("withdrawal", "m³/s", "hm3"),
    layout.MIN_RELEASE: ("min_release", "m³/s", "hm3"),
    layout.MAX_SPILL: ("max_spill", "m³/s", "hm3"),
    layout.MAX_DAILY_CHANGE: ("max_daily_level_change", "m", "m"),
    layout.DAILY_CHANGE: ("daily_level_change", "m", "m"),
    layout.MAX_RAMP: ("max_ramp", "m³/s", "m3s"),
    layout.MAX_POWER: ("max_power", "MW", "mwh"),
}
_MARGIN = 2.0
"""A default penalty is this many times the most that the water in question could earn."""


class Rule(NamedTuple):
    kind: int
    name: str
    index: int  # type: ignore[assignment]
    """Of its lake or waterway."""
    place: str
    unit: str
    limit: float
    tolerance: float


def list_rules(river: River) -> list[Rule]:
    rules = []
    for kind, index, place, limit in _rules_present(river):
        name, unit, _ = _KINDS[kind]
        tolerance = layout.TOLERANCE
        if unit == "hm³":
            tolerance = layout.VOLUME_TOLERANCE * river.reservoirs[index].storage.span_hm3[1]
        rules.append(Rule(kind, name, index, place, unit, limit or 0.0, tolerance))
    return rules


def _rules_present(river: River) -> Iterator[tuple[int, int, str, float | None]]:
    for index, reservoir in enumerate(river.reservoirs):
        storage, spec = reservoir.storage, reservoir.spec
        present = {
            layout.FINAL_VOLUME: storage.final_hm3 is not None,
            layout.MIN_VOLUME: storage.min_hm3.max() > storage.min_hm3.min(),
            layout.WITHDRAWAL: reservoir.withdrawal_m3s.any() or reservoir.inflow_m3s.min() < 0,
            layout.MIN_RELEASE: reservoir.min_release_m3s is not None,
            layout.MAX_SPILL: reservoir.max_spill_m3s is not None,
            layout.MAX_DAILY_CHANGE: spec.max_daily_level_change_m is not None,
            layout.DAILY_CHANGE: reservoir.imposed_change_m is not None,
        }
        for kind in filter(present.get, present):
            yield kind, index, spec.name, spec.max_daily_level_change_m if kind == layout.MAX_DAILY_CHANGE else None
    for index, waterway in enumerate(river.waterways):
        if waterway.max_ramp_m3s is not None:
            yield layout.MAX_RAMP, index, waterway.name, waterway.max_ramp_m3s
    if river.max_power_mw is not None:
        yield layout.MAX_POWER, 0, "cascade", None


def price_span(weeks: Realisations) -> Floats:
    """For each week, the most that moving one MWh can gain; at least 1."""
    return np.asarray(
        np.maximum(weeks.prices.max(axis=(1, 2), initial=0) - weeks.prices.min(axis=(1, 2), initial=0), 1)
    )


def set_rates(records: Records, rules: list[Rule], river: River, mw_per_m3s: list[float]) -> None:
    """Price each rule: as `[penalty]` says, or by what the water could earn on its way through every plant."""
    timeline = river.timeline
    mwh_per_hm3 = max(sum(mw_per_m3s), 1e-3) * 1e6 / 3600
    value_per_hm3 = max(
        np.abs(evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=reservoir.storage.level_table()[0])).max()
        for reservoir in river.reservoirs
    )
    # Machines move water in blocks, so the least water can make a whole block possible, or save a start.
    blocks = [
        (timeline.hm3_per_m3s * flow_m3s, start_cost)
        for kind in river.unit_types.values()
        for flow_m3s, start_cost in _blocks(kind)
    ]
    block_hm3 = max((volume_hm3 for volume_hm3, _ in blocks), default=0)
    value_per_hm3 += max((start_cost / volume_hm3 for volume_hm3, start_cost in blocks), default=0)
    for record, rule in zip(records, rules, strict=True):
        priced_unit = _KINDS[rule.kind][2]
        given = getattr(river.spec.penalty, f"{rule.name}_per_{priced_unit}")
        if given is not None:
            per_step = {("m³/s", "hm3"): timeline.hm3_per_m3s, ("MW", "mwh"): timeline.step_hours}
            record["rate"] = given * per_step.get((rule.unit, priced_unit), 1.0)
        else:
            at_stake_hm3 = _MARGIN * _water_at_stake_hm3(rule, river, mw_per_m3s)
            record["rate"], record["rate_per_price"] = at_stake_hm3 * value_per_hm3, at_stake_hm3 * mwh_per_hm3
            record["surcharge"] = block_hm3 / at_stake_hm3


def _blocks(kind: UnitType) -> Iterator[tuple[float, float]]:
    """The flow and the start cost of each mode of a unit that is not free to run a trickle."""
    unit = kind.spec
    if kind.least_flow_m3s > 0 or unit.min_power_mw > 0 or unit.start_cost > 0:
        yield kind.least_flow_m3s or kind.most_flow_m3s, unit.start_cost
    if unit.pump:
        yield kind.most_pump_flow_m3s, unit.pump.start_cost


def _water_at_stake_hm3(rule: Rule, river: River, mw_per_m3s: list[float]) -> float:
    """How much water one unit of breach can free."""
    timeline = river.timeline
    if rule.kind == layout.MAX_POWER:
        return timeline.hm3_per_m3s / max(min(mw_per_m3s, default=1), 1e-3)
    if rule.kind == layout.MAX_RAMP:
        # The extra flow lasts until the ramp would have caught up.
        steps = float(timeline.steps)
        if rule.index < len(river.plants) and rule.limit > 0:
            station = river.plants[rule.index]
            steps = min(steps, 1 + (station.most_flow_m3s + station.most_pump_flow_m3s) / rule.limit)
        return timeline.hm3_per_m3s * steps
    if rule.unit == "m":
        volumes, levels = river.reservoirs[rule.index].storage.level_table()
        # Fitted levels flatten where they dip, which is no real area.
        mean_km2 = np.ptp(volumes) / max(np.ptp(levels), 1e-3)
        widest_km2 = min((np.diff(volumes) / np.diff(levels).clip(1e-12)).max(initial=0), 100 * mean_km2)
        days = max(int(timeline.ends_day.sum()), 1)
        return float(days * max(widest_km2, mean_km2, 1e-6))
    return timeline.hm3_per_m3s if rule.unit == "m³/s" else 1.0

"""The part of an observation that is the same in every week: the clock, and the limits and rates that vary in time."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.envs.scales import Scales, daily_size
from hydrogym.model.river import River
from hydrogym.rules import table
from hydrogym.rules.declaration import Judged, Part
from hydrogym.rules.rule import Rule

_PHYSICAL_LIMITS = ("min_volume", "max_volume", "withdrawal", "evaporation", "may_generate", "may_pump", "available")
_MARKET_TERMS = (
    "price_slope",
    "reserve_up_price",
    "reserve_down_price",
    "max_reserve_up_sale",
    "max_reserve_down_sale",
)


def calendar_columns(river: River, scales: Scales, names: list[str] | None = None) -> dict[str, Floats]:
    """By name, a value for the start of each step and for the end of the last. `names` fixes which there are."""
    timeline = river.timeline
    day_angle = 2 * np.pi * timeline.wall_days
    columns = {
        "day_sin": np.sin(day_angle),
        "day_cos": np.cos(day_angle),
        "week_sin": np.sin(day_angle / 7),
        "week_cos": np.cos(day_angle / 7),
        "time_left": np.linspace(1, 0, timeline.steps + 1),
    }
    for rule in river.rules:
        if rule.type.observed_as and rule.type.judged is Judged.AT_DAY_ENDS:
            columns[_name(rule)] = _todays_limit(rule, river) / (daily_size(river, scales, rule) or 1)
    for name, values in (_limits_by_step(river) | _market_by_step(river)).items():
        if values.min() < values.max() or name in (names or ()):
            columns[name] = np.append(values, values[-1]) / (np.abs(values).max() or 1)
    if names is None:
        return columns
    return {name: columns.get(name, np.zeros(timeline.steps + 1)) for name in names}


def is_observed_where_it_varies(name: str) -> bool:
    """Whether an observation of this name is a limit or a rate, which is left out while it is constant."""
    of_rules = [each.observed_as for each in table.RULE_TYPES if each.judged is not Judged.AT_DAY_ENDS]
    return name.rpartition(".")[2] in (*_PHYSICAL_LIMITS, *_MARKET_TERMS, *of_rules)


def _market_by_step(river: River) -> dict[str, Floats]:
    terms = {} if river.price_slope_per_mw is None else {"price_slope": river.price_slope_per_mw}
    for reserve in river.reserves:
        terms[f"reserve_{reserve.direction}_price"] = reserve.price
        terms[f"max_reserve_{reserve.direction}_sale"] = reserve.most_sale_mw
    return terms


def _limits_by_step(river: River) -> dict[str, Floats]:
    limits = _of_rules([rule for rule in river.rules if rule.type.part is Part.MARKET])
    for reservoir in river.reservoirs:
        name = reservoir.spec.name
        limits[f"{name}.min_volume"] = reservoir.storage.min_hm3
        limits[f"{name}.max_volume"] = reservoir.storage.max_hm3
        limits |= _of_rules(reservoir.rules)
        limits[f"{name}.withdrawal"] = reservoir.withdrawal_m3s
        if reservoir.evaporation is not None:
            limits[f"{name}.evaporation"] = reservoir.evaporation.m3s_per_km2
    for waterway in river.waterways:
        limits |= _of_rules(waterway.rules)
    for plant in river.plants:
        limits[f"{plant.spec.name}.may_generate"] = plant.may_generate
        limits[f"{plant.spec.name}.may_pump"] = plant.may_pump
        limits |= _of_rules(plant.rules)
    for name, unit_type in river.unit_types.items():
        limits[f"{name}.available"] = unit_type.available
    return limits


def _of_rules(rules: list[Rule]) -> dict[str, Floats]:
    return {
        _name(rule): rule.limit for rule in rules if rule.type.observed_as and rule.type.judged is Judged.EVERY_STEP
    }


def _name(rule: Rule) -> str:
    if rule.type.part is Part.MARKET:
        return f"{rule.type.observed_as}"
    return f"{rule.place}.{rule.type.observed_as}"


def _todays_limit(rule: Rule, river: River) -> Floats:
    """The limit at the end of the present day. It is 0 on a day that is not judged, and after the last step."""
    days = river.timeline.day_of_step
    day_ends = np.searchsorted(days, days, side="right") - 1
    return np.append(np.where(rule.is_due[day_ends], rule.limit[day_ends], 0.0), 0.0)

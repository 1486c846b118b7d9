"""The part of an observation that is the same in every week: the clock, and the limits that change with time."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import River
from hydrogym.rules import table
from hydrogym.rules.declaration import Judged, Part
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule

_PHYSICAL_LIMITS = ("min_volume", "max_volume", "withdrawal", "may_generate", "may_pump", "available")


def calendar_columns(river: River) -> dict[str, Floats]:
    """By name, a value for the start of each step and for the end of the last."""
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
            columns[_name(rule)] = _next_due(rule, river)
    for name, values in _limits_by_step(river).items():
        if np.ptp(values) > 0:
            columns[name] = np.append(values, values[-1]) / values.max()
    return columns


def is_observed_where_it_varies(name: str) -> bool:
    """Whether an observation of this name is a limit, which a horizon over which it is constant leaves out."""
    of_rules = [each.observed_as for each in table.RULE_TYPES if each.judged is not Judged.AT_DAY_ENDS]
    return name.rpartition(".")[2] in (*_PHYSICAL_LIMITS, *of_rules)


def _limits_by_step(river: River) -> dict[str, Floats]:
    limits = _of_rules([rule for rule in river.rules if rule.type.part is Part.MARKET])
    for reservoir in river.reservoirs:
        name = reservoir.spec.name
        limits[f"{name}.min_volume"] = reservoir.storage.min_hm3
        limits[f"{name}.max_volume"] = reservoir.storage.max_hm3
        limits |= _of_rules(reservoir.rules)
        limits[f"{name}.withdrawal"] = reservoir.withdrawal_m3s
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


def _next_due(rule: Rule, river: River) -> Floats:
    """The limit at the end of the present day, and 0 after the last. A level's is a share of the reservoir's range."""
    due_steps = np.flatnonzero(rule.is_due)
    limits = np.append(rule.limit[due_steps], 0)
    next_due = np.searchsorted(due_steps, np.arange(river.timeline.steps + 1))
    if rule.measure.quantity is Quantity.LEVEL:
        size = river.reservoirs[rule.index].storage.level_range_m
    else:
        size = np.abs(limits).max()
    return np.asarray(limits[next_due] / (size or 1))

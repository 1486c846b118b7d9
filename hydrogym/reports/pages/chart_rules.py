"""Where a plan's charts show each rule. That follows from the quantity which the rule bounds, and from its place."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import River
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule


class ChartKey(NamedTuple):
    """Each reservoir has a chart of its level and one of the flows that leave it. The cascade has one of its power."""

    subject: Literal["level", "flows", "power"]
    reservoir: int | None = None


POWER_CHART = ChartKey("power")


class RuleLine(NamedTuple):
    name: str
    values: Floats
    """By step, in the unit of the rule's measure, and NaN where the rule is not judged."""
    quantity: Quantity
    is_target: bool


def chart_of(river: River, rule: Rule) -> ChartKey:
    match rule.measure.quantity:
        case Quantity.VOLUME | Quantity.LEVEL:
            return ChartKey("level", rule.index)
        case Quantity.RELEASE | Quantity.UNSERVED:
            return ChartKey("flows", rule.index)
        case Quantity.FLOW:
            return ChartKey("flows", river.waterways[rule.index].source)
        case _:
            return POWER_CHART


def lines_by_chart(river: River) -> defaultdict[ChartKey, list[RuleLine]]:
    """A line for each bound of each rule that declares a `chart_line`."""
    lines = defaultdict(list)
    for rule in river.rules:
        if rule.type.chart_line is None:
            continue
        bounds = [rule.low] if rule.is_target else [rule.low, rule.high]
        for bound in bounds:
            is_judged = np.isfinite(bound)
            if is_judged.any():
                values = np.where(is_judged, bound, np.nan)
                line = RuleLine(rule.type.chart_line, values, rule.measure.quantity, rule.is_target)
                lines[chart_of(river, rule)].append(line)
    return lines


def broken_steps_by_chart(river: River, violations: Iterable[Mapping[str, Any]]) -> defaultdict[ChartKey, list[int]]:
    """The steps to mark, from the violations of a result's summary."""
    charts = {(rule.name, rule.place): chart_of(river, rule) for rule in river.rules}
    steps = defaultdict(list)
    for violation in violations:
        chart = charts[violation["rule"], violation["place"]]
        steps[chart].append(violation["step"])
    return steps

"""Where a plan's charts show each rule. That follows from the quantity which the rule bounds, and from its place."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.river import River
from hydrogym.reports.daily import DAILY_MEASURES, DailyMeasure, last_steps_of_days
from hydrogym.reports.events import Event
from hydrogym.reports.market_columns import serves_load
from hydrogym.rules.declaration import Judged, Part, Sense
from hydrogym.rules.measures import Measure
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule


class ChartKey(NamedTuple):
    """A chart, and the index of the reservoir, plant or gate that it is of.

    Each reservoir has one of its level and one of the flows that leave it, and the cascade has one of its power. Where
    rules call for them, there are others: of a plant's running units, of room up or down, and of a daily measure.
    """

    subject: Literal["level", "flows", "power", "units"] | Quantity | Measure
    place: int | None = None


POWER_CHART = ChartKey("power")

_END_SYMBOLS = {Sense.AT_LEAST: "triangle-up", Sense.AT_MOST: "triangle-down"}
"""Each points to the side that its rule allows."""


class RuleLine(NamedTuple):
    name: str
    values: Floats
    """By step, in the unit of the rule's measure, and NaN where the rule is not judged."""
    quantity: Quantity
    is_target: bool = False
    symbol: str | None = None
    """For a limit on the last step alone, of which no line can be drawn."""


def chart_of(river: River, rule: Rule) -> ChartKey:
    if rule.measure in DAILY_MEASURES:
        return ChartKey(rule.measure, rule.index)
    if rule.type.part is Part.UNIT:
        return ChartKey("units", next(index for index, plant in enumerate(river.plants) if rule in plant.rules))
    match rule.measure.quantity:
        case Quantity.VOLUME | Quantity.LEVEL:
            return ChartKey("level", rule.index)
        case Quantity.RELEASE | Quantity.UNSERVED:
            return ChartKey("flows", rule.index)
        case Quantity.FLOW:
            return ChartKey("flows", river.waterways[rule.index].source)
        case Quantity.ROOM_UP | Quantity.ROOM_DOWN:
            return ChartKey(rule.measure.quantity)
        case _:
            return POWER_CHART


def lines_by_chart(river: River) -> defaultdict[ChartKey, list[RuleLine]]:
    """A line for each bound of each rule that declares a `chart_line`. The two bounds of a load make one."""
    lines = defaultdict(list)
    for rule in river.rules:
        if rule.type.chart_line is None:
            continue
        name = _line_name(rule.type.chart_line, rule)
        symbol = _END_SYMBOLS.get(rule.type.sense) if rule.type.judged is Judged.AT_THE_END else None
        bounds = [rule.low] if rule.is_target else [rule.low, rule.high]
        for bound in bounds:
            if np.isfinite(bound).any():
                line = RuleLine(name, _where_judged(bound), rule.measure.quantity, rule.is_target, symbol)
                lines[chart_of(river, rule)].append(line)
    if serves_load(river):
        lines[POWER_CHART] = [lines[POWER_CHART][0]._replace(name="load")]
    return lines


def daily_lines(river: River, daily: DailyMeasure) -> list[RuleLine]:
    """Each day's limits, held through the whole day."""
    last_steps = last_steps_of_days(river.timeline)
    return [
        RuleLine(_line_name(name, rule), _where_judged(bound[last_steps]), rule.measure.quantity)
        for rule in daily.rules
        for name, bound in (("minimum", rule.low), ("maximum", rule.high))
        if np.isfinite(bound).any()
    ]


def steps_by_chart(river: River, violations: Iterable[Event]) -> defaultdict[ChartKey, list[int]]:
    """The steps to mark, from violations of a result's summary."""
    charts = {(rule.name, rule.place): chart_of(river, rule) for rule in river.rules}
    steps = defaultdict(list)
    for violation in violations:
        chart = charts[violation["rule"], violation["place"]]
        steps[chart].append(violation["step"])
    return steps


def _line_name(name: str, rule: Rule) -> str:
    return f"{name} (soft)" if rule.is_soft else name


def _where_judged(bound: Floats) -> Floats:
    return np.where(np.isfinite(bound), bound, np.nan)

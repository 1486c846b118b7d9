"""A plan's table as the charts that `static/time_charts.js` draws. That file describes a chart's and a series' keys."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrogym.model.market import Reserve
from hydrogym.model.realisations import price_sources
from hydrogym.model.river import River
from hydrogym.reports.daily import DailyMeasure, daily_measures
from hydrogym.reports.events import Event, hard_violations, soft_violations
from hydrogym.reports.market_columns import NET_POWER, ReserveColumns, further_price_columns
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.chart_rules import (
    POWER_CHART,
    ChartKey,
    RuleLine,
    daily_lines,
    lines_by_chart,
    steps_by_chart,
)
from hydrogym.reports.wording import counted, duration
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import TOLERANCE

_MOST_RESERVOIRS = 48
_MOST_SERIES = 20
"""Of prices or plants in one chart."""
_MOST_VALUES = 1_500_000
"""In the whole page. Beyond it, steps are merged."""
_FEW = 4
"""Up to so many charts get the full width, and so many water values share a chart."""
_FLOOD_RATIO = 4
"""Spill is a flood from so many times the other flows."""

_INK = "#1c2733"
_GREY = "#7d8b98"
_WATER = "#0072b2"
_SPILL = "#d55e00"
_WINE = "#882255"
_SKY = "#9ccdec"
_AMBER = "#e69f00"
_LIMIT_STYLES = ((_INK, "dot"), (_INK, "dash"), (_WINE, "dot"), (_WINE, "dash"))
"""The colours and dashes that tell the limits on one chart apart."""
_DISTINCT_COLOURS = 8
_GRADIENT_RGB = np.array([(8, 48, 107), (33, 145, 140), (230, 180, 40)])

Chart = dict[str, Any]
ChartSeries = dict[str, Any]


def plan_charts(river: River, table: pd.DataFrame, violations: Sequence[Event]) -> dict[str, Any]:
    """The clock, the charts in titled groups, and a note on whatever had to be left out."""
    builder = _ChartBuilder(river, table, violations)
    shown = _reservoirs_shown(river)
    with_unit_rules = [index for index, plant in enumerate(river.plants) if plant.rules]
    dailies = daily_measures(river)
    charts_by_title = {
        "Price and power": [builder.price(), *builder.power()],
        "Reserves": [builder.reserve(reserve) for reserve in river.reserves],
        "Units running": [builder.units(index) for index in with_unit_rules[:_MOST_RESERVOIRS]],
        "Levels": [builder.level(index) for index in shown if river.reservoirs[index].storage.active_hm3],
        "Flows and spill": [chart for index in shown for chart in builder.flows(index)],
        "Daily volumes and ranges": [builder.daily(daily) for daily in dailies[:_MOST_RESERVOIRS]],
        "Water values": builder.water_values(shown),
    }
    groups = [
        {"title": title, "charts": charts, "many": len(charts) > _FEW, "legend": title == "Levels"}
        for title, charts in charts_by_title.items()
        if charts
    ]

    all_charts = [chart for charts in charts_by_title.values() for chart in charts]
    value_count = len(table) * sum(len(chart["series"]) for chart in all_charts)
    stride = math.ceil(value_count / _MOST_VALUES)
    for chart in all_charts:
        _merge_steps(chart, stride)

    notes = []
    if len(shown) < len(river.reservoirs):
        notes.append(f"Of {len(river.reservoirs)} reservoirs, the {len(shown)} largest are drawn.")
    for subjects, noun in ((with_unit_rules, "plants with run times"), (dailies, "daily volumes and ranges")):
        if len(subjects) > _MOST_RESERVOIRS:
            notes.append(f"Of {len(subjects)} {noun}, the first {_MOST_RESERVOIRS} are drawn.")
    if stride > 1:
        merged_s = stride * river.timeline.step_minutes * 60
        notes.append(f"To keep the page small, steps are merged into {duration(merged_s)}.")
    return {"clock": chart_data.clock(river.timeline, builder.first_step, stride), "groups": groups, "notes": notes}


def _reservoirs_shown(river: River) -> list[int]:
    """The largest, upstream first."""
    by_size = sorted(range(len(river.reservoirs)), key=lambda index: -river.reservoirs[index].storage.active_hm3)
    largest = set(by_size[:_MOST_RESERVOIRS])
    return [index for index in river.order if index in largest]


class _ChartBuilder:
    """The charts of one table, which may start midway through the horizon. Their series still hold arrays."""

    def __init__(self, river: River, table: pd.DataFrame, violations: Sequence[Event]) -> None:
        self.first_step = river.timeline.steps - len(table)
        self._river = river
        self._table = table
        self._currency = river.spec.market.currency
        self._lines = lines_by_chart(river)
        self._broken_steps = steps_by_chart(river, hard_violations(violations))
        self._priced_steps = steps_by_chart(river, soft_violations(violations))

        # A plant or gate has one colour in every chart.
        upstream_first = [waterway for reservoir in river.order for waterway in river.plants_and_gates_of(reservoir)]
        plants_first = sorted(upstream_first, key=lambda waterway: waterway >= len(river.plants))
        self._colours = _colours_by_name([river.waterways[waterway].name for waterway in plants_first])

    def price(self) -> Chart:
        market, *others = list(price_sources(self._river))[:_MOST_SERIES] + further_price_columns(self._river)
        series = [self._series(market, self._table[market], "step", _INK)]
        for index, name in enumerate(others):
            series.append(self._series(name, self._table[name], "step", **chart_data.look(index)))
        return {"title": "Price", "unit": f"{self._currency}/MWh", "series": series, "legend": bool(others)}

    def power(self) -> list[Chart]:
        """The plants' powers, piled up; or no chart, for a river without plants."""
        table = self._table
        powers_mw = {name: table[f"{name}.power_mw"] for name in self._colours if f"{name}.power_mw" in table}
        if not powers_mw:
            return []
        largest = sorted(powers_mw, key=lambda name: -powers_mw[name].abs().sum())[:_MOST_SERIES]
        series = []
        others_mw = []
        for name, power_mw in powers_mw.items():
            if name in largest:
                series.append(self._series(name, power_mw, "area", self._colours[name]))
            else:
                others_mw.append(power_mw)
        if others_mw:
            series.append(
                self._series(counted(len(others_mw), "other plant"), np.sum(others_mw, axis=0), "area", _GREY)
            )
        # While one plant pumps and another generates, neither pile is what the cascade gives.
        if NET_POWER in table and any(power_mw.min() < 0 for power_mw in powers_mw.values()):
            series.append(self._series("net output", table[NET_POWER], "step", _SPILL))
        series += self._rule_series(self._lines[POWER_CHART], "step")
        marks = self._marks(POWER_CHART)
        return [{"title": "Power", "unit": "MW", "series": series, **marks, "size": "tall", "legend": True}]

    def reserve(self, reserve: Reserve) -> Chart:
        """The spinning room, piled up by what it is for."""
        key = ChartKey(reserve.room)
        columns = ReserveColumns.of(reserve)
        spare_mw = self._table[columns.room].to_numpy()
        series = []
        if columns.obligation in self._table:
            held_mw = np.minimum(spare_mw, self._table[columns.obligation].to_numpy())
            series.append(self._series("held", held_mw, "area", _WATER))
            spare_mw = spare_mw - held_mw
        if columns.sold in self._table:
            sold_mw = self._table[columns.sold].to_numpy()
            series.append(self._series("sold", sold_mw, "area", _AMBER))
            spare_mw = spare_mw - sold_mw
        series.append(self._series("spare", spare_mw.clip(0), "area", _SKY))
        series += self._rule_series(self._lines[key], "step")
        return {
            "title": f"Room {reserve.direction}",
            "unit": "MW",
            "series": series,
            **self._marks(key),
            "legend": True,
        }

    def units(self, index: int) -> Chart:
        """How many turbines of each type run at a plant. Run times do not apply to pumps."""
        plant = self._river.plants[index]
        name = plant.spec.name
        is_pumping = self._table[f"{name}.flow_m3s"].to_numpy() < 0
        series = []
        for number, unit_type in enumerate(plant.unit_types):
            if not unit_type.spec.is_pump_only:
                running = np.where(is_pumping, 0, self._table[f"{name}.{unit_type.name}.running"])
                colour = chart_data.look(number)["colour"] if len(plant.unit_types) > 1 else self._colours[name]
                series.append(self._series(unit_type.name, running, "area", colour))
        marks = self._marks(ChartKey("units", index))
        chart = {"title": f"At {name}", "unit": "turbines", "series": series, **marks, "legend": len(series) > 1}
        return chart | {"size": "strip", "whole": True}

    def daily(self, daily: DailyMeasure) -> Chart:
        """What each day comes to, against that day's limits."""
        series = [self._series("the whole day", daily.whole_days(self._river.timeline, self._table), "area", _SKY)]
        series += self._rule_series(daily_lines(self._river, daily), "step")
        marks = self._marks(ChartKey(daily.measure, daily.place_index))
        title = f"{daily.title} of {daily.place}"
        return {"title": title, "unit": daily.measure.unit, "series": series, **marks, "legend": True}

    def level(self, index: int) -> Chart:
        """In metres where the level moves with the volume, and else in hm³."""
        key = ChartKey("level", index)
        name = self._river.reservoirs[index].spec.name
        storage = self._river.reservoirs[index].storage
        in_metres = storage.level is not None and np.ptp(storage.level_m(storage.span_hm3)) > 0
        from_hm3 = storage.level_m if in_metres else np.asarray

        volumes_hm3 = self._table[f"{name}.volume_hm3"].to_numpy()
        series = [
            self._series("maximum", from_hm3(storage.max_hm3), "end", _GREY, dash="dash"),
            self._series("level" if in_metres else "volume", from_hm3(volumes_hm3), "end", _WATER),
            self._series("minimum", from_hm3(storage.min_hm3), "end", _GREY, dash="dot"),
        ]
        lines = []
        for line in self._lines[key]:
            if line.quantity is Quantity.VOLUME:
                converted = np.where(np.isnan(line.values), np.nan, from_hm3(line.values))
                lines.append(line._replace(values=converted))
            elif in_metres:
                lines.append(line)
        series += self._rule_series(lines, "end")
        return {"title": name, "unit": "m" if in_metres else "hm³", "series": series, **self._marks(key)}

    def flows(self, index: int) -> list[Chart]:
        """All that leaves a reservoir, piled up. A flood would flatten the rest, so it gets a chart of its own."""
        key = ChartKey("flows", index)
        reservoir = self._river.reservoirs[index]
        name = reservoir.spec.name
        series = self._plant_and_gate_flows(index)
        spill = self._series("spill", self._table[f"{name}.spill_m3s"], "area", _SPILL, pattern="/")

        flood_charts = []
        if self._is_flood_apart(index, spill, series):
            flood_charts.append({"title": f"Spill from {name}", "unit": "m³/s", "series": [spill | {"pattern": None}]})
        elif not series or spill["values"].max() > TOLERANCE:
            series.append(spill)

        if reservoir.inflow_m3s.any():
            series.append(self._series("local inflow", reservoir.inflow_m3s, "step", _INK))
        if reservoir.evaporation is not None:
            series.append(self._series("evaporation", self._table[f"{name}.evaporation_m3s"], "step", _AMBER))
        series += self._rule_series(self._lines[key], "step")
        chart = {"title": f"From {name}", "unit": "m³/s", "series": series, **self._marks(key), "legend": True}
        return [chart, *flood_charts]

    def water_values(self, reservoirs: list[int]) -> list[Chart]:
        """Per MWh, which compares with the price, for every reservoir whose water passes a plant. Else per hm³."""
        share_a_chart = len(reservoirs) <= _FEW
        series_by_unit = defaultdict(list)
        for place, index in enumerate(reservoirs):
            name = self._river.reservoirs[index].spec.name
            look = chart_data.look(place if share_a_chart else 0)
            for per, column in (("MWh", f"{name}.water_value_per_mwh"), ("hm³", f"{name}.water_value_per_hm3")):
                if column in self._table:
                    unit = f"{self._currency}/{per}"
                    series_by_unit[unit].append(self._series(name, self._table[column], "step", **look))
                    break

        charts: list[Chart] = []
        for unit, series in series_by_unit.items():
            if share_a_chart:
                charts.append({"title": "Value of more water", "unit": unit, "series": series, "legend": True})
            else:
                charts += [{"title": each["name"], "unit": unit, "series": [each]} for each in series]
        return charts

    def _plant_and_gate_flows(self, reservoir: int) -> list[ChartSeries]:
        names = [self._river.waterways[waterway].name for waterway in self._river.plants_and_gates_of(reservoir)]
        # Many plants have shades of one gradient, which would not tell a reservoir's own apart.
        colours = self._colours if len(self._colours) <= _DISTINCT_COLOURS else _colours_by_name(names)
        return [self._series(name, self._table[f"{name}.flow_m3s"], "area", colours[name]) for name in names]

    def _is_flood_apart(self, reservoir: int, spill: ChartSeries, other_flows: list[ChartSeries]) -> bool:
        # An upper limit on release counts the spill, so its line must stand against the whole pile.
        rules = self._river.reservoirs[reservoir].rules
        has_upper_limit = any(np.isfinite(rule.high).any() for rule in rules if rule.measure == measures.RELEASE)
        if has_upper_limit or not other_flows:
            return False
        others_m3s = sum(flow["values"].max() for flow in other_flows)
        return bool(spill["values"].max() > max(_FLOOD_RATIO * others_m3s, TOLERANCE))

    def _rule_series(self, lines: list[RuleLine], kind: str) -> list[ChartSeries]:
        """Limits as lines of that kind. Targets, and limits on the last step alone, as marks."""
        styles = itertools.cycle(_LIMIT_STYLES)
        series = []
        for line in lines:
            if line.is_target:
                series.append(self._series(line.name, line.values, "target", _INK))
            elif line.symbol is not None:
                series.append(self._series(line.name, line.values, "target", _INK, symbol=line.symbol))
            else:
                colour, dash = next(styles)
                series.append(self._series(line.name, line.values, kind, colour, dash=dash))
        return series

    def _marks(self, key: ChartKey) -> dict[str, list[int]]:
        """The rows in which a hard rule is `broken`, and any in which the breach of a soft one is `priced`."""
        marks = {"broken": [step - self.first_step for step in self._broken_steps[key]]}
        if self._priced_steps[key]:
            marks["priced"] = [step - self.first_step for step in self._priced_steps[key]]
        return marks

    def _series(self, name: str, values: ArrayLike, kind: str, colour: str, **style: str) -> ChartSeries:
        """`values` are by row of the table, or by step of the whole horizon."""
        by_row = np.asarray(values, float)[-len(self._table) :]
        return {"name": name, "values": by_row, "kind": kind, "colour": colour, **style}


def _colours_by_name(names: list[str]) -> dict[str, str]:
    """Distinct ones for a few. For many, a gradient from dark upstream to light downstream, every other one paler."""
    if len(names) <= _DISTINCT_COLOURS:
        return {name: chart_data.look(index)["colour"] for index, name in enumerate(names)}
    stops = np.arange(len(_GRADIENT_RGB))
    places = np.linspace(0, stops[-1], len(names))
    shades = np.column_stack([np.interp(places, stops, channel) for channel in _GRADIENT_RGB.T])
    shades[1::2] += 0.4 * (255 - shades[1::2])
    return {name: f"#{bytes(shade).hex()}" for name, shade in zip(names, shades.astype(int).tolist(), strict=True)}


def _merge_steps(chart: Chart, stride: int) -> None:
    """Replace each series' array by a list: the means of `stride` steps, or what holds at their end."""
    chart["broken"] = sorted({row // stride for row in chart.get("broken", [])})
    if "priced" in chart:
        chart["priced"] = sorted({row // stride for row in chart["priced"]})
    for series in chart["series"]:
        values = series["values"]
        starts = np.arange(0, len(values), stride)
        ends = np.minimum(starts + stride, len(values))
        if series["kind"] in ("end", "target"):
            merged = values[ends - 1]
        else:
            merged = np.add.reduceat(values, starts) / (ends - starts)
        series["values"] = chart_data.short(merged)

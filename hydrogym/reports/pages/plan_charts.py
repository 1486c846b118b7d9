"""A plan's table as the charts that `static/time_charts.js` draws."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.realisations import price_sources
from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.reports.pages import chart_data
from hydrogym.reports.wording import counted, duration

_MOST_LAKES, _MOST_SERIES = 48, 20
_MOST_VALUES = 1_500_000
"""In the whole page. Beyond it, steps are merged."""
_FEW = 4
"""Up to so many charts get the full width, and so many water values share a chart."""
_FLOOD = 4
"""Spill is a flood from so many times the other flows."""
_DISTINCT_COLOURS = 8
_INK, _GREY, _WATER, _SPILL = "#1c2733", "#7d8b98", "#0072b2", "#d55e00"
_RAMP = np.array([(8, 48, 107), (33, 145, 140), (230, 180, 40)])
_LEVEL_RULES = ("final_volume", "min_volume", "max_daily_level_change", "daily_level_change")

Chart = dict[str, Any]


def plan_charts(river: River, table: pd.DataFrame, violations: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The clock, the charts in titled groups, and a note on whatever had to be left out."""
    charts = _Charts(river, table, violations)
    by_size = sorted(range(len(river.reservoirs)), key=lambda index: -np.ptp(river.reservoirs[index].storage.span_hm3))
    largest = set(by_size[:_MOST_LAKES])
    shown = [index for index in river.order if index in largest]
    lakes = [river.reservoirs[index] for index in shown]
    titled = {
        "Price and power": [charts.price(), *charts.power()],
        "Levels": [charts.level(lake) for lake in lakes if np.ptp(lake.storage.span_hm3)],
        "Flows and spill": [chart for index in shown for chart in charts.flows(index)],
        "Water values": charts.water_values(lakes),
    }
    groups = [
        {"title": title, "charts": each, "many": len(each) > _FEW, "legend": title == "Levels"}
        for title, each in titled.items()
        if each
    ]
    every_chart = [chart for each in titled.values() for chart in each]
    stride = math.ceil(len(table) * sum(len(chart["series"]) for chart in every_chart) / _MOST_VALUES)
    for chart in every_chart:
        _merge_steps(chart, stride)
    notes = []
    if len(shown) < len(river.reservoirs):
        notes.append(f"Of {len(river.reservoirs)} reservoirs, the {len(shown)} largest are drawn.")
    if stride > 1:
        notes.append(
            f"To keep the page small, steps are merged into {duration(stride * river.timeline.step_minutes * 60)}."
        )
    return {"clock": chart_data.clock(river.timeline, charts.first_step, stride), "groups": groups, "notes": notes}


class _Charts:
    def __init__(self, river: River, table: pd.DataFrame, violations: Iterable[Mapping[str, Any]]) -> None:
        self._river, self._table, self._money = river, table, river.spec.market.currency
        self.first_step = river.timeline.steps - len(table)
        self._broken: dict[tuple[str, str], list[int]] = defaultdict(list)
        sources = {way.name: river.reservoirs[way.source].spec.name for way in river.waterways[: river.first_spillway]}
        for violation in violations:
            rule, place = violation["rule"], violation["place"]
            chart = "level" if rule in _LEVEL_RULES else "power" if rule == "max_power" else "flows"
            self._broken[chart, sources[place] if rule == "max_ramp" else place].append(
                violation["step"] - self.first_step
            )
        # A plant or gate has one colour in every chart.
        links = [river.waterways[link].name for lake in river.order for link in river.plants_and_gates_of(lake)]
        plants = {station.spec.name for station in river.plants}
        self._colours = dict(zip(sorted(links, key=lambda name: name not in plants), _colours(len(links)), strict=True))

    def _series(self, name: str, values: ArrayLike, kind: str, colour: str, **style: str) -> dict[str, Any]:
        return {
            "name": name,
            "values": np.asarray(values, float)[-len(self._table) :],
            "kind": kind,
            "colour": colour,
        } | style

    def price(self) -> Chart:
        market, *others = list(price_sources(self._river))[:_MOST_SERIES]
        series = [self._series(market, self._table[market], "step", _INK)]
        series += [self._series(name, self._table[name], "step", **chart_data.look(n)) for n, name in enumerate(others)]
        return {"title": "Price", "unit": f"{self._money}/MWh", "series": series, "legend": bool(others)}

    def power(self) -> list[Chart]:
        table = self._table
        powers_mw = {name: table[column] for name in self._colours if (column := f"{name}.power_mw") in table}
        if not powers_mw:
            return []
        largest = sorted(powers_mw, key=lambda name: -powers_mw[name].abs().sum())[:_MOST_SERIES]
        series = [
            self._series(name, mw, "area", self._colours[name]) for name, mw in powers_mw.items() if name in largest
        ]
        if rest := [mw for name, mw in powers_mw.items() if name not in largest]:
            series.append(self._series(counted(len(rest), "other plant"), np.sum(rest, axis=0), "area", _GREY))
        if self._river.max_power_mw is not None:
            series.append(self._series("maximum", self._river.max_power_mw, "step", _INK, dash="dot"))
        broken = self._broken["power", "cascade"]
        return [{"title": "Power", "unit": "MW", "series": series, "broken": broken, "size": "tall", "legend": True}]

    def level(self, lake: ResolvedReservoir) -> Chart:
        """In metres where the level moves with the volume, and else in hm³."""
        name, storage = lake.spec.name, lake.storage
        in_metres = storage.level is not None and np.ptp(storage.level_m(storage.span_hm3)) > 0
        measure = storage.level_m if in_metres else np.asarray
        volumes_hm3 = self._table[f"{name}.volume_hm3"].to_numpy()
        series = [
            self._series("maximum", measure(storage.max_hm3), "end", _GREY, dash="dash"),
            self._series("level" if in_metres else "volume", measure(volumes_hm3), "end", _WATER),
            self._series("minimum", measure(storage.min_hm3), "end", _GREY, dash="dot"),
        ]
        if storage.final_hm3 is not None:
            target = np.append(np.full(len(volumes_hm3) - 1, np.nan), measure(storage.final_hm3))
            series.append(self._series("required at the end", target, "target", _INK))
        return {
            "title": name,
            "unit": "m" if in_metres else "hm³",
            "series": series,
            "broken": self._broken["level", name],
        }

    def flows(self, index: int) -> list[Chart]:
        """All that leaves a lake, piled up. A flood would flatten the rest, so it gets a chart of its own."""
        river, lake, name = self._river, self._river.reservoirs[index], self._river.reservoirs[index].spec.name
        links = [river.waterways[link].name for link in river.plants_and_gates_of(index)]
        # Many plants have shades of one ramp, which would not tell a lake's own apart.
        colours = (
            self._colours
            if len(self._colours) <= _DISTINCT_COLOURS
            else dict(zip(links, _colours(len(links)), strict=True))
        )
        series = [self._series(link, self._table[f"{link}.flow_m3s"], "area", colours[link]) for link in links]
        spill = self._series("spill", self._table[f"{name}.spill_m3s"], "area", _SPILL, pattern="/")
        most_spill_m3s = spill["values"].max()
        floods = bool(links) and most_spill_m3s > max(_FLOOD * sum(each["values"].max() for each in series), TOLERANCE)
        if not links or (most_spill_m3s > TOLERANCE and not floods):
            series.append(spill)
        if lake.inflow_m3s.any():
            series.append(self._series("local inflow", lake.inflow_m3s, "step", _INK))
        if lake.min_release_m3s is not None:
            series.append(self._series("minimum release", lake.min_release_m3s, "step", _INK, dash="dot"))
        broken = self._broken["flows", name]
        chart = {"title": f"From {name}", "unit": "m³/s", "series": series, "broken": broken, "legend": True}
        return (
            [chart, {"title": f"Spill from {name}", "unit": "m³/s", "series": [spill | {"pattern": None}]}]
            if floods
            else [chart]
        )

    def water_values(self, lakes: list[ResolvedReservoir]) -> list[Chart]:
        """Per MWh, which compares with the price, for every lake whose water passes a plant."""
        by_unit = defaultdict(list)
        for index, lake in enumerate(lakes):
            columns = {"MWh": f"{lake.spec.name}.water_value_per_mwh", "hm³": f"{lake.spec.name}.water_value_per_hm3"}
            if unit := next((unit for unit, column in columns.items() if column in self._table), None):
                look = chart_data.look(index if len(lakes) <= _FEW else 0)
                by_unit[f"{self._money}/{unit}"].append(
                    self._series(lake.spec.name, self._table[columns[unit]], "step", **look)
                )
        if len(lakes) <= _FEW:
            return [
                {"title": "Value of more water", "unit": unit, "series": each, "legend": True}
                for unit, each in by_unit.items()
            ]
        return [{"title": one["name"], "unit": unit, "series": [one]} for unit, each in by_unit.items() for one in each]


def _colours(count: int) -> list[str]:
    """Distinct ones for a few. For many, a ramp from dark upstream to light downstream, every other one paler."""
    if count <= _DISTINCT_COLOURS:
        return [chart_data.look(index)["colour"] for index in range(count)]
    shades = np.column_stack([np.interp(np.linspace(0, 2, count), range(3), channel) for channel in _RAMP.T])
    shades[1::2] += 0.4 * (255 - shades[1::2])
    return [f"#{bytes(shade).hex()}" for shade in shades.astype(int).tolist()]


def _merge_steps(chart: Chart, stride: int) -> None:
    """Put means of `stride` steps, or what holds at their end, in the place of each series' array."""
    chart["broken"] = sorted({step // stride for step in chart.get("broken", [])})
    for series in chart["series"]:
        values = series["values"]
        starts = np.arange(0, len(values), stride)
        ends = np.minimum(starts + stride, len(values))
        at_ends = series["kind"] in ("end", "target")
        series["values"] = chart_data.short(
            values[ends - 1] if at_ends else np.add.reduceat(values, starts) / (ends - starts)
        )

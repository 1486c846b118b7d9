"""One figure of a result: price, power, reserves, water values, levels, flows, and daily volumes and ranges."""

import datetime as dt
import io
import itertools
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrogym.arrays import Floats
from hydrogym.clock import DAY_S
from hydrogym.model.market import Reserve
from hydrogym.model.realisations import price_sources
from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.model.storage import Storage
from hydrogym.reports.daily import DailyMeasure, daily_measures
from hydrogym.reports.market_columns import NET_POWER, ReserveColumns, further_price_columns, has_least_output
from hydrogym.reports.pages.chart_rules import POWER_CHART, ChartKey, RuleLine, daily_lines, lines_by_chart
from hydrogym.rules.rule import TOLERANCE

_DARK_AND_LIGHT_PAIRS = colormaps["tab20"](np.arange(20))
_COLOURS = np.concatenate([_DARK_AND_LIGHT_PAIRS[::2], _DARK_AND_LIGHT_PAIRS[1::2]])
"""The ten dark ones first."""
_LEGEND_ROWS = 10
_LEGEND_COLUMNS = 3
_LABEL_LETTERS = 28
_WATER_VALUE_COLUMNS = {"MWh": "water_value_per_mwh", "hm³": "water_value_per_hm3"}
_MOST_LEVEL_PANELS = 3
"""Up to this many reservoirs get a panel each: levels far apart would be flat lines on one axis."""
_MOST_FILL_LINES = 6
"""More reservoirs than this are drawn as shaded bands."""
_MOST_DAILY_PANELS = 4
"""Each daily volume or range has a panel of its own. The page has room for the rest."""
_LIMIT_DASHES = ("dashed", "dotted")

# The panels' heights, relative to each other.
_PRICE_HEIGHT = 1.3
_POWER_HEIGHT = 2.0
_LINES_HEIGHT = 1.6
_LEVEL_HEIGHT = 1.2
_RULE_HEIGHT = 1.3

Lines = dict[str, Floats]
"""Values by step, under the name of a reservoir, plant or gate."""
Colours = dict[str, Any]


def draw(river: River, table: pd.DataFrame, title: str) -> Figure:
    """Draw a result's table. A plant and a reservoir of one name share a colour."""
    edges = plot_days(river.timeline.edges_s[-len(table) - 1 :])
    names = dict.fromkeys(waterway.name for waterway in river.waterways)
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(names)}
    currency = river.spec.market.currency

    water_values = _water_value_panels(river, table)
    flows = _flow_panels(river, table)
    dailies = daily_measures(river)[:_MOST_DAILY_PANELS]
    rule_lines = lines_by_chart(river)
    storing = [reservoir for reservoir in river.reservoirs if reservoir.storage.active_hm3 > 0]
    have_levels = all(reservoir.storage.level is not None for reservoir in storing)
    in_metres = have_levels and len(storing) <= _MOST_LEVEL_PANELS

    heights = [_PRICE_HEIGHT, _POWER_HEIGHT]
    heights += [_RULE_HEIGHT] * len(river.reserves)
    heights += [_LINES_HEIGHT] * len(water_values)
    heights += [_LEVEL_HEIGHT] * len(storing) if in_metres else [_fill_height(len(storing))]
    heights += [_LINES_HEIGHT] * len(flows)
    heights += [_RULE_HEIGHT] * len(dailies)
    figure = Figure(figsize=(12, 1.2 * sum(heights) + 0.6), layout="constrained")
    all_panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    figure.suptitle(title, parse_math=False)

    panels = iter(all_panels)
    _draw_prices(next(panels), edges, river, table)
    _draw_powers(next(panels), edges, river, table, colours, rule_lines[POWER_CHART])
    for reserve in river.reserves:
        _draw_reserve(next(panels), edges, reserve, table, rule_lines[ChartKey(reserve.room)])
    for unit, lines in water_values.items():
        axes = next(panels)
        _draw_lines(axes, edges, lines, colours)
        _widen_if_flat(axes)
        _label(axes, f"Water value\n({currency}/{unit})")
    if in_metres:
        for reservoir in storing:
            _draw_level(next(panels), edges, reservoir, table, colours[reservoir.spec.name])
    else:
        _draw_fills(next(panels), edges, storing, table, colours)
    for quantity, lines in flows.items():
        axes = next(panels)
        _draw_lines(axes, edges, lines, colours)
        _label(axes, quantity)
    for daily in dailies:
        _draw_daily(next(panels), edges, river, daily, table, colours[daily.place])

    time_axis(all_panels[-1], river.timeline.zone, edges)
    figure.align_ylabels()
    return figure


def picture_bytes(figure: Figure, kind: str = "png") -> bytes:
    """The content of a picture file, in the format that Matplotlib calls `kind`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def plot_days(unix_s: Floats) -> Floats:
    """Times as Matplotlib counts them: in days, from an epoch that users can move."""
    days_of_1970 = dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
    return np.asarray(unix_s / DAY_S + days_of_1970)


def time_axis(axes: Axes, zone: dt.tzinfo, edges: Floats) -> None:
    """Label the x axis with local times, from the first of `edges` to the last. They come from `plot_days`."""
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set_xlim(edges[0], edges[-1])
    axes.set_xlabel(f"Time ({zone})")


def _water_value_panels(river: River, table: pd.DataFrame) -> dict[str, Lines]:
    """By unit, the water values that the table has."""
    panels: dict[str, Lines] = {}
    for unit, suffix in _WATER_VALUE_COLUMNS.items():
        for reservoir in river.reservoirs:
            column = f"{reservoir.spec.name}.{suffix}"
            if column in table:
                panels.setdefault(unit, {})[reservoir.spec.name] = table[column].to_numpy()
    return panels


def _flow_panels(river: River, table: pd.DataFrame) -> dict[str, Lines]:
    """By the axis' label. Any spill has a panel of its own, since a flood would flatten the plants' flows."""
    flows: Lines = {}
    spills: Lines = {}
    for index, (waterway, column) in enumerate(zip(river.waterways, river.columns, strict=True)):
        flow_m3s = table[column].to_numpy()
        if index < river.first_spillway:
            flows[waterway.name] = flow_m3s
        elif flow_m3s.max() > TOLERANCE:
            spills[waterway.name] = flow_m3s
    panels = {"Flow (m³/s)": flows}
    if spills:
        panels["Spill (m³/s)"] = spills
    return panels


def _fill_height(reservoir_count: int) -> float:
    """Room for a band and a name for each reservoir, within reason."""
    return min(max(2, 0.14 * reservoir_count), 10)


def _draw_prices(axes: Axes, edges: Floats, river: River, table: pd.DataFrame) -> None:
    for name in [*price_sources(river), *further_price_columns(river)]:
        style: dict[str, Any] = {"color": "black"} if name == "price" else {}
        axes.stairs(table[name], edges, baseline=None, label=name, **style)
    _label(axes, f"Price ({river.spec.market.currency}/MWh)")


def _draw_powers(
    axes: Axes, edges: Floats, river: River, table: pd.DataFrame, colours: Colours, limits: list[RuleLine]
) -> None:
    """Generation piles up from zero, and pumping down."""
    top_mw = np.zeros(len(table))
    bottom_mw = np.zeros(len(table))
    for plant in river.plants:
        name = plant.spec.name
        power_mw = table[f"{name}.power_mw"].to_numpy()
        base_mw = np.where(power_mw < 0, bottom_mw, top_mw)
        axes.stairs(
            base_mw + power_mw, edges, baseline=base_mw, fill=True, color=colours[name], linewidth=0, label=name
        )
        top_mw = top_mw + power_mw.clip(min=0)
        bottom_mw = bottom_mw + power_mw.clip(max=0)
    if has_least_output(river):
        if bottom_mw.any():
            axes.stairs(table[NET_POWER], edges, baseline=None, color="tab:red", label="net output")
        _draw_limits(axes, edges, limits)
    _label(axes, "Power (MW)")


def _draw_reserve(axes: Axes, edges: Floats, reserve: Reserve, table: pd.DataFrame, limits: list[RuleLine]) -> None:
    """What is sold lies on top of the obligation."""
    columns = ReserveColumns.of(reserve)
    axes.stairs(table[columns.room], edges, fill=True, color="lightskyblue", linewidth=0, label="room")
    if columns.sold in table:
        base_mw = np.minimum(table[columns.room].to_numpy(), reserve.obligation_mw[-len(table) :])
        top_mw = base_mw + table[columns.sold].to_numpy()
        axes.stairs(top_mw, edges, baseline=base_mw, fill=True, color="orange", linewidth=0, label="sold")
    _draw_limits(axes, edges, limits)
    axes.set_ylim(bottom=0)
    _label(axes, f"Room {reserve.direction}\n(MW)")


def _draw_daily(axes: Axes, edges: Floats, river: River, daily: DailyMeasure, table: pd.DataFrame, colour: Any) -> None:
    whole_days = daily.whole_days(river.timeline, table)
    axes.stairs(whole_days, edges, fill=True, color=colour, alpha=0.4, linewidth=0, label=daily.place)
    _draw_limits(axes, edges, daily_lines(river, daily))
    _label(axes, f"{daily.title}\n({daily.measure.unit})")


def _draw_limits(axes: Axes, edges: Floats, limits: list[RuleLine]) -> None:
    for line, dash in zip(limits, itertools.cycle(_LIMIT_DASHES)):
        values = line.values[-(len(edges) - 1) :]
        held = np.append(values, values[-1])
        axes.step(edges, held, where="post", color="black", linestyle=dash, linewidth=1, label=line.name)


def _mark_final_limits(
    axes: Axes, end: float, storage: Storage, height_of: Callable[[float], Any], colour: Any, is_named: bool
) -> None:
    """A least or a greatest final volume, as a triangle that points to the side which it allows."""
    limits = (("least at the end", storage.min_final_hm3, "^"), ("most at the end", storage.max_final_hm3, "v"))
    for name, volume_hm3, marker in limits:
        if volume_hm3 is not None:
            axes.plot(end, height_of(volume_hm3), marker, color=colour, clip_on=False, label=name if is_named else None)


def _draw_lines(axes: Axes, edges: Floats, lines: Lines, colours: Colours) -> None:
    for name, values in lines.items():
        axes.stairs(values, edges, baseline=None, color=colours[name], linewidth=1.2, label=name)


def _widen_if_flat(axes: Axes) -> None:
    """A constant value would fill the panel with its rounding errors."""
    low, high = axes.get_ylim()
    least_span = 0.02 * max(abs(low), abs(high), 1)
    margin = max(least_span - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)


def _draw_level(axes: Axes, edges: Floats, reservoir: ResolvedReservoir, table: pd.DataFrame, colour: Any) -> None:
    name = reservoir.spec.name
    storage = reservoir.storage
    axes.plot(edges[1:], table[f"{name}.level_m"], color=colour, label=name)
    for limit_hm3 in (storage.min_hm3, storage.max_hm3):
        axes.plot(edges[1:], storage.level_m(limit_hm3[-len(table) :]), ":", color="grey")
    _mark_final_limits(axes, edges[-1], storage, storage.level_m, "black", is_named=True)
    _label(axes, "Level (m)")


def _draw_fills(
    axes: Axes, edges: Floats, reservoirs: list[ResolvedReservoir], table: pd.DataFrame, colours: Colours
) -> None:
    """How full each reservoir is: lines for a few, and a shaded band each for many."""
    percents = {}
    for reservoir in reservoirs:
        name = reservoir.spec.name
        percents[name] = np.interp(table[f"{name}.volume_hm3"], reservoir.storage.span_hm3, (0, 100))

    if len(percents) <= _MOST_FILL_LINES:
        for name, percent in percents.items():
            axes.plot(edges[1:], percent, color=colours[name], label=name)
        for reservoir in reservoirs:
            percent_of = partial(np.interp, xp=reservoir.storage.span_hm3, fp=(0, 100))
            colour = colours[reservoir.spec.name]
            _mark_final_limits(axes, edges[-1], reservoir.storage, percent_of, colour, is_named=False)
        axes.set_ylim(-4, 104)
        _label(axes, "Fill (% of range)")
        return

    band_edges = np.arange(len(percents) + 1)
    mesh = axes.pcolormesh(edges, band_edges, list(percents.values()), cmap="Blues", vmin=0, vmax=100)
    axes.set_yticks(band_edges[:-1] + 0.5, [_shortened(name) for name in percents], fontsize=8, parse_math=False)
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.015, 0, 0.015, 1)), label="Fill (% of range)")


def _shortened(name: str) -> str:
    return name if len(name) <= _LABEL_LETTERS else f"{name[:12]}…{name[-15:]}"


def _label(axes: Axes, quantity: str) -> None:
    axes.set_ylabel(quantity, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    # Matplotlib names unlabelled lines `_childN`.
    labelled = [line for line in [*axes.patches, *axes.lines] if not str(line.get_label()).startswith("_child")]
    handles = labelled[: _LEGEND_ROWS * _LEGEND_COLUMNS]
    if not handles:
        return
    # It also hides any label that begins with an underscore, so the names are filled in afterwards.
    blanks = [" "] * len(handles)
    columns = math.ceil(len(handles) / _LEGEND_ROWS)
    legend = axes.legend(
        handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize=8, frameon=False
    )
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=_shortened(str(handle.get_label())), parse_math=False)

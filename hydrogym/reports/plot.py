"""One figure of a result: price, power, water values, levels and flows."""

import datetime as dt
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.realisations import price_sources
from hydrogym.model.river import ResolvedReservoir, River

_PAIRS = colormaps["tab20"](np.arange(20))
_COLOURS = np.concatenate([_PAIRS[::2], _PAIRS[1::2]])
_LEGEND_ROWS, _LEGEND_COLUMNS, _LABEL_LETTERS = 10, 3, 28
_VALUE_COLUMNS = {"MWh": "water_value_per_mwh", "hm³": "water_value_per_hm3"}
_MOST_LINES = 6
_OWN_AXES = 3
"""Up to this many lakes get a panel each: levels far apart would be flat lines on one axis."""


def draw(river: River, table: pd.DataFrame, title: str) -> Figure:
    """Draw a result's table. A plant and a lake of one name share a colour."""
    edges = plot_days(river.timeline.edges_s[-len(table) - 1 :])
    names = dict.fromkeys(waterway.name for waterway in river.waterways)
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(names)}
    stores = [
        reservoir for reservoir in river.reservoirs if reservoir.storage.span_hm3[1] > reservoir.storage.span_hm3[0]
    ]
    in_metres = len(stores) <= _OWN_AXES and all(reservoir.storage.level is not None for reservoir in stores)
    # Spill has its own panel, since a flood would flatten the plants' flows.
    flows = {
        "Flow (m³/s)": {
            waterway.name: f"{waterway.name}.flow_m3s" for waterway in river.waterways[: river.first_spillway]
        }
    }
    spills = {reservoir.spec.name: f"{reservoir.spec.name}.spill_m3s" for reservoir in river.reservoirs}
    if spills := {name: column for name, column in spills.items() if table[column].max() > TOLERANCE}:
        flows["Spill (m³/s)"] = spills
    values = {unit: series for unit in _VALUE_COLUMNS if (series := _water_values(river, table, unit))}
    level_heights = [1.2] * len(stores) if in_metres else [min(max(2, 0.14 * len(stores)), 10)]
    heights = [1.3, 2, *[1.6] * len(values), *level_heights, *[1.6] * len(flows)]
    figure = Figure(figsize=(12, 1.2 * sum(heights) + 0.6), layout="constrained")
    price, power, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    figure.suptitle(title, parse_math=False)

    for name in price_sources(river):
        price.stairs(table[name], edges, baseline=None, label=name, **({"color": "black"} if name == "price" else {}))
    _label(price, f"Price ({river.spec.market.currency}/MWh)")

    plants = [station.spec.name for station in river.plants]
    _stack(power, edges, {name: table[f"{name}.power_mw"].to_numpy() for name in plants}, colours)
    _label(power, "Power (MW)")

    for unit, series in values.items():
        axes = panels.pop(0)
        for name, value in series.items():
            axes.stairs(value, edges, baseline=None, color=colours[name], linewidth=1.2, label=name)
        _widen_if_flat(axes)
        _label(axes, f"Water value\n({river.spec.market.currency}/{unit})")

    if in_metres:
        for axes, reservoir in zip(panels, stores, strict=False):
            _level(axes, edges, reservoir, table, colours[reservoir.spec.name])
    else:
        _fill(panels[0], edges, stores, table, colours)

    for axes, (quantity, columns) in zip(panels[-len(flows) :], flows.items(), strict=True):
        for name, column in columns.items():
            axes.stairs(table[column], edges, baseline=None, color=colours[name], linewidth=1.2, label=name)
        _label(axes, quantity)

    time_axis(panels[-1], river.timeline.zone, edges)
    figure.align_ylabels()
    return figure


def picture_bytes(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def plot_days(unix_s: Floats) -> Floats:
    """Matplotlib counts days from an epoch that users can move."""
    days_of_1970 = dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
    return np.asarray(unix_s / 86400 + days_of_1970)


def _water_values(river: River, table: pd.DataFrame, unit: str) -> dict[str, Floats]:
    columns = {reservoir.spec.name: f"{reservoir.spec.name}.{_VALUE_COLUMNS[unit]}" for reservoir in river.reservoirs}
    return {name: table[column].to_numpy() for name, column in columns.items() if column in table}


def _widen_if_flat(axes: Axes) -> None:
    """A constant value would fill the panel with its rounding errors."""
    low, high = axes.get_ylim()
    margin = max(0.02 * max(abs(low), abs(high), 1) - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)


def _stack(axes: Axes, edges: Floats, powers_mw: dict[str, Floats], colours: dict[str, Any]) -> None:
    """Generation piles up from zero, and pumping down."""
    top, bottom = np.zeros((2, len(edges) - 1))
    for name, mw in powers_mw.items():
        base = np.where(mw < 0, bottom, top)
        axes.stairs(base + mw, edges, baseline=base, fill=True, color=colours[name], linewidth=0, label=name)
        top, bottom = top + mw.clip(min=0), bottom + mw.clip(max=0)


def _level(axes: Axes, edges: Floats, reservoir: ResolvedReservoir, table: pd.DataFrame, colour: Any) -> None:
    axes.plot(edges[1:], table[f"{reservoir.spec.name}.level_m"], color=colour, label=reservoir.spec.name)
    for limit_hm3 in (reservoir.storage.min_hm3, reservoir.storage.max_hm3):
        axes.plot(edges[1:], reservoir.storage.level_m(limit_hm3[-len(table) :]), ":", color="grey")
    _label(axes, "Level (m)")


def _fill(
    axes: Axes, edges: Floats, reservoirs: list[ResolvedReservoir], table: pd.DataFrame, colours: dict[str, Any]
) -> None:
    """Lines for a few lakes, and a shaded band each for many."""
    fills = {
        reservoir.spec.name: np.interp(table[f"{reservoir.spec.name}.volume_hm3"], reservoir.storage.span_hm3, (0, 100))
        for reservoir in reservoirs
    }
    if len(fills) <= _MOST_LINES:
        for name, fill in fills.items():
            axes.plot(edges[1:], fill, color=colours[name], label=name)
        axes.set_ylim(-4, 104)
        _label(axes, "Fill (% of range)")
        return
    mesh = axes.pcolormesh(edges, np.arange(len(fills) + 1), list(fills.values()), cmap="Blues", vmin=0, vmax=100)
    axes.set_yticks(np.arange(len(fills)) + 0.5, list(map(_short, fills)), fontsize=8, parse_math=False)
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.015, 0, 0.015, 1)), label="Fill (% of range)")


def _short(name: str) -> str:
    return name if len(name) <= _LABEL_LETTERS else f"{name[:12]}…{name[-15:]}"


def _label(axes: Axes, quantity: str) -> None:
    axes.set_ylabel(quantity, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    # Matplotlib names unlabelled lines `_childN`, and hides any label that begins with an underscore.
    handles = [line for line in [*axes.patches, *axes.lines] if not str(line.get_label()).startswith("_child")]
    if not (handles := handles[: _LEGEND_ROWS * _LEGEND_COLUMNS]):
        return
    columns = -(-len(handles) // _LEGEND_ROWS)
    legend = axes.legend(
        handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize=8, frameon=False
    )
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=_short(str(handle.get_label())), parse_math=False)


def time_axis(axes: Axes, zone: dt.tzinfo, edges: Floats) -> None:
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set_xlim(edges[0], edges[-1])
    axes.set_xlabel(f"Time ({zone})")

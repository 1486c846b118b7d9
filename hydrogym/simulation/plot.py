"""One figure of a result: price, power, levels and flows."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrogym.arrays import Floats
from hydrogym.model.river import River
from hydrogym.model.weeks import price_sources

_PAIRS = colormaps["tab20"](np.arange(20))
_COLOURS = np.concatenate([_PAIRS[::2], _PAIRS[1::2]])
_LEGEND_ROWS, _LEGEND_COLUMNS, _LABEL_LETTERS = 10, 3, 28
_OWN_AXES = 3
"""Up to this many lakes get a panel each: levels far apart would be flat lines on one axis."""


def draw(river: River, table: pd.DataFrame, title: str) -> Figure:
    """Draw a result's table. A plant and a lake of one name share a colour."""
    edges = river.timeline.edges_s[-len(table) - 1 :] / 86400 + _days_of_1970()
    names = dict.fromkeys(way.name for way in river.waterways)
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(names)}
    stores = [lake for lake in river.lakes if lake.storage.span_hm3[1] > lake.storage.span_hm3[0]]
    in_metres = 0 < len(stores) <= _OWN_AXES and all(lake.storage.level is not None for lake in stores)
    heights = [1.3, 2, *([1.2] * len(stores) if in_metres else [2]), 2]
    figure = Figure(figsize=(12, 1.2 * sum(heights) + 0.6), layout="constrained")
    price, power, *levels, flows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    figure.suptitle(title, parse_math=False)

    for name in price_sources(river):
        price.stairs(table[name], edges, baseline=None, label=name, **({"color": "black"} if name == "price" else {}))
    _label(price, f"Price ({river.spec.market.currency}/MWh)")

    plants = [station.spec.name for station in river.stations]
    _stack(power, edges, {name: table[f"{name}.power_mw"].to_numpy() for name in plants}, colours)
    _label(power, "Power (MW)")

    for index, lake in enumerate(stores):
        name, (low, high) = lake.spec.name, lake.storage.span_hm3
        if in_metres:
            levels[index].plot(edges[1:], table[f"{name}.level_m"], color=colours[name], label=name)
            for limit_hm3 in (lake.storage.min_hm3, lake.storage.max_hm3):
                levels[index].plot(edges[1:], lake.storage.level_m(limit_hm3[-len(table) :]), ":", color="grey")
        else:
            fill = 100 * (table[f"{name}.volume_hm3"] - low) / (high - low)
            levels[0].plot(edges[1:], fill, color=colours[name], label=name)
            levels[0].set_ylim(-4, 104)
    for axes in levels:
        _label(axes, "Level (m)" if in_metres else "Fill (% of range)")

    for index, (way, column) in enumerate(zip(river.waterways, river.columns, strict=True)):
        style: dict[str, Any] = {"baseline": None, "color": colours[way.name], "linewidth": 1.2}
        if index < river.link_count:
            flows.stairs(table[column], edges, label=way.name, **style)
        elif table[column].max() > 1e-4:
            flows.stairs(table[column], edges, label=f"{way.name} spill", linestyle="--", **style)
    _label(flows, "Flow (m³/s)")

    _time_axis(flows, river, edges)
    figure.align_ylabels()
    return figure


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def _days_of_1970() -> float:
    """Matplotlib counts days from an epoch that users can move."""
    return float(dates.date2num(np.datetime64("1970-01-01")))  # type: ignore[no-untyped-call]


def _stack(axes: Axes, edges: Floats, powers_mw: dict[str, Floats], colours: dict[str, Any]) -> None:
    """Generation piles up from zero, and pumping down."""
    top, bottom = np.zeros((2, len(edges) - 1))
    for name, mw in powers_mw.items():
        base = np.where(mw < 0, bottom, top)
        axes.stairs(base + mw, edges, baseline=base, fill=True, color=colours[name], linewidth=0, label=name)
        top, bottom = top + mw.clip(min=0), bottom + mw.clip(max=0)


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
        name = str(handle.get_label())
        text.set(text=name if len(name) <= _LABEL_LETTERS else f"{name[:12]}…{name[-15:]}", parse_math=False)


def _time_axis(axes: Axes, river: River, edges: Floats) -> None:
    zone = river.timeline.zone
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set_xlim(edges[0], edges[-1])
    axes.set_xlabel(f"Time ({zone})")

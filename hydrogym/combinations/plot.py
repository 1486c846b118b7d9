"""One figure of a study: the combinations' curves, the best one for each load, and its split."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hydrogym.arrays import Floats
from hydrogym.combinations.loading import Loading

if TYPE_CHECKING:
    from hydrogym.combinations.study import Combination, UnitStudy

Colours = dict[str, Any]
LegendEntry = tuple[str, Artist]

_GREYS = (14, 15)  # kept for the combinations that are never best
_STRONG_THEN_PALE = (*range(0, 20, 2), *range(1, 20, 2))
_COLOURS = [colormaps["tab20"](index) for index in _STRONG_THEN_PALE if index not in _GREYS]
_UNIT_TYPE_COLOURS = colormaps["Set3"](np.arange(12))
_MOST_CURVES = 40
"""With more combinations than this, only those that are best somewhere are drawn, if there are colours enough."""
_LABEL_LETTERS = 36
_LETTERS_ACROSS = 140


def draw(study: "UnitStudy", by_range: list[list[Loading]], marked: Loading | None) -> Figure:
    """`by_range` holds the best loadings, in unbroken runs of one combination."""
    figure = Figure(figsize=(12, 8), layout="constrained")
    curves_axes, strip_axes, split_axes = figure.subplots(3, sharex=True, height_ratios=[4, 0.3, 2])
    head = "no head, so no efficiency" if study.head_m is None else f"gross head {study.head_m:.5g} m"
    figure.suptitle(f"{_short(study.scenario.name or '')}: {_short(study.plant)}, {head}", parse_math=False)

    best_names = dict.fromkeys(loadings[0].combination for loadings in by_range)
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(best_names)}
    quantity = "mw_per_m3s" if study.head_m is None else "efficiency"
    _draw_curves(curves_axes, study, by_range, quantity, colours)
    _draw_strip(strip_axes, study, colours)
    _draw_split(split_axes, by_range)
    if marked is not None:
        for axes in (curves_axes, split_axes):
            axes.axvline(marked.load_mw, color="black", linewidth=0.8, linestyle=":")
        _mark(curves_axes, marked, quantity)

    split_axes.set(xlabel="Load (MW)", xlim=(0, 1.01 * by_range[-1][-1].load_mw))
    figure.align_ylabels()
    return figure


def _mark(axes: Axes, marked: Loading, quantity: str) -> None:
    axes.plot(marked.load_mw, getattr(marked, quantity), "o", color="black")
    merit = f"{marked.mw_per_m3s:.5g} MW per m³/s"
    if quantity == "efficiency":
        merit = f"efficiency {marked.efficiency:.5f}"
    axes.set_title(f"At {marked.load_mw:g} MW: {_short(marked.combination)}, {merit}", fontsize=10, parse_math=False)


def _draw_curves(
    axes: Axes, study: "UnitStudy", by_range: list[list[Loading]], quantity: str, colours: Colours
) -> None:
    """Each combination as a thin line, which is thick where it is best."""
    combinations = study.combinations
    drawn = combinations
    if len(combinations) > _MOST_CURVES:
        drawn = [each for each in combinations if each.best_mw and not _are_too_many(colours)]

    table = study.curves
    points = table[["load_mw", quantity]].to_numpy()
    rows_of = table.groupby("combination").indices
    for combination in drawn:
        own = points[rows_of[combination.name]]
        pieces = [own[(low <= own[:, 0]) & (own[:, 0] <= high)] for low, high in combination.serves_mw]
        style = "solid" if combination.best_mw else "dashed"
        colour = colours.get(combination.name, "grey")
        axes.add_collection(LineCollection(pieces, colors=[colour], linewidths=0.8, linestyles=style))

    best_values = []
    for loadings in by_range:
        loads_mw = [loading.load_mw for loading in loadings]
        values = [getattr(loading, quantity) for loading in loadings]
        marker = "o" if len(loadings) == 1 else ""
        axes.plot(loads_mw, values, color=colours[loadings[0].combination], linewidth=3, marker=marker)
        best_values += values

    axes.set_ylim(_value_limits(best_values, points[:, 1]))
    axes.set_ylabel("Efficiency" if quantity == "efficiency" else "MW per m³/s")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    _curves_legend(axes, colours, drawn, len(combinations))


def _are_too_many(colours: Colours) -> bool:
    """Whether colours repeat, so that they no longer tell the combinations apart."""
    return len(colours) > len(_COLOURS)


def _value_limits(best_values: list[float], all_values: Floats) -> tuple[float, float]:
    """Curves that start from no load would flatten the differences that matter, so the lowest values are cut off."""
    top = max(*best_values, all_values.max())
    lowest = min(*best_values, all_values.min())
    bottom = max(lowest, float(np.quantile(best_values, 0.05)) - 0.1 * top)
    margin = max(0.05 * (top - bottom), 0.002 * top)
    return bottom - margin, top + margin


def _curves_legend(axes: Axes, colours: Colours, drawn: list["Combination"], combination_count: int) -> None:
    entries: list[LegendEntry] = []
    if _are_too_many(colours):
        title = f"{len(colours)} of {combination_count} combinations\nare best somewhere;\nsee their units below"
    else:
        title = "Thick where best"
        entries += [(name, Line2D([], [], color=colour, linewidth=3)) for name, colour in colours.items()]

    never_best = [each.name for each in drawn if not each.best_mw]
    if never_best:
        label = f"{', '.join(never_best)}: never best"
        if len(label) > _LABEL_LETTERS:
            label = f"{len(never_best)} never best"
        entries.append((label, Line2D([], [], color="grey", linewidth=0.8, linestyle="dashed")))
    _legend(axes, title, entries)


def _draw_strip(axes: Axes, study: "UnitStudy", colours: Colours) -> None:
    """A band for each range, named where the name fits."""
    ranges = study.ranges
    letter_mw = ranges["to_mw"].max() / _LETTERS_ACROSS
    for name, from_mw, to_mw in ranges.itertuples(index=False):
        axes.axvspan(from_mw, to_mw, color=colours[name], alpha=0.5, linewidth=0 if to_mw > from_mw else 2)
        if (len(name) + 1) * letter_mw <= to_mw - from_mw:
            axes.text((from_mw + to_mw) / 2, 0.45, name, ha="center", va="center", fontsize=8, parse_math=False)
    for from_mw, to_mw in study.gaps_mw:
        axes.axvspan(from_mw, to_mw, facecolor="none", edgecolor="grey", hatch="////", linewidth=0)
    if study.gaps_mw:
        _legend(axes, None, [("no combination", Patch(facecolor="none", edgecolor="grey", hatch="////"))])
    axes.set(yticks=[], ylim=(0, 1), ylabel="Best")


def _draw_split(axes: Axes, by_range: list[list[Loading]]) -> None:
    """A layer for each machine, in the colour of its unit type."""
    colours = dict(zip(by_range[0][0].running, _UNIT_TYPE_COLOURS, strict=False))
    for loadings in by_range:
        loads_mw = [loading.load_mw for loading in loadings]
        edges_mw = np.cumsum([[0, *(unit.power_mw for unit in loading.units)] for loading in loadings], axis=1)
        first = loadings[0]
        for place, unit in enumerate(first.units):
            if unit.number <= first.running[unit.kind]:
                layer_mw = (edges_mw[:, place], edges_mw[:, place + 1])
                axes.fill_between(loads_mw, *layer_mw, facecolor=colours[unit.kind], edgecolor="dimgrey", linewidth=0.4)
    axes.set(ylabel="Each unit's power (MW)", ylim=(0, None))
    axes.grid(alpha=0.25)
    _legend(axes, None, [(name, Patch(facecolor=colour, edgecolor="dimgrey")) for name, colour in colours.items()])


def _legend(axes: Axes, title: str | None, entries: list[LegendEntry]) -> None:
    # Labels are set afterwards: Matplotlib hides any that begins with an underscore.
    legend = axes.legend(
        [handle for _, handle in entries],
        [" "] * len(entries),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        fontsize=8,
        title_fontsize=8,
        alignment="left",
        frameon=False,
    )
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=_short(label), parse_math=False)


def _short(name: str) -> str:
    return name if len(name) <= _LABEL_LETTERS else f"{name[:17]}…{name[-18:]}"

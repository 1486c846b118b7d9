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

if TYPE_CHECKING:
    from hydrogym.combinations.study import Loading, UnitStudy

_GREYS = (14, 15)  # kept for the combinations that are never best
_COLOURS = [colormaps["tab20"](index) for index in (*range(0, 20, 2), *range(1, 20, 2)) if index not in _GREYS]
_KIND_COLOURS = colormaps["Set3"](np.arange(12))
_MOST_CURVES = 40
"""With more combinations than this, only those that are best somewhere are drawn, if there are colours enough."""
_LABEL_LETTERS, _LETTERS_ACROSS = 36, 140


def draw(study: "UnitStudy", reigns: list[list["Loading"]], marked: "Loading | None") -> Figure:
    """`reigns` holds the best loadings, in unbroken runs of one combination."""
    figure = Figure(figsize=(12, 8), layout="constrained")
    curves, strip, split = figure.subplots(3, sharex=True, height_ratios=[4, 0.3, 2])
    head = "no head, so no efficiency" if study.head_m is None else f"gross head {study.head_m:.5g} m"
    figure.suptitle(f"{_short(study.scenario.name or '')}: {_short(study.plant)}, {head}", parse_math=False)
    names = dict.fromkeys(reign[0].combination for reign in reigns)
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(names)}
    quantity = "mw_per_m3s" if study.head_m is None else "efficiency"
    _curves(curves, study, reigns, quantity, colours)
    _strip(strip, study, colours)
    _split(split, reigns)
    if marked is not None:
        for axes in (curves, split):
            axes.axvline(marked.load_mw, color="black", linewidth=0.8, linestyle=":")
        curves.plot(marked.load_mw, getattr(marked, quantity), "o", color="black")
        merit = (
            f"{marked.mw_per_m3s:.5g} MW per m³/s" if study.head_m is None else f"efficiency {marked.efficiency:.5f}"
        )
        title = f"At {marked.load_mw:g} MW: {_short(marked.combination)}, {merit}"
        curves.set_title(title, fontsize=10, parse_math=False)
    split.set(xlabel="Load (MW)", xlim=(0, 1.01 * reigns[-1][-1].load_mw))
    figure.align_ylabels()
    return figure


def _curves(
    axes: Axes, study: "UnitStudy", reigns: list[list["Loading"]], quantity: str, colours: dict[str, Any]
) -> None:
    combinations, table = study.combinations, study.curves
    crowded, drawn = len(colours) > len(_COLOURS), combinations
    if len(combinations) > _MOST_CURVES:
        drawn = [each for each in combinations if each.best_mw and not crowded]
    points, rows = table[["load_mw", quantity]].to_numpy(), table.groupby("combination").indices
    for combination in drawn:
        own = points[rows[combination.name]]
        pieces = [own[(low <= own[:, 0]) & (own[:, 0] <= high)] for low, high in combination.serves_mw]
        style = "solid" if combination.best_mw else "dashed"
        colour = colours.get(combination.name, "grey")
        axes.add_collection(LineCollection(pieces, colors=[colour], linewidths=0.8, linestyles=style))
    for reign in reigns:
        loads, values = [each.load_mw for each in reign], [getattr(each, quantity) for each in reign]
        axes.plot(loads, values, color=colours[reign[0].combination], linewidth=3, marker="o" * (len(reign) == 1))
    # Curves that start from no load would otherwise flatten the differences that matter.
    best = [getattr(each, quantity) for reign in reigns for each in reign]
    top = max(*best, points[:, 1].max())
    bottom = max(min(*best, points[:, 1].min()), float(np.quantile(best, 0.05)) - 0.1 * top)
    margin = max(0.05 * (top - bottom), 0.002 * top)
    axes.set(ylim=(bottom - margin, top + margin), ylabel="Efficiency" if quantity == "efficiency" else "MW per m³/s")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)

    keys: list[tuple[str, Artist]] = [(name, Line2D([], [], color=c, linewidth=3)) for name, c in colours.items()]
    title = "Thick where best"
    if crowded:
        keys = []
        title = f"{len(colours)} of {len(combinations)} combinations\nare best somewhere;\nsee their units below"
    if never := [each.name for each in drawn if not each.best_mw]:
        label = f"{', '.join(never)}: never best"
        label = label if len(label) <= _LABEL_LETTERS else f"{len(never)} never best"
        keys.append((label, Line2D([], [], color="grey", linewidth=0.8, linestyle="dashed")))
    _legend(axes, title, keys)


def _strip(axes: Axes, study: "UnitStudy", colours: dict[str, Any]) -> None:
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


def _split(axes: Axes, reigns: list[list["Loading"]]) -> None:
    """A layer for each machine, in the colour of its kind."""
    kinds = dict(zip(reigns[0][0].running, _KIND_COLOURS, strict=False))
    for reign in reigns:
        loads = [each.load_mw for each in reign]
        tops = np.cumsum([[0, *(unit.power_mw for unit in each.units)] for each in reign], axis=1)
        running = reign[0].running
        for place, unit in enumerate(reign[0].units):
            if unit.number <= running[unit.kind]:
                low, high, colour = tops[:, place], tops[:, place + 1], kinds[unit.kind]
                axes.fill_between(loads, low, high, facecolor=colour, edgecolor="dimgrey", linewidth=0.4)
    axes.set(ylabel="Each unit's power (MW)", ylim=(0, None))
    axes.grid(alpha=0.25)
    _legend(axes, None, [(kind, Patch(facecolor=colour, edgecolor="dimgrey")) for kind, colour in kinds.items()])


def _legend(axes: Axes, title: str | None, keys: list[tuple[str, Artist]]) -> None:
    # Labels are set afterwards: Matplotlib hides any that begins with an underscore.
    legend = axes.legend(
        [handle for _, handle in keys],
        [" "] * len(keys),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        fontsize=8,
        title_fontsize=8,
        alignment="left",
        frameon=False,
    )
    for text, (label, _) in zip(legend.get_texts(), keys, strict=True):
        text.set(text=_short(label), parse_math=False)


def _short(name: str) -> str:
    return name if len(name) <= _LABEL_LETTERS else f"{name[:17]}…{name[-18:]}"

"""One figure of a day's bids."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure, SubFigure

from hydrogym.arrays import Floats
from hydrogym.bidding.auction import Auction
from hydrogym.reports.plot import plot_days, time_axis

_COLUMNS = 6
_MOST_PANELS = 25
_PRICE_ROWS = 300
"""Of the coloured mesh."""


def draw(auction: Auction, prices: Floats, planned_mw: Floats, bid_mw: Floats, title: str) -> Figure:
    """The whole day above, and a panel for each period below. The arrays are [period, price scenario]."""
    by_price = prices.argsort(axis=1)
    prices = np.take_along_axis(prices, by_price, axis=1)
    planned_mw = np.take_along_axis(planned_mw, by_price, axis=1)
    bid_mw = np.take_along_axis(bid_mw, by_price, axis=1)

    stride = math.ceil(len(prices) / _MOST_PANELS)
    periods = range(0, len(prices), stride)
    heights = [3.2, 1.5 * math.ceil(len(periods) / _COLUMNS) + 0.8]
    figure = Figure(figsize=(12, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    price_label = f"Price ({auction.scenario.market.currency}/MWh)"

    overview = above.subplots()
    _draw_whole_day(overview, auction, prices, bid_mw)
    overview.set_ylabel(price_label, parse_math=False)

    for axes, period in zip(_panels(below, len(periods)), periods, strict=True):
        _draw_period(axes, prices[period], planned_mw[period], bid_mw[period], auction.forecast[period])
        axes.set_title(f"{auction.timeline.times[period]:%H:%M}", fontsize=9, pad=2)
    selection = "" if stride == 1 else f"; one period in {stride}"
    below.supxlabel(price_label + selection, parse_math=False, fontsize="medium")
    below.supylabel("Power (MW)", fontsize="medium")
    below.legend(*below.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _draw_period(axes: Axes, prices: Floats, planned_mw: Floats, bid_mw: Floats, forecast: float) -> None:
    axes.plot(prices, bid_mw, ".-", label="bid")
    is_moved = planned_mw != bid_mw
    axes.plot(prices[is_moved], planned_mw[is_moved], "x", color="tab:red", label="plan, where moved")
    axes.axvline(forecast, color="black", linestyle=":", linewidth=1, label="forecast")
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)


def _draw_whole_day(axes: Axes, auction: Auction, prices: Floats, bid_mw: Floats) -> None:
    """Power as colour over time and price. It is blank beyond the prices planned for."""
    time_edges = plot_days(auction.timeline.edges_s)
    price_edges = np.linspace(prices.min(), max(prices.max(), prices.min() + 1), _PRICE_ROWS + 1)
    middles = (price_edges[:-1] + price_edges[1:]) / 2
    by_period_mw = [np.interp(middles, *curve, np.nan, np.nan) for curve in zip(prices, bid_mw, strict=True)]

    most_mw = float(np.abs(bid_mw).max()) or 1.0
    colours = "YlGnBu"
    norm = Normalize(0, most_mw)
    if bid_mw.min() < 0:
        colours = "coolwarm_r"
        norm = CenteredNorm(0, most_mw)
    mesh = axes.pcolormesh(time_edges, price_edges, np.transpose(by_period_mw), cmap=colours, norm=norm)
    axes.figure.colorbar(mesh, label="Bid (MW)", pad=0.01)
    axes.stairs(auction.forecast, time_edges, baseline=None, color="tab:orange", linewidth=2, label="forecast")
    axes.legend(loc="upper left")
    time_axis(axes, auction.timeline.zone, time_edges)


def _panels(figure: SubFigure, count: int) -> list[Axes]:
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for spare in range(count, len(panels)):
        panels[spare].remove()
        panels[spare - columns].tick_params(labelbottom=True)
    return panels[:count]

"""One figure of a day's bids."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure, SubFigure

from hydrogym.arrays import Floats
from hydrogym.bidding.auction import Auction
from hydrogym.reports.plot import plot_days, time_axis

_COLUMNS, _MOST_PANELS, _PRICE_ROWS = 6, 25, 300


def draw(auction: Auction, prices: Floats, planned_mw: Floats, bid_mw: Floats, title: str) -> Figure:
    """The arrays are [period, price scenario]."""
    order = prices.argsort(axis=1)
    prices, planned_mw, bid_mw = (np.take_along_axis(each, order, axis=1) for each in (prices, planned_mw, bid_mw))
    periods = range(0, len(prices), -(-len(prices) // _MOST_PANELS))
    heights = [3.2, 1.5 * -(-len(periods) // _COLUMNS) + 0.8]
    figure = Figure(figsize=(12, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    price_label = f"Price ({auction.scenario.market.currency}/MWh)"

    overview = above.subplots()
    _whole_day(overview, auction, prices, bid_mw)
    overview.set_ylabel(price_label, parse_math=False)

    for axes, period in zip(_panels(below, len(periods)), periods, strict=True):
        axes.plot(prices[period], bid_mw[period], ".-", label="bid")
        moved = planned_mw[period] != bid_mw[period]
        axes.plot(prices[period, moved], planned_mw[period, moved], "x", color="tab:red", label="plan, where moved")
        axes.axvline(auction.forecast[period], color="black", linestyle=":", linewidth=1, label="forecast")
        axes.set_title(f"{auction.timeline.times[period]:%H:%M}", fontsize=9, pad=2)
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.25)
    shown = "" if periods.step == 1 else f"; one period in {periods.step}"
    below.supxlabel(price_label + shown, parse_math=False, fontsize="medium")
    below.supylabel("Power (MW)", fontsize="medium")
    below.legend(*below.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _whole_day(axes: Axes, auction: Auction, prices: Floats, bid_mw: Floats) -> None:
    """Power as colour over time and price. It is blank beyond the prices planned for."""
    edges = plot_days(auction.timeline.edges_s)
    price_edges = np.linspace(prices.min(), max(prices.max(), prices.min() + 1), _PRICE_ROWS + 1)
    middles = (price_edges[:-1] + price_edges[1:]) / 2
    powers_mw = np.transpose([np.interp(middles, *curve, np.nan, np.nan) for curve in zip(prices, bid_mw, strict=True)])
    most_mw = float(np.abs(bid_mw).max()) or 1.0
    colours, norm = ("coolwarm_r", CenteredNorm(0, most_mw)) if bid_mw.min() < 0 else ("YlGnBu", Normalize(0, most_mw))
    mesh = axes.pcolormesh(edges, price_edges, powers_mw, cmap=colours, norm=norm)
    axes.figure.colorbar(mesh, label="Bid (MW)", pad=0.01)
    axes.stairs(auction.forecast, edges, baseline=None, color="tab:orange", linewidth=2, label="forecast")
    axes.legend(loc="upper left")
    time_axis(axes, auction.timeline.zone, edges)


def _panels(figure: SubFigure, count: int) -> list[Axes]:
    columns = min(count, _COLUMNS)
    panels = list(figure.subplots(-(-count // columns), columns, sharex=True, sharey=True, squeeze=False).flat)
    for spare in range(count, len(panels)):
        panels[spare].remove()
        panels[spare - columns].tick_params(labelbottom=True)
    return panels[:count]

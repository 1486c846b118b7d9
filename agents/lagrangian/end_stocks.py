"""The value of the water left: for each reservoir, the integral of its marginal water value up to its end stock.

An end stock is what a reservoir holds or still awaits after the last step, in m³/s for one step.
`hydrogym/model/stocks.py` says how much of it is a surplus, which earns nothing.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.stocks import end_stock_value

from .constraints import Constraints
from .local_curves import SampledMarginals, sample_grid

_INTEGRATION_PIECES = 16


def end_stock_marginals(constraints: Constraints, variables: Floats) -> SampledMarginals:
    """The marginal values about the end stocks of a plan, out to all that each reservoir can hold and await."""
    river = constraints.river
    columns = np.array(list(constraints.end_stocks.values()), np.int64)
    active_hm3 = np.array([river.reservoirs[index].storage.active_hm3 for index in constraints.end_stocks])
    most_in_transit = constraints.scales.flow_m3s * max(len(waterway.shares) for waterway in river.waterways)
    most_change = active_hm3 / constraints.horizon.hm3_per_m3s + most_in_transit

    stocks = variables[columns]
    grid = sample_grid(stocks, stocks - most_change, stocks + most_change)
    marginals = [_mean_values(constraints, index, grid[row]) for row, index in enumerate(constraints.end_stocks)]
    return SampledMarginals(columns, grid, np.array(marginals))


def end_value_gain(constraints: Constraints, reservoir: int, old_stock: float, new_stock: float) -> float:
    """How much more one end stock is worth than another, by the midpoint rule."""
    edges = np.linspace(min(old_stock, new_stock), max(old_stock, new_stock), _INTEGRATION_PIECES + 1)
    return float(_mean_values(constraints, reservoir, edges).mean() * (new_stock - old_stock))


def _mean_values(constraints: Constraints, index: int, stocks: Floats) -> Floats:
    """Of 1 m³/s for a step, between each two of some rising stocks."""
    hm3_per_m3s = constraints.horizon.hm3_per_m3s
    stock_value = end_stock_value(constraints.river, index)
    stocks_hm3 = stocks * hm3_per_m3s
    valued_hm3 = stocks_hm3.clip(max=stock_value.most_hm3)

    least_hm3, most_hm3 = constraints.river.reservoirs[index].storage.span_hm3
    middles_hm3 = (valued_hm3[1:] + valued_hm3[:-1]) / 2
    # As far as the simulator reads the curve.
    values_per_hm3 = evaluate(stock_value.curve, volume_hm3=middles_hm3.clip(least_hm3, 2 * most_hm3))

    widths_hm3 = np.diff(stocks_hm3)
    surplus_share = 1 - np.divide(np.diff(valued_hm3), widths_hm3, out=np.ones(len(widths_hm3)), where=widths_hm3 > 0)
    return np.asarray((values_per_hm3 + surplus_share * (stock_value.surplus_per_hm3 - values_per_hm3)) * hm3_per_m3s)

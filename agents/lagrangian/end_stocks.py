"""The value of the water left: for each reservoir, the integral of its marginal water value up to its end stock.

An end stock is what a reservoir holds or still awaits after the last step, in m³/s for one step.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate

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
    midpoints = (grid[:, 1:] + grid[:, :-1]) / 2
    marginals = np.empty(midpoints.shape)
    for row, reservoir in enumerate(constraints.end_stocks):
        marginals[row] = _marginal_value(constraints, reservoir, midpoints[row])
    return SampledMarginals(columns, grid, marginals)


def end_value_gain(constraints: Constraints, reservoir: int, old_stock: float, new_stock: float) -> float:
    """How much more one end stock is worth than another, by the midpoint rule."""
    edges = np.linspace(old_stock, new_stock, _INTEGRATION_PIECES + 1)
    midpoints = (edges[1:] + edges[:-1]) / 2
    return float(_marginal_value(constraints, reservoir, midpoints).mean() * (edges[-1] - edges[0]))


def _marginal_value(constraints: Constraints, index: int, stocks: Floats) -> Floats:
    """Of 1 m³/s for a step."""
    hm3_per_m3s = constraints.horizon.hm3_per_m3s
    reservoir = constraints.river.reservoirs[index]
    least_hm3, most_hm3 = reservoir.storage.span_hm3
    volumes_hm3 = (stocks * hm3_per_m3s).clip(least_hm3, 2 * most_hm3)  # as far as the simulator reads the curve
    return evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=volumes_hm3) * hm3_per_m3s

"""The end value of cuts, as rows:

    maximise worth    subject to    worth ≤ value[k] + Σ per_hm3[k, reservoir] × stock[reservoir]    for each cut k

A stock is counted from the reservoir's volume at the start, and the worth from that of those volumes. On a large lake
the rows would otherwise hold numbers far greater than anything that a plan can change.
"""

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.model.cuts import Cuts
from hydrogym.model.stocks import most_cut_stock_hm3

from .builder import ColumnTerm, SparseBuilder
from .water_balance import WaterColumns


def add_cuts(builder: SparseBuilder, water: WaterColumns, cuts: Cuts) -> tuple[Ints, float]:
    """Gives the column of the worth, and the money in one unit of it: the most that 1 m³/s for a step is worth."""
    horizon = water.horizon
    money_per_m3s = cuts.per_hm3 * horizon.hm3_per_m3s
    money_a_unit = float(np.abs(money_per_m3s).max()) or 1.0
    shape = cuts.values.shape

    worth = builder.columns("cut_worth", (1,), low=-np.inf)
    terms: list[ColumnTerm] = [(worth.repeat(len(cuts.values)), 1)]
    for reservoir in cuts.reservoirs.tolist():
        stock = _add_stock(builder, water, reservoir)
        terms.append((stock.repeat(len(cuts.values)), -money_per_m3s[:, reservoir] / money_a_unit))
    at_start = cuts.values + cuts.per_hm3 @ horizon.volume_hm3
    builder.rows("cut", shape, terms, high=(at_start - at_start.min()) / money_a_unit)
    return worth, money_a_unit


def _add_stock(builder: SparseBuilder, water: WaterColumns, reservoir: int) -> Ints:
    horizon = water.horizon
    name = horizon.river.reservoirs[reservoir].spec.name
    start_m3s = horizon.volume_hm3[reservoir] / horizon.hm3_per_m3s
    most_m3s = most_cut_stock_hm3(horizon.river, reservoir) / horizon.hm3_per_m3s
    stock = builder.columns(f"cut_stock.{name}", (1,), -np.inf, most_m3s - start_m3s)

    # Where the stock has a cap, every cut wants more of it, so the lesser of the two counts.
    terms, known_m3s = water.end_stock(reservoir)
    least = start_m3s - known_m3s
    builder.rows(f"cut_stock_sum.{name}", (1,), [*terms, (stock, -1)], least, least if most_m3s == np.inf else np.inf)
    return stock

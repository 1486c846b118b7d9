"""The end value of a long-term model's cuts (`hydrogym/model/cuts.py`):

    worth ≤ value[k] + Σ per_hm3[k, reservoir] × stock[reservoir]    for each cut k
    stock ≤ what the reservoir holds or awaits at the end,    stock ≤ the most that the cuts count

A stock without such a cap equals the first. Stocks are counted from the volumes at the start, and the worth from that
of those volumes, as in `linear/cut_rows.py`. To leave out a cut only raises the worth.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.model.stocks import most_cut_stock_hm3

from ..linear.builder import ColumnTerm
from ..linear.water_balance import WaterColumns
from .hulls import HullProgramme

_MOST_CUTS = 500
"""Their rows share their columns, which is slow to factorise. Those that are lowest at the start are kept."""


class _Stock(NamedTuple):
    column: Ints
    least: float
    most: float


def add_end_cuts(programme: HullProgramme, water: WaterColumns) -> None:
    horizon = water.horizon
    cuts = horizon.river.cuts
    if cuts is None:
        return
    at_start = cuts.values + cuts.per_hm3 @ horizon.volume_hm3
    programme.offset += float(at_start.min())
    if not len(cuts.reservoirs):
        return

    # The worth is counted in the most that 1 m³/s for a step is worth.
    money_per_m3s = cuts.per_hm3[:, cuts.reservoirs] * horizon.hm3_per_m3s
    money_a_unit = float(np.abs(money_per_m3s).max())
    slopes = money_per_m3s / money_a_unit
    offsets = (at_start - at_start.min()) / money_a_unit

    stocks = [_add_stock(programme, water, reservoir) for reservoir in cuts.reservoirs.tolist()]
    at_least = slopes * [stock.least for stock in stocks]
    at_most = slopes * [stock.most for stock in stocks]
    least_by_cut = offsets + np.minimum(at_least, at_most).sum(axis=1)
    most_by_cut = offsets + np.maximum(at_least, at_most).sum(axis=1)
    worth = programme.columns("cut_worth", (1,), least_by_cut.min(), most_by_cut.min(), money_a_unit)

    can_bind = np.flatnonzero(least_by_cut <= most_by_cut.min())
    kept = can_bind[np.argsort(offsets[can_bind], kind="stable")[:_MOST_CUTS]]
    stock_columns = np.concatenate([stock.column for stock in stocks])
    terms: list[ColumnTerm] = [(worth.repeat(len(kept)), 1), (stock_columns[None], -slopes[kept])]
    programme.rows("cut", kept.shape, terms, high=offsets[kept])


def _add_stock(programme: HullProgramme, water: WaterColumns, reservoir: int) -> _Stock:
    horizon = water.horizon
    name = horizon.river.reservoirs[reservoir].spec.name
    terms, known = water.end_stock(reservoir)
    start = horizon.volume_hm3[reservoir] / horizon.hm3_per_m3s
    cap = most_cut_stock_hm3(horizon.river, reservoir) / horizon.hm3_per_m3s
    least, most = np.minimum(np.ravel(programme.range_of(1, terms)) + known, cap) - start
    column = programme.columns(f"cut_stock.{name}", (1,), least, most)
    most_sum = start - known if cap == np.inf else np.inf
    programme.rows(f"cut_stock_sum.{name}", (1,), [*terms, (column, -1)], start - known, most_sum)
    return _Stock(column, least, most)

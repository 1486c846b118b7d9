"""One reservoir as the guard's compiled code reads and writes it, and its level curve.

A stock is a volume in m³/s for one step, so that flows add to it as they are. Limits are infinite where there is none.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called
from hydrogym.kernel.layout import Records, record

from .ranges import RANGES

# The edges of a corridor. Above NO_SPILL the plants and gates alone cannot keep up, and some water will have to spill.
LOW, NO_SPILL, HIGH, EDGES = range(4)

RESERVOIR = record(
    signed="index first_step needs_head has_level_limit has_daily_limit follows_path",
    floats="start_stock day_mark_m",
)
ROW = record(
    signed="ends_day",
    floats=(
        # What it gains before it releases anything, and the stock that a rule of thumb steers for.
        "gain_m3s path_stock "
        # What it can hold, and what rules allow, at the step's end.
        "min_stock max_stock low_stock high_stock "
        "least_release_m3s most_release_m3s least_spill_m3s most_spill_m3s "
        # Limits on the level's change: in this step, and since the day began.
        "level_low_m level_high_m daily_low_m daily_high_m "
        # The compiled code works out the rest. The first two are sums over the plants and gates.
        "least_passed_m3s most_passed_m3s no_spill_stock spill_m3s end_stock"
    ),
)
OUTLET = record(
    # `lag` is the steps until all of a release has arrived.
    signed="waterway has_ramp draws_from_reservoir lag",
    # `below_stock` is the most that its pumps can find. Heads are taken at the two trial flows.
    floats="flow_before_m3s below_stock turbine_trial_m3s pump_trial_m3s",
)
"""A plant or gate."""
OUTLET_ROW = record(
    signed="sample",
    floats=(
        "capacity_m3s preferred_m3s least_m3s most_m3s ramp_low_m3s ramp_high_m3s "
        # Of the reservoir that it leads to.
        "lower_level_m below_gain_m3s below_min_stock below_max_stock "
        "flow_m3s"
    ),
)
SCRATCH = np.dtype([(name, RANGES) for name in ("outflows", "part", "rest", "allowed", "spare")])


class GuardedReservoir(NamedTuple):
    """Arrays have a row for each step left, and a column for each of its plants and gates."""

    header: Records
    """One record."""
    rows: Records
    outlets: Records
    outlet_rows: Records
    samples: Records
    """The ranges of flow that the machines are expected to allow. An outlet's row names its sample."""
    level_table: Floats
    """Two rows: stocks, and their levels in m."""
    flows: Records
    """By row and outlet: the ranges of flow that the rules leave."""
    stocks: Records
    """By row: the corridor, as the ranges of stock with which the step may end."""
    ramp_edges: Floats
    """By row, outlet, edge and range of `flows`: the corridor's edge for a flow at that range's end."""
    options: Records
    """By outlet: the ranges of flow that are open in the step in hand."""
    scratch: Records
    """One record."""


_SLACK_M = 1e-9
"""Widens a range of levels, so that it takes in all of a flat stretch of the level curve."""


@called
def level_m(level_table: Floats, stock: float) -> float:
    return _interpolate(level_table[0], level_table[1], stock)


@called
def least_stock_at(level_table: Floats, lowest_m: float) -> float:
    return _interpolate(level_table[1], level_table[0], lowest_m - _SLACK_M)


@called
def most_stock_at(level_table: Floats, highest_m: float) -> float:
    return _interpolate(level_table[1], level_table[0], highest_m + _SLACK_M)


@called
def _interpolate(knots: Floats, values: Floats, at: float) -> float:
    """As `np.interp`, which allocates."""
    left = 0
    right = len(knots) - 1
    if at <= knots[left]:
        return float(values[left])
    if at >= knots[right]:
        return float(values[right])
    while right - left > 1:
        middle = (left + right) // 2
        if knots[middle] <= at:
            left = middle
        else:
            right = middle
    share = (at - knots[left]) / (knots[right] - knots[left])
    return float(values[left] + share * (values[right] - values[left]))

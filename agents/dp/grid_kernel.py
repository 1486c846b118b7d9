"""The compiled inner loop of the grid: one step of Bellman's recursion, for one mode of the plant.

For each volume v before the step, it finds the landing v' (the volume after it) and the plant's flow q that give

    max  money_per_mw × power(q, head(v, v')) + later_value(v')

    where  outflow = v + inflow − v'  and  spill = outflow − q,

with q in the mode's range, and the outflow, the spill and level(v') − level(v) within their bounds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import entry, inline

_ROUNDING_M3S = 1e-7
_ROUNDING_M = 1e-9
_TRANSITIONS_A_CALL = 2e7
"""Compiled code cannot be interrupted, so each call is kept short."""


class GridVolumes(NamedTuple):
    """The volumes on one side of a step, in rising order."""

    water_m3s: Floats
    """As a flow for one step. Before the step, it includes what the reservoir gains in it."""
    levels_m: Floats
    table_rows: Floats
    """Their levels as fractional rows of the power table, weighted so that before + after is the row of the head."""


class TransitionBounds(NamedTuple):
    """What the rules allow in one step. Outflow is spill and the plant's signed flow together."""

    least_outflow_m3s: float
    most_outflow_m3s: float
    least_spill_m3s: float
    most_spill_m3s: float
    least_level_change_m: float
    most_level_change_m: float


class GridStage(NamedTuple):
    """One step in one mode."""

    before: GridVolumes
    after: GridVolumes
    later_values: Floats
    """Of each volume after the step."""
    ranges_m3s: Floats
    power_mw: Floats
    """These two are as in a `PowerTable`."""
    money_per_mw: float
    bounds: TransitionBounds


class BestLandings(NamedTuple):
    """By volume before the step. Where no landing keeps the rules, the value is −inf."""

    values: Floats
    landings: Ints
    """Indices into the volumes after the step."""
    flows_m3s: Floats


class _RunningMaxima(NamedTuple):
    """The most that a landing or any lower one can offer. They end the search through ever more spill."""

    later_values: Floats
    levels_m: Floats
    table_rows: Floats
    earnings: Floats
    """This one is by row of the power table."""


def best_landings(stage: GridStage, between_calls: Callable[[], None]) -> BestLandings:
    """From each volume before the step, the best one after it (Catalão eq. 3). `between_calls` may raise."""
    earnings_by_table_row = np.nan_to_num(stage.money_per_mw * stage.power_mw).max(axis=1)
    maxima = _RunningMaxima(
        later_values=np.maximum.accumulate(stage.later_values),
        levels_m=np.maximum.accumulate(stage.after.levels_m),
        table_rows=np.maximum.accumulate(stage.after.table_rows),
        earnings=np.maximum.accumulate(earnings_by_table_row),
    )
    count = len(stage.before.water_m3s)
    best = BestLandings(values=np.empty(count), landings=np.empty(count, np.int64), flows_m3s=np.empty(count))
    starts_a_call = int(_TRANSITIONS_A_CALL / len(stage.later_values)) + 1
    for first in range(0, count, starts_a_call):
        between_calls()
        _fill_best_landings(stage, maxima, first, min(first + starts_a_call, count), best)
    return best


def example_call() -> tuple[object, tuple[object, ...]]:
    """The entry point with arguments of the right types, for `Simulator.compile`."""
    vector = np.zeros(1)
    table = np.zeros((1, 1))
    volumes = GridVolumes(vector, vector, vector)
    stage = GridStage(volumes, volumes, vector, table, table, 0.0, TransitionBounds(0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    maxima = _RunningMaxima(vector, vector, vector, vector)
    return _fill_best_landings, (stage, maxima, 0, 0, BestLandings(vector, vector.astype(np.int64), vector))


@entry
def _fill_best_landings(stage: GridStage, maxima: _RunningMaxima, first: int, end: int, best: BestLandings) -> None:
    least_flow_m3s, most_flow_m3s = _widest_range_m3s(stage.ranges_m3s)
    most_outflow_m3s = min(most_flow_m3s + stage.bounds.most_spill_m3s, stage.bounds.most_outflow_m3s)
    after_m3s = stage.after.water_m3s
    # The highest landing that leaves water for the mode's least flow. It rises with the start.
    highest = -1
    for start in range(first, end):
        water_m3s = stage.before.water_m3s[start]
        while highest + 1 < len(after_m3s) and water_m3s - after_m3s[highest + 1] >= least_flow_m3s - _ROUNDING_M3S:
            highest += 1
        value, landing, flow_m3s = _best_landing(stage, maxima, start, highest, most_outflow_m3s)
        best.values[start] = value
        best.landings[start] = landing
        best.flows_m3s[start] = flow_m3s


@inline
def _best_landing(
    stage: GridStage, maxima: _RunningMaxima, start: int, highest: int, most_outflow_m3s: float
) -> tuple[float, int, float]:
    """Try the landings from the highest down. Indices are unsigned, which saves Numba's test for a negative one."""
    bounds = stage.bounds
    limits_level = bounds.least_level_change_m > -math.inf or bounds.most_level_change_m < math.inf
    lowest_level_m = stage.before.levels_m[start] + bounds.least_level_change_m - _ROUNDING_M
    highest_level_m = stage.before.levels_m[start] + bounds.most_level_change_m + _ROUNDING_M
    water_m3s = stage.before.water_m3s[start]
    start_row = stage.before.table_rows[start]

    best_value = -math.inf
    best_landing = 0
    best_flow_m3s = 0.0
    for below_highest in range(highest + 1):
        landing = np.uint32(highest - below_highest)
        outflow_m3s = water_m3s - stage.after.water_m3s[landing]
        if outflow_m3s > most_outflow_m3s + _ROUNDING_M3S:
            break
        if limits_level:
            if maxima.levels_m[landing] < lowest_level_m:
                break
            # A fitted level curve may dip, so each landing is tested.
            if not lowest_level_m <= stage.after.levels_m[landing] <= highest_level_m:
                continue

        head_row = start_row + stage.after.table_rows[landing]
        row = np.uint32(min(int(head_row), len(stage.power_mw) - 2))
        row_above = np.uint32(row + 1)
        row_share = head_row - row
        low_m3s = _between(stage.ranges_m3s[row, 0], stage.ranges_m3s[row_above, 0], row_share)
        high_m3s = _between(stage.ranges_m3s[row, 1], stage.ranges_m3s[row_above, 1], row_share)
        if outflow_m3s > high_m3s and _most_from_here_down(maxima, start_row, landing) <= best_value:
            break
        if outflow_m3s < bounds.least_outflow_m3s - _ROUNDING_M3S:
            continue
        least_m3s = max(low_m3s, outflow_m3s - bounds.most_spill_m3s)
        most_m3s = min(high_m3s, outflow_m3s - bounds.least_spill_m3s)
        if math.isnan(low_m3s) or least_m3s > most_m3s + _ROUNDING_M3S:
            continue

        flow_m3s = most_m3s if stage.money_per_mw >= 0 else least_m3s
        load = min(max((flow_m3s - low_m3s) / max(high_m3s - low_m3s, _ROUNDING_M3S), 0.0), 1.0)
        value = stage.money_per_mw * _power_mw(stage.power_mw, row, row_share, load) + stage.later_values[landing]
        if value > best_value:
            best_value = value
            best_landing = highest - below_highest
            best_flow_m3s = flow_m3s
    return best_value, best_landing, best_flow_m3s


@inline
def _widest_range_m3s(ranges_m3s: Floats) -> tuple[float, float]:
    """The least and the most flow at any level."""
    least_m3s = math.inf
    most_m3s = -math.inf
    for row in range(len(ranges_m3s)):
        if not math.isnan(ranges_m3s[row, 0]):
            least_m3s = min(least_m3s, ranges_m3s[row, 0])
            most_m3s = max(most_m3s, ranges_m3s[row, 1])
    return least_m3s, most_m3s


@inline
def _most_from_here_down(maxima: _RunningMaxima, start_row: float, landing: np.uint32) -> float:
    """An upper bound on the value of this landing and of every lower one."""
    head_row = start_row + maxima.table_rows[landing]
    row = min(int(head_row), len(maxima.earnings) - 2)
    earnings = _between(maxima.earnings[row], maxima.earnings[row + 1], head_row - row)
    return float(maxima.later_values[landing] + earnings)


@inline
def _power_mw(table_mw: Floats, row: np.uint32, row_share: float, load: float) -> float:
    """Bilinear interpolation. `load` runs from 0 at the mode's least flow to 1 at its most."""
    last_column = table_mw.shape[1] - 1
    position = load * last_column
    column = np.uint32(min(int(position), last_column - 1))
    next_column = np.uint32(column + 1)
    column_share = position - column
    row_above = np.uint32(row + 1)
    lower_mw = _between(table_mw[row, column], table_mw[row, next_column], column_share)
    upper_mw = _between(table_mw[row_above, column], table_mw[row_above, next_column], column_share)
    return _between(lower_mw, upper_mw, row_share)


@inline
def _between(low: float, high: float, share: float | np.floating) -> float:
    return float(low + share * (high - low))

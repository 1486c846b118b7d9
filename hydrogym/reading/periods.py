"""Hours and quarter-hours that are numbered within their day."""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S
from hydrogym.reading.table import TextTable
from hydrogym.reading.wall_clock import day_start_s, instants_s

_SHORT_PERIODS_A_DAY = (48, 96, 288)  # of 30, 15 and 5 minutes


def period_starts_s(
    table: TextTable, column: int, midnight_s: Floats, number: Floats, zone: dt.tzinfo, has_value: Bools
) -> Floats:
    """When each period starts. `number` counts from 0, and `midnight_s` is on the wall clock.

    On the day of a clock change, some publishers count the periods as they pass (23 or 25 hours), and others keep
    to the clock (one number is skipped or repeated). An empty row past the end of its day gets NaN.
    """
    count = _periods_in_day(table, midnight_s, number, has_value)
    length_s = _period_lengths_s(table, column, number, count)
    since_midnight_s = number * length_s
    fills_24_hours = count * length_s == DAY_S
    repeats_a_number = _day_repeats_a_number(table, midnight_s, number, has_value)
    by_clock = (fills_24_hours | repeats_a_number) & (since_midnight_s < DAY_S)

    seconds = day_start_s(midnight_s, zone) + since_midnight_s
    if by_clock.any():
        wall_s = (midnight_s + since_midnight_s)[by_clock]
        seconds[by_clock] = instants_s(table.keep(by_clock), column, wall_s, zone, has_value[by_clock])

    day_end_s = day_start_s(midnight_s + DAY_S, zone)
    past_the_end = ~by_clock & ((seconds >= day_end_s) | fills_24_hours)
    table.require(
        ~(past_the_end & has_value),
        column,
        f"is past the end of its day in {zone}. Check it, and the `timezone` (--timezone).",
    )
    return np.where(past_the_end, np.nan, seconds)


def _periods_in_day(table: TextTable, midnight_s: Floats, number: Floats, has_value: Bools) -> Floats:
    """For each row, how many periods its day has, up to the last with a value."""
    counts = pd.Series(np.where(has_value, number + 1, 0))
    return np.asarray(counts.groupby([table.files, midnight_s]).transform("max"))


def _day_repeats_a_number(table: TextTable, midnight_s: Floats, number: Floats, has_value: Bools) -> Bools:
    periods = pd.DataFrame({"file": table.files, "day": midnight_s, "number": number})
    is_repeat = pd.Series(has_value & periods.duplicated())
    return np.asarray(is_repeat.groupby([table.files, midnight_s]).transform("any"))


def _period_lengths_s(table: TextTable, column: int, number: Floats, count: Floats) -> Floats:
    """The length of each row's period, from the `count` of periods in its day."""
    most = count.max()
    within_an_hour_of_a_day = any(abs(most - whole) <= whole / 24 for whole in _SHORT_PERIODS_A_DAY)
    if most > 25 and not within_an_hour_of_a_day:
        table.require(number + 1 < most, column, "is the last period, yet ends no day. Give whole days, or times.")
    # A market may move from hours to quarters, so a whole day sets its own length, and a part takes the file's.
    is_day_of_hours = (count >= 23) & (count <= 25)
    is_day_of_quarters = count >= 92
    count = np.where(is_day_of_hours | is_day_of_quarters, count, most)
    return np.select([count <= 25, count <= 50, count <= 100], [3600.0, 1800.0, 900.0], 300.0)

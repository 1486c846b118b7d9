"""Hours and quarter-hours that are numbered within their day."""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S
from hydrogym.reading.table import TextTable
from hydrogym.reading.wall_clock import day_start_s, instants_s


def period_starts_s(
    table: TextTable, column: int, midnight_s: Floats, number: Floats, zone: dt.tzinfo, has_value: Bools
) -> Floats:
    """When each period starts. `number` counts from 0, and `midnight_s` is on the wall clock.

    On the day of a clock change, some publishers count the periods as they pass (23 or 25 hours), and others keep
    to the clock (one number is skipped or repeated).
    """
    days = pd.DataFrame({"count": np.where(has_value, number + 1, 0)}).groupby([table.files, midnight_s])["count"]
    count = days.transform("max").to_numpy()
    # A market may move from hours to quarters, so a whole day sets its own length, and a part takes the file's.
    is_whole = (count >= 23) & (count <= 25) | (count >= 92)
    if count.max() > 25 and not any(abs(count.max() - whole) <= whole / 24 for whole in (48, 96, 288)):
        table.require(
            number + 1 < count.max(), column, "is the last period, yet ends no day. Give whole days, or times."
        )
    length_s = _length_s(np.where(is_whole, count, count.max()))
    start_s, end_s = (day_start_s(midnight_s + shift_s, zone) for shift_s in (0, DAY_S))
    repeats = pd.Series(has_value & pd.DataFrame({"file": table.files, "day": midnight_s, "n": number}).duplicated())
    has_repeat = repeats.groupby([table.files, midnight_s]).transform("any").to_numpy()
    by_clock = ((count * length_s == DAY_S) | has_repeat) & (number * length_s < DAY_S)
    seconds = start_s + number * length_s
    if by_clock.any():
        wall_s = (midnight_s + number * length_s)[by_clock]
        seconds[by_clock] = instants_s(table.keep(by_clock), column, wall_s, zone, has_value[by_clock])
    beyond = ~by_clock & ((seconds >= end_s) | (count * length_s == DAY_S))
    table.require(
        ~(beyond & has_value),
        column,
        f"is past the end of its day in {zone}. Check it, and the `timezone` (--timezone).",
    )
    return np.where(beyond, np.nan, seconds)


def _length_s(count: Floats) -> Floats:
    return np.select([count <= 25, count <= 50, count <= 100], [3600.0, 1800.0, 900.0], 300.0)

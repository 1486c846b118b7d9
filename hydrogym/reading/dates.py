"""From the three numbers of a date to its day, whichever order they stand in."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.clock import DAY_S
from hydrogym.reading.request import DateOrder, option
from hydrogym.reading.stamps import Stamps, full_year
from hydrogym.reading.table import TextTable

_PLACES: dict[DateOrder, list[int]] = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_YEARS = (1717, 2600)


class DateHints(NamedTuple):
    stated: DateOrder | None
    usual: DateOrder | None
    """The publisher's. It only breaks ties, as a spreadsheet may have written the dates anew."""
    expected_s: float | None
    """A time that the table has to hold."""


def midnights_s(table: TextTable, column: int, stamps: Stamps, hints: DateHints) -> tuple[Floats, DateOrder | None]:
    """Each date's midnight in seconds on the wall clock, and the order of its numbers where that was open."""
    if not stamps.unordered.any():
        return calendar_s(table, column, stamps.date), None
    order = hints.stated or _find_order(table, column, stamps, hints)
    return calendar_s(table, column, _ordered(stamps, order)), order


def calendar_s(table: TextTable, column: int, dates: Ints) -> Floats:
    in_range = (dates[:, 0] >= _YEARS[0]) & (dates[:, 0] <= _YEARS[1])
    table.require(in_range, column, f"is before the year {_YEARS[0]} or after {_YEARS[1]}. Correct it.")
    days, exists = _days(dates)
    table.require(exists, column, f"is no date in the calendar. Correct it, or check {option('date_order')}.")
    return np.asarray(days.astype(float) * DAY_S)


def _days(dates: Ints) -> tuple[Ints, Bools]:
    year, month, day = dates.T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return days.astype(np.int64), (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)


def _ordered(stamps: Stamps, order: DateOrder) -> Ints:
    dates = stamps.date.copy()
    dates[stamps.unordered] = dates[stamps.unordered][:, _PLACES[order]]
    dates[stamps.unordered, 0] = full_year(dates[stamps.unordered, 0])
    return dates


def _find_order(table: TextTable, column: int, stamps: Stamps, hints: DateHints) -> DateOrder:
    orders: list[DateOrder] = ["dmy", "mdy"]
    if stamps.is_padded and stamps.date[stamps.unordered, 2].max() < 100:
        # With slashes the year seldom comes first, so that has to show in days that follow each other.
        by_year = np.unique(_days(_ordered(stamps, "ymd"))[0])
        if stamps.marks == {"-"} or (stamps.marks == {"/"} and len(by_year) > 1 and (np.diff(by_year) == 1).all()):
            orders.append("ymd")
    read = {order: _days(_ordered(stamps, order)) for order in orders}
    possible = [order for order in orders if read[order][1].all()]
    if not possible:
        return max(orders, key=lambda order: read[order][1].sum())  # its first bad date gets the blame
    first, days = possible[0], {order: np.unique(read[order][0]) for order in possible}
    # No country writes the month first with points.
    if stamps.marks == {"."} or all(np.array_equal(read[order][0], read[first][0]) for order in possible):
        return first
    if (expected_s := hints.expected_s) is not None:
        fitting = [order for order in possible if np.abs(days[order] - expected_s // DAY_S).min() <= 1]
        if len(fitting) == 1:
            return fitting[0]
    # Days that follow each other in one order are a month apart in the other.
    daily = [order for order in possible if len(days[order]) > 1 and (np.diff(days[order]) == 1).all()]
    may_be_monthly = not stamps.clock_s.any() and len(days[first]) == len(stamps.date)
    may_be_monthly &= any((_ordered(stamps, order)[:, 2] == 1).all() for order in possible)
    if len(daily) == 1 and not may_be_monthly:
        return daily[0]
    if hints.usual in possible and stamps.is_padded:
        return hints.usual
    choices = " or ".join(
        f"{np.datetime64(int(read[order][0][stamps.unordered.argmax()]), 'D')} ({order})" for order in possible
    )
    table.require(~stamps.unordered, column, f"may be {choices}. Say which with {option('date_order')}.")
    raise AssertionError

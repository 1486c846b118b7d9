"""From the three numbers of a date to its day, whichever order they stand in."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.clock import DAY_S, FIRST_YEAR, LAST_YEAR
from hydrogym.reading.request import DateOrder, option
from hydrogym.reading.stamps import Stamps, full_year
from hydrogym.reading.table import TextTable

_PLACES: dict[DateOrder, list[int]] = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
"""Where the year, the month and the day stand in each order."""


class DateHints(NamedTuple):
    """What is known, apart from the cells, about the order in a date such as 01/02/2024."""

    stated: DateOrder | None
    """The user's, which always holds."""
    usual: DateOrder | None
    """The publisher's. It only breaks ties, as a spreadsheet may have written the dates anew."""
    expected_s: float | None
    """A time that the table has to hold."""


def midnights_s(table: TextTable, column: int, stamps: Stamps, hints: DateHints) -> tuple[Floats, DateOrder | None]:
    """Each date's midnight in seconds on the wall clock, and the order of its numbers where that was open."""
    if not stamps.unordered.any():
        return calendar_s(table, column, stamps.date), None
    order = hints.stated or _find_order(table, column, stamps, hints)
    return calendar_s(table, column, _year_month_day(stamps, order)), order


def calendar_s(table: TextTable, column: int, dates: Ints) -> Floats:
    """The midnights on the wall clock of rows of year, month and day. A bad date is blamed on `column`."""
    years = dates[:, 0]
    in_range = (years >= FIRST_YEAR) & (years <= LAST_YEAR)
    table.require(in_range, column, f"is before the year {FIRST_YEAR} or after {LAST_YEAR}. Correct it.")
    days, exists = _days_since_1970(dates)
    table.require(exists, column, f"is no date in the calendar. Correct it, or check {option('date_order')}.")
    return np.asarray(days.astype(float) * DAY_S)


def _days_since_1970(dates: Ints) -> tuple[Ints, Bools]:
    """The number of each day, and whether the calendar has that date."""
    year, month, day = dates.T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    stays_in_month = days.astype("datetime64[M]") == months
    return days.astype(np.int64), (month >= 1) & (month <= 12) & stays_in_month


def _year_month_day(stamps: Stamps, order: DateOrder) -> Ints:
    """All the dates, with the unordered ones read in `order`."""
    dates = stamps.date.copy()
    dates[stamps.unordered] = dates[stamps.unordered][:, _PLACES[order]]
    dates[stamps.unordered, 0] = full_year(dates[stamps.unordered, 0])
    return dates


def _find_order(table: TextTable, column: int, stamps: Stamps, hints: DateHints) -> DateOrder:
    """The order that the column shows. Where it fits several, the user is asked."""
    orders: list[DateOrder] = ["dmy", "mdy"]
    if _year_may_come_first(stamps):
        orders.append("ymd")
    days: dict[DateOrder, Ints] = {}
    exists: dict[DateOrder, Bools] = {}
    for order in orders:
        days[order], exists[order] = _days_since_1970(_year_month_day(stamps, order))

    possible = {order: days[order] for order in orders if exists[order].all()}
    if not possible:
        return max(orders, key=lambda order: exists[order].sum())  # its first bad date gets the blame
    if likely := _likely_order(stamps, possible, hints):
        return likely
    row = int(stamps.unordered.argmax())
    choices = " or ".join(f"{np.datetime64(int(days[order][row]), 'D')} ({order})" for order in possible)
    raise table.cell_error(row, column, f"may be {choices}. Say which with {option('date_order')}.")


def _year_may_come_first(stamps: Stamps) -> bool:
    """Whether dates such as 24-05-06 may begin with a year of two digits."""
    if not stamps.is_padded or stamps.date[stamps.unordered, 2].max() >= 100:
        return False
    if stamps.marks == {"/"}:
        # With slashes the year seldom comes first, so that has to show in days that follow each other.
        days, _ = _days_since_1970(_year_month_day(stamps, "ymd"))
        return _follow_each_other(days)
    return stamps.marks == {"-"}


def _likely_order(stamps: Stamps, possible: dict[DateOrder, Ints], hints: DateHints) -> DateOrder | None:
    """Choose among orders that all give real dates. `possible` holds each row's day in each of them."""
    first = next(iter(possible))
    all_agree = all(np.array_equal(days, possible[first]) for days in possible.values())
    # No country writes the month first with points.
    if stamps.marks == {"."} or all_agree:
        return first

    if hints.expected_s is not None:
        expected_day = hints.expected_s // DAY_S
        fitting = [order for order, days in possible.items() if np.abs(days - expected_day).min() <= 1]
        if len(fitting) == 1:
            return fitting[0]

    # Days that follow each other in one order are a month apart in the other.
    daily = [order for order, days in possible.items() if _follow_each_other(days)]
    has_one_row_a_day = not stamps.clock_s.any() and len(np.unique(possible[first])) == len(stamps.date)
    may_start_months = any((_year_month_day(stamps, order)[:, 2] == 1).all() for order in possible)
    may_be_monthly = has_one_row_a_day and may_start_months
    if len(daily) == 1 and not may_be_monthly:
        return daily[0]

    if hints.usual in possible and stamps.is_padded:
        return hints.usual
    return None


def _follow_each_other(days: Ints) -> bool:
    distinct = np.unique(days)
    return len(distinct) > 1 and bool((np.diff(distinct) == 1).all())

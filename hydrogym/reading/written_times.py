"""The times of a table as they are written, before any zone is applied."""

import datetime as dt
import re
from dataclasses import dataclass, field

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import DAY_S, EARLIEST_S, FIRST_YEAR, HOUR_S, LAST_YEAR, LATEST_S
from hydrogym.errors import located
from hydrogym.reading.dates import DateHints, calendar_s, midnights_s
from hydrogym.reading.names import is_end_name
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.stamps import Stamps, read_stamps
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import NUMERIC_TIME, TimeColumns
from hydrogym.reading.wall_clock import instants_s
from hydrogym.reading.zones import zone_in_cell

END_NOTE = "each time is the end of its interval"

_EXCEL_EPOCH_DAYS = 25569  # the serial day of 1 January 1970
_DAY_MINUTES = 1440
_YEAR_2030_S = 1.9e9  # about
_MOST_PERIODS = 300  # of 5 minutes, in a day of 25 hours
_PERIOD_CELL = re.compile(r"(?:H|HE)? ?([0-9]{1,4})[AB]?(?:\.0)?")
_NO_TIME = "is not a time. Write it as in the other rows, or like 2024-05-06T13:00:00+02:00."


@dataclass
class WrittenTimes:
    """What the columns of times say about each row. It is filled in column by column, from the date on."""

    columns: list[int]
    """Those that have been read, the finest last."""
    wall_s: Floats
    offset_s: Floats
    """From UTC; NaN where the row has none."""
    period: Floats
    """Its number in its day, from 0; NaN where periods are not numbered."""
    notes: list[str] = field(default_factory=list)
    marks_end: bool = False
    """Whether each time is the end of its interval."""
    has_ranges: bool = False
    """Whether cells give a start and an end, as in 13:00-14:00."""
    zone: dt.tzinfo | None = None
    """Where a column names one for all rows."""

    @property
    def has_periods(self) -> bool:
        return not np.isnan(self.period).all()

    @property
    def are_midnights(self) -> bool:
        return not (self.wall_s % DAY_S).any()


def read_written_times(table: TextTable, columns: TimeColumns, hints: DateHints) -> WrittenTimes:
    """Read the date, then any time of day or period, then any zone."""
    written = _read_dates(table, columns.date, hints)
    if written.are_midnights:
        has_offsets = not np.isnan(written.offset_s).all()
        if columns.clock is not None:
            _add_time_of_day(table, written, columns.clock, columns.am_pm)
        elif columns.period is not None and not has_offsets:
            _add_periods(table, written, columns.period, columns)

    finest = written.columns[-1]
    if finest != columns.period and is_end_name(table.names[finest]) and not written.has_ranges:
        written.marks_end = True
    if written.marks_end:
        written.notes.append(END_NOTE)
    if columns.zone is not None and np.isnan(written.offset_s).any():
        _add_zones(table, written, columns.zone)
    return written


def _read_dates(table: TextTable, columns: tuple[int, ...], hints: DateHints) -> WrittenTimes:
    unknown = np.full(len(table.rows), np.nan)
    written = WrittenTimes(list(columns), wall_s=unknown.copy(), offset_s=unknown.copy(), period=unknown)
    if len(columns) > 1:
        written.wall_s = calendar_s(table, columns[-1], _dates_from_parts(table, columns))
        return written

    column = columns[0]
    cells = table.cells(column)
    stamps = read_stamps(cells)
    if not stamps.readable.any() and is_number(cells[0]):
        _add_numeric_times(table, written, column)
        return written

    table.require(stamps.readable, column, _NO_TIME)
    midnight_s, order = midnights_s(table, column, stamps, hints)
    written.wall_s = midnight_s + stamps.clock_s
    written.offset_s = stamps.offset_s
    written.has_ranges = stamps.has_ranges
    written.marks_end = _runs_to_24_00(stamps)
    if order:
        written.notes.append(f"dates are read as {order}")
    return written


def _runs_to_24_00(stamps: Stamps) -> bool:
    """A day with 24:00 and no 00:00 gives the ends of its intervals."""
    return bool(stamps.clock_s.min() > 0 and stamps.clock_s.max() == DAY_S)


def _dates_from_parts(table: TextTable, columns: tuple[int, ...]) -> Ints:
    """Rows of year, month and day from a column each. With no column of days, the day is the first."""
    dates = np.ones((len(table.rows), 3), np.int64)
    for part, column in enumerate(columns):
        numbers = read_numbers(table, column, ".").values
        table.require((numbers % 1 == 0) & (np.abs(numbers) < 1e4), column, "is no part of a date. Correct it.")
        dates[:, part] = numbers
    return dates


def _add_numeric_times(table: TextTable, written: WrittenTimes, column: int) -> None:
    """Read serial days, Unix time or YYYYMMDDHH, which the number of digits tells apart."""
    cells = table.cells(column)
    table.require(np.array([bool(NUMERIC_TIME.fullmatch(cell)) for cell in cells]), column, _NO_TIME)
    numbers = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    digits = int(np.log10(max(np.median(numbers), 1))) + 1
    if digits <= 5:
        # A few decimals miss the minute a little.
        written.wall_s = np.round((numbers - _EXCEL_EPOCH_DAYS) * _DAY_MINUTES) * 60
        written.notes.append("times are a spreadsheet's serial days")
    elif _is_unix_time(numbers, digits):
        ticks_a_second = 10 ** max(digits - 10, 0)
        written.wall_s = np.round(numbers / ticks_a_second, 3)
        written.offset_s = np.zeros(len(cells))
        written.notes.append("times are Unix time")
    else:
        stamps = read_stamps(list(map(_as_compact_stamp, cells)))
        table.require(stamps.readable, column, _NO_TIME)
        written.wall_s = calendar_s(table, column, stamps.date) + stamps.clock_s
    in_range = (written.wall_s > EARLIEST_S) & (written.wall_s < LATEST_S)
    table.require(in_range, column, f"is before {FIRST_YEAR} or after {LAST_YEAR}. Correct it.")


def _is_unix_time(numbers: Floats, digits: int) -> bool:
    if digits != 10:
        return digits in (9, 13, 16, 19)  # seconds before 2001, and milli-, micro- and nanoseconds
    # From 2030 on, Unix seconds look like YYYYMMDDHH. One number of that form can be round by chance, but not all.
    are_round = numbers.max() % 900 == 0 and (numbers % 60 == 0).all()
    return bool(np.median(numbers) < _YEAR_2030_S or are_round)


def _as_compact_stamp(cell: str) -> str:
    """2024050613.0 becomes 20240506T13."""
    time_of_day, _, _ = cell[8:].partition(".")
    return f"{cell[:8]}T{time_of_day or '00'}"


def _add_time_of_day(table: TextTable, written: WrittenTimes, column: int, am_pm_column: int | None) -> None:
    cells = table.cells(column)
    if am_pm_column is not None:
        cells = [f"{cell} {am_pm}" for cell, am_pm in zip(cells, table.cells(am_pm_column), strict=True)]
    stamps = read_stamps(cells, clock_alone=True)
    table.require(stamps.readable, column, "is not a time of day. Write it like 13:00.")
    written.columns.append(column)
    written.wall_s += stamps.clock_s
    written.offset_s = np.where(np.isnan(stamps.offset_s), written.offset_s, stamps.offset_s)
    written.has_ranges = stamps.has_ranges
    written.marks_end = _runs_to_24_00(stamps)


def _add_periods(table: TextTable, written: WrittenTimes, column: int, columns: TimeColumns) -> None:
    """Read a column that numbers the periods of a day, with any column of quarters or minutes beside it."""
    name = table.names[column]
    matches = map(_PERIOD_CELL.fullmatch, table.cells(column))
    number = np.array([int(match[1]) if match else np.nan for match in matches])
    written.columns.append(column)
    if _are_hours_and_minutes(number):
        written.wall_s += number // 100 * HOUR_S + number % 100 * 60
        written.marks_end = number.min() > 0 and number.max() == 2400
        written.notes.append(f"{name!r} is read as hours and minutes")
        return

    table.require(number <= _MOST_PERIODS, column, "is not the number of an hour or a period. Write it like 13.")
    first = 0 if number.min() == 0 else 1
    _renumber_hour_25(number)
    written.notes.append(f"{name!r} counts from {first} at midnight")
    if columns.quarter is not None:
        quarter = read_numbers(table, columns.quarter, ".").values
        table.require(np.isin(quarter, (1, 2, 3, 4)), columns.quarter, "is not a quarter of an hour. Give 1 to 4.")
        written.wall_s += (number - first) * HOUR_S + (quarter - 1) * 900
    elif columns.minute is not None:
        minutes = read_numbers(table, columns.minute, ".").values
        table.require((minutes >= 0) & (minutes < 60), columns.minute, "is not a minute. Give 0 to 59.")
        # Beside minutes, the hours are those of the clock, unless they run from 1 to 24.
        hours = number - first if number.max() == 24 else number
        written.wall_s += hours * HOUR_S + minutes * 60
    else:
        written.period = number - first


def _are_hours_and_minutes(number: Floats) -> bool:
    """Whether the numbers are times such as 1330."""
    are_on_the_clock = (number <= 2400).all() and (number % 100 < 60).all()
    return bool(are_on_the_clock and (number % 5 == 0).all() and number.max() >= 100)


def _renumber_hour_25(number: Floats) -> None:
    """Some call the hour that autumn repeats 25, as in 1, 2, 25, 3. Give it the number before it, in place."""
    before = number[:-2]
    after = number[2:]
    inserted = np.flatnonzero((number[1:-1] == 25) & (before <= 3) & (after == before + 1)) + 1
    number[inserted] = number[inserted - 1]


def _add_zones(table: TextTable, written: WrittenTimes, column: int) -> None:
    """Give each row that lacks a UTC offset that of the zone in its cell."""
    name = table.names[column]
    finest = written.columns[-1]
    cells = np.array(table.cells(column), dtype=object)
    if written.has_periods:
        if len(set(cells)) == 1:
            with located(f"column {name!r}"):
                written.zone = zone_in_cell(cells[0])
            return
        # Where the zone changes from row to row, the periods can only be hours on its clock.
        table.require(written.period < 24, finest, "is no hour on the clock. Give the times as 13:00.")
        written.wall_s = written.wall_s + written.period * HOUR_S
        written.period = np.full(len(cells), np.nan)

    for cell in dict.fromkeys(filter(None, cells)):
        rows = (cells == cell) & np.isnan(written.offset_s)
        with located(f"{table.place(int(rows.argmax()))}: column {name!r}"):
            zone = zone_in_cell(cell)
        if rows.any():
            wall_s = written.wall_s[rows]
            every_row = np.ones(len(wall_s), dtype=bool)
            written.offset_s[rows] = wall_s - instants_s(table.keep(rows), finest, wall_s, zone, every_row)

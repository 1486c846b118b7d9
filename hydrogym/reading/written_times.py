"""The times of a table as they are written, before any zone is applied."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.clock import DAY_S
from hydrogym.errors import located
from hydrogym.reading.dates import DateHints, calendar_s, midnights_s
from hydrogym.reading.names import is_end_name
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.stamps import read_stamps
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import COUNTED_TIME, TimeColumns
from hydrogym.reading.wall_clock import instants_s
from hydrogym.reading.zones import zone_in_cell

_EXCEL_EPOCH_DAYS = 25569
_NO_TIME = "is not a time. Write it as in the other rows, or like 2024-05-06T13:00:00+02:00."


@dataclass
class WrittenTimes:
    """The times as they are written."""

    columns: list[int]
    wall_s: Floats
    offset_s: Floats
    number: Floats
    """Of the period in its day, from 0; NaN where periods are not numbered."""
    notes: list[str]
    marks_end: bool = False
    has_ranges: bool = False
    zone: dt.tzinfo | None = None
    """Where a column names one for all rows."""


def read_clock(table: TextTable, columns: TimeColumns, hints: DateHints) -> WrittenTimes:
    clock = _read_dates(table, columns.date, hints)
    is_date_alone = not (clock.wall_s % DAY_S).any() and (np.isnan(clock.offset_s).all() or columns.clock is not None)
    if is_date_alone and columns.clock is not None:
        cells = table.cells(columns.clock)
        if columns.noon is not None:
            cells = list(map(" ".join, zip(cells, table.cells(columns.noon), strict=True)))
        stamps = read_stamps(cells, clock_alone=True)
        clock.has_ranges = stamps.has_ranges
        table.require(stamps.readable, columns.clock, "is not a time of day. Write it like 13:00.")
        clock.columns.append(columns.clock)
        clock.wall_s += stamps.clock_s
        clock.offset_s = np.where(np.isnan(stamps.offset_s), clock.offset_s, stamps.offset_s)
        clock.marks_end = stamps.clock_s.min() > 0 and stamps.clock_s.max() == DAY_S
    elif is_date_alone and columns.period is not None:
        _read_periods(table, clock, columns.period, columns)
    if clock.columns[-1] != columns.period and is_end_name(table.names[clock.columns[-1]]) and not clock.has_ranges:
        clock.marks_end = True
    if clock.marks_end:
        clock.notes.append("each time is the end of its interval")
    if columns.zone is not None and np.isnan(clock.offset_s).any():
        _read_zone_column(table, clock, columns.zone)
    return clock


def _read_dates(table: TextTable, columns: tuple[int, ...], hints: DateHints) -> WrittenTimes:
    first, unknown = columns[0], np.full(len(table.rows), np.nan)
    clock = WrittenTimes(list(columns), unknown.copy(), unknown.copy(), unknown, [])
    if len(columns) > 1:
        dates = np.ones((len(table.rows), 3), np.int64)
        for place, column in enumerate(columns):
            numbers = read_numbers(table, column, ".").values
            table.require((numbers % 1 == 0) & (np.abs(numbers) < 1e4), column, "is no part of a date. Correct it.")
            dates[:, place] = numbers
        clock.wall_s = calendar_s(table, columns[-1], dates)
    elif (stamps := read_stamps(cells := table.cells(first))).readable.any() or not is_number(cells[0]):
        table.require(stamps.readable, first, _NO_TIME)
        midnight_s, order = midnights_s(table, first, stamps, hints)
        clock.wall_s, clock.offset_s = midnight_s + stamps.clock_s, stamps.offset_s
        clock.has_ranges = stamps.has_ranges
        clock.marks_end = stamps.clock_s.min() > 0 and stamps.clock_s.max() == DAY_S
        clock.notes += [f"dates are read as {order}"] if order else []
    else:
        _read_counts(table, clock, first)
    return clock


def _read_counts(table: TextTable, clock: WrittenTimes, column: int) -> None:
    cells = table.cells(column)
    table.require(np.array(list(map(bool, map(COUNTED_TIME.fullmatch, cells)))), column, _NO_TIME)
    numbers = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    digits = int(np.log10(max(np.median(numbers), 1))) + 1
    # From 2030 on, Unix seconds look like YYYYMMDDHH. One number of that form can be round by chance, but not all.
    is_round = numbers.max() % 900 == 0 and (numbers % 60 == 0).all()
    is_unix = digits in (9, 13, 16, 19) or (digits == 10 and (np.median(numbers) < 1.9e9 or is_round))
    if digits <= 5:
        clock.wall_s = np.round((numbers - _EXCEL_EPOCH_DAYS) * 1440) * 60  # a few decimals miss the minute a little
        clock.notes.append("times are a spreadsheet's serial days")
    elif is_unix:
        clock.wall_s = np.round(numbers / 10 ** max(digits - 10, 0), 3)
        clock.offset_s = np.zeros(len(cells))
        clock.notes.append("times are Unix time")
    else:
        stamps = read_stamps([f"{cell[:8]}T{cell[8:].partition('.')[0] or '00'}" for cell in cells])
        table.require(stamps.readable, column, _NO_TIME)
        clock.wall_s = calendar_s(table, column, stamps.date) + stamps.clock_s
    table.require((clock.wall_s > -8e9) & (clock.wall_s < 2e10), column, "is before 1717 or after 2600. Correct it.")


def _read_periods(table: TextTable, clock: WrittenTimes, column: int, columns: TimeColumns) -> None:
    found = [re.fullmatch(r"(?:H|HE)? ?([0-9]{1,4})[AB]?(?:\.0)?", cell) for cell in table.cells(column)]
    number = np.array([int(match[1]) if match else np.nan for match in found])
    clock.columns.append(column)
    if (number <= 2400).all() and (number % 100 < 60).all() and (number % 5 == 0).all() and number.max() >= 100:
        clock.wall_s += number // 100 * 3600 + number % 100 * 60
        clock.marks_end = number.min() > 0 and number.max() == 2400
        clock.notes.append(f"{table.names[column]!r} is read as hours and minutes")
        return
    table.require(number <= 300, column, "is not the number of an hour or a period. Write it like 13.")
    first, minute_column = 0 if number.min() == 0 else 1, columns.minute
    # Some call the hour that autumn repeats 25, and put it in its place.
    inserted = np.flatnonzero((number[1:-1] == 25) & (number[:-2] <= 3) & (number[2:] == number[:-2] + 1)) + 1
    number[inserted] = number[inserted - 1]
    clock.notes.append(f"{table.names[column]!r} counts from {first} at midnight")
    if columns.quarter is not None:
        quarter = read_numbers(table, columns.quarter, ".").values
        table.require(np.isin(quarter, (1, 2, 3, 4)), columns.quarter, "is not a quarter of an hour. Give 1 to 4.")
        clock.wall_s += (number - first) * 3600 + (quarter - 1) * 900
    elif minute_column is None:
        clock.number = number - first
    else:
        minutes = read_numbers(table, minute_column, ".").values
        table.require((minutes >= 0) & (minutes < 60), minute_column, "is not a minute. Give 0 to 59.")
        clock.wall_s += (number - (first and number.max() == 24)) * 3600 + minutes * 60


def _read_zone_column(table: TextTable, clock: WrittenTimes, column: int) -> None:
    cells = np.array(table.cells(column), dtype=object)
    if not np.isnan(clock.number).all():
        if len(set(cells)) == 1:
            with located(f"column {table.names[column]!r}"):
                clock.zone = zone_in_cell(cells[0])
            return
        table.require(clock.number < 24, clock.columns[-1], "is no hour on the clock. Give the times as 13:00.")
        clock.wall_s, clock.number = clock.wall_s + clock.number * 3600, clock.number * np.nan
    for cell in dict.fromkeys(filter(None, cells)):
        rows = (cells == cell) & np.isnan(clock.offset_s)
        with located(f"{table.place(int(rows.argmax()))}: column {table.names[column]!r}"):
            zone = zone_in_cell(cell)
        if rows.any():
            seconds = instants_s(table.keep(rows), clock.columns[-1], clock.wall_s[rows], zone, rows[rows])
            clock.offset_s[rows] = clock.wall_s[rows] - seconds

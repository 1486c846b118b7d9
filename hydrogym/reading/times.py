"""Which columns of a table tell the time, in which zone, and so when each row starts."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S
from hydrogym.errors import InputError, located
from hydrogym.reading import names
from hydrogym.reading.dates import calendar_s, midnights_s
from hydrogym.reading.names import is_just, is_time_name, says
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.periods import period_starts_s
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.request import DateOrder, Request, option
from hydrogym.reading.stamps import UNIX_TIME, is_clock, is_stamp, read_stamps
from hydrogym.reading.table import Table
from hydrogym.reading.wall_clock import day_start_s, instants_s, refuse_summer_time
from hydrogym.reading.zones import zone_in_cell, zone_in_name, zone_in_title

BY_OFFSETS = "by the UTC offset or Unix time in each row"
_COUNT = re.compile(r"(?:[0-9]{5}|[0-9]{8,19})(?:[.,][0-9]*)?")
_EXCEL_EPOCH_DAYS = 25569
_NO_TIME = "is not a time. Write it as in the other rows, or like 2024-05-06T13:00:00+02:00."


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]
    """One column, or those of the year, the month and perhaps the day."""
    clock: int | None
    period: int | None
    minute: int | None
    zone: int | None
    all: frozenset[int]
    """Also those that are not used, such as the end of each interval."""


class Times(NamedTuple):
    seconds: Floats
    """NaN for an empty row at a time that does not exist."""
    zone: dt.tzinfo
    """In which to show them."""
    how: str
    """Where the zone came from, in words."""
    notes: list[str]
    marks_end: bool
    """Whether the file gave the ends of its intervals."""


def find_time_columns(table: Table, but: Collection[str] = ()) -> TimeColumns:
    """The names in `but` are known to be something else."""
    stamped, counted, clocks, whole = [], [], [], []
    for column, name in enumerate(table.names):
        cells = [] if name in but else table.sample(column)
        if _mostly(list(map(is_stamp, cells))):
            stamped.append(column)
        elif _mostly([is_clock(cell) and not is_number(cell) for cell in cells]):
            clocks.append(column)
        elif _mostly([bool(re.fullmatch(r"(H|HE)? ?\d{1,4}[AB]?(\.0)?", cell)) for cell in cells]):
            whole.append(column)
        elif (is_time_name(name) or column == 0) and _mostly([_is_count(cell, is_time_name(name)) for cell in cells]):
            counted.append(column)

    def named(pattern: str) -> list[int]:
        return [column for column in whole if is_just(table.names[column], pattern)]

    parts = [named(pattern)[:1] for pattern in (names.YEAR, names.MONTH, names.DAY)]
    dates = stamped + counted
    if dates:
        date: tuple[int, ...] = (max(dates, key=lambda column: _merit(table, column, column in counted)),)
    elif parts[0] and parts[1]:
        date = tuple(column for part in parts for column in part)
    else:
        raise InputError("it has no `time` column. Add one, with each row's start like 2024-05-06T13:00:00+02:00.")
    periods = [column for column in named(f"{names.PERIOD}|time") if len(set(table.sample(column))) > 1]
    clocks.sort(key=lambda column: says(table.names[column], names.END))
    zones = [column for column, name in enumerate(table.names) if says(name, names.ZONE) and table.sample(column)]
    zones = [column for column in zones if column not in dates + clocks and table.names[column] not in but]
    minutes = named(names.MINUTE) if periods else []
    clock, period, minute, zone = (next(iter(columns), None) for columns in (clocks, periods, minutes, zones))
    every = {*dates, *clocks, *periods, *minutes, *zones, *(column for part in parts for column in part)}
    return TimeColumns(date, clock, period, minute, zone, frozenset(every))


def _mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2


def _is_count(cell: str, is_named: bool) -> bool:
    """Unix time, digits from the year on, or a spreadsheet's days."""
    return bool((_COUNT if is_named else UNIX_TIME).fullmatch(cell))


def _merit(table: Table, column: int, is_count: bool) -> tuple[bool, ...]:
    """The start of each interval, in a form that needs no zone, is best."""
    name, cells = table.names[column], table.sample(column)
    stamps = read_stamps(cells)
    is_unix = is_count and 9 <= len(re.split("[.,]", cells[0])[0]) <= 10
    return (
        not says(name, names.ABOUT_THE_FILE),
        not says(name, names.END) or name.lower() == "time",
        len(set(cells)) > 1,
        is_unix or bool(stamps.clock_s.any()),
        is_unix or bool(np.isfinite(stamps.offset_s).all()) or zone_in_name(name) == dt.UTC,
        name.lower() == "time",
    )


def read_times(
    table: Table,
    columns: TimeColumns,
    has_value: Bools,
    request: Request,
    publisher: Publisher,
    expected_s: float | None = None,
) -> Times:
    """`expected_s` is a time that the table has to hold, if there is one."""
    clock = _read_clock(table, columns, request.date_order or publisher.date_order, expected_s)
    headings = [f"{table.names[column]} {table.units[column]}" for column in clock.columns]
    named_zone = next(filter(None, map(zone_in_name, headings)), None) or zone_in_title(table.title)
    own, given = named_zone or publisher.zone, request.timezone
    local = np.isnan(clock.offset_s)
    notes = list(clock.notes)
    if not local.any():
        seconds = clock.wall_s - clock.offset_s
        shown_zone = given or (own if own != dt.UTC else None) or request.default_zone
        times = Times(seconds, shown_zone, BY_OFFSETS, notes, clock.marks_end)
        return times._replace(seconds=seconds - _usual_gap_s(seconds)) if clock.marks_end else times
    if publisher.needs_zone and given is None:
        raise InputError(f"its header does not tell its time zone. State the {option('timezone')}; it may be UTC.")
    zones = [(own, "by the file" if named_zone else f"as {publisher.name} keeps it"), (given, "as given")]
    zones = [(zone, how) for zone, how in zones if zone] or [(request.default_zone, "assumed, as the file names none")]
    errors = []
    # The file's own zone wins, unless its times cannot be in that zone.
    for zone, how in zones:
        assert zone is not None
        try:
            if zone is not given and not (named_zone == dt.UTC and zone is own):
                refuse_summer_time(clock.wall_s + 3600 * np.nan_to_num(clock.number), has_value & local, zone)
            seconds = np.where(local, _localised(table, clock, zone, has_value & local), clock.wall_s - clock.offset_s)
        except InputError as error:
            errors.append(error)
            continue
        if given and zone.utcoffset(None) and zone is not given and _repeats_an_hour(seconds):
            continue
        if given and given != zone:
            notes.append(f"the file has a zone of its own, so {given} is only used to show times")
        return Times(seconds, given or zone, f"{zone}, {how}", notes, clock.marks_end)
    raise errors[-1]


@dataclass
class _Clock:
    """The times as they are written."""

    columns: list[int]
    wall_s: Floats
    offset_s: Floats
    number: Floats
    """Of the period in its day, from 0; NaN where periods are not numbered."""
    notes: list[str]
    marks_end: bool = False


def _read_clock(table: Table, columns: TimeColumns, order: DateOrder | None, expected_s: float | None) -> _Clock:
    clock = _read_dates(table, columns.date, order, expected_s)
    is_date_alone = not (clock.wall_s % DAY_S).any() and (np.isnan(clock.offset_s).all() or columns.clock is not None)
    if is_date_alone and columns.clock is not None:
        stamps = read_stamps(table.cells(columns.clock), clock_alone=True)
        table.require(stamps.readable, columns.clock, "is not a time of day. Write it like 13:00.")
        clock.columns.append(columns.clock)
        clock.wall_s += stamps.clock_s
        clock.offset_s = np.where(np.isnan(stamps.offset_s), clock.offset_s, stamps.offset_s)
        clock.marks_end = stamps.clock_s.min() > 0 and stamps.clock_s.max() == DAY_S
    elif is_date_alone and columns.period is not None:
        _read_periods(table, clock, columns.period, columns.minute)
    if np.isnan(clock.number).all() and says(table.names[clock.columns[-1]], names.END):
        clock.marks_end = True
    if clock.marks_end:
        clock.notes.append("each time is the end of its interval")
    if columns.zone is not None and np.isnan(clock.number).all():
        _read_zone_column(table, clock, columns.zone)
    return clock


def _read_dates(table: Table, columns: tuple[int, ...], order: DateOrder | None, expected_s: float | None) -> _Clock:
    first, unknown = columns[0], np.full(len(table.rows), np.nan)
    clock = _Clock(list(columns), unknown.copy(), unknown.copy(), unknown, [])
    if len(columns) > 1:
        dates = np.ones((len(table.rows), 3), np.int64)
        for place, column in enumerate(columns):
            numbers = read_numbers(table, column, ".").values
            table.require((numbers % 1 == 0) & (np.abs(numbers) < 1e4), column, "is no part of a date. Correct it.")
            dates[:, place] = numbers
        clock.wall_s = calendar_s(table, columns[-1], dates)
    elif (stamps := read_stamps(cells := table.cells(first))).readable.any() or not is_number(cells[0]):
        table.require(stamps.readable, first, _NO_TIME)
        midnight_s, order = midnights_s(table, first, stamps, order, expected_s)
        clock.wall_s, clock.offset_s = midnight_s + stamps.clock_s, stamps.offset_s
        clock.marks_end = stamps.clock_s.min() > 0 and stamps.clock_s.max() == DAY_S
        clock.notes += [f"dates are read as {order}"] if order else []
    else:
        _read_counts(table, clock, first)
    return clock


def _read_counts(table: Table, clock: _Clock, column: int) -> None:
    cells = table.cells(column)
    table.require(np.array(list(map(bool, map(_COUNT.fullmatch, cells)))), column, _NO_TIME)
    numbers = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    digits = int(np.log10(max(np.median(numbers), 1))) + 1
    is_unix = digits in (9, 13, 16, 19) or (digits == 10 and (np.median(numbers) < 1.9e9 or numbers.max() % 900 == 0))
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


def _read_periods(table: Table, clock: _Clock, column: int, minute_column: int | None) -> None:
    found = [re.fullmatch(r"(?:H|HE)? ?([0-9]{1,3})[AB]?(?:\.0)?", cell) for cell in table.cells(column)]
    number = np.array([int(match[1]) if match else np.nan for match in found])
    table.require(number <= 300, column, "is not the number of an hour or a period. Write it like 13.")
    first = 0 if number.min() == 0 else 1
    clock.columns.append(column)
    clock.notes.append(f"{table.names[column]!r} counts from {first} at midnight")
    if minute_column is None:
        clock.number = number - first
    else:
        minutes = read_numbers(table, minute_column, ".").values
        table.require((minutes >= 0) & (minutes < 60), minute_column, "is not a minute. Give 0 to 59.")
        clock.wall_s += (number - (first and number.max() == 24)) * 3600 + minutes * 60


def _read_zone_column(table: Table, clock: _Clock, column: int) -> None:
    cells = np.array(table.cells(column), dtype=object)
    for cell in dict.fromkeys(filter(None, cells)):
        rows = (cells == cell) & np.isnan(clock.offset_s)
        with located(f"{table.place(int(rows.argmax()))}: column {table.names[column]!r}"):
            zone = zone_in_cell(cell)
        if rows.any():
            seconds = instants_s(table.keep(rows), clock.columns[-1], clock.wall_s[rows], zone, rows[rows])
            clock.offset_s[rows] = clock.wall_s[rows] - seconds


def _localised(table: Table, clock: _Clock, zone: dt.tzinfo, has_value: Bools) -> Floats:
    column = clock.columns[-1]
    if not np.isnan(clock.number).all():
        return period_starts_s(table, column, clock.wall_s, clock.number, zone, has_value)
    if not (clock.wall_s % DAY_S).any() and not clock.marks_end and len(np.unique(clock.wall_s)) > 1:
        return day_start_s(clock.wall_s, zone)
    if not clock.marks_end:
        return instants_s(table, column, clock.wall_s, zone, has_value)
    step_s = _usual_gap_s(clock.wall_s)
    # At a clock change, an interval's end is written on the new clock by some, and on the old one by others.
    try:
        seconds = instants_s(table, column, clock.wall_s, zone, has_value) - step_s
        if len(np.unique(seconds)) == len(seconds):
            return seconds
    except InputError:
        pass
    return instants_s(table, column, clock.wall_s - step_s, zone, has_value)


def _repeats_an_hour(seconds: Floats) -> bool:
    """As a clock with summer time does, when it is taken for one without."""
    return bool((np.diff(np.sort(seconds)) == 0).any())


def _usual_gap_s(seconds: Floats) -> float:
    gaps_s = np.diff(np.unique(seconds))
    if not gaps_s.size:
        raise InputError("its one time marks the end of an interval of unknown length. Give the start.")
    return float(np.quantile(gaps_s, 0.5, method="lower"))

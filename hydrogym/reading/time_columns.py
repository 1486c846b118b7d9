"""Which columns of a table tell the time."""

import datetime as dt
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from hydrogym.errors import InputError
from hydrogym.reading import names
from hydrogym.reading.names import is_end_name, is_just, is_time_name, says
from hydrogym.reading.numbers import is_number
from hydrogym.reading.stamps import UNIX_TIME, is_clock, is_stamp, read_stamps
from hydrogym.reading.table import TextTable
from hydrogym.reading.zones import zone_in_name

NO_TIME_COLUMN = "it has no `time` column. Add one, with each row's start like 2024-05-06T13:00:00+02:00."
NUMERIC_TIME = re.compile(r"(?:[0-9]{5}|[0-9]{8,19})(?:[.,][0-9]*)?")
"""A spreadsheet's serial days, Unix time, or digits from the year on, as in 2024050613."""
_SMALL_NUMBER = re.compile(r"(H|HE)? ?\d{1,4}[AB]?(\.0)?")  # a year, a month or a period: 2024, HE01, 3B
_AM_PM_CELLS = ({"AM"}, {"PM"}, {"AM", "PM"})


@dataclass(frozen=True)
class TimeColumns:
    """The column that holds each part of the time, or None where the table has no such column."""

    date: tuple[int, ...]
    """One column, or those of the year, the month and perhaps the day."""
    clock: int | None
    """The time of day, as in 13:00."""
    period: int | None
    """The number of the hour, or of a shorter period, within the day."""
    minute: int | None
    quarter: int | None
    """1 to 4, within the hour."""
    am_pm: int | None
    zone: int | None
    all: frozenset[int]
    """Also those that are not used, such as the end of each interval."""


@dataclass
class _ColumnsByContent:
    """The columns that may tell the time, by what most of their cells are."""

    stamps: list[int] = field(default_factory=list)
    clocks: list[int] = field(default_factory=list)
    small_numbers: list[int] = field(default_factory=list)
    numeric_times: list[int] = field(default_factory=list)


def find_time_columns(table: TextTable, but: Collection[str] = ()) -> TimeColumns:
    """Find the columns of times by their cells and their names. The names in `but` are known to be something else."""
    content = _sort_by_content(table, but)

    def named(pattern: str) -> list[int]:
        return [column for column in content.small_numbers if is_just(table.names[column], pattern)]

    year = named(names.YEAR)[:1]
    month = named(names.MONTH)[:1]
    day = named(names.DAY)[:1]
    dates = content.stamps + content.numeric_times
    if dates:
        date = [max(dates, key=lambda column: _merit(table, column, column in content.numeric_times))]
    elif year and month:
        date = year + month + day
    else:
        raise InputError(NO_TIME_COLUMN)

    clocks = sorted(content.clocks, key=lambda column: is_end_name(table.names[column]))
    am_pms = _am_pm_columns(table) if clocks else []
    periods = [column for column in named(f"{names.PERIOD}|time") if len(set(table.sample(column))) > 1]
    minutes = named(names.MINUTE) if periods else []
    quarters = [column for column in named(names.QUARTER) if set(table.sample(column)) == {"1", "2", "3", "4"}]
    # Quarters count only within the hours of another column.
    if not periods or _first(periods) == _first(quarters):
        quarters = []
    zones = [column for column in _zone_columns(table, but) if column not in dates + clocks]

    return TimeColumns(
        date=tuple(date),
        clock=_first(clocks),
        period=_first(periods),
        minute=_first(minutes),
        quarter=_first(quarters),
        am_pm=_first(am_pms),
        zone=_first(zones),
        all=frozenset(dates + year + month + day + clocks + periods + minutes + quarters + am_pms + zones),
    )


def _sort_by_content(table: TextTable, but: Collection[str]) -> _ColumnsByContent:
    found = _ColumnsByContent()
    for column, name in enumerate(table.names):
        if name in but:
            continue
        cells = table.sample(column)
        if _mostly(is_stamp, cells):
            found.stamps.append(column)
        elif _mostly(lambda cell: is_clock(cell) and not is_number(cell), cells):
            found.clocks.append(column)
        elif _mostly(_SMALL_NUMBER.fullmatch, cells):
            found.small_numbers.append(column)
        elif _holds_numeric_times(column, name, cells):
            found.numeric_times.append(column)
    return found


def _holds_numeric_times(column: int, name: str, cells: list[str]) -> bool:
    """Without a name that says so, only Unix time in the first column counts."""
    if is_time_name(name):
        return _mostly(NUMERIC_TIME.fullmatch, cells)
    return column == 0 and _mostly(UNIX_TIME.fullmatch, cells)


def _am_pm_columns(table: TextTable) -> list[int]:
    columns = range(len(table.names))
    return [column for column in columns if set(map(str.upper, table.sample(column))) in _AM_PM_CELLS]


def _zone_columns(table: TextTable, but: Collection[str]) -> list[int]:
    return [
        column
        for column, name in enumerate(table.names)
        if name not in but and says(name, names.ZONE) and table.sample(column)
    ]


def _mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _first(columns: list[int]) -> int | None:
    return columns[0] if columns else None


def _merit(table: TextTable, column: int, is_numeric: bool) -> tuple[bool, ...]:
    """Ranks columns of dates, by the weightiest test first. An interval's start that needs no zone is best."""
    name = table.names[column]
    cells = table.sample(column)
    stamps = read_stamps(cells)
    whole_part = re.split("[.,]", cells[0])[0]
    is_unix = is_numeric and 9 <= len(whole_part) <= 10
    varies = len(set(cells)) > 1
    has_time_of_day = is_unix or bool(stamps.clock_s.any())
    has_offsets = is_unix or bool(np.isfinite(stamps.offset_s).all())
    return (
        not says(name, names.ABOUT_THE_FILE),
        not is_end_name(name),
        varies,
        has_time_of_day,
        zone_in_name(name) == dt.UTC,
        name.lower() == "time",
        has_offsets,
    )

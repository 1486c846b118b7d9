"""Which columns of a table tell the time."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hydrogym.errors import InputError
from hydrogym.reading import names
from hydrogym.reading.names import is_end_name, is_just, is_time_name, says
from hydrogym.reading.numbers import is_number
from hydrogym.reading.stamps import UNIX_TIME, is_clock, is_stamp, read_stamps
from hydrogym.reading.table import TextTable
from hydrogym.reading.zones import zone_in_name

COUNTED_TIME = re.compile(r"(?:[0-9]{5}|[0-9]{8,19})(?:[.,][0-9]*)?")
_NOON_CELLS = ({"AM"}, {"PM"}, {"AM", "PM"})


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]
    """One column, or those of the year, the month and perhaps the day."""
    clock: int | None
    period: int | None
    minute: int | None
    quarter: int | None
    noon: int | None
    """AM or PM."""
    zone: int | None
    all: frozenset[int]
    """Also those that are not used, such as the end of each interval."""


def find_time_columns(table: TextTable, but: Collection[str] = ()) -> TimeColumns:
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
    clocks.sort(key=lambda column: is_end_name(table.names[column]))
    zones = [column for column, name in enumerate(table.names) if says(name, names.ZONE) and table.sample(column)]
    zones = [column for column in zones if column not in dates + clocks and table.names[column] not in but]
    minutes = named(names.MINUTE) if periods else []
    quarters = [column for column in named(names.QUARTER) if set(table.sample(column)) == {"1", "2", "3", "4"}]
    quarters = quarters if periods[:1] not in ([], quarters[:1]) else []
    noons = [c for c in range(len(table.names)) if clocks and {*map(str.upper, table.sample(c))} in _NOON_CELLS]
    kinds = (clocks, periods, minutes, quarters, noons, zones)
    clock, period, minute, quarter, noon, zone = (next(iter(columns), None) for columns in kinds)
    every = frozenset(column for columns in (dates, *kinds, *parts) for column in columns)
    return TimeColumns(date, clock, period, minute, quarter, noon, zone, every)


def _mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2


def _is_count(cell: str, is_named: bool) -> bool:
    """Unix time, digits from the year on, or a spreadsheet's days."""
    return bool((COUNTED_TIME if is_named else UNIX_TIME).fullmatch(cell))


def _merit(table: TextTable, column: int, is_count: bool) -> tuple[bool, ...]:
    """The start of each interval, in a form that needs no zone, is best."""
    name, cells = table.names[column], table.sample(column)
    stamps = read_stamps(cells)
    is_unix = is_count and 9 <= len(re.split("[.,]", cells[0])[0]) <= 10
    return (
        not says(name, names.ABOUT_THE_FILE),
        not is_end_name(name),
        len(set(cells)) > 1,
        is_unix or bool(stamps.clock_s.any()),
        zone_in_name(name) == dt.UTC,
        name.lower() == "time",
        is_unix or bool(np.isfinite(stamps.offset_s).all()),
    )

"""In which zone a table's times are, and so when each row starts."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S
from hydrogym.errors import InputError
from hydrogym.reading.dates import DateHints
from hydrogym.reading.periods import period_starts_s
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.request import Request, option
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import TimeColumns
from hydrogym.reading.wall_clock import day_start_s, instants_s, refuse_summer_time
from hydrogym.reading.written_times import WrittenTimes, read_clock
from hydrogym.reading.zones import zone_in_name, zone_in_title

BY_OFFSETS = "by the UTC offset or Unix time in each row"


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


def read_times(
    table: TextTable,
    columns: TimeColumns,
    has_value: Bools,
    request: Request,
    publisher: Publisher,
    expected_s: float | None = None,
) -> Times:
    """`expected_s` is a time that the table has to hold, if there is one."""
    clock = read_clock(table, columns, DateHints(request.date_order, publisher.date_order, expected_s))
    headings = [f"{table.names[column]} {table.units[column]}" for column in clock.columns]
    named_zone = clock.zone or next(filter(None, map(zone_in_name, headings)), None) or zone_in_title(table.title)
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


def _localised(table: TextTable, clock: WrittenTimes, zone: dt.tzinfo, has_value: Bools) -> Floats:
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

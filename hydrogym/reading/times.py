"""In which zone a table's times are, and so when each row starts."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import HOUR_S
from hydrogym.errors import InputError
from hydrogym.reading.dates import DateHints
from hydrogym.reading.periods import period_starts_s
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.request import Request, option
from hydrogym.reading.steps import lower_median
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import TimeColumns
from hydrogym.reading.wall_clock import day_start_s, instants_s, refuse_summer_time
from hydrogym.reading.written_times import WrittenTimes, read_written_times
from hydrogym.reading.zones import zone_in_name, zone_in_title

BY_OFFSETS = "by the UTC offset or Unix time in each row"


class Times(NamedTuple):
    """When each row of a table starts."""

    seconds: Floats
    """NaN for an empty row at a time that does not exist."""
    zone: dt.tzinfo
    """In which to show them."""
    zone_source: str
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
    """Read the start of each row. `expected_s` is a time that the table has to hold, if there is one.

    A UTC offset in the row comes first, then the file's or the publisher's zone, then the user's, then the scenario's.
    A row that lacks a value, by `has_value`, may be at a time that does not exist.
    """
    hints = DateHints(stated=request.date_order, usual=publisher.date_order, expected_s=expected_s)
    written = read_written_times(table, columns, hints)
    named_zone = _named_zone(table, written)
    if not np.isnan(written.offset_s).any():
        return _by_offsets(written, named_zone or publisher.zone, request)
    if publisher.needs_zone and request.timezone is None:
        raise InputError(f"its header does not tell its time zone. State the {option('timezone')}; it may be UTC.")
    return _by_zone(table, written, has_value, named_zone, request, publisher)


def _named_zone(table: TextTable, written: WrittenTimes) -> dt.tzinfo | None:
    """The zone that the file names: in a column, in the heading of its times, or in its title."""
    if written.zone:
        return written.zone
    for column in written.columns:
        if zone := zone_in_name(f"{table.names[column]} {table.units[column]}"):
            return zone
    return zone_in_title(table.title)


def _by_offsets(written: WrittenTimes, own_zone: dt.tzinfo | None, request: Request) -> Times:
    """Times whose every row has a UTC offset, so that a zone is needed only to show them."""
    seconds = written.wall_s - written.offset_s
    if written.marks_end:
        seconds = seconds - _usual_gap_s(seconds)
    if request.timezone is not None:
        shown_zone = request.timezone
    elif own_zone is not None and own_zone != dt.UTC:
        shown_zone = own_zone
    else:
        shown_zone = request.default_zone
    return Times(seconds, shown_zone, BY_OFFSETS, list(written.notes), written.marks_end)


def _by_zone(
    table: TextTable,
    written: WrittenTimes,
    has_value: Bools,
    named_zone: dt.tzinfo | None,
    request: Request,
    publisher: Publisher,
) -> Times:
    """Times on a wall clock. The file's own zone wins over the user's, unless its times cannot be in that zone."""
    given = request.timezone
    is_local = np.isnan(written.offset_s)
    has_local_value = has_value & is_local
    errors = []
    for zone, source in _zones_to_try(named_zone, request, publisher):
        is_given = zone is given
        is_named_utc = zone is named_zone and zone == dt.UTC
        try:
            if not is_given and not is_named_utc:
                with_hours_s = written.wall_s + HOUR_S * np.nan_to_num(written.period)
                refuse_summer_time(with_hours_s, has_local_value, zone)
            local_s = _localised(table, written, zone, has_local_value)
        except InputError as error:
            errors.append(error)
            continue
        seconds = np.where(is_local, local_s, written.wall_s - written.offset_s)
        has_fixed_offset = bool(zone.utcoffset(None))  # other than UTC's
        if given and not is_given and has_fixed_offset and _repeats_a_time(seconds):
            continue  # as a clock with summer time does, when it is taken for one without
        notes = list(written.notes)
        if given and given != zone:
            notes.append(f"the file has a zone of its own, so {given} is only used to show times")
        return Times(seconds, given or zone, f"{zone}, {source}", notes, written.marks_end)
    raise errors[-1]


def _zones_to_try(named_zone: dt.tzinfo | None, request: Request, publisher: Publisher) -> list[tuple[dt.tzinfo, str]]:
    """Each with the words for where it came from."""
    zones = []
    if named_zone:
        zones.append((named_zone, "by the file"))
    elif publisher.zone:
        zones.append((publisher.zone, f"as {publisher.name} keeps it"))
    if request.timezone:
        zones.append((request.timezone, "as given"))
    if not zones:
        zones.append((request.default_zone, "assumed, as the file names none"))
    return zones


def _localised(table: TextTable, written: WrittenTimes, zone: dt.tzinfo, has_value: Bools) -> Floats:
    """Each row's start in Unix seconds, if its wall clock is that of `zone`."""
    column = written.columns[-1]
    wall_s = written.wall_s
    if written.has_periods:
        return period_starts_s(table, column, wall_s, written.period, zone, has_value)
    if written.marks_end:
        return _starts_from_ends(table, column, wall_s, zone, has_value)
    if written.are_midnights and len(np.unique(wall_s)) > 1:
        return day_start_s(wall_s, zone)
    return instants_s(table, column, wall_s, zone, has_value)


def _starts_from_ends(table: TextTable, column: int, wall_s: Floats, zone: dt.tzinfo, has_value: Bools) -> Floats:
    step_s = _usual_gap_s(wall_s)
    # At a clock change, an interval's end is written on the new clock by some, and on the old one by others.
    try:
        seconds = instants_s(table, column, wall_s, zone, has_value) - step_s
        if len(np.unique(seconds)) == len(seconds):
            return seconds
    except InputError:
        pass
    return instants_s(table, column, wall_s - step_s, zone, has_value)


def _repeats_a_time(seconds: Floats) -> bool:
    return bool((np.diff(np.sort(seconds)) == 0).any())


def _usual_gap_s(seconds: Floats) -> float:
    gaps_s = np.diff(np.unique(seconds))
    if not gaps_s.size:
        raise InputError("its one time marks the end of an interval of unknown length. Give the start.")
    return lower_median(gaps_s)

"""Reading one series from a path."""

import gc
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import DAY_S, HOUR_S, find_zone, format_time
from hydrogym.errors import InputError
from hydrogym.reading import steps
from hydrogym.reading.names import says
from hydrogym.reading.numbers import read_numbers
from hydrogym.reading.opening import open_tables
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.reading import Reading
from hydrogym.reading.request import Request, SeriesKind, listed, option
from hydrogym.reading.selection import chosen_column, chosen_rows, file_unit, several_series_hint, value_columns
from hydrogym.reading.sources import SourceFile, read_sources
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import find_time_columns
from hydrogym.reading.times import BY_OFFSETS, Times, read_times
from hydrogym.reading.units import UnitOfMeasure, stated_unit
from hydrogym.reading.written_times import END_NOTE

_NO_FLOW = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
"""What gauges write for a missing flow."""
_PASSING_WORDS = r"\[.*?\]|\([^)]*/[^)]*\)|\(EUR\)|\S*aufl\S+sungen|Berechnete|\w+ resolutions"
"""In a column's name: the unit, and the words that publishers change over the years."""
_MOST_SHOWN_REPEATS = 4
_MONTHLY_STEP_S = 27 * DAY_S  # just under the shortest month


def read(path: Path, request: Request, purpose: str = "a series") -> Reading:
    """Read the series that `request` asks for from a file, a folder or a pattern. Messages call it `purpose`."""
    return _read_files(read_sources(path), request, purpose)


def column_names(path: Path) -> list[str]:
    """The names of all columns but those of times."""
    table, _ = open_tables(read_sources(path))[0]
    time_columns = find_time_columns(table).all
    return [name for column, name in enumerate(table.names) if name and column not in time_columns]


# A scenario reads its files again whenever it is copied. The key is the content, so an edited file is never stale.
@lru_cache(maxsize=8)
def _read_files(sources: tuple[SourceFile, ...], request: Request, purpose: str) -> Reading:
    expected_words = [request.column or ""]
    for name, value in request.where:
        expected_words += [name, value]
    # The rows form no cycles, and searching them for some as they pile up would double the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _merged(
            [
                _read_table(table, publisher, request, purpose)
                for table, publisher in open_tables(sources, request.sheet, expected_words)
            ]
        )
    finally:
        if was_collecting:
            gc.enable()


def _read_table(table: TextTable, publisher: Publisher, request: Request, purpose: str) -> Reading:
    stated = None if request.unit is None else stated_unit(request.unit, request.kind, purpose)
    table, where = chosen_rows(table, request, publisher)
    time_columns = find_time_columns(table)
    taken = {*time_columns.all, *where}
    column = chosen_column(table, taken, request, publisher)
    taken.add(column)
    name = table.names[column]

    numbers = read_numbers(table, column, request.decimal, value_columns(table, taken), publisher.decimal)
    values = numbers.values
    notes = list(table.notes)
    doubts = list(table.doubts)
    if numbers.doubt:
        doubts.append(numbers.doubt)
    unit, unit_doubts = _unit_to_use(stated, file_unit(table, column, numbers.unit, publisher))
    doubts += unit_doubts
    if _kind_of_series(name, unit, request) == "flow":
        notes += _blank_missing_flows(values)
    if np.isnan(values).all():
        raise InputError(f"the column {name!r} has no values. Name another with {option('column')}.")

    times = read_times(table, time_columns, ~np.isnan(values), request, publisher)
    order = rows_by_time(table, times, values, taken)
    times = _as_starts(times._replace(seconds=times.seconds[order]), publisher)
    if hint := several_series_hint(table, taken):
        doubts.append(f"its rows are read as one series.{hint}")
    if unit is None and _is_flow_with_brackets(name):
        doubts.append(
            f"no unit is known in {name!r}, so it is taken for m³/s. If it is not, state the {option('unit')}."
        )

    reading = Reading(
        seconds=times.seconds,
        values=values[order] * _conversion_factor(unit, request),
        zone=times.zone,
        zone_source=times.zone_source,
        layout=_layout_words(table, publisher, numbers.decimal),
        column=name,
        identity=_identity(table, column),
        where={table.names[key]: value for key, value in where.items()},
        unit=None if request.kind == "other" else unit,
        unit_is_stated=stated is not None,
        notes=[*times.notes, *notes],
        doubts=doubts,
    )
    reading.doubts.extend(_doubts_about_steps(reading, table, order))
    return reading


def _unit_to_use(stated: UnitOfMeasure | None, written: UnitOfMeasure | None) -> tuple[UnitOfMeasure | None, list[str]]:
    """The user's unit before the file's, and a doubt where the two differ."""
    if stated is None or written is None:
        return stated or written, []
    doubts = []
    if written.factor and not np.isclose(written.factor, stated.factor or 0, rtol=1e-9):
        doubts.append(f"the file says {written.name}, and is read as {stated.name}, as `unit` says.")
    if stated.currency is None:
        stated = stated._replace(currency=written.currency)
    return stated, doubts


def _kind_of_series(name: str, unit: UnitOfMeasure | None, request: Request) -> SeriesKind:
    if request.kind is not None:
        return request.kind
    if unit is not None:
        return unit.kind
    return "price" if says(name, "price") else "flow"


def _blank_missing_flows(values: Floats) -> list[str]:
    """Put NaN in place of a gauge's marks for missing flows. Returns a note if there are any."""
    marked = np.isin(values, _NO_FLOW)
    if not marked.any():
        return []
    note = f"{values[marked][0]:g} marks a missing value"
    values[marked] = np.nan
    return [note]


def _is_flow_with_brackets(name: str) -> bool:
    return says(name, "flow|inflow|discharge|q") and re.search(r"[(\[]\S+[)\]]", name) is not None


def _conversion_factor(unit: UnitOfMeasure | None, request: Request) -> float:
    """To money/MWh or m³/s. A unit of another kind than was asked for converts nothing."""
    if unit is None or unit.factor is None or request.kind not in (None, unit.kind):
        return 1.0
    return unit.factor


def _layout_words(table: TextTable, publisher: Publisher, decimal: str | None) -> str:
    parts = []
    if publisher.name:
        parts.append(publisher.name)
    if len(table.file_names) > 1:
        parts.append(f"{len(table.file_names)} files of {table.form}")
    else:
        parts.append(table.form)
    if decimal == ",":
        parts.append("decimal commas")
    return ", ".join(parts)


def _identity(table: TextTable, column: int) -> str:
    """Which series it is: the lasting words of its name, and any of ENTSO-E's bidding zones."""
    name = " ".join(re.sub(_PASSING_WORDS, " ", table.names[column]).lower().split())
    labels = [*table.names, *table.rows[0]]
    bidding_zones = {label.strip() for label in labels if label.startswith("BZN|")}
    return " ".join([name, *sorted(bidding_zones)])


def _doubts_about_steps(reading: Reading, table: TextTable, order: Ints) -> list[str]:
    """`order` holds the table's row for each of the reading's values."""
    if len(order) < 2:
        return []
    doubts = []
    strays = np.flatnonzero(steps.strays(reading.seconds, reading.lengths_s))
    if strays.size:
        first = strays[0]
        time = format_time(reading.seconds[first], reading.zone)
        doubts.append(
            f"{table.place(order[first])}: {time} is off the step of the rows around it "
            f"({strays.size} such in all). Its value holds from that time; correct the row if that is wrong."
        )
    is_monthly = reading.lengths_s >= _MONTHLY_STEP_S
    if is_monthly.any() and not is_monthly.all():
        doubts.append(f"its step is {reading.step_words}. See whether a spreadsheet has swapped some days and months.")
    return doubts


def rows_by_time(table: TextTable, times: Times, values: Floats, taken: set[int]) -> Ints:
    """The rows in order, one for each time. Files may overlap where they agree, or where one has no value.

    The `taken` columns are not offered as a way to tell rows of one time apart.
    """
    seconds = times.seconds
    count = np.isfinite(seconds).sum()  # rows with no time are sorted last
    order: Ints = np.lexsort((table.files, seconds))[:count]
    same_time = np.diff(seconds[order]) == 0
    if not same_time.any():
        return order

    clashes = same_time & (np.diff(table.files[order]) == 0)
    if clashes.any():
        raise _repeated_time_error(table, times, order, np.flatnonzero(clashes), taken)
    # Among the rows of one time, those with a value come first.
    order = np.lexsort((np.isnan(values), seconds))[:count]
    clashes = same_time & (np.abs(np.diff(values[order])) > 0)
    if clashes.any():
        raise _repeated_time_error(table, times, order, np.flatnonzero(clashes), taken)
    return np.asarray(order[np.append(True, ~same_time)])


def _repeated_time_error(table: TextTable, times: Times, order: Ints, clashes: Ints, taken: set[int]) -> InputError:
    """`clashes` are the places in `order` whose row has the same time as the next."""
    pairs = [(int(order[place]), int(order[place + 1])) for place in clashes[:_MOST_SHOWN_REPEATS]]
    row, other_row = pairs[0]
    problem = f"{table.places(row, other_row)} are both for {format_time(times.seconds[row], times.zone)}"
    if hint := several_series_hint(table, taken, (row, other_row)):
        return InputError(f"{problem}.{hint}")

    for pair in pairs[1:]:
        problem += f"; so are {table.places(*pair)}"
    if len(clashes) > len(pairs):
        problem += f" ({len(clashes):,} repeats in all)"
    if times.zone_source == BY_OFFSETS:
        remedy = "Check their UTC offsets"
    else:
        remedy = f"If that is a clock change, state the {option('timezone')}"
    return InputError(f"{problem}. {remedy}, or keep one row for each time.")


def _as_starts(times: Times, publisher: Publisher) -> Times:
    """Move sorted times to their intervals' starts, where the publisher marks the end or the middle."""
    seconds = times.seconds
    gaps_s = np.diff(seconds)
    if gaps_s.size and np.median(gaps_s) < publisher.ends_below_s and not times.marks_end:
        previous_ends_s = np.append(-np.inf, seconds[:-1])
        starts_s = np.maximum(seconds - np.median(gaps_s), previous_ends_s)
        return times._replace(seconds=starts_s, notes=[*times.notes, END_NOTE])

    # Noon is 11:00 or 12:00 in UTC, by the clock that the export was made on.
    if publisher.days_marked_at_noon_in and (np.abs(seconds % DAY_S - 11.5 * HOUR_S) <= HOUR_S / 2).all():
        zone = find_zone(publisher.days_marked_at_noon_in)
        offset = zone.utcoffset(None)
        assert offset is not None
        starts_s = seconds // DAY_S * DAY_S - offset.total_seconds()
        return times._replace(seconds=starts_s, notes=[*times.notes, f"a day marked at noon starts at midnight {zone}"])
    return times


def _merged(readings: Sequence[Reading]) -> Reading:
    """One series from files of several layouts."""
    first = readings[0]
    if len(readings) == 1:
        return first
    _require_alike("units", {reading.result_unit or "none" for reading in readings})
    _require_alike("columns", {reading.identity for reading in readings})

    seconds = np.concatenate([reading.seconds for reading in readings])
    values = np.concatenate([reading.values for reading in readings])
    order = np.lexsort((np.isnan(values), seconds))
    seconds = seconds[order]
    values = values[order]
    same_time = np.diff(seconds) == 0
    clashes = same_time & (np.abs(np.diff(values)) > 1e-9)
    if clashes.any():
        row = clashes.argmax()
        raise InputError(
            f"its files give both {values[row]:g} and {values[row + 1]:g} for {format_time(seconds[row], first.zone)}. "
            "Leave one of them out."
        )
    kept = np.append(True, ~same_time)
    return replace(
        first,
        seconds=seconds[kept],
        values=values[kept],
        layout="; ".join(dict.fromkeys(reading.layout for reading in readings)),
        zone_source="; ".join(dict.fromkeys(reading.zone_source for reading in readings)),
        notes=list(dict.fromkeys(note for reading in readings for note in reading.notes)),
        doubts=[doubt for reading in readings for doubt in reading.doubts],
    )


def _require_alike(what: str, found: set[str]) -> None:
    if len(found) > 1:
        raise InputError(f"its files have the {what} {listed(sorted(found))}. Choose files alike, with a pattern.")

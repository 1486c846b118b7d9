"""Reading one series from a path."""

import gc
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import DAY_S, find_zone, format_time
from hydrogym.errors import InputError
from hydrogym.reading import steps
from hydrogym.reading.names import says
from hydrogym.reading.numbers import read_numbers
from hydrogym.reading.opening import open_tables
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.reading import Reading
from hydrogym.reading.request import Request, listed, option
from hydrogym.reading.selection import areas, chosen_column, chosen_rows, file_unit, value_columns
from hydrogym.reading.sources import SourceFile, read_sources
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import find_time_columns
from hydrogym.reading.times import BY_OFFSETS, Times, read_times
from hydrogym.reading.units import UnitOfMeasure, stated_unit

_NO_FLOW = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
"""What gauges write for a missing flow."""


def read(path: Path, request: Request, purpose: str = "a series") -> Reading:
    return _read(read_sources(path), request, purpose)


def column_names(path: Path) -> list[str]:
    """Of all columns but the times."""
    table, _ = open_tables(read_sources(path))[0]
    times = find_time_columns(table).all
    return [name for column, name in enumerate(table.names) if name and column not in times]


# A scenario reads its files again whenever it is copied. The key is the content, so an edited file is never stale.
@lru_cache(maxsize=8)
def _read(sources: tuple[SourceFile, ...], request: Request, purpose: str) -> Reading:
    words = [request.column or "", *(word for pair in request.where for word in pair)]
    # The rows form no cycles, and searching them for some as they pile up would double the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _merged([_one(*each, request, purpose) for each in open_tables(sources, request.sheet, words)])
    finally:
        if was_collecting:
            gc.enable()


def _one(table: TextTable, publisher: Publisher, request: Request, purpose: str) -> Reading:
    stated = None if request.unit is None else stated_unit(request.unit, request.kind, purpose)
    table, where = chosen_rows(table, request, publisher)
    time_columns = find_time_columns(table)
    taken = {*time_columns.all, *where}
    column = chosen_column(table, taken, request, publisher)
    numbers = read_numbers(table, column, request.decimal, value_columns(table, {*taken, column}), publisher.decimal)
    values, notes, doubts = numbers.values, list(table.notes), [*table.doubts, *filter(None, [numbers.doubt])]
    written = file_unit(table, column, numbers.unit, publisher)
    unit = stated or written
    if stated and written and written.factor and not np.isclose(written.factor, stated.factor or 0, rtol=1e-9):
        doubts.append(f"the file says {written.name}, and is read as {stated.name}, as `unit` says.")
    if stated and written and stated.currency is None:
        unit = stated._replace(currency=written.currency)
    kind = request.kind or (unit.kind if unit else "price" if says(table.names[column], "price") else "flow")
    if kind == "flow" and (marked := np.isin(values, _NO_FLOW)).any():
        notes.append(f"{values[marked][0]:g} marks a missing value")
        values[marked] = np.nan
    if np.isnan(values).all():
        raise InputError(f"the column {table.names[column]!r} has no values. Name another with {option('column')}.")
    times = read_times(table, time_columns, ~np.isnan(values), request, publisher)
    order = rows_by_time(table, times, values, {*taken, column})
    if several := areas(table, {*taken, column}):
        doubts.append(f"its rows are read as one series.{several}")
    if (
        unit is None
        and says(name := table.names[column], "flow|inflow|discharge|q")
        and re.search(r"[(\[]\S+[)\]]", name)
    ):
        doubts.append(
            f"no unit is known in {name!r}, so it is taken for m³/s. If it is not, state the {option('unit')}."
        )
    times = _as_starts(times._replace(seconds=times.seconds[order]), publisher)
    files = f"{len(table.file_names)} files of " if len(table.file_names) > 1 else ""
    reading = Reading(
        times.seconds,
        values[order] * _factor(unit, request),
        times.zone,
        times.how,
        ", ".join(filter(None, [publisher.name, files + table.form, "decimal commas" * (numbers.decimal == ",")])),
        table.names[column],
        _identity(table, column),
        {table.names[key]: value for key, value in where.items()},
        None if request.kind == "other" else unit,
        stated is not None,
        [*times.notes, *notes],
        doubts,
    )
    if len(order) > 1 and (strays := np.flatnonzero(steps.strays(reading.seconds, reading.lengths_s))).size:
        first = format_time(reading.seconds[strays[0]], reading.zone)
        doubts.append(
            f"{table.place(order[strays[0]])}: {first} is off the step of the rows around it "
            f"({strays.size} such in all). Its value holds from that time; correct the row if that is wrong."
        )
    if len(order) > 1 and 0 < (reading.lengths_s >= 27 * DAY_S).sum() < len(order):
        doubts.append(f"its step is {reading.step_words}. See whether a spreadsheet has swapped some days and months.")
    return reading


def _identity(table: TextTable, column: int) -> str:
    """Which series it is, without the unit and the words that publishers change over the years."""
    passing = r"\[.*?\]|\([^)]*/[^)]*\)|\(EUR\)|\S*aufl\S+sungen|Berechnete|\w+ resolutions"
    name = " ".join(re.sub(passing, " ", table.names[column]).lower().split())
    labels = [*table.names, *table.rows[0]]
    return " ".join([name, *sorted({label.strip() for label in labels if label.startswith("BZN|")})])


def _factor(unit: UnitOfMeasure | None, request: Request) -> float:
    return (unit.factor or 1.0) if unit and request.kind in (None, unit.kind) else 1.0


def rows_by_time(table: TextTable, times: Times, values: Floats, taken: set[int]) -> Ints:
    """The rows in order, one for each time. Files may overlap where they agree, or where one has no value."""
    seconds = times.seconds
    order: Ints = np.lexsort((table.files, seconds))[: np.isfinite(seconds).sum()]
    same = np.diff(seconds[order]) == 0
    if not same.any():
        return order
    clashes = same & (np.diff(table.files[order]) == 0)
    if not clashes.any():
        order = np.lexsort((np.isnan(values), seconds))[: len(order)]
        clashes = same & (np.abs(np.diff(values[order])) > 0)
    if not clashes.any():
        return np.asarray(order[np.append(True, ~same)])
    pairs = [(int(order[at]), int(order[at + 1])) for at in np.flatnonzero(clashes)[:4]]
    more = "".join(f"; so are {table.places(*pair)}" for pair in pairs[1:])
    more += f" ({clashes.sum():,} repeats in all)" * bool(clashes.sum() > len(pairs))
    remedy = areas(table, taken, pairs[0])
    if not remedy:
        has_offsets = times.how == BY_OFFSETS
        hint = (
            "Check their UTC offsets" if has_offsets else f"If that is a clock change, state the {option('timezone')}"
        )
        remedy = f" {hint}, or keep one row for each time."
    else:
        more = ""
    raise InputError(
        f"{table.places(*pairs[0])} are both for {format_time(seconds[pairs[0][0]], times.zone)}{more}.{remedy}"
    )


def _as_starts(times: Times, publisher: Publisher) -> Times:
    """Some publishers mark a value at the end or in the middle of its interval."""
    seconds, gaps_s = times.seconds, np.diff(times.seconds)
    if gaps_s.size and np.median(gaps_s) < publisher.ends_below_s and not times.marks_end:
        starts = np.maximum(seconds - np.median(gaps_s), np.append(-np.inf, seconds[:-1]))
        return times._replace(seconds=starts, notes=[*times.notes, "each time is the end of its interval"])
    if publisher.days_marked_at_noon_in and (np.abs(seconds % DAY_S - 11.5 * 3600) <= 1800).all():
        zone = find_zone(publisher.days_marked_at_noon_in)
        offset = zone.utcoffset(None)
        assert offset is not None
        starts = seconds // DAY_S * DAY_S - offset.total_seconds()
        return times._replace(seconds=starts, notes=[*times.notes, f"a day marked at noon starts at midnight {zone}"])
    return times


def _merged(readings: Sequence[Reading]) -> Reading:
    """One series from files of several layouts."""
    first = readings[0]
    if len(readings) == 1:
        return first
    for what, found in (
        ("units", {reading.result_unit or "none" for reading in readings}),
        ("columns", {reading.identity for reading in readings}),
    ):
        if len(found) > 1:
            raise InputError(f"its files have the {what} {listed(sorted(found))}. Choose files alike, with a pattern.")
    seconds = np.concatenate([reading.seconds for reading in readings])
    values = np.concatenate([reading.values for reading in readings])
    order = np.lexsort((np.isnan(values), seconds))
    seconds, values = seconds[order], values[order]
    same = np.diff(seconds) == 0
    if (clashes := np.flatnonzero(same & (np.abs(np.diff(values)) > 1e-9))).size:
        at = clashes[0]
        raise InputError(
            f"its files give both {values[at]:g} and {values[at + 1]:g} for {format_time(seconds[at], first.zone)}. "
            "Leave one of them out."
        )
    kept = np.append(True, ~same)
    return replace(
        first,
        seconds=seconds[kept],
        values=values[kept],
        layout="; ".join(dict.fromkeys(reading.layout for reading in readings)),
        zone_source="; ".join(dict.fromkeys(reading.zone_source for reading in readings)),
        notes=list(dict.fromkeys(note for reading in readings for note in reading.notes)),
        doubts=[doubt for reading in readings for doubt in reading.doubts],
    )

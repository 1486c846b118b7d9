"""Schedules: from tables and files to the kernel's arrays, and back."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import format_time
from hydrogym.csv_cells import as_text, text_cell
from hydrogym.errors import InputError, ScenarioWarning, located, suggest
from hydrogym.model.river import River
from hydrogym.model.series import index_seconds
from hydrogym.model.table import LARGEST_NUMBER
from hydrogym.model.timeline import Timeline
from hydrogym.reading.numbers import is_number, read_numbers
from hydrogym.reading.opening import open_tables
from hydrogym.reading.request import Request, folded
from hydrogym.reading.series import rows_by_time
from hydrogym.reading.sources import read_sources
from hydrogym.reading.time_columns import find_time_columns
from hydrogym.reading.times import read_times
from hydrogym.reading.units import find_unit

ScheduleLike = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]

FREE = -1
"""A count of running units that is left to the plant."""


def running_columns(river: River) -> list[str]:
    return [f"{name}.running" for name in river.unit_types]


def read_schedule(schedule: ScheduleLike | Floats, river: River, first_step: int = 0) -> tuple[Floats, Ints | None]:
    """Flows by step and waterway, and fixed counts by step and unit type, from `first_step` to the end."""
    if isinstance(schedule, np.ndarray):
        shape = (river.timeline.steps - first_step, len(river.waterways))
        if schedule.shape != shape or schedule.dtype.kind not in "fiu":
            raise InputError(
                f"the schedule is a {schedule.dtype} array of shape {schedule.shape}. "
                f"Give numbers of shape {shape}, in the columns {river.columns}."
            )
        return schedule.astype(float), None
    if isinstance(schedule, str | os.PathLike):
        with located(os.fspath(schedule)):
            return _arrays(_from_file(Path(schedule), river, first_step), river, first_step)
    if not isinstance(schedule, pd.DataFrame | Mapping):
        raise InputError(f"the schedule is a {type(schedule).__name__}. Give a DataFrame, a dict or a file's path.")
    with located("schedule"):
        return _arrays(_from_table(schedule, river, first_step), river, first_step)


def schedule_table(river: River, first_step: int, flows_m3s: Floats, running: Ints) -> pd.DataFrame:
    """The reverse of `read_schedule`. A unit type has a column only if some step fixes its count."""
    table: dict[str, Any] = dict(zip(river.columns, flows_m3s.T, strict=True))
    for name, counts in zip(running_columns(river), running.T, strict=True):
        if (counts != FREE).any():
            table[name] = pd.arrays.IntegerArray(counts.copy(), counts == FREE)
    return pd.DataFrame(table, index=river.timeline.times[first_step : first_step + len(flows_m3s)])


def csv_text(table: pd.DataFrame) -> str:
    """A table with `time` first, and numbers that read back exactly."""
    header = ",".join(text_cell(name) for name in ["time", *table.columns])
    stamped = table.set_axis([time.isoformat() for time in table.index])
    return f"{header}\n" + stamped.to_csv(header=False, lineterminator="\n")


def _from_file(path: Path, river: River, first_step: int) -> dict[str, Floats]:
    timeline = river.timeline
    known = _known_columns(river)
    (table, publisher), *others = open_tables(read_sources(path), expected_words=["schedule", *known])
    if others:
        raise InputError("its files have different columns. Give one schedule.")
    time_columns = find_time_columns(table, but=known)
    columns = []
    for column, heading in enumerate(table.names):
        if column in time_columns.all or not heading:
            continue
        if "." in heading or any(map(is_number, table.cells(column))):  # a column of remarks is no misspelt flow
            columns.append(column)
    names = [_known_name(table.names[column], known) for column in columns]
    _check_columns(names, river)

    request = Request(default_zone=timeline.zone)
    every_row = np.ones(len(table.rows), dtype=bool)
    times = read_times(table, time_columns, every_row, request, publisher, timeline.edges_s[first_step])
    order = rows_by_time(table, times, np.arange(len(table.rows), dtype=float), set(range(len(table.names))))
    rows = order[_rows(times.seconds[order], timeline, first_step)]

    found = {}
    doubts = list(table.doubts)
    for name, column in zip(names, columns, strict=True):
        numbers = read_numbers(table, column, None, columns, remedy="Save the file with a fourth decimal, or as xlsx.")
        unit = numbers.unit or table.units[column]
        if unit:
            _require_m3s(name, unit)
        found[name] = numbers.values[rows]
        if numbers.doubt:
            doubts.append(numbers.doubt)
    if doubts:
        warnings.warn(f"{path}: {doubts[0]}", ScenarioWarning, stacklevel=1)
    return found


def _known_columns(river: River) -> list[str]:
    return [*river.columns, *running_columns(river)]


def _known_name(heading: str, known: list[str]) -> str:
    """A spreadsheet may keep or drop the apostrophe before a name, and people change letter case."""
    written = {name: name for name in known} | {as_text(name): name for name in known}
    if heading in written:
        return written[heading]
    alike = {name for cell, name in written.items() if folded(cell) == folded(heading)}
    return alike.pop() if len(alike) == 1 else heading


def _require_m3s(name: str, written: str) -> None:
    unit = find_unit(f"[{written}]")
    if name.endswith("_m3s") and unit is not None and (unit.kind, unit.factor) != ("flow", 1):
        raise InputError(f"the column {name!r} is marked {written!r}. Give its flows in m³/s.")


def _from_table(table: pd.DataFrame | Mapping[str, Any], river: River, first_step: int) -> dict[str, Floats]:
    _check_columns([name for name in table if name != "time"], river)
    times = _times(table["time"]) if "time" in table else None
    columns = {}
    for name in table:
        if name != "time":
            with located(f"column {name!r}"):
                columns[str(name)] = _by_step(table[str(name)], times, river.timeline, first_step)
    return columns


def _times(values: Any) -> pd.DatetimeIndex:
    try:
        # Offsets differ on either side of a clock change, and one index cannot hold both.
        stamps = [pd.Timestamp(value) if not isinstance(value, str) else _iso_time(value) for value in values]
        return pd.DatetimeIndex([stamp.tz_convert("UTC") if stamp.tzinfo else stamp for stamp in stamps])
    except (TypeError, ValueError):
        raise InputError("its times cannot be read. Write them all like 2024-05-06T13:00:00+02:00.") from None


def _iso_time(text: str) -> pd.Timestamp:
    return pd.to_datetime(text, format="ISO8601")


def _by_step(column: Any, times: pd.DatetimeIndex | None, timeline: Timeline, first_step: int) -> Floats:
    """A number is constant, values with times are matched by them, and those without are one a step."""
    left = timeline.steps - first_step
    if times is None and isinstance(column, pd.Series) and not pd.api.types.is_integer_dtype(column.index):
        times = column.index if isinstance(column.index, pd.DatetimeIndex) else _times(column.index)
    try:
        if isinstance(column, pd.Series):
            column = column.to_numpy(dtype=float, na_value=np.nan)
        values = np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        raise InputError("it holds something other than numbers. Give numbers.") from None
    if values.ndim == 0:
        return np.full(left, values)
    count = left if times is None else len(times)
    if values.shape != (count,):
        raise InputError(f"it has shape {values.shape}, and there are {count} steps. Give one value for each step.")
    if times is None:
        return values
    return values[_rows(index_seconds(times, timeline.zone), timeline, first_step)]


def _check_columns(names: list[Any], river: River) -> None:
    known = _known_columns(river)
    for index, name in enumerate(names):
        if name not in known:
            raise InputError(f"the column {name!r} is no flow, spill or unit of this river. {suggest(name, known)}")
        if name in names[:index]:
            raise InputError(f"the column {name!r} stands twice. Keep one.")
    missing = [name for name in river.columns[: river.first_spillway] if name not in names]
    if missing:
        raise InputError(f"it has no column {', '.join(map(repr, missing))}. Give a flow for every plant and gate.")


def _rows(seconds: Floats, timeline: Timeline, first_step: int) -> Ints:
    """The row for each step. Rows outside the steps that are left are not used."""
    position = (seconds - timeline.edges_s[0]) / (timeline.step_minutes * 60)
    steps = np.round(position).astype(np.int64)
    on_edge = np.abs(position - steps) * timeline.step_minutes * 60 < 2e-3  # times are kept to the millisecond
    first = format_time(timeline.edges_s[first_step], timeline.zone)
    last = format_time(timeline.edges_s[timeline.steps - 1], timeline.zone)
    remedy = f"Give a row every {timeline.step_minutes:g} minutes from {first} to {last}."
    between = ~on_edge & (position > first_step) & (position < timeline.steps)
    if between.any():
        raise InputError(f"no step starts at {format_time(seconds[between][0], timeline.zone)}. {remedy}")
    used = on_edge & (steps >= first_step) & (steps < timeline.steps)
    rows = np.full(timeline.steps - first_step, -1)
    rows[steps[used] - first_step] = np.flatnonzero(used)
    missing = np.flatnonzero(rows < 0)
    if missing.size:
        time = timeline.times[first_step + missing[0]].isoformat()
        raise InputError(f"there is no row for {time} ({missing.size} of {len(rows)} steps lack one). {remedy}")
    return rows


def _arrays(columns: dict[str, Floats], river: River, first_step: int) -> tuple[Floats, Ints]:
    times = river.timeline.times[first_step:]

    def require(name: str, is_good: Any, remedy: str) -> None:
        if is_good.all():
            return
        row = is_good.argmin()
        value = columns[name][row]
        shown = "empty or NaN" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{name!r} is {shown} at {times[row].isoformat()}. {remedy}")

    flows_m3s = np.zeros((len(times), len(river.waterways)))
    for index, name in enumerate(river.columns):
        if name in columns:
            require(name, np.abs(columns[name]) <= LARGEST_NUMBER, "Give a flow in m³/s; 0 is off.")
            flows_m3s[:, index] = columns[name]
    running = np.full((len(times), len(river.unit_types)), FREE)
    for index, (name, unit_type) in enumerate(zip(running_columns(river), river.unit_types.values(), strict=True)):
        if name in columns:
            free = np.isnan(columns[name])
            most = unit_type.spec.count
            remedy = f"Give a whole number from 0 to {most}, or leave it empty for the plant to choose."
            require(name, free | np.isin(columns[name], np.arange(most + 1)), remedy)
            running[:, index] = np.where(free, FREE, columns[name])
    return flows_m3s, running

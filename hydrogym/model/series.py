"""Series: the forms that a value varying in time can take, and how each becomes one number a step."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Discriminator, Field, InstanceOf, Tag

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, located, suggest
from hydrogym.model.synthetic import Noise, Synthetic
from hydrogym.model.table import LARGEST_NUMBER, Number, Table
from hydrogym.model.tidy_csv import TidyTable
from hydrogym.model.timeline import Timeline, find_zone, format_time, localize, seconds_of, wall_days

_FLOW_UNITS = {"m3/s": 1.0, "m³/s": 1.0, "cfs": 0.028316846592, "l/s": 1e-3, "hm3/day": 1e6 / 86400}
_PRICE_UNITS = {"/MWh": 1.0, "/kWh": 1e3}
_UNEVEN = 1.15  # days and months vary this much in length; a longer gap is a hole


class Daily(Table):
    """A pattern repeated by the local clock."""

    daily: list[Number] = Field(description="24 values, for the hours from local midnight.")


class FileSeries(Table):
    """A column of a tidy CSV file, matched by time stamp."""

    file: str | Path = Field(description="The path, relative to the scenario's file.")
    column: str | None = Field(default=None, description="Needed where the file has several columns of values.")
    where: dict[str, str | int] = Field(default={}, description="Keeps the rows with these values in these columns.")
    unit: str | None = Field(
        default=None, description="`m3/s`, `cfs`, `l/s`, `hm3/day`; or such as `EUR/MWh`, `EUR/kWh`."
    )
    timezone: str | None = Field(default=None, description="The zone of times with no offset. Default: the scenario's.")
    scale: Number = Field(default=1.0, description="Multiplies every value.")


def _form(value: Any) -> str | None:
    for key, kind in (("daily", Daily), ("file", FileSeries), ("synthetic", Synthetic)):
        if isinstance(value, kind) or (isinstance(value, dict) and key in value):
            return f"<{key}>"
    if isinstance(value, dict):
        return None
    return "<pandas>" if isinstance(value, pd.Series) else "<list>" if isinstance(value, list) else "<number>"


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[Daily, Tag("<daily>")]
    | Annotated[FileSeries, Tag("<file>")]
    | Annotated[Synthetic, Tag("<synthetic>")]
    | Annotated[InstanceOf[pd.Series], Tag("<pandas>")],
    Discriminator(
        _form,
        custom_error_type="series",
        custom_error_message="A series in { } needs one of the keys `daily`, `file` or `synthetic`",
    ),
]


def resolve(series: Series, key: str, timeline: Timeline) -> Floats:
    """One finite value for each step. `key` is the series' name in the scenario, which tells its unit."""
    if isinstance(series, Synthetic):
        return np.asarray(series.generate(timeline, Noise([series.seed], series.synthetic), np.zeros(1))[0])
    if isinstance(series, Daily):
        return _from_daily(series.daily, timeline)
    if isinstance(series, FileSeries):
        with located(series.file):
            return _from_file(series, key, timeline)
    if isinstance(series, pd.Series):
        return _from_pandas(series, timeline)
    if isinstance(series, list):
        return _one_a_step(np.array(series), timeline)
    return np.full(timeline.steps, float(series))


def _one_a_step(values: Floats, timeline: Timeline) -> Floats:
    if len(values) != timeline.steps:
        raise InputError(
            f"the series has {len(values)} values, and the horizon {timeline.steps} steps. "
            "Give one value for each step, or a single number."
        )
    return _usable(values, timeline)


def _usable(values: Floats, timeline: Timeline) -> Floats:
    if (bad := np.flatnonzero(~(np.abs(values) <= LARGEST_NUMBER))).size:
        raise InputError(
            f"the value at {timeline.times[bad[0]].isoformat()} is missing or not finite ({values[bad[0]]}); "
            f"{bad.size} of the steps lack one. Fill them in."
        )
    return values


def _from_daily(hourly: list[float], timeline: Timeline) -> Floats:
    if len(hourly) != 24:
        raise InputError(f"`daily` has {len(hourly)} values. Give 24, one for each hour.")
    # Every zone's hours begin on a quarter of a UTC hour.
    edges_s = np.arange(timeline.edges_s[0] // 900 * 900, timeline.edges_s[-1] + 900, 900)
    hours = (wall_days(timeline.local(edges_s[:-1])) * 24 + 1e-6).astype(int) % 24
    return timeline.step_means(edges_s, np.array(hourly)[hours])


def _from_pandas(series: "pd.Series[Any]", timeline: Timeline) -> Floats:
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"the series holds {series.dtype} values. Give numbers.") from None
    if isinstance(series.index, pd.DatetimeIndex):
        return _by_time_stamp(index_seconds(series.index, timeline.zone), values, timeline)
    if not pd.api.types.is_integer_dtype(series.index):
        raise InputError(f"the series has an index of {series.index.dtype}. Convert it with pandas.to_datetime.")
    return _one_a_step(values, timeline)


def index_seconds(index: pd.DatetimeIndex, zone: dt.tzinfo) -> Floats:
    """Unix seconds of distinct times. Those with no zone are wall clocks in `zone`."""
    if index.hasnans or index.has_duplicates:
        culprit = index[index.isna() | index.duplicated()][0]
        raise InputError(f"the time {culprit} is missing or stands twice. Keep one row for each time.")
    if index.tz is not None:
        return seconds_of(index)
    return np.array([localize(moment, zone).timestamp() for moment in index.to_pydatetime()])


def _from_file(series: FileSeries, key: str, timeline: Timeline) -> Floats:
    table = TidyTable.read(Path(series.file))
    for name, wanted in series.where.items():
        table = table.where(name, str(wanted))
    seconds = table.seconds(find_zone(series.timezone) if series.timezone else timeline.zone)
    candidates = [name for name in table.header if name != table.time_column and name not in series.where]
    if not candidates:
        raise InputError(f"it has only the columns {table.header}. Add a column of values.")
    if series.column is None and len(candidates) != 1:
        raise InputError(f"its columns of values are {candidates}. Name one with `column`.")
    column = series.column or candidates[0]
    if series.unit is None and (hint := re.search(r"(?i)(?<![a-z])(cfs|kwh)(?![a-z])", column)):
        raise InputError(f"column {column!r} seems to be in {hint[0]}. State its `unit`.")
    return _by_time_stamp(seconds, table.numbers(column) * series.scale * _unit_factor(series.unit, key), timeline)


def _unit_factor(unit: str | None, key: str) -> float:
    if unit is None:
        return 1.0
    is_price = key.endswith("price")
    known = _PRICE_UNITS if is_price else _FLOW_UNITS if key.endswith("_m3s") else {}
    typed = re.sub(r"^[A-Z]{3}(?=/)", "", unit) if is_price else unit
    for name, factor in known.items():
        if typed.lower() == name.lower():
            return factor
    raise InputError(
        f"{unit!r} is not a unit of {key}. {suggest(unit, [f'EUR{name}' if is_price else name for name in known])}"
    )


def _resolution_s(gaps_s: Floats) -> Floats:
    """How long each value lasts. Four like gaps in a row set it, since a market may move from hours to quarters."""
    steady = np.zeros(len(gaps_s), dtype=bool)
    if len(gaps_s) >= 4:
        runs = np.lib.stride_tricks.sliding_window_view(gaps_s, 4)
        steady = np.convolve(runs.max(axis=1) <= _UNEVEN * runs.min(axis=1), np.ones(4)) > 0
    if not steady.any():
        return np.full(len(gaps_s), np.quantile(gaps_s, 0.5, method="lower"))
    return np.asarray(pd.Series(np.where(steady, gaps_s, np.nan)).ffill().bfill())


def _end_s(start_s: float, length_s: float, zone: dt.tzinfo) -> float:
    """When the last value ends. A day or a month may be longer than the one before it."""
    days = round(length_s / 86400)
    if days < 1 or abs(length_s - days * 86400) > 3600:
        return start_s + length_s
    start = dt.datetime.fromtimestamp(start_s, zone)
    if 28 <= days <= 31:
        days = pd.Timestamp(start + dt.timedelta(days=15)).days_in_month
    return max((start + dt.timedelta(days=days)).timestamp(), start_s + days * 86400)


def _by_time_stamp(seconds: Floats, values: Floats, timeline: Timeline) -> Floats:
    """Hold each value until the next stamp, unless that leaves a hole, and average over each step."""
    if not len(seconds):
        raise InputError("the series is empty. Give values over the whole horizon.")
    if not -8e9 < seconds.min() <= seconds.max() < 2e10:
        raise InputError("it has a time before the year 1717 or after 2600. Correct that row.")
    order = np.argsort(seconds)
    seconds, values = seconds[order], values[order]
    begin_s, end_s = timeline.edges_s[[0, -1]]
    gaps = np.diff(seconds)
    lengths_s = _resolution_s(gaps) if gaps.size else np.array([timeline.step_minutes * 60])
    last_s = _end_s(seconds[-1], lengths_s[-1], timeline.zone)
    if seconds[0] > begin_s or last_s < end_s:
        first, last, begin, end = (
            format_time(instant, timeline.zone) for instant in (seconds[0], last_s, begin_s, end_s)
        )
        raise InputError(
            f"the series runs from {first} to {last}, and the horizon from {begin} to {end}. "
            "Give a longer series, or move the start."
        )
    holes = (seconds[:-1] + lengths_s)[gaps > _UNEVEN * lengths_s]
    stamps, held = np.append(seconds, holes), np.append(values, np.full(len(holes), np.nan))
    order = np.argsort(stamps)
    return _usable(timeline.step_means(np.append(stamps[order], last_s), held[order]), timeline)

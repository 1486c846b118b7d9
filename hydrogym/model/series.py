"""Series: the forms that a value varying in time can take, and how each becomes one number a step."""

import datetime as dt
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Discriminator, Field, InstanceOf, Tag

from hydrogym.arrays import Floats
from hydrogym.clock import localize, seconds_of
from hydrogym.errors import InputError, located
from hydrogym.model.file_series import FileSeries
from hydrogym.model.resampling import on_steps, require_values
from hydrogym.model.synthetic import Noise, Synthetic
from hydrogym.model.table import Number, Table
from hydrogym.model.timeline import Timeline, wall_days


class Daily(Table):
    """A pattern repeated by the local clock."""

    daily: list[Number] = Field(description="24 values, for the hours from local midnight.")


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


def resolve(series: Series, key: str, timeline: Timeline, currency: str | None = None) -> Floats:
    """One finite value for each step. `key` is the series' name in the scenario, which tells its unit."""
    if isinstance(series, Synthetic):
        return np.asarray(series.generate(timeline, Noise([series.seed], series.synthetic), np.zeros(1))[0])
    if isinstance(series, Daily):
        return _from_daily(series.daily, timeline)
    if isinstance(series, FileSeries):
        return _from_file(series, key, timeline, currency)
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
    return require_values(values, timeline)


def _from_daily(hourly: list[float], timeline: Timeline) -> Floats:
    if len(hourly) != 24:
        raise InputError(f"`daily` has {len(hourly)} values. Give 24, one for each hour.")
    # Every zone's hours begin on a quarter of a UTC hour.
    edges_s = np.arange(timeline.edges_s[0] // 900 * 900, timeline.edges_s[-1] + 900, 900)
    hours = (wall_days(timeline.local(edges_s[:-1])) * 24 + 1e-6).astype(int) % 24
    return timeline.step_means(edges_s, np.array(hourly)[hours])


def _from_file(series: FileSeries, key: str, timeline: Timeline, currency: str | None) -> Floats:
    reading = series.read(key, timeline.zone, currency)
    remedy = "Fill them in, or set `fill` (--fill) to previous, linear or zero."
    if series.fill is not None:
        remedy = f"The rule {series.fill!r} has no value to fill them from. Fill them in, or move the start."
    with located(series.file):
        return require_values(on_steps(reading.seconds, reading.values, timeline, series.fill), timeline, remedy)


def _numbers(series: "pd.Series[Any]") -> Floats:
    try:
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"the series holds {series.dtype} values. Give numbers.") from None


def _from_pandas(series: "pd.Series[Any]", timeline: Timeline) -> Floats:
    values = _numbers(series)
    if isinstance(series.index, pd.DatetimeIndex):
        return require_values(on_steps(index_seconds(series.index, timeline.zone), values, timeline), timeline)
    if not pd.api.types.is_integer_dtype(series.index):
        raise InputError(f"the series has an index of {series.index.dtype}. Convert it with pandas.to_datetime.")
    return _one_a_step(values, timeline)


def stamped_values(series: Series, key: str, zone: dt.tzinfo) -> tuple[Floats, Floats] | None:
    """The Unix seconds and the values of a series that has time stamps."""
    if isinstance(series, FileSeries):
        reading = series.read(key, zone)
        return reading.seconds, reading.values
    if isinstance(series, pd.Series) and isinstance(series.index, pd.DatetimeIndex):
        return index_seconds(series.index, zone), _numbers(series)
    return None


def index_seconds(index: pd.DatetimeIndex, zone: dt.tzinfo) -> Floats:
    """Unix seconds of distinct times. Those with no zone are wall clocks in `zone`."""
    if index.hasnans or index.has_duplicates:
        culprit = index[index.isna() | index.duplicated()][0]
        raise InputError(f"the time {culprit} is missing or stands twice. Keep one row for each time.")
    if index.tz is not None:
        return seconds_of(index)
    return np.array([localize(moment, zone).timestamp() for moment in index.to_pydatetime()])

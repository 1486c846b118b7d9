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
from hydrogym.model.timeline import Timeline, clock_hours, wall_days

_QUARTER_HOUR_S = 900  # every zone's hours begin on a quarter of a UTC hour


class Daily(Table):
    """A pattern repeated by the local clock."""

    daily: list[Number] = Field(description="24 values, for the hours from local midnight.")


def _form_tag(value: Any) -> str | None:
    """Tells pydantic which form a series has; None for a table with none of their keys."""
    for key, form in (("daily", Daily), ("file", FileSeries), ("synthetic", Synthetic)):
        if isinstance(value, form) or (isinstance(value, dict) and key in value):
            return f"<{key}>"
    if isinstance(value, dict):
        return None
    if isinstance(value, pd.Series):
        return "<pandas>"
    if isinstance(value, list):
        return "<list>"
    return "<number>"


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[Daily, Tag("<daily>")]
    | Annotated[FileSeries, Tag("<file>")]
    | Annotated[Synthetic, Tag("<synthetic>")]
    | Annotated[InstanceOf[pd.Series], Tag("<pandas>")],
    Discriminator(
        _form_tag,
        custom_error_type="series",
        custom_error_message="A series in { } needs one of the keys `daily`, `file` or `synthetic`",
    ),
]


def resolve(series: Series, key: str, timeline: Timeline, currency: str | None = None) -> Floats:
    """One finite value for each step. `key` is the series' name in the scenario, which tells its unit."""
    if isinstance(series, Synthetic):
        noise = Noise([series.seed], series.synthetic)
        return np.asarray(series.generate(timeline, noise, season_shift_days=np.zeros(1))[0])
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
    first_s = timeline.edges_s[0] // _QUARTER_HOUR_S * _QUARTER_HOUR_S
    edges_s = np.arange(first_s, timeline.edges_s[-1] + _QUARTER_HOUR_S, _QUARTER_HOUR_S)
    hours = clock_hours(wall_days(timeline.local(edges_s[:-1])))
    return timeline.step_means(edges_s, np.array(hourly)[hours])


def _from_file(series: FileSeries, key: str, timeline: Timeline, currency: str | None) -> Floats:
    reading = series.read(key, timeline.zone, currency)
    remedy = "Fill them in, or set `fill` (--fill) to previous, linear or zero."
    if series.fill is not None:
        remedy = f"The rule {series.fill!r} has no value to fill them from. Fill them in, or move the start."
    with located(series.file):
        values = on_steps(reading.seconds, reading.values, timeline, series.fill)
        return require_values(values, timeline, remedy)


def _numbers(series: "pd.Series[Any]") -> Floats:
    try:
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"the series holds {series.dtype} values. Give numbers.") from None


def _from_pandas(series: "pd.Series[Any]", timeline: Timeline) -> Floats:
    values = _numbers(series)
    if isinstance(series.index, pd.DatetimeIndex):
        seconds = index_seconds(series.index, timeline.zone)
        return require_values(on_steps(seconds, values, timeline), timeline)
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
        bad_time = index[index.isna() | index.duplicated()][0]
        raise InputError(f"the time {bad_time} is missing or stands twice. Keep one row for each time.")
    if index.tz is not None:
        return seconds_of(index)
    return np.array([localize(moment, zone).timestamp() for moment in index.to_pydatetime()])

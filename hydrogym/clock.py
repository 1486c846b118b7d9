"""Time zones, and instants as Unix seconds."""

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest

HOUR_S = 3600
DAY_S = 86400

# A time in a series outside these years is taken for a mistake.
FIRST_YEAR = 1717
LAST_YEAR = 2600
EARLIEST_S = -8e9  # about the first of those years, in Unix seconds
LATEST_S = 2e10  # and about the last

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?")


def find_zone(name: str) -> dt.tzinfo:
    """An IANA zone, or a fixed offset such as `UTC+01:00`."""
    if fixed := _FIXED_OFFSET.fullmatch(name):
        offset = dt.timedelta(hours=int(fixed["hours"]), minutes=int(fixed["minutes"] or 0))
        return dt.timezone(offset if fixed["sign"] == "+" else -offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggest(name, sorted(zoneinfo.available_timezones()))
        remedy = hint if hint.startswith("Did") else "Give an IANA name such as 'Europe/Oslo'."
        raise InputError(f"unknown time zone {name!r}. {remedy}") from None


def localize(moment: dt.datetime, zone: dt.tzinfo) -> dt.datetime:
    """`moment` in `zone`. A wall-clock time must name exactly one instant there."""
    if moment.tzinfo is not None:
        return moment.astimezone(zone)
    earlier = moment.replace(tzinfo=zone, fold=0)
    later = moment.replace(tzinfo=zone, fold=1)
    if earlier.utcoffset() != later.utcoffset():
        raise InputError(f"{moment.isoformat()} falls in a clock change of {zone}. Add its UTC offset.")
    return earlier


def seconds_of(times: pd.DatetimeIndex) -> Floats:
    """Unix seconds, to the millisecond. Times with no zone count as UTC."""
    milliseconds = times.as_unit("ms").to_numpy(dtype="datetime64[ms]").astype(np.int64)
    return np.asarray(milliseconds / 1000)


def times_of(seconds: Floats, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Unix seconds as times in `zone`: the reverse of `seconds_of`."""
    milliseconds = np.round(seconds * 1000).astype("datetime64[ms]")
    return pd.DatetimeIndex(milliseconds, tz="UTC").tz_convert(zone)


def moment_of(seconds: float, zone: dt.tzinfo) -> dt.datetime:
    """One instant in `zone`. Unlike `datetime.fromtimestamp`, it takes times before 1970 on every system."""
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    return (epoch + dt.timedelta(seconds=seconds)).astimezone(zone)


def format_time(seconds: float, zone: dt.tzinfo) -> str:
    """An instant as in 2024-05-06T13:00:00+02:00."""
    return moment_of(seconds, zone).isoformat()

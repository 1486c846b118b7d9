"""Time zones, and instants as Unix seconds."""

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest

DAY_S = 86400


def find_zone(name: str) -> dt.tzinfo:
    """An IANA zone, or a fixed offset such as `UTC+01:00`."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return dt.timezone(offset if fixed[1] == "+" else -offset)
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
    earlier, later = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if earlier.utcoffset() != later.utcoffset():
        raise InputError(f"{moment.isoformat()} falls in a clock change of {zone}. Add its UTC offset.")
    return earlier


def seconds_of(times: pd.DatetimeIndex) -> Floats:
    """Unix seconds."""
    return np.asarray(times.as_unit("ms").to_numpy(dtype="datetime64[ms]").astype(np.int64) / 1000)


def times_of(seconds: Floats, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """The reverse of `seconds_of`."""
    return pd.DatetimeIndex(np.round(seconds * 1000).astype("datetime64[ms]"), tz="UTC").tz_convert(zone)


def format_time(seconds: float, zone: dt.tzinfo) -> str:
    return (dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=seconds)).astimezone(zone).isoformat()

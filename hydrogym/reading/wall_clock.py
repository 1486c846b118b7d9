"""From wall clocks to instants, over both clock changes."""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S, seconds_of, times_of
from hydrogym.errors import InputError
from hydrogym.reading.request import option
from hydrogym.reading.table import TextTable


def candidates_s(wall_s: Floats, zone: dt.tzinfo) -> tuple[Floats, Floats]:
    """The earlier and the later instant at which the clock shows each time. Both are NaN where it never does."""
    if (fixed := zone.utcoffset(None)) is not None:
        return (wall_s - fixed.total_seconds(),) * 2
    found = []
    # Each offset in force a day before or after is tried, and kept if it is in force at the instant that it gives.
    for shift_s in (-DAY_S, DAY_S):
        seconds = wall_s - _offsets_s(wall_s + shift_s, zone)
        found.append(np.where(np.abs(seconds + _offsets_s(seconds, zone) - wall_s) < 0.5, seconds, np.nan))
    return np.fmin(*found), np.fmax(*found)


def _offsets_s(seconds: Floats, zone: dt.tzinfo) -> Floats:
    return np.round(seconds_of(times_of(seconds, zone).tz_localize(None)) - seconds)


def instants_s(table: TextTable, column: int, wall_s: Floats, zone: dt.tzinfo, has_value: Bools) -> Floats:
    """NaN for an empty row in the hour that spring skips. In the hour that autumn repeats, the rows' order decides."""
    earlier, later = candidates_s(wall_s, zone)
    table.require(
        ~(np.isnan(earlier) & has_value),
        column,
        f"is skipped by the clock change in {zone}. If the file keeps another clock, state its {option('timezone')}, "
        "such as UTC or UTC+01:00.",
    )
    twice = np.flatnonzero(later > earlier)
    if not twice.size:
        return earlier
    alike = pd.Series(twice).groupby([table.files[twice], wall_s[twice]])
    plain = ~(later > earlier)
    moves = np.sign(np.diff(wall_s[plain]))[np.diff(table.files[plain]) == 0]
    direction = moves.mean() if moves.size else 1.0
    if abs(direction) < 0.8 and (repeated := twice[alike.cumcount() > 0]).size:
        table.require(
            np.arange(len(wall_s)) != repeated[0],
            column,
            f"comes twice at the clock change in {zone}, and the rows are in no order that tells which is first. "
            "Give the rows in the order of time, or with UTC offsets.",
        )
    is_later = twice[alike.cumcount(ascending=direction > 0) > 0]
    earlier[is_later] = later[is_later]
    return earlier


def refuse_summer_time(wall_s: Floats, has_value: Bools, zone: dt.tzinfo) -> None:
    """Refuse a clock that should never change, yet skips just the hour that Europe or America skips in March."""
    times_s = np.unique(wall_s[has_value])
    if zone.utcoffset(None) is None or len(times_s) < 3:
        return
    gaps_s = np.diff(times_s)
    step_s = np.median(gaps_s)
    for start in times_of(times_s[:-1][(gaps_s == step_s + 3600) & (step_s <= 3600)] + step_s, dt.UTC):
        is_sunday_night = (start.month, start.weekday(), start.minute) == (3, 6, 0) and start.hour in (1, 2, 3)
        if is_sunday_night and (start.day >= 25 or 8 <= start.day <= 14):
            raise InputError(
                f"it skips the hour from {start:%Y-%m-%d %H:%M}, as a clock with summer time does, "
                f"and {zone} has none. State its {option('timezone')}, such as Europe/Oslo."
            )


def day_start_s(midnight_s: Floats, zone: dt.tzinfo) -> Floats:
    """Some clocks change at midnight, and that day starts at 01:00."""
    return np.fmin(candidates_s(midnight_s, zone)[0], candidates_s(midnight_s + 3600, zone)[0])

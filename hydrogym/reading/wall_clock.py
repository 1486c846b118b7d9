"""From wall clocks to instants, over both clock changes."""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.clock import DAY_S, HOUR_S, seconds_of, times_of
from hydrogym.errors import InputError
from hydrogym.reading.request import option
from hydrogym.reading.table import TextTable

_LEAST_DIRECTION = 0.8  # rows are in order if nine in ten run one way
_SUNDAY = 6


def _candidates_s(wall_s: Floats, zone: dt.tzinfo) -> tuple[Floats, Floats]:
    """The earlier and the later instant at which the clock shows each time. Both are NaN where it never does."""
    fixed_offset = zone.utcoffset(None)
    if fixed_offset is not None:
        seconds = wall_s - fixed_offset.total_seconds()
        return seconds, seconds
    found = []
    # Each offset in force a day before or after is tried, and kept if it is in force at the instant that it gives.
    for shift_s in (-DAY_S, DAY_S):
        seconds = wall_s - _offsets_s(wall_s + shift_s, zone)
        shown_s = seconds + _offsets_s(seconds, zone)
        found.append(np.where(np.abs(shown_s - wall_s) < 0.5, seconds, np.nan))
    return np.fmin(*found), np.fmax(*found)


def _offsets_s(seconds: Floats, zone: dt.tzinfo) -> Floats:
    """The zone's offset from UTC at each instant."""
    wall_s = seconds_of(times_of(seconds, zone).tz_localize(None))
    return np.round(wall_s - seconds)


def instants_s(table: TextTable, column: int, wall_s: Floats, zone: dt.tzinfo, has_value: Bools) -> Floats:
    """The Unix seconds at which the clock of `zone` shows each row's time.

    An empty row in the hour that spring skips gets NaN. In the hour that autumn repeats, the rows' order decides.
    """
    earlier, later = _candidates_s(wall_s, zone)
    table.require(
        ~(np.isnan(earlier) & has_value),
        column,
        f"is skipped by the clock change in {zone}. If the file keeps another clock, state its {option('timezone')}, "
        "such as UTC or UTC+01:00.",
    )
    is_ambiguous = later > earlier
    if not is_ambiguous.any():
        return earlier

    ambiguous = np.flatnonzero(is_ambiguous)
    by_time = pd.Series(ambiguous).groupby([table.files[ambiguous], wall_s[ambiguous]])
    direction = _direction(wall_s[~is_ambiguous], table.files[~is_ambiguous])
    repeats = ambiguous[by_time.cumcount() > 0]
    if abs(direction) < _LEAST_DIRECTION and repeats.size:
        raise table.cell_error(
            int(repeats[0]),
            column,
            f"comes twice at the clock change in {zone}, and the rows are in no order that tells which is first. "
            "Give the rows in the order of time, or with UTC offsets.",
        )
    later_rows = ambiguous[by_time.cumcount(ascending=direction > 0) > 0]
    earlier[later_rows] = later[later_rows]
    return earlier


def _direction(wall_s: Floats, files: Ints) -> float:
    """From 1 where the rows of each file run forward in time, to -1 where they run backward."""
    in_one_file = np.diff(files) == 0
    moves = np.sign(np.diff(wall_s))[in_one_file]
    return float(moves.mean()) if moves.size else 1.0


def refuse_summer_time(wall_s: Floats, has_value: Bools, zone: dt.tzinfo) -> None:
    """Refuse a clock that should never change, yet skips just the hour that Europe or America skips in March."""
    times_s = np.unique(wall_s[has_value])
    if zone.utcoffset(None) is None or len(times_s) < 3:
        return
    gaps_s = np.diff(times_s)
    step_s = np.median(gaps_s)
    if step_s > HOUR_S:
        return
    skipped_hours_s = times_s[:-1][gaps_s == step_s + HOUR_S] + step_s
    for start in times_of(skipped_hours_s, dt.UTC):
        if _starts_summer_time(start):
            raise InputError(
                f"it skips the hour from {start:%Y-%m-%d %H:%M}, as a clock with summer time does, "
                f"and {zone} has none. State its {option('timezone')}, such as Europe/Oslo."
            )


def _starts_summer_time(time: pd.Timestamp) -> bool:
    """Europe's clocks go forward on the last Sunday of March, and America's on the second."""
    is_sunday_in_march = time.month == 3 and time.weekday() == _SUNDAY
    is_last_or_second = time.day >= 25 or 8 <= time.day <= 14
    return is_sunday_in_march and is_last_or_second and time.hour in (1, 2, 3) and time.minute == 0


def day_start_s(midnight_s: Floats, zone: dt.tzinfo) -> Floats:
    """The Unix seconds at which each day starts. Some clocks change at midnight, and that day starts at 01:00."""
    at_midnight_s, _ = _candidates_s(midnight_s, zone)
    at_one_s, _ = _candidates_s(midnight_s + HOUR_S, zone)
    return np.fmin(at_midnight_s, at_one_s)

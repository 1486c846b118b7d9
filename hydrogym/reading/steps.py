"""How long each value of a series lasts, and where values lack.

A file gives only the start of each value. The step is inferred from the gaps between the starts; a gap that is longer
than the step leaves a hole.
"""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S, HOUR_S, moment_of

_UNEVEN_RATIO = 1.15  # days and months vary this much in length; a longer gap is a hole
_STEADY_GAPS = 4  # this many like gaps in a row set the step
_BRIEF_GAPS = 20  # fewer long gaps than this, between short steps, are holes and no change of step
_MOST_STRAY_SHARE = 0.2  # with more rows off the step than this, the series is simply irregular


def lengths_s(seconds: Floats) -> Floats:
    """The step at each of two or more sorted times. It may change along the series, as a market's does."""
    gaps_s = np.diff(seconds)
    steady = _are_steady(gaps_s)
    if not steady.any():
        return np.full(len(seconds), lower_median(gaps_s))
    steady_gaps_s = pd.Series(np.where(steady, gaps_s, np.nan))
    steps_s = np.array(steady_gaps_s.ffill().bfill())
    starts = run_starts(steps_s)
    for before, start, after in zip(starts, starts[1:], starts[2:], strict=False):
        step_around_s = max(steps_s[before], steps_s[after])
        if after - start < _BRIEF_GAPS and steps_s[start] > step_around_s:
            steps_s[start:after] = step_around_s
    return np.append(steps_s, steps_s[-1])


def _are_steady(gaps_s: Floats) -> Bools:
    """Whether each gap is one of several like gaps in a row."""
    if len(gaps_s) < _STEADY_GAPS:
        return np.zeros(len(gaps_s), dtype=bool)
    windows = np.lib.stride_tricks.sliding_window_view(gaps_s, _STEADY_GAPS)
    is_even = windows.max(axis=1) <= _UNEVEN_RATIO * windows.min(axis=1)
    even_windows_over_gap = np.convolve(is_even, np.ones(_STEADY_GAPS))
    return even_windows_over_gap > 0


def lower_median(values: Floats) -> float:
    """A median that is one of the values, and never the mean of two."""
    return float(np.quantile(values, 0.5, method="lower"))


def run_starts(lengths_s: Floats) -> list[int]:
    """The rows at which each stretch of one step begins."""
    log_ratios = np.abs(np.log(lengths_s[1:] / lengths_s[:-1]))
    changes = np.flatnonzero(log_ratios > np.log(_UNEVEN_RATIO)) + 1
    return [0, *changes.tolist()]


def has_hole_after(seconds: Floats, lengths_s: Floats) -> Bools:
    return np.append(np.diff(seconds) > _UNEVEN_RATIO * lengths_s[:-1], False)


def with_holes(seconds: Floats, lengths_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The starts and the values, with a NaN that starts where each hole does."""
    before_holes = np.flatnonzero(has_hole_after(seconds, lengths_s))
    hole_starts_s = (seconds + lengths_s)[before_holes]
    return np.insert(seconds, before_holes + 1, hole_starts_s), np.insert(values, before_holes + 1, np.nan)


def end_s(start_s: float, length_s: float, zone: dt.tzinfo) -> float:
    """When the last value ends. A day or a month may be longer than the one before it."""
    days = round(length_s / DAY_S)
    if days < 1 or abs(length_s - days * DAY_S) > HOUR_S:
        return start_s + length_s
    start = moment_of(start_s, zone)
    if 28 <= days <= 31:
        mid_month = start + dt.timedelta(days=15)
        days = pd.Timestamp(mid_month).days_in_month
    end_by_clock_s = (start + dt.timedelta(days=days)).timestamp()
    return max(end_by_clock_s, start_s + days * DAY_S)


def strays(seconds: Floats, lengths_s: Floats) -> Bools:
    """The few rows, such as one at 01:01, that are off the step which their neighbours keep."""
    is_stray = np.zeros(len(seconds), dtype=bool)
    starts = run_starts(lengths_s)
    ends = [*starts[1:], len(seconds)]
    for start, end in zip(starts, ends, strict=True):
        step_s = np.median(lengths_s[start:end])
        if step_s <= HOUR_S:
            phases_s = np.round(seconds[start:end] % step_s, 2)
            is_off = phases_s != lower_median(phases_s)
            if is_off.mean() < _MOST_STRAY_SHARE:
                is_stray[start:end] = is_off
    return is_stray


def step_words(length_s: float) -> str:
    """Such as `15 min`, `7 days` or `1 month`. A clock change may add an hour to a day, or take one off."""
    if 28 * DAY_S - HOUR_S <= length_s <= 31 * DAY_S + HOUR_S:
        return "1 month"
    days = round(length_s / DAY_S)
    if days >= 1 and abs(length_s - days * DAY_S) <= HOUR_S:
        return "1 day" if days == 1 else f"{days} days"
    return f"{length_s / 60:g} min"

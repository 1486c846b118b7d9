"""How long each value of a series lasts, and where values lack."""

import datetime as dt

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S

_UNEVEN = 1.15  # days and months vary this much in length; a longer gap is a hole
_STEADY_GAPS = 4
_BRIEF_GAPS = 20


def lengths_s(seconds: Floats) -> Floats:
    """The step at each of two or more sorted times. Four like gaps in a row set it, as a market may change its step."""
    gaps_s = np.diff(seconds)
    steady = np.zeros(len(gaps_s), dtype=bool)
    if len(gaps_s) >= _STEADY_GAPS:
        runs = np.lib.stride_tricks.sliding_window_view(gaps_s, _STEADY_GAPS)
        steady = np.convolve(runs.max(axis=1) <= _UNEVEN * runs.min(axis=1), np.ones(_STEADY_GAPS)) > 0
    if not steady.any():
        return np.full(len(seconds), np.quantile(gaps_s, 0.5, method="lower"))
    found = np.array(pd.Series(np.where(steady, gaps_s, np.nan)).ffill().bfill())
    starts = run_starts(found)
    for before, start, after in zip(starts, starts[1:], starts[2:], strict=False):
        # A few long gaps between short steps are values that lack, not a change of step.
        if after - start < _BRIEF_GAPS and found[start] > max(found[before], found[after]):
            found[start:after] = max(found[before], found[after])
    return np.append(found, found[-1])


def run_starts(lengths: Floats) -> list[int]:
    """Where each stretch of one step begins."""
    return [0, *(np.flatnonzero(np.abs(np.log(lengths[1:] / lengths[:-1])) > np.log(_UNEVEN)) + 1).tolist()]


def has_hole_after(seconds: Floats, lengths: Floats) -> Bools:
    return np.append(np.diff(seconds) > _UNEVEN * lengths[:-1], False)


def end_s(start_s: float, length_s: float, zone: dt.tzinfo) -> float:
    """When the last value ends. A day or a month may be longer than the one before it."""
    days = round(length_s / DAY_S)
    if days < 1 or abs(length_s - days * DAY_S) > 3600:
        return start_s + length_s
    start = (dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=start_s)).astimezone(zone)
    if 28 <= days <= 31:
        days = pd.Timestamp(start + dt.timedelta(days=15)).days_in_month
    return max((start + dt.timedelta(days=days)).timestamp(), start_s + days * DAY_S)


def strays(seconds: Floats, lengths: Floats) -> Bools:
    """The few rows, such as one at 01:01, that are off a beat which their neighbours keep."""
    found = np.zeros(len(seconds), dtype=bool)
    starts = run_starts(lengths)
    for start, end in zip(starts, [*starts[1:], len(seconds)], strict=True):
        if (step_s := np.median(lengths[start:end])) <= 3600:
            phases = np.round(seconds[start:end] % step_s, 2)
            off = phases != np.quantile(phases, 0.5, method="lower")
            found[start:end] = off & (off.mean() < 0.2)
    return found


def step_words(length_s: float) -> str:
    if 28 * DAY_S - 3600 <= length_s <= 31 * DAY_S + 3600:
        return "1 month"
    if length_s >= DAY_S - 3600 and abs(length_s - round(length_s / DAY_S) * DAY_S) <= 3600:
        return f"{(days := round(length_s / DAY_S))} day{'s' * (days > 1)}"
    return f"{length_s / 60:g} min"


def with_holes(seconds: Floats, lengths_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The starts and the values, with a NaN that starts where each hole does."""
    holes = np.flatnonzero(has_hole_after(seconds, lengths_s))
    return np.insert(seconds, holes + 1, (seconds + lengths_s)[holes]), np.insert(values, holes + 1, np.nan)

"""Estimates of what follows a known series, from that series alone.

With `lead` in days after the last known step:

    price       = mean + shift[type of day] + profile[time of day] + anomaly × 0.6^(lead + ½)
    inflow      = base + (last day's mean − base) × 0.9^lead
    low inflow  = last day's mean × (least ratio of two successive daily means, at most 0.75)^(lead + ½)

All are fitted to the last four weeks. Time is the last axis of a series. Times are given in the days of `wall_days`,
at each step's start.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints

HISTORY_DAYS = 28
_PROFILE_MEMORY_DAYS = 7.0
"""A step's weight in the daily profile falls by a factor of e in this time."""
_ANOMALY_KEPT_A_DAY = 0.6
_FLOOD_KEPT_A_DAY = 0.9
_RECESSION_KEPT_A_DAY = 0.75
"""A river that has not been seen to fall so fast may still do so."""
_DAY_TYPES = np.array([0, 0, 0, 0, 0, 1, 2])
"""From Monday: working days, Saturday and Sunday."""
_DAY_TYPE_COUNT = 3


def prices(known: Floats, known_days: Floats, later_days: Floats, step_hours: float) -> Floats:
    """The prices at `later_days`, from those `known` at `known_days`.

    They are the recent daily profile, the usual shift for the type of day, and a fading share of the last day's
    anomaly.
    """
    is_recent = known_days > known_days[-1] - HISTORY_DAYS
    known = known[..., is_recent]
    known_days = known_days[is_recent]
    known_steps = len(known_days)

    days = np.append(known_days, later_days) + 1e-9  # so that rounding puts no step in the slot before its own
    day_types = _DAY_TYPES[days.astype(int) % 7]
    slots = (days % 1 * _steps_a_day(step_hours)).astype(int)
    known_types = day_types[:known_steps]

    mean = known.mean(axis=-1, keepdims=True)
    shifts = _group_means(known - mean, known_types, np.ones(known_steps), _DAY_TYPE_COUNT)
    residuals = known - mean - shifts[..., known_types]
    weights = np.exp((known_days - known_days[-1]) / _PROFILE_MEMORY_DAYS)
    profile = _group_means(residuals, slots[:known_steps], weights, slots.max() + 1)
    usual = mean + shifts[..., day_types] + profile[..., slots]

    anomaly = _recent_mean(known - usual[..., :known_steps], known_days, span_days=1)
    lead_days = later_days - known_days[-1] + 0.5  # from the middle of the last day
    return np.asarray(usual[..., known_steps:] + anomaly * _ANOMALY_KEPT_A_DAY**lead_days)


def inflows(known: Floats, known_days: Floats, later_days: Floats) -> Floats:
    """The inflows at `later_days`: the last day's mean, receding slowly to that of the last four weeks.

    A low flow is not expected to rise: water that comes unforeseen can be spilled, and none can be made.
    """
    last_day = _recent_mean(known, known_days, span_days=1)
    base = np.minimum(_recent_mean(known, known_days, span_days=HISTORY_DAYS), last_day)
    lead_days = later_days - known_days[-1]
    return np.asarray(base + (last_day - base) * _FLOOD_KEPT_A_DAY**lead_days)


def low_inflows(known: Floats, later_steps: int, step_hours: float) -> Floats:
    """The last day's mean, falling each day as fast as any daily mean has in the last four weeks, or faster."""
    steps_a_day = _steps_a_day(step_hours)
    known_steps = known.shape[-1]
    whole_days = min(known_steps // steps_a_day, HISTORY_DAYS)
    recent = known[..., known_steps - whole_days * steps_a_day :]
    daily_means = recent.reshape(*known.shape[:-1], whole_days, steps_a_day).mean(axis=-1)

    daily_ratios = daily_means[..., 1:].clip(1e-9) / daily_means[..., :-1].clip(1e-9)
    kept_a_day = daily_ratios.min(axis=-1, initial=_RECESSION_KEPT_A_DAY, keepdims=True)
    last_day = known[..., -steps_a_day:].mean(axis=-1, keepdims=True)
    lead_days = np.arange(1, later_steps + 1) / steps_a_day + 0.5  # from the middle of the last day
    return np.asarray(last_day * kept_a_day**lead_days)


def _steps_a_day(step_hours: float) -> int:
    return max(round(24 / step_hours), 1)


def _recent_mean(values: Floats, days: Floats, span_days: int) -> Floats:
    is_recent = days > days[-1] - span_days + 1e-6
    return np.asarray(values[..., is_recent].mean(axis=-1, keepdims=True))


def _group_means(values: Floats, groups: Ints, weights: Floats, group_count: int) -> Floats:
    """The weighted mean of the steps in each group. It is 0 for a group with no step."""
    shares = np.zeros((len(groups), group_count))
    shares[np.arange(len(groups)), groups] = weights
    shares /= shares.sum(axis=0).clip(1e-300)
    # Not a matrix product, whose rounding would depend on how many series go through it at once.
    return np.asarray(np.einsum("...t,tg->...g", values, shares))

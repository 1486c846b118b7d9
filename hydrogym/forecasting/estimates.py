"""Estimates of what follows a known series, from that series alone. Time is the last axis."""

import numpy as np

from hydrogym.arrays import Floats, Ints

HISTORY_DAYS = 28
_SHAPE_MEMORY_DAYS = 7.0
_ANOMALY_KEPT_A_DAY = 0.6
_FLOOD_KEPT_A_DAY = 0.9
_DAY_KINDS = np.array([0, 0, 0, 0, 0, 1, 2])
"""From Monday: working days, Saturday and Sunday."""


def prices(known: Floats, known_days: Floats, later_days: Floats, step_hours: float) -> Floats:
    """The recent daily shape, the usual shift for the kind of day, and a fading share of the last day's surprise.

    Days are those of `wall_days`, at each step's start.
    """
    recent = known_days > known_days[-1] - HISTORY_DAYS
    known, known_days = known[..., recent], known_days[recent]
    days, count = np.append(known_days, later_days) + 1e-9, len(known_days)
    kinds = _DAY_KINDS[days.astype(int) % 7]
    slots = (days % 1 * max(round(24 / step_hours), 1)).astype(int)
    weights = np.exp((known_days - known_days[-1]) / _SHAPE_MEMORY_DAYS)
    mean = known.mean(axis=-1, keepdims=True)
    shifts = _group_means(known - mean, kinds[:count], np.ones(count), 3)
    shape = _group_means(known - mean - shifts[..., kinds[:count]], slots[:count], weights, slots.max() + 1)
    usual = mean + shifts[..., kinds] + shape[..., slots]
    last_day = known_days > known_days[-1] - 1 + 1e-6
    surprise = (known - usual[..., :count])[..., last_day].mean(axis=-1, keepdims=True)
    return np.asarray(usual[..., count:] + surprise * _ANOMALY_KEPT_A_DAY ** (later_days - known_days[-1] + 0.5))


def inflows(known: Floats, known_days: Floats, later_days: Floats) -> Floats:
    """The last day's mean, receding slowly to that of the last four weeks.

    A low flow is not expected to rise: water that comes unforeseen can be spilled, and none can be made.
    """
    last, usual = (
        known[..., known_days > known_days[-1] - days + 1e-6].mean(axis=-1, keepdims=True) for days in (1, HISTORY_DAYS)
    )
    usual = np.minimum(usual, last)
    return np.asarray(usual + (last - usual) * _FLOOD_KEPT_A_DAY ** (later_days - known_days[-1]))


def low_inflows(known: Floats, later_steps: int, step_hours: float) -> Floats:
    """The last day's mean, falling each day as fast as any daily mean has in the last four weeks."""
    day = max(round(24 / step_hours), 1)
    days = min(known.shape[-1] // day, HISTORY_DAYS)
    means = known[..., known.shape[-1] - days * day :].reshape(*known.shape[:-1], days, day).mean(axis=-1)
    kept = (means[..., 1:].clip(1e-9) / means[..., :-1].clip(1e-9)).min(axis=-1, initial=1, keepdims=True)
    last = known[..., -day:].mean(axis=-1, keepdims=True)
    return np.asarray(last * kept ** (np.arange(1, later_steps + 1) / day + 0.5))


def _group_means(values: Floats, groups: Ints, weights: Floats, count: int) -> Floats:
    """0 for a group with no value."""
    shares = np.zeros((len(groups), count))
    shares[np.arange(len(groups)), groups] = weights
    # Not a matrix product, whose rounding would depend on how many series go through it at once.
    return np.asarray(np.einsum("...t,tg->...g", values, shares / shares.sum(axis=0).clip(1e-300)))

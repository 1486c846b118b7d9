"""Ranges of a series, narrowed by the ranges of its changes."""

import numpy as np

from hydrogym.arrays import Floats, Ints

VOLUME_ROUNDING = 1e-6
"""In m³/s for one step. It is added to each limit on a volume that is derived from sums of flows."""


def extremes_between(values: Floats, first: Ints, last: Ints) -> tuple[Floats, Floats]:
    """The least and the greatest of the values from each first index to its last, both included."""
    padded = np.append(values, values[-1])
    # Every other slice lies between two of those wanted.
    slices = np.column_stack([first, last + 1]).ravel()
    return np.minimum.reduceat(padded, slices)[::2], np.maximum.reduceat(padded, slices)[::2]


def sums_so_far(by_step: Floats) -> Floats:
    """At the start, where it is 0, and then at each step's end."""
    return np.concatenate([np.zeros_like(by_step[:1]), by_step.cumsum(axis=0)])


def propagate(low: Floats, high: Floats, least_change: Floats, most_change: Floats) -> tuple[Floats, Floats]:
    """Narrow low[t] ≤ x[t] ≤ high[t], given the least and most by which x changes from each t to the next.

    From any earlier s, x[t] ≥ low[s] + the least changes between them. From any later s, x[t] ≥ low[s] − the most
    changes between them. The upper side is alike.
    """
    least_so_far = sums_so_far(least_change)
    most_so_far = sums_so_far(most_change)
    low_by_earlier = np.maximum.accumulate(low - least_so_far) + least_so_far
    high_by_earlier = np.minimum.accumulate(high - most_so_far) + most_so_far
    low_by_later = np.flip(np.maximum.accumulate(np.flip(low - most_so_far))) + most_so_far
    high_by_later = np.flip(np.minimum.accumulate(np.flip(high - least_so_far))) + least_so_far
    return np.maximum(low_by_earlier, low_by_later), np.minimum(high_by_earlier, high_by_later)

"""Sets of numbers that are unions of a few ranges, such as the flows that a plant can take, as compiled records."""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called, entry, inline
from hydrogym.kernel.layout import Record, Records

MOST_RANGES = 16
"""Beyond so many, the narrowest inner range is dropped. That loses a choice, and never allows a wrong one."""
ROUNDING_M3S = 1e-6
"""Ranges this near each other touch."""

RANGES = np.dtype([("count", np.int64), ("low", float, MOST_RANGES + 1), ("high", float, MOST_RANGES + 1)])
"""The first `count` ranges are in use. They lie apart, in rising order."""


@entry
def merge_samples(ends: Floats, merged: Records) -> None:
    """Turn ranges that may overlap, given as [sample, range, (low, high)], into a record for each sample."""
    for sample in range(len(ends)):
        merged[sample].count = 0
        for index in range(ends.shape[1]):
            add_range(merged[sample], ends[sample, index, 0], ends[sample, index, 1])


@inline
def lowest(ranges: Record) -> float:
    return float(ranges.low[0])


@inline
def highest(ranges: Record) -> float:
    return float(ranges.high[ranges.count - 1])


@inline
def set_range(ranges: Record, low: float, high: float) -> None:
    ranges.count = 1
    ranges.low[0] = low
    ranges.high[0] = high


@called
def add_range(ranges: Record, low: float, high: float) -> None:
    first = 0
    while first < ranges.count and ranges.high[first] < low - ROUNDING_M3S:
        first += 1
    end = first
    while end < ranges.count and ranges.low[end] <= high + ROUNDING_M3S:
        low = min(low, ranges.low[end])
        high = max(high, ranges.high[end])
        end += 1

    # The ranges from `first` to `end` give way to one.
    if end == first:
        for index in range(ranges.count, first, -1):
            ranges.low[index] = ranges.low[index - 1]
            ranges.high[index] = ranges.high[index - 1]
        ranges.count += 1
    elif end > first + 1:
        _remove(ranges, first + 1, end)
    ranges.low[first] = low
    ranges.high[first] = high

    if ranges.count > MOST_RANGES:
        narrowest = ranges.count // 2
        for index in range(1, MOST_RANGES):
            if ranges.high[index] - ranges.low[index] < ranges.high[narrowest] - ranges.low[narrowest]:
                narrowest = index
        _remove(ranges, narrowest, narrowest + 1)


@called
def _remove(ranges: Record, first: int, end: int) -> None:
    for index in range(end, ranges.count):
        ranges.low[first + index - end] = ranges.low[index]
        ranges.high[first + index - end] = ranges.high[index]
    ranges.count -= end - first


@called
def copy(into: Record, ranges: Record) -> None:
    into.count = ranges.count
    for index in range(ranges.count):
        into.low[index] = ranges.low[index]
        into.high[index] = ranges.high[index]


@called
def set_widened(into: Record, ranges: Record, low: float, high: float) -> None:
    """Every sum of a number in the ranges and one between `low` and `high`."""
    into.count = 0
    for index in range(ranges.count):
        add_range(into, ranges.low[index] + low, ranges.high[index] + high)


@called
def add_sums(into: Record, some: Record, others: Record, shift: float) -> None:
    """Add every sum of a number from each, and the shift."""
    for one in range(some.count):
        for other in range(others.count):
            add_range(into, some.low[one] + others.low[other] + shift, some.high[one] + others.high[other] + shift)


@called
def add_to_each(ranges: Record, others: Record, scratch: Record) -> None:
    """Become every sum of one of its own numbers and one of the others."""
    copy(scratch, ranges)
    ranges.count = 0
    add_sums(ranges, scratch, others, 0.0)


@called
def add_differences(into: Record, some: Record, others: Record, least: float, most: float) -> None:
    """Add every number of `some` less one of `others`, where that lies between `least` and `most`."""
    for one in range(some.count):
        for other in range(others.count):
            low = max(some.low[one] - others.high[other], least)
            high = min(some.high[one] - others.low[other], most)
            if low <= high + ROUNDING_M3S:
                add_range(into, min(low, high), high)


@called
def keep_between(ranges: Record, low: float, high: float) -> None:
    """Keep the part between two numbers; failing that, the point nearest to them."""
    kept = 0
    nearest = lowest(ranges)
    least_distance = math.inf
    for index in range(ranges.count):
        own_low = ranges.low[index]
        own_high = ranges.high[index]
        distance = max(own_low - high, low - own_high)
        if distance <= ROUNDING_M3S:
            ranges.low[kept] = min(max(low, own_low), own_high)
            ranges.high[kept] = min(max(high, ranges.low[kept]), own_high)
            kept += 1
        elif distance < least_distance:
            least_distance = distance
            nearest = min(max(low, own_low), own_high)
    ranges.count = kept
    if kept == 0:
        set_range(ranges, nearest, nearest)


@called
def force_between(ranges: Record, low: float, high: float) -> None:
    """Keep the part between two numbers; failing that, become the nearer of the two."""
    keep_between(ranges, low, high)
    for index in range(ranges.count):
        ranges.low[index] = min(max(ranges.low[index], low), high)
        ranges.high[index] = min(max(ranges.high[index], low), high)


@called
def keep_within(ranges: Record, allowed: Record, scratch: Record) -> None:
    """Keep the part that is allowed; failing that, the point nearest to it."""
    copy(scratch, ranges)
    ranges.count = 0
    nearest = lowest(scratch)
    least_distance = math.inf
    for index in range(scratch.count):
        for other in range(allowed.count):
            low = min(max(allowed.low[other], scratch.low[index]), scratch.high[index])
            high = min(max(allowed.high[other], low), scratch.high[index])
            distance = max(low - allowed.high[other], allowed.low[other] - high)
            if distance <= ROUNDING_M3S:
                add_range(ranges, low, high)
            elif distance < least_distance:
                least_distance = distance
                nearest = low
    if ranges.count == 0:
        set_range(ranges, nearest, nearest)

"""The flows that a plant's ramps let it reach, across the gaps between its modes.

A plant's flow lies in one of a few ranges: pumping, off, or generating between its least flow and its rough zones. With

    least_change[t] ≤ flow[t] − flow[t−1] ≤ most_change[t],

a gap that is wider than the ramp cannot be crossed. So a unit may be unable ever to start, or a pump ever to stop. A
linear row misses that, as it lets the flow creep through the gap. Here the reachable part of each range is carried
forward from the flow before the start, and then back from the limits of later steps, such as an outage.
"""

from collections.abc import Iterable

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE

from .timer import ProofTimer
from .unit_types import LevelRange, UnitTypeRelaxation

FlowRanges = list[tuple[float, float]]
"""Each a low and a high end in m³/s, in rising order and apart. Pumping is negative."""

_ROUNDING_M3S = 1e-9


def flows_of_modes(unit_types: list[UnitTypeRelaxation], headwater: LevelRange, tailwater: LevelRange) -> FlowRanges:
    """All the flows that a plant can take at any of these levels, with all its units in service."""
    ranges = [(0.0, 0.0)]
    for pumping in (False, True):
        sums: FlowRanges = []
        for units in unit_types:
            if units.pumping == pumping:
                alone = units.flow_ranges_m3s(headwater, tailwater)
                together = [
                    (low + other_low, high + other_high) for low, high in alone for other_low, other_high in sums
                ]
                sums = _merged([*sums, *alone, *together])
        for low, high in sums:
            # The kernel lets a combination take a flow that is a little outside its range.
            least_m3s = max(low - TOLERANCE, 0.0)
            most_m3s = high + TOLERANCE
            ranges.append((-most_m3s, -least_m3s) if pumping else (least_m3s, most_m3s))
    return _merged(ranges)


def reachable_flows(
    modes: FlowRanges,
    limits_m3s: tuple[Floats, Floats],
    changes_m3s: tuple[Floats, Floats],
    before_m3s: float,
    timer: ProofTimer,
) -> list[FlowRanges]:
    """For each step, the flows that lie on some path from `before_m3s` to the last step. Without a path, none do."""
    least_m3s, most_m3s = np.array(limits_m3s).tolist()
    least_change_m3s, most_change_m3s = np.array(changes_m3s).tolist()
    by_step = []
    reached = [(before_m3s, before_m3s)]
    for step in range(len(least_m3s)):
        timer.check()
        allowed = _common(modes, [(least_m3s[step], most_m3s[step])])
        reached = _common(allowed, _shifted(reached, least_change_m3s[step], most_change_m3s[step]))
        by_step.append(reached)
    for step in reversed(range(1, len(by_step))):
        timer.check()
        leading_there = _shifted(by_step[step], -most_change_m3s[step], -least_change_m3s[step])
        by_step[step - 1] = _common(by_step[step - 1], leading_there)
    return by_step


def _shifted(ranges: FlowRanges, least_m3s: float, most_m3s: float) -> FlowRanges:
    return _merged((low + least_m3s - _ROUNDING_M3S, high + most_m3s + _ROUNDING_M3S) for low, high in ranges)


def _common(first: FlowRanges, second: FlowRanges) -> FlowRanges:
    overlaps = [(max(low, other_low), min(high, other_high)) for low, high in first for other_low, other_high in second]
    return [(low, high) for low, high in overlaps if low <= high]


def _merged(ranges: Iterable[tuple[float, float]]) -> FlowRanges:
    merged: FlowRanges = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1]:
            last_low, last_high = merged.pop()
            merged.append((last_low, max(last_high, high)))
        else:
            merged.append((low, high))
    return merged

"""The flows that the plants can take in each step: a span from the greatest pumping to full load, with gaps in it.

Gaps lie below a least flow, in forbidden zones and between whole pumps. Flows are negative for pumping.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon

TOLERANCE_M3S = 1e-6


class FlowBounds(NamedTuple):
    """By step and plant."""

    low_m3s: Floats
    high_m3s: Floats

    def copy(self) -> "FlowBounds":
        return FlowBounds(self.low_m3s.copy(), self.high_m3s.copy())


class Gaps(NamedTuple):
    """One plant's, as [step, gap] in rising order: the nearest allowed flows on either side. NaN stands for no gap."""

    below_m3s: Floats
    above_m3s: Floats

    @property
    def middle_m3s(self) -> Floats:
        return (self.below_m3s + self.above_m3s) / 2


class AllowedFlows:
    """Made from each plant's ranges, given as [step, range, (low, high)].

    Attributes:
        outermost: The ends of each span.
        gaps: By plant.
    """

    def __init__(self, ranges_m3s: list[Floats], step_count: int) -> None:
        shape = (step_count, len(ranges_m3s))
        self.outermost = FlowBounds(np.zeros(shape), np.zeros(shape))
        for plant, ranges in enumerate(ranges_m3s):
            self.outermost.low_m3s[:, plant] = ranges.min(axis=(1, 2))
            self.outermost.high_m3s[:, plant] = ranges.max(axis=(1, 2))
        self.gaps = [_gaps_between(ranges) for ranges in ranges_m3s]

    def around(self, flows_m3s: Floats) -> FlowBounds:
        """For each of a schedule's plant flows, the nearest stretch without a gap."""
        bounds = self.outermost.copy()
        for plant, gaps in enumerate(self.gaps):
            flow_m3s = flows_m3s[:, [plant]]
            low_m3s = gaps.above_m3s.max(axis=1, where=flow_m3s > gaps.middle_m3s, initial=-np.inf)
            high_m3s = gaps.below_m3s.min(axis=1, where=flow_m3s <= gaps.middle_m3s, initial=np.inf)
            bounds.low_m3s[:, plant] = np.maximum(bounds.low_m3s[:, plant], low_m3s)
            bounds.high_m3s[:, plant] = np.minimum(bounds.high_m3s[:, plant], high_m3s)
        return bounds


def plant_ranges_m3s(horizon: RemainingHorizon, trace: Trace | None) -> list[Floats]:
    """For each plant, as [step, range, (low, high)]: at a replay's levels, or else at the start's."""
    plants = range(len(horizon.river.plants))
    if trace is None:
        return [horizon.ranges_m3s(plant, horizon.working_levels_m(plant)) for plant in plants]
    levels_m = trace.head_levels_m
    return [horizon.ranges_m3s(plant, levels_m) for plant in plants]


def _gaps_between(ranges_m3s: Floats) -> Gaps:
    order = np.argsort(ranges_m3s[:, :, 0], axis=1)
    lows_m3s = np.take_along_axis(ranges_m3s[:, :, 0], order, axis=1)
    highs_m3s = np.take_along_axis(ranges_m3s[:, :, 1], order, axis=1)
    below_m3s = np.maximum.accumulate(highs_m3s, axis=1)[:, :-1]
    above_m3s = lows_m3s[:, 1:]
    is_gap = above_m3s > below_m3s + TOLERANCE_M3S
    is_ever_a_gap = is_gap.any(axis=0)
    return Gaps(
        below_m3s=np.where(is_gap, below_m3s, np.nan)[:, is_ever_a_gap],
        above_m3s=np.where(is_gap, above_m3s, np.nan)[:, is_ever_a_gap],
    )

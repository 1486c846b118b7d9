"""Gaps that a ramp cannot cross in one step, such as a pump's whole flow or a unit's least one.

A linear programme creeps through such a gap in several steps, which the plant cannot. So the bounds on a plant's flows
are narrowed to what it can really reach, forwards and backwards until nothing changes:

    low[t] ≥ low[t−1] + least change[t],    high[t] ≤ high[t−1] + most change[t],    and neither lies in a gap

One bound then shows all that follows from it: a pump that starts and cannot stop is seen to run to the end.
"""

import numpy as np

from hydrogym.rules import measures

from ..common.horizon import RemainingHorizon
from .allowed_flows import TOLERANCE_M3S, AllowedFlows, FlowBounds, Gaps


class RampTraps:
    """Those of all plants. Most rivers have none, and then this costs nothing."""

    def __init__(self, horizon: RemainingHorizon, allowed: AllowedFlows) -> None:
        self._widest_leaps_m3s = []
        self._chains = {}
        for plant, gaps in enumerate(allowed.gaps):
            least_change_m3s, most_change_m3s = horizon.limits(measures.FLOW_CHANGE, plant)
            widest_leap_m3s = min(-least_change_m3s.max(), most_change_m3s.min()) + TOLERANCE_M3S
            self._widest_leaps_m3s.append(widest_leap_m3s)
            if (gaps.above_m3s - gaps.below_m3s > widest_leap_m3s).any():
                self._chains[plant] = _RampChain(horizon, plant, gaps)

    @property
    def exist(self) -> bool:
        return bool(self._chains)

    def is_trap(self, plant: int, gap_m3s: float) -> bool:
        """Whether a gap of this width cannot be crossed, in one direction or in both."""
        return bool(gap_m3s > self._widest_leaps_m3s[plant])

    def narrowed(self, bounds: FlowBounds) -> FlowBounds | None:
        """The part of the bounds that the ramps leave; None if some plant has no way through them."""
        narrowed = bounds.copy()
        for plant, chain in self._chains.items():
            low_m3s = bounds.low_m3s[:, plant].tolist()
            high_m3s = bounds.high_m3s[:, plant].tolist()
            if not chain.narrow(low_m3s, high_m3s):
                return None
            narrowed.low_m3s[:, plant] = np.minimum(low_m3s, high_m3s)
            narrowed.high_m3s[:, plant] = high_m3s
        return narrowed


class _RampChain:
    """One plant's steps, each tied to the one before by its ramps. Lists are quicker than arrays for this walk."""

    def __init__(self, horizon: RemainingHorizon, plant: int, gaps: Gaps) -> None:
        least_change_m3s, most_change_m3s = horizon.limits(measures.FLOW_CHANGE, plant)
        self._least_change_m3s: list[float] = least_change_m3s.tolist()
        self._most_change_m3s: list[float] = most_change_m3s.tolist()
        self._flow_before_m3s = float(horizon.flow_before_m3s[plant])
        self._gaps_m3s: list[list[list[float]]] = np.stack(gaps, axis=2).tolist()

    def narrow(self, low_m3s: list[float], high_m3s: list[float]) -> bool:
        """Narrow the bounds in place. Says whether any flows are left."""

        def keep_within(step: int, least_m3s: float, most_m3s: float) -> bool:
            """Says whether a bound moved."""
            rises = least_m3s > low_m3s[step] + TOLERANCE_M3S
            falls = most_m3s < high_m3s[step] - TOLERANCE_M3S
            if rises:
                low_m3s[step] = self._out_of_gap_m3s(step, least_m3s, upwards=True)
            if falls:
                high_m3s[step] = self._out_of_gap_m3s(step, most_m3s, upwards=False)
            return rises or falls

        steps = range(1, len(low_m3s))
        before_m3s = self._flow_before_m3s
        keep_within(0, before_m3s + self._least_change_m3s[0], before_m3s + self._most_change_m3s[0])
        has_moved = True
        while has_moved:
            for step in steps:
                least_m3s = low_m3s[step - 1] + self._least_change_m3s[step]
                most_m3s = high_m3s[step - 1] + self._most_change_m3s[step]
                keep_within(step, least_m3s, most_m3s)
            has_moved = False
            for step in reversed(steps):
                least_m3s = low_m3s[step] - self._most_change_m3s[step]
                most_m3s = high_m3s[step] - self._least_change_m3s[step]
                has_moved |= keep_within(step - 1, least_m3s, most_m3s)
            if np.any(np.subtract(low_m3s, high_m3s) > TOLERANCE_M3S):
                return False
        return True

    def _out_of_gap_m3s(self, step: int, flow_m3s: float, upwards: bool) -> float:
        for below_m3s, above_m3s in self._gaps_m3s[step]:
            if below_m3s + TOLERANCE_M3S < flow_m3s < above_m3s - TOLERANCE_M3S:
                return above_m3s if upwards else below_m3s
        return flow_m3s

"""Cut the time ahead of a step into periods, and sum the limits over each."""

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.simulation.simulator import Simulator

from .drought import Recession
from .records import Periods, Routes, StepLimits
from .volumes import AllowedVolumes
from .waterways import capacities_m3s, usual_and_excess

_PERIOD_GROWTH = 1.5
"""Each period ends so many times as far ahead as the one before."""
_SURGE_RATIO = 2.0
"""An inflow that grows by more than this factor in one step is a surge, as from a peaking plant above."""
_RESERVE_SHARE = 0.02
"""Of a reservoir, kept for dips in its volume within periods of several steps."""


class PeriodCutter:
    """Periods grow longer with distance, and end wherever a rule is judged or a limit changes.

    `obliged_m3s` are the flows that later steps need for rules on power, as [(least, most), step, waterway].
    """

    def __init__(
        self, simulator: Simulator, routes: Routes, limits: StepLimits, volumes: AllowedVolumes, obliged_m3s: Floats
    ) -> None:
        river = simulator.river
        self._steps = river.timeline.steps
        sure_m3s, self._possible_m3s = capacities_m3s(simulator, routes, limits)
        self._sure_m3s = obliged_m3s.clip(*sure_m3s)
        self._least_releases_m3s = limits.release_m3s[..., 0].clip(0)
        self._withdrawals_m3s = np.column_stack([reservoir.withdrawal_m3s for reservoir in river.reservoirs])
        self._evaporation_m3s_per_km2 = np.zeros_like(self._withdrawals_m3s)
        for index, reservoir in enumerate(river.reservoirs):
            if reservoir.evaporation is not None:
                self._evaporation_m3s_per_km2[:, index] = reservoir.evaporation.m3s_per_km2
        self._has_demands = self._least_releases_m3s.any() or self._withdrawals_m3s.any()
        self._reserves_hm3 = np.zeros(len(river.reservoirs))
        if self._has_demands:
            self._reserves_hm3 = _RESERVE_SHARE * np.ptp(volumes.fixed_hm3, axis=(0, 2))

        self._has_ramps = limits.has_ramp.any()
        self._usual_ramps_m3s, self._excess_ramps_m3s = usual_and_excess(limits.flow_change_m3s * [-1, 1])
        has_lags = simulator.model.reservoirs["transit_steps"].any()
        self._is_stepwise = has_lags or self._has_ramps or limits.has_rate_limits

        is_closed = self._sure_m3s == 0
        by_step = np.column_stack([*is_closed, self._least_releases_m3s, self._withdrawals_m3s])
        before_changes = np.flatnonzero(np.diff(by_step, axis=0).any(axis=1))
        self._fixed_ends = np.union1d(volumes.ruled_steps, before_changes)
        growths = np.arange(np.log(self._steps) / np.log(_PERIOD_GROWTH) + 1)
        self._growing_ends = (_PERIOD_GROWTH**growths).astype(int) - 1

    def steps_before_surges(self, inflows_m3s: Floats) -> Bools:
        """By week and step: where a period must end, since a reservoir is lowest just before a surge."""
        is_before_surge = (inflows_m3s[..., 1:] > _SURGE_RATIO * inflows_m3s[..., :-1]).any(axis=1)
        return np.asarray(is_before_surge & (self._has_demands and not self._is_stepwise))

    def periods(self, step: int, known_until: int, recession: Recession, before_surges: tuple[int, ...]) -> Periods:
        last_steps = self._last_steps(step, before_surges)
        starts = np.append(0, last_steps[:-1] + 1 - step)

        def summed(by_step: Floats) -> Floats:
            return np.ascontiguousarray(np.add.reduceat(by_step[step:], starts))

        least_flow = summed(self._sure_m3s[0])
        most_flow = summed(self._sure_m3s[1])
        least_flow[0], most_flow[0] = self._possible_m3s[:, step]
        is_long = np.diff(last_steps, prepend=step) > 1
        unknown_steps = (last_steps + 1 - known_until).clip(0)
        ramp_reach_m3s, ramp_water = self._ramp_sums(step)
        return Periods(
            last_steps=last_steps,
            least_flow=least_flow,
            most_flow=most_flow,
            least_release=summed(self._least_releases_m3s),
            withdrawal=summed(self._withdrawals_m3s),
            evaporation_per_km2=summed(self._evaporation_m3s_per_km2),
            reserve_hm3=np.where(is_long[:, None], self._reserves_hm3, 0.0),
            inflow_kept=recession.sudden_share * recession.kept_a_step ** unknown_steps[:, None],
            lowest_inflow_m3s=recession.lowest_m3s,
            known_until=known_until,
            ramp_reach_m3s=ramp_reach_m3s,
            ramp_water=ramp_water,
        )

    def _last_steps(self, step: int, before_surges: tuple[int, ...]) -> Ints:
        if self._is_stepwise:
            return np.arange(step, self._steps)
        ends = np.unique(
            np.concatenate([step + self._growing_ends, self._fixed_ends, np.array(before_surges, np.int64)])
        )
        return np.asarray(ends[(ends >= step) & (ends < self._steps)])

    def _ramp_sums(self, step: int) -> tuple[Floats, Floats]:
        """`ramp_reach_m3s` and `ramp_water` of `Periods`. Both are empty on a river without ramps."""
        if not self._has_ramps:
            return np.zeros((0, 0, 2)), np.zeros((0, 0, 2))
        ahead = np.arange(self._steps - step)[:, None, None]
        excess_m3s = self._excess_ramps_m3s[step:]
        reach_m3s = self._usual_ramps_m3s * (ahead + 1) + excess_m3s.cumsum(axis=0)
        water = self._usual_ramps_m3s * ahead * (ahead + 1) / 2
        water[1:] += excess_m3s[1:].cumsum(axis=0).cumsum(axis=0)
        return reach_m3s, water

"""Whether the final volumes stay within reach if the river recedes.

A final volume can be reached from above by spilling, but not from below. With low inflows, a reservoir has

    spare = volume + water in transit + its own gain − final volume + what those above it can spare

It falls short if that is less than its least releases, even with its pumps' help.
"""

import numpy as np

from hydrogym.model.realisations import Realisations
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

from .needs import least_releases_m3s, pump_capacities_m3s
from .throughput import less_evaporation, own_gain_m3s

_MOST_DAYS = 10
"""Further from the end, a river may rise again as well as recede."""


class RecessionTest:
    def __init__(self, simulator: Simulator) -> None:
        river = simulator.river
        self._river = river
        self._least_m3s = least_releases_m3s(simulator)
        self._lift_m3s = pump_capacities_m3s(river)
        self._least_finals_hm3 = np.array([_least_final_hm3(river, index) for index in range(len(river.reservoirs))])

    def applies_after(self, step: int) -> bool:
        """Whether a state at this step can put a final volume at risk."""
        timeline = self._river.timeline
        days_left = (timeline.steps - step) * timeline.step_hours / 24
        return bool(np.isfinite(self._least_finals_hm3).any()) and 0 < days_left <= _MOST_DAYS

    def falls_short(self, step: int, state: State, low: Realisations) -> bool:
        """`state` is that before this step of the whole horizon, and `low` has the inflows of a recession."""
        river = self._river
        left = slice(step, river.timeline.steps)
        hm3_per_m3s = river.timeline.hm3_per_m3s
        volumes_hm3 = np.array(list(state.volume_hm3.values()))
        low = less_evaporation(river, low, volumes_hm3)
        from_above_hm3 = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet's
        for index in river.order:
            reservoir = river.reservoirs[index]
            final_hm3 = self._least_finals_hm3[index]
            in_transit_m3s = sum(state.transit_m3s.get(reservoir.spec.name, ()))
            gain_hm3 = (own_gain_m3s(river, index, low, left).sum() + in_transit_m3s) * hm3_per_m3s
            kept_hm3 = max(final_hm3, reservoir.storage.min_hm3[-1])
            spare_hm3 = volumes_hm3[index] + gain_hm3 + from_above_hm3[index] - kept_hm3
            needed_hm3 = (self._least_m3s[index, left] - self._lift_m3s[index, left]).sum() * hm3_per_m3s
            if np.isfinite(final_hm3) and spare_hm3 < needed_hm3:
                return True
            from_above_hm3[_main_target(river, index)] += spare_hm3
        return False


def _least_final_hm3(river: River, index: int) -> float:
    """By a hard rule; −inf where the reservoir may end as low as it can go."""
    rules = river.view(measures.VOLUME, index).rules
    return max((float(rule.low[-1]) for rule in rules if not rule.type.is_physical), default=-np.inf)


def _main_target(river: River, index: int) -> int:
    """Where its water goes, if any of it stays in the river."""
    targets = (river.waterways[waterway].target for waterway in river.waterways_from(index))
    return next((target for target in targets if target != OUT), OUT)

"""The baseline that ignores prices. Each reservoir prefers

    release[t] = gain[t] + (V[t−1] − path[t]) / Δt

where the path runs straight from its start volume through the volumes that rules impose.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Planner, Task

from .corridor import ReservoirCorridor
from .guard import RuleOfThumb, follow


class RunOfRiver(Planner):
    """Pass the water as it arrives, steering evenly to the final volume or along the level programme."""

    def plan(self, task: Task) -> None:
        follow(task, _pass_arrivals)


def _pass_arrivals(corridor: ReservoirCorridor) -> RuleOfThumb:
    horizon = corridor.horizon
    # The start is the end of the row before the first.
    waypoints_hm3 = {-1: horizon.volume_hm3[corridor.index], **corridor.targets_hm3}
    path_hm3 = np.interp(np.arange(len(horizon.steps)), list(waypoints_hm3), list(waypoints_hm3.values()))

    def preferred_m3s(row: int, volume_hm3: float) -> Floats:
        release_m3s = max((volume_hm3 - path_hm3[row]) / horizon.hm3_per_m3s + corridor.gain_m3s[row], 0)
        # Each plant or gate is filled before the next one opens.
        filled_m3s = np.cumsum([0, *(capacity_m3s[row] for capacity_m3s in corridor.capacities_m3s)])
        return np.diff(filled_m3s.clip(max=release_m3s))

    return preferred_m3s

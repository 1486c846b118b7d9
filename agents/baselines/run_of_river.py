"""The baseline that ignores prices."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Planner, Task

from .corridor import Corridor
from .guard import Wish, capacity_m3s, follow


class RunOfRiver(Planner):
    """Pass the water as it arrives, steering evenly to the final volume or along the level programme."""

    def plan(self, task: Task) -> None:
        follow(task, _pass_arrivals)


def _pass_arrivals(corridor: Corridor) -> Wish:
    horizon = corridor.horizon
    rows, volumes = zip((-1, horizon.volume_hm3[corridor.index]), *corridor.targets_hm3.items(), strict=True)
    path_hm3 = np.interp(np.arange(len(horizon.steps)), rows, volumes)
    capacities = [capacity_m3s(horizon, waterway) for waterway in horizon.river.plants_and_gates_of(corridor.index)]

    def wish(row: int, volume_hm3: float) -> Floats:
        total_m3s = max((volume_hm3 - path_hm3[row]) / horizon.hm3_per_m3s + corridor.gain_m3s[row], 0)
        return np.diff(np.cumsum([0, *(capacity[row] for capacity in capacities)]).clip(max=total_m3s))

    return wish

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
    outlook = corridor.outlook
    rows, volumes = zip((-1, outlook.volume_hm3[corridor.index]), *corridor.targets_hm3.items(), strict=True)
    path_hm3 = np.interp(np.arange(len(outlook.steps)), rows, volumes)
    capacities = [capacity_m3s(outlook, way) for way in outlook.river.links_from(corridor.index)]

    def wish(row: int, volume_hm3: float) -> Floats:
        total_m3s = max((volume_hm3 - path_hm3[row]) / outlook.hm3_per_m3s + corridor.gain_m3s[row], 0)
        return np.diff(np.cumsum([0, *(capacity[row] for capacity in capacities)]).clip(max=total_m3s))

    return wish

"""The baseline that ignores prices. Each reservoir prefers

    release[t] = gain[t] + (V[t−1] − path[t]) / Δt

where the path runs straight from its start volume through the volumes that rules impose.
"""

import numpy as np

from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator, Trace

from .guard import MOST_ROUNDS, follow
from .repair import repair
from .reservoir import Preference, Reservoir, load_baseline_kernels

__all__ = ["RunOfRiver", "load_baseline_kernels", "pass_the_water"]


class RunOfRiver(Planner):
    """Pass the water as it arrives, steering evenly to the final volume or along the level programme."""

    def load_kernels(self, simulator: Simulator) -> None:
        load_baseline_kernels(simulator)

    def plan(self, task: Task) -> None:
        trace = task.offer(pass_the_water(task).requested_m3s)
        if trace.breaches.any():
            repair(task, trace)


def pass_the_water(task: Task, most_rounds: int = MOST_ROUNDS) -> Trace:
    """The replay of `run-of-river`'s plan before any repair, which may break a rule.

    It solves no linear programme, offers nothing to the task, draws no random number and does not watch the clock.

    Example:
        load_baseline_kernels(task.simulator)
        task.offer(pass_the_water(task).requested_m3s)
    """
    return follow(task, _straight_path, most_rounds)


def _straight_path(reservoir: Reservoir) -> Preference:
    horizon = reservoir.horizon
    # The start is the end of the row before the first.
    waypoints_hm3 = {-1: horizon.volume_hm3[reservoir.index], **reservoir.targets_hm3}
    rows = np.arange(len(horizon.steps))
    return Preference(path_hm3=np.interp(rows, list(waypoints_hm3), list(waypoints_hm3.values())))

"""The floor under every plan: that of `run-of-river`."""

import math

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..baselines.repair import repair
from ..baselines.run_of_river import pass_the_water
from ..common.replays import ROUNDING_SHARE, money_moved, outranks
from ..common.subtasks import subtask

_REPAIR_SHARE = 0.3
"""Of a time limit. The rest is the search's."""


class Floor:
    """Is made before a search, so that it is there when the time is up. The search does not see it."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.trace: Trace = pass_the_water(task)
        self._is_repair_left = bool(self.trace.breaches.any())
        if task.time_limit_s < math.inf:
            self._repair(_REPAIR_SHARE * task.time_limit_s)

    def repair_if_needed(self) -> None:
        """With no time limit, the baseline's linear programme can wait until the search has failed."""
        best = self._task.best
        if best is None or not best.feasible:
            self._repair(math.inf)

    def give_if_better(self, shows_progress: bool = True) -> None:
        """Make it the task's plan, and say so."""
        task = self._task
        if task.best is None or self._beats(task.best):
            task.water_value_per_hm3 = None
            task.best = self.trace
            task.details["fell_back_on"] = "run-of-river"
            if shows_progress:
                task.keep(self.trace)
        elif task.seconds_left <= 0 and np.array_equal(task.best.flows_m3s, self.trace.flows_m3s):
            # The search began with it, and got no further.
            task.details["fell_back_on"] = "run-of-river"

    def _beats(self, searched: Trace) -> bool:
        # Of two plans that break rules, a search that ran to its end has the smaller breach, whatever the penalties.
        if not self.trace.feasible and self._task.seconds_left > 0:
            return False
        return outranks(self.trace, searched, by=ROUNDING_SHARE * money_moved(searched))

    def _repair(self, most_seconds: float) -> None:
        if not self._is_repair_left:
            return
        task = subtask(self._task, min(most_seconds, self._task.seconds_left))
        task.best = self.trace
        repair(task, self.trace)
        self.trace = task.best
        self._is_repair_left = task.seconds_left <= 0 and not self.trace.feasible

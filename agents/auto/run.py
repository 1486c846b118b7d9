"""What every run of `auto` knows of its river, and how it proves and reports its plan."""

import math
from abc import ABC, abstractmethod

import numpy as np

from hydrogym.planning.planner import Task

from ..common.replays import money_moved
from ..nlnp.linearised import Linearised
from . import methods
from .lanes import Lanes, Stage

_LARGE = 3000
"""Plant-steps from which the linear programme takes seconds, and the multipliers too long."""
_MOST_DP_LAKES = 2
_NO_GAP, _NEARLY = 1e-7, 5e-4
"""A gap that is rounding, and one that the rules' tolerances may explain."""


class Run(ABC):
    def __init__(self, task: Task, gap: float, lanes: int) -> None:
        self._task, self._gap, self._limit_s = task, gap, task.time_limit_s
        self._lanes, self._bound = Lanes(task, lanes), math.inf
        self._steps = task.river.timeline.steps - task.first_step
        self._plant_steps = self._steps * len(task.river.plants)
        self._is_large = self._plant_steps > _LARGE
        self._has_choices = methods.has_choices(task.river)
        self._suits_dp = methods.storage_reservoirs(task.river) <= _MOST_DP_LAKES

    def plan(self) -> None:
        try:
            self._start()
            if self._task.best is None:
                self._task.offer(np.zeros((self._steps, len(self._task.river.waterways))))
            self._task.report()
            self._close_gap()
            self._improve()
            self._value_water()
        finally:
            self._publish()

    @abstractmethod
    def _start(self) -> None:
        """Find a first plan, and the bound."""

    @abstractmethod
    def _improve(self) -> None:
        """Search on from the best plan."""

    @abstractmethod
    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        """Run one stage, which may go so far past the time limit."""

    @abstractmethod
    def _find_bound(self, task: Task, exact_rules: bool) -> float | None:
        """`prove_bound`, with this run's budget."""

    def _prove(self, task: Task) -> None:
        if (bound := self._find_bound(task, exact_rules=False)) is not None:
            self._bound = bound

    def _close_gap(self) -> None:
        """A linear river's gap is only what the rules' tolerances are worth. Prove that none is left without them."""

        def prove(task: Task) -> None:
            assert task.best is not None
            exact, objective = self._find_bound(task, exact_rules=True), task.best.objective
            if exact is not None and abs(exact - objective) <= _NO_GAP * max(abs(objective), 1):
                self._task.details["bound_within_tolerances"], self._bound = self._bound, max(exact, objective)

        best = self._lanes.best
        if best is not None and best.feasible and self._bound - best.objective < _NEARLY * money_moved(best):
            self._run_alone(Stage("bound", prove, 0.2 * self._limit_s))

    def _value_water(self) -> None:
        def find(task: Task) -> None:
            assert task.best is not None
            self._task.water_value_per_hm3 = Linearised(task, task.best).water_values_per_hm3(task.best)

        if self._is_feasible() and self._task.water_value_per_hm3 is None:
            self._run_alone(Stage("water values", find), grace_s=0.05 * self._limit_s)

    def _publish(self) -> None:
        task, lanes = self._task, self._lanes
        task.upper_bound = self._bound if math.isfinite(self._bound) else None
        seconds = {name: round(taken, 2) for name, taken in lanes.seconds.items()}
        task.details.update(best_from=lanes.best_from, seconds=seconds)
        if self._bound == -math.inf:
            task.details["proven_infeasible"] = True

    def _is_feasible(self) -> bool:
        return self._lanes.best is not None and self._lanes.best.feasible

    def _is_proven_best(self) -> bool:
        best = self._lanes.best
        if best is None or not best.feasible:
            return False
        return self._bound - best.objective <= max(self._gap, _NO_GAP) * max(abs(best.objective), 1)

"""What every run of `auto` knows of its river, and how it proves and reports its plan."""

import math
from abc import ABC, abstractmethod

from hydrogym.gap import relative_gap
from hydrogym.planning.planner import Task

from ..bound import why_no_bound
from ..common.replays import money_moved, no_flows
from ..nlnp.linearised import Linearised
from . import methods
from .portfolio import Portfolio, Stage

_LARGE_PLANT_STEPS = 3000
"""From this size the linear programme takes seconds, and `lagrangian` too long."""
_MOST_DP_RESERVOIRS = 2
"""With storage. The grid of `dp` grows as a power of their number."""
_ROUNDING_GAP = 1e-7
_TOLERANCE_GAP = 5e-4
"""As a share of the money moved: a gap that the rules' tolerances may explain."""

# Shares of the time limit.
_EXACT_BOUND_SHARE = 0.2
_WATER_VALUE_GRACE_SHARE = 0.05
"""How far the water values may run past it."""


class AutoRun(ABC):
    """The steps of a run. A subclass says which methods take them, and on what budget."""

    def __init__(self, task: Task, gap: float, threads: int) -> None:
        self._task = task
        self._gap = gap
        self._limit_s = task.time_limit_s
        self._portfolio = Portfolio(task, threads)
        self._bound = math.inf
        """On the objective: inf while there is none, and −inf if no schedule is feasible."""

        river = task.river
        self._plant_steps = (river.timeline.steps - task.first_step) * len(river.plants)
        self._is_large = self._plant_steps > _LARGE_PLANT_STEPS
        self._has_choices = methods.has_choices(river)
        storage_reservoirs = sum(reservoir.storage.active_hm3 > 0 for reservoir in river.reservoirs)
        self._suits_dp = storage_reservoirs <= _MOST_DP_RESERVOIRS

    def plan(self) -> None:
        try:
            self._start()
            if self._task.best is None:
                self._task.offer(no_flows(self._task))
            self._task.report()
            self._close_gap()
            self._improve()
            self._value_water()
        finally:  # also on Ctrl-C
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
        bound = self._find_bound(task, exact_rules=False)
        if bound is not None:
            self._bound = bound

    def _close_gap(self) -> None:
        """A linear river's gap is only what the rules' tolerances are worth. Prove that none is left without them."""
        best = self._portfolio.best
        if best is not None and best.feasible and self._bound - best.objective < _TOLERANCE_GAP * money_moved(best):
            self._run_alone(Stage("bound", self._prove_without_tolerances, _EXACT_BOUND_SHARE * self._limit_s))

    def _prove_without_tolerances(self, task: Task) -> None:
        assert task.best is not None
        exact_bound = self._find_bound(task, exact_rules=True)
        objective = task.best.objective
        if exact_bound is not None and abs(relative_gap(exact_bound, objective)) <= _ROUNDING_GAP:
            self._task.details["bound_within_tolerances"] = self._bound
            self._bound = max(exact_bound, objective)

    def _value_water(self) -> None:
        def find(task: Task) -> None:
            assert task.best is not None
            self._task.water_value_per_hm3 = Linearised(task, task.best).water_values_per_hm3(task.best)

        if self._is_feasible() and self._task.water_value_per_hm3 is None:
            self._run_alone(Stage("water values", find), grace_s=_WATER_VALUE_GRACE_SHARE * self._limit_s)

    def _publish(self) -> None:
        seconds = {name: round(taken_s, 2) for name, taken_s in self._portfolio.seconds.items()}
        self._task.details.update(best_from=self._portfolio.best_from, seconds=seconds)
        self._publish_bound()

    def _publish_bound(self) -> None:
        """Give the task the bound, or what is known in its place."""
        task = self._task
        task.upper_bound = self._bound if math.isfinite(self._bound) else None
        if self._is_proven_infeasible():
            task.details["proven_infeasible"] = True
        reason = why_no_bound(task.scenario)
        if reason is not None:
            task.details["no_bound_because"] = reason

    def _is_feasible(self) -> bool:
        return self._portfolio.best is not None and self._portfolio.best.feasible

    def _is_proven_infeasible(self) -> bool:
        return self._bound == -math.inf

    def _is_proven_best(self) -> bool:
        best = self._portfolio.best
        if best is None or not best.feasible:
            return False
        return relative_gap(self._bound, best.objective) <= max(self._gap, _ROUNDING_GAP)

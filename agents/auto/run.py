"""What every run of `auto` knows of its river, and how it begins, ends and reports its plan."""

import math
from abc import ABC, abstractmethod

from hydrogym.gap import relative_gap
from hydrogym.model.features import features_of
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..bound import why_no_bound
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..nlnp.linearised import Linearised
from ..optimiser.tidy import tidy_plan
from . import methods
from .portfolio import Portfolio, Stage
from .prover import ROUNDING_GAP, Prover

FLOOR = "run-of-river"
WIDE_GAP = 0.01
"""While the gap is wider, the proof has as much right to the time as the search."""

_LARGE_PLANT_STEPS = 3000
"""From this size the linear programme takes seconds, and `lagrangian` too long."""
_MOST_DP_RESERVOIRS = 2
"""With storage. The grid of `dp` grows as a power of their number."""
_WATER_VALUE_GRACE_SHARE = 0.05
"""Of the time limit: how far the water values may run past it."""


class AutoRun(ABC):
    """The steps of a run. A subclass says which methods take them, and on what budget."""

    def __init__(self, task: Task, gap: float, threads: int) -> None:
        self._task = task
        self._gap = max(gap, ROUNDING_GAP)
        self._limit_s = task.time_limit_s
        self._portfolio = Portfolio(task, threads)
        self._prover = Prover(task, lambda: self._portfolio.best)

        river = task.river
        self._plant_steps = (river.timeline.steps - task.first_step) * len(river.plants)
        self._is_large = self._plant_steps > _LARGE_PLANT_STEPS
        self._has_choices = methods.has_choices(river)
        storage_reservoirs = sum(reservoir.storage.active_hm3 > 0 for reservoir in river.reservoirs)
        self._has_features = bool(features_of(river))
        self._may_use_dp = DynamicProgramme().refusal(task.scenario) is None
        self._suits_dp = self._may_use_dp and storage_reservoirs <= _MOST_DP_RESERVOIRS
        self._suits_lagrangian = Lagrangian().refusal(task.scenario) is None

    def plan(self, tidy: bool) -> None:
        try:
            self._portfolio.run_here(Stage(FLOOR, methods.floor), deadline_s=math.inf)
            self._start()
            self._task.report()
            self._improve()
            self._value_water()
            if tidy:
                tidy_plan(self._task)
            self._finish_proof()
        finally:  # also on Ctrl-C
            self._prover.stop()
            self._publish()

    @abstractmethod
    def _start(self) -> None:
        """Find a first good plan, and begin the proof."""

    @abstractmethod
    def _improve(self) -> None:
        """Search on from the best plan."""

    @abstractmethod
    def _finish_proof(self) -> None:
        """Tighten the bound for the last plan."""

    @abstractmethod
    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        """Run one stage, which may go so far past the time limit."""

    def _value_water(self) -> None:
        def find(task: Task) -> None:
            assert task.best is not None
            self._task.water_value_per_hm3 = Linearised(task, task.best).water_values_per_hm3(task.best)

        if self._best.feasible and self._task.water_value_per_hm3 is None:
            self._run_alone(Stage("water values", find), grace_s=_WATER_VALUE_GRACE_SHARE * self._limit_s)

    def _publish(self) -> None:
        seconds = self._portfolio.seconds | {"bound": self._prover.seconds}
        rounded = {name: round(taken_s, 2) for name, taken_s in seconds.items()}
        self._task.details.update(best_from=self._portfolio.best_from, seconds=rounded)
        if self._portfolio.best_from in (FLOOR, "threshold") and not self._is_within(WIDE_GAP):
            self._task.details["fell_back_on"] = self._portfolio.best_from
        self._publish_bound()

    def _publish_bound(self) -> None:
        """Give the task the bound, or what is known in its place."""
        task = self._task
        objective = task.best.objective if task.best is not None and task.best.feasible else None
        bound = self._prover.bound(objective)
        task.upper_bound = bound if math.isfinite(bound) else None
        if bound != self._prover.bound_within_tolerances:
            task.details["bound_within_tolerances"] = self._prover.bound_within_tolerances
        if self._is_proven_infeasible():
            task.details["proven_infeasible"] = True
        reason = why_no_bound(task.scenario)
        if reason is not None:
            task.details["no_bound_because"] = reason

    @property
    def _best(self) -> Trace:
        assert self._portfolio.best is not None  # the floor comes first
        return self._portfolio.best

    def _is_proven_infeasible(self) -> bool:
        return self._prover.bound_within_tolerances == -math.inf

    def _is_proven_best(self) -> bool:
        return self._is_within(self._gap)

    def _is_within(self, gap: float) -> bool:
        """Whether the best plan is feasible, and proven to be so near the optimum."""
        best = self._best
        return best.feasible and relative_gap(self._prover.bound(best.objective), best.objective) <= gap

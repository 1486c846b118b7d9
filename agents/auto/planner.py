"""Which methods run when, and for how long."""

import itertools
import math

import numpy as np
from pydantic import Field

from hydrogym.model.table import Number
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

from ..bound import prove_bound
from ..climb import money_moved, outranks
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..linearised import Linearised
from ..lp import LinearProgramme
from ..memory import check_modes, check_programme
from ..threshold import Threshold
from . import methods
from .lanes import Lanes, Stage

DEFAULT_LIMIT_S = 10.0
_LARGE = 3000
"""Plant-steps from which the linear programme takes seconds, and the multipliers too long."""
_MOST_DP_LAKES = 2
_ROUND_SHARE = 0.1
"""Of the time limit."""
_SEARCH_SHARE = 0.9
"""Of a round. The rest is for refining the flows."""
_ROUND_IN_LPS = 6
"""A round lasts at least as long as this many linear programmes, or it would only set its models up."""
_REBUILD_S = 15.0
"""Committing anew gives nothing before its last step, so a shorter round is not worth it."""
_NO_GAP, _NEARLY = 1e-7, 5e-4
"""A gap that is rounding, and one that the rules' tolerances may explain."""
_WORTH_A_ROUND = 2e-6
"""The share of the money that a plan moves which a round must gain for another to follow."""


class Auto(Planner):
    """Chain the methods that suit the river, prove how good the plan is, and stop when done or after 10 s."""

    gap: Number = Field(1e-5, ge=0, le=1, description="Stop when the plan is proven to be this near the best.")

    def load_kernels(self, simulator: Simulator) -> None:
        for planner in (Lagrangian(), DynamicProgramme()):
            planner.load_kernels(simulator)

    def plan(self, task: Task) -> None:
        check_programme(task)
        check_modes(task)
        if task.time_limit_s == math.inf:
            task.time_limit_s = DEFAULT_LIMIT_S
        run = _Run(task, self.gap)
        try:
            run.start()
            run.close_gap()
            run.improve()
            run.value_water()
        finally:
            run.publish()


class _Run:
    def __init__(self, task: Task, gap: float) -> None:
        self._task, self._gap, self._limit_s = task, gap, task.time_limit_s
        self._lanes, self._bound = Lanes(task, 2), math.inf
        self._steps = task.river.timeline.steps - task.first_step
        self._is_large = self._steps * len(task.river.stations) > _LARGE
        self._has_choices = methods.has_choices(task.river)

    def start(self) -> None:
        """In one lane the network programme. In the other the bound, and plans of another descent."""
        task, limit_s = self._task, self._limit_s
        first = [Stage("lp", LinearProgramme().plan), Stage("nlnp", methods.climb, 0.4 * limit_s)]
        second = [Stage("bound", self._prove, 0.4 * limit_s)]
        if self._is_large:
            second.insert(0, Stage("threshold", Threshold().plan))
        elif self._has_choices:
            first[1] = Stage("nlnp", methods.search, 0.65 * limit_s)
            second.insert(0, Stage("lagrangian", Lagrangian().plan, 0.35 * limit_s))
            if methods.storage_lakes(task.river) <= _MOST_DP_LAKES:
                second.append(Stage("dp", DynamicProgramme().plan, 0.15 * limit_s, afresh=True))
        self._lanes.run(first, second, seconds=task.seconds_left, until=self._is_proven_best)
        if task.best is None:
            task.offer(np.zeros((self._steps, len(task.river.waterways))))
        task.report()

    def close_gap(self) -> None:
        """A linear river's gap is only what the rules' tolerances are worth. Prove that none is left without them."""

        def prove(task: Task) -> None:
            assert task.best is not None
            exact, objective = prove_bound(task, task.seconds_left, exact_rules=True), task.best.objective
            if exact is not None and abs(exact - objective) <= _NO_GAP * max(abs(objective), 1):
                self._task.details["bound_within_tolerances"], self._bound = self._bound, max(exact, objective)

        best = self._lanes.best
        if best is not None and best.feasible and self._bound - best.objective < _NEARLY * money_moved(best):
            self._lanes.run([Stage("bound", prove, 0.2 * self._limit_s)], seconds=self._task.seconds_left)

    def improve(self) -> None:
        """Rounds of local searches, which start from each other's best, until they all end without a gain."""
        turn = [Stage("dp", methods.corridors), Stage("nlnp", methods.search)][: 1 + self._has_choices]
        task, failures, is_stuck = self._task, 0, False
        round_s = max(_ROUND_SHARE * self._limit_s, _ROUND_IN_LPS * self._lanes.seconds.get("lp", 0.0))
        for second in itertools.cycle(turn):
            before, left_s = self._lanes.best, task.seconds_left - self._reserve_s()
            if before is None or self._is_proven_best() or left_s < 0.02 * self._limit_s or failures == len(turn):
                return
            began_s = task.seconds_used
            seconds = left_s if left_s < 1.5 * round_s else round_s
            rebuilds = is_stuck and before.feasible and seconds > _REBUILD_S
            self._round(Stage("milp", methods.rebuild if rebuilds else methods.windows), second, seconds)
            task.report()
            best = self._lanes.best or before
            is_stuck = not outranks(best, before, _WORTH_A_ROUND * money_moved(best))
            if not is_stuck:
                failures = 0
            elif task.seconds_used - began_s > _SEARCH_SHARE * round_s:
                round_s *= 2  # it was cut short, which says nothing
            else:
                failures += 1

    def _round(self, milp: Stage, second: Stage, seconds: float) -> None:
        polish, feasible = Stage("nlnp", methods.climb), self._lanes.best is not None and self._lanes.best.feasible
        first = [milp] if self._has_choices or not feasible else []
        rescue = [] if feasible or self._bound == -math.inf else [Stage("threshold", Threshold().plan)]
        lanes = first, [*rescue, second._replace(seconds=_SEARCH_SHARE * seconds), polish]
        self._lanes.run(*lanes, seconds=seconds, until=self._is_proven_best)

    def value_water(self) -> None:
        def find(task: Task) -> None:
            assert task.best is not None
            self._task.water_value_per_hm3 = Linearised(task, task.best).water_values_per_hm3(task.best)

        if self._lanes.best is not None and self._lanes.best.feasible:
            grace_s = 0.05 * self._limit_s
            self._lanes.run([Stage("water values", find)], seconds=self._task.seconds_left + grace_s)

    def publish(self) -> None:
        task, lanes = self._task, self._lanes
        task.upper_bound = self._bound if math.isfinite(self._bound) else None
        seconds = {name: round(taken, 2) for name, taken in lanes.seconds.items()}
        task.details.update(best_from=lanes.best_from, seconds=seconds)
        if self._bound == -math.inf:
            task.details["proven_infeasible"] = True

    def _prove(self, task: Task) -> None:
        if (bound := prove_bound(task, task.seconds_left)) is not None:
            self._bound = bound

    def _is_proven_best(self) -> bool:
        best = self._lanes.best
        if best is None or not best.feasible:
            return False
        return self._bound - best.objective <= max(self._gap, _NO_GAP) * max(abs(best.objective), 1)

    def _reserve_s(self) -> float:
        """For the water values, which take about as long as the linear programme did."""
        return min(0.01 * self._limit_s + self._lanes.seconds.get("lp", 0.0), 0.3 * self._limit_s)

"""Which methods run when on two threads, and for how long."""

import itertools
import math

from hydrogym.planning.planner import Task

from ..baselines.threshold import Threshold
from ..bound import prove_bound
from ..common.replays import money_moved, outranks
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..lp import LinearProgramme
from . import methods
from .lanes import Stage
from .run import Run

_ROUND_SHARE = 0.1
"""Of the time limit."""
_SEARCH_SHARE = 0.9
"""Of a round. The rest is for refining the flows."""
_ROUND_IN_LPS = 6
"""A round lasts at least as long as this many linear programmes, or it would only set its models up."""
_REBUILD_S = 15.0
"""Committing anew gives nothing before its last step, so a shorter round is not worth it."""
_WORTH_A_ROUND = 2e-6
"""The share of the money that a plan moves which a round must gain for another to follow."""


class TimedRun(Run):
    def __init__(self, task: Task, gap: float) -> None:
        super().__init__(task, gap, lanes=2)

    def _start(self) -> None:
        """In one lane the network programme. In the other the bound, and plans of another descent."""
        task, limit_s = self._task, self._limit_s
        first = [Stage("lp", LinearProgramme().plan), Stage("nlnp", methods.climb, 0.4 * limit_s)]
        second = [Stage("bound", self._prove, 0.4 * limit_s)]
        if self._is_large:
            second.insert(0, Stage("threshold", Threshold().plan))
        elif self._has_choices:
            first[1] = Stage("nlnp", methods.search, 0.65 * limit_s)
            second.insert(0, Stage("lagrangian", Lagrangian().plan, 0.35 * limit_s))
            if self._suits_dp:
                second.append(Stage("dp", DynamicProgramme().plan, 0.15 * limit_s, afresh=True))
        self._lanes.run(first, second, seconds=task.seconds_left, until=self._is_proven_best)

    def _improve(self) -> None:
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
        polish, feasible = Stage("nlnp", methods.climb), self._is_feasible()
        first = [milp] if self._has_choices or not feasible else []
        rescue = [] if feasible or self._bound == -math.inf else [Stage("threshold", Threshold().plan)]
        lanes = first, [*rescue, second._replace(seconds=_SEARCH_SHARE * seconds), polish]
        self._lanes.run(*lanes, seconds=seconds, until=self._is_proven_best)

    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        self._lanes.run([stage], seconds=self._task.seconds_left + grace_s)

    def _find_bound(self, task: Task, exact_rules: bool) -> float | None:
        return prove_bound(task, task.seconds_left, exact_rules=exact_rules)

    def _reserve_s(self) -> float:
        """For the water values, which take about as long as the linear programme did."""
        return min(0.01 * self._limit_s + self._lanes.seconds.get("lp", 0.0), 0.3 * self._limit_s)

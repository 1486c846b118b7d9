"""Which methods run when on two threads, and for how long."""

import itertools

from hydrogym.planning.planner import Task

from ..baselines.threshold import Threshold
from ..bound import prove_bound
from ..common.replays import money_moved, outranks
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..lp import LinearProgramme
from . import methods
from .portfolio import Stage
from .run import AutoRun

# The most that each of the first stages may take, as shares of the time limit.
_SUCCESSIVE_LP_SHARE = 0.4
_LOCAL_SEARCH_SHARE = 0.65
_BOUND_SHARE = 0.4
_LAGRANGIAN_SHARE = 0.35
_DP_SHARE = 0.15

# The rounds that follow them.
_ROUND_SHARE = 0.1
"""Of the time limit."""
_SHORTEST_ROUND_SHARE = 0.02
"""With less of the time limit left, no round begins."""
_ROUND_IN_LPS = 6
"""A round lasts at least as long as this many linear programmes, or it would only set its models up."""
_LAST_ROUND_STRETCH = 1.5
"""A round takes all the time left, if that is less than this many rounds."""
_SEARCH_SHARE_OF_ROUND = 0.9
"""The rest is for refining the flows."""
_REBUILD_S = 15.0
"""Rebuilding the unit commitment gives nothing before its last step, so a shorter round is not worth it."""
_WORTH_A_ROUND = 2e-6
"""The share of the money that a plan moves which a round must gain for another to follow."""

# What is kept back for the water values, as shares of the time limit.
_LEAST_RESERVE_SHARE = 0.01
_MOST_RESERVE_SHARE = 0.3


class TimedRun(AutoRun):
    def __init__(self, task: Task, gap: float) -> None:
        super().__init__(task, gap, threads=2)

    def _start(self) -> None:
        """One thread solves the network programme. The other proves the bound, and plans by other methods."""
        limit_s = self._limit_s
        refinement = Stage("nlnp", methods.successive_lp, _SUCCESSIVE_LP_SHARE * limit_s)
        bound = Stage("bound", self._prove, _BOUND_SHARE * limit_s)
        if self._is_large:
            others = [Stage("threshold", Threshold().plan), bound]
        elif self._has_choices:
            refinement = Stage("nlnp", methods.local_search, _LOCAL_SEARCH_SHARE * limit_s)
            others = [Stage("lagrangian", Lagrangian().plan, _LAGRANGIAN_SHARE * limit_s), bound]
            if self._suits_dp:
                others.append(Stage("dp", DynamicProgramme().plan, _DP_SHARE * limit_s, afresh=True))
        else:
            others = [bound]
        network = [Stage("lp", LinearProgramme().plan), refinement]
        self._portfolio.run(network, others, seconds=self._task.seconds_left, until=self._is_proven_best)

    def _improve(self) -> None:
        """Rounds of local searches, which start from each other's best, until they all end without a gain."""
        task = self._task
        searches = [Stage("dp", methods.dp_corridors)]
        if self._has_choices:
            searches.append(Stage("nlnp", methods.local_search))
        round_s = max(_ROUND_SHARE * self._limit_s, _ROUND_IN_LPS * self._lp_seconds())
        failures = 0
        is_stuck = False
        for search in itertools.cycle(searches):
            before = self._portfolio.best
            left_s = task.seconds_left - self._reserve_s()
            is_out_of_time = left_s < _SHORTEST_ROUND_SHARE * self._limit_s
            if before is None or self._is_proven_best() or is_out_of_time or failures == len(searches):
                return

            began_s = task.seconds_used
            seconds = left_s if left_s < _LAST_ROUND_STRETCH * round_s else round_s
            rebuilds = is_stuck and before.feasible and seconds > _REBUILD_S
            self._round(Stage("milp", methods.milp_rebuild if rebuilds else methods.milp_windows), search, seconds)
            task.report()

            best = self._portfolio.best
            assert best is not None
            is_stuck = not outranks(best, before, _WORTH_A_ROUND * money_moved(best))
            if not is_stuck:
                failures = 0
            elif task.seconds_used - began_s > _SEARCH_SHARE_OF_ROUND * round_s:
                round_s *= 2  # it was cut short, which says nothing
            else:
                failures += 1

    def _round(self, milp: Stage, search: Stage, seconds: float) -> None:
        """One thread runs `milp`, where that can help. The other searches, and then refines the flows."""
        is_feasible = self._is_feasible()
        first = []
        if self._has_choices or not is_feasible:
            first.append(milp)
        second = []
        if not is_feasible and not self._is_proven_infeasible():
            second.append(Stage("threshold", Threshold().plan))
        second.append(search._replace(seconds=_SEARCH_SHARE_OF_ROUND * seconds))
        second.append(Stage("nlnp", methods.successive_lp))
        self._portfolio.run(first, second, seconds=seconds, until=self._is_proven_best)

    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        self._portfolio.run([stage], seconds=self._task.seconds_left + grace_s)

    def _find_bound(self, task: Task, exact_rules: bool) -> float | None:
        return prove_bound(task, task.seconds_left, exact_rules=exact_rules)

    def _lp_seconds(self) -> float:
        return self._portfolio.seconds.get("lp", 0.0)

    def _reserve_s(self) -> float:
        """For the water values, which take about as long as the linear programme did."""
        return min(_LEAST_RESERVE_SHARE * self._limit_s + self._lp_seconds(), _MOST_RESERVE_SHARE * self._limit_s)

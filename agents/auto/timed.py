"""Which methods run when on two threads, and for how long. While the proof goes on, it has one of the two."""

import itertools

from hydrogym.planning.planner import Task

from ..baselines.run_of_river import RunOfRiver
from ..baselines.threshold import Threshold
from ..common.replays import money_moved, outranks
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..optimiser import Optimiser
from . import methods
from .portfolio import Stage
from .run import FLOOR, WIDE_GAP, AutoRun

# The most that each of the first stages may take, as shares of the time limit.
_LP_SHARE = 0.5
_LARGE_LP_SHARE = 0.8
"""On a large river, every method that could follow is slower still."""
_SUCCESSIVE_LP_SHARE = 0.4
_LOCAL_SEARCH_SHARE = 0.7
_WHOLE_MILP_SHARE = 0.4
"""Run times and daily rules tie steps together that lie further apart than a window is wide."""
_BASELINE_SHARE = 0.3
_LAGRANGIAN_SHARE = 0.25
_DP_SHARE = 0.15

_BOUND_SHARE = 0.4
"""After so much of the time limit, the proof gives its thread back, unless the gap is still wide."""
_EXACT_BOUND_SHARE = 0.2
_SHORT_PROOF_SHARE = 0.01
"""So long a round waits for the proof. With ample time, no search then depends on which thread is quicker."""
_POLL_S = 0.02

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
        """One thread solves the network programme. The other proves the bound, and then plans by other methods."""
        limit_s = self._limit_s
        lp_share = _LARGE_LP_SHARE if self._is_large else _LP_SHARE
        network = [Stage("lp", methods.linear_start, lp_share * limit_s, afresh=True)]
        others = []
        if not self._best.feasible:
            others.append(self._repair_of_floor())
        if self._is_large:
            others.append(Stage("threshold", Threshold().plan, _BASELINE_SHARE * limit_s))
        others.append(Stage("bound", self._begin_proof, _BOUND_SHARE * limit_s))

        if self._has_choices and not self._is_large:
            network.append(Stage("nlnp", methods.dive_and_search, _LOCAL_SEARCH_SHARE * limit_s))
            if self._suits_lagrangian:
                others.append(self._after_proof("lagrangian", Lagrangian(), _LAGRANGIAN_SHARE))
            if self._suits_dp:
                others.append(self._after_proof("dp", DynamicProgramme(), _DP_SHARE))
            if self._has_features:
                network.append(Stage("milp", methods.milp_whole, _WHOLE_MILP_SHARE * limit_s))
        else:
            network.append(Stage("nlnp", methods.successive_lp, _SUCCESSIVE_LP_SHARE * limit_s))
        self._portfolio.run(network, others, seconds=self._task.seconds_left, until=self._is_proven_best)

    def _repair_of_floor(self) -> Stage:
        """Under run times, loads and the like, a feasible plan is hard to find. So both threads seek one."""
        if self._has_features:
            return Stage(FLOOR, RunOfRiver().plan, until_feasible=True)
        return Stage(FLOOR, RunOfRiver().plan, _BASELINE_SHARE * self._limit_s)

    def _begin_proof(self, stage_task: Task) -> None:
        """The proof may outlast this stage, which only keeps its thread free for it."""
        self._prover.start(self._task.seconds_left, self._gap)
        while self._prover.is_working and stage_task.seconds_left > 0:
            self._prover.wait(_POLL_S)
        if self._has_choices and self._is_within(WIDE_GAP):
            self._prover.stop()

    def _after_proof(self, name: str, planner: Optimiser, share: float) -> Stage:
        """A search from no plan, which is left out if the proof still needs the thread."""

        def search(task: Task) -> None:
            if not self._prover.is_working:
                planner.search_alone(task)

        return Stage(name, search, share * self._limit_s, afresh=True)

    def _improve(self) -> None:
        """Rounds of local searches, which start from each other's best, until they all end without a gain."""
        task = self._task
        searches = [Stage("dp", methods.dp_corridors)] if self._may_use_dp else []
        if self._has_choices or not searches:
            searches.append(Stage("nlnp", methods.local_search))
        round_s = max(_ROUND_SHARE * self._limit_s, _ROUND_IN_LPS * self._lp_seconds())
        failures = 0
        is_stuck = False
        for search in itertools.cycle(searches):
            self._steer_proof()
            before = self._best
            left_s = task.seconds_left - self._reserve_s()
            is_out_of_time = left_s < _SHORTEST_ROUND_SHARE * self._limit_s
            if self._is_proven_best() or is_out_of_time or failures == len(searches):
                return

            began_s = task.seconds_used
            seconds = left_s if left_s < _LAST_ROUND_STRETCH * round_s else round_s
            rebuilds = is_stuck and before.feasible and seconds > _REBUILD_S
            milp = Stage("milp", methods.milp_rebuild if rebuilds else methods.milp_windows)
            shares_a_thread = self._prover.is_working
            self._round(milp, search, seconds, shares_a_thread)
            task.report()

            is_stuck = not outranks(self._best, before, _WORTH_A_ROUND * money_moved(self._best))
            if not is_stuck:
                failures = 0
            elif task.seconds_used - began_s > _SEARCH_SHARE_OF_ROUND * round_s:
                round_s *= 2  # it was cut short, which says nothing
            elif shares_a_thread == self._prover.is_working:  # or the proof's end has cut it short
                failures += 1

    def _round(self, milp: Stage, search: Stage, seconds: float, shares_a_thread: bool) -> None:
        """One thread runs `milp`, where that can help. The other searches, and then refines the flows.

        While the proof has a thread, they take turns on the other, and the round ends as soon as the proof does.
        """
        is_feasible = self._best.feasible
        first = []
        if self._has_choices or not is_feasible:
            first.append(milp)
        second = []
        if not is_feasible and not self._is_proven_infeasible():
            second.append(Stage("threshold", Threshold().plan))
        search_s = _SEARCH_SHARE_OF_ROUND * seconds
        if shares_a_thread and first:
            search_s /= 2
            second.append(milp._replace(seconds=search_s))
            first = []
        second.append(search._replace(seconds=search_s))
        second.append(Stage("nlnp", methods.successive_lp))

        def is_over() -> bool:
            return self._is_proven_best() or (shares_a_thread and not self._prover.is_working)

        self._portfolio.run(first, second, seconds=seconds, until=is_over)

    def _steer_proof(self) -> None:
        """Between rounds: take its thread back, or let it go on now that the plan is better."""
        prover = self._prover
        is_near = self._is_within(WIDE_GAP)
        if prover.is_working and is_near and self._has_choices and prover.seconds > _BOUND_SHARE * self._limit_s:
            prover.stop()
        elif prover.can_gain and not is_near:
            prover.start(self._task.seconds_left, self._gap)
            prover.wait(_SHORT_PROOF_SHARE * self._limit_s)
        self._rule_out_tolerances()

    def _finish_proof(self) -> None:
        if self._prover.can_gain:
            self._prover.start(self._task.seconds_left, self._gap)
        self._prover.wait()
        self._rule_out_tolerances()

    def _rule_out_tolerances(self) -> None:
        self._prover.rule_out_tolerances(min(_EXACT_BOUND_SHARE * self._limit_s, self._task.seconds_left))

    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        self._portfolio.run([stage], seconds=self._task.seconds_left + grace_s)

    def _lp_seconds(self) -> float:
        return self._portfolio.seconds.get("lp", 0.0)

    def _reserve_s(self) -> float:
        """For the water values, which take about as long as the linear programme did."""
        return min(_LEAST_RESERVE_SHARE * self._limit_s + self._lp_seconds(), _MOST_RESERVE_SHARE * self._limit_s)

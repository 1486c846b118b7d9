"""Which methods run in turn on one thread, each for an amount of work that no clock measures."""

from functools import partial

from hydrogym.planning.planner import Task

from ..baselines.run_of_river import RunOfRiver
from ..baselines.threshold import Threshold
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..milp import MixedIntegerProgramme
from ..nlnp import NonLinearNetwork
from . import methods
from .portfolio import Stage
from .run import FLOOR, WIDE_GAP, AutoRun

_SUCCESSIVE_LP_WORK = 200_000
"""Rounds times plant-steps, on a large river: about 10 s."""
_LEAST_SUCCESSIVE_LP_ROUNDS = 3
_CORRIDOR_WORK = 3e7
"""For `dp` on a feasible plan: about 1 s."""
_WINDOW_ITERATIONS = 30_000

# For a plan that breaks a rule.
_REPAIR_CORRIDOR_WORK = 2e8
"""About 6 s."""
_REPAIR_NODES = 100
_REPAIR_ROUNDS = 2

_BOUND_WORK = 3e8
"""For each go at the proof: about 5 s."""


class RepeatableRun(AutoRun):
    def __init__(self, task: Task, gap: float) -> None:
        super().__init__(task, gap, threads=1)
        rounds = max(_SUCCESSIVE_LP_WORK // max(self._plant_steps, 1), _LEAST_SUCCESSIVE_LP_ROUNDS)
        self._short_refinement = Stage("nlnp", partial(methods.successive_lp, most_rounds=rounds))

    def _start(self) -> None:
        if not self._best.feasible:
            self._run_alone(Stage(FLOOR, RunOfRiver().plan))
        if self._is_large:
            self._run_alone(Stage("lp", methods.linear_start, afresh=True))
            self._run_alone(self._short_refinement)
        else:
            # All of it, since nothing shorter is sure to be as good.
            self._run_alone(Stage("nlnp", NonLinearNetwork().search_alone, afresh=True))
            self._prove()

    def _improve(self) -> None:
        if not self._best.feasible:
            self._repair()
        if self._has_choices and self._best.feasible and not self._is_proven_best():
            if self._may_use_dp:
                self._run_alone(Stage("dp", partial(methods.dp_corridors, most_work=_CORRIDOR_WORK)))
            elif not self._is_large:
                self._run_alone(Stage("milp", partial(methods.milp_windows, most_iterations=_WINDOW_ITERATIONS)))
        self._task.report()

    def _finish_proof(self) -> None:
        if not self._is_large and not self._is_within(WIDE_GAP) and self._prover.can_gain:
            self._prove()

    def _prove(self) -> None:
        self._prover.work(self._task.seconds_left, self._gap, _BOUND_WORK)
        self._prover.rule_out_tolerances(self._task.seconds_left, _BOUND_WORK)

    def _repair(self) -> None:
        """Try the other methods until one keeps the rules, and search on from its plan."""
        refinement = self._short_refinement if self._is_large else Stage("nlnp", methods.local_search)
        searches = []
        if self._may_use_dp:
            searches.append(Stage("dp", partial(methods.dp_corridors, most_work=_REPAIR_CORRIDOR_WORK)))
        if not self._is_large:
            searches.append(Stage("milp", partial(methods.milp_windows, most_iterations=_WINDOW_ITERATIONS)))

        if self._is_proven_infeasible():
            stages = searches  # they can only make the breach smaller
        else:
            stages = self._other_starts() + [*searches, refinement] * _REPAIR_ROUNDS
        for stage in stages:
            self._run_alone(stage)
            if self._best.feasible:
                self._run_alone(refinement)
                return

    def _other_starts(self) -> list[Stage]:
        starts = [Stage("threshold", Threshold().plan)]
        if self._has_choices and not self._is_large:
            if self._suits_dp:
                starts.append(Stage("dp", DynamicProgramme().search_alone, afresh=True))
            if self._suits_lagrangian:
                starts.append(Stage("lagrangian", Lagrangian().search_alone, afresh=True))
            starts.append(Stage("milp", MixedIntegerProgramme(nodes=_REPAIR_NODES).search_alone))
        return starts

    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        self._portfolio.run_here(stage, self._limit_s + grace_s)

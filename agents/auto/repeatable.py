"""Which methods run in turn on one thread, each for an amount of work that no clock measures."""

import math
from functools import partial

from hydrogym.planning.planner import Task

from ..baselines.threshold import Threshold
from ..bound import prove_bound
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..lp import LinearProgramme
from ..milp import MixedIntegerProgramme
from ..nlnp import NonLinearNetwork
from . import methods
from .lanes import Stage
from .run import Run

_CLIMB_WORK, _LEAST_CLIMB_ROUNDS = 200_000, 3
"""Rounds times plant-steps, on a large river: about 10 s."""
_CORRIDOR_WORK, _MENDING_WORK = 3e7, 2e8
"""About 1 s and 6 s."""
_WINDOW_ITERATIONS, _MENDING_NODES, _MENDING_TURNS = 30_000, 100, 2
_LOOSE_WORK, _TIGHT_WORK = 3e8, 1.2e8
"""For the bound. About 6e7 take a second."""


class RepeatableRun(Run):
    def __init__(self, task: Task, gap: float) -> None:
        super().__init__(task, gap, lanes=1)
        rounds = max(_CLIMB_WORK // max(self._plant_steps, 1), _LEAST_CLIMB_ROUNDS)
        self._short_climb = Stage("nlnp", partial(methods.climb, most_rounds=rounds))

    def _start(self) -> None:
        if self._is_large:
            self._run_alone(Stage("lp", LinearProgramme().plan))
            self._run_alone(self._short_climb)
        else:
            # All of it, since nothing shorter is sure to be as good.
            self._run_alone(Stage("nlnp", NonLinearNetwork().plan))
            self._run_alone(Stage("bound", self._prove))

    def _improve(self) -> None:
        if not self._is_feasible():
            self._mend()
        if self._has_choices and self._is_feasible() and not self._is_proven_best():
            self._run_alone(Stage("dp", partial(methods.corridors, most_work=_CORRIDOR_WORK)))
        self._task.report()

    def _mend(self) -> None:
        """Try the other methods until one keeps the rules, and search on from its plan."""
        polish = self._short_climb if self._is_large else Stage("nlnp", methods.search)
        turn = [Stage("dp", partial(methods.corridors, most_work=_MENDING_WORK))]
        if not self._is_large:
            turn.append(Stage("milp", partial(methods.windows, most_iterations=_WINDOW_ITERATIONS)))
        stages = turn if self._bound == -math.inf else [*self._other_starts(), *[*turn, polish] * _MENDING_TURNS]
        for stage in stages:
            self._run_alone(stage)
            if self._is_feasible():
                self._run_alone(polish)
                return

    def _other_starts(self) -> list[Stage]:
        starts = [Stage("threshold", Threshold().plan)]
        if self._has_choices and not self._is_large:
            if self._suits_dp:
                starts.append(Stage("dp", DynamicProgramme().plan, afresh=True))
            starts.append(Stage("lagrangian", Lagrangian().plan, afresh=True))
            starts.append(Stage("milp", MixedIntegerProgramme(nodes=_MENDING_NODES).plan))
        return starts

    def _run_alone(self, stage: Stage, grace_s: float = 0.0) -> None:
        self._lanes.run_here(stage, self._limit_s + grace_s)

    def _find_bound(self, task: Task, exact_rules: bool) -> float | None:
        return prove_bound(task, task.seconds_left, exact_rules=exact_rules, most_work=(_LOOSE_WORK, _TIGHT_WORK))

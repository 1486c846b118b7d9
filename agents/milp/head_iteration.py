"""Iteration on head, in the manner of SINTEF's SHOP.

Power depends on the heads, and the heads on the plan. So each round

    1. solves the mixed-integer programme at the levels of the best replay,
    2. replays its solution, and unless that earns what the programme predicted, refines the flows by `successive_lp`,
    3. shrinks the trust region on volumes if the programme predicted a gain that no replay gave.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import money_moved, offer_replay, outranks
from ..nlnp.linearised import Linearised, ProposedSchedule
from ..nlnp.plant_modes import ExactKnotSampler
from ..nlnp.successive_lp import RESUMED_RADIUS_SHARE, WHOLE_SPAN, second_order_correction, successive_lp
from .programme import CommitmentMilp, MilpNeighbourhood, whole_horizon

# As shares of all the money that a plan moves.
_GAP_SHARE = 1e-5
"""Each solve ends at this gap, and a round that earns no more has not gained."""
_OVERESTIMATE_SHARE = 3 * _GAP_SHARE
"""A predicted gain above this should have shown in the replay."""
_ROUNDING_SHARE = 1e-6
_REFINING_GAIN_SHARE = 2e-5
"""What is worth going on for, when the flows are refined."""

_MOST_WHOLE_ROUNDS = 8
_TRUST_SHRINK = 0.3
_LEAST_TRUST_SHARE = 0.02
"""Of the active storage. Below it, the trust region on volumes shrinks no further."""
_REFINING_TIME_SHARE = 0.1
"""Of the time left, kept back from the solver for refining what it finds."""


class HeadRoundOutcome(NamedTuple):
    gained: bool
    is_proven: bool
    """Whether every neighbourhood was solved to the end."""
    shrank_trust_region: bool
    """The replay fell short of the programme's gain. Another round, with volumes held closer, may do better."""


class HeadIteration:
    """Keeps the best replay, and offers each better one to the task. It has `seconds` for all that it does."""

    def __init__(self, task: Task, trace: Trace, seconds: float) -> None:
        self._task = task
        self._ends_at_s = task.seconds_used + seconds
        self._model = Linearised(task, trace, ExactKnotSampler)
        self._trust_share = 1.0
        self.best = trace
        self.simplex_iterations = 0
        """In all rounds: a measure of work that repeats exactly."""

    @property
    def seconds_left(self) -> float:
        own_seconds_left = max(self._ends_at_s - self._task.seconds_used, 0.0)
        return min(own_seconds_left, self._task.seconds_left)

    def waterways_with_choice(self) -> Bools:
        """Whether each waterway has more than one piece in any step."""
        return np.asarray(self._milp().has_choice.any(axis=0))

    def solve_whole_horizon(self, most_nodes: int) -> bool:
        """Solve it, again at the heads that result, and so on. Says whether the last solve ran to its end."""
        everything = whole_horizon(self._model, most_nodes)
        for _ in range(_MOST_WHOLE_ROUNDS):
            outcome = self.run_round([everything])
            if not outcome.is_proven and self.best.feasible:  # too large: windows will do more with the work
                return False
            if not (outcome.gained or outcome.shrank_trust_region):
                break
        return outcome.is_proven

    def run_round(self, neighbourhoods: Iterable[MilpNeighbourhood]) -> HeadRoundOutcome:
        """Solve the neighbourhoods in turn at the levels of the best replay, then replay and refine the outcome."""
        before = self.best
        reserved_s = _REFINING_TIME_SHARE * self.seconds_left if self.seconds_left < np.inf else 0.0
        milp = self._milp(reserved_s)
        if not milp.has_solution:
            return HeadRoundOutcome(gained=False, is_proven=False, shrank_trust_region=False)

        money_scale = self._money_scale()
        money_before = milp.money
        is_proven = self._solve_each(milp, neighbourhoods, _GAP_SHARE * money_scale, reserved_s)
        predicted_gain = milp.money - money_before
        rounding = _ROUNDING_SHARE * money_scale
        if predicted_gain > rounding:
            proposal = milp.schedule()
            trial = proposal.replay(self._task)
            self._keep_if_better(trial)
            prediction_error = trial.objective - before.objective - predicted_gain
            if not trial.feasible or abs(prediction_error) > rounding:
                self._correct_and_refine(proposal)
        self._task.report()

        gained = outranks(self.best, before, by=_GAP_SHARE * money_scale)
        overestimated = not gained and milp.keeps_rules and predicted_gain > _OVERESTIMATE_SHARE * money_scale
        shrinks = overestimated and self._trust_share > _LEAST_TRUST_SHARE
        if shrinks:
            self._trust_share *= _TRUST_SHRINK
        return HeadRoundOutcome(gained=gained, is_proven=is_proven, shrank_trust_region=shrinks)

    def repair(self, most_nodes: int) -> None:
        """If the best replay breaks a rule, seek a commitment that keeps them all, whatever it earns."""
        if self.best.feasible:
            return
        proposal = self._milp().any_within_rules(most_nodes)
        if proposal is not None:
            self._correct_and_refine(proposal)

    def relax_and_fix(self, stages: Iterable[MilpNeighbourhood]) -> bool:
        """Solve the stages in turn, each from the solution of the one before. Says whether it came to the end.

        If so, the outcome becomes the best replay, even if it is worse than the one that it replaces.
        """
        milp = self._milp()
        if not milp.has_solution:
            return False
        least_gain = _GAP_SHARE * self._money_scale()
        for stage in stages:
            result = milp.solve(stage, least_gain)
            if result.values is None or not self.seconds_left:
                return False
        trace = second_order_correction(self._task, self._model, milp.schedule(), WHOLE_SPAN)
        self.best = offer_replay(self._task, trace)
        return True

    def _milp(self, reserved_s: float = 0.0) -> CommitmentMilp:
        """The programme at the best replay. Its solves leave `reserved_s` of the time unused."""

        def solver_seconds_left() -> float:
            return max(self.seconds_left - reserved_s, 0.0)

        return CommitmentMilp(self._model, self.best, self._trust_share, solver_seconds_left)

    def _solve_each(
        self, milp: CommitmentMilp, neighbourhoods: Iterable[MilpNeighbourhood], least_gain: float, reserved_s: float
    ) -> bool:
        """Says whether every one was solved to the end."""
        all_are_proven = True
        for neighbourhood in neighbourhoods:
            if self.seconds_left <= reserved_s:
                return False
            result = milp.solve(neighbourhood, least_gain)
            self.simplex_iterations += result.iterations
            all_are_proven &= result.is_proven
        return all_are_proven

    def _correct_and_refine(self, proposal: ProposedSchedule) -> None:
        """Linear programmes, with the proposal's commitment fixed."""
        start = second_order_correction(self._task, self._model, proposal, WHOLE_SPAN)
        self._keep_if_better(start)
        least_gain = _REFINING_GAIN_SHARE * money_moved(start)
        for trace in successive_lp(self._task, self._model, start, RESUMED_RADIUS_SHARE, least_gain):
            self._keep_if_better(trace)
            if self.seconds_left <= 0:
                return

    def _keep_if_better(self, trace: Trace) -> None:
        if outranks(trace, self.best):
            self.best = offer_replay(self._task, trace)

    def _money_scale(self) -> float:
        """The money that the best replay moves; but above 0, even if it moves none."""
        return max(money_moved(self.best), self._model.money_per_gain)

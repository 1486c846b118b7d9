"""The way in: a proof that can be stopped at any time, and taken up again.

It searches one relaxation after another. Each gives an upper bound at any point of its search, and the least counts.

1. The loose one, with heads free within their ranges, gives a first bound quickly.
2. The tight one ties heads to volumes.
3. The tight one is written anew whenever a smaller gap to the best plan narrows the ranges enough. `stage` says how.
"""

import copy
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hydrogym import money
from hydrogym.features import Feature
from hydrogym.gap import relative_gap
from hydrogym.model.features import features_of
from hydrogym.model.nesting import money_terms_in
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from .affine import UnboundedError
from .levels import head_uncertainty, reservoirs_that_set_heads
from .losses import loss_uncertainty
from .stage import Stage
from .tightening import BoundTightening, InfeasibleError
from .timer import ProofTimer

BOUND_MONEY_TERMS = frozenset(
    {
        money.SALES,
        money.PUMPING_COST,
        money.START_COST,
        money.STOP_COST,
        money.PRICE_IMPACT,
        money.RESERVE_SALES,
        money.END_VALUE,
        money.SOFT_PENALTY,
    }
)
"""The terms of the objective that the relaxation represents."""
BOUND_FEATURES = frozenset(
    {
        Feature.DAILY_VOLUMES,
        Feature.DAILY_RANGES,
        Feature.ONE_SIDED_FINAL_VOLUMES,
        Feature.EVAPORATION,
        Feature.POWER_RAMPS,
        Feature.EXEMPT_STARTS,
        Feature.LOADS,
        Feature.PRICE_SLOPE,
        Feature.RUN_TIMES,
        Feature.STOP_COSTS,
        Feature.VARIABLE_PUMPS,
        Feature.PUMP_ONLY_UNITS,
        Feature.RESERVE_OBLIGATIONS,
        Feature.RESERVE_SALES,
        Feature.SOFT_RULES,
        Feature.CUTS,
    }
)
"""Those under which every step of the argument holds. They are named one by one, so that any other gets no bound."""

# In steps × unit types, of which a reversible one counts twice. Beyond these, one step of a solve takes over a second.
_MOST_LOOSE_SIZE = 50_000
_MOST_TIGHT_SIZE = 12_000
_WINDOW_STEPS_A_UNIT_TYPE = 12
"""A run time of so many steps slows a solve about as much as one more unit type."""
_USUAL_LIMIT_S = 10.0
_MOST_SIZE_FACTOR = 10.0
"""A longer time limit can wait for longer steps, so those sizes grow with it, up to this factor."""

# A search ends when it could take no more than this off the bound, or off the gap to the best plan.
_CLOSE_SHARE_OF_BOUND = 1e-4
_CLOSE_SHARE_OF_GAP = 0.01
_UNAIMED_SHARE_OF_BOUND = 5e-4
"""While there is no plan."""
_EXACT_SHARE_OF_BOUND = 1e-8
"""With exact rules, whose purpose is to prove a plan optimal."""
_ROUGH_SHARE_OF_BOUND = 0.02
"""For a loose relaxation that a tight one follows."""

# The tight relaxation is written anew when the gap has shrunk to the first share, and the ranges of the heads or of the
# losses to the second.
_SMALLER_GAP_SHARE = 0.6
_NARROWER_SHARE = 0.8


class Proof:
    """An upper bound on the objective of any feasible schedule from a task's start.

    Args:
        task: The river and its start. Nothing is proven until `work` is called.
        exact_rules: Cover only the schedules that keep the rules, or pay for soft ones, without using their tolerances.

    Attributes:
        bound: In the scenario's currency: inf while nothing is proven, and −inf if no schedule is feasible. It is true
            at every moment, and another thread may read it. It stays inf if a curve has no finite bound, if the river
            is too large, or if `why_no_bound` gives a reason.

    Example:
        task = hydrogym.Task(hydrogym.Simulator(hydrogym.load("lagged")), time_limit_s=10)
        proof = Proof(task)
        proof.work(task, lambda: 791_868, until_gap=0.005)
        proof.bound  # about 794,000
    """

    def __init__(self, task: Task, exact_rules: bool = False) -> None:
        self.bound = math.inf
        self._horizon = RemainingHorizon(task)
        self._exact_rules = exact_rules
        self._close_share = _EXACT_SHARE_OF_BOUND if exact_rules else _CLOSE_SHARE_OF_BOUND
        self._timer = ProofTimer(task)
        self._size = len(self._horizon.steps) * _size_a_step(task.river) / _size_factor(task.time_limit_s)
        self._has_ended = self._size > _MOST_LOOSE_SIZE or why_no_bound(task.scenario) is not None

        self._stage: Stage | None = None
        self._gap_last_tried = math.inf
        """In money, when it last narrowed the ranges."""

    def work(
        self,
        task: Task,
        best_objective: Callable[[], float | None],
        until_gap: float,
        most_work: float = math.inf,
    ) -> None:
        """Lower `bound` until it is within `until_gap` of the best plan, it can gain no more, or the time is up.

        Args:
            task: For its time limit, which another thread may lower. It has the river and start of the first.
            best_objective: That of the best feasible plan so far, or None. It is asked again after every round.
            until_gap: As a share of that objective.
            most_work: For this call, of which about 6e7 take a second. With it, the result repeats exactly, unless the
                time limit ends the call.
        """
        self._timer.restart(task, most_work=most_work)
        # A curve may overflow far from where it was fitted, which ends as UnboundedError.
        with suppress(OutOfTimeError), np.errstate(all="ignore"):
            while self.can_gain(objective := best_objective()):
                if objective is not None and relative_gap(self.bound, objective) <= until_gap:
                    return
                self._timer.check()
                try:
                    self._advance(objective)
                except UnboundedError:
                    self._has_ended = True

    def can_gain(self, objective: float | None) -> bool:
        """Whether more `work` may lower the bound, if the best feasible plan has this objective."""
        stage = self._stage
        if self._has_ended:
            return False
        if stage is None or stage.tight_follows or not self._is_searched(stage, objective):
            return True
        if objective is None or not stage.follows_heads or self._is_within_reach(objective):
            return False
        return self.bound - objective < _SMALLER_GAP_SHARE * self._gap_last_tried

    def _advance(self, objective: float | None) -> None:
        stage = self._stage
        if stage is None:
            self._begin()
        elif self._is_searched(stage, objective):
            self._tighten(stage, objective)
        else:
            stage.search.run_round()
            self._accept(max(stage.search.bound, stage.cutoff))
            if stage.search.bound == -math.inf:
                self._has_ended = True

    def _accept(self, bound: float) -> None:
        self.bound = min(self.bound, float(bound))

    def _is_within_reach(self, objective: float) -> bool:
        return self.bound - objective <= self._close_share * abs(self.bound)

    def _is_searched(self, stage: Stage, objective: float | None) -> bool:
        search = stage.search
        if search.bound == math.inf:
            return search.left_to_gain <= 0
        share = _ROUGH_SHARE_OF_BOUND if stage.tight_follows else self._close_share
        if objective is None:
            return search.left_to_gain <= max(share, _UNAIMED_SHARE_OF_BOUND) * abs(self.bound)
        gap = self.bound - objective
        return search.left_to_gain <= max(share * abs(self.bound), _CLOSE_SHARE_OF_GAP * gap)

    def _begin(self) -> None:
        try:
            ranges = BoundTightening(self._horizon, self._timer, exact_rules=self._exact_rules)
        except InfeasibleError:
            self._accept(-math.inf)
            self._has_ended = True
            return
        sets_heads = bool(reservoirs_that_set_heads(ranges))
        tight_follows = sets_heads and self._size <= _MOST_TIGHT_SIZE
        self._stage = Stage(ranges, follows_heads=not sets_heads, tight_follows=tight_follows)

    def _tighten(self, stage: Stage, objective: float | None) -> None:
        """Go on to a tight relaxation, over the schedules that earn at least the objective."""
        ranges = stage.ranges
        cutoff = stage.cutoff
        most_spilled = stage.most_spilled
        if objective is not None:
            cutoff = max(cutoff, objective)
            most_spilled = np.minimum(most_spilled, stage.most_spilled_to_earn(cutoff))
            try:
                ranges = BoundTightening(
                    self._horizon, self._timer, exact_rules=self._exact_rules, most_spilled=most_spilled
                )
            except InfeasibleError:  # no schedule earns that much
                self._accept(cutoff)
                self._has_ended = True
                return
        if stage.tight_follows or _is_much_narrower(ranges, stage.ranges):
            self._stage = Stage(ranges, cutoff=cutoff, most_spilled=most_spilled)
        if objective is not None:
            self._gap_last_tried = self.bound - objective


def _is_much_narrower(ranges: BoundTightening, before: BoundTightening) -> bool:
    return any(width(ranges) < _NARROWER_SHARE * width(before) for width in (head_uncertainty, loss_uncertainty))


def _size_a_step(river: River) -> int:
    turbine_count = sum(not units.spec.is_pump_only for units in river.unit_types.values())
    pump_count = sum(units.spec.pump is not None for units in river.unit_types.values())
    of_windows = sum(rule.window_steps // _WINDOW_STEPS_A_UNIT_TYPE for rule in river.rules)
    return max(turbine_count + pump_count + of_windows, len(river.reservoirs))


def _size_factor(time_limit_s: float) -> float:
    if time_limit_s == math.inf:
        return 1.0
    return float(np.clip(time_limit_s / _USUAL_LIMIT_S, 1.0, _MOST_SIZE_FACTOR))


def prove_bound(
    task: Task, seconds: float, *, exact_rules: bool = False, most_work: tuple[float, ...] | None = None
) -> float | None:
    """The bound of a `Proof` that works for at most so long, from the task's best plan; None if nothing is proven.

    The amounts in `most_work` are added up.
    """
    objective = task.best.objective if task.best and task.best.feasible else None
    if seconds < task.seconds_left:
        task = copy.copy(task)
        task.time_limit_s = task.seconds_used + seconds
    proof = Proof(task, exact_rules)
    proof.work(task, lambda: objective, until_gap=0.0, most_work=math.inf if most_work is None else sum(most_work))
    return proof.bound if proof.bound < math.inf else None


def why_no_bound(scenario: Scenario) -> str | None:
    """Why a proof refuses a scenario, as a sentence; or None if it takes it.

    For example: "The bound cannot represent the start_cost that `start_cost` gives rise to."
    """
    for feature, key in features_of(river_of(scenario)).items():
        if feature not in BOUND_FEATURES:
            return f"The bound cannot represent {feature.value} (`{key}`)."
    for term in money_terms_in(scenario):
        if term not in BOUND_MONEY_TERMS:
            return f"The bound cannot represent the {term.name} that `{term.keys[0]}` gives rise to."
    return None

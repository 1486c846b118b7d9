"""The way in: check the money terms, then prove a loose bound quickly, and then a tight one.

Each is an upper bound by itself, at any point of its search, so the result is the least number proven in the time.
"""

import math
from contextlib import suppress

import numpy as np

from hydrogym.model.nesting import money_terms_in
from hydrogym.model.scenario import Scenario
from hydrogym.money import END_VALUE, PUMPING_COST, SALES, START_COST
from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from .affine import UnboundedError
from .column_generation import ColumnGeneration
from .levels import reservoirs_that_set_heads
from .relaxation import Relaxation
from .tightening import BoundTightening, InfeasibleError
from .timer import ProofTimer

BOUND_MONEY_TERMS = frozenset({SALES, PUMPING_COST, START_COST, END_VALUE})
"""The terms of the objective that the relaxation represents: the end value in `water`, and the rest in `plants`."""

_TIGHT_TIME_RATIO = 3.0
"""The tight relaxation takes at least this many times as long as the loose one to prove anything."""


def prove_bound(
    task: Task, seconds: float, *, exact_rules: bool = False, most_work: tuple[float, float] | None = None
) -> float | None:
    """A number that the objective of no feasible schedule from the task's start exceeds.

    Args:
        task: The river and its start. A feasible `task.best` only tells the search when the bound is close enough.
        seconds: The most that it may take. The task's own time limit holds too.
        exact_rules: Cover only the schedules that keep the rules without using their tolerances.
        most_work: Limits on the first relaxation and on the second, in simplex iterations × rows. They replace any
            guess from the time taken, so that the result repeats exactly.

    Returns:
        The bound, in the scenario's currency, or −inf if no schedule is feasible. It is None if nothing is proven in
        the time, if a curve has no finite bound, or if `why_no_bound` gives a reason.

    Example:
        task = hydrogym.Task(hydrogym.Simulator(hydrogym.load("lagged")))
        prove_bound(task, seconds=10)  # about 793,900
    """
    if why_no_bound(task.scenario) is not None:
        return None
    timer = ProofTimer(task, seconds)
    known_objective = task.best.objective if task.best and task.best.feasible else math.inf
    work_limits = most_work or (math.inf, math.inf)
    searches: list[ColumnGeneration] = []
    # A curve may overflow far from where it was fitted, which ends as UnboundedError.
    with suppress(OutOfTimeError, UnboundedError), np.errstate(all="ignore"):
        try:
            ranges = BoundTightening(RemainingHorizon(task), timer, exact_rules=exact_rules)
        except InfeasibleError:
            return -math.inf

        # Where no head depends on a volume, the tight relaxation is as small as the loose one.
        loose_then_tight = [False, True] if reservoirs_that_set_heads(ranges) else [True]
        for follows_heads, work_limit in zip(loose_then_tight, work_limits, strict=False):
            search = ColumnGeneration(Relaxation(ranges, follows_heads).programme, timer, work_limit)
            searches.append(search)
            search.run(known_objective)
            if search.bound == -math.inf:
                break
            if most_work is None and timer.check() < _TIGHT_TIME_RATIO * timer.seconds_used:
                break
    bound = min((search.bound for search in searches), default=math.inf)
    return float(bound) if bound < math.inf else None


def why_no_bound(scenario: Scenario) -> str | None:
    """Why `prove_bound` refuses a scenario, as a sentence; or None if it takes it.

    For example: "The bound cannot represent the start_cost that `start_cost` gives rise to."
    """
    for term in money_terms_in(scenario):
        if term not in BOUND_MONEY_TERMS:
            return f"The bound cannot represent the {term.name} that `{term.keys[0]}` gives rise to."
    return None

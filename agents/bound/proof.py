"""Prove a loose bound quickly, then a tight one."""

import math
from contextlib import suppress

import numpy as np

from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from .clock import Clock
from .dual import HullProgramme
from .fleets import UnboundedError
from .reach import InfeasibleError, Reach
from .relaxation import Relaxation, reservoirs_with_heads

_TIGHT_COSTS = 3.0
"""The tight programme takes at least this many times as long as the loose one to prove anything."""


def prove_bound(
    task: Task, seconds: float, *, exact_rules: bool = False, most_work: tuple[float, float] | None = None
) -> float | None:
    """A number that the objective of no feasible schedule from the task's start exceeds.

    It is -inf if no schedule is feasible, and None if nothing is proven within the seconds and the task's limit.
    With `exact_rules` it covers only schedules that keep the rules without using their tolerances.
    `most_work` limits the first programme and the second, in place of any guess from the time that they take.
    """
    clock = Clock(task, seconds)
    known = task.best.objective if task.best and task.best.feasible else math.inf
    programmes: list[HullProgramme] = []
    # A curve may overflow far from where it was fitted, which ends as UnboundedError.
    with suppress(OutOfTimeError, UnboundedError), np.errstate(all="ignore"):
        try:
            reach = Reach(RemainingHorizon(task), clock, 0.0 if exact_rules else 1.0)
        except InfeasibleError:
            return -math.inf
        kinds = (False, True) if reservoirs_with_heads(reach) else (True,)
        for follows_heads, work in zip(kinds, most_work or (math.inf, math.inf), strict=False):
            programmes.append(Relaxation(reach, follows_heads).programme)
            programmes[-1].tighten(known, work)
            if programmes[-1].bound == -math.inf:
                break
            if most_work is None and clock.check() < _TIGHT_COSTS * clock.seconds_used:
                break
    bound = min((programme.bound for programme in programmes), default=math.inf)
    return float(bound) if bound < math.inf else None

"""Make sure that the steps which are carried out leave a way to keep the rules after the window.

Under limits on release or on the level's rate, too much or too little water cannot be put right at the last moment.
Whether it can be at all depends on the whole cascade, so a linear programme over a long window is the test.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydrogym.model.limits import TooLargeError
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..lp import LinearProgramme
from .windows import PlanningWindow, WindowSolver

RECOVERY_PLANS = 3
"""The test, and the search for another start, are given the time of this many plans."""


def is_slow_to_recover(river: River) -> bool:
    """Whether some release is capped, some level's rate is limited, or some flow cannot go back as fast as it came."""
    most_release_m3s = river.limits_everywhere(measures.RELEASE)[:, :, 1]
    level_changes_m = river.limits_everywhere(measures.LEVEL_CHANGE)
    flow_changes_m3s = river.limits_everywhere(measures.FLOW_CHANGE)
    has_unequal_ramps = (flow_changes_m3s[:, :, 0] != -flow_changes_m3s[:, :, 1]).any()
    return bool(np.isfinite(most_release_m3s).any() or np.isfinite(level_changes_m).any() or has_unequal_ramps)


def recoverable(solve: WindowSolver, plan: Trace, long_window: PlanningWindow, carried_out: int) -> Trace:
    """`plan`, or one that starts otherwise if its first steps would leave no feasible way through the long window."""
    with suppress(TooLargeError):
        return _recoverable(solve, plan, long_window, carried_out)
    return plan


def _recoverable(solve: WindowSolver, plan: Trace, long_window: PlanningWindow, carried_out: int) -> Trace:
    solve_linear = replace(solve, planner=LinearProgramme())

    def is_recoverable(candidate: Trace) -> bool:
        done, rest = long_window.after(candidate, carried_out)
        return done.feasible and (rest.is_over or solve_linear(rest).feasible)

    def starts_feasibly(candidate: Trace) -> bool:
        done, _ = long_window.after(candidate, carried_out)
        return done.feasible

    if is_recoverable(plan):
        return plan
    long_plan = solve_linear(long_window)
    if not long_plan.feasible:
        # No way is known to keep every rule, but a later forecast may show one.
        return long_plan if starts_feasibly(long_plan) and not starts_feasibly(plan) else plan
    steps = len(plan.waterways)
    steered = solve(long_window.ending_at(steps, long_plan.volumes_hm3[steps - 1]))
    return steered if is_recoverable(steered) else long_plan

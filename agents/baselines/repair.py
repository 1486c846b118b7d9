"""Repair a baseline's plan with the linear programme, where the guard alone has broken a rule."""

from contextlib import suppress

from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme
from ..lp.dive import settle
from ..lp.fixed_head import FixedHeadModel

_SECONDS_A_FLOW = 5e-5
"""To build the programme and hand it to the solver, on a slow machine. Little of that work can be interrupted."""
_BUILDS_A_SOLVE = 2
"""A solve cannot be stopped in less than about so many times what the programme took to build."""


def repair(task: Task, trace: Trace) -> None:
    """Offer the plan that keeps the rules and is nearest to this one, if there is time and memory to find it."""
    if task.seconds_left <= _SECONDS_A_FLOW * trace.requested_m3s.size:
        return
    with suppress(OutOfTimeError, TooLargeError):
        check_programme(task)
        seconds_before = task.seconds_used
        network = FixedHeadModel(RemainingHorizon(task), 1, task)
        if task.seconds_left > _BUILDS_A_SOLVE * (task.seconds_used - seconds_before):
            settle(task, network, near=trace)

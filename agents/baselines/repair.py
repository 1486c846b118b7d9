"""Repair a baseline's plan with the linear programme, where the guard alone has broken a rule."""

from contextlib import suppress

from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme
from ..lp.dive import settle
from ..lp.fixed_head import FixedHeadModel


def repair(task: Task, trace: Trace) -> None:
    """Offer the plan that keeps the rules and is nearest to this one, if there is time and memory to find it."""
    with suppress(OutOfTimeError, TooLargeError):
        check_time(task)
        check_programme(task)
        settle(task, FixedHeadModel(RemainingHorizon(task), 1, task), near=trace)

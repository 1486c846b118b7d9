"""Repair a baseline's plan with a linear programme, where the guard alone has broken a rule."""

from contextlib import suppress

from hydrogym.model.features import features_of
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.memory import check_modes, check_programme
from ..linear.fixed_head import FEATURES_KEPT_BY_UNITS, FixedHeadModel
from ..linear.rounds import repair_in_rounds


def repair(task: Task, trace: Trace) -> None:
    """Offer the plan that keeps the rules and is nearest to this one, if there is time and memory to find it."""
    with suppress(OutOfTimeError, TooLargeError):
        check_time(task)
        check_programme(task)
        features = features_of(task.river)
        if not FEATURES_KEPT_BY_UNITS.intersection(features):
            network = FixedHeadModel(RemainingHorizon(task), 1, task)
            network.insist_on_soft_rules()
            repair_in_rounds(task, network, trace)
            if not features or (task.best is not None and task.best.feasible):
                return
        _repair_with_units(task, trace)


def _repair_with_units(task: Task, trace: Trace) -> None:
    # Those packages' planners have a baseline as their floor, so they import this one.
    from ..milp.feasibility import find_commitment
    from ..nlnp.nearest import NearestPlan

    check_modes(task)
    if task.river.plants:
        find_commitment(task, NearestPlan(task, trace), trace)

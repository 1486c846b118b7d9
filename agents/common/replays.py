"""Comparing replays, and handing them to the task."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.money import PENALTY, terms_without
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace


def outranks(trace: Trace, other: Trace, by: float = 0.0) -> bool:
    """Whether a replay is better than another by more than so much money. A feasible one beats any that is not."""
    return (trace.feasible, trace.objective) > (other.feasible, other.objective + by)


def money_moved(trace: Trace) -> float:
    """The sum of the sizes of its incomes and costs: the scale against which a gain is large or small."""
    return sum(abs(trace.total(term.name)) for term in terms_without(PENALTY))


def no_flows(task: Task) -> Floats:
    """The schedule that asks for nothing, for a planner that has to give one before it has found any."""
    return np.zeros((task.river.timeline.steps - task.first_step, len(task.river.waterways)))

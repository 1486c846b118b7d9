"""Comparing replays, and handing them to the task."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.money import PENALTY, terms_without
from hydrogym.planning.planner import Task
from hydrogym.simulation.schedule import schedule_table
from hydrogym.simulation.simulator import Trace

ROUNDING_SHARE = 1e-7
"""Of the money that a plan moves. Two replays that differ by less earn the same."""


def outranks(trace: Trace, other: Trace, by: float = 0.0) -> bool:
    """Whether a replay is better than another by more than so much money. A feasible one beats any that is not."""
    return (trace.feasible, trace.objective) > (other.feasible, other.objective + by)


def money_moved(trace: Trace) -> float:
    """The sum of the sizes of its incomes and costs: the scale against which a gain is large or small."""
    return sum(abs(trace.total(term.name)) for term in terms_without(PENALTY))  # soft breaches count


def no_flows(task: Task) -> Floats:
    """The schedule that asks for nothing, for a planner that has to give one before it has found any."""
    return np.zeros((task.river.timeline.steps - task.first_step, len(task.river.waterways)))


def offer_replay(task: Task, trace: Trace) -> Trace:
    """Offer a replay's flows to the task, and give the better of that replay and the task's.

    The counts of running units are left to the plants, unless fixing them as in the replay earns more.
    """
    with_free_counts = task.offer(trace.flows_m3s)
    rounding = ROUNDING_SHARE * money_moved(trace)
    if outranks(trace, with_free_counts, by=rounding / 100):
        task.offer(schedule_table(task.river, task.first_step, trace.flows_m3s, trace.fixed_running))
    return with_free_counts if outranks(with_free_counts, trace, by=rounding) else trace

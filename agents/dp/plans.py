"""Handing a recursion's plan to the task."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.schedule import FREE, schedule_table
from hydrogym.simulation.simulator import Trace


def offer(task: Task, flows_m3s: Floats, running: Ints) -> Trace:
    """Offer a plan, with its counts of units fixed only in the steps where the plants would choose others.

    To find those steps takes two more replays. With no time left for them, all its counts stay fixed.
    """
    if task.seconds_left <= 0:
        return task.offer(schedule_table(task.river, task.first_step, flows_m3s, running))
    with_counts = task.simulator.run(flows_m3s, task.start, running)
    actual_m3s = with_counts.flows_m3s
    without_counts = task.simulator.run(actual_m3s, task.start)
    differs = (with_counts.units["running"] != without_counts.units["running"]).any(axis=1, keepdims=True)
    if not differs.any():
        return task.offer(actual_m3s)
    needed_counts = np.where(differs, running, FREE)
    return task.offer(schedule_table(task.river, task.first_step, actual_m3s, needed_counts))

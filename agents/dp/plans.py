"""Handing a recursion's plan to the task."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.schedule import FREE, schedule_table
from hydrogym.simulation.simulator import Trace


def offer(task: Task, flows_m3s: Floats, running: Ints) -> Trace:
    """Offer a plan, with its counts of units fixed only in the steps where the plants would choose others."""
    fixed = task.simulator.run(flows_m3s, task.start, running)
    free = task.simulator.run(fixed.flows_m3s, task.start)
    differs = (fixed.units["running"] != free.units["running"]).any(axis=1, keepdims=True)
    if not differs.any():
        return task.offer(fixed.flows_m3s)
    return task.offer(schedule_table(task.river, task.first_step, fixed.flows_m3s, np.where(differs, running, FREE)))

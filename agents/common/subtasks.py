"""A part of a planner's work, with a best plan and a clock of its own."""

from hydrogym.planning.planner import Task


def subtask(task: Task, seconds: float) -> Task:
    """The same river and start, for so many seconds from now. It is for the same thread, as it shares the simulator."""
    part = Task(task.simulator, state=task.state)
    part.time_limit_s = max(seconds, 0.0)
    return part

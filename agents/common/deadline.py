"""Abandon work at the time limit where a part of it would be of no use, such as sampling a plant."""

from hydrogym.planning.planner import Task


class OutOfTimeError(Exception):
    """The task's time limit has passed."""


def check_time(task: Task) -> None:
    """Raise `OutOfTimeError` if the task has no time left."""
    if task.seconds_left <= 0:
        raise OutOfTimeError

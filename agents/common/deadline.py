"""Leave work that has no use half done, such as sampling a plant, when the time is up."""

from hydrogym.planning.planner import Task


class OutOfTimeError(Exception):
    """The task's time limit has passed."""


def check_time(task: Task) -> None:
    if task.seconds_left <= 0:
        raise OutOfTimeError

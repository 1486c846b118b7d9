"""The time that a proof may take."""

from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError


class Clock:
    """It runs for so many seconds, or to the task's own limit, which another thread may cut short."""

    def __init__(self, task: Task, seconds: float) -> None:
        self._task, self._began_s, self._seconds = task, task.seconds_used, seconds

    @property
    def seconds_used(self) -> float:
        return self._task.seconds_used - self._began_s

    def check(self) -> float:
        """The seconds left, if there are any."""
        if (left := min(self._seconds - self.seconds_used, self._task.seconds_left)) <= 0:
            raise OutOfTimeError
        return left

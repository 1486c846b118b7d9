"""The time that a proof may take."""

from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError


class ProofTimer:
    """It runs for so many seconds, or to the task's own limit, which another thread may cut short."""

    def __init__(self, task: Task, seconds: float) -> None:
        self._task = task
        self._began_s = task.seconds_used
        self._allowed_s = seconds

    @property
    def seconds_used(self) -> float:
        return self._task.seconds_used - self._began_s

    def check(self) -> float:
        """Return the seconds left, or raise `OutOfTimeError` if there are none."""
        left_s = min(self._allowed_s - self.seconds_used, self._task.seconds_left)
        if left_s <= 0:
            raise OutOfTimeError
        return left_s

"""The time and the work that one call of a proof may take."""

import math

from hydrogym.planning.planner import Task

from ..common.deadline import OutOfTimeError


class ProofTimer:
    """It runs to the task's limit, which another thread may cut short, or until the work is spent.

    Work is counted in simplex iterations × rows, and all else is converted to that. About 6e7 take a second.
    """

    def __init__(self, task: Task) -> None:
        self.restart(task)

    def restart(self, task: Task, most_work: float = math.inf) -> None:
        self._task = task
        self.work_left = most_work

    def spend(self, work: float) -> None:
        self.work_left -= work

    def check(self) -> float:
        """Return the seconds left, or raise `OutOfTimeError` if no time or no work is left."""
        left_s = self._task.seconds_left
        if left_s <= 0 or self.work_left <= 0:
            raise OutOfTimeError
        return left_s

"""How a time limit is shared between the windows, and what is done where it is too short for them.

The time left, less a reserve for one plan of the baseline, is spread evenly over the periods left. If a period's share
is too short to set a window up, the baseline decides instead, and plans again as often as there is time for.
"""

import math

from hydrogym.planning.planner import Task

_LEAST_SET_UPS = 2
"""A window is worth planning if its time is that of so many set-ups, so that its planner gets half."""


class Pace:
    """A period runs from one planning step to the next.

    Attributes:
        baseline_s: What the baseline last took for all the steps left.
        set_up_s: What it takes to cut a window out: the least so far, which a busy moment cannot spoil. None at first.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self.baseline_s = 0.0
        self.set_up_s: float | None = None

    def note_set_up(self, seconds: float) -> None:
        self.set_up_s = seconds if self.set_up_s is None else min(self.set_up_s, seconds)

    def window_s(self, periods_left: int) -> float | None:
        """The seconds for the next window; None if they are too few."""
        seconds = self.spare_s / periods_left
        if self.set_up_s is None:  # until it is known, it may take as long as the baseline
            return seconds if self.spare_s > self.baseline_s else None
        return seconds if seconds > _LEAST_SET_UPS * self.set_up_s else None

    def baseline_periods(self, periods_left: int) -> int:
        """For how many periods to follow a plan of the baseline that has just been made.

        Its later plans are spread evenly. The last comes at the last planning step, which knows most of the end.
        """
        if self._task.seconds_left < self.baseline_s or periods_left == 1:
            return periods_left
        later_plans = max(self._task.seconds_left // max(self.baseline_s, 1e-9), 1)
        return math.ceil((periods_left - 1) / later_plans)

    @property
    def spare_s(self) -> float:
        return max(self._task.seconds_left - self.baseline_s, 0.0)

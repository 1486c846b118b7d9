"""The linear programme at fixed head."""

import numpy as np
from pydantic import Field

from hydrogym.planning.planner import Planner, Task

from .deadline import OutOfTimeError
from .dive import settle
from .memory import check_programme
from .network import Network
from .outlook import Outlook


class LinearProgramme(Planner):
    """A linear programme at the start's heads, moved onto flows that the machines can take."""

    segments: int = Field(4, ge=1, le=32, description="The most straight pieces in a plant's power curve.")

    def plan(self, task: Task) -> None:
        check_programme(task)
        outlook = Outlook(task)
        try:
            network = Network(outlook, self.segments, task)
            if not network.has_bends:
                network.programme.price_cheaply()
            settle(task, network)
        except OutOfTimeError:
            task.offer(np.zeros((len(outlook.steps), len(task.river.waterways))))

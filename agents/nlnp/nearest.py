"""The plan nearest to a given one that keeps the rules, where that takes a choice of units.

    minimise    a price × Σ |flow − the given flow| − the money of `linearised`
    subject to  the rows of `linearised`

The price is more than water can earn, so money only decides between plans that are about as near.
"""

import numpy as np

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..linear.builder import NO_COLUMN
from .linearised import Linearised


class NearestPlan(Linearised):
    """Soft rules count for more than the distance, as in a rule of thumb that keeps whatever it can."""

    def __init__(self, task: Task, trace: Trace) -> None:
        self._given_m3s = trace.flows_m3s
        super().__init__(task, trace)

    def _build(self) -> None:
        super()._build()
        self.insist_on_soft_rules()
        shape = self.released.shape
        pumped = np.full(shape, NO_COLUMN)
        pumped[:, : len(self.river.plants)] = self.pumped
        self._charge_distance([(self.released, 1), (pumped, -1)], self._given_m3s)

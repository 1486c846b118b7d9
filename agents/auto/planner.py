"""The `auto` planner: a portfolio of the other methods, which start from each other's best plan.

It stops when (upper bound − objective) / |objective| ≤ `gap`, when no method gains any more, or at the time limit.
"""

import math

from pydantic import Field

from hydrogym.model.table import Number
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

from ..common.memory import check_modes, check_programme
from ..dp import DynamicProgramme
from ..lagrangian import Lagrangian
from ..nlnp.linearised import LINEARISED_MONEY_TERMS
from ..optimiser import Optimiser
from .repeatable import RepeatableRun
from .timed import TimedRun

DEFAULT_LIMIT_S = 10.0


class Auto(Optimiser):
    """Chain the methods that suit the river, prove how good the plan is, and stop when done or after 10 s."""

    money_terms = LINEARISED_MONEY_TERMS

    gap: Number = Field(1e-5, ge=0, le=1, description="Stop when the plan is proven to be this near the best.")
    repeatable: bool = Field(
        False, description="Do a fixed amount of work on one thread, with no default time limit, so that runs repeat."
    )

    def load_kernels(self, simulator: Simulator) -> None:
        for planner in (Lagrangian(), DynamicProgramme()):
            planner.load_kernels(simulator)

    def check_size(self, task: Task) -> None:
        check_programme(task)
        check_modes(task)

    def search(self, task: Task) -> None:
        if self.repeatable:
            RepeatableRun(task, self.gap).plan(self.tidy)
            return
        if task.time_limit_s == math.inf:
            task.time_limit_s = DEFAULT_LIMIT_S
        TimedRun(task, self.gap).plan(self.tidy)

    def plan(self, task: Task) -> None:
        """The floor is the first of its methods, and the plan is tidied before its gap is told."""
        self.search_alone(task)

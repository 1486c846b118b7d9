"""The `milp` planner. `programme` states its programme, and `head_iteration` how it follows the heads."""

from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..nlnp import NonLinearNetwork
from ..nlnp.improve import improve
from ..nlnp.linearised import LINEARISED_MONEY_TERMS
from ..optimiser import Optimiser
from .head_iteration import HeadIteration
from .windows import fix_and_optimise

_REPAIR_NODES_FACTOR = 10
"""A feasible plan is worth more work than a better one."""
_WINDOW_ITERATIONS_A_NODE = 300
"""The windows get so many iterations of the simplex method for each of the option's `nodes`."""
_COMMITMENT_TIME_SHARE = 0.9
"""Of the time left. The rest is for the last refinement of the flows, and the water values."""


class MixedIntegerProgramme(Optimiser):
    """Unit commitment by mixed-integer programmes, iterated on head and refined by linear ones.

    Example:
        result = hydrogym.plan("four-units", "milp", nodes=100)
    """

    money_terms = LINEARISED_MONEY_TERMS

    nodes: Whole = Field(
        500, ge=1, le=10**8, description="The most nodes in one search for profit; all other work grows with it."
    )

    def check_size(self, task: Task) -> None:
        NonLinearNetwork().check_size(task)

    def search(self, task: Task) -> None:
        NonLinearNetwork(searches=0).search(task)
        if task.best is None:
            return
        start = task.best
        start_water_values = task.water_value_per_hm3
        task.details["start_objective"] = start.objective
        if task.seconds_left <= 0:
            return
        try:
            committed = self._commit_units(task, start)
            improve(task, committed, searches=0)
        finally:  # also after Ctrl-C
            water_values_are_stale = task.best is not start and task.water_value_per_hm3 is start_water_values
            if water_values_are_stale:
                task.water_value_per_hm3 = None

    def _commit_units(self, task: Task, start: Trace) -> Trace:
        iteration = HeadIteration(task, start, _COMMITMENT_TIME_SHARE * task.seconds_left)
        iteration.repair(_REPAIR_NODES_FACTOR * self.nodes)
        is_proven = iteration.solve_whole_horizon(self.nodes)
        if not is_proven:
            most_iterations = iteration.simplex_iterations + self.nodes * _WINDOW_ITERATIONS_A_NODE
            fix_and_optimise(task, iteration, most_iterations)
        return iteration.best

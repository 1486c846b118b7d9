"""The `milp` planner."""

import numpy as np
from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Planner, Task

from ..common.deadline import OutOfTimeError
from ..nlnp import NonLinearNetwork
from ..nlnp.improve import improve
from ..nlnp.linearised import LINEARISED_MONEY_TERMS
from .search import Part, Search
from .solver import LEAN
from .windows import sweep

_MOST_ROUNDS, _MENDING_EFFORT = 8, 10
_ITERATIONS_A_NODE = 300
_SEARCH_TIME_SHARE = 0.9


class MixedIntegerProgramme(Planner):
    """Unit commitment by mixed-integer programmes, iterated on head and refined by linear ones."""

    money_terms = LINEARISED_MONEY_TERMS

    nodes: Whole = Field(
        500, ge=1, le=10**8, description="The most nodes in one search for profit; all other work grows with it."
    )

    def plan(self, task: Task) -> None:
        NonLinearNetwork(searches=0).plan(task)
        assert task.best is not None
        task.details["start_objective"] = task.best.objective
        if task.seconds_left <= 0:
            return
        start, start_values = task.best, task.water_value_per_hm3
        try:
            search = Search(task, task.best, _SEARCH_TIME_SHARE * task.seconds_left)
            search.mend(LEAN | {"mip_max_nodes": _MENDING_EFFORT * self.nodes})
            if not self._commit_all(task, search):
                sweep(task, search, search.iterations + self.nodes * _ITERATIONS_A_NODE)
            improve(task, search.best, searches=0)
        except OutOfTimeError:
            pass
        finally:  # also after Ctrl-C
            if task.best is not start and task.water_value_per_hm3 is start_values:
                task.water_value_per_hm3 = None

    def _commit_all(self, task: Task, search: Search) -> bool:
        """Solve the whole horizon, again at the new heads, and so on. Says whether that left nothing to gain."""
        cells = np.ones(search.best.flows_m3s.shape, bool)
        for _ in range(_MOST_ROUNDS):
            outcome = search.commit([Part(cells, cells, LEAN | {"mip_max_nodes": self.nodes})])
            if not outcome.is_proven and search.best.feasible:
                return False
            if not (outcome.gained or outcome.was_misled):
                break
        return outcome.is_proven

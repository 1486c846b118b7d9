"""The `nlnp` planner. `linearised` states its programme."""

from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Planner, Task

from ..common.memory import check_modes, check_programme
from ..common.replays import no_flows
from ..lp import LinearProgramme
from .improve import improve
from .linearised import LINEARISED_MONEY_TERMS


class NonLinearNetwork(Planner):
    """Successive linear programmes that follow the heads and the power curves, from the plan of `lp`.

    Example:
        result = hydrogym.plan("head-sensitive", "nlnp", searches=0)
    """

    money_terms = LINEARISED_MONEY_TERMS

    searches: Whole = Field(
        3, ge=0, le=100, description="The most searches for a better choice of running units; 0 keeps that of `lp`."
    )

    rounds: Whole | None = Field(
        None, ge=1, description="The most rounds of the last refinement of the flows. Default: until it settles."
    )

    def plan(self, task: Task) -> None:
        check_programme(task)
        check_modes(task)
        task.offer(no_flows(task))  # a plan to give, should Ctrl-C come early
        LinearProgramme().plan(task)
        assert task.best is not None
        task.details["start_objective"] = task.best.objective
        task.report()
        improve(task, task.best, self.searches, self.rounds)

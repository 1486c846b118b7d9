"""The `nlnp` planner. `linearised` states its programme."""

from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Task

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import check_time
from ..common.memory import check_modes, check_programme
from ..common.replays import ROUNDING_SHARE, money_moved, outranks
from ..lp import LinearProgramme
from ..optimiser import Optimiser
from .improve import improve
from .linearised import LINEARISED_MONEY_TERMS


class NonLinearNetwork(Optimiser):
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

    def check_size(self, task: Task) -> None:
        check_programme(task)
        check_modes(task)

    def search(self, task: Task) -> None:
        LinearProgramme().search_for_start(task)
        if task.best is None:
            return
        task.details["start_objective"] = task.best.objective
        task.report()
        improve(task, task.best, self.searches, self.rounds)

        check_time(task)
        baseline = pass_the_water(task)
        if baseline.feasible and outranks(baseline, task.best, by=ROUNDING_SHARE * money_moved(baseline)):
            improve(task, baseline, self.searches, self.rounds)

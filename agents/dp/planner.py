"""The `dp` planner: the grid where it applies, then the corridors."""

from typing import Annotated

from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..baselines.run_of_river import RunOfRiver
from ..baselines.threshold import Threshold
from ..common.memory import check_corridors
from .corridors import improve
from .grid import GridPlan, UnsolvedError, example_call, solve_grid
from .sweep import example_calls

_TABLE_ERROR = 1e-6


class DynamicProgramme(Planner):
    """Dynamic programming: exact on a volume grid for one lake and plant, and a local search for anything else."""

    states: Annotated[Whole, Field(ge=1, le=100_000)] = Field(
        2000, description="The even steps into which the grid cuts the range of a single lake's volumes."
    )

    def load_kernels(self, simulator: Simulator) -> None:
        simulator.compile(example_call(), *example_calls(simulator))

    def plan(self, task: Task) -> None:
        check_corridors(task)
        _label(task, "the run was interrupted")
        RunOfRiver().plan(task)
        try:
            grid = solve_grid(task, self.states)
        except UnsolvedError as reason:
            _label(task, str(reason))
            if task.seconds_left > 2 * task.seconds_used:
                Threshold().plan(task)
            improve(task, _best(task))
            return
        task.details.update(states=grid.states, grid_step_hm3=grid.step_hm3, grid_objective=grid.objective)
        task.report(grid_objective=grid.objective)
        _label(task, _doubt(grid, _best(task)))
        leader = _best(task)
        improve(task, grid.trace, near_best=True)
        if _best(task) is leader and leader is not grid.trace:
            improve(task, leader)
        _label(task, _doubt(grid, _best(task)))


def _best(task: Task) -> Trace:
    assert task.best is not None  # a baseline always offers a plan
    return task.best


def _doubt(grid: GridPlan, best: Trace) -> str | None:
    """Why some plan on the grid might beat the best one, if it might."""
    if grid.has_gaps:
        return "some units can run at only some of the lake's levels"
    if not best.feasible or best.objective < grid.objective - _TABLE_ERROR * max(abs(grid.objective), 1):
        return "the replay falls short of the grid's own figure"
    return None


def _label(task: Task, local_because: str | None) -> None:
    task.details.update(exact_on_grid=local_because is None, local_because=local_because)

"""The `dp` planner: the grid where it applies, then the corridors."""

from typing import Annotated

from pydantic import Field

from hydrogym.model.table import Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

from ..run_of_river import RunOfRiver
from .corridors import improve
from .grid import UnsolvedError, example_call, solve_grid
from .sweep import example_calls

_TABLE_ERROR = 1e-6


class DynamicProgramme(Planner):
    """Dynamic programming: exact on a volume grid for one lake and plant, and a local search for anything else."""

    states: Annotated[Whole, Field(ge=2, le=100_000)] = Field(
        2000, description="The even steps into which a lake's range of volumes is cut."
    )

    def load_kernels(self, simulator: Simulator) -> None:
        simulator.compile(example_call(), *example_calls(simulator))

    def plan(self, task: Task) -> None:
        task.details.update(exact=False, local_because="the run was interrupted")
        RunOfRiver().plan(task)
        assert task.best is not None
        try:
            grid = solve_grid(task, self.states)
        except UnsolvedError as reason:
            task.details["local_because"] = str(reason)
            improve(task, task.best, self.states)
            return
        task.details.update(states=grid.states, grid_step_hm3=grid.step_hm3, grid_objective=grid.objective)
        task.report(grid_objective=grid.objective)
        if improve(task, grid.trace, self.states) is not task.best:
            improve(task, task.best, self.states)
        if not grid.power_rises:
            task.details["local_because"] = "the plant's power falls somewhere as its flow rises"
        elif not task.best.feasible or task.best.objective < grid.objective - _TABLE_ERROR * abs(grid.objective):
            task.details["local_because"] = "the replay falls short of the grid's plan"
        else:
            task.details.update(exact=True, local_because=None)

"""The `dp` planner: the grid where it applies, then the corridors."""

from typing import Annotated

from pydantic import Field

from hydrogym.features import Feature
from hydrogym.model.scenario import Scenario
from hydrogym.model.table import Whole
from hydrogym.money import MoneyTerm
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..baselines.run_of_river import RunOfRiver
from ..baselines.threshold import Threshold
from ..common.memory import check_corridors
from ..common.replays import outranks
from ..optimiser import Optimiser
from . import corridor_kernel, grid_kernel
from .corridors import improve
from .grid import GridPlan, UnsolvedError, solve_grid
from .grid_scope import GRID_MONEY_TERMS

_TABLE_ERROR = 1e-6
"""The share by which a replay may fall short of the grid's figure, since the grid interpolates power."""


class DynamicProgramme(Optimiser):
    """Dynamic programming: exact on a volume grid for one reservoir and plant, and a local search for anything else."""

    money_terms = GRID_MONEY_TERMS
    refused_features = frozenset(Feature) - {
        Feature.ONE_SIDED_FINAL_VOLUMES,
        Feature.PRICE_SLOPE,
        Feature.STOP_COSTS,
        Feature.VARIABLE_PUMPS,
        Feature.PUMP_ONLY_UNITS,
        Feature.CUTS,
    }

    states: Annotated[Whole, Field(ge=1, le=100_000)] = Field(
        2000, description="The even steps into which the grid cuts the range of a single reservoir's volumes."
    )

    def money_terms_left_out(self, scenario: Scenario) -> list[MoneyTerm]:
        """None: a river with a term that the grid lacks gets the corridors alone, whose replays count every term."""
        return []

    def load_kernels(self, simulator: Simulator) -> None:
        super().load_kernels(simulator)
        simulator.compile(grid_kernel.example_call(), *corridor_kernel.example_calls(simulator))

    def check_size(self, task: Task) -> None:
        check_corridors(task)

    def search(self, task: Task) -> None:
        # An interrupted run keeps the last label.
        _label(task, local_because="the run was interrupted")
        RunOfRiver().plan(task)
        try:
            grid = solve_grid(task, self.states)
        except UnsolvedError as reason:
            _label(task, local_because=str(reason))
            _improve_baselines(task)
        else:
            _refine(task, grid)


def _improve_baselines(task: Task) -> None:
    passed = _best(task)
    has_time_for_another = task.seconds_left > 2 * task.seconds_used
    if has_time_for_another:
        Threshold().plan(task)
    start = _best(task)
    is_thresholds = start is not passed and "fell_back_on" not in task.details
    task.details.pop("fell_back_on", None)
    try:
        improve(task, start)
    finally:
        if is_thresholds and task.seconds_left <= 0 and not outranks(_best(task), start):
            task.details["fell_back_on"] = "threshold"


def _refine(task: Task, grid: GridPlan) -> None:
    """Improve the grid's plan off the grid, and the baseline's too if that stays the better one."""
    task.details.update(states=grid.states, grid_step_hm3=grid.step_hm3, grid_objective=grid.objective)
    task.report(grid_objective=grid.objective)
    best_before = _best(task)
    _label(task, local_because=_why_not_exact(grid, best_before))

    improve(task, grid.trace, near_best=True)
    if _best(task) is best_before and best_before is not grid.trace:
        improve(task, best_before)
    _label(task, local_because=_why_not_exact(grid, _best(task)))


def _best(task: Task) -> Trace:
    assert task.best is not None  # a baseline always offers a plan
    return task.best


def _why_not_exact(grid: GridPlan, best: Trace) -> str | None:
    """Why some plan on the grid might beat the best one, if it might."""
    if grid.has_gaps:
        return "some units can run at only some of the reservoir's levels"
    least_objective = grid.objective - _TABLE_ERROR * max(abs(grid.objective), 1)
    if not best.feasible or best.objective < least_objective:
        return "the replay falls short of the grid's own figure"
    return None


def _label(task: Task, local_because: str | None) -> None:
    task.details.update(exact_on_grid=local_because is None, local_because=local_because)

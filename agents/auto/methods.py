"""The methods that `auto` chains, each in the form that a stage takes."""

import math

from hydrogym.model.curves import depends_on
from hydrogym.model.river import River
from hydrogym.planning.planner import Task

from .. import dp
from ..common.memory import check_corridors
from ..milp import improve_by_windows, rebuild_by_windows
from ..nlnp.improve import improve

_SEARCHES = 3


def has_choices(river: River) -> bool:
    """Whether some plant has options that no small change of flow connects: off or on, pump or not, two peaks."""
    return any(
        kind.least_flow_m3s > 0
        or any([kind.spec.min_power_mw, kind.spec.forbidden_flow_m3s, kind.spec.pump, kind.spec.start_cost])
        or any(depends_on(kind.spec.conversion[1], quantity) for quantity in ("flow_m3s", "power_mw"))
        for kind in river.unit_types.values()
    )


def storage_reservoirs(river: River) -> int:
    return sum(high > low for low, high in (reservoir.storage.span_hm3 for reservoir in river.reservoirs))


def climb(task: Task, most_rounds: int | None = None) -> None:
    if task.best is not None:
        improve(task, task.best, searches=0, most_rounds=most_rounds)


def search(task: Task) -> None:
    if task.best is not None:
        improve(task, task.best, _SEARCHES)


def windows(task: Task, most_iterations: float = math.inf) -> None:
    if task.best is not None:
        improve_by_windows(task, task.best, task.seconds_left, most_iterations)


def rebuild(task: Task) -> None:
    if task.best is not None:
        rebuild_by_windows(task, task.best, task.seconds_left)


def corridors(task: Task, most_work: float = math.inf) -> None:
    if task.best is not None:
        check_corridors(task)
        dp.improve(task, task.best, near_best=task.best.feasible and not has_choices(task.river), most_work=most_work)

"""The methods that `auto` chains, in the form that a stage takes: each improves its task's best plan, if it has one."""

import math

from hydrogym.model.curves import depends_on
from hydrogym.model.features import features_of
from hydrogym.model.machines import UnitType
from hydrogym.model.river import River
from hydrogym.planning.planner import Task

from .. import dp
from ..baselines.guard import MOST_ROUNDS
from ..baselines.run_of_river import pass_the_water
from ..common.memory import check_corridors
from ..lp import LinearProgramme
from ..milp import improve_by_windows, rebuild_by_windows
from ..milp.head_iteration import HeadIteration
from ..milp.windows import fix_and_optimise
from ..nlnp.improve import improve

_SEARCHES = 3
_WHOLE_HORIZON_NODES = 2000


def has_choices(river: River) -> bool:
    """Whether some plant has options that no small change of flow connects: off or on, pump or not, two peaks."""
    return bool(river.reserves) or any(map(_unit_type_has_choices, river.unit_types.values()))


def _unit_type_has_choices(unit_type: UnitType) -> bool:
    spec = unit_type.spec
    has_gaps = unit_type.least_flow_m3s > 0 or bool(spec.min_power_mw) or bool(spec.forbidden_flow_m3s)
    _, conversion_curve = spec.conversion
    varies_with_load = depends_on(conversion_curve, "flow_m3s") or depends_on(conversion_curve, "power_mw")
    counts_matter = any((spec.start_cost, spec.stop_cost, spec.min_up_minutes, spec.min_down_minutes))
    return has_gaps or varies_with_load or spec.pump is not None or counts_matter


def floor(task: Task) -> None:
    """`run-of-river` without its repair. Its later rounds seldom mend a feature's rule, so there they can wait too."""
    task.keep(pass_the_water(task, most_rounds=1 if features_of(task.river) else MOST_ROUNDS))


def linear_start(task: Task) -> None:
    """`lp`, as far as `nlnp` needs it."""
    planner = LinearProgramme()
    planner.check_size(task)
    planner.search_for_start(task)


def successive_lp(task: Task, most_rounds: int | None = None) -> None:
    """`nlnp` without its search: refine the flows."""
    if task.best is not None:
        improve(task, task.best, searches=0, most_rounds=most_rounds)


def local_search(task: Task) -> None:
    """`nlnp` with its search over the combinations that run."""
    if task.best is not None:
        improve(task, task.best, _SEARCHES)


def dive_and_search(task: Task) -> None:
    """The same after a dive, for a plan of `lp`, whose commitment has heeded neither heads nor start costs."""
    if task.best is not None:
        improve(task, task.best, _SEARCHES, dives=True)


def milp_windows(task: Task, most_iterations: float = math.inf) -> None:
    """`milp` on one window of steps at a time."""
    if task.best is not None:
        improve_by_windows(task, task.best, task.seconds_left, most_iterations)


def milp_whole(task: Task) -> None:
    """`milp` on all steps at once, and if that is too much for it, on windows."""
    if task.best is not None:
        iteration = HeadIteration(task, task.best, task.seconds_left)
        if not iteration.solve_whole_horizon(_WHOLE_HORIZON_NODES):
            fix_and_optimise(task, iteration)


def milp_rebuild(task: Task) -> None:
    """`milp` rebuilds the unit commitment by relax-and-fix."""
    if task.best is not None:
        rebuild_by_windows(task, task.best, task.seconds_left)


def dp_corridors(task: Task, most_work: float = math.inf) -> None:
    """`dp` in corridors around the plan."""
    if task.best is not None:
        check_corridors(task)
        near_best = task.best.feasible and not has_choices(task.river)
        dp.improve(task, task.best, near_best=near_best, most_work=most_work)

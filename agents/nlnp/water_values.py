"""Water values for any plan, whichever planner made it: the duals of the water balance, linearised at that plan."""

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.memory import check_modes, check_programme
from .linearised import Linearised


def water_values_per_hm3(task: Task, trace: Trace) -> Floats | None:
    """What one more hm³ of inflow would earn, at a plan's heads. Which units the plan runs plays no part.

    Args:
        task: The river, its start and the time limit.
        trace: A replay of the task's steps left.

    Returns:
        Money per hm³, as [step, reservoir]. None if the time runs out, or if more water would break a rule.

    Example:
        task.water_value_per_hm3 = water_values_per_hm3(task, task.best)
    """
    check_programme(task)
    check_modes(task)
    try:
        return Linearised(task, trace).free_water_values_per_hm3()
    except OutOfTimeError:
        return None

"""Water values for any plan, whichever planner made it."""

from contextlib import suppress

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.memory import check_modes, check_programme
from .linearised import Linearised


def water_values_per_hm3(task: Task, trace: Trace) -> Floats | None:
    """By step and lake, at the plan's heads. Which units it runs plays no part."""
    check_programme(task)
    check_modes(task)
    with suppress(OutOfTimeError):
        return Linearised(task, trace).free_water_values_per_hm3()
    return None

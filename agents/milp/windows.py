"""Better a plan by small mixed-integer programmes, each with binaries for only a few steps.

Fix-and-optimise moves a window along the horizon, and keeps whatever earns more (Helber and Sahling, "A
fix-and-optimize approach for the multi-level capacitated lot sizing problem"):

    steps:    fixed | flows move, same pieces | any piece | flows move, same pieces | fixed

Relax-and-fix builds another commitment from the first step on, and so can leave a local optimum of the windows:

    steps:    flows move, pieces as decided | any piece | pieces may mix
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from hydrogym.arrays import Bools, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import outranks
from .head_iteration import HeadIteration
from .programme import MilpNeighbourhood

_WINDOW_STEPS = (6, 9, 14)
"""Each width is used until a whole sweep gains nothing, and then the next."""
_MARGIN_STEPS = 24
"""On either side of a window, flows may move for so many steps, to make up for its water."""
_WINDOWS_A_ROUND = 8
"""So many are solved at the same levels, before the next replay."""
_MOST_NODES = 100
"""In one window or stage."""
_STAGE_STEPS = 6
_STEPS_FIXED_A_STAGE = 2
"""The other steps of a stage look ahead, and the next stage decides them again."""


def improve_by_windows(task: Task, trace: Trace, seconds: float, most_iterations: float = np.inf) -> Trace:
    """Offer ever better plans to the task by fix-and-optimise, until no width of window gains any more.

    Args:
        task: The river, its start, its random numbers and its time limit.
        trace: Any replay of the task's steps left. It may break rules.
        seconds: A time limit for this call.
        most_iterations: It also ends once past so many iterations of the simplex method, which repeats exactly.

    Returns:
        The best replay that was found, or `trace`.

    Example:
        better = improve_by_windows(task, task.best, seconds=10)
    """
    if min(seconds, task.seconds_left) <= 0:
        return trace
    iteration = None
    with suppress(OutOfTimeError):
        iteration = HeadIteration(task, trace, seconds)
        fix_and_optimise(task, iteration, most_iterations)
    return trace if iteration is None else iteration.best


def rebuild_by_windows(task: Task, trace: Trace, seconds: float) -> Trace:
    """Build another commitment by relax-and-fix, better it by fix-and-optimise, and offer those plans to the task.

    Args:
        task: The river, its start, its random numbers and its time limit.
        trace: Any replay of the task's steps left. The programme is linearised at its levels.
        seconds: A time limit for this call.

    Returns:
        The better of the rebuilt plan and `trace`.

    Example:
        better = rebuild_by_windows(task, task.best, seconds=30)
    """
    if min(seconds, task.seconds_left) <= 0:
        return trace
    iteration = None
    with suppress(OutOfTimeError):
        iteration = HeadIteration(task, trace, seconds)
        if not iteration.waterways_with_choice().any():
            return trace
        is_rebuilt = iteration.relax_and_fix(_stages(trace))
        if is_rebuilt:
            fix_and_optimise(task, iteration)
    if iteration is not None and outranks(iteration.best, trace):
        return iteration.best
    return trace


def fix_and_optimise(task: Task, iteration: HeadIteration, most_iterations: float = np.inf) -> None:
    """Sweep ever wider windows over the horizon, until none gains or the time or the simplex iterations run out."""
    has_choice = iteration.waterways_with_choice()
    if not has_choice.any():
        return
    for width in _WINDOW_STEPS:
        sweep_gained = True
        while sweep_gained:
            sweep_gained = False
            windows = _windows(task, has_choice, width)
            while batch := list(islice(windows, _WINDOWS_A_ROUND)):
                if iteration.seconds_left <= 0 or iteration.simplex_iterations > most_iterations:
                    return
                sweep_gained |= iteration.run_round(batch).gained


def _windows(task: Task, has_choice: Bools, width: int) -> Iterator[MilpNeighbourhood]:
    """One sweep. Its windows overlap by half, and begin at a random offset so that each sweep has other edges."""
    step_count = task.river.timeline.steps - task.first_step
    step_of_cell = _step_of_cell(step_count, len(has_choice))
    stride = width // 2
    offset = int(task.rng.integers(stride))
    for first in range(-offset, step_count, stride):
        end = first + width
        is_in_window = (step_of_cell >= first) & (step_of_cell < end)
        is_near_window = (step_of_cell >= first - _MARGIN_STEPS) & (step_of_cell < end + _MARGIN_STEPS)
        yield MilpNeighbourhood(free=is_in_window & has_choice, moving=is_near_window, most_nodes=_MOST_NODES)


def _stages(trace: Trace) -> Iterator[MilpNeighbourhood]:
    """Those of relax-and-fix, from the first step to the last."""
    step_of_cell = _step_of_cell(*trace.flows_m3s.shape)
    every_cell = np.ones(step_of_cell.shape, bool)
    for first in range(0, len(step_of_cell), _STEPS_FIXED_A_STAGE):
        end = first + _STAGE_STEPS
        yield MilpNeighbourhood(
            free=(step_of_cell >= first) & (step_of_cell < end),
            moving=every_cell,
            most_nodes=_MOST_NODES,
            relaxed=step_of_cell >= end,
        )


def _step_of_cell(step_count: int, waterway_count: int) -> Ints:
    """As [step, waterway]."""
    return np.tile(np.arange(step_count)[:, None], (1, waterway_count))

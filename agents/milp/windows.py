"""Better a plan by small mixed-integer programmes, each over a few steps of a few waterways."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from hydrogym.arrays import Bools
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import outranks
from .search import Part, Search
from .solver import LEAN

_WIDTHS, _MARGIN_STEPS, _NODES, _PARTS_A_ROUND = (6, 9, 14), 24, 100, 8
_STAGE_STEPS, _STAGE_ADVANCE = 6, 2


def improve_by_windows(task: Task, trace: Trace, seconds: float, most_iterations: float = np.inf) -> Trace:
    """Offer ever better plans to the task, from any replay of its steps left, and return the last.

    It ends after `seconds`, at the task's time limit, once past `most_iterations` of the simplex method, or when no
    kind of window gains any more.
    """
    if min(seconds, task.seconds_left) <= 0:
        return trace
    search = None
    with suppress(OutOfTimeError):
        search = Search(task, trace, seconds)
        sweep(task, search, most_iterations)
    return trace if search is None else search.best


def rebuild_by_windows(task: Task, trace: Trace, seconds: float) -> Trace:
    """Commit anew from the first step to the last, at a replay's levels, and better that plan by windows.

    This leaves a local optimum that windows cannot. Gives the better of the new plan and the replay.
    """
    if min(seconds, task.seconds_left) <= 0:
        return trace
    search = None
    with suppress(OutOfTimeError):
        search = Search(task, trace, seconds)
        if search.has_choices().any() and search.start_afresh(_stages(trace)):
            sweep(task, search)
    return search.best if search is not None and outranks(search.best, trace) else trace


def _stages(trace: Trace) -> Iterator[tuple[Part, Bools]]:
    steps = np.indices(trace.flows_m3s.shape)[0]
    for first in range(0, len(steps), _STAGE_ADVANCE):
        later = steps >= first + _STAGE_STEPS
        yield Part((steps >= first) & ~later, steps >= 0, LEAN | {"mip_max_nodes": _NODES}), later


def sweep(task: Task, search: Search, most_iterations: float = np.inf) -> None:
    waterways = search.has_choices()
    for width in _WIDTHS if waterways.any() else ():
        gained = True
        while gained:
            gained, parts = False, _windows(task, waterways, width)
            while batch := list(islice(parts, _PARTS_A_ROUND)):
                if search.seconds_left <= 0 or search.iterations > most_iterations:
                    return
                gained |= search.commit(batch).gained


def _windows(task: Task, waterways: Bools, width: int) -> Iterator[Part]:
    steps = np.arange(task.river.timeline.steps - task.first_step)[:, None]
    for first in range(-int(task.rng.integers(width // 2)), len(steps), width // 2):
        free = (steps >= first) & (steps < first + width) & waterways
        moving = (steps >= first - _MARGIN_STEPS) & (steps < first + width + _MARGIN_STEPS)
        yield Part(free, np.broadcast_to(moving, free.shape), LEAN | {"mip_max_nodes": _NODES})

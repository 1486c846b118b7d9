"""Among plans that earn the same, take the one that a dispatcher would.

A search sees only money. Where water is worth nothing it may spill it, a week's surplus may go in one step, and at
equal prices a plant may swing between off and full load. So the best plan is changed, as far as its replay earns no
less.
"""

from contextlib import suppress

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Task
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError, check_time
from ..common.memory import check_programme
from ..common.replays import money_moved
from ..common.subtasks import subtask
from ..linear.dive import dive
from .ties import TieModel, plants_with_ties, untidiness_m3s

_GRACE_SHARE = 0.05
"""Of the time limit: how far tidying may run past it, since a search may use it all."""
_SAME_MONEY_SHARE = 1e-10
"""Of the money that a plan moves."""
_LEAST_TIDYING_M3S = 1e-4
_NO_SPILL_M3S = 1e-6


def tidy_plan(task: Task) -> None:
    """Replace the task's best plan, if it is feasible, by a tidier one that earns as much.

    Example:
        task.offer(schedule)
        tidy_plan(task)
    """
    if task.best is None or not task.best.feasible:
        return
    tidying = _Tidying(subtask(task, task.seconds_left + _GRACE_SHARE * task.time_limit_s), task.best)
    with suppress(OutOfTimeError, TooLargeError):
        tidying.close_spillways()
        tidying.break_ties()
    if tidying.best is not task.best:
        task.keep(tidying.best)


class _Tidying:
    def __init__(self, task: Task, trace: Trace) -> None:
        self._task = task
        self._river = task.river
        self._least_objective = trace.objective - _SAME_MONEY_SHARE * money_moved(trace)
        self.best = trace

    def close_spillways(self) -> None:
        """Try each reservoir with no spill but what overflows. Unlike the programme, this may change the heads."""
        for reservoir in self._river.order:
            spillway = self._river.spillway_of(reservoir)
            flows_m3s = self.best.flows_m3s
            if flows_m3s[:, spillway].max() > _NO_SPILL_M3S:
                flows_m3s[:, spillway] = 0
                self._take_if_tidier(flows_m3s)
                check_time(self._task)

    def break_ties(self) -> None:
        """Move all that can move. If the replay refuses that, as for its start costs, leave the plants as they are."""
        is_moving = plants_with_ties(self._task)
        if is_moving.any() and self._solve(is_moving):
            return
        gates_and_spills_m3s = self.best.flows_m3s[:, len(self._river.plants) :]
        if gates_and_spills_m3s.max() > _NO_SPILL_M3S:
            self._solve(np.zeros_like(is_moving))

    def _solve(self, is_moving: Bools) -> bool:
        """Says whether the programme's plan was taken."""
        check_time(self._task)
        check_programme(self._task)
        model = TieModel(self._task, self.best, is_moving)
        plan = dive(self._task, model, model.allowed_flows())
        return plan is not None and self._take_if_tidier(plan.flows_m3s, model.moves_unit_types())

    def _take_if_tidier(self, flows_m3s: Floats, moves_unit_types: Bools | bool = False) -> bool:
        running = np.where(moves_unit_types, FREE, self.best.fixed_running)
        trial = self._task.simulator.run(flows_m3s, self._task.start, running)
        tidying_m3s = untidiness_m3s(self._river, self.best) - untidiness_m3s(self._river, trial)
        is_taken = trial.feasible and trial.objective >= self._least_objective and tidying_m3s > _LEAST_TIDYING_M3S
        if is_taken:
            self.best = trial
        return is_taken

"""Successive approximation: improve a plan by dynamic programmes over one or two reservoirs, in corridors around it.

    plan[k+1] = the best path in corridor(plan[k], neighbourhood, resolution), by least breach and then most earnings

Each corridor holds the plan itself, so no sweep makes it worse. This module chooses the sweeps; `sweep.py` makes one.
The method is an addition to that of Catalão et al., which is the grid alone.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hydrogym.model.river import River
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError, check_time
from .neighbourhoods import Neighbourhood, Resolution, draw_outlets, has_storage, storage_below
from .sweep import Sweeper

_FOR_ONE_RESERVOIR = (
    Resolution(flow_step=1 / 2, flows_a_side=2, cells=40, work=2e4, coverage=1),
    Resolution(flow_step=1 / 4, flows_a_side=4, cells=200, work=4e4, coverage=1, relaxes_targets=True),
    Resolution(flow_step=1 / 6, flows_a_side=6, cells=1000, work=1e5, coverage=1),
    Resolution(flow_step=1 / 8, flows_a_side=8, cells=200, work=6e4, coverage=0.3),
    # This one finds one more block of flow that is paid for a little in many steps.
    Resolution(flow_step=0.03, flows_a_side=2, cells=300, work=8e4),
    Resolution(flow_step=0.15, flows_a_side=2, cells=16, work=2e4),
    Resolution(flow_step=0.02, flows_a_side=2, cells=16, work=2e4),
    Resolution(flow_step=0.003, flows_a_side=2, cells=16, work=2e4),
    Resolution(flow_step=0.0003, flows_a_side=2, cells=16, work=2e4),
)
_FOR_TWO_RESERVOIRS = (
    Resolution(flow_step=1 / 2, flows_a_side=2, cells=20, work=2e5, coverage=1),
    Resolution(flow_step=0.1, flows_a_side=1, cells=4, work=5e4),
    Resolution(flow_step=0.01, flows_a_side=1, cells=4, work=5e4),
)
_FARTHEST_ABSORBER = 3
"""Counted in reservoirs with storage, below the moving one."""
_SPILLING_SHARE = 0.3
"""Of the sweeps: those in which a reservoir that keeps its volumes spills what its outlet cannot take."""

_SETTLED = 1e-6
"""A gain below this share of the earnings is no reason for another sweep, nor ten times it for another round."""
_NEAR_BEST = 2e-3
"""A plan that cheap sweeps improve by less than this share is taken to be near the best."""
_FIRST_GAIN = 0.01
"""Until a round has gained, a sweep is expected to gain this share × its flow step squared: most if it is coarse."""
_KNOCK_ON_GAIN = 0.02
"""The share of one sweep's gain that each other type of sweep is then expected to find."""

_CHEAP_WORK = 5e6
"""About 0.1 s."""
_MOST_WORK_FOR_A_WEEK = 6e8
"""About 12 s. It applies without a time limit, and grows with the square root of the number of steps."""
_STEPS_A_WEEK = 168
_MOST_IDLE_ROUNDS = 4
"""So many rounds without a gain end the search."""
_MOST_IDLE_WORK = 3e7
"""Without a time limit, so does this much work in such rounds."""


@dataclass
class _SweepType:
    """A type of sweep, with the work that it takes and what it is expected to gain."""

    reservoir: int
    moving_count: int
    """How many reservoirs with storage move, from `reservoir` down."""
    held_count: int | None
    """How many below those keep their volumes before one absorbs the change; None where all do."""
    resolution: Resolution
    work: float = 0.0
    expected_gain: float = 0.0

    def draw_neighbourhood(self, river: River, rng: np.random.Generator) -> Neighbourhood:
        outlets = draw_outlets(river, rng)
        chain = [self.reservoir, *storage_below(river, outlets, self.reservoir)]
        absorber = None
        if self.held_count is not None and self.moving_count + self.held_count < len(chain):
            absorber = chain[self.moving_count + self.held_count]
        return Neighbourhood(
            moving=tuple(chain[: self.moving_count]),
            absorber=absorber,
            outlets=outlets,
            spills_rest=rng.random() < _SPILLING_SHARE,
        )


def improve(task: Task, trace: Trace, *, near_best: bool = False, most_work: float = math.inf) -> Trace:
    """Improve any plan for the task, and offer each gain. The result is a local optimum at best.

    A plan that breaks rules is repaired first, as far as the sweeps can. The search ends when it has settled, at the
    task's time limit, or without one after a fixed amount of work. `DynamicProgramme.load_kernels` keeps the compile
    off the task's clock.

    Args:
        task: What to plan.
        trace: A replay from the task's start.
        near_best: Make the costly sweeps only if the cheap ones gain much.
        most_work: Start no sweep after so many readings of a power curve, of which 5e7 take about a second.

    Returns:
        The replay of the last plan.

    Example:
        better = improve(task, task.offer(flows_m3s))
    """
    sweeper = None
    with suppress(OutOfTimeError):
        check_time(task)
        sweeper = Sweeper(task, trace)
        _search(sweeper, near_best, most_work)
    return trace if sweeper is None else sweeper.plan.trace


def _search(sweeper: Sweeper, near_best: bool, most_work: float) -> None:
    sweep_types = _sweep_types(sweeper)
    if near_best:
        given_earnings = sweeper.plan.earnings
        cheap_types = [sweep_type for sweep_type in sweep_types if sweep_type.work < _CHEAP_WORK]
        _settle(sweeper, cheap_types, most_idle_work=_CHEAP_WORK, most_work=most_work)
        gain = sweeper.plan.earnings - given_earnings
        if sweeper.plan.trace.feasible and gain < _NEAR_BEST * abs(given_earnings):
            return
    most_idle_work = _MOST_IDLE_WORK if sweeper.task.time_limit_s == math.inf else math.inf
    _settle(sweeper, sweep_types, most_idle_work=most_idle_work, most_work=most_work)


def _sweep_types(sweeper: Sweeper) -> list[_SweepType]:
    river = sweeper.task.river
    rng = sweeper.task.rng
    sweep_types = []
    for reservoir in river.order:
        count_below = 0
        if has_storage(river, reservoir):
            count_below = len(storage_below(river, draw_outlets(river, rng), reservoir))

        for held_count in (None, *range(min(count_below, _FARTHEST_ABSORBER))):
            sweep_types += [_SweepType(reservoir, 1, held_count, resolution) for resolution in _FOR_ONE_RESERVOIR]
        if count_below >= 1:
            sweep_types += [_SweepType(reservoir, 2, None, resolution) for resolution in _FOR_TWO_RESERVOIRS]
        if count_below >= 2:
            sweep_types += [_SweepType(reservoir, 2, 0, resolution) for resolution in _FOR_TWO_RESERVOIRS]

    for sweep_type in sweep_types:
        check_time(sweeper.task)
        sweep_type.work = sweeper.expected_work(sweep_type.draw_neighbourhood(river, rng), sweep_type.resolution)
    return sweep_types


def _settle(sweeper: Sweeper, sweep_types: list[_SweepType], most_idle_work: float, most_work: float) -> None:
    """Make rounds of sweeps until they stop gaining, or the time or the work is spent."""
    if sweeper.task.time_limit_s == math.inf:
        weeks = max(len(sweeper.horizon.steps) / _STEPS_A_WEEK, 1)
        most_work = min(most_work, _MOST_WORK_FOR_A_WEEK * math.sqrt(weeks))
    idle_rounds = 0
    work_at_last_gain = 0.0
    while idle_rounds < _MOST_IDLE_ROUNDS:
        before = sweeper.plan
        scale = max(abs(before.earnings), 1)
        for sweep_type in sweep_types:
            expected_share = 2 * _SETTLED
            if work_at_last_gain == 0:
                expected_share += _FIRST_GAIN * sweep_type.resolution.flow_step**2
            sweep_type.expected_gain = scale * expected_share
        if not _finish_round(sweeper, sweep_types, least_gain=_SETTLED * scale, most_work=most_work):
            return

        has_halved_breach = sweeper.plan.breach < before.breach / 2
        has_gained = sweeper.plan.earnings - before.earnings > 10 * _SETTLED * scale
        if has_halved_breach or has_gained:
            idle_rounds = 0
            work_at_last_gain = sweeper.work_done
        elif sweeper.work_done - work_at_last_gain > most_idle_work:
            return
        else:
            idle_rounds += 1


def _finish_round(sweeper: Sweeper, sweep_types: list[_SweepType], least_gain: float, most_work: float) -> bool:
    """Make the sweep that promises most for its work, until none promises enough. False if time or work runs out."""
    while True:
        promising = [sweep_type for sweep_type in sweep_types if sweep_type.expected_gain > least_gain]
        if not promising:
            return True
        if sweeper.task.seconds_left <= 0 or sweeper.work_done > most_work:
            return False
        chosen = max(promising, key=lambda sweep_type: sweep_type.expected_gain / sweep_type.work)
        _sweep_and_learn(sweeper, chosen, sweep_types)


def _sweep_and_learn(sweeper: Sweeper, chosen: _SweepType, sweep_types: list[_SweepType]) -> None:
    """Make one sweep, and learn from it what to expect of the next ones."""
    task = sweeper.task
    earnings_before = sweeper.plan.earnings
    work_before = sweeper.work_done
    resolution = chosen.resolution.varied(task.rng)
    sweeper.sweep(chosen.draw_neighbourhood(task.river, task.rng), resolution)

    # Repairing a breach may cost money, and is progress too.
    change = abs(sweeper.plan.earnings - earnings_before)
    for sweep_type in sweep_types:
        sweep_type.expected_gain += _KNOCK_ON_GAIN * change
    chosen.expected_gain = change / 2
    chosen.work = sweeper.work_done - work_before
    # `notch` is the flow step's column in a result's history.
    task.report(notch=resolution.flow_step)

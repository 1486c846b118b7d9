"""Successive approximation: improve a plan by dynamic programmes over a lake or two, in corridors around it."""

import math
from dataclasses import dataclass

import numpy as np

from hydrogym.model.river import OUT, River
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from .sweep import Move, Sweeper, Width

_ALONE = (
    Width(notch=1 / 2, notches=2, cells=40, work=2e4, reach=1),
    Width(notch=1 / 4, notches=4, cells=200, work=4e4, reach=1, loose=True),
    Width(notch=1 / 6, notches=6, cells=1000, work=1e5, reach=1),
    Width(notch=1 / 8, notches=8, cells=200, work=6e4, reach=0.3),
    Width(notch=0.03, notches=2, cells=300, work=8e4),  # one more block of flow, paid for a little in many steps
    *(Width(notch, notches=2, cells=16, work=2e4) for notch in (0.15, 0.02, 0.003, 0.0003)),
)
_PAIRED = (
    Width(notch=1 / 2, notches=2, cells=20, work=2e5, reach=1),
    *(Width(notch, notches=1, cells=4, work=5e4) for notch in (0.1, 0.01)),
)
_FARTHEST_ABSORBER, _SPILLING_SHARE = 3, 0.3
_SETTLED = 1e-6
"""A gain below this share of the objective is no reason for another sweep, nor ten times it for another round."""
_NEAR = 2e-3
"""A plan that cheap sweeps improve by less than this share is taken to be near the best."""
_STIRRING = 0.02
"""The share of one sweep's gain that each of the other kinds is then expected to find."""
_LITTLE_WORK, _MOST_WORK = 5e6, 6e8
"""About 0.1 s and 12 s."""
_QUIET_ROUNDS, _QUIET_WORK = 4, 3e7
"""Rounds without a gain end the search once they reach either. Under a time limit only their number counts."""


@dataclass
class _Kind:
    """A kind of sweep, with the work that it takes and what it is expected to gain."""

    reservoir: int
    moving: int
    """How many storage lakes move, from `lake` down."""
    held: int | None
    """How many below those keep their volumes before one absorbs the change; None where all do."""
    width: Width
    work: float = 0.0
    promise: float = 0.0


def improve(task: Task, trace: Trace, *, near_best: bool = False, most_work: float = math.inf) -> Trace:
    """Improve any plan for the task, offer each gain, and return the last plan. The result is a local optimum at best.

    A plan that breaks rules is mended first, as far as the sweeps can. The search ends when it has settled, at the
    task's time limit, or without one after a fixed amount of work. With `near_best`, costly sweeps follow only if
    the cheap ones gain much. `DynamicProgramme.load_kernels` keeps the compile off the task's clock.
    It starts no sweep after `most_work`, of which 5e7 take about a second.
    """
    if task.seconds_left <= 0:
        return trace
    sweeper = Sweeper(task, trace)
    kinds = _kinds(sweeper)
    if near_best:
        given = sweeper.plan
        _settle(sweeper, [kind for kind in kinds if kind.work < _LITTLE_WORK], _LITTLE_WORK, most_work)
        if sweeper.plan.trace.feasible and sweeper.plan.earnings - given.earnings < _NEAR * abs(given.earnings):
            return sweeper.plan.trace
    _settle(sweeper, kinds, _QUIET_WORK if task.time_limit_s == math.inf else math.inf, most_work)
    return sweeper.plan.trace


def _settle(sweeper: Sweeper, kinds: list[_Kind], quiet_work: float, most_work: float) -> None:
    """Always make the sweep that promises most for its work. A round tries every kind, and ends when none promises."""
    task, weeks = sweeper.task, max(len(sweeper.horizon.steps) / 168, 1)
    if task.time_limit_s == math.inf:
        most_work = min(most_work, _MOST_WORK * math.sqrt(weeks))
    quiet_rounds, gained_at = 0, 0.0
    while quiet_rounds < _QUIET_ROUNDS and not (quiet_rounds and sweeper.work_done - gained_at > quiet_work):
        began = sweeper.plan
        scale = max(abs(began.earnings), 1)
        for kind in kinds:
            # At first, expect most of the coarse sweeps.
            kind.promise = scale * (2 * _SETTLED + (not gained_at) * 0.01 * kind.width.notch**2)
        while hopeful := [kind for kind in kinds if kind.promise > _SETTLED * scale]:
            if task.seconds_left <= 0 or sweeper.work_done > most_work:
                return
            notch = _sweep(sweeper, max(hopeful, key=lambda kind: kind.promise / kind.work), kinds)
            task.report(notch=notch)
        quiet_rounds += 1
        if sweeper.plan.breach < began.breach / 2 or sweeper.plan.earnings - began.earnings > 10 * _SETTLED * scale:
            quiet_rounds, gained_at = 0, sweeper.work_done


def _sweep(sweeper: Sweeper, chosen: _Kind, kinds: list[_Kind]) -> float:
    """Make one sweep, learn from it what to expect of the next ones, and return its notch."""
    task, before, work_before = sweeper.task, sweeper.plan, sweeper.work_done
    width = _varied(chosen.width, task.rng)
    sweeper.sweep(_move(task.river, chosen, task.rng), width)
    change = abs(sweeper.plan.earnings - before.earnings)  # mending a breach may cost money
    for kind in kinds:
        kind.promise += _STIRRING * change
    chosen.promise, chosen.work = change / 2, sweeper.work_done - work_before
    return width.notch


def _kinds(sweeper: Sweeper) -> list[_Kind]:
    river, rng, kinds = sweeper.task.river, sweeper.task.rng, []
    for reservoir in river.order:
        below = len(_storage_below(river, _outlets(river, rng), reservoir)) if _stores(river, reservoir) else 0
        for held in (None, *range(min(below, _FARTHEST_ABSORBER))):
            kinds += [_Kind(reservoir, 1, held, width) for width in _ALONE]
        for held in (None, 0)[:below]:
            kinds += [_Kind(reservoir, 2, held, width) for width in _PAIRED]
    for kind in kinds:
        kind.work = sweeper.expected_work(_move(river, kind, rng), kind.width)
    return kinds


def _varied(width: Width, rng: np.random.Generator) -> Width:
    """The same sweep twice would find nothing new."""
    if width.reach:
        return width._replace(notch=width.notch * rng.uniform(0.8, 1.2), reach=width.reach ** rng.uniform(0.7, 2))
    return width._replace(notch=width.notch * 4 ** -rng.random())


def _move(river: River, kind: _Kind, rng: np.random.Generator) -> Move:
    outlets = _outlets(river, rng)
    chain = [kind.reservoir, *_storage_below(river, outlets, kind.reservoir)]
    absorbers = [] if kind.held is None else chain[kind.moving + kind.held :]
    return Move(
        tuple(chain[: kind.moving]), next(iter(absorbers), None), outlets, spills=rng.random() < _SPILLING_SHARE
    )


def _outlets(river: River, rng: np.random.Generator) -> tuple[int, ...]:
    """One of each lake's plants and gates, drawn afresh for each sweep; failing that, its spillway."""
    return tuple(
        int(rng.choice(river.plants_and_gates_of(reservoir) or [river.first_spillway + reservoir]))
        for reservoir in range(len(river.reservoirs))
    )


def _storage_below(river: River, outlets: tuple[int, ...], reservoir: int) -> list[int]:
    found = []
    while (reservoir := river.waterways[outlets[reservoir]].target) != OUT:
        found += [reservoir] * _stores(river, reservoir)
    return found


def _stores(river: River, reservoir: int) -> bool:
    low_hm3, high_hm3 = river.reservoirs[reservoir].storage.span_hm3
    return high_hm3 > low_hm3

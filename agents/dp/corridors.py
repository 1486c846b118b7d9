"""Successive approximation: improve a plan by dynamic programmes over a lake or two, in shrinking corridors."""

from collections.abc import Iterator

import numpy as np

from hydrogym.model.river import OUT, River
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from .sweep import Move, Sweeper, Width

_SETTLED = 1e-5
_MOST_WORK = 1e9


def improve(task: Task, trace: Trace, states: int = 2000) -> Trace:
    sweeper = Sweeper(task, trace)
    for _ in range(30):
        before = sweeper.trace
        for move, width in _round(task.river, task.rng, states):
            if task.seconds_left <= 0 or sweeper.work_done > _MOST_WORK:
                return sweeper.trace
            sweeper.sweep(move, width)
            task.report(corridor_share=width.share)
        if sweeper.trace.objective - before.objective <= _SETTLED * abs(before.objective):
            break
    return sweeper.trace


def _round(river: River, rng: np.random.Generator, states: int) -> Iterator[tuple[Move, Width]]:
    for level in range(8):
        share = 4.0**-level * (rng.uniform(0.5, 1) if level else 1)
        for move in _moves(river, rng):
            if len(move.lakes) == 1:
                yield move, Width(share, states, 6, 1e5) if level < 2 else Width(share, 16, 4, 1e5)
            else:
                yield move, Width(share, 40, 3, 1e6) if level < 2 else Width(share, 4, 2, 1e5)


def _moves(river: River, rng: np.random.Generator) -> Iterator[Move]:
    outlets = tuple(
        int(rng.choice(river.links_from(lake) or [river.link_count + lake])) for lake in range(len(river.lakes))
    )
    for first in river.order:
        below, lake = [], first
        while (lake := river.waterways[outlets[lake]].target) != OUT:
            if np.ptp(river.lakes[lake].storage.span_hm3) > 0:
                below.append(lake)
        yield Move((first,), None, outlets)
        if below and np.ptp(river.lakes[first].storage.span_hm3) > 0:
            yield Move((first,), below[0], outlets)
            yield Move((first, below[0]), below[1] if len(below) > 1 else None, outlets)

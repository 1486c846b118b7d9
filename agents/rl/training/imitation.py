"""A warm start from a planner's decisions: behaviour cloning, with DAgger's roll-ins (Ross, Gordon and Bagnell, 2011).

In each round the policy plays the first part of some weeks. The planner takes over from where that has led, so the
policy is shown how to go on from its own mistakes.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from hydrogym.arrays import Floats32
from hydrogym.errors import warned_already
from hydrogym.model.scenario import with_week
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner

from ..episodes import View
from ..settings import Settings
from .course import Course
from .learner import Learner

_WEEKS_A_ROUND, _LEAST_PLANS = 8, 16
_BATCH, _LEAST_BATCHES, _PASSES_A_ROUND, _LAST_PASSES, _LEARNING_RATE, _DECAY = 512, 30, 10, 15, 2e-3, 0.1
_NEAR = 0.1
"""Larger errors count only linearly. Where the planner sometimes runs and sometimes stands, half load is no answer."""


def imitate(
    learner: Learner,
    teacher: Planner,
    course: Course,
    settings: Settings,
    view: View,
    seconds_left: Callable[[], float],
    on_plan: Callable[[], object],
) -> None:
    """Until `imitation_weeks` are planned, or no seconds are left."""
    rng, count = np.random.default_rng([settings.seed, 1]), min(_WEEKS_A_ROUND, settings.imitation_weeks)
    episodes, lesson = course.episodes(count, settings, view), _Lesson(learner.actor, rng)
    limit_s = None if math.isinf(seconds_left()) else max(seconds_left(), 1.0) / _LEAST_PLANS
    for done in range(0, settings.imitation_weeks, count):
        weeks, seeds, _ = course.weeks.training(count, rng)
        episodes.begin(weeks, seeds)
        network = learner.network()
        for _ in range(rng.integers(view.steps // 2 + 1) if done else 0):
            episodes.step(network(episodes.inputs))
        plans = []
        for row in range(count):
            state = episodes.simulator.states.decode(episodes.batch.states[row], None)
            with warned_already():
                result = plan(
                    with_week(course.scenario, weeks, row), teacher, state=state, seed=row, time_limit_s=limit_s
                )
            if result.interrupted:
                raise KeyboardInterrupt
            plans.append(result.table[view.action_names].to_numpy())
            on_plan()
        inputs, actions = [], []
        for flows_m3s in np.stack(plans, axis=1):
            inputs.append(episodes.inputs)
            actions.append(episodes.batch.actions.to_action(flows_m3s))
            episodes.step(actions[-1])
        lesson.add(inputs, actions)
        lesson.practise(max(_PASSES_A_ROUND * len(inputs) * count // _BATCH, _LEAST_BATCHES), fades=False)
        if seconds_left() <= lesson.batch_s * _LAST_PASSES * lesson.size / _BATCH:
            break
    lesson.practise(max(_LAST_PASSES * lesson.size // _BATCH, _LEAST_BATCHES), fades=True)


class _Lesson:
    """The planner's decisions so far, to which the actor is fitted."""

    def __init__(self, actor: Any, rng: np.random.Generator) -> None:
        self._actor, self._rng, self.size, self.batch_s = actor, rng, 0, 0.0
        self._optimizer = torch.optim.AdamW(actor.parameters(), _LEARNING_RATE, weight_decay=_DECAY, fused=True)
        self._tables: list[Floats32] = []

    def add(self, inputs: list[Floats32], actions: list[Floats32]) -> None:
        new = [np.concatenate(inputs), np.concatenate(actions)]
        self._tables = [np.concatenate(pair) for pair in zip(self._tables, new, strict=True)] if self._tables else new
        self.size = len(self._tables[0])

    def practise(self, batches: int, fades: bool) -> None:
        began_s = time.perf_counter()
        for done in range(batches):
            self._optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - fades * done / batches)
            rows = self._rng.integers(self.size, size=_BATCH)
            shown, taught = (torch.from_numpy(table[rows]) for table in self._tables)
            torch.nn.functional.smooth_l1_loss(self._actor(shown), taught, beta=_NEAR).backward()
            self._optimizer.step()
            self._optimizer.zero_grad()
        self.batch_s = (time.perf_counter() - began_s) / batches

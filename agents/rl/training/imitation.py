"""A warm start from a planner's decisions: behaviour cloning, with DAgger's roll-ins (Ross, Gordon and Bagnell, 2011).

In each round the policy plays the first part of some weeks. The planner takes over from where that has led, so the
policy is shown how to go on from its own mistakes.
"""

import math
from collections.abc import Callable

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
_BATCH, _PASSES, _LEARNING_RATE, _DECAY = 256, 4, 1e-3, 0.05


def imitate(
    learner: Learner, teacher: Planner, course: Course, settings: Settings, view: View, seconds_left: Callable[[], float],
    on_plan: Callable[[], object],
) -> None:  # fmt: skip
    """Until `imitation_weeks` are planned, or no seconds are left."""
    rng, count = np.random.default_rng([settings.seed, 1]), min(_WEEKS_A_ROUND, settings.imitation_weeks)
    episodes, inputs, actions = course.episodes(count, settings, view), list[Floats32](), list[Floats32]()
    optimizer = torch.optim.AdamW(learner.actor.parameters(), _LEARNING_RATE, weight_decay=_DECAY, fused=True)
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
        for flows_m3s in np.stack(plans, axis=1):
            inputs.append(episodes.inputs)
            actions.append(episodes.batch.actions.to_action(flows_m3s))
            episodes.step(actions[-1])
        shown, taught = torch.from_numpy(np.concatenate(inputs)), torch.from_numpy(np.concatenate(actions))
        for _ in range(max(_PASSES * len(shown) // _BATCH, 100)):
            rows = torch.from_numpy(rng.integers(len(shown), size=_BATCH))
            optimizer.zero_grad()
            torch.nn.functional.mse_loss(learner.actor(shown[rows]), taught[rows]).backward()
            optimizer.step()
        if seconds_left() <= 0:
            break
    optimizer.zero_grad()

"""A warm start from a planner's decisions: behaviour cloning, with DAgger's roll-ins.

The actor π is fitted to the actions a of an expert, which is a planner with full foresight:

    minimise the mean over (inputs x, action a) of Huber(π(x) − a)

In each round the policy plays the first part of some weeks. The expert takes over from where that has led, so the
policy is shown how to go on from its own mistakes.

Source: Ross, Gordon and Bagnell (2011), "A reduction of imitation learning and structured prediction to no-regret
online learning".
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from hydrogym.arrays import Floats, Floats32
from hydrogym.errors import warned_already
from hydrogym.model.scenario import Scenario, with_week
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner

from ..episodes import PolicyEpisodes, PolicyInterface
from ..settings import Settings
from .learner import Learner
from .problem import TrainingProblem

_WEEKS_A_ROUND = 8
_LEAST_PLANS = 16
"""The expert's time limit leaves room for so many plans."""
_BATCH_SIZE = 512
_LEAST_BATCHES = 30
_EPOCHS_A_ROUND = 10
"""A round's fit draws so many times as many examples as the round has added."""
_FINAL_EPOCHS = 15
_LEARNING_RATE = 2e-3
_WEIGHT_DECAY = 0.1
_HUBER_THRESHOLD = 0.1
"""Larger errors count only linearly. Where the expert sometimes runs and sometimes stands, half load is no answer."""


def imitate(
    learner: Learner,
    expert: Planner,
    problem: TrainingProblem,
    settings: Settings,
    interface: PolicyInterface,
    seconds_left: Callable[[], float],
    on_plan: Callable[[], object],
) -> None:
    """Fit the learner's actor to the expert, until `imitation_weeks` are planned or no seconds are left."""
    rng = np.random.default_rng([settings.seed, 1])
    week_count = min(_WEEKS_A_ROUND, settings.imitation_weeks)
    episodes = problem.episodes(week_count, settings, interface)
    cloning = _BehaviourCloning(learner.actor, rng)
    time_limit_s = None if math.isinf(seconds_left()) else max(seconds_left(), 1.0) / _LEAST_PLANS

    for weeks_done in range(0, settings.imitation_weeks, week_count):
        sample = problem.weeks.training(week_count, rng)
        episodes.begin(sample.weeks, sample.seeds)
        if weeks_done > 0:  # before that, the policy has learned nothing to roll in with
            network = learner.network()
            roll_in_steps = rng.integers(interface.steps // 2 + 1)
            for _ in range(roll_in_steps):
                episodes.step(network(episodes.inputs))

        schedules_m3s = []
        for episode in range(week_count):
            with warned_already():
                week = with_week(problem.scenario, sample.weeks, episode)
                schedules_m3s.append(_plan_rest(expert, week, episodes, episode, time_limit_s))
            on_plan()

        inputs, actions = _follow(episodes, schedules_m3s)
        cloning.add(inputs, actions)
        cloning.fit(_EPOCHS_A_ROUND * len(inputs), anneals=False)
        final_fit_s = cloning.seconds_a_batch * _FINAL_EPOCHS * cloning.example_count / _BATCH_SIZE
        if seconds_left() <= final_fit_s:
            break
    cloning.fit(_FINAL_EPOCHS * cloning.example_count, anneals=True)


def _plan_rest(
    expert: Planner, week: Scenario, episodes: PolicyEpisodes, episode: int, time_limit_s: float | None
) -> Floats:
    """The expert's flows in m³/s from an episode's present state, by step and by plant or gate."""
    state = episodes.simulator.states.decode(episodes.batch.states[episode], None)
    result = plan(week, expert, state=state, seed=episode, time_limit_s=time_limit_s)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.table[episodes.batch.actions.names].to_numpy()


def _follow(episodes: PolicyEpisodes, schedules_m3s: list[Floats]) -> tuple[Floats32, Floats32]:
    """Play a schedule in each episode. Return the inputs and the actions, with a row for each step of each."""
    inputs = []
    actions = []
    for flows_m3s in np.stack(schedules_m3s, axis=1):
        action = episodes.batch.actions.to_action(flows_m3s)
        inputs.append(episodes.inputs)
        actions.append(action)
        episodes.step(action)
    return np.concatenate(inputs), np.concatenate(actions)


class _BehaviourCloning:
    """The expert's decisions so far, and the fitting of the actor to them."""

    def __init__(self, actor: Any, rng: np.random.Generator) -> None:
        self._actor = actor
        self._rng = rng
        self._optimizer = torch.optim.AdamW(actor.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
        self.example_count = 0
        self.seconds_a_batch = 0.0

    def add(self, inputs: Floats32, actions: Floats32) -> None:
        if self.example_count > 0:
            inputs = np.concatenate([self._inputs, inputs])
            actions = np.concatenate([self._actions, actions])
        self._inputs: Floats32 = inputs
        self._actions: Floats32 = actions
        self.example_count = len(inputs)

    def fit(self, draws: int, anneals: bool) -> None:
        """Learn from about so many examples, drawn at random. If it `anneals`, the learning rate falls to 0."""
        batches = max(draws // _BATCH_SIZE, _LEAST_BATCHES)
        began_s = time.perf_counter()
        for done in range(batches):
            rate_share = 1 - done / batches if anneals else 1.0
            self._optimizer.param_groups[0]["lr"] = _LEARNING_RATE * rate_share
            rows = self._rng.integers(self.example_count, size=_BATCH_SIZE)
            predicted = self._actor(torch.from_numpy(self._inputs[rows]))
            wanted = torch.from_numpy(self._actions[rows])
            loss = torch.nn.functional.smooth_l1_loss(predicted, wanted, beta=_HUBER_THRESHOLD)
            loss.backward()
            self._optimizer.step()
            self._optimizer.zero_grad()
        self.seconds_a_batch = (time.perf_counter() - began_s) / batches

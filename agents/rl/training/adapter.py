"""A policy's training episodes, as Stable-Baselines3 takes them."""

import time
from typing import Any

import numpy as np
from gymnasium import spaces

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.aids.shaping import Shaping

from ..episodes import PolicyInterface
from ..sb3 import OneObjectVecEnv
from ..settings import Settings
from .problem import TrainingProblem

_REWARD_SPREAD = 0.2
"""Of a step's reward under random actions, after scaling."""


class TrainingEnv(OneObjectVecEnv):
    """Observations are the policy's inputs, and rewards are shaped and scaled. `episode.r` is the objective."""

    render_mode = None

    def __init__(self, problem: TrainingProblem, settings: Settings, interface: PolicyInterface) -> None:
        self._weeks = problem.weeks
        self._has_twins = settings.algo == "twin"
        self._episodes = problem.episodes(settings.envs, settings, interface)
        self._shaping = Shaping(self._episodes.simulator, settings.lookahead) if settings.shaping else None
        self.state_inputs = self._episodes.state_inputs
        actions = self._episodes.batch.actions

        # The scales come from random play, which is the same whatever the run's seed.
        self._rng = np.random.default_rng(0)
        self._reward_scale = 1.0
        rewards, flows_m3s = self._play_at_random()
        self._reward_scale = _REWARD_SPREAD / _spread(rewards)
        mean_flows_m3s = flows_m3s.mean(axis=(0, 1))[: len(actions.names)]
        self.usual_action = actions.to_action(mean_flows_m3s)
        """It asks for the flows that the water allows on average."""

        input_space = spaces.Box(-np.inf, np.inf, self._episodes.inputs.shape[1:], np.float32)
        super().__init__(settings.envs, input_space, actions.space)
        self.seed(settings.seed)
        self.seconds = 0.0
        """Spent in steps and resets: on the physics, the drawing of weeks, and the aids."""
        self.last_objective = np.nan
        """The mean over the episodes that ended last."""

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def reset(self) -> Floats32:
        self._begin()
        return self._episodes.inputs

    def step_wait(self) -> tuple[Floats32, Floats, Bools, list[dict[str, Any]]]:
        began_s = time.perf_counter()
        episodes = self._episodes
        rewards, _ = self._step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        is_over = episodes.steps_left == 0
        if is_over:  # Stable-Baselines3 expects the reset in the same step
            for info, inputs, objective in zip(infos, episodes.inputs, self._objectives.tolist(), strict=True):
                info["terminal_observation"] = inputs
                info["episode"] = {"r": objective, "l": episodes.batch.steps}
            self.last_objective = float(self._objectives.mean())
            self._begin()
        self.seconds += time.perf_counter() - began_s
        return episodes.inputs, rewards, np.full(self.num_envs, is_over), infos

    def _begin(self) -> None:
        if self._has_twins:
            sample = self._weeks.training(self._episodes.count // 2, self._rng).twice()
        else:
            sample = self._weeks.training(self._episodes.count, self._rng)
        self._episodes.begin(sample.weeks, sample.seeds)
        self._price_levels = sample.price_levels
        self._objectives = np.zeros(len(sample.weeks))
        if self._shaping is not None:
            batch = self._episodes.batch
            self._shaping.begin(batch.episodes.weeks, batch.states)

    def _step(self, actions: Floats | Floats32) -> tuple[Floats, Floats]:
        """The shaped and scaled rewards, and the flows in m³/s."""
        step = self._episodes.step(actions)
        self._objectives += step.money
        rewards = step.money
        if self._shaping is not None:
            rewards = self._shaping(step.money, self._episodes.batch.states)
        return rewards * self._reward_scale / self._price_levels, step.flows_m3s

    def _play_at_random(self) -> tuple[Floats, Floats]:
        """The rewards and flows of one episode in each environment, by step and environment."""
        self._begin()
        action_shape = (self._episodes.count, len(self._episodes.batch.actions.names))
        all_rewards = []
        all_flows_m3s = []
        while self._episodes.steps_left:
            rewards, flows_m3s = self._step(self._rng.uniform(-1, 1, action_shape))
            all_rewards.append(rewards)
            all_flows_m3s.append(flows_m3s)
        return np.array(all_rewards), np.array(all_flows_m3s)


def _spread(rewards: Floats) -> float:
    """A standard deviation that is never 0. Penalties are rare and huge, so it is that of the middle rewards."""
    low, high = np.quantile(rewards, [0.16, 0.84])  # of a normal distribution, one deviation to each side
    if high != low:
        return float((high - low) / 2)
    deviation = float(rewards.std())
    return 1.0 if deviation == 0 else deviation

"""The batched environment as Stable-Baselines3 takes it, which is not as a Gymnasium `VectorEnv`."""

import time
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from hydrogym.arrays import Bools, Floats, Floats32

from ..episodes import View
from ..settings import Settings
from ..shaping import Shaping
from .course import Course

_REWARD_SPREAD = 0.2
"""Of a step's reward under random actions, after scaling."""


class TrainingEnv(VecEnv):
    """Observations are the policy's inputs, and rewards are shaped and scaled. `episode.r` is the objective."""

    render_mode = None

    def __init__(self, course: Course, settings: Settings, view: View) -> None:
        self._weeks, self._episodes = course.weeks, course.episodes(settings.envs, settings, view)
        self._shaping = Shaping(self._episodes.simulator, settings.lookahead) if settings.shaping else None
        self._rng, self._reward_scale = np.random.default_rng(0), 1.0
        self._begin()
        links = len(view.action_names)
        steps = [self._step(self._rng.uniform(-1, 1, (settings.envs, links))) for _ in range(view.steps)]
        rewards, flows_m3s = (np.array(each) for each in zip(*steps, strict=True))
        # Penalties are rare and huge, so the spread is that of the middle steps.
        low, high = np.quantile(rewards, [0.16, 0.84])
        self._reward_scale = _REWARD_SPREAD / ((high - low) / 2 or rewards.std() or 1.0)
        self.usual_action = self._episodes.batch.actions.to_action(flows_m3s.mean(axis=(0, 1))[:links])
        """It asks for the flows that the water allows on average."""
        inputs = spaces.Box(-np.inf, np.inf, self._episodes.inputs.shape[1:], np.float32)
        super().__init__(settings.envs, inputs, self._episodes.batch.actions.space)
        self.seed(settings.seed)
        self.seconds = 0.0
        """Spent in steps and resets: on the physics, the drawing of weeks, and the aids."""
        self.last_objective = np.nan

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def reset(self) -> Floats32:
        self._begin()
        return self._episodes.inputs

    def step_async(self, actions: Floats32) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats32, Floats, Bools, list[dict[str, Any]]]:
        began, episodes = time.perf_counter(), self._episodes
        rewards, _ = self._step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if is_over := not episodes.steps_left:
            for info, inputs, objective in zip(infos, episodes.inputs, self._objectives.tolist(), strict=True):
                info.update(terminal_observation=inputs, episode={"r": objective, "l": episodes.batch.steps})
            self.last_objective = float(self._objectives.mean())
            self._begin()
        self.seconds += time.perf_counter() - began
        return episodes.inputs, rewards, np.full(self.num_envs, is_over), infos

    def _begin(self) -> None:
        batch = self._episodes.batch
        weeks, seeds, self._price_levels = self._weeks.training(self._episodes.count, self._rng)
        self._episodes.begin(weeks, seeds)
        self._objectives = np.zeros(len(weeks))
        if self._shaping is not None:
            self._shaping.begin(batch.episodes.weeks, batch.states)

    def _step(self, actions: Floats | Floats32) -> tuple[Floats, Floats]:
        money, flows_m3s, _, _ = self._episodes.step(actions)
        self._objectives += money
        rewards = money if self._shaping is None else self._shaping(money, self._episodes.batch.states)
        return rewards * self._reward_scale / self._price_levels, flows_m3s

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """The copies share one object, so it is called once."""
        answer = getattr(self, method_name)(*method_args, **method_kwargs)
        return [answer for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

"""The batched environment as Stable-Baselines3 takes it, which is not as a Gymnasium `VectorEnv`."""

from abc import ABC
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.vector import CascadeVectorEnv

_FIGURES = ("objective", "cost")
"""Those of a step's `info` that are handed on. A dict for each copy is slow to fill."""


class OneObjectVecEnv(VecEnv, ABC):
    """A `VecEnv` whose copies all live in one object."""

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._holder, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._holder, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """It is called once."""
        answer = getattr(self._holder, method_name)(*method_args, **method_kwargs)
        return [answer for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    @property
    def _holder(self) -> Any:
        """The object whose attributes are those of each copy."""
        return self


class StableBaselinesEnv(OneObjectVecEnv):
    """`envs` must restart in the step in which they end. An episode's `info["episode"]["r"]` sums its rewards."""

    def __init__(self, envs: CascadeVectorEnv) -> None:
        assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self.envs = envs
        self._returns = np.zeros(envs.num_envs)
        self._length = 0
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Floats32:
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._length = 0
        return observations

    def step_wait(self) -> tuple[Floats32, Floats, Bools, list[dict[str, Any]]]:
        observations, rewards, is_over, _, info = self.envs.step(self._actions)
        self._returns += rewards
        self._length += 1
        by_copy = zip(*(info[key].tolist() for key in _FIGURES), strict=True)
        infos: list[dict[str, Any]] = [dict(zip(_FIGURES, figures, strict=True)) for figures in by_copy]
        if is_over.any():  # all copies began together, and so end together
            for own, last_observation, total in zip(infos, info["final_obs"], self._returns.tolist(), strict=True):
                own["terminal_observation"] = last_observation
                own["episode"] = {"r": total, "l": self._length}
            self._returns[:] = 0
            self._length = 0
        return observations, rewards, is_over, infos

    def get_images(self) -> Any:
        return self.envs.render()

    @property
    def _holder(self) -> Any:
        return self.envs

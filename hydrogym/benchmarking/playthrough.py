"""Play an agent through some weeks of an environment, one after the other, as its own training loop would."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium import Space

from hydrogym.arrays import Floats32
from hydrogym.envs.single import CascadeEnv
from hydrogym.errors import InputError, located
from hydrogym.planning.policy import Policy

Act = Callable[[Floats32], Any]

_ENV_SEED = int(np.random.default_rng(0).integers(2**31))
"""That which a `Policy` gets from `plan` and `bench` with the seed 0."""


def play_weeks(agent: Any, env: CascadeEnv, weeks: Sequence[int]) -> Iterator[dict[str, Any]]:
    """A row for each week. `agent` is a `Policy`, anything with `predict`, or a function."""
    for week in weeks:
        observation, first_info = env.reset(seed=_ENV_SEED, options={"week": week})
        act = _actor(agent, env)
        infos: list[dict[str, Any]] = []
        is_over = False
        while not is_over:
            action = act(observation)
            try:
                observation, _, is_over, _, info = env.step(action)
            except InputError:
                with located(f"week {week}, step {len(infos)}"):
                    raise
            infos.append(info)

        row = {
            **first_info,
            "objective": sum(info["objective"] for info in infos),
            "feasible": not any(info["cost"] for info in infos),
        }
        if "guard_acted" in infos[0]:
            row["guard_share"] = sum(info["guard_acted"] for info in infos) / len(infos)
        yield row


def require_fit(agent: Any, env: CascadeEnv) -> None:
    """Refuse a model that says it was made for other observations or actions."""
    observations = getattr(agent, "observation_space", None)
    actions = getattr(agent, "action_space", None)
    if not (isinstance(observations, Space) and isinstance(actions, Space)):
        return
    if observations.shape != env.observation_space.shape or actions != env.action_space:
        raise InputError(
            f"the agent observes {observations.shape} and acts in {actions}, but the task gives "
            f"{env.observation_space.shape} and takes {env.action_space}. "
            "Give `evaluate` the options that it was trained with, such as price_features=True."
        )


def _actor(agent: Any, env: CascadeEnv) -> Act:
    """For one episode."""
    if isinstance(agent, Policy):
        return lambda observation: agent.act(observation, env)
    if hasattr(agent, "predict"):
        return _Predictor(agent.predict)
    if callable(agent) and not isinstance(agent, type):
        act: Act = agent
        return act
    raise InputError(
        f"the agent is {agent!r}. Give a function from observation to action, a model with `predict`, "
        "an instance of a Policy, or the name of a planner or a policy."
    )


class _Predictor:
    """Calls `predict` as Stable-Baselines3 defines it, but with only those arguments that it has."""

    def __init__(self, predict: Callable[..., Any]) -> None:
        self._predict = predict
        try:
            self._parameters = set(inspect.signature(predict).parameters)
        except (TypeError, ValueError):  # compiled code may not say
            self._parameters = set()
        self._memory: Any = None
        self._is_first_step = True

    def __call__(self, observation: Floats32) -> Any:
        keys = {"deterministic": True, "state": self._memory, "episode_start": np.array([self._is_first_step])}
        self._is_first_step = False
        answer = self._predict(observation, **{key: value for key, value in keys.items() if key in self._parameters})
        is_action_and_memory = isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[1])
        if is_action_and_memory:
            answer, self._memory = answer
        return answer

"""Policies, which decide one step at a time from the environment's observation."""

from abc import abstractmethod
from typing import Any, ClassVar

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.single import CascadeEnv
from hydrogym.errors import InputError, suggest
from hydrogym.planning.late import completed, load_baseline
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

_ENV_OPTIONS = ("lookahead", "spill_control", "discrete", "reward_scale", "render_mode")
"""The week and the forecast are the run's."""


class Policy(Planner):
    """A rule from an observation to an action. It runs wherever a planner does, and its fields are its options."""

    reacts: ClassVar[bool] = True
    env_options: ClassVar[dict[str, Any]] = {}
    """For the environment that it acts in, such as `lookahead`."""

    @abstractmethod
    def act(self, observation: Floats32, env: CascadeEnv) -> Any:
        """The action for this step. `env` has the names of both, `to_action`, and a seeded `np_random`."""

    def load_kernels(self, simulator: Simulator) -> None:
        for key in self.env_options:
            if key not in _ENV_OPTIONS:
                raise InputError(f"env_options has {key!r}, which a policy cannot set. {suggest(key, _ENV_OPTIONS)}")
        CascadeEnv(simulator.scenario, **self.env_options)
        load_baseline(simulator)

    def plan(self, task: Task) -> Floats:
        env = CascadeEnv(task.scenario, forecast=task.sight, **self.env_options)
        observation, _ = env.reset(seed=int(task.rng.integers(2**31)), options={"state": task.state})
        flows_m3s = []
        for _ in range(task.first_step, task.river.timeline.steps):
            if task.seconds_left <= 0:
                break
            observation, _, _, _, info = env.step(self.act(observation, env))
            flows_m3s.append(info["flows_m3s"])
        return completed(task, flows_m3s)

"""Policies, which decide one step at a time from the environment's observation."""

from abc import abstractmethod
from typing import Any, ClassVar

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.options import AIDS, frame_for
from hydrogym.envs.single import CascadeEnv
from hydrogym.errors import InputError, located, suggest
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, river_of, week_of, written_of
from hydrogym.planning.late import completed, load_baseline
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator
from hydrogym.tasks import task_named

_ENV_OPTIONS = ("lookahead", "spill_control", "discrete", "flat_actions", *AIDS, "reward_scale", "render_mode")
"""The week and the forecast are the run's."""


class Policy(Planner):
    """A rule from an observation to an action. It runs wherever a planner does, and its fields are its options.

    It sees any week as an environment shows it on the scenario as written, from which that week was drawn or cut.
    """

    reacts: ClassVar[bool] = True
    env_options: ClassVar[dict[str, Any]] = {}
    """For the environment that it acts in, such as `lookahead` or `guard`."""
    trained_on: ClassVar[ScenarioLike | None] = None
    """A task's id or a scenario, if its observations are always to have the scales of that one."""

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        task = task_named(vars(cls).get("trained_on"))
        if task is not None:
            cls.env_options = {"lookahead": task.lookahead} | cls.env_options
            cls.default_forecast = vars(cls).get("default_forecast", task.forecast)

    @abstractmethod
    def act(self, observation: Floats32, env: CascadeEnv) -> Any:
        """The action for this step. `env` has the names of both, `to_action`, and a seeded `np_random`."""

    def load_kernels(self, simulator: Simulator) -> None:
        check_env_options(self)
        CascadeEnv(simulator.scenario, **self.env_options)
        load_baseline(simulator)

    def plan(self, task: Task) -> Floats:
        env = self._new_env(task)
        observation, _ = env.reset(seed=int(task.rng.integers(2**31)), options={"state": task.state})
        infos = []
        for _ in range(task.first_step, task.river.timeline.steps):
            if task.seconds_left <= 0:
                break
            observation, _, _, _, info = env.step(self.act(observation, env))
            infos.append(info)
        if infos and "guard_acted" in infos[0]:
            task.details["guard_share"] = sum(info["guard_acted"] for info in infos) / len(infos)
        return completed(task, [info["flows_m3s"] for info in infos])

    def _new_env(self, task: Task) -> CascadeEnv:
        written = written_of(task.scenario)
        # A drawn week is run as in training: in the written scenario's environment, which draws it for the state.
        is_drawn = week_of(task.scenario) is not None and written is not task.scenario
        scenario = written if is_drawn else task.scenario
        view = ForecastView(scenario, task.sight.forecast, task.sight.seed)

        frame = None
        if self.trained_on is not None:
            frame = frame_for(scenario, self._trained_scenario(scenario), as_forecast(self.default_forecast))
        elif written is not task.scenario:
            frame = frame_for(scenario, written, view.forecast)
        env = CascadeEnv(scenario, frame=frame, forecast=view, **self.env_options)
        env.scenario = task.scenario
        return env

    def _trained_scenario(self, scenario: Scenario) -> Scenario:
        assert self.trained_on is not None
        with located("trained_on"):
            trained = as_scenario(self.trained_on)
            if river_of(trained).columns != river_of(scenario).columns:
                raise InputError(
                    f"{trained.name!r} has other waterways than {scenario.name!r}. Plan the river of training."
                )
        return trained


def check_env_options(policy: Policy) -> None:
    for key in policy.env_options:
        if key not in _ENV_OPTIONS:
            raise InputError(f"env_options has {key!r}, which a policy cannot set. {suggest(key, _ENV_OPTIONS)}")

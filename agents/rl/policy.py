"""A trained policy as a planner."""

import os
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.forecasting.forecast import Forecast, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import Scenario
from hydrogym.planning.late import completed, load_baseline
from hydrogym.planning.planner import Planner, Task
from hydrogym.planning.registry import shipped_policies
from hydrogym.simulation.simulator import Simulator

from .episodes import PolicyEpisodes
from .fingerprint import fingerprints, require_same_river
from .stored import StoredPolicy, find_folder, read_stored


class LearnedPolicy(Planner):
    """A trained network that decides each step from what it sees then. It needs no PyTorch."""

    reacts: ClassVar[bool] = True
    stored: ClassVar[StoredPolicy]

    guard: bool | None = Field(None, description="Whether the guard steers it. Default: as in training.")
    random: bool = Field(False, description="Act at random instead, to show what the guard alone does.")

    def load_kernels(self, simulator: Simulator) -> None:
        origin = self.stored.description.origin
        require_same_river(origin.fingerprints, origin.scenario, simulator.scenario)
        # Building the episodes loads the compiled code of the environment, the features and the guard.
        self._new_episode(simulator, ForecastView(simulator.scenario, Forecast()))
        load_baseline(simulator)

    def plan(self, task: Task) -> Floats:
        episode = self._new_episode(task.simulator, task.sight)
        episode.begin_at(task.start)
        action_shape = (1, task.river.first_spillway)
        steps = []
        while episode.steps_left and task.seconds_left > 0:
            actions = task.rng.uniform(-1, 1, action_shape) if self.random else self.stored.network(episode.inputs)
            steps.append(episode.step(actions))
        if self.is_guarded and steps:
            task.details["guard_share"] = float(np.mean([step.guard_acted for step in steps]))
        return completed(task, [step.flows_m3s for step in steps])

    @property
    def is_guarded(self) -> bool:
        return self.stored.description.settings.guard if self.guard is None else self.guard

    def _new_episode(self, simulator: Simulator, forecast_view: ForecastView) -> PolicyEpisodes:
        description = self.stored.description
        return PolicyEpisodes(
            simulator.scenario,
            count=1,
            settings=description.settings.replace(guard=self.is_guarded),
            interface=description.view,
            forecast_view=forecast_view,
        )


def policy_class(source: str | os.PathLike[str]) -> type[LearnedPolicy]:
    """A planner class for one stored policy.

    The weights are part of the class, so that they travel with it to a benchmark's workers.
    """
    folder = find_folder(source)
    stored = read_stored(folder)
    settings = stored.description.settings
    forecast = settings.forecast
    if as_forecast(forecast).is_perfect:  # of the truth, it has only ever seen its look-ahead
        lookahead_hours = settings.lookahead * stored.description.view.step_minutes / 60
        forecast = f"rolling:known_hours={lookahead_hours!r}"
    name = folder.absolute().name or "policy"
    members = {
        "__module__": __name__,
        "stored": stored,
        "default_forecast": forecast,
        "__doc__": LearnedPolicy.__doc__,
    }
    return type(name, (LearnedPolicy,), members)


def shipped_for(scenario: Scenario) -> list[str]:
    """The names of the built-in policies that were trained on this river."""
    wanted = fingerprints(scenario)
    names = []
    for name, folder in shipped_policies().items():
        if read_stored(folder).description.origin.fingerprints == wanted:
            names.append(name)
    return names


def load_policy(source: str | os.PathLike[str], **options: Any) -> LearnedPolicy:
    """Load a trained policy, as a planner.

    `source` is a folder that `train` wrote, or the name of a built-in policy. `options` are those of `LearnedPolicy`:
    `guard` and `random`.

        policy = load_policy("ppo-treska", guard=False)
        result = hydrogym.plan("treska", policy)
    """
    return policy_class(source)(**options)

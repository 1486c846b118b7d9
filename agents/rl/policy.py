"""A trained policy as a planner."""

import os
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.forecasting.forecast import Forecast, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.scenario import Scenario
from hydrogym.planning.planner import Planner, Task
from hydrogym.planning.registry import shipped_policies
from hydrogym.simulation.simulator import Simulator

from .episodes import Episodes
from .fingerprint import fingerprints, require_same_river
from .stored import Stored, find_folder, read_stored


class LearnedPolicy(Planner):
    """A trained network that decides each step from what it sees then. It needs no PyTorch."""

    reacts: ClassVar[bool] = True
    stored: ClassVar[Stored]

    guard: bool | None = Field(None, description="Whether the guard steers it. Default: as in training.")
    random: bool = Field(False, description="Act at random instead, to show what the guard alone does.")

    def load_kernels(self, simulator: Simulator) -> None:
        origin = self.stored.description.origin
        require_same_river(origin.fingerprints, origin.scenario, simulator.scenario)
        self._episodes(ForecastView(simulator.scenario, Forecast()), simulator)

    def plan(self, task: Task) -> Floats:
        episodes = self._episodes(task.sight, task.simulator)
        episodes.begin_at(task.start)
        steps, shape = [], (1, task.river.first_spillway)
        while episodes.steps_left:
            steps.append(
                episodes.step(task.rng.uniform(-1, 1, shape) if self.random else self.stored.network(episodes.inputs))
            )
        if self.is_guarded:
            task.details["guard_share"] = float(np.mean([step.guard_acted for step in steps]))
        return np.concatenate([step.flows_m3s for step in steps])

    @property
    def is_guarded(self) -> bool:
        return self.stored.description.settings.guard if self.guard is None else self.guard

    def _episodes(self, sight: ForecastView, simulator: Simulator) -> Episodes:
        description = self.stored.description
        return Episodes(
            simulator.scenario, 1, description.settings.replace(guard=self.is_guarded), description.view, sight
        )


def policy_class(source: str | os.PathLike[str]) -> type[LearnedPolicy]:
    """The weights are part of the class, so that they travel with it to a benchmark's workers."""
    folder = find_folder(source)
    stored = read_stored(folder)
    settings, step = stored.description.settings, stored.description.view.step_minutes
    forecast = settings.forecast
    if as_forecast(forecast).is_perfect:  # of the truth, it has only ever seen its look-ahead
        forecast = f"rolling:known_hours={settings.lookahead * step / 60!r}"
    members = {"stored": stored, "default_forecast": forecast, "__doc__": LearnedPolicy.__doc__}
    return type(folder.absolute().name or "policy", (LearnedPolicy,), {"__module__": __name__, **members})


def shipped_for(scenario: Scenario) -> list[str]:
    """The built-in policies that were trained on this river."""
    own = fingerprints(scenario)
    return [
        name for name, path in shipped_policies().items() if read_stored(path).description.origin.fingerprints == own
    ]


def load_policy(source: str | os.PathLike[str], **options: Any) -> LearnedPolicy:
    """The policy in a folder, or a built-in one by name."""
    return policy_class(source)(**options)

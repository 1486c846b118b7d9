"""A trained policy as a planner."""

import os
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.envs.options import AIDS
from hydrogym.forecasting.forecast import Forecast, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.realisations import draw_weeks
from hydrogym.model.scenario import Scenario, river_of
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
        self._new_episodes(simulator.scenario, 1, ForecastView(simulator.scenario, Forecast()))
        load_baseline(simulator)

    def plan(self, task: Task) -> Floats:
        episode = self._new_episodes(task.simulator.scenario, 1, task.sight)
        episode.begin_at(task.start)
        action_shape = (1, task.river.first_spillway)
        steps = []
        while episode.steps_left and task.seconds_left > 0:
            actions = task.rng.uniform(-1, 1, action_shape) if self.random else self.stored.network(episode.inputs)
            steps.append(episode.step(actions))
        if self.is_guarded and steps:
            task.details["guard_share"] = float(np.mean([step.guard_acted for step in steps]))
        return completed(task, [step.flows_m3s for step in steps])

    def play_drawn_weeks(self, scenario: Scenario, seeds: Sequence[int], forecast: Forecast) -> pd.DataFrame | None:
        """What `plan` gives on each of these weeks, in far less time. None where a run's own seed would matter."""
        if self.random or forecast.kind in ("noisy", "file"):
            return None
        origin = self.stored.description.origin
        require_same_river(origin.fingerprints, origin.scenario, scenario)
        episodes = self._new_episodes(scenario, len(seeds), ForecastView(scenario, forecast))
        episodes.begin(draw_weeks(river_of(scenario), seeds), seeds)
        steps = []
        while episodes.steps_left:
            # A product of whole matrices would round otherwise than that of one row does in `plan`.
            actions = np.concatenate([self.stored.network(row[None]) for row in episodes.inputs])
            steps.append(episodes.step(actions))
        columns = {
            "week": list(seeds),
            "objective": np.sum([step.money for step in steps], axis=0),
            "feasible": ~np.any([step.broke_rule for step in steps], axis=0),
        }
        if self.is_guarded:
            columns["guard_share"] = np.mean([step.guard_acted for step in steps], axis=0)
        return pd.DataFrame(columns)

    @property
    def aids(self) -> dict[str, bool]:
        """Those of its training, as options of the environment."""
        return self.stored.description.settings.model_dump(include=set(AIDS))

    @property
    def is_guarded(self) -> bool:
        return self.stored.description.settings.guard if self.guard is None else self.guard

    def _new_episodes(self, scenario: Scenario, count: int, forecast_view: ForecastView) -> PolicyEpisodes:
        description = self.stored.description
        return PolicyEpisodes(
            scenario,
            count,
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

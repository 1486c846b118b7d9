"""Episodes as a learned policy meets them: the batched environment, behind the features and the guard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.batch import Batch
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import FLOWS_AT, OBSERVATION_LIMIT
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.table import Positive, Table
from hydrogym.simulation.compiler import pack_weeks

from .features import Features
from .guard import Drought, Guard
from .settings import Count, Settings


class View(Table):
    """How a policy sees its river, and acts on it. It is fixed at the start of training."""

    steps: Count
    step_minutes: Positive
    scales: Scales
    drought: Drought
    observation_names: list[str]
    action_names: list[str]

    def require_fit(self, river: River) -> None:
        by_reservoir = self.scales.reaching_m3s, self.drought.kept_a_step, self.drought.lowest_m3s
        if (
            self.action_names != river.columns[: river.first_spillway]
            or len(self.scales.capacities_m3s) != len(river.waterways)
            or any(len(values) != len(river.reservoirs) for values in by_reservoir)
        ):
            raise InputError("its `view` does not fit the river. Restore policy.json, or train the policy again.")


class Step(NamedTuple):
    """By episode."""

    money: Floats
    """The reward as it is scored."""
    flows_m3s: Floats
    broke_rule: Bools
    guard_acted: Bools


class Episodes:
    """So many episodes, which all begin and end together. `inputs` are the network's for the present step."""

    def __init__(self, scenario: Scenario, count: int, settings: Settings, view: View, sight: ForecastView) -> None:
        view.require_fit(river_of(scenario))
        self.batch = batch = Batch(
            scenario, count, settings.lookahead, False, None, 1.0, None, False, sight, view.scales
        )
        self.simulator, self.count, self._view, self._sight = batch.simulator, count, view, sight
        self._features = Features(view.observation_names, batch.observations.names, settings)
        self._features.load_kernel()
        ahead = np.minimum(np.arange(batch.steps) + settings.lookahead, batch.steps)
        # A file is its own truth to the guard, which is given that in place of the real week.
        known_until = ahead if sight.forecast.kind == "file" else np.minimum(ahead, sight.known_until)
        self._guard = Guard(self.simulator, view.drought, known_until) if settings.guard else None
        self._moving = np.ones(count, bool)

    @property
    def steps_left(self) -> int:
        return self.batch.steps - int(self.batch.states[0, layout.STEP])

    def begin(self, weeks: Realisations, seeds: Sequence[int]) -> None:
        self.batch.begin(list(range(self.count)), weeks, seeds)
        self._take_up(weeks, self.batch.episodes.weeks)

    def begin_at(self, state: Floats) -> None:
        """Go on from a state vector, in the scenario's own week."""
        self.batch.states[:] = state
        is_file = self._sight.forecast.kind == "file"
        seen = self._sight.weeks(0) if is_file else self.simulator.weeks
        self._take_up(self.simulator.weeks, pack_weeks(self.simulator.river, seen))

    def step(self, actions: Floats | Floats32) -> Step:
        batch, waterways = self.batch, self.batch.waterway_count
        actions = batch.actions.continuous(actions, (self.count, len(batch.actions.names)))
        acted = ~self._moving
        if self._guard is not None:
            actions, acted = self._guard.steer(batch.states, batch.actions.flows_m3s(actions))
        observations, reports = batch.advance(actions, self._moving, self._guard is not None)
        self._observe(observations)
        flows_m3s, breaches = (
            reports[:, FLOWS_AT + waterways : FLOWS_AT + 2 * waterways],
            reports[:, FLOWS_AT + 3 * waterways :],
        )
        return Step(reports[:, 0], flows_m3s, np.asarray(breaches.any(axis=1)), acted)

    def _take_up(self, weeks: Realisations, packed: Floats) -> None:
        scaled = (weeks.prices[:, 0] / self._view.scales.price).clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        self._price_sums = np.pad(scaled.cumsum(axis=1), ((0, 0), (1, 0)))
        if self._guard is not None:
            self._guard.begin(packed, self.batch.states)
        self._observe(self.batch.observe())

    def _observe(self, observations: Floats32) -> None:
        step, horizon = self.batch.steps - self.steps_left, self._view.steps
        first = max(step + 1 - horizon, 0)
        passed = self._price_sums[:, step] - self._price_sums[:, first] + observations[:, self._features.price_at]
        self.inputs = self._features(observations, passed / (step + 1 - first), self.steps_left, horizon)

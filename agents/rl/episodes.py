"""Episodes as a learned policy meets them: the batched environment, behind the features and the guard.

    observation → features → network → action → guard → environment

Training, validation and planning all step a policy through this one class.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.batch import Batch
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import OBSERVATION_LIMIT, REWARD_AT
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.table import Positive, Table
from hydrogym.simulation.compiler import pack_weeks

from .features import Features
from .guard import Drought, Guard
from .settings import Count, Settings


class PolicyInterface(Table):
    """How a policy sees its river, and acts on it. It is fixed at the start of training, and stored as `view`."""

    steps: Count
    """Of the horizon in training."""
    step_minutes: Positive
    scales: Scales
    drought: Drought
    observation_names: list[str]
    action_names: list[str]

    def require_fit(self, river: River) -> None:
        """Refuse a river with other actions, or with other numbers of waterways or reservoirs."""
        by_reservoir = (self.scales.reaching_m3s, self.drought.kept_a_step, self.drought.lowest_m3s)
        if (
            self.action_names != river.columns[: river.first_spillway]
            or len(self.scales.capacities_m3s) != len(river.waterways)
            or any(len(values) != len(river.reservoirs) for values in by_reservoir)
        ):
            raise InputError("its `view` does not fit the river. Restore policy.json, or train the policy again.")


class PolicyStep(NamedTuple):
    """What one step gave, by episode."""

    money: Floats
    """The reward as it is scored."""
    flows_m3s: Floats
    broke_rule: Bools
    """A hard one. The breach of a soft rule is only a cost."""
    guard_acted: Bools


def policy_batch(scenario: Scenario, count: int, lookahead: int, forecast_view: ForecastView, scales: Scales) -> Batch:
    """The batched environment with the options that every policy has: continuous actions, and rewards in money."""
    return Batch(
        scenario,
        count,
        lookahead=lookahead,
        spill_control=False,
        discrete=None,
        reward_scale=1.0,
        render_mode=None,
        random_weeks=False,
        forecast=forecast_view,
        scales=scales,
    )


class PolicyEpisodes:
    """`count` episodes, which all begin and end together."""

    inputs: Floats32
    """The network's inputs in the present step, by episode."""

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        settings: Settings,
        interface: PolicyInterface,
        forecast_view: ForecastView,
    ) -> None:
        interface.require_fit(river_of(scenario))
        self.count = count
        self.batch = policy_batch(scenario, count, settings.lookahead, forecast_view, interface.scales)
        self.simulator = self.batch.simulator
        self._interface = interface
        self._forecast_view = forecast_view
        self._features = Features(interface.observation_names, self.batch.observations.names, settings)
        self._features.load_kernel()
        self._guard = self._new_guard(settings.lookahead) if settings.guard else None
        self._all_episodes = np.ones(count, bool)
        self._is_hard = np.array([not rule.is_soft for rule in self.simulator.rules], bool)

    @property
    def steps_left(self) -> int:
        return self.batch.steps - int(self.batch.states[0, layout.STEP])

    def begin(self, weeks: Realisations, seeds: Sequence[int]) -> None:
        """Put each episode at the start of its week. The seeds pick the forecast's errors."""
        self.batch.begin(list(range(self.count)), weeks, seeds)
        self._start(weeks, guard_weeks=self.batch.episodes.weeks)

    def begin_at(self, state: Floats) -> None:
        """Go on from a state vector, in the scenario's own week."""
        self.batch.states[:] = state
        is_file = self._forecast_view.forecast.kind == "file"
        seen = self._forecast_view.weeks(0) if is_file else self.simulator.weeks
        self._start(self.simulator.weeks, guard_weeks=pack_weeks(self.simulator.river, seen))

    def step(self, actions: Floats | Floats32) -> PolicyStep:
        """Take one step in every episode. `actions` are between −1 and 1, by episode and by plant or gate."""
        batch = self.batch
        requests = batch.actions.continuous(actions, (self.count, len(batch.actions.names)))
        if self._guard is None:
            guard_acted = np.zeros(self.count, bool)
        else:
            requests, guard_acted = self._guard.steer(batch.states, batch.actions.flows_m3s(requests))
        are_flows = self._guard is not None  # the guard answers in m³/s
        observations, reports = batch.advance(requests, self._all_episodes, are_flows)
        self._update_inputs(observations)

        return PolicyStep(
            money=reports[:, REWARD_AT],
            flows_m3s=reports[:, batch.report_columns.flows],
            broke_rule=np.asarray(reports[:, batch.report_columns.breaches].any(axis=1, where=self._is_hard)),
            guard_acted=guard_acted,
        )

    def _new_guard(self, lookahead: int) -> Guard:
        """A guard that sees no further than the policy does."""
        steps = self.batch.steps
        known_until = np.minimum(np.arange(steps) + lookahead, steps)
        # A file is its own truth to the guard, which is given that in place of the real week.
        if self._forecast_view.forecast.kind != "file":
            known_until = np.minimum(known_until, self._forecast_view.known_until)
        return Guard(self.simulator, self._interface.drought, known_until)

    def _start(self, weeks: Realisations, guard_weeks: Floats) -> None:
        """Prepare the first step. `guard_weeks` are what the guard takes as true, packed as for the kernel."""
        market_prices = weeks.prices[:, 0] / self._interface.scales.price
        market_prices = market_prices.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        self._price_sums = np.pad(market_prices.cumsum(axis=1), ((0, 0), (1, 0)))
        """By episode and step: the sum of the scaled prices before that step."""
        if self._guard is not None:
            self._guard.begin(guard_weeks, self.batch.states)
        self._update_inputs(self.batch.observe())

    def _update_inputs(self, observations: Floats32) -> None:
        step = self.batch.steps - self.steps_left
        horizon = self._interface.steps
        # The mean price so far includes the present step, and reaches back no further than it could in training.
        first = max(step + 1 - horizon, 0)
        earlier_sums = self._price_sums[:, step] - self._price_sums[:, first]
        present_prices = observations[:, self._features.price_at]
        past_means = (earlier_sums + present_prices) / (step + 1 - first)
        self.inputs = self._features(observations, past_means, self.steps_left, horizon)

"""Episodes as a learned policy meets them: the batched environment, behind the features and the guard.

    observation → features → network → action → guard → environment

Training, validation and planning all step a policy through this one class.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.aided import AidedBatch, Aids
from hydrogym.envs.aids.features import Features, PastPrices
from hydrogym.envs.aids.guard import Drought
from hydrogym.envs.aids.water import WaterFeatures
from hydrogym.envs.frame import Frame
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel.episodes import COST_AT, REWARD_AT
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.table import Positive, Table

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


def policy_batch(
    scenario: Scenario, count: int, lookahead: int, view: ForecastView, scales: Scales, aids: Aids
) -> AidedBatch:
    """The batched environment with the options that every policy has."""
    return AidedBatch(
        scenario,
        count,
        aids,
        lookahead=lookahead,
        spill_control=False,
        discrete=None,
        flat_actions=False,
        view=view,
        frame=Frame(scenario, scales),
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
        aids = Aids(interface.drought if settings.guard else None, settings.guard_avoids_spill)
        self.batch = policy_batch(scenario, count, settings.lookahead, forecast_view, interface.scales, aids)
        self.simulator = self.batch.simulator
        self._interface = interface
        names = self.batch.observation_names
        self._features = Features(interface.observation_names, names, settings.lookahead, settings.price_features)
        self._features.load_kernel()
        self.state_inputs = self._features.present_count
        """So many of the first inputs tell of the present."""
        self._water_features = None
        if settings.water_features:
            self._water_features = WaterFeatures(self.simulator.river, interface.scales, names, settings.lookahead)
        self._all_episodes = np.ones(count, bool)

    @property
    def steps_left(self) -> int:
        return self.batch.steps - self.batch.step_of(0)

    def begin(self, weeks: Realisations, seeds: Sequence[int]) -> None:
        """Put each episode at the start of its week. The seeds pick the forecast's errors."""
        self.batch.begin(list(range(self.count)), weeks, seeds)
        self._start(weeks)

    def begin_at(self, state: Floats) -> None:
        """Go on from a state vector, in the scenario's own week."""
        self.batch.states[:] = state
        self._start(self.simulator.weeks)

    def step(self, actions: Floats | Floats32) -> PolicyStep:
        """Take one step in every episode. `actions` are between −1 and 1, by episode and by plant or gate."""
        batch = self.batch
        requests = batch.actions.continuous(actions, (self.count, len(batch.actions.names)))
        observations, reports = batch.advance(requests, self._all_episodes)
        self._update_inputs(observations)
        return PolicyStep(
            money=reports[:, REWARD_AT],
            flows_m3s=reports[:, batch.report_columns.flows],
            broke_rule=reports[:, COST_AT] > 0,
            guard_acted=np.zeros(self.count, bool) if batch.guard_acted is None else batch.guard_acted,
        )

    def _start(self, weeks: Realisations) -> None:
        # The mean price so far reaches back no further than it could in training.
        self._past_prices = PastPrices(weeks.prices[:, 0], self._interface.scales.price, self._interface.steps)
        self.batch.take_up()
        self._update_inputs(self.batch.observe())

    def _update_inputs(self, observations: Floats32) -> None:
        past_means = self._past_prices.means(self.batch.step_of(0), observations[:, self._features.price_at])
        self.inputs = self._features(observations, past_means, self.steps_left, self._interface.steps)
        if self._water_features is not None:
            self.inputs = np.hstack([self.inputs, self._water_features(observations, self.batch.step_of(0))])

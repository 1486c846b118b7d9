"""Episodes behind the aids to learning.

    action → guard → kernel → reward + shaping,  observation + features

The aids work on one step of all episodes at once, so the episodes stay in step.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.envs.aids.features import PriceFeatures
from hydrogym.envs.aids.guard import Drought, Guard
from hydrogym.envs.aids.shaping import Shaping
from hydrogym.envs.aids.water import WaterFeatures
from hydrogym.envs.batch import Batch
from hydrogym.errors import InputError
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import OBSERVATION_LIMIT
from hydrogym.model.scenario import Scenario
from hydrogym.simulation.compiler import pack_weeks
from hydrogym.simulation.state import State


class Aids(NamedTuple):
    drought: Drought | None = None
    """What the guard assumes beyond its sight; None for no guard."""
    guard_avoids_spill: bool = True
    shaping: bool = False
    price_features: bool = False
    water_features: bool = False


class AidedBatch(Batch):
    """It takes the options of `Batch`. After `begin`, or a change of `states`, call `take_up`."""

    def __init__(self, scenario: Scenario, count: int, aids: Aids, **options: Any) -> None:
        super().__init__(scenario, count, **options)
        if aids.drought is not None and options["spill_control"]:
            raise InputError("guard and spill_control are both set, but the guard decides the spill. Keep one.")
        lookahead = int(options["lookahead"])
        self._guard = None
        if aids.drought is not None:
            self._guard = Guard(self.simulator, aids.drought, self._sight(lookahead), aids.guard_avoids_spill)
        self._shaping = Shaping(self.simulator, lookahead) if aids.shaping else None

        names = self.observation_names
        scales = self.frame.scales
        self._prices = PriceFeatures(names, lookahead, scales.price, self.steps) if aids.price_features else None
        water = WaterFeatures(self.simulator.river, scales, names, lookahead) if aids.water_features else None
        self._features = [each for each in (self._prices, water) if each is not None]
        self.observation_names = [*names, *(name for each in self._features for name in each.names)]
        shape = (len(self.observation_names),)
        self.observation_space = spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, shape, np.float32)
        self._rewards = np.zeros(count)
        self.guard_acted = None if self._guard is None else np.zeros(count, bool)

    def reset(self, envs: Ints, weeks: Sequence[int | None], states: Sequence[State | None] | None = None) -> None:
        _require_in_step(self.states[:, layout.STEP], envs, states)
        super().reset(envs, weeks, states)
        self.take_up()

    def restart(self, mask: Bools) -> None:
        super().restart(mask)
        self.take_up()

    def take_up(self) -> None:
        """Let the aids go on from the present states, in the present weeks."""
        weeks = self._for_each_episode(self.episodes.weeks)
        if self._guard is not None:
            self._guard.begin(self._weeks_for_guard(weeks), self.states)
        if self._shaping is not None:
            self._shaping.begin(weeks, self.first_states)
            self._shaping.resume(self.states)
        if self._prices is not None:
            self._prices.begin(weeks[:, 0])

    def advance(self, actions: Floats, moving: Bools, are_flows: bool = False) -> tuple[Floats32, Floats]:
        """All episodes are `moving`, or none."""
        is_step = bool(moving[0])
        if self._guard is not None and is_step:
            self.actions.require_finite(actions)
            actions, self.guard_acted = self._guard.steer(self.states, self.actions.flows_m3s(actions))
            are_flows = True
        elif self._guard is not None:
            self.guard_acted = np.zeros(len(moving), bool)

        observations, reports = super().advance(actions, moving, are_flows)
        self._rewards = super().rewards()
        if self._shaping is not None and is_step:
            self._rewards = self._shaping(self._rewards, self.states)
        if self._features:
            step = int(self.states[0, layout.STEP])
            observations = np.hstack([observations, *(each(observations, step) for each in self._features)])
        return observations, reports

    def rewards(self) -> Floats:
        return self._rewards

    def _sight(self, lookahead: int) -> Ints:
        """By step: the first one whose inflow the guard does not know. It sees no further than the agent."""
        known_until = np.minimum(np.arange(self.steps) + lookahead, self.steps)
        if self.view.forecast.kind == "file":  # that is its own truth to the guard
            return known_until
        return np.asarray(np.minimum(known_until, self.view.known_until))

    def _weeks_for_guard(self, weeks: Floats) -> Floats:
        if self.view.forecast.kind != "file":
            return weeks
        # The file replaces some rows of each week, and the others are seen as they are.
        seen = pack_weeks(self.simulator.river, self.view.weeks(0))
        is_replaced = (seen != self.simulator.week).any(axis=2, keepdims=True)
        return np.where(is_replaced, seen, weeks)

    def _for_each_episode(self, weeks: Floats) -> Floats:
        return np.broadcast_to(weeks, (len(self.states), *weeks.shape[1:]))


def _require_in_step(steps: Floats, envs: Ints, states: Sequence[State | None] | None) -> None:
    """Refuse a reset of some copies, now at these steps, that would leave them at another step than the rest."""
    steps = steps.copy()
    steps[envs] = [0 if state is None else state.step for state in states or [None] * len(envs)]
    if np.ptp(steps) > 0:
        raise InputError(
            f"with an aid, all copies are at one step, and this reset would leave them from {steps.min():.0f} "
            f"to {steps.max():.0f}. Reset them all, with states of the same step."
        )

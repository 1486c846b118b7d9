"""`hydrogym/Cascade-v0`."""

from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from hydrogym.arrays import Floats32
from hydrogym.envs.batch import Batch, check_options, next_week
from hydrogym.envs.render import RENDER_MODES, render
from hydrogym.forecasting.forecast import ForecastLike
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import REWARD_AT
from hydrogym.model.scenario import ScenarioLike
from hydrogym.simulation.state import State


class CascadeEnv(gymnasium.Env[Floats32, Any]):
    """Run a hydropower cascade over its horizon, step by step. docs/environment.md has the full tables.

    Action: a number in [-1, 1] for each of `action_names`. Below -0.75 is off, and from there the flow rises from
    the least to the most. A reversible plant is off within ±0.125 and pumps below that; one that only pumps is off
    above 0.75.

    Observation: `observation_names`, each scaled to about ±1 and bounded by ±10: fills, distances to targets, water
    in transit, running units, what the rules look back on, limits that vary, the clock, time left, and `lookahead`
    steps of prices and inflows, as `forecast` shows them.

    Reward: the step's profit less its penalties, plus the end value in the last step, times `reward_scale`.

    End: `terminated` at the horizon; never truncated.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "treska",
        *,
        lookahead: int = 24,
        random_weeks: bool = False,
        spill_control: bool = False,
        discrete: int | None = None,
        reward_scale: float = 1.0,
        render_mode: str | None = None,
        forecast: ForecastLike | ForecastView = "perfect",
    ) -> None:
        self._batch = batch = Batch(
            scenario,
            count=1,
            lookahead=lookahead,
            spill_control=spill_control,
            discrete=discrete,
            reward_scale=reward_scale,
            render_mode=render_mode,
            random_weeks=random_weeks,
            forecast=forecast,
        )
        self.scenario = batch.simulator.scenario
        self.render_mode = render_mode
        self.action_space = batch.actions.space
        self.action_names = batch.actions.names
        self.observation_space = batch.observations.space
        self.observation_names = batch.observations.names
        self._random_weeks = random_weeks
        self._reward_scale = reward_scale
        self._action_shape = (len(self.action_names),)
        self._moving = np.ones(1, bool)
        self._step = batch.steps
        self._money_names = tuple(batch.money_columns)
        self._money_in = itemgetter(*batch.money_columns.values())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Options: `week`, the seed of a week as `Scenario.draw` takes it, or `state`, from `get_state`."""
        options = check_options(options, "week", "state")
        super().reset(seed=seed)
        drawn_week = next_week(self.np_random) if self._random_weeks else None
        self._batch.reset(np.zeros(1, np.int64), [options.get("week", drawn_week)], [options.get("state")])
        self._step = int(self._batch.states[0, layout.STEP])
        return self._batch.observe()[0], {"week": self._batch.week_seeds[0]}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """`info` holds each money term, `flows_m3s`, and the step's `corrections` and `violations`."""
        batch = self._batch
        step = self._step
        if step >= batch.steps:
            raise ResetNeeded("the episode is over or has not begun. Call reset() first.")
        actions = batch.actions.continuous(action, self._action_shape)[None]
        observations, reports = batch.advance(actions, self._moving)
        self._step = step + 1

        report = reports.tolist()[0]
        requests, flows, reasons, breaches = batch.report_columns
        flows_m3s = report[flows]
        amounts = report[breaches]
        events = batch.simulator.events
        info: dict[str, Any] = dict(zip(self._money_names, self._money_in(report)))  # noqa: B905  (it is slow)
        info["flows_m3s"] = flows_m3s
        info["corrections"] = events.corrections(step, report[requests], flows_m3s, report[reasons])
        info["violations"] = events.violations(step, amounts) if any(amounts) else []
        return observations[0], report[REWARD_AT] * self._reward_scale, self._step == batch.steps, False, info

    def get_state(self) -> State:
        """The present state, for `reset(options={"state": ...})`, `hydrogym.plan` or `hydrogym.simulate`."""
        return self._batch.state(0)

    def to_action(self, flows_m3s: Any) -> Any:
        """The action nearest to flows in m³/s, given by name (missing: 0) or in the order of `action_names`."""
        return self._batch.actions.to_action(flows_m3s)

    def to_flows(self, action: Any) -> dict[str, float]:
        """The flows in m³/s that an action asks for."""
        return self._batch.actions.to_flows(action)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return render(self.render_mode, self._batch.simulator, self._batch.week(0), self._batch.states[0])

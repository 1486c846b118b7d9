"""`hydrogym/Cascade-v0`, and the named tasks."""

from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from hydrogym.arrays import Floats32
from hydrogym.envs.batch import check_options
from hydrogym.envs.frame import Frame
from hydrogym.envs.history import HistoryBatch
from hydrogym.envs.options import env_options, open_episodes
from hydrogym.envs.render import RENDER_MODES
from hydrogym.envs.splits import WeekPicker
from hydrogym.forecasting.forecast import ForecastLike
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel.episodes import CORRECTIONS_AT, COST_AT, REWARD_AT, VIOLATIONS_AT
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

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        frame: For a `Policy`: how another scenario was shown to it in training.
        options: The rest of `EnvOptions`, such as `guard`, `split` and `prices`.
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
        frame: Frame | None = None,
        **options: Any,
    ) -> None:
        options |= {
            "lookahead": lookahead,
            "random_weeks": random_weeks,
            "spill_control": spill_control,
            "discrete": discrete,
            "reward_scale": reward_scale,
            "render_mode": render_mode,
            "forecast": forecast,
        }
        checked = env_options(options)
        batch, pool = open_episodes(scenario, 1, checked, frame=frame)
        self._batch = batch
        self.scenario = batch.simulator.scenario
        self.render_mode = checked.render_mode
        self.reward_scale = checked.reward_scale
        self.action_space = batch.actions.space
        self.action_names = batch.actions.names
        self.observation_space = batch.observation_space
        self.observation_names = batch.observation_names
        self.waterway_names = batch.simulator.river.columns
        self.rule_names = [f"{rule.place}.{rule.name}" for rule in batch.simulator.rules]
        self.weeks = None if pool is None else pool.weeks
        self._picker = None if pool is None else WeekPicker(pool)
        self._is_shaped = checked.shaping
        self._action_shape = (len(self.action_names),)
        self._moving = np.ones(1, bool)
        self._step = batch.steps
        self._figure_names = ("objective", "cost", *batch.money_columns)
        self._figures_in = itemgetter(REWARD_AT, COST_AT, *batch.money_columns.values())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Options: `week`, a seed as `Scenario.draw` takes it or a place in history; and `state`, from `get_state`."""
        options = check_options(options, "week", "state")
        super().reset(seed=seed)
        batch = self._batch
        week = None
        if self._picker is not None:
            if seed is not None:
                self._picker.seed(seed)
            week = self._picker.next_week(self.np_random)
        if isinstance(batch, HistoryBatch) and options.get("state") is not None:
            week = batch.week_seeds[0]  # a state of history does not name its week
        batch.reset(np.zeros(1, np.int64), [options.get("week", week)], [options.get("state")])
        self._step = batch.step_of(0)
        info: dict[str, Any] = {"week": batch.week_seeds[0]}
        if isinstance(batch, HistoryBatch):
            info["start"] = batch.start_of(0)
        return batch.observe()[0], info

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """`info` holds the step's `objective` and its money terms, `cost`, the flows, and what went wrong."""
        batch = self._batch
        step = self._step
        if step >= batch.steps:
            raise ResetNeeded("the episode is over or has not begun. Call reset() first.")
        actions = batch.actions.continuous(action, self._action_shape)[None]
        observations, reports = batch.advance(actions, self._moving)
        self._step = step + 1

        report = reports.tolist()[0]
        requests, flows, reasons, breaches = batch.report_columns
        events = batch.simulator.events
        info: dict[str, Any] = dict(zip(self._figure_names, self._figures_in(report)))  # noqa: B905  (it is slow)
        info["requested_m3s"] = requested_m3s = report[requests]
        info["flows_m3s"] = flows_m3s = report[flows]
        info["breaches"] = amounts = report[breaches]
        info["corrections"] = []
        if report[CORRECTIONS_AT]:
            info["corrections"] = events.corrections(step, requested_m3s, flows_m3s, report[reasons])
        info["violations"] = events.violations(step, amounts) if report[VIOLATIONS_AT] else []
        if batch.guard_acted is not None:
            info["guard_acted"] = bool(batch.guard_acted[0])
        reward = float(batch.rewards()[0]) if self._is_shaped else report[REWARD_AT]
        return observations[0], reward * self.reward_scale, self._step == batch.steps, False, info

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
        return self._batch.render(self.render_mode, 0)

"""Many copies of an environment, stepped in one call to the kernel."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.batch import check_options
from hydrogym.envs.history import HistoryBatch
from hydrogym.envs.options import env_options, open_episodes
from hydrogym.envs.single import CascadeEnv
from hydrogym.envs.splits import WeekPicker
from hydrogym.envs.thread_pool import threads_for
from hydrogym.errors import InputError, suggest
from hydrogym.forecasting.forecast import ForecastLike
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import episodes
from hydrogym.model.scenario import ScenarioLike
from hydrogym.simulation.state import State


class CascadeVectorEnv(VectorEnv[Any, Any, Any]):
    """Takes the options of `CascadeEnv`. With `reset(seed=s)`, copy `i` behaves as a single one with seed `s + i`."""

    metadata: dict[str, Any] = {**CascadeEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "treska",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        lookahead: int = 24,
        random_weeks: bool = False,
        spill_control: bool = False,
        discrete: int | None = None,
        reward_scale: float = 1.0,
        render_mode: str | None = None,
        forecast: ForecastLike | ForecastView = "perfect",
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs is {num_envs!r}. Give a whole number, 1 or more.")
        modes = [mode.value for mode in AutoresetMode]
        if getattr(autoreset_mode, "value", autoreset_mode) not in modes:
            raise InputError(f"autoreset_mode is {autoreset_mode!r}. {suggest(autoreset_mode, modes)}")
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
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
        batch, pool = open_episodes(scenario, int(num_envs), checked, threads_for(int(num_envs)))
        self._batch = batch
        self.num_envs = num_envs
        self.scenario = batch.simulator.scenario
        self.render_mode = checked.render_mode
        self.reward_scale = checked.reward_scale
        self.single_action_space = batch.actions.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.action_names = batch.actions.names
        self.single_observation_space = batch.observation_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.observation_names = batch.observation_names
        self.waterway_names = batch.simulator.river.columns
        self.rule_names = [f"{rule.place}.{rule.name}" for rule in batch.simulator.rules]
        self.rule_is_soft = np.array([rule.is_soft for rule in batch.simulator.rules], bool)
        self.weeks = None if pool is None else pool.weeks

        self._pickers = [] if pool is None else [WeekPicker(pool, env, num_envs) for env in range(num_envs)]
        self._week_generators = [seeding.np_random()[0] for _ in self._pickers]
        self._action_shape = (num_envs, len(self.action_names))
        self._finished = np.zeros(num_envs, bool)
        columns = batch.report_columns
        self._info_places: dict[str, Any] = {
            "objective": np.s_[:, episodes.REWARD_AT],
            "cost": np.s_[:, episodes.COST_AT],
            **{name: np.s_[:, column] for name, column in batch.money_columns.items()},
            "requested_m3s": np.s_[:, columns.requests],
            "flows_m3s": np.s_[:, columns.flows],
            "breaches": np.s_[:, columns.breaches],
            "corrections": np.s_[:, episodes.CORRECTIONS_AT],
            "violations": np.s_[:, episodes.VIOLATIONS_AT],
        }
        self._mask_keys = [f"_{key}" for key in self._info_places]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, dict[str, Any]]:
        """Options: `reset_mask`; and `week` and `state`, each one for all copies or a list with one for each."""
        options = check_options(options, "reset_mask", "week", "state")
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask is {mask!r}. Give {self.num_envs} booleans.")
        envs = np.flatnonzero(mask)
        given = {key: self._for_each(key, options[key], mask) for key in ("week", "state") if key in options}

        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        for env, own_seed in zip(envs, self._for_each("seed", seed, mask), strict=True):
            if self._week_generators and own_seed is not None:
                self._week_generators[env] = seeding.np_random(int(own_seed))[0]
                self._pickers[env].seed(int(own_seed))

        batch = self._batch
        weeks = self._next_weeks(mask)
        if isinstance(batch, HistoryBatch) and "state" in given:
            weeks = batch.week_seeds  # a state of history does not name its week
        batch.reset(envs, given.get("week", weeks), given.get("state"))
        observations = batch.observe()
        self._finished = batch.finished()
        info = {"week": np.array(batch.week_seeds, dtype=object), "_week": mask.copy()}
        if isinstance(batch, HistoryBatch):
            starts = [batch.start_of(env) for env in range(self.num_envs)]
            info |= {"start": np.array(starts, dtype=object), "_start": mask.copy()}
        return observations, info

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """`info` has the keys of a single environment's, each with a row for each copy."""
        batch = self._batch
        were_finished = self._finished
        any_restart = np.count_nonzero(were_finished) > 0
        if not batch.is_reset or (any_restart and self._mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun. Call reset(), with a `reset_mask` for some only.")

        moving = ~were_finished
        observations, reports = batch.advance(batch.actions.continuous(actions, self._action_shape), moving)
        rewards = batch.rewards() * self.reward_scale
        info = self._info(reports, moving)
        if any_restart:
            observations = self._restart(were_finished)
        terminated = batch.finished()

        if self._mode is AutoresetMode.SAME_STEP and terminated.any():
            info |= self._final_info(observations, reports, terminated)
            observations = self._restart(terminated)
            self._finished = np.zeros(self.num_envs, bool)
        else:
            self._finished = terminated.copy()
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), info

    def get_states(self) -> list[State]:
        return [self._batch.state(env) for env in range(self.num_envs)]

    def to_action(self, flows_m3s: Any) -> Any:
        """The actions nearest to flows in m³/s, with a row for each copy in the order of `action_names`."""
        return self._batch.actions.to_action(flows_m3s)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self._batch.render(self.render_mode, env) for env in range(self.num_envs))

    def _info(self, reports: Floats, mask: Bools) -> dict[str, Any]:
        info: dict[str, Any] = {key: reports[place] for key, place in self._info_places.items()}
        if self._batch.guard_acted is not None:
            info |= {"guard_acted": self._batch.guard_acted, "_guard_acted": mask}
        return info | dict.fromkeys(self._mask_keys, mask)

    def _final_info(self, observations: Floats32, reports: Floats, terminated: Bools) -> dict[str, Any]:
        """What Gymnasium asks to be kept of episodes that restart in the step in which they end."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        for env in np.flatnonzero(terminated):
            final_observations[env] = observations[env]
        return {
            "final_obs": final_observations,
            "final_info": self._info(reports.copy(), terminated.copy()),
            "_final_obs": terminated.copy(),
            "_final_info": terminated.copy(),
        }

    def _restart(self, mask: Bools) -> Floats32:
        batch = self._batch
        if self._pickers or isinstance(batch, HistoryBatch):
            batch.reset(np.flatnonzero(mask), self._next_weeks(mask))
        else:
            batch.restart(mask)
        return batch.observe()

    def _next_weeks(self, mask: Bools) -> list[int | None]:
        envs = np.flatnonzero(mask).tolist()
        if not self._week_generators:
            return [None] * len(envs)
        return [self._pickers[env].next_week(self._week_generators[env]) for env in envs]

    def _for_each(self, key: str, value: Any, mask: Bools) -> list[Any]:
        values = value if isinstance(value, list | tuple | range | np.ndarray) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{key} has {len(values)} entries. Give one, or {self.num_envs}.")
        return [values[env] for env in np.flatnonzero(mask)]

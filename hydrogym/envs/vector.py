"""Many copies of `hydrogym/Cascade-v0`, stepped in one call to the kernel."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hydrogym.arrays import Bools, Floats, Floats32
from hydrogym.envs.batch import Batch, check_options, next_week
from hydrogym.envs.render import render
from hydrogym.envs.single import CascadeEnv
from hydrogym.envs.thread_pool import threads_for
from hydrogym.errors import InputError, suggest
from hydrogym.forecasting.forecast import ForecastLike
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
        forecast: ForecastLike = "perfect",
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs is {num_envs!r}. Give a whole number, 1 or more.")
        modes = [mode.value for mode in AutoresetMode]
        if getattr(autoreset_mode, "value", autoreset_mode) not in modes:
            raise InputError(f"autoreset_mode is {autoreset_mode!r}. {suggest(autoreset_mode, modes)}")
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self._batch = batch = Batch(
            scenario,
            count=num_envs,
            lookahead=lookahead,
            spill_control=spill_control,
            discrete=discrete,
            reward_scale=reward_scale,
            render_mode=render_mode,
            random_weeks=random_weeks,
            forecast=forecast,
            threads=threads_for(int(num_envs)),
        )
        self.num_envs = num_envs
        self.scenario = batch.simulator.scenario
        self.render_mode = render_mode
        self.single_action_space = batch.actions.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.action_names = batch.actions.names
        self.single_observation_space = batch.observations.space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.observation_names = batch.observations.names
        self.waterway_names = batch.simulator.river.columns
        self.rule_names = [f"{rule.place}.{rule.name}" for rule in batch.simulator.rules]
        self.rule_is_soft = np.array([rule.is_soft for rule in batch.simulator.rules], bool)

        self._reward_scale = reward_scale
        self._week_generators = [seeding.np_random()[0] for _ in range(num_envs)] if random_weeks else []
        self._finished = np.zeros(num_envs, bool)
        columns = batch.report_columns
        self._info_places: dict[str, Any] = {
            **{name: np.s_[:, column] for name, column in batch.money_columns.items()},
            "requested_m3s": np.s_[:, columns.requests],
            "flows_m3s": np.s_[:, columns.flows],
            "breaches": np.s_[:, columns.breaches],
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

        drawn_weeks = self._next_weeks(mask)
        self._batch.reset(envs, given.get("week", drawn_weeks), given.get("state"))
        observations = self._batch.observe()
        self._finished = self._batch.finished()
        return observations, {"week": np.array(self._batch.week_seeds, dtype=object), "_week": mask.copy()}

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """`info` holds each money term, `requested_m3s` and `flows_m3s` by waterway, and `breaches` by rule."""
        batch = self._batch
        were_finished = self._finished
        any_restart = np.count_nonzero(were_finished) > 0
        if not batch.is_reset or (any_restart and self._mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun. Call reset(), with a `reset_mask` for some only.")

        moving = ~were_finished
        observations, reports = batch.advance(batch.actions.continuous(actions, self.action_space.shape or ()), moving)
        rewards = batch.rewards() * self._reward_scale
        if any_restart:
            observations = self._restart(were_finished)
        terminated = batch.finished()
        info = self._info(reports, moving)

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
        batch = self._batch
        return tuple(
            render(self.render_mode, batch.simulator, batch.week(env), batch.states[env])
            for env in range(self.num_envs)
        )

    def _info(self, reports: Floats, mask: Bools) -> dict[str, Any]:
        info: dict[str, Any] = {key: reports[place] for key, place in self._info_places.items()}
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
        if self._week_generators:
            self._batch.reset(np.flatnonzero(mask), self._next_weeks(mask))
        else:
            self._batch.restart(mask)
        return self._batch.observe()

    def _next_weeks(self, mask: Bools) -> list[int | None]:
        envs = np.flatnonzero(mask).tolist()
        if not self._week_generators:
            return [None] * len(envs)
        return [next_week(self._week_generators[env]) for env in envs]

    def _for_each(self, key: str, value: Any, mask: Bools) -> list[Any]:
        values = value if isinstance(value, list | tuple | range | np.ndarray) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{key} has {len(values)} entries. Give one, or {self.num_envs}.")
        return [values[env] for env in np.flatnonzero(mask)]

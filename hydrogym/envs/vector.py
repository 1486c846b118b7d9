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
from hydrogym.kernel.episodes import FLOWS_AT, MONEY_AT
from hydrogym.model.scenario import ScenarioLike
from hydrogym.money import MONEY_TERMS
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
            num_envs,
            lookahead,
            spill_control,
            discrete,
            reward_scale,
            render_mode,
            random_weeks,
            forecast,
            threads=threads_for(int(num_envs)),
        )
        self.num_envs, self.scenario, self.render_mode = num_envs, batch.simulator.scenario, render_mode
        self.single_action_space, self.action_names = batch.actions.space, batch.actions.names
        self.single_observation_space, self.observation_names = batch.observations.space, batch.observations.names
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.waterway_names = batch.simulator.river.columns
        self.rule_names = [f"{rule.place}.{rule.name}" for rule in batch.simulator.rules]
        self._reward_scale = reward_scale
        self._randoms = [seeding.np_random()[0] for _ in range(num_envs if random_weeks else 0)]
        self._finished, waterways = np.zeros(num_envs, bool), batch.waterway_count
        self._info_places: dict[str, Any] = {
            **{term.name: np.s_[:, MONEY_AT + index] for index, term in enumerate(MONEY_TERMS)},
            "requested_m3s": np.s_[:, FLOWS_AT : FLOWS_AT + waterways],
            "flows_m3s": np.s_[:, FLOWS_AT + waterways : FLOWS_AT + 2 * waterways],
            "breaches": np.s_[:, FLOWS_AT + 3 * waterways :],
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
            if self._randoms and own_seed is not None:
                self._randoms[env] = seeding.np_random(int(own_seed))[0]
        weeks = self._next_weeks(mask)
        self._batch.reset(envs, given.get("week", weeks), given.get("state"))
        observations, self._finished = self._batch.observe(), self._batch.finished()
        return observations, {"week": np.array(self._batch.week_seeds, dtype=object), "_week": mask.copy()}

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        batch, waiting = self._batch, self._finished
        restarting = np.count_nonzero(waiting) > 0
        if not batch.is_reset or (restarting and self._mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun. Call reset(), with a `reset_mask` for some only.")
        moving = ~waiting
        observations, reports = batch.advance(batch.actions.continuous(actions, self.action_space.shape or ()), moving)
        rewards = batch.episodes.latest[0] * self._reward_scale
        if restarting:
            observations = self._restart(waiting)
        terminated, info = batch.finished(), self._info(reports, moving)
        if self._mode is AutoresetMode.SAME_STEP and terminated.any():
            final = np.full(self.num_envs, None, dtype=object)
            for env in np.flatnonzero(terminated):
                final[env] = observations[env]
            info |= {"final_obs": final, "final_info": self._info(reports.copy(), terminated.copy())}
            info |= {"_final_obs": terminated.copy(), "_final_info": terminated.copy()}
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
        batch, mode = self._batch, self.render_mode
        return mode and tuple(
            render(mode, batch.simulator, batch.week(env), batch.states[env]) for env in range(self.num_envs)
        )

    def _info(self, reports: Floats, mask: Bools) -> dict[str, Any]:
        info: dict[str, Any] = {key: reports[place] for key, place in self._info_places.items()}
        return info | dict.fromkeys(self._mask_keys, mask)

    def _restart(self, mask: Bools) -> Floats32:
        if self._randoms:
            self._batch.reset(np.flatnonzero(mask), self._next_weeks(mask))
        else:
            self._batch.restart(mask)
        return self._batch.observe()

    def _next_weeks(self, mask: Bools) -> list[int | None]:
        return [next_week(self._randoms[env]) if self._randoms else None for env in np.flatnonzero(mask).tolist()]

    def _for_each(self, key: str, value: Any, mask: Bools) -> list[Any]:
        values = value if isinstance(value, list | tuple | range | np.ndarray) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{key} has {len(values)} entries. Give one, or {self.num_envs}.")
        return [values[env] for env in np.flatnonzero(mask)]

"""Any number of episodes of one scenario: the core that the single and the batched environment share."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.envs import thread_pool
from hydrogym.envs.actions import Actions
from hydrogym.envs.observations import Observations
from hydrogym.envs.render import RENDER_MODES
from hydrogym.envs.scales import Scales, scales_of
from hydrogym.errors import InputError, suggest
from hydrogym.forecasting.forecast import ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import episodes, layout
from hydrogym.kernel.jit import without_type_checks
from hydrogym.model.limits import check_memory
from hydrogym.model.realisations import Realisations, draw_weeks, price_sources
from hydrogym.model.scenario import ScenarioLike, as_scenario, week_of, whole_seed
from hydrogym.model.synthetic import Synthetic
from hydrogym.simulation.compiler import pack_weeks
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

_BYTES_AN_OBSERVED = 16
"""Each value of an observation, with its bounds in the batch's space."""
_BYTES_A_DRAW, _BYTES_A_DRAWN_HOUR = 2000, 80
"""A week's random streams, and the working arrays of a synthetic series."""


class Batch:
    def __init__(
        self,
        scenario: ScenarioLike,
        count: int,
        lookahead: int,
        spill_control: bool,
        discrete: int | None,
        reward_scale: float,
        render_mode: str | None,
        random_weeks: bool,
        forecast: ForecastLike | ForecastView,
        scales: Scales | None = None,
        threads: int = 1,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise InputError(f"render_mode is {render_mode!r}. {suggest(render_mode, RENDER_MODES)}")
        if not isinstance(reward_scale, int | float) or not 0 < reward_scale < math.inf:
            raise InputError(f"reward_scale is {reward_scale!r}. Give a number above 0.")
        self.simulator = simulator = Simulator(as_scenario(scenario))
        sight = (
            forecast if isinstance(forecast, ForecastView) else ForecastView(simulator.scenario, as_forecast(forecast))
        )
        scales = scales or scales_of(simulator.river, sight.weeks(0), simulator.weeks.inflows_m3s[0].any(axis=1))
        self.actions = Actions(simulator.river, scales, spill_control, discrete)
        self.observations = Observations(simulator, scales, lookahead, sight)
        self.steps, self.waterway_count = simulator.river.timeline.steps, len(simulator.river.waterways)
        self._report_shape = (count, episodes.FLOWS_AT + 3 * self.waterway_count + len(simulator.rules))
        self._written = weeks, offsets, outlooks = self._tables(simulator.weeks)
        self._check_memory(int(count), drawn=int(count) if random_weeks else 0)
        self._written_forecasts = self.observations.forecasts(simulator.weeks, [week_of(simulator.scenario)])
        self._forecasts = self._written_forecasts
        self.states = np.tile(simulator.start_vector(), (count, 1))
        self.week_seeds: list[int | None] = [None] * count
        self._own_week = week_of(simulator.scenario)
        self.is_reset = False
        self.episodes = episodes.Episodes(
            self.actions.controls,
            self.observations.features,
            self.observations.calendar,
            weeks.copy(),
            offsets.copy(),
            outlooks.copy(),
            np.zeros(0, np.int64),
            np.zeros((2, count)),
        )
        self._outs = [simulator.new_outcome() for _ in range(threads)]
        self._observation_shape = (count, len(self.observations.names))
        self._idle = np.zeros((count, len(self.actions.names))), np.zeros(count, bool)
        simulator.compile(self._advance_call())

    def reset(self, envs: Ints, weeks: Sequence[int | None], states: Sequence[State | None] | None = None) -> None:
        """Restart some environments, each in the week of its seed (None: as written), or from a saved state."""
        restored = {int(envs[row]): state for row, state in enumerate(states or ()) if state is not None}
        vectors = {env: self.simulator.start_vector(state) for env, state in restored.items()}
        seeds = dict(zip(envs.tolist(), weeks, strict=True))
        seeds |= {env: None if state.week == self._own_week else state.week for env, state in restored.items()}
        drawn = {env: whole_seed(seed) for env, seed in seeds.items() if seed is not None}
        if drawn:
            self._check_memory(len(self.states), len(drawn))
        self.states[envs] = self.simulator.start_vector()
        returning = [env for env in seeds if env not in drawn and self.week_seeds[env] is not None]
        self._store(returning, self._written, self._written_forecasts)
        if drawn:
            self.begin(list(drawn), draw_weeks(self.simulator.river, list(drawn.values())), list(drawn.values()))
        for env, vector in vectors.items():
            self.states[env] = vector
        for env in seeds:
            self.week_seeds[env] = drawn.get(env)
        self.is_reset = True

    def begin(self, envs: list[int], weeks: Realisations, seeds: Sequence[int]) -> None:
        """Put some environments at the start of a week each. The seeds pick the forecasts' errors."""
        if len(self.episodes.weeks) < len(self.states):
            own = {key: getattr(self.episodes, key).repeat(len(self.states), axis=0) for key in _WEEK_TABLES}
            self.episodes = self.episodes._replace(**own)
        if self._forecasts is not None and self._forecasts is self._written_forecasts:
            self._forecasts = self._forecasts.repeat(len(self.states), axis=0)
        self._store(envs, self._tables(weeks), self.observations.forecasts(weeks, seeds))
        self.states[envs] = self.simulator.start_vectors(weeks)

    def restart(self, mask: Bools) -> None:
        """`reset` to the written week, quickly where no other week has been in use."""
        envs = np.flatnonzero(mask)
        if len(self.episodes.weeks) < len(self.states):
            self.states[envs] = self.simulator.start_vector()
        else:
            self.reset(envs, [None] * len(envs))

    def advance(self, actions: Floats, moving: Bools, are_flows: bool = False) -> tuple[Floats32, Floats]:
        """Fresh observations and reports. The caller makes sure that no finished episode is `moving`.

        If the actions `are_flows`, they are requests in m³/s for every waterway.
        """
        observations, reports = np.empty(self._observation_shape, np.float32), np.empty(self._report_shape)
        model, tables = self.simulator.model, self.episodes
        if are_flows:
            tables, actions = tables._replace(controls=_flow_controls(self.waterway_count)), actions / _MOST_M3S
        outs, arguments = self._outs, (tables, self.states, actions, moving, observations, reports)
        if len(outs) == 1:
            is_done = _advance()(model, outs[0], *arguments, thread_pool.ALONE, thread_pool.ALONE, 0)
        else:
            is_done = thread_pool.share(
                lambda place, *team: _advance()(model, outs[place], *arguments, *team), len(outs)
            )
        if not is_done:
            raise self.actions.refusal(actions, ~np.isfinite(actions), "a finite number from -1 to 1")
        if (forecasts := self._forecasts) is not None:
            rows = np.arange(len(observations)) % len(forecasts)
            observations[:, -forecasts.shape[2] :] = forecasts[rows, self.states[:, layout.STEP].astype(int)]
        return observations, reports

    def observe(self) -> Floats32:
        return self.advance(*self._idle)[0]

    def state(self, env: int) -> State:
        if not self.is_reset:
            raise ResetNeeded("there is no state before the first reset(). Call it first.")
        seed = self.week_seeds[env]
        return self.simulator.states.decode(self.states[env], self._own_week if seed is None else seed)

    def finished(self) -> Bools:
        """As of the last `advance` or `observe`."""
        return np.asarray(self.episodes.latest[1] >= self.steps)

    def week(self, env: int) -> Floats:
        return np.asarray(self.episodes.weeks[env % len(self.episodes.weeks)])

    def __setstate__(self, values: dict[str, Any]) -> None:
        self.__dict__.update(values)
        self.simulator.compile(self._advance_call())  # it may have been sent to another process

    def _check_memory(self, count: int, drawn: int) -> None:
        """Copies share the written week. Once any week is drawn, each has its own."""
        simulator, river = self.simulator, self.simulator.river
        needed = count * (
            8 * (simulator.state_size + self._report_shape[1]) + _BYTES_AN_OBSERVED * len(self.observations.names)
        )
        if drawn:
            week_bytes = sum(table.nbytes for table in self._written) + self.observations.forecast_bytes
            series = [
                *(spec for spec, _ in price_sources(river).values()),
                *(r.inflow_m3s for r in river.spec.reservoirs),
            ]
            hours = river.timeline.hourly.steps if any(isinstance(spec, Synthetic) for spec in series) else 0
            needed += count * week_bytes + drawn * (2 * week_bytes + _BYTES_A_DRAWN_HOUR * hours + _BYTES_A_DRAW)
        what = f"num_envs is {count:,}: so many copies of {self.steps:,} steps{' in drawn weeks' * bool(drawn)}"
        check_memory(needed, what, "Take fewer copies, a shorter horizon or a shorter `lookahead`.")

    def _advance_call(self) -> tuple[Any, tuple[Any, ...]]:
        tables = self.states, *self._idle, np.zeros((1, 1), np.float32), self.states
        return episodes.advance, (
            self.simulator.model,
            self._outs[0],
            self.episodes,
            *tables,
            thread_pool.ALONE,
            thread_pool.ALONE,
            0,
        )

    def _tables(self, weeks: Realisations) -> tuple[Floats, Floats, Floats32]:
        return pack_weeks(self.simulator.river, weeks), *self.observations.of_weeks(weeks)

    def _store(self, envs: list[int], tables: tuple[Floats, Floats, Floats32], forecasts: Floats32 | None) -> None:
        for key, table in zip(_WEEK_TABLES, tables, strict=True):
            getattr(self.episodes, key)[envs] = table
        if self._forecasts is not None:
            self._forecasts[envs] = forecasts


_WEEK_TABLES = ("weeks", "offsets", "lookaheads")
_MOST_M3S = 2.0**64
"""A power of two, so that a flow goes to an action and back without rounding."""


@cache
def _flow_controls(count: int) -> layout.Records:
    controls = np.zeros(count, episodes.CONTROL)
    controls["m3s_per_action"] = controls["pump_m3s_per_action"] = _MOST_M3S
    return controls


@cache
def _advance() -> Callable[..., bool]:
    """Numba's look at the arguments' types would cost more than a step."""
    return without_type_checks(episodes.advance)


def check_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    for key in options or {}:
        if key not in known:
            raise InputError(f"unknown reset option {key!r}. {suggest(key, known)}")
    return options or {}


def next_week(random: np.random.Generator) -> int:
    return int(random.integers(2**62))

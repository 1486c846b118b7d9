"""Any number of episodes of one scenario: the core that the single and the batched environment share."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.error import ResetNeeded

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.envs import thread_pool
from hydrogym.envs.actions import Actions
from hydrogym.envs.frame import Frame
from hydrogym.envs.observations import Observations
from hydrogym.envs.render import render
from hydrogym.errors import InputError, suggest
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import episodes, layout
from hydrogym.kernel.jit import without_type_checks
from hydrogym.model.limits import check_memory
from hydrogym.model.nesting import money_terms_listed
from hydrogym.model.realisations import Realisations, draw_weeks, price_sources
from hydrogym.model.scenario import Scenario, week_of, whole_seed
from hydrogym.model.synthetic import Synthetic
from hydrogym.money import MONEY_TERMS
from hydrogym.simulation.compiler import pack_weeks
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

_BYTES_A_FLOAT = 8
_BYTES_AN_OBSERVED_VALUE = 16
"""With its bounds in the batch's space."""
_BYTES_A_DRAW = 2000
"""A week's random streams."""
_BYTES_A_DRAWN_HOUR = 80
"""The working arrays of a synthetic series."""
_MOST_M3S = 2.0**64
"""A power of two, so that a flow goes to an action and back without rounding."""


class _WeekTables(NamedTuple):
    """The fields of the kernel's `Episodes` that differ from week to week."""

    weeks: Floats
    offsets: Floats
    lookaheads: Floats32


class ReportColumns(NamedTuple):
    """Where the blocks of a step's report lie."""

    requests: slice
    flows: slice
    reasons: slice
    breaches: slice

    @classmethod
    def of(cls, waterways: int, rules: int) -> Self:
        edges = accumulate([waterways, waterways, waterways, rules], initial=episodes.FLOWS_AT)
        return cls._make(slice(first, end) for first, end in pairwise(edges))

    def of_money(self, with_features: bool) -> dict[int, int]:
        """The column of each term that is reported, by its place in `MONEY_TERMS`."""
        columns = {term: episodes.MONEY_AT + index for index, term in enumerate(episodes.USUAL_TERMS)}
        if with_features:
            columns |= {term: self.breaches.stop + index for index, term in enumerate(episodes.FEATURE_TERMS)}
        return columns


class Batch:
    """`count` episodes, each in the written week or in a drawn one. The options are those of `CascadeEnv`.

    All share the written week's tables until some week is drawn. From then on, each has a row of its own.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        *,
        lookahead: int,
        spill_control: bool,
        discrete: int | None,
        flat_actions: bool,
        view: ForecastView,
        frame: Frame,
        threads: int = 1,
    ) -> None:
        self.simulator = simulator = Simulator(scenario)
        river = simulator.river
        self.view = view
        self.frame = frame
        self.actions = Actions(simulator, frame.scales, spill_control, discrete, flat_actions)
        self.observations = Observations(simulator, frame, lookahead, view)
        self.observation_names = self.observations.names
        self.observation_space = self.observations.space
        self.guard_acted: Bools | None = None
        """By episode, in the last step. None where there is no guard."""
        self.steps = river.timeline.steps
        self.report_columns = ReportColumns.of(len(river.waterways), len(river.rules))
        listed_terms = money_terms_listed(simulator.scenario)
        columns = self.report_columns.of_money(with_features=any(term.feature for term in listed_terms))
        self.money_columns = {term.name: columns[MONEY_TERMS.index(term)] for term in listed_terms}
        self._report_width = max(self.report_columns.breaches.stop, 1 + max(columns.values()))

        self._own_week = week_of(simulator.scenario)
        self._written = self._tables(simulator.weeks)
        self._count = int(count)
        self.check_memory(drawn=0)
        self._written_forecasts = self.observations.forecasts(simulator.weeks, [self._own_week])
        self._outcomes = [simulator.new_outcome() for _ in range(threads)]
        self.is_reset = False
        self._make_room(self._count)
        self._load_kernel()

    def _make_room(self, count: int) -> None:
        """For so many episodes, at the start of the written week."""
        self._count = count
        self._report_shape = (count, self._report_width)
        self._observation_shape = (count, len(self.observations.names))
        self._forecasts = self._written_forecasts
        self.states = np.tile(self.simulator.start_vector(), (count, 1))
        self.first_states = self.states.copy()
        """Those at the start of each episode's week."""
        self.week_seeds: list[int | None] = [None] * count
        self.episodes = episodes.Episodes(
            controls=self.actions.controls,
            features=self.observations.features,
            calendar=self.observations.calendar,
            weeks=self._written.weeks.copy(),
            offsets=self._written.offsets.copy(),
            lookaheads=self._written.lookaheads.copy(),
            no_fixed_counts=np.zeros(0, np.int64),
            latest=np.zeros((2, count)),
        )
        self._no_actions = np.zeros((count, len(self.actions.names)))
        self._none_moving = np.zeros(count, bool)

    def __setstate__(self, values: dict[str, Any]) -> None:
        self.__dict__.update(values)
        self._load_kernel()  # it may have been sent to another process

    def reset(self, envs: Ints, weeks: Sequence[int | None], states: Sequence[State | None] | None = None) -> None:
        """Restart some environments, each in the week of its seed (None: as written), or from a saved state."""
        # All that can be refused comes first, so that bad input changes nothing.
        seeds = dict(zip(envs.tolist(), weeks, strict=True))
        restored: dict[int, Floats] = {}
        for env, state in zip(envs.tolist(), states or (), strict=False):
            if state is not None:
                restored[env] = self.simulator.start_vector(state)
                seeds[env] = None if state.week == self._own_week else state.week
        drawn = {env: whole_seed(seed) for env, seed in seeds.items() if seed is not None}
        if drawn:
            self.check_memory(len(drawn))

        self.states[envs] = self.first_states[envs] = self.simulator.start_vector()
        back_to_written = [env for env in seeds if env not in drawn and self.week_seeds[env] is not None]
        self._store(back_to_written, self._written, self._written_forecasts)
        if drawn:
            drawn_seeds = list(drawn.values())
            self.begin(list(drawn), draw_weeks(self.simulator.river, drawn_seeds), drawn_seeds)
        for env, vector in restored.items():
            self.states[env] = vector
        for env in seeds:
            self.week_seeds[env] = drawn.get(env)
        self.is_reset = True

    def begin(self, envs: list[int], weeks: Realisations, seeds: Sequence[int | None]) -> None:
        """Put some environments at the start of a week each. The seeds pick the forecasts' errors."""
        count = len(self.states)
        if self._shares_one_week:
            own_rows = {key: getattr(self.episodes, key).repeat(count, axis=0) for key in _WeekTables._fields}
            self.episodes = self.episodes._replace(**own_rows)
        if self._forecasts is not None and self._forecasts is self._written_forecasts:
            self._forecasts = self._forecasts.repeat(count, axis=0)
        self._store(envs, self._tables(weeks), self.observations.forecasts(weeks, seeds))
        self.states[envs] = self.first_states[envs] = self.simulator.start_vectors(weeks)

    def begin_all(self, weeks: Realisations) -> None:
        """Have one episode for each of these weeks, which no seed has drawn."""
        self._make_room(len(weeks))
        self.begin(list(range(len(weeks))), weeks, [None] * len(weeks))

    def take_up(self) -> None:
        """Go on from the present states. Only the aids have anything to prepare."""

    def restart(self, mask: Bools) -> None:
        """`reset` to the written week, quickly where no other week has been in use."""
        envs = np.flatnonzero(mask)
        if self._shares_one_week:
            self.states[envs] = self.simulator.start_vector()
        else:
            self.reset(envs, [None] * len(envs))

    def advance(self, actions: Floats, moving: Bools, are_flows: bool = False) -> tuple[Floats32, Floats]:
        """Fresh observations and reports. The caller makes sure that no finished episode is `moving`.

        If the actions `are_flows`, they are requests in m³/s for every waterway.
        """
        observations = np.empty(self._observation_shape, np.float32)
        reports = np.empty(self._report_shape)
        model = self.simulator.model
        tables = self.episodes
        if are_flows:
            tables = tables._replace(controls=_flow_controls(len(model.waterways)))
            actions = actions / _MOST_M3S

        if len(self._outcomes) == 1:
            alone = thread_pool.ALONE
            were_finite = _advance()(
                model, self._outcomes[0], tables, self.states, actions, moving, observations, reports, alone, alone, 0
            )
        else:
            were_finite = self._advance_in_threads(tables, self.states, actions, moving, observations, reports)
        if not were_finite:
            self.actions.require_finite(actions)

        forecasts = self._forecasts
        if forecasts is not None:
            rows = np.arange(len(observations)) % len(forecasts)
            steps = self.states[:, layout.STEP].astype(int)
            observations[:, -forecasts.shape[2] :] = forecasts[rows, steps]
        return observations, reports

    def _advance_in_threads(self, *arguments: Any) -> bool:
        def work(thread: int, claims: Ints, calls: Ints, first_part: int) -> bool:
            return _advance()(self.simulator.model, self._outcomes[thread], *arguments, claims, calls, first_part)

        return thread_pool.share(work, len(self._outcomes))

    def observe(self) -> Floats32:
        return self.advance(self._no_actions, self._none_moving)[0]

    def state(self, env: int) -> State:
        if not self.is_reset:
            raise ResetNeeded("there is no state before the first reset(). Call it first.")
        seed = self.week_seeds[env]
        return self.simulator.states.decode(self.states[env], self._own_week if seed is None else seed)

    def rewards(self) -> Floats:
        """Of the last `advance`, unscaled."""
        return self.episodes.latest[episodes.LATEST_REWARDS, :]

    def finished(self) -> Bools:
        """As of the last `advance` or `observe`."""
        return np.asarray(self.episodes.latest[episodes.LATEST_STEPS] >= self.steps)

    def step_of(self, env: int) -> int:
        return int(self.states[env, layout.STEP])

    def render(self, mode: str, env: int) -> Any:
        return render(mode, self.simulator, self.episodes.weeks[env % len(self.episodes.weeks)], self.states[env])

    @property
    def _shares_one_week(self) -> bool:
        return len(self.episodes.weeks) < len(self.states)

    def check_memory(self, drawn: int) -> None:
        """Where so many of the copies are about to draw a week."""
        count = self._count
        river = self.simulator.river
        state_and_report = _BYTES_A_FLOAT * (self.simulator.state_size + self._report_width)
        needed = count * (state_and_report + _BYTES_AN_OBSERVED_VALUE * len(self.observations.names))
        what = f"num_envs is {count:,}: so many copies of {self.steps:,} steps"
        if drawn:
            what += " in drawn weeks"
            week_bytes = sum(table.nbytes for table in self._written) + self.observations.forecast_bytes
            series = [written for written, _ in price_sources(river).values()]
            series += [reservoir.inflow_m3s for reservoir in river.spec.reservoirs]
            is_synthetic = any(isinstance(written, Synthetic) for written in series)
            drawn_hours = river.timeline.hourly.steps if is_synthetic else 0
            needed += count * week_bytes
            needed += drawn * (2 * week_bytes + _BYTES_A_DRAWN_HOUR * drawn_hours + _BYTES_A_DRAW)
        check_memory(needed, what, "Take fewer copies, a shorter horizon or a shorter `lookahead`.")

    def _load_kernel(self) -> None:
        like_observations = np.zeros((1, 1), np.float32)
        like_reports = np.zeros((1, 1))
        arguments = (
            self.simulator.model,
            self._outcomes[0],
            self.episodes,
            self.states,
            self._no_actions,
            self._none_moving,
            like_observations,
            like_reports,
            thread_pool.ALONE,
            thread_pool.ALONE,
            0,
        )
        self.simulator.compile((episodes.advance, arguments))

    def _tables(self, weeks: Realisations) -> _WeekTables:
        return _WeekTables(pack_weeks(self.simulator.river, weeks), *self.observations.of_weeks(weeks))

    def _store(self, envs: list[int], tables: _WeekTables, forecasts: Floats32 | None) -> None:
        for key, table in tables._asdict().items():
            getattr(self.episodes, key)[envs] = table
        if self._forecasts is not None:
            self._forecasts[envs] = forecasts


@cache
def _flow_controls(count: int) -> layout.Records:
    """Controls for which an action is a signed flow, as a share of `_MOST_M3S`."""
    controls = np.zeros(count, episodes.CONTROL)
    controls["m3s_per_action"] = _MOST_M3S
    controls["pump_m3s_per_action"] = _MOST_M3S
    return controls


@cache
def _advance() -> Callable[..., bool]:
    """Numba's look at the arguments' types would cost more than a step."""
    return without_type_checks(episodes.advance)


def check_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    """The options of a `reset`, once none is unknown."""
    for key in options or {}:
        if key not in known:
            raise InputError(f"unknown reset option {key!r}. {suggest(key, known)}")
    return options or {}

"""Episodes in weeks that are cut from the user's prices and inflows.

Each week keeps its own clock and its own dated limits, so an episode is the very week that `bench` plans. Weeks that
agree in those share a batch. Most do: it takes a clock change, or a limit with dates, to set one apart.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.envs.batch import Batch
from hydrogym.envs.render import render
from hydrogym.errors import InputError
from hydrogym.model.realisations import Realisations
from hydrogym.model.scenario import Scenario
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State


class _Week(NamedTuple):
    simulator: Simulator
    batch: Batch
    """Which it shares with like weeks."""


class HistoryBatch:
    """It stands in for a `Batch`, and a week is its place in `scenarios`. All copies restart together."""

    def __init__(self, scenarios: list[Scenario], count: int, new_batch: Callable[[Scenario], Batch]) -> None:
        self._scenarios = scenarios
        self._new_batch = new_batch
        self._weeks: dict[int, _Week] = {}
        self._batches: dict[bytes, Batch] = {}
        self._envs_by_batch: dict[Batch, Ints] = {}
        """The copies that each batch runs at present."""
        self.week_seeds: list[int | None] = [None] * count
        self.is_reset = False
        self.guard_acted: Bools | None = None

        first = new_batch(scenarios[0])
        self._first = first
        self.simulator = first.simulator
        self.actions = first.actions
        self.observation_names = first.observation_names
        self.observation_space = first.observation_space
        self.steps = first.steps
        self.report_columns = first.report_columns
        self.money_columns = first.money_columns

    def reset(self, envs: Ints, weeks: Sequence[int | None], states: Sequence[State | None] | None = None) -> None:
        if len(envs) < len(self.week_seeds):
            raise InputError("with prices or inflows, all copies restart together. Leave out the reset_mask.")
        numbers = [self._checked(week) for week in weeks]
        if len({0 if state is None else state.step for state in states or [None]}) > 1:
            raise InputError("with prices or inflows, all copies are at one step. Give states of the same step.")
        chosen = [self._week(number) for number in numbers]
        restored = {
            env: chosen[env].simulator.start_vector(state)
            for env, state in enumerate(states or ())
            if state is not None
        }

        envs_by_batch: dict[Batch, list[int]] = {}
        for env, week in enumerate(chosen):
            envs_by_batch.setdefault(week.batch, []).append(env)
        for batch, own_envs in envs_by_batch.items():
            batch.begin_all(Realisations.join([chosen[env].simulator.weeks for env in own_envs]))
            for row, env in enumerate(own_envs):
                batch.states[row] = restored.get(env, batch.states[row])
            batch.take_up()
        self._envs_by_batch = {batch: np.array(own_envs) for batch, own_envs in envs_by_batch.items()}
        self.week_seeds = list(numbers)
        self.is_reset = True

    def advance(self, actions: Floats, moving: Bools) -> tuple[Floats32, Floats]:
        self.actions.require_finite(actions)  # before any batch has moved
        outcomes = [batch.advance(actions[envs], moving[envs]) for batch, envs in self._envs_by_batch.items()]
        if self._first.guard_acted is not None:
            self.guard_acted = self._joined([batch.guard_acted for batch in self._envs_by_batch])
        observations, reports = zip(*outcomes, strict=True)
        return self._joined(observations), self._joined(reports)

    def observe(self) -> Floats32:
        observations: Floats32 = self._joined([batch.observe() for batch in self._envs_by_batch])
        return observations

    def rewards(self) -> Floats:
        rewards: Floats = self._joined([batch.rewards() for batch in self._envs_by_batch])
        return rewards

    def finished(self) -> Bools:
        finished: Bools = self._joined([batch.finished() for batch in self._envs_by_batch])
        return finished

    def state(self, env: int) -> State:
        week, row = self._place(env)
        return week.simulator.states.decode(week.batch.states[row])

    def step_of(self, env: int) -> int:
        week, row = self._place(env)
        return week.batch.step_of(row)

    def render(self, mode: str, env: int) -> Any:
        week, row = self._place(env)
        return render(mode, week.simulator, week.simulator.week, week.batch.states[row])

    def start_of(self, env: int) -> str:
        """When a copy's week begins, as ISO text."""
        week, _ = self._place(env)
        return week.simulator.river.timeline.start.isoformat()

    def _place(self, env: int) -> tuple[_Week, int]:
        """A copy's week, and its row in that week's batch."""
        number = self.week_seeds[env]
        if number is None:
            raise ResetNeeded("there is no week before the first reset(). Call it first.")
        week = self._weeks[number]
        return week, int(np.searchsorted(self._envs_by_batch[week.batch], env))

    def _checked(self, week: Any) -> int:
        last = len(self._scenarios) - 1
        if isinstance(week, bool) or not isinstance(week, int | np.integer) or not 0 <= week <= last:
            raise InputError(f"the week is {week!r}, and the files hold {last + 1}. Give a number from 0 to {last}.")
        return int(week)

    def _week(self, number: int) -> _Week:
        if number not in self._weeks:
            batch = self._first if number == 0 else self._new_batch(self._scenarios[number])
            self._weeks[number] = _Week(batch.simulator, self._batches.setdefault(_digest(batch), batch))
        return self._weeks[number]

    def _joined(self, parts: Sequence[Any]) -> Any:
        """The rows of each batch's array, in the order of the copies."""
        if len(parts) == 1:
            return parts[0]
        joined = np.empty((len(self.week_seeds), *parts[0].shape[1:]), parts[0].dtype)
        for part, envs in zip(parts, self._envs_by_batch.values(), strict=True):
            joined[envs] = part
        return joined


def _digest(batch: Batch) -> bytes:
    """Of all that a batch takes from its scenario, but for the prices, inflows and volumes of the week."""
    timeline = batch.simulator.river.timeline
    # The errors of a noisy forecast, and the values of a file, go by the date.
    days = timeline.wall_days if batch.view.forecast.kind in ("noisy", "file") else timeline.wall_days % 7
    arrays = [*batch.simulator.model, batch.observations.calendar.round(6), days.round(9)]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

"""The weeks that a policy trains and is validated on. None is a week of `evaluate`."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.envs.splits import VALIDATES_EVERY_WEEKS, weeks_before_test
from hydrogym.errors import InputError
from hydrogym.model.file_series import FileSeries
from hydrogym.model.horizon import history_weeks
from hydrogym.model.realisations import Realisations, draw_weeks, written_week
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, SeriesLike, given_series, river_of
from hydrogym.model.synthetic import Noise
from hydrogym.tasks import TRAINING_WEEKS, VALIDATION_SEEDS

from ..stored import History

_SPLICE_CHANCE_A_DAY = 0.25
"""That the prices go on from another week of history."""
_DRIFT_MEMORY_A_DAY = 0.6
_SIZE_FLOOR_SHARE = 0.05
"""This share of the mean price size is added to each week's, so that a week of prices near 0 can be divided by it."""

# The standard deviations of the logarithms of the random factors.
_LEVEL_SPREAD = 0.3
_DRIFT_SPREAD = 0.1
_SWING_SPREAD = 0.2


class WeekSample(NamedTuple):
    weeks: Realisations
    seeds: list[int]
    price_levels: Floats
    """What each week's rewards are divided by, so that a year of crisis does not outweigh the others."""

    def twice(self) -> "WeekSample":
        """All weeks, and then all again."""
        doubled = {key: np.concatenate([values, values]) for key, values in vars(self.weeks).items()}
        return WeekSample(replace(self.weeks, **doubled), self.seeds * 2, np.tile(self.price_levels, 2))


class DrawnWeeks:
    """The scenario's own random weeks."""

    history: History | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.river = river_of(scenario)

    def validation(self, count: int) -> WeekSample:
        return self._draw(list(VALIDATION_SEEDS[:count]))

    def training(self, count: int, rng: np.random.Generator) -> WeekSample:
        seeds = rng.integers(TRAINING_WEEKS.start, TRAINING_WEEKS.stop, count)
        return self._draw(seeds.tolist())

    def _draw(self, seeds: list[int]) -> WeekSample:
        return WeekSample(draw_weeks(self.river, seeds), seeds, price_levels=np.ones(len(seeds)))


class HistoryWeeks(DrawnWeeks):
    """The weeks of the files before `until`, or else their first three quarters. Every sixth is for validation.

    A few years hold so few weeks that a network would learn them by heart. So each training week is spliced from
    several, day by day, and its level and swings are varied. What the files do not give is drawn.
    """

    def __init__(
        self,
        scenario: Scenario,
        prices: SeriesLike | None,
        inflows: Mapping[str, SeriesLike],
        start: object,
        until: object,
    ) -> None:
        super().__init__(scenario)
        all_weeks = history_weeks(scenario, None, prices=prices, inflows=inflows, start=start)
        used = _not_held_back(all_weeks, until)
        self.history = _history(used, prices, inflows)

        weeks = Realisations.join([written_week(river) for river in used])
        rows = np.arange(len(used))
        weeks_before_last = len(used) - 1 - rows
        is_for_validation = weeks_before_last % VALIDATES_EVERY_WEEKS == 0
        self._validation = weeks.take(rows[is_for_validation])
        self._training = weeks.take(rows[~is_for_validation])

        self._has_prices = prices is not None
        self._reservoirs_with_inflows = [
            index for index, reservoir in enumerate(self.river.reservoirs) if reservoir.spec.name in inflows
        ]

    def validation(self, count: int) -> WeekSample:
        """The latest `count` of them, or all if there are fewer."""
        latest_rows = np.arange(len(self._validation))[-count:]
        weeks = self._validation.take(latest_rows)
        return WeekSample(weeks, list(VALIDATION_SEEDS[: len(weeks)]), price_levels=np.ones(len(weeks)))

    def training(self, count: int, rng: np.random.Generator) -> WeekSample:
        drawn = super().training(count, rng)
        timeline = self.river.timeline
        days = np.arange(timeline.steps) * timeline.step_hours / 24
        day_of_step = days.astype(int)
        drifts = np.exp(_DRIFT_SPREAD * Noise(drawn.seeds, "history").smooth(days, _DRIFT_MEMORY_A_DAY))
        # By new week and day: the week of history that it may be taken from.
        sources = rng.integers(len(self._training), size=(count, day_of_step[-1] + 1))

        inflows_m3s = drawn.weeks.inflows_m3s.copy()
        given = self._reservoirs_with_inflows
        inflows_m3s[:, given] = self._training.inflows_m3s[sources[:, 0]][:, given] * drifts[:, None]

        prices = drawn.weeks.prices.copy()
        price_levels = drawn.price_levels
        if self._has_prices:
            source_of_step = _splice(sources, rng)[:, day_of_step]
            market_prices, price_levels = self._varied_prices(source_of_step, drifts, rng)
            prices[:, 0] = market_prices
        return WeekSample(replace(drawn.weeks, prices=prices, inflows_m3s=inflows_m3s), drawn.seeds, price_levels)

    def _varied_prices(self, source_of_step: Ints, drifts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Market prices by week and step, and each week's level relative to that of all history."""
        count, steps = source_of_step.shape
        history_prices = self._training.prices[:, 0]
        sizes = np.abs(history_prices).mean(axis=1)
        mean_size = sizes.mean() if sizes.any() else 1.0
        sizes = sizes + _SIZE_FLOOR_SHARE * mean_size

        # Weeks are spliced as profiles, without their levels, so that no jump is left at a splice.
        history_profiles = history_prices / sizes[:, None]
        profiles = history_profiles[source_of_step, np.arange(steps)]
        level_noise, swing_noise = rng.standard_normal((2, count))
        means = profiles.mean(axis=1, keepdims=True)
        swing_factors = np.exp(_SWING_SPREAD * swing_noise)[:, None]
        profiles = (means + (profiles - means) * swing_factors) * drifts

        levels = sizes[source_of_step[:, 0]] * np.exp(_LEVEL_SPREAD * level_noise)
        return profiles * levels[:, None], levels / sizes.mean()


def _splice(sources: Ints, rng: np.random.Generator) -> Ints:
    """By week and day: the source of the day before, but now and then the day's own."""
    count, days = sources.shape
    spliced = sources.copy()
    for day in range(1, days):
        is_splice = rng.random(count) < _SPLICE_CHANCE_A_DAY
        spliced[:, day] = np.where(is_splice, sources[:, day], spliced[:, day - 1])
    return spliced


def _not_held_back(scenarios: list[Scenario], until: object) -> list[River]:
    """The weeks of history that training and validation may use. Each needs at least one."""
    weeks = [river_of(week) for week in scenarios]
    used = weeks[: weeks_before_test(scenarios, until)]
    if len(used) < 2:
        raise InputError(
            f"the files hold {len(weeks)} weeks from {weeks[0].timeline.start:%Y-%m-%d}, leaving "
            f"{len(used)} for training and validation. Give longer files, a year or more, or a later --until."
        )
    return used


def _history(weeks: list[River], prices: SeriesLike | None, inflows: Mapping[str, SeriesLike]) -> History:
    last = weeks[-1].timeline
    inflow_keys = {name: _file_keys(series) for name, series in inflows.items()}
    return History(
        start=weeks[0].timeline.start,
        until=dt.datetime.fromtimestamp(last.edges_s[-1], last.zone),
        prices=None if prices is None else _file_keys(prices),
        inflows={name: keys for name, keys in inflow_keys.items() if keys},
    )


def _file_keys(series: SeriesLike) -> dict[str, Any] | None:
    """The keys that read a series again, or None if it does not come from a file."""
    given = given_series(series)
    if not isinstance(given, FileSeries):
        return None
    return given.model_dump(mode="json", exclude_defaults=True)

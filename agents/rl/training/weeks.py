"""The weeks that a policy trains and is validated on. None is a week of `evaluate`."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, located
from hydrogym.model.file_series import FileSeries
from hydrogym.model.horizon import document_of, history_weeks
from hydrogym.model.realisations import Realisations, draw_weeks, written_week
from hydrogym.model.river import timeline_of
from hydrogym.model.scenario import Scenario, SeriesLike, given_series, river_of, with_inputs
from hydrogym.model.synthetic import Noise

from ..stored import History

VALIDATION_SEEDS, TRAINING_SEEDS = range(2**32, 2**33), range(2**33, 2**62)
"""`bench` and `evaluate` count theirs from 0."""
_HELD_BACK_SHARE, _VALIDATES_EVERY = 0.25, 6
_SPLICES_A_DAY, _LEVEL_SPREAD, _DRIFT_SPREAD, _SWING_SPREAD = 0.25, 0.3, 0.1, 0.2


class Draw(NamedTuple):
    weeks: Realisations
    seeds: list[int]
    price_levels: Floats
    """What each week's rewards are divided by, so that a year of crisis does not outweigh the others."""


class DrawnWeeks:
    history: History | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.river = river_of(scenario)

    def validation(self, count: int) -> Draw:
        return self._drawn(list(VALIDATION_SEEDS[:count]))

    def training(self, count: int, rng: np.random.Generator) -> Draw:
        return self._drawn(rng.integers(TRAINING_SEEDS.start, TRAINING_SEEDS.stop, count).tolist())

    def _drawn(self, seeds: list[int]) -> Draw:
        return Draw(draw_weeks(self.river, seeds), seeds, np.ones(len(seeds)))


class HistoryWeeks(DrawnWeeks):
    """Those of the files before `until`, or else their first three quarters. Every sixth is for validation.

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
        rivers = [river_of(week) for week in history_weeks(scenario, None, prices=prices, inflows=inflows, start=start)]
        if until is None:
            used = rivers[: len(rivers) - max(round(_HELD_BACK_SHARE * len(rivers)), 1)]
        else:
            with located("until"):
                until_s = timeline_of(with_inputs(document_of(scenario), None, None, until)).edges_s[0]
            used = [river for river in rivers if river.timeline.edges_s[-1] <= until_s]
        if len(used) < 2:
            raise InputError(
                f"the files hold {len(rivers)} weeks from {rivers[0].timeline.start:%Y-%m-%d}, leaving "
                f"{len(used)} for training and validation. Give longer files, a year or more, or a later --until."
            )
        self.history = History(
            start=used[0].timeline.start,
            until=dt.datetime.fromtimestamp(used[-1].timeline.edges_s[-1], used[-1].timeline.zone),
            prices=_file_keys(prices),
            inflows={name: keys for name, series in inflows.items() if (keys := _file_keys(series))},
        )
        weeks, rows = Realisations.join([written_week(river) for river in used]), np.arange(len(used))
        validates = (len(used) - 1 - rows) % _VALIDATES_EVERY == 0
        self._validation, self._training = weeks.take(rows[validates]), weeks.take(rows[~validates])
        self._has_prices = prices is not None
        self._fed = [index for index, reservoir in enumerate(self.river.reservoirs) if reservoir.spec.name in inflows]

    def validation(self, count: int) -> Draw:
        weeks = self._validation.take(np.arange(len(self._validation))[-count:])
        return Draw(weeks, list(VALIDATION_SEEDS[: len(weeks)]), np.ones(len(weeks)))

    def training(self, count: int, rng: np.random.Generator) -> Draw:
        weeks, seeds, levels = super().training(count, rng)
        timeline, known = self.river.timeline, self._training
        days = np.arange(timeline.steps) * timeline.step_hours / 24
        drifts = np.exp(_DRIFT_SPREAD * Noise(seeds, "history").smooth(days, 0.6))
        prices, inflows_m3s = weeks.prices.copy(), weeks.inflows_m3s.copy()
        sources = rng.integers(len(known), size=(count, int(days[-1]) + 1))
        inflows_m3s[:, self._fed] = known.inflows_m3s[sources[:, 0]][:, self._fed] * drifts[:, None]
        if self._has_prices:
            for day in range(1, sources.shape[1]):
                sources[:, day] = np.where(rng.random(count) < _SPLICES_A_DAY, sources[:, day], sources[:, day - 1])
            sizes = np.abs(known.prices[:, 0]).mean(axis=1)
            sizes = sizes + 0.05 * (sizes.mean() or 1.0)
            shapes = (known.prices[:, 0] / sizes[:, None])[sources[:, days.astype(int)], np.arange(timeline.steps)]
            means, (level, swing) = shapes.mean(axis=1, keepdims=True), rng.standard_normal((2, count))
            shapes = (means + (shapes - means) * np.exp(_SWING_SPREAD * swing)[:, None]) * drifts
            levels = sizes[sources[:, 0]] * np.exp(_LEVEL_SPREAD * level)
            prices[:, 0], levels = shapes * levels[:, None], levels / sizes.mean()
        return Draw(replace(weeks, prices=prices, inflows_m3s=inflows_m3s), seeds, levels)


def _file_keys(series: SeriesLike | None) -> dict[str, Any] | None:
    given = None if series is None else given_series(series)
    return given.model_dump(mode="json", exclude_defaults=True) if isinstance(given, FileSeries) else None

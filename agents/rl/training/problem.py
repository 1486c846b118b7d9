"""What a policy is trained on: a river, its weeks, and the view that the policy will have of them."""

import hashlib
import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.batch import Batch
from hydrogym.envs.scales import Scales, scales_of
from hydrogym.errors import InputError
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.horizon import covered_s, document_of
from hydrogym.model.scenario import (
    Scenario,
    ScenarioLike,
    SeriesLike,
    as_built,
    as_scenario,
    builtin_paths,
    river_of,
    with_inputs,
)

from ..episodes import Episodes, View
from ..fingerprint import fingerprints
from ..guard import Drought
from ..settings import Settings
from ..stored import History, Origin
from .weeks import DrawnWeeks, HistoryWeeks

_DIGESTED_WEEKS = 8
_SURVEYED_VALUES = 200_000
"""Weeks times steps, from which the scales and the worst drought are taken."""


class Score(NamedTuple):
    """Means over the validation weeks."""

    objective: float
    feasible_share: float
    guard_share: float


class Course:
    def __init__(
        self,
        source: ScenarioLike,
        prices: SeriesLike | None,
        inflows: Mapping[str, SeriesLike] | None,
        start: object,
        until: object,
    ) -> None:
        self.scenario = as_scenario(source)
        if prices is not None or inflows:
            self.weeks: DrawnWeeks = HistoryWeeks(self.scenario, prices, inflows or {}, start, until)
        elif until is not None:
            raise InputError(f"until is {until!r}, and there are no files to split. Give --prices or --inflow.")
        else:
            if start is not None:
                self.scenario = as_built(with_inputs(document_of(self.scenario), None, None, start))
            self.weeks = DrawnWeeks(self.scenario)
        self.river = river_of(self.scenario)
        if not self.river.first_spillway:
            raise InputError(f"{self.scenario.name}: it has no plant or gate for a policy to set. Add one.")
        first, last = self.river.timeline.edges[[0, -1]].to_pydatetime()
        self.origin = Origin(
            scenario=self.scenario.name,
            source=_place(source),
            currency=self.scenario.market.currency,
            fingerprints=fingerprints(self.scenario),
            history=self.weeks.history,
            varied=None
            if self.weeks.history or math.isinf(covered_s(self.scenario)[0])
            else History(start=first, until=last),
        )

    @cached_property
    def digest(self) -> str:
        """It changes with the horizon, and with the series that the weeks come from."""
        draws = self.weeks.validation(_DIGESTED_WEEKS), self.weeks.training(_DIGESTED_WEEKS, np.random.default_rng(0))
        numbers = (f"{value:.5g}" for draw in draws for table in vars(draw.weeks).values() for value in table.flat)
        return hashlib.sha256(" ".join(numbers).encode()).hexdigest()[:12]

    def view(self, settings: Settings) -> View:
        timeline = self.river.timeline
        sample = self.weeks.training(
            max(_SURVEYED_VALUES // max(timeline.steps, 200), 8), np.random.default_rng(0)
        ).weeks
        scales = Scales(**vars(scales_of(self.river, sample, np.asarray(sample.inflows_m3s.any(axis=(0, 2))))))
        batch = Batch(
            self.scenario, 1, settings.lookahead, False, None, 1.0, None, False, self._sight(settings), scales
        )
        return View(
            steps=timeline.steps,
            step_minutes=timeline.step_minutes,
            scales=scales,
            drought=Drought.of(sample, timeline.step_hours),
            observation_names=batch.observations.names,
            action_names=batch.actions.names,
        )

    def episodes(self, count: int, settings: Settings, view: View) -> Episodes:
        return Episodes(self.scenario, count, settings, view, self._sight(settings))

    def validator(
        self, settings: Settings, view: View
    ) -> tuple[Callable[[Callable[[Floats32], Floats32]], Score], int]:
        """A function that scores a network, and the steps that this takes."""
        weeks, seeds, _ = self.weeks.validation(settings.validation_weeks)
        episodes = self.episodes(len(weeks), settings, view)

        def validate(network: Callable[[Floats32], Floats32]) -> Score:
            episodes.begin(weeks, seeds)
            steps = [episodes.step(network(episodes.inputs)) for _ in range(view.steps)]
            money: Floats = np.sum([step.money for step in steps], axis=0)
            broke = np.any([step.broke_rule for step in steps], axis=0)
            return Score(
                float(money.mean()), float(1 - broke.mean()), float(np.mean([step.guard_acted for step in steps]))
            )

        return validate, len(weeks) * view.steps

    def _sight(self, settings: Settings) -> ForecastView:
        forecast = as_forecast(settings.forecast)
        if forecast.kind == "file":
            raise InputError(
                f"the forecast is {settings.forecast!r}, a file, which holds for one week alone. "
                "Train on perfect, day-ahead, rolling or noisy."
            )
        return ForecastView(self.scenario, forecast)


def _place(source: ScenarioLike) -> str | None:
    if isinstance(source, Scenario):
        return None
    return source if isinstance(source, str) and source in builtin_paths() else os.fspath(Path(source).absolute())

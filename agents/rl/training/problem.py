"""What a policy is trained on: a river, its weeks, and the interface that the policy will have to them."""

import hashlib
import math
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from hydrogym.envs.aided import Aids
from hydrogym.envs.aids.guard import Drought
from hydrogym.envs.scales import Scales, scales_of
from hydrogym.errors import InputError
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.horizon import covered_s, document_of
from hydrogym.model.realisations import written_week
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
from hydrogym.tasks import TASKS

from ..episodes import PolicyEpisodes, PolicyInterface, policy_batch
from ..fingerprint import fingerprints
from ..settings import Settings
from ..stored import History, Origin
from .weeks import DrawnWeeks, HistoryWeeks

_DIGESTED_WEEKS = 8
"""So many validation weeks, and as many training weeks, go into the digest."""
_SAMPLED_STEPS = 200_000
"""Weeks times steps, from which the scales and the worst drought are taken."""
_LEAST_SAMPLED_WEEKS = 8
_MOST_SAMPLED_WEEKS = 1000


class TrainingProblem:
    """A scenario with the weeks to train and validate on. The arguments are those of `train`."""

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
        if self.river.first_spillway == 0:
            raise InputError(f"{self.scenario.name}: it has no plant or gate for a policy to set. Add one.")
        self.origin = Origin(
            scenario=self.scenario.name,
            source=_name_or_path(source),
            currency=self.scenario.market.currency,
            fingerprints=fingerprints(self.scenario),
            history=self.weeks.history,
            varied=self._varied_dates(),
        )

    @cached_property
    def digest(self) -> str:
        """A hash of a few weeks. It changes with the horizon, and with the series that the weeks come from."""
        validation = self.weeks.validation(_DIGESTED_WEEKS)
        training = self.weeks.training(_DIGESTED_WEEKS, np.random.default_rng(0))
        arrays = [*vars(validation.weeks).values(), *vars(training.weeks).values()]
        text = " ".join(f"{value:.5g}" for array in arrays for value in array.flat)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def interface(self, settings: Settings) -> PolicyInterface:
        """Fix a new policy's observations and actions, and take its scales from a sample of training weeks."""
        timeline = self.river.timeline
        week_count = min(max(_SAMPLED_STEPS // timeline.steps, _LEAST_SAMPLED_WEEKS), _MOST_SAMPLED_WEEKS)
        sample = self.weeks.training(week_count, np.random.default_rng(0)).weeks
        has_inflow = np.asarray(sample.inflows_m3s.any(axis=(0, 2)))
        unchecked = scales_of(self.river, sample, has_inflow, written_week(self.river).inflows_m3s[0])
        scales = Scales(**vars(unchecked))
        batch = policy_batch(self.scenario, 1, settings.lookahead, self._forecast_view(settings), scales, Aids())
        return PolicyInterface(
            steps=timeline.steps,
            step_minutes=timeline.step_minutes,
            scales=scales,
            drought=Drought.of(sample, timeline.step_hours),
            observation_names=batch.observations.names,
            action_names=batch.actions.names,
        )

    def episodes(self, count: int, settings: Settings, interface: PolicyInterface) -> PolicyEpisodes:
        return PolicyEpisodes(self.scenario, count, settings, interface, self._forecast_view(settings))

    def _varied_dates(self) -> History | None:
        """The scenario's own horizon, if it reads dated series of which the drawn weeks are variations."""
        has_no_dated_series = math.isinf(covered_s(self.scenario)[0])
        if self.weeks.history is not None or has_no_dated_series:
            return None
        start, until = self.river.timeline.edges[[0, -1]].to_pydatetime()
        return History(start=start, until=until)

    def _forecast_view(self, settings: Settings) -> ForecastView:
        forecast = as_forecast(settings.forecast)
        if forecast.kind == "file":
            raise InputError(
                f"the forecast is {settings.forecast!r}, a file, which holds for one week alone. "
                "Train on perfect, day-ahead, rolling or noisy."
            )
        return ForecastView(self.scenario, forecast)


def _name_or_path(source: ScenarioLike) -> str | None:
    """How to find the scenario again. One that was made in Python cannot be found."""
    if isinstance(source, Scenario):
        return None
    if isinstance(source, str) and (source in builtin_paths() or source in TASKS):
        return source
    return os.fspath(Path(source).absolute())

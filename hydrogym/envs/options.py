"""From the options of an environment to the episodes behind it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from hydrogym.envs.aided import AidedBatch, Aids
from hydrogym.envs.aids.guard import Drought
from hydrogym.envs.batch import Batch
from hydrogym.envs.frame import Frame, frame_of
from hydrogym.envs.history import HistoryBatch
from hydrogym.envs.render import RENDER_MODES
from hydrogym.envs.splits import WeekPool, drawn_pool, history_pool
from hydrogym.errors import InputError, suggest
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.horizon import history_weeks
from hydrogym.model.realisations import draw_weeks
from hydrogym.model.scenario import Scenario, ScenarioLike, SeriesLike, as_scenario, river_of, written_of
from hydrogym.tasks import TRAINING_WEEKS

AIDS = ("guard", "guard_avoids_spill", "shaping", "price_features", "water_features")
"""The options that switch an aid."""
_DROUGHT_STEPS = 40_000
"""Weeks times steps, from which the guard learns how fast the river can recede."""
_LEAST_DROUGHT_WEEKS = 8
_MOST_DROUGHT_WEEKS = 256


class EnvOptions(NamedTuple):
    """Those that the single and the batched environment share. docs/environment.md says what each does."""

    lookahead: int = 24
    forecast: ForecastLike | ForecastView = "perfect"
    spill_control: bool = False
    discrete: int | None = None
    flat_actions: bool = False
    reward_scale: float = 1.0
    render_mode: str | None = None
    guard: bool = False
    guard_avoids_spill: bool = True
    shaping: bool = False
    price_features: bool = False
    water_features: bool = False
    random_weeks: bool = False
    split: str | None = None
    prices: SeriesLike | None = None
    inflows: Mapping[str, SeriesLike] | None = None
    start: object = None
    until: object = None

    @property
    def has_history(self) -> bool:
        return self.prices is not None or bool(self.inflows)


def env_options(given: Mapping[str, Any]) -> EnvOptions:
    """The options, once those are checked that need no scenario."""
    for key in given:
        if key not in EnvOptions._fields:
            raise UnknownOptionError(f"unknown option {key!r}. {suggest(key, EnvOptions._fields)}")
    options = EnvOptions(**given)
    if options.render_mode is not None and options.render_mode not in RENDER_MODES:
        raise InputError(f"render_mode is {options.render_mode!r}. {suggest(options.render_mode, RENDER_MODES)}")
    if not isinstance(options.reward_scale, int | float) or not 0 < options.reward_scale < math.inf:
        raise InputError(f"reward_scale is {options.reward_scale!r}. Give a number above 0.")
    for key in ("flat_actions", *AIDS):
        if getattr(options, key) not in (True, False):
            raise InputError(f"{key} is {getattr(options, key)!r}. Give True or False.")
    if not options.guard_avoids_spill and not options.guard:
        raise InputError("guard_avoids_spill is False, and there is no guard. Give guard=True, or leave it out.")
    for key in ("start", "until"):
        if getattr(options, key) is not None and not options.has_history:
            raise InputError(f"{key} is {getattr(options, key)!r}, and there is no history. Give prices or inflows.")
    return options


class UnknownOptionError(InputError, TypeError):
    """It is also what Python raises for a keyword that a function lacks."""


def history_of(scenario: ScenarioLike, options: EnvOptions) -> tuple[list[Scenario], WeekPool]:
    """All weeks of the files, and those of the split."""
    weeks = history_weeks(scenario, None, prices=options.prices, inflows=options.inflows, start=options.start)
    return weeks, history_pool(weeks, options.split, options.until, options.random_weeks)


def open_episodes(
    source: ScenarioLike, count: int, options: EnvOptions, threads: int = 1, frame: Frame | None = None
) -> tuple[Batch | HistoryBatch, WeekPool | None]:
    """So many episodes, and the weeks that they are to run; None for the written week."""
    if options.has_history:
        weeks, pool = history_of(source, options)
        frame = frame_for(weeks[0], written_of(weeks[0]), _forecast(options))
        new_batch = partial(
            _new_batch, count=1, options=options, threads=threads, frame=frame, aids=_aids(options, frame)
        )
        return HistoryBatch(weeks, count, new_batch), pool

    drawn = drawn_pool(options.split, options.random_weeks)
    scenario = as_scenario(source)
    if frame is None:
        frame = frame_of(scenario, scenario, _view(scenario, options))
    batch = _new_batch(scenario, count, options, threads, frame, _aids(options, frame))
    batch.check_memory(drawn=0 if drawn is None else count)
    return batch, drawn


def frame_for(scenario: Scenario, written: Scenario, forecast: Forecast) -> Frame:
    """That of an environment on `written`. A forecast's files and past prices are of other dates, and play no part."""
    usual = Forecast() if forecast.kind == "file" else forecast.replace(past_price=[])
    return frame_of(scenario, written, ForecastView(written, usual))


def _new_batch(scenario: Scenario, count: int, options: EnvOptions, threads: int, frame: Frame, aids: Aids) -> Batch:
    keys: dict[str, Any] = {
        "lookahead": options.lookahead,
        "spill_control": options.spill_control,
        "discrete": options.discrete,
        "flat_actions": options.flat_actions,
        "view": _view(scenario, options),
        "frame": frame,
        "threads": threads,
    }
    return Batch(scenario, count, **keys) if aids == Aids() else AidedBatch(scenario, count, aids, **keys)


def _forecast(options: EnvOptions) -> Forecast:
    return options.forecast.forecast if isinstance(options.forecast, ForecastView) else as_forecast(options.forecast)


def _view(scenario: Scenario, options: EnvOptions) -> ForecastView:
    if isinstance(options.forecast, ForecastView):
        return options.forecast
    return ForecastView(scenario, as_forecast(options.forecast))


def _aids(options: EnvOptions, frame: Frame) -> Aids:
    return Aids(
        drought=_drought_of(frame.written) if options.guard else None,
        guard_avoids_spill=options.guard_avoids_spill,
        shaping=options.shaping,
        price_features=options.price_features,
        water_features=options.water_features,
    )


def _drought_of(scenario: Scenario) -> Drought:
    river = river_of(scenario)
    count = min(max(_DROUGHT_STEPS // river.timeline.steps, _LEAST_DROUGHT_WEEKS), _MOST_DROUGHT_WEEKS)
    return Drought.of(draw_weeks(river, TRAINING_WEEKS[:count]), river.timeline.step_hours)

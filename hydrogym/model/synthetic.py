"""Seeded generators of prices and inflows. docs/scenarios.md gives the real series they are calibrated to.

Both are made hour by hour, as shares of the long-run mean. With v the `variability`:

    price = shape(hour, season) + weekday − 1 + v × (weather + hourly noise),   cushioned below 0,   + v × spike
    flow  = season × ((1 − w) × base flow + w × floods),                        w = min(v × flood share, 1)

The weather and the hourly noise are AR(1) processes. The base flow is the exponential of one, and the floods are random
storms that recede exponentially; both have mean 1.
"""

import zlib
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from hydrogym.arrays import Floats, Ints
from hydrogym.clock import DAY_S
from hydrogym.model.table import NonNegative, Number, Table, Whole
from hydrogym.model.timeline import Timeline, clock_hours

_YEAR_DAYS = 365.2425

# Shares of the year's mean price by local hour, before and after noon, in midwinter and in midsummer.
_WINTER_DAY = np.concatenate(
    [
        [0.78, 0.74, 0.71, 0.69, 0.69, 0.73, 0.86, 1.05, 1.14, 1.11, 1.04, 0.98],
        [0.95, 0.94, 1.00, 1.10, 1.18, 1.28, 1.27, 1.17, 1.05, 0.95, 0.91, 0.82],
    ]
)
_SUMMER_DAY = np.concatenate(
    [
        [1.10, 1.01, 0.95, 0.93, 0.92, 0.98, 1.19, 1.26, 1.10, 0.81, 0.57, 0.41],
        [0.30, 0.22, 0.20, 0.29, 0.47, 0.80, 1.15, 1.56, 1.85, 1.61, 1.36, 1.16],
    ]
)
_WEEK = np.array([1.06, 1.12, 1.18, 1.14, 1.03, 0.82, 0.65])  # the same by weekday, from Monday
_NEGATIVE_PRICE_FACTOR = 0.45  # producers switch off below zero, which cushions the fall
_SPIKE_CHANCE = 0.05  # of scarcity on a day


class _FlowRegime(NamedTuple):
    monthly_shares: list[float]
    """Of the mean flow, from January."""
    flood_share: float
    """The part of the flow that comes as floods."""
    recession_days: float
    """In this time a flood falls by the factor e."""


_REGIMES = {
    "snowmelt": _FlowRegime(
        monthly_shares=[0.41, 0.35, 0.35, 0.77, 1.90, 2.18, 1.41, 0.94, 1.08, 1.09, 0.86, 0.63],
        flood_share=0.62,
        recession_days=3.6,
    ),
    "rain": _FlowRegime(
        monthly_shares=[1.29, 1.30, 1.51, 1.48, 1.28, 1.14, 0.82, 0.56, 0.43, 0.53, 0.74, 0.95],
        flood_share=0.56,
        recession_days=7.0,
    ),
}
_FLOOD_RUN_UP_DAYS = 24  # floods that began before the horizon still recede inside it


class Noise:
    """One random stream for each realisation, so that a realisation is the same alone and in a batch.

    Every method returns a row for each seed. With another `label`, the same seeds give other streams.
    """

    def __init__(self, seeds: Sequence[int | Sequence[int]], label: str = "") -> None:
        key = zlib.crc32(label.encode())
        self._streams = []
        for seed in seeds:
            seed_numbers = seed if isinstance(seed, Sequence) else [seed]
            self._streams.append(np.random.default_rng([key, *seed_numbers]))

    def normal(self, count: int) -> Floats:
        return np.array([stream.standard_normal(count) for stream in self._streams])

    def uniform(self, count: int) -> Floats:
        return np.array([stream.random(count) for stream in self._streams])

    def drift(self, count: int, memory: float) -> Floats:
        """A stationary AR(1) process of unit variance, with `memory` the correlation of neighbours."""
        values = self.normal(count)
        values[:, 1:] *= np.sqrt(1 - memory**2)
        return _with_memory(values, memory)

    def smooth(self, days: Floats, memory: float) -> Floats:
        """A daily drift, interpolated at `days` counted from 0."""
        daily = self.drift(int(days[-1]) + 2, memory)
        return _interpolated(daily, days)


def _interpolated(daily: Floats, days: Floats) -> Floats:
    """Rows of daily values, interpolated linearly at `days` counted from 0."""
    day = days.astype(int)
    part = days % 1
    return np.asarray(daily[:, day] * (1 - part) + daily[:, day + 1] * part)


def _with_memory(values: Floats, memory: float) -> Floats:
    """The recursion y[t] = x[t] + memory × y[t − 1] along each row, in place.

    Each pass doubles the lag that has been summed, so that a few array operations replace a loop over time.
    """
    lag = 1
    while lag < values.shape[1]:
        values[:, lag:] += memory**lag * values[:, :-lag]
        lag *= 2
    return values


class Synthetic(Table):
    """A made-up series with the habits of a real one."""

    synthetic: Literal["price", "snowmelt", "rain"] = Field(description="A day-ahead price, or a river's regime.")
    mean: NonNegative = Field(description="The long-run mean, before `min` and `max`.")
    seed: Annotated[Whole, Field(ge=0)] = Field(default=0, description="Picks the weather.")
    variability: Annotated[NonNegative, Field(le=3)] = Field(default=1.0, description="Scales all that is random.")
    min: Number | None = Field(default=None, description="A floor.")
    max: Number | None = Field(default=None, description="A ceiling.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"`min` {self.min:g} is above `max` {self.max:g}. Lower it.")
        return self

    def generate(self, timeline: Timeline, noise: Noise, season_shift_days: Floats) -> Floats:
        """A row of step values for each of the noise's streams, with its season moved on by `season_shift_days`."""
        hours = timeline.hourly
        time_of_year = (hours.edges_s[:-1] / DAY_S + season_shift_days[:, None]) / _YEAR_DAYS % 1
        if self.synthetic == "price":
            shares = _price_shares(hours.wall_days[:-1], time_of_year, noise, self.variability)
        else:
            shares = _flow_shares(_REGIMES[self.synthetic], time_of_year, noise, self.variability)
        floor = -np.inf if self.min is None else self.min
        return timeline.step_means(hours.edges_s, np.clip(self.mean * shares, floor, self.max))


def _price_shares(wall_days: Floats, time_of_year: Floats, noise: Noise, variability: float) -> Floats:
    """Hourly prices as shares of their mean. `time_of_year` runs from 0 to 1."""
    hour_count = len(wall_days)
    days = np.arange(hour_count) / 24
    hour = clock_hours(wall_days)
    weekday = wall_days.astype(int) % 7
    summer = np.clip(0.5 - 0.6 * np.cos(2 * np.pi * (time_of_year + 0.01)), 0, 1)  # 0 in winter, 1 in summer

    # The sun deepens summer's dip at noon.
    sun = np.clip(1 + 0.4 * variability * noise.smooth(days, memory=0.4), 0, None)
    summer_mean = _SUMMER_DAY.mean()
    summer_shape = summer_mean + (_SUMMER_DAY[hour] - summer_mean) * 1.1 * sun
    shape = (1 - summer) * 1.09 * _WINTER_DAY[hour] + summer * 0.85 * summer_shape / summer_mean

    weather = noise.smooth(days, memory=0.5) * (0.55 - 0.3 * summer)
    hourly_noise = 0.19 * noise.drift(hour_count, memory=0.85)
    shares = shape + _WEEK[weekday] - 1 + variability * (weather + hourly_noise)
    shares = np.where(shares < 0, _NEGATIVE_PRICE_FACTOR * shares, shares)
    return np.asarray(shares + _price_spikes(days, hour, summer, noise, variability))


def _price_spikes(days: Floats, hour: Ints, summer: Floats, noise: Noise, variability: float) -> Floats:
    """Scarcity: on a few days the evening peak runs away, by an exponentially distributed height."""
    daily_draws = noise.uniform(int(days[-1]) + 1)
    draw = daily_draws[:, days.astype(int)]
    # The 1e-6, which the divisor has too, keeps the logarithm finite.
    height = np.where(draw < _SPIKE_CHANCE, -3.5 * np.log((draw + 1e-6) / 0.050001), 0)
    peak_hour = 17.5 + 2.5 * summer
    width_h = 2.4 - 1.1 * summer
    bell = np.exp(-0.5 * ((hour - peak_hour) / width_h) ** 2)
    return np.asarray(variability * height * bell)


def _flow_shares(regime: _FlowRegime, time_of_year: Floats, noise: Noise, variability: float) -> Floats:
    """Hourly flows as shares of their mean. `time_of_year` runs from 0 to 1."""
    mid_months = (np.arange(12) + 0.5) / 12
    season = np.interp(time_of_year, mid_months, regime.monthly_shares, period=1)
    days = np.arange(time_of_year.shape[1]) / 24
    spread = 0.65 * variability
    base_flow = np.exp(spread * noise.smooth(days, memory=0.98) - spread**2 / 2)
    floods = _floods(days, regime.recession_days, noise)
    flood_weight = min(regime.flood_share * variability, 1.0)
    return np.asarray(season * ((1 - flood_weight) * base_flow + flood_weight * floods))


def _floods(days: Floats, recession_days: float, noise: Noise) -> Floats:
    """Storms come at random, rise within a day and recede exponentially. Their flow has mean 1."""
    storm_chance = 0.6 / recession_days
    draw = noise.uniform(_FLOOD_RUN_UP_DAYS + int(days[-1]) + 2)
    # A storm's size is exponentially distributed. The 1e-9 keeps the logarithm finite.
    storms = np.where(draw < storm_chance, -np.log((draw + 1e-9) / (storm_chance + 1e-9)) / storm_chance, 0)
    left_after_a_day = np.exp(-1 / recession_days)
    storms *= 1 - left_after_a_day
    storms[:, 0] = 1  # the run-up starts from the mean
    daily = _with_memory(storms, left_after_a_day)
    return _interpolated(daily[:, _FLOOD_RUN_UP_DAYS:], days)

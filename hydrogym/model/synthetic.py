"""Seeded generators of prices and inflows. docs/scenarios.md gives the real series they are calibrated to."""

import zlib
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hydrogym.arrays import Floats
from hydrogym.model.table import NonNegative, Number, Table, Whole
from hydrogym.model.timeline import Timeline

# Shares of the year's mean price: by local hour in midwinter and midsummer, and by weekday from Monday.
_WINTER_DAY = np.array(
    [
        0.78,
        0.74,
        0.71,
        0.69,
        0.69,
        0.73,
        0.86,
        1.05,
        1.14,
        1.11,
        1.04,
        0.98,
        0.95,
        0.94,
        1.00,
        1.10,
        1.18,
        1.28,
        1.27,
        1.17,
        1.05,
        0.95,
        0.91,
        0.82,
    ]
)
_SUMMER_DAY = np.array(
    [
        1.10,
        1.01,
        0.95,
        0.93,
        0.92,
        0.98,
        1.19,
        1.26,
        1.10,
        0.81,
        0.57,
        0.41,
        0.30,
        0.22,
        0.20,
        0.29,
        0.47,
        0.80,
        1.15,
        1.56,
        1.85,
        1.61,
        1.36,
        1.16,
    ]
)
_WEEK = np.array([1.06, 1.12, 1.18, 1.14, 1.03, 0.82, 0.65])

# For each regime: monthly shares of the mean flow, the share that comes as floods, and their recession in days.
_REGIMES = {
    "snowmelt": ([0.41, 0.35, 0.35, 0.77, 1.90, 2.18, 1.41, 0.94, 1.08, 1.09, 0.86, 0.63], 0.62, 3.6),
    "rain": ([1.29, 1.30, 1.51, 1.48, 1.28, 1.14, 0.82, 0.56, 0.43, 0.53, 0.74, 0.95], 0.56, 7.0),
}
_FLOOD_RUN_UP_DAYS = 24  # floods that began before the horizon still recede inside it


class Noise:
    """One random stream for each week drawn, so that a week is the same alone and in a batch."""

    def __init__(self, seeds: Sequence[int | Sequence[int]], label: str = "") -> None:
        key = zlib.crc32(label.encode())
        self._streams = [
            np.random.default_rng([key, *(seed if isinstance(seed, Sequence) else [seed])]) for seed in seeds
        ]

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
        whole, part = days.astype(int), days % 1
        return np.asarray(daily[:, whole] * (1 - part) + daily[:, whole + 1] * part)


def _with_memory(values: Floats, kept: float) -> Floats:
    """Add to each column `kept` times the result before it, in place, by doubling the reach of each pass."""
    reach = 1
    while reach < values.shape[1]:
        values[:, reach:] += kept**reach * values[:, :-reach]
        reach *= 2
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
        """A row of step values for each of the noise's streams."""
        hours = timeline.hourly
        years = (hours.edges_s[:-1] / 86400 + season_shift_days[:, None]) / 365.2425 % 1
        if self.synthetic == "price":
            shares = _price_shares(hours.wall_days[:-1], years, noise, self.variability)
        else:
            shares = _flow_shares(self.synthetic, years, noise, self.variability)
        return timeline.step_means(
            hours.edges_s, np.clip(self.mean * shares, -np.inf if self.min is None else self.min, self.max)
        )


def _price_shares(clock_days: Floats, years: Floats, noise: Noise, variability: float) -> Floats:
    count = len(clock_days)
    days = np.arange(count) / 24
    hour = (clock_days * 24 + 1e-6).astype(int) % 24
    summer = np.clip(0.5 - 0.6 * np.cos(2 * np.pi * (years + 0.01)), 0, 1)
    sun = np.clip(1 + 0.4 * variability * noise.smooth(days, 0.4), 0, None)
    summer_shape = _SUMMER_DAY.mean() + (_SUMMER_DAY[hour] - _SUMMER_DAY.mean()) * 1.1 * sun
    shape = (1 - summer) * 1.09 * _WINTER_DAY[hour] + summer * 0.85 * summer_shape / _SUMMER_DAY.mean()
    weather = noise.smooth(days, 0.5) * (0.55 - 0.3 * summer)
    shares = shape + _WEEK[clock_days.astype(int) % 7] - 1 + variability * (weather + 0.19 * noise.drift(count, 0.85))
    # Producers switch off below zero, which cushions the fall.
    shares = np.where(shares < 0, 0.45 * shares, shares)
    # Scarcity: on a few days the evening peak runs away.
    luck = noise.uniform(int(days[-1]) + 1)[:, days.astype(int)]
    spike = np.where(luck < 0.05, -3.5 * np.log((luck + 1e-6) / 0.050001), 0)
    peak_hour = 17.5 + 2.5 * summer
    return np.asarray(shares + variability * spike * np.exp(-0.5 * ((hour - peak_hour) / (2.4 - 1.1 * summer)) ** 2))


def _flow_shares(regime: str, years: Floats, noise: Noise, variability: float) -> Floats:
    monthly, flood_share, recession_days = _REGIMES[regime]
    season = np.interp(years, (np.arange(12) + 0.5) / 12, monthly, period=1)
    days = np.arange(years.shape[1]) / 24
    spread = 0.65 * variability
    base = np.exp(spread * noise.smooth(days, 0.98) - spread**2 / 2)

    # Storms come at random, rise within a day and recede exponentially; their flow has mean 1.
    storm_chance, day_count = 0.6 / recession_days, _FLOOD_RUN_UP_DAYS + int(days[-1]) + 2
    luck = noise.uniform(day_count)
    flood = np.where(luck < storm_chance, -np.log((luck + 1e-9) / (storm_chance + 1e-9)) / storm_chance, 0)
    kept = np.exp(-1 / recession_days)
    flood *= 1 - kept
    flood[:, 0] = 1
    flood = _with_memory(flood, kept)
    whole, part = _FLOOD_RUN_UP_DAYS + days.astype(int), days % 1
    floods = flood[:, whole] * (1 - part) + flood[:, whole + 1] * part
    weight = min(flood_share * variability, 1.0)
    return np.asarray(season * ((1 - weight) * base + weight * floods))

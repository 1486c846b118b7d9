"""The steps of a horizon, and the local clock over them."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.clock import DAY_S, seconds_of, times_of

_MONDAY_TO_EPOCH_DAYS = 3  # 1 January 1970 was a Thursday


@dataclass(frozen=True)
class Timeline:
    """Steps of equal elapsed length. `start` carries the time zone."""

    start: dt.datetime
    step_minutes: float
    steps: int
    continues: bool = False
    """Whether the horizon is a window of a longer one, whose last day is judged there."""
    resumes: bool = False
    """Whether the state that it is planned from holds the earlier part of its first day."""

    @property
    def zone(self) -> dt.tzinfo:
        return self.start.tzinfo or dt.UTC

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def hm3_per_m3s(self) -> float:
        """The volume that 1 m³/s carries in one step."""
        return self.step_minutes * 60 / 1e6

    @cached_property
    def edges_s(self) -> Floats:
        """Unix seconds of every step's start, and of the last step's end."""
        return np.asarray(self.start.timestamp() + np.arange(self.steps + 1, dtype=float) * self.step_minutes * 60)

    @cached_property
    def edges(self) -> pd.DatetimeIndex:
        """`edges_s` as local times."""
        return self.local(self.edges_s)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step."""
        return self.edges[:-1].rename("time")

    @cached_property
    def wall_days(self) -> Floats:
        """At each edge, days on the local clock since a Monday's midnight."""
        return wall_days(self.edges)

    @cached_property
    def days_ended(self) -> Ints:
        """How many local days end in each step."""
        return np.asarray(np.diff(np.floor(self.wall_days)).clip(0), dtype=np.int64)

    @cached_property
    def ends_day(self) -> Bools:
        """Whether each step is the last of a local day."""
        return self.days_ended > 0

    @property
    def starts_mid_day(self) -> bool:
        return bool(self.wall_days[0] % 1 > 0)

    @property
    def ends_mid_day(self) -> bool:
        """Whether the horizon cuts a local day short."""
        return bool(self.wall_days[-1] % 1 > 0)

    @property
    def day_count(self) -> int:
        """How many local days lie wholly or partly within the horizon."""
        return int(self.days_ended.sum()) + self.ends_mid_day

    @property
    def has_long_steps(self) -> bool:
        """Whether a step is longer than a day."""
        return self.step_minutes * 60 > DAY_S

    @cached_property
    def day_of_step(self) -> Ints:
        """For each step, how many earlier steps have ended a local day."""
        return np.append(0, self.ends_day[:-1].cumsum())

    @cached_property
    def hourly(self) -> "Timeline":
        """Whole hours that cover the horizon."""
        return Timeline(self.start, 60, math.ceil(self.steps * self.step_minutes / 60))

    def local(self, seconds: Floats) -> pd.DatetimeIndex:
        """Unix seconds as times in the horizon's zone."""
        return times_of(seconds, self.zone)

    def step_means(self, edges_s: Floats, values: Floats) -> Floats:
        """Each step's mean of values held between `edges_s`, which cover the horizon. Time is the last axis."""
        if np.array_equal(edges_s, self.edges_s):
            return values
        # Cut at both sets of edges, so that each piece has one value and lies in one step.
        cuts_s = np.union1d(self.edges_s, edges_s.clip(self.edges_s[0], self.edges_s[-1]))
        interval_of_piece = np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1
        share_of_step = np.diff(cuts_s) / (self.step_minutes * 60)
        first_piece_of_step = np.searchsorted(cuts_s, self.edges_s[:-1])
        return np.add.reduceat(values[..., interval_of_piece] * share_of_step, first_piece_of_step, axis=-1)


def wall_days(times: pd.DatetimeIndex) -> Floats:
    """Days on the local clock since Monday 29 December 1969."""
    return seconds_of(times.tz_localize(None)) / DAY_S + _MONDAY_TO_EPOCH_DAYS


def clock_hours(days: Floats) -> Ints:
    """The hour on the local clock, from 0 to 23, at each of some `wall_days`."""
    rounding_h = 1e-6  # keeps a full hour from falling just short of itself
    return np.asarray((days * 24 + rounding_h).astype(int) % 24)

"""The steps of a horizon, and the local clock over them."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import seconds_of, times_of


@dataclass(frozen=True)
class Timeline:
    """Steps of equal elapsed length. `start` carries the time zone."""

    start: dt.datetime
    step_minutes: float
    steps: int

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
    def ends_day(self) -> Bools:
        """Whether each step is the last of a local day."""
        return np.diff(np.floor(self.wall_days)) > 0

    @cached_property
    def hourly(self) -> "Timeline":
        """Whole hours that cover the horizon."""
        return Timeline(self.start, 60, math.ceil(self.steps * self.step_minutes / 60))

    def local(self, seconds: Floats) -> pd.DatetimeIndex:
        return times_of(seconds, self.zone)

    def step_means(self, edges_s: Floats, values: Floats) -> Floats:
        """Each step's mean of values held between `edges_s`, which cover the horizon. Time is the last axis."""
        if np.array_equal(edges_s, self.edges_s):
            return values
        cuts = np.union1d(self.edges_s, edges_s.clip(self.edges_s[0], self.edges_s[-1]))
        held = values[..., np.searchsorted(edges_s, cuts[:-1], side="right") - 1]
        shares = np.diff(cuts) / (self.step_minutes * 60)
        return np.add.reduceat(held * shares, np.searchsorted(cuts, self.edges_s[:-1]), axis=-1)


def wall_days(times: pd.DatetimeIndex) -> Floats:
    """Days on the local clock since Monday 29 December 1969."""
    return seconds_of(times.tz_localize(None)) / 86400 + 3

"""What daily volumes and daily ranges bound, as it builds up through each local day.

The simulator judges such a rule once, in the day's last step. A scheduler needs to see it coming.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats, Ints
from hydrogym.model.river import River
from hydrogym.model.timeline import Timeline
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Simulator, Trace


class _Words(NamedTuple):
    column: str
    title: str


_WORDS = {
    measures.DAILY_RELEASE: _Words("release_today_hm3", "Daily release"),
    measures.DAILY_LEVEL_RANGE: _Words("level_range_today_m", "Daily level range"),
    measures.DAILY_FLOW_RANGE: _Words("flow_range_today_m3s", "Daily flow range"),
}
DAILY_MEASURES = tuple(_WORDS)


class DaySoFar(NamedTuple):
    """By step, with that step counted in. A volume is the span from 0 to what has been released."""

    lowest: Floats
    highest: Floats

    @property
    def amount(self) -> Floats:
        """The measure, in its own unit."""
        return self.highest - self.lowest


class DailyMeasure(NamedTuple):
    """One of `DAILY_MEASURES` at one place, with the hard and soft rules that bound it."""

    measure: Measure
    place: str
    place_index: int
    rules: list[Rule]

    @property
    def column(self) -> str:
        """In a result's table."""
        return f"{self.place}.{_WORDS[self.measure].column}"

    @property
    def title(self) -> str:
        return _WORDS[self.measure].title

    def so_far(self, simulator: Simulator, start: Floats, trace: Trace) -> DaySoFar:
        """In each step of a replay from the state vector `start`, which holds the earlier part of its first day."""
        timeline = simulator.river.timeline
        remembered = [start[simulator.memory.state_at(term, self.place_index)] for term in self.measure.terms]
        steps = slice(trace.first_step, trace.first_step + len(trace.waterways))
        later_days = np.flatnonzero(np.diff(timeline.day_of_step[steps])) + 1
        days = np.split(self._readings(trace), later_days)

        if self.measure == measures.DAILY_RELEASE:
            sums_m3s_hours = [day.cumsum() * timeline.step_hours for day in days]
            sums_m3s_hours[0] += remembered[0]
            released_hm3 = np.concatenate(sums_m3s_hours) * self.measure.terms[0].factor
            return DaySoFar(np.zeros_like(released_hm3), released_hm3)

        # The level at which a day opens is part of its range. The flow of the day before is not.
        counts_opening = self.measure.quantity is Quantity.LEVEL
        opens_day = trace.first_step == 0 or timeline.ends_day[trace.first_step - 1]
        earlier = remembered if counts_opening or not opens_day else []
        lowest = []
        highest = []
        for day in days:
            lowest.append(np.minimum.accumulate(day).clip(max=min(earlier, default=np.inf)))
            highest.append(np.maximum.accumulate(day).clip(min=max(earlier, default=-np.inf)))
            earlier = day[-1:].tolist() if counts_opening else []
        return DaySoFar(np.concatenate(lowest), np.concatenate(highest))

    def whole_days(self, timeline: Timeline, table: pd.DataFrame) -> Floats:
        """For each row of a table that runs to the horizon's end: what its whole day comes to."""
        first_step = timeline.steps - len(table)
        last_rows = last_steps_of_days(timeline)[first_step:] - first_step
        return np.asarray(table[self.column].to_numpy()[last_rows])

    def _readings(self, trace: Trace) -> Floats:
        match self.measure.quantity:
            case Quantity.RELEASE:
                readings = trace.reservoirs["release_m3s"]
            case Quantity.LEVEL:
                readings = trace.reservoirs["level_m"]
            case _:
                readings = trace.waterways["flow_m3s"]
        return np.asarray(readings[:, self.place_index], float)


def daily_measures(river: River) -> list[DailyMeasure]:
    """Those that the river has rules on, in the order of its rules."""
    found: dict[tuple[Measure, int], DailyMeasure] = {}
    for rule in river.rules:
        if rule.measure in DAILY_MEASURES:
            key = (rule.measure, rule.index)
            found.setdefault(key, DailyMeasure(rule.measure, rule.place, rule.index, [])).rules.append(rule)
    return list(found.values())


def last_steps_of_days(timeline: Timeline) -> Ints:
    """For each step, the one in which its day is judged: that day's last within the horizon."""
    return np.asarray(np.searchsorted(timeline.day_of_step, timeline.day_of_step, side="right") - 1)

"""A series as it was read, and how."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.clock import format_time, times_of
from hydrogym.reading import steps
from hydrogym.reading.units import UnitOfMeasure

SUMMARY_FORMAT = 1
_MOST_GAPS = 1000  # in a summary
_MOST_SHOWN_STEPS = 3


class MissingStretch(NamedTuple):
    """Empty or absent rows that follow each other."""

    start_s: float
    end_s: float
    missing: int
    """How many values lack."""


@dataclass(frozen=True)
class Reading:
    """The values of one series, with all that the user is told about how the file was understood."""

    seconds: Floats
    """Each row's start, in order."""
    values: Floats
    """In money/MWh or m³/s; NaN where a row has none."""
    zone: dt.tzinfo
    zone_source: str
    """Where the zone came from, in words."""
    layout: str
    """The publisher and the form of the file, in words."""
    column: str
    identity: str
    """What files must share to be parts of one series."""
    where: dict[str, str]
    unit: UnitOfMeasure | None
    """The one that the values were converted from."""
    unit_is_stated: bool
    """Whether the user gave it."""
    notes: list[str]
    doubts: list[str]
    """What deserves a warning."""

    @cached_property
    def lengths_s(self) -> Floats:
        """The step at each row; 0 where there is only one."""
        return steps.lengths_s(self.seconds) if len(self.seconds) > 1 else np.zeros(1)

    @property
    def result_unit(self) -> str | None:
        """The unit of `values`."""
        if self.unit is None:
            return None
        if self.unit.factor is None:
            return self.unit.name
        if self.unit.kind == "flow":
            return "m3/s"
        return f"{self.unit.currency or 'money'}/MWh"

    @property
    def unit_words(self) -> str:
        if self.unit is None:
            return "no unit given"
        words = self.unit.name
        if self.unit_is_stated:
            words += " as given"
        if self.unit.factor not in (1, None):
            words += f", converted to {self.result_unit}"
        return words

    @property
    def step_words(self) -> str:
        """The step and its first changes, such as `60 min, then 15 min from 2025-10-01T00:00:00+02:00`."""
        if len(self.seconds) < 2:
            return "unknown"
        starts = steps.run_starts(self.lengths_s)
        runs = np.split(self.lengths_s, starts[1:])
        run_steps = [steps.step_words(float(np.median(run))) for run in runs[:_MOST_SHOWN_STEPS]]
        words = run_steps[0]
        for step, start in zip(run_steps[1:], starts[1:], strict=False):
            words += f", then {step} from {self._time(self.seconds[start])}"
        if len(starts) > _MOST_SHOWN_STEPS:
            words += f", and {len(starts) - _MOST_SHOWN_STEPS} more changes"
        return words

    @cached_property
    def gaps(self) -> list[MissingStretch]:
        seconds = self.seconds
        lengths_s = self.lengths_s
        is_empty = np.isnan(self.values)
        next_starts_s = np.append(seconds[1:], steps.end_s(seconds[-1], lengths_s[-1], self.zone))
        has_hole = steps.has_hole_after(seconds, lengths_s)
        steps_to_next = np.round((next_starts_s - seconds)[has_hole] / lengths_s[has_hole])
        absent_after = np.zeros(len(seconds))
        absent_after[has_hole] = np.maximum(steps_to_next - 1, 1)

        gaps: list[MissingStretch] = []
        for row in np.flatnonzero(is_empty | has_hole).tolist():
            start_s = seconds[row]
            missing = int(absent_after[row])
            if is_empty[row]:
                missing += 1
            else:
                start_s += lengths_s[row]
            if gaps and gaps[-1].end_s == start_s:
                adjoining = gaps.pop()
                start_s = adjoining.start_s
                missing += adjoining.missing
            gaps.append(MissingStretch(start_s, next_starts_s[row], missing))
        return gaps

    def summary(self) -> dict[str, Any]:
        """What `hydrogym series --json` prints."""
        present = ~np.isnan(self.values)
        first, last = self.seconds[present][[0, -1]]
        return {
            "format": SUMMARY_FORMAT,
            "count": int(present.sum()),
            "missing": sum(gap.missing for gap in self.gaps),
            "first": self._time(first),
            "last": self._time(last),
            "mean": float(self.values[present].mean()),
            "min": float(self.values[present].min()),
            "max": float(self.values[present].max()),
            "layout": self.layout,
            "column": self.column,
            "where": self.where,
            "unit": self.result_unit,
            "file_unit": self.unit.name if self.unit else None,
            "zone": self.zone_source,
            "step": self.step_words,
            "gaps": [
                {"from": self._time(gap.start_s), "to": self._time(gap.end_s), "missing": gap.missing}
                for gap in self.gaps[:_MOST_GAPS]
            ],
            "notes": self.notes,
        }

    def line(self) -> str:
        """How it was read, in one line."""
        summary = self.summary()
        rows = "".join(f", {key}={value}" for key, value in self.where.items())
        parts = [
            f"column {self.column!r}{rows}",
            self.unit_words,
            f"time zone {self.zone_source}",
            f"{summary['count']:,} values from {summary['first']} to {summary['last']}",
            f"step {summary['step']}",
        ]
        if summary["missing"]:
            parts.append(f"{summary['missing']:,} missing")
        return "; ".join(parts + self.notes)

    def to_pandas(self) -> "pd.Series[float]":
        """The values by their start, with the summary in `attrs`."""
        index = times_of(self.seconds, self.zone).rename("time")
        series = pd.Series(self.values, index, name=self.column, copy=True)
        series.attrs = {key: value for key, value in self.summary().items() if key != "gaps"}
        return series

    def _time(self, seconds: float) -> str:
        return format_time(seconds, self.zone)

"""A series as it was read, and how."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.clock import format_time, times_of
from hydrogym.reading import steps
from hydrogym.reading.units import UnitOfMeasure

SUMMARY_FORMAT = 1
_MOST_GAPS = 1000


@dataclass(frozen=True)
class Reading:
    seconds: Floats
    """Each row's start, in order."""
    values: Floats
    """In money/MWh or m³/s; NaN where a row has none."""
    zone: dt.tzinfo
    zone_source: str
    layout: str
    column: str
    identity: str
    """What files must share to be parts of one series."""
    where: dict[str, str]
    unit: UnitOfMeasure | None
    unit_is_stated: bool
    notes: list[str]
    doubts: list[str]

    @cached_property
    def lengths_s(self) -> Floats:
        return steps.lengths_s(self.seconds) if len(self.seconds) > 1 else np.zeros(1)

    @property
    def result_unit(self) -> str | None:
        if self.unit is None or self.unit.factor is None:
            return None if self.unit is None else self.unit.name
        return "m3/s" if self.unit.kind == "flow" else f"{self.unit.currency or 'money'}/MWh"

    @property
    def unit_words(self) -> str:
        if self.unit is None:
            return "no unit given"
        converted = f", converted to {self.result_unit}" if self.unit.factor not in (1, None) else ""
        return f"{self.unit.name}{' as given' * self.unit_is_stated}{converted}"

    @property
    def step_words(self) -> str:
        if len(self.seconds) < 2:
            return "unknown"
        starts = steps.run_starts(self.lengths_s)
        words = [steps.step_words(float(np.median(run))) for run in np.split(self.lengths_s, starts[1:])]
        changes = [f"{text} from {self._time(self.seconds[start])}" for text, start in zip(words, starts, strict=True)]
        more = f", and {len(starts) - 3} more changes" if len(starts) > 3 else ""
        return ", then ".join([words[0], *changes[1:3]]) + more

    @cached_property
    def gaps(self) -> list[tuple[float, float, int]]:
        """Each stretch of empty or absent rows: its start, its end, and how many values lack."""
        seconds, lengths, empty = self.seconds, self.lengths_s, np.isnan(self.values)
        ends = np.append(seconds[1:], steps.end_s(seconds[-1], lengths[-1], self.zone))
        holes = steps.has_hole_after(seconds, lengths)
        absent = np.zeros(len(seconds))
        absent[holes] = np.maximum(np.round((ends - seconds)[holes] / lengths[holes]) - 1, 1)
        found: list[tuple[float, float, int]] = []
        for row in np.flatnonzero(empty | holes).tolist():
            start, count = seconds[row] + lengths[row] * (not empty[row]), int(empty[row] + absent[row])
            if found and found[-1][1] == start:
                start, _, before = found.pop()
                count += before
            found.append((start, ends[row], count))
        return found

    def summary(self) -> dict[str, Any]:
        """What `hydrogym series --json` prints."""
        present = ~np.isnan(self.values)
        first, last = self.seconds[present][[0, -1]]
        return {
            "format": SUMMARY_FORMAT,
            "count": int(present.sum()),
            "missing": sum(count for _, _, count in self.gaps),
            "first": self._time(first),
            "last": self._time(last),
            "mean": float(self.values[present].mean()),
            "min": float(self.values[present].min()),
            "max": float(self.values[present].max()),
            "layout": self.layout,
            "column": self.column,
            "where": self.where,
            "unit": self.result_unit,
            "file_unit": self.unit and self.unit.name,
            "zone": self.zone_source,
            "step": self.step_words,
            "gaps": [
                {"from": self._time(start), "to": self._time(end), "missing": count}
                for start, end, count in self.gaps[:_MOST_GAPS]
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
            *([f"{summary['missing']:,} missing"] if summary["missing"] else []),
            *self.notes,
        ]
        return "; ".join(parts)

    def to_pandas(self) -> "pd.Series[float]":
        series = pd.Series(self.values, times_of(self.seconds, self.zone).rename("time"), name=self.column, copy=True)
        series.attrs = {key: value for key, value in self.summary().items() if key != "gaps"}
        return series

    def _time(self, seconds: float) -> str:
        return format_time(seconds, self.zone)

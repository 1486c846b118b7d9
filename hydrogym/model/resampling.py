"""Values with time stamps, laid on the steps of a horizon. Means are kept, and with them volumes."""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import format_time
from hydrogym.errors import InputError
from hydrogym.model.file_series import Fill
from hydrogym.model.table import LARGEST_NUMBER
from hydrogym.model.timeline import Timeline
from hydrogym.reading import steps

_MOST_STRETCHES = 5


def on_steps(seconds: Floats, values: Floats, timeline: Timeline, fill: Fill | None = None) -> Floats:
    """Hold each value until the next stamp, unless that leaves a hole, and average over each step.

    A step is NaN where any part of it lacks a value.
    """
    if not len(seconds):
        raise InputError("the series is empty. Give values over the whole horizon.")
    if not -8e9 < seconds.min() <= seconds.max() < 2e10:
        raise InputError("it has a time before the year 1717 or after 2600. Correct that row.")
    order = np.argsort(seconds)
    seconds, values = seconds[order], values[order]
    begin_s, end_s = timeline.edges_s[[0, -1]]
    lengths_s = steps.lengths_s(seconds) if len(seconds) > 1 else np.array([timeline.step_minutes * 60])
    last_s = steps.end_s(seconds[-1], lengths_s[-1], timeline.zone)
    if seconds[0] > begin_s or last_s < end_s:
        first, last, begin, end = (
            format_time(instant, timeline.zone) for instant in (seconds[0], last_s, begin_s, end_s)
        )
        raise InputError(
            f"the series runs from {first} to {last}, and the horizon from {begin} to {end}. "
            "Give a longer series, or move the `start` (--start)."
        )
    starts_s, held = steps.with_holes(seconds, lengths_s, values)
    edges_s = np.append(starts_s, last_s)
    if fill is not None and np.isfinite(values).any():
        edges_s, held = _filled(edges_s, held, timeline, fill)
    return timeline.step_means(edges_s, held)


def _filled(edges_s: Floats, held: Floats, timeline: Timeline, fill: Fill) -> tuple[Floats, Floats]:
    known = ~np.isnan(held)
    if fill == "zero":
        return edges_s, np.where(known, held, 0.0)
    if fill == "previous":
        return edges_s, held[np.maximum.accumulate(np.where(known, np.arange(len(held)), 0))]
    # The line joins the middles of the intervals on either side, and each step takes its own part of it.
    cuts_s = np.union1d(edges_s, timeline.edges_s)
    pieces = held[np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1]
    middles_s = (edges_s[:-1] + edges_s[1:])[known] / 2
    line = np.interp((cuts_s[:-1] + cuts_s[1:]) / 2, middles_s, held[known], left=np.nan, right=np.nan)
    return cuts_s, np.where(np.isnan(pieces), line, pieces)


def require_values(values: Floats, timeline: Timeline, remedy: str = "Fill them in.") -> Floats:
    lacking = ~(np.abs(values) <= LARGEST_NUMBER)
    if lacking.any():
        first = int(lacking.argmax())
        raise InputError(
            f"the value at {timeline.times[first].isoformat()} is missing or not finite ({values[first]}); "
            f"{lacking.sum()} of the steps lack one: {_stretches(lacking, timeline)}. {remedy}"
        )
    return values


def _stretches(lacking: Bools, timeline: Timeline) -> str:
    bounds = np.flatnonzero(np.diff(lacking, prepend=False, append=False)).reshape(-1, 2)
    found = [
        " to ".join(timeline.edges[edge].isoformat() for edge in pair) for pair in bounds[:_MOST_STRETCHES].tolist()
    ]
    return ", ".join(found) + (f", and {len(bounds) - len(found)} more stretches" if len(bounds) > len(found) else "")

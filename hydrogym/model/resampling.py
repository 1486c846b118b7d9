"""Values with time stamps, laid on the steps of a horizon. Means are kept, and with them volumes."""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import EARLIEST_S, FIRST_YEAR, LAST_YEAR, LATEST_S, format_time
from hydrogym.errors import InputError
from hydrogym.model.file_series import Fill
from hydrogym.model.table import LARGEST_NUMBER
from hydrogym.model.timeline import Timeline
from hydrogym.reading import steps

_MOST_STRETCHES = 5  # in one message


def on_steps(seconds: Floats, values: Floats, timeline: Timeline, fill: Fill | None = None) -> Floats:
    """Hold each value until the next stamp, unless that leaves a hole, and average over each step.

    A step is NaN where any part of it lacks a value.
    """
    if not len(seconds):
        raise InputError("the series is empty. Give values over the whole horizon.")
    if not EARLIEST_S < seconds.min() <= seconds.max() < LATEST_S:
        raise InputError(f"it has a time before the year {FIRST_YEAR} or after {LAST_YEAR}. Correct that row.")
    order = np.argsort(seconds)
    seconds = seconds[order]
    values = values[order]
    lengths_s = steps.lengths_s(seconds) if len(seconds) > 1 else np.array([timeline.step_minutes * 60])
    end_s = steps.end_s(seconds[-1], lengths_s[-1], timeline.zone)
    _require_whole_horizon(seconds[0], end_s, timeline)

    starts_s, held = steps.with_holes(seconds, lengths_s, values)
    edges_s = np.append(starts_s, end_s)
    if fill is not None and np.isfinite(values).any():
        edges_s, held = _filled(edges_s, held, timeline, fill)
    return timeline.step_means(edges_s, held)


def _require_whole_horizon(start_s: float, end_s: float, timeline: Timeline) -> None:
    def span(from_s: float, to_s: float) -> str:
        return f"from {format_time(from_s, timeline.zone)} to {format_time(to_s, timeline.zone)}"

    horizon_start_s = timeline.edges_s[0]
    horizon_end_s = timeline.edges_s[-1]
    if start_s > horizon_start_s or end_s < horizon_end_s:
        raise InputError(
            f"the series runs {span(start_s, end_s)}, and the horizon {span(horizon_start_s, horizon_end_s)}. "
            "Give a longer series, or move the `start` (--start)."
        )


def _filled(edges_s: Floats, held: Floats, timeline: Timeline, fill: Fill) -> tuple[Floats, Floats]:
    """The edges and the values `held` between them, with NaN replaced wherever the rule has a value to go by."""
    known = ~np.isnan(held)
    if fill == "zero":
        return edges_s, np.where(known, held, 0.0)
    if fill == "previous":
        latest_known = np.maximum.accumulate(np.where(known, np.arange(len(held)), 0))
        return edges_s, held[latest_known]
    # The line joins the middles of the intervals on either side, and each step takes its own part of it.
    cuts_s = np.union1d(edges_s, timeline.edges_s)
    interval_of_piece = np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1
    pieces = held[interval_of_piece]
    line = np.interp(_middles_s(cuts_s), _middles_s(edges_s)[known], held[known], left=np.nan, right=np.nan)
    return cuts_s, np.where(np.isnan(pieces), line, pieces)


def _middles_s(edges_s: Floats) -> Floats:
    return (edges_s[:-1] + edges_s[1:]) / 2


def require_values(values: Floats, timeline: Timeline, remedy: str = "Fill them in.") -> Floats:
    """The steps' values, if every one is a usable number."""
    lacking = ~(np.abs(values) <= LARGEST_NUMBER)  # NaN too
    if lacking.any():
        first = int(lacking.argmax())
        raise InputError(
            f"the value at {timeline.times[first].isoformat()} is missing or not finite ({values[first]}); "
            f"{lacking.sum()} of the steps lack one: {_stretches(lacking, timeline)}. {remedy}"
        )
    return values


def _stretches(lacking: Bools, timeline: Timeline) -> str:
    """The first few runs of lacking steps, in words."""
    changes = np.flatnonzero(np.diff(lacking, prepend=False, append=False))
    stretches = changes.reshape(-1, 2).tolist()
    edges = timeline.edges
    text = ", ".join(
        f"{edges[start].isoformat()} to {edges[end].isoformat()}" for start, end in stretches[:_MOST_STRETCHES]
    )
    if len(stretches) > _MOST_STRETCHES:
        text += f", and {len(stretches) - _MOST_STRETCHES} more stretches"
    return text

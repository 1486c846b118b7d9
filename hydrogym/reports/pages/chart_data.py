"""What the pages' scripts are given: short numbers, a clock, and colours."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.clock import seconds_of
from hydrogym.model.timeline import Timeline

# Okabe and Ito's colours for colour-blind readers, without their yellow, then three of Paul Tol's.
_COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#444444",
    "#999933",
    "#332288",
    "#882255",
)
_DASHES = ("solid", "dash", "dot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star")
_MOST_HISTORY_POINTS = 60


def look(index: int) -> dict[str, str]:
    """How the nth of several is drawn. Beyond four, colour is not all that tells them apart."""
    return {
        "colour": _COLOURS[index % len(_COLOURS)],
        "dash": _DASHES[index // 4 % len(_DASHES)],
        "symbol": _SYMBOLS[index % len(_SYMBOLS)],
    }


def short(values: ArrayLike, digits: int = 6) -> list[float | None]:
    """Rounded to `digits` of the largest, with None for what JSON cannot hold."""
    numbers = np.asarray(values, dtype=float)
    finite = np.isfinite(numbers)
    largest = np.abs(numbers[finite]).max(initial=1e-3)
    rounded = numbers.round(max(digits - 1 - int(np.floor(np.log10(largest))), 0)) + 0.0
    return list(np.where(finite, rounded.astype(object), np.array(None)))


def clock(timeline: Timeline, first_step: int = 0, stride: int = 1) -> dict[str, Any]:
    """The steps in Unix milliseconds, and the zone's offset from each change on: the reader's zone plays no part."""
    edges_s = timeline.edges_s[first_step:]
    offsets_s = (seconds_of(timeline.edges[first_step:].tz_localize(None)) - edges_s).round()
    changes = np.flatnonzero(np.diff(offsets_s, prepend=np.inf))
    return {
        "start": edges_s[0] * 1000,
        "end": edges_s[-1] * 1000,
        "step": timeline.step_minutes * 60_000 * stride,
        "zone": str(timeline.zone),
        "offsets": (np.column_stack([edges_s[changes], offsets_s[changes]]) * 1000).tolist(),
    }


def convergence(history: Iterable[Sequence[Any]]) -> dict[str, Any]:
    """The turns in rows of (seconds, objective, feasible). Once a plan is feasible, those before it are left out."""
    rows = np.array(list(history), dtype=float).reshape(-1, 3)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if feasible := bool(rows[:, 2].any()):
        rows = rows[rows[:, 2] > 0]
    turns = np.diff(rows[:, 1], prepend=np.inf) != 0
    turns[-1:] = True
    rows = rows[turns]
    if len(rows) > _MOST_HISTORY_POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_HISTORY_POINTS).round().astype(int)]
    return {"seconds": short(rows[:, 0]), "objective": short(rows[:, 1], 9), "feasible": feasible}

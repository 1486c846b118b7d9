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
    exponent = int(np.floor(np.log10(largest)))
    decimals = max(digits - 1 - exponent, 0)
    rounded = numbers.round(decimals) + 0.0  # the sum turns −0 into 0
    return list(np.where(finite, rounded.astype(object), np.array(None)))


def clock(timeline: Timeline, first_step: int = 0, stride: int = 1) -> dict[str, Any]:
    """The steps in Unix milliseconds, and the zone's offset from each change on: the reader's zone plays no part."""
    edges_s = timeline.edges_s[first_step:]
    wall_clock_s = seconds_of(timeline.edges[first_step:].tz_localize(None))
    offsets_s = (wall_clock_s - edges_s).round()
    changes = np.flatnonzero(np.diff(offsets_s, prepend=np.inf))
    return {
        "start": edges_s[0] * 1000,
        "end": edges_s[-1] * 1000,
        "step": timeline.step_minutes * 60_000 * stride,
        "zone": str(timeline.zone),
        "offsets": (np.column_stack([edges_s[changes], offsets_s[changes]]) * 1000).tolist(),
    }


def convergence(history: Iterable[Sequence[Any]]) -> dict[str, Any]:
    """Where the objective changes, and where it ends, from rows of (seconds, objective, feasible).

    Once a plan is feasible, those that are not are left out.
    """
    rows = np.array(list(history), dtype=float).reshape(-1, 3)
    seconds, objectives, feasible = rows[np.isfinite(rows).all(axis=1)].T
    any_feasible = bool(feasible.any())
    if any_feasible:
        seconds = seconds[feasible > 0]
        objectives = objectives[feasible > 0]

    is_change = np.diff(objectives, prepend=np.inf) != 0
    is_last = np.arange(len(objectives)) == len(objectives) - 1
    kept = np.flatnonzero(is_change | is_last)
    if len(kept) > _MOST_HISTORY_POINTS:
        evenly_spaced = np.linspace(0, len(kept) - 1, _MOST_HISTORY_POINTS).round().astype(int)
        kept = kept[evenly_spaced]
    return {"seconds": short(seconds[kept]), "objective": short(objectives[kept], 9), "feasible": any_feasible}

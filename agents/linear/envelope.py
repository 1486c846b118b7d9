"""A plant's power at fixed levels, as a few segments of its concave envelope.

    power = Σ slope[k] × flow[k],    0 ≤ flow[k] ≤ width[k],    slope[0] ≥ slope[1] ≥ ...

At a positive price a programme fills the steepest segment first, so it needs no binaries to keep them in order.
"""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task

from ..common.deadline import check_time
from ..common.horizon import RemainingHorizon, per_flow

_EVEN_SAMPLES = 41
_MOST_RANGE_ENDS = 128
"""The ends of a plant's ranges of flow are sampled too, since its curve has corners there."""
_MOST_QUICK_UNIT_TYPES = 2
"""To split a flow between more unit types than this is slow."""
_ROUNDING_SHARE = 1e-9
"""Of the greatest power. A point that lies no farther above a segment is on it."""


def power_segments(
    horizon: RemainingHorizon, plant: int, levels_m: Floats, count: int, task: Task
) -> tuple[Floats, Floats]:
    """The widths in m³/s and the slopes in MW per m³/s of at most `count` segments, as [step, segment].

    The last segment in use has an infinite width, and any after it have none.
    """
    even_samples = _EVEN_SAMPLES if count > 1 else 2  # a chord needs only its ends
    flows_m3s = _flows_to_sample_m3s(horizon, plant, levels_m, even_samples)
    powers_mw = _sample_power_mw(horizon, plant, levels_m, flows_m3s, task)
    prices, _ = horizon.prices(plant)

    widths_m3s = np.zeros((len(flows_m3s), count))
    slopes = np.zeros((len(flows_m3s), count))
    known: dict[tuple[bytes, bytes, int], tuple[Floats, Floats]] = {}
    for row, price in enumerate(prices):
        # A negative price would fill the flattest segment first, so it gets the chord.
        most_segments = count if price >= 0 else 1
        key = (flows_m3s[row].tobytes(), powers_mw[row].tobytes(), most_segments)
        if key not in known:
            check_time(task)
            known[key] = _envelope(flows_m3s[row], powers_mw[row], most_segments)
        step_widths_m3s, step_slopes = known[key]
        widths_m3s[row, : len(step_widths_m3s)] = step_widths_m3s
        slopes[row, : len(step_slopes)] = step_slopes
    return widths_m3s, slopes


def _flows_to_sample_m3s(horizon: RemainingHorizon, plant: int, levels_m: Floats, even_samples: int) -> Floats:
    """Rising flows from 0 to full load, as [step, sample]."""
    ends_m3s = horizon.ranges_m3s(plant, levels_m).reshape(len(horizon.steps), -1).clip(0)
    even_m3s = ends_m3s.max(axis=1, keepdims=True) * np.linspace(0, 1, even_samples)
    stride = 1 + ends_m3s.shape[1] // _MOST_RANGE_ENDS
    return np.sort(np.hstack([even_m3s, ends_m3s[:, ::stride]]), axis=1)


def _sample_power_mw(horizon: RemainingHorizon, plant: int, levels_m: Floats, flows_m3s: Floats, task: Task) -> Floats:
    """A slow plant is sampled in parts, with a look at the time before each."""
    is_slow = len(horizon.river.plants[plant].unit_types) > _MOST_QUICK_UNIT_TYPES
    part_count = flows_m3s.shape[1] if is_slow else 1
    powers_mw = []
    for part in np.hsplit(flows_m3s, part_count):
        check_time(task)
        powers_mw.append(horizon.power_mw(plant, levels_m, part))
    return np.hstack(powers_mw)


def _envelope(flows_m3s: Floats, powers_mw: Floats, most_segments: int) -> tuple[Floats, Floats]:
    """Start from the chord, and add the most efficient point, then each point that lies farthest above."""
    can_run = np.isfinite(powers_mw)
    flows_m3s = flows_m3s[can_run]
    powers_mw = powers_mw[can_run]

    chord = [0, len(flows_m3s) - 1]
    knots = chord
    while len(knots) <= most_segments:
        above_mw = powers_mw - np.interp(flows_m3s, flows_m3s[knots], powers_mw[knots])
        if above_mw.max() <= _ROUNDING_SHARE * np.abs(powers_mw).max():
            break
        merit = per_flow(above_mw, flows_m3s) if knots == chord else above_mw
        knots = sorted({*knots, int(np.argmax(merit))})
        if knots == chord:  # the most efficient point is one of its ends
            break

    widths_m3s = np.diff(flows_m3s[knots])
    slopes = per_flow(np.diff(powers_mw[knots]), widths_m3s)
    return np.append(widths_m3s[:-1], np.inf), slopes

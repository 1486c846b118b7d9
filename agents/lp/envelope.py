"""A plant's power at fixed levels, as a few segments of its concave envelope."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task

from ..common.deadline import check_time
from ..common.horizon import RemainingHorizon, per_flow

_SAMPLES = 41


def power_segments(
    horizon: RemainingHorizon, plant: int, levels_m: Floats, count: int, task: Task
) -> tuple[Floats, Floats]:
    """Widths in m³/s and slopes in MW per m³/s, as [step, segment]. The last in use has no end."""
    ends = horizon.ranges_m3s(plant, levels_m).reshape(len(horizon.steps), -1).clip(0)
    grid = ends.max(axis=1, keepdims=True) * np.linspace(0, 1, _SAMPLES)
    flows = np.sort(np.hstack([grid, ends[:, :: 1 + ends.shape[1] // 128]]), axis=1)
    powers = _sample(horizon, plant, levels_m, flows, task)
    widths, slopes = np.zeros((2, len(flows), count))
    known: dict[bytes, tuple[Floats, Floats]] = {}
    for row, pays in enumerate(horizon.prices(plant)[0] >= 0):
        # A negative price would fill the flattest segment first, so it gets the chord.
        key = flows[row].tobytes() + powers[row].tobytes() + bytes([int(pays)])
        if key not in known:
            known[key] = _segments(flows[row], powers[row], count if pays else 1)
        width, slope = known[key]
        widths[row, : len(width)], slopes[row, : len(slope)] = width, slope
    return widths, slopes


def _sample(horizon: RemainingHorizon, plant: int, levels_m: Floats, flows_m3s: Floats, task: Task) -> Floats:
    """A split between three kinds of unit is slow, so such a plant is sampled in parts, with a look at the time."""
    parts = flows_m3s.shape[1] if len(horizon.river.plants[plant].unit_types) > 2 else 1
    powers_mw = []
    for part in np.hsplit(flows_m3s, parts):
        check_time(task)
        powers_mw.append(horizon.power_mw(plant, levels_m, part))
    return np.hstack(powers_mw)


def _segments(flows: Floats, powers: Floats, count: int) -> tuple[Floats, Floats]:
    """Start from the chord, and add the most efficient point, then each point that lies farthest above."""
    flows, powers = flows[np.isfinite(powers)], powers[np.isfinite(powers)]
    knots = [0, len(flows) - 1]
    while len(knots) <= count:
        above = powers - np.interp(flows, flows[knots], powers[knots])
        if above.max() <= 1e-9 * np.abs(powers).max():
            break
        knots = sorted({*knots, int(np.argmax(per_flow(above, flows) if len(knots) == 2 else above))})
        if len(knots) == 2:
            break
    widths = np.diff(flows[knots])
    return np.append(widths[:-1], np.inf), per_flow(np.diff(powers[knots]), widths)

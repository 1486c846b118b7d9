"""Whether a plant generates or pumps, where a ramp keeps it from changing that.

`ramps` settles it when the flow before the start is known. Where the first step is free, a pump that cannot stop may
still run in all steps or in none. With on[t] = 1 while the plant generates, and likewise while it pumps:

    least flow × on[t] ≤ flow[t] ≤ most flow × on[t],    on[t] ≤ units running[t],    generating[t] + pumping[t] ≤ 1
    on[t] ≤ on[t−1]    where the ramp is too small to start,    and    on[t] ≥ on[t−1]    where it is too small to stop.

The relaxation lets on[t] be a fraction, but it must then keep that fraction in the hours when it does not pay.
"""

import numpy as np

from hydrogym.arrays import Bools, Ints
from hydrogym.rules import measures

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.water_balance import WaterColumns
from .hulls import HullProgramme
from .tightening import BoundTightening
from .whole_units import Counts


def add_modes(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, running: Counts, plant: int
) -> None:
    """Adds nothing to a plant that can always start and stop."""
    if not any(np.any(_blocked_changes(ranges, plant, pumping)) for pumping in (False, True)):
        return
    either: list[ColumnTerm] = []
    for pumping in (False, True):
        counts = [running[units] for units in ranges.unit_types[plant] if units.pumping == pumping]
        if counts:
            either.append((_add_mode(programme, ranges, water, plant, pumping, counts), 1))
    if len(either) > 1:
        programme.rows(f"one_mode.{ranges.river.plants[plant].spec.name}", (ranges.step_count,), either, high=1)


def _add_mode(
    programme: HullProgramme,
    ranges: BoundTightening,
    water: WaterColumns,
    plant: int,
    pumping: bool,
    running: list[Ints],
) -> Ints:
    name = f"{'pumping' if pumping else 'generating'}.{ranges.river.plants[plant].spec.name}"
    flow = water.pumped[:, plant] if pumping else water.released[:, plant]
    most_m3s = ranges.most_pumped_m3s[:, plant] if pumping else ranges.most_released_m3s[:, plant]
    shape = flow.shape
    on = programme.columns(name, shape, high=(flow != NO_COLUMN) & (most_m3s > 0))
    programme.rows(f"most_flow.{name}", shape, [(flow, 1), (on, -most_m3s)], high=0)
    programme.rows(f"least_flow.{name}", shape, [(flow, 1), (on, -_least_flow_m3s(ranges, plant, pumping))], low=0)
    counts: list[ColumnTerm] = [(count, 1) for count in running]
    programme.rows(f"some_unit.{name}", shape, [*counts, (on, -1)], low=0)

    cannot_start, cannot_stop = _blocked_changes(ranges, plant, pumping)
    held = np.flatnonzero(cannot_start | cannot_stop)
    least_change = np.where(cannot_stop[held], 0, -np.inf)
    most_change = np.where(cannot_start[held], 0, np.inf)
    programme.rows(f"held.{name}", held.shape, [(on[held + 1], 1), (on[held], -1)], least_change, most_change)
    return on


def _least_flow_m3s(ranges: BoundTightening, plant: int, pumping: bool) -> float:
    """The width of the gap beside standstill; 0 if there is none, or nothing beyond it."""
    modes = ranges.mode_flows_m3s.get(plant, [])
    if pumping:
        return max(min((-high for low, high in modes if low < 0), default=0.0), 0.0)
    return max(min((low for low, high in modes if high > 0), default=0.0), 0.0)


def _blocked_changes(ranges: BoundTightening, plant: int, pumping: bool) -> tuple[Bools, Bools]:
    """For each step after the first: whether the ramp is too small to start in it, and to stop."""
    gap_m3s = _least_flow_m3s(ranges, plant, pumping)
    least_change_m3s, most_change_m3s = ranges.rule_limits(measures.FLOW_CHANGE, plant)
    cannot_rise = most_change_m3s[1:] < gap_m3s
    cannot_fall = -least_change_m3s[1:] < gap_m3s
    return (cannot_fall, cannot_rise) if pumping else (cannot_rise, cannot_fall)

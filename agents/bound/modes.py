"""Whether a plant generates or pumps, where a ramp keeps it from changing that.

`ramps` settles it when the flow before the start is known. Where the first step is free, a pump that cannot stop may
still run in all steps or in none. With on[t] = 1 while the plant generates, and likewise while it pumps:

    least flow × on[t] ≤ flow[t] ≤ most flow × on[t],    on[t] ≤ units running[t],    generating[t] + pumping[t] ≤ 1
    on[t] ≤ on[t−1]    where the ramp is too small to start,    and    on[t] ≥ on[t−1]    where it is too small to stop.

The relaxation lets on[t] be a fraction, but it must then keep that fraction in the hours when it does not pay.

Where a ramp exempts starts, only a start or a stop may leap. These are the two-period ramping inequalities of
Damci-Kurt, Küçükyavuz, Rajan and Atamtürk, with the size of the flow, and starts[t] = 1 where `on` rises:

    flow[t] − flow[t−1] ≤ (least flow + ramp) × on[t] − least flow × on[t−1] + (leap − least flow − ramp) × starts[t]

The fall is the same with time reversed.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.rules import measures

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.water_balance import WaterColumns
from .commitment import Counts
from .hulls import HullProgramme
from .tightening import BoundTightening


def add_modes(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, running: Counts, plant: int
) -> None:
    """Adds nothing to a plant that can always start and stop within its ramps."""
    is_blocked = any(np.any(_blocked_changes(ranges, plant, pumping)) for pumping in (False, True))
    if not is_blocked and not _can_leap(ranges, plant):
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
    if _can_leap(ranges, plant):
        _add_leaps(programme, ranges, name, plant, pumping, flow, on)
    return on


def _can_leap(ranges: BoundTightening, plant: int) -> bool:
    """Whether an exempt start or stop may change the flow by more than a ramp."""
    ramps_m3s = ranges.rule_limits(measures.FLOW_CHANGE, plant, allows_starts=False)
    return not np.array_equal(ramps_m3s, ranges.rule_limits(measures.FLOW_CHANGE, plant))


def _add_leaps(
    programme: HullProgramme, ranges: BoundTightening, name: str, plant: int, pumping: bool, flow: Ints, on: Ints
) -> None:
    """For each step after the first."""
    shape = (ranges.step_count - 1,)
    starts = programme.columns(f"starts.{name}", shape, high=1)
    stops = programme.columns(f"stops.{name}", shape, high=1)
    programme.rows(f"switch.{name}", shape, [(on[1:], 1), (on[:-1], -1), (starts, -1), (stops, 1)], 0, 0)
    programme.rows(f"on_after_start.{name}", shape, [(starts, 1), (on[1:], -1)], high=0)
    programme.rows(f"off_after_stop.{name}", shape, [(stops, 1), (on[1:], 1)], high=1)

    gap_m3s = _least_flow_m3s(ranges, plant, pumping)
    ramps_m3s = _growth_and_shrinkage_m3s(ranges, plant, pumping, allows_starts=False)
    leaps_m3s = _growth_and_shrinkage_m3s(ranges, plant, pumping, allows_starts=True)
    for grows, ramp_m3s, leap_m3s in zip((True, False), ramps_m3s, leaps_m3s, strict=True):
        earlier = np.flatnonzero(np.isfinite(ramp_m3s))
        larger, smaller = (earlier + 1, earlier) if grows else (earlier, earlier + 1)
        switches = starts if grows else stops
        reach_m3s = gap_m3s + ramp_m3s[earlier]
        terms: list[ColumnTerm] = [
            (flow[larger], 1),
            (flow[smaller], -1),
            (on[larger], -reach_m3s),
            (on[smaller], gap_m3s),
            (switches[earlier], reach_m3s - leap_m3s[earlier]),
        ]
        programme.rows(f"{'growth' if grows else 'shrinkage'}.{name}", earlier.shape, terms, high=0)


def _growth_and_shrinkage_m3s(
    ranges: BoundTightening, plant: int, pumping: bool, allows_starts: bool
) -> tuple[Floats, Floats]:
    """For each step after the first: the most by which the size of the flow in one direction can change."""
    least_change_m3s, most_change_m3s = ranges.rule_limits(measures.FLOW_CHANGE, plant, allows_starts)
    rise_m3s = most_change_m3s[1:]
    fall_m3s = -least_change_m3s[1:]
    return (fall_m3s, rise_m3s) if pumping else (rise_m3s, fall_m3s)


def _least_flow_m3s(ranges: BoundTightening, plant: int, pumping: bool) -> float:
    """The width of the gap beside standstill; 0 if there is none, or nothing beyond it."""
    modes = ranges.mode_flows_m3s.get(plant, [])
    if pumping:
        return max(min((-high for low, high in modes if low < 0), default=0.0), 0.0)
    return max(min((low for low, high in modes if high > 0), default=0.0), 0.0)


def _blocked_changes(ranges: BoundTightening, plant: int, pumping: bool) -> tuple[Bools, Bools]:
    """For each step after the first: whether the ramp is too small to start in it, and to stop."""
    gap_m3s = _least_flow_m3s(ranges, plant, pumping)
    growth_m3s, shrinkage_m3s = _growth_and_shrinkage_m3s(ranges, plant, pumping, allows_starts=True)
    return growth_m3s < gap_m3s, shrinkage_m3s < gap_m3s

"""Cuts that follow from units being whole: mixed-integer rounding, after Nemhauser and Wolsey.

A hull lets a unit run for a share of a step. A minimum release far below the unit's least flow would then pass through
it at its best efficiency, where a real plant must spill that water or run all the time. With whole counts n[j] of units
that take at most a[j] each, and any other water s ≥ 0,

    Σ a[j] × n[j] + s ≥ b    implies    Σ (r × ⌊a[j] / d⌋ + min(r, a[j] mod d)) × n[j] + s ≥ r × k

for any d > 0, where k = ⌈b / d⌉ and r = b − (k − 1) d. For a small b it says: run a unit, or spill all of b. It serves
for a least release, for a limit on a plant's flow, and in its simplest form for a ramp. With powers in place of flows
and no s, it says how many units a load or a reserve needs.
"""

from collections.abc import Sequence

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.rules import measures

from ..linear.builder import ColumnTerm
from ..linear.water_balance import WaterColumns
from .commitment import Counts
from .hulls import HullProgramme
from .plants import PlantColumns
from .tightening import BoundTightening
from .unit_types import UnitTypeRelaxation

Sizes = dict[UnitTypeRelaxation, float]
"""The a[j] of the types that a cut counts."""

_LEAST_REMAINDER_SHARE = 1e-3
_MOST_REMAINDER_SHARE = 0.98
"""Of a unit's size. A cut whose r lies outside these says next to nothing."""


def add_whole_unit_cuts(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, plants: PlantColumns
) -> None:
    running = plants.commitment.running
    for reservoir in range(len(ranges.river.reservoirs)):
        ranges.timer.check()
        _add_least_release_cuts(programme, ranges, water, running, reservoir)
    for plant in range(len(ranges.river.plants)):
        ranges.timer.check()
        _add_flow_limit_cuts(programme, ranges, water, running, plant)
        _add_ramp_cuts(programme, ranges, water, running, plant)
    _add_load_cuts(programme, ranges, running)
    _add_reserve_cuts(programme, ranges, plants)


def _add_least_release_cuts(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, running: Counts, reservoir: int
) -> None:
    """Here s is what the gates and the spillway pass."""
    river = ranges.river
    waterways = river.waterways_from(reservoir)
    turbines = [units for each in waterways if each < len(river.plants) for units in _turbines_of(ranges, each)]
    past_turbines: list[ColumnTerm] = [(water.released[:, each], 1) for each in waterways if each >= len(river.plants)]
    least_m3s, _ = ranges.release_range_m3s(reservoir)
    name = f"least_release.{river.reservoirs[reservoir].spec.name}"
    _add_rounded(programme, name, running, _most_flows_m3s(turbines), least_m3s, past_turbines)


def _add_flow_limit_cuts(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, running: Counts, plant: int
) -> None:
    """Here s is what the plant's flow falls short of its limit, where a rule or a lack of water sets that."""
    turbines = _turbines_of(ranges, plant)
    most_m3s = ranges.most_released_m3s[:, plant]
    is_limited = most_m3s < _MOST_REMAINDER_SHARE * ranges.capacity_m3s(plant, pumping=False)
    limit_m3s = np.where(is_limited, most_m3s, 0.0)
    name = f"flow_limit.{ranges.river.plants[plant].spec.name}"
    flow: list[ColumnTerm] = [(water.released[:, plant], -1)]
    _add_rounded(programme, name, running, _most_flows_m3s(turbines), limit_m3s, flow, limit_m3s)


def _add_ramp_cuts(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, running: Counts, plant: int
) -> None:
    """A flow rises only into a step in which a unit runs, and falls only out of one: change ≤ ramp × units running."""
    least_change_m3s, most_change_m3s = ranges.rule_limits(measures.FLOW_CHANGE, plant)
    turbines = _turbines_of(ranges, plant)
    largest_m3s = max((units.most_m3s for units in turbines), default=0.0)
    released = water.released[:, plant]
    name = ranges.river.plants[plant].spec.name
    for is_rise, ramp_m3s in ((True, most_change_m3s[1:]), (False, -least_change_m3s[1:])):
        earlier = np.flatnonzero((ramp_m3s >= 0) & (ramp_m3s < largest_m3s))
        higher, lower = (earlier + 1, earlier) if is_rise else (earlier, earlier + 1)
        terms: list[ColumnTerm] = [(released[higher], 1), (released[lower], -1)]
        terms += [(running[units][higher], -ramp_m3s[earlier]) for units in turbines]
        programme.rows(f"{'rise' if is_rise else 'fall'}_needs_unit.{name}", earlier.shape, terms, high=0)


def _add_load_cuts(programme: HullProgramme, ranges: BoundTightening, running: Counts) -> None:
    """The running turbines' greatest powers cover the least output, and the room that must be held above it."""
    load_mw, _ = ranges.rule_limits(measures.NET_POWER, 0)
    if not (load_mw > 0).any():
        return
    room_mw, _ = ranges.rule_limits(measures.ROOM_UP, 0)
    sizes_mw = {}
    for plant in range(len(ranges.river.plants)):
        for units in _turbines_of(ranges, plant):
            points = ranges.hull_points(plant, units)
            sizes_mw[units] = points.most_a_unit(points.ceiling_mw) + TOLERANCE
    _add_rounded(programme, "load", running, sizes_mw, load_mw.clip(0) + room_mw.clip(0))


def _add_reserve_cuts(programme: HullProgramme, ranges: BoundTightening, plants: PlantColumns) -> None:
    for measure in (measures.ROOM_UP, measures.ROOM_DOWN):
        rooms = plants.rooms.get(measure.quantity, {})
        sizes_mw = {units: room.most_a_unit_mw + TOLERANCE for units, room in rooms.items()}
        room_mw, _ = ranges.rule_limits(measure, 0)
        _add_rounded(programme, measure.quantity.name.lower(), plants.commitment.running, sizes_mw, room_mw.clip(0))


def _turbines_of(ranges: BoundTightening, plant: int) -> list[UnitTypeRelaxation]:
    return [units for units in ranges.unit_types[plant] if not units.pumping]


def _most_flows_m3s(turbines: list[UnitTypeRelaxation]) -> Sizes:
    """The kernel lets a unit, and then the plant, take a little more than its limit."""
    return {units: units.most_m3s + 2 * TOLERANCE for units in turbines}


def _add_rounded(
    programme: HullProgramme,
    name: str,
    running: Counts,
    sizes: Sizes,
    needed: Floats,
    other_terms: Sequence[ColumnTerm] = (),
    other_constant: Floats | float = 0.0,
) -> None:
    """The cut with b = `needed` and s = `other_terms` + `other_constant`. Each type's own size serves as d in turn."""
    for number, divisor in enumerate(sorted(set(sizes.values()), reverse=True)):
        counts = np.ceil(needed / divisor)
        remainders = needed - (counts - 1) * divisor
        shares = remainders / divisor
        is_useful = (shares > _LEAST_REMAINDER_SHARE) & (shares < _MOST_REMAINDER_SHARE)
        # A smaller d that one unit covers would give the first cut again.
        steps = np.flatnonzero(is_useful & (counts >= (1 if number == 0 else 2)))
        remainder = remainders[steps]
        terms: list[ColumnTerm] = [(columns[steps], factor) for columns, factor in other_terms]
        for units, size in sizes.items():
            wholes, rest = divmod(size, divisor)
            terms.append((running[units][steps], wholes * remainder + np.minimum(remainder, rest)))
        least = counts * remainders - other_constant
        programme.rows(f"{name}_{number}", steps.shape, terms, low=least[steps])

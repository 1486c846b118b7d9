"""The relaxation's rules: the rows of `linear/rule_rows.py`, widened so that they cut off no feasible schedule.

    low[t] − tolerance − error ≤ Σ factor × quantity ≤ high[t] + tolerance + error

The simulator counts a rule as kept within its tolerance, and the error is that of the polylines behind any levels.
A rule on a quantity that has no columns here is left out, which can only raise the bound.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity

from ..linear.builder import ColumnTerm
from ..linear.rule_rows import Expression, RuleRows, rule_rows
from ..linear.water_balance import WaterColumns
from .hulls import HullProgramme
from .levels import LevelColumns
from .plants import PlantColumns
from .polyline import Polyline
from .tightening import VOLUME_ROUNDING, BoundTightening

_SAME_SHARE = 1e-12
"""Two limits this near, as a share of their size, differ only by rounding."""
_STRAIGHT_SHARE = 1e-6
"""A level curve whose slopes differ by less than this share counts as straight."""
_LEAST_CHORD_WIDTH = 1e-3
"""In m³/s for one step. The slope of a shorter chord would be mostly rounding."""


def add_rules(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, levels: LevelColumns, plants: PlantColumns
) -> None:
    def expression_of(quantity: Quantity, index: int) -> Expression | None:
        if quantity is Quantity.LEVEL:
            return levels.expression(index)
        of_water = water.expression(quantity, index)
        return plants.expression(quantity, index) if of_water is None else of_water

    for rule in ranges.river.rules:
        ranges.timer.check()
        written = rule_rows(ranges.horizon, rule, expression_of)
        if written is not None:
            _add_rows_that_can_bind(programme, written.widened(ranges.tolerance_of(rule)))


def _add_rows_that_can_bind(programme: HullProgramme, rows: RuleRows) -> None:
    """`tightening` has made many rules into bounds of columns. Their rows would only slow the solver down."""
    least, most = programme.range_of(len(rows.steps), rows.terms)
    can_fall_below = least + _SAME_SHARE * np.abs(least) < rows.low
    can_rise_above = most - _SAME_SHARE * np.abs(most) > rows.high
    kept = np.flatnonzero(can_fall_below | can_rise_above)
    terms: list[ColumnTerm] = [(columns[kept], np.asarray(factors)[kept]) for columns, factors in rows.terms]
    programme.rows(rows.name, kept.shape, terms, rows.low[kept], rows.high[kept])


def add_level_change_cuts(programme: HullProgramme, ranges: BoundTightening, volume: Ints, reservoir: int) -> None:
    """State the limits on a step's change of level once more, in volumes alone.

    A level's hull lets it lie anywhere between a bent curve and its chord. That is often far more than a step's limit,
    so the rule's own rows would hardly bind. But with z the level's polyline, a rise of at most r also means

        V[t] ≤ z⁻¹(z(V[t−1]) + r) ≤ slope × V[t−1] + offset,

    for any line that lies above the middle term over the range of V[t−1]. A limit on the fall gives a line below.
    """
    curve = ranges.level_curves[reservoir]
    if not curve.is_rising or np.ptp(curve.slopes) < _STRAIGHT_SHARE * curve.slopes.max():
        return
    name = ranges.river.reservoirs[reservoir].spec.name
    least_change_m, most_change_m = ranges.level_change_limits_m(reservoir)
    for is_upper, change_m in ((False, least_change_m), (True, most_change_m)):
        steps = np.flatnonzero(np.isfinite(change_m))
        low = ranges.least_volume[steps, reservoir]
        high = ranges.most_volume[steps, reservoir]
        slope, offsets = _lines_through_next_volumes(curve, low, high, change_m[steps])
        terms: list[ColumnTerm] = [(volume[steps + 1, reservoir], 1), (volume[steps, reservoir], -slope)]
        if is_upper:
            programme.rows(f"volume_rise.{name}", steps.shape, terms, high=offsets.max(axis=1) + VOLUME_ROUNDING)
        else:
            programme.rows(f"volume_fall.{name}", steps.shape, terms, low=offsets.min(axis=1) - VOLUME_ROUNDING)


def _lines_through_next_volumes(curve: Polyline, low: Floats, high: Floats, change_m: Floats) -> tuple[Floats, Floats]:
    """For each step, parallel lines through all corners of V ↦ z⁻¹(z(V) + change), with V from `low` to `high`.

    Returns their slope, which is the chord's, and their offsets as [step, corner]. The function is straight between its
    corners, so it lies between the lowest line and the highest.
    """
    low_m = curve.value_at(low)
    high_m = curve.value_at(high)
    rise = curve.volume_at(high_m + change_m) - curve.volume_at(low_m + change_m)
    slope = np.divide(rise, high - low, out=np.ones(len(low)), where=high - low > _LEAST_CHORD_WIDTH)

    # It has a corner wherever the level before the step, or the one after it, is at a knot.
    at_knot_before_m = np.tile(curve.values, (len(low), 1))
    at_knot_after_m = curve.values - change_m[:, None]
    before_m = np.hstack([at_knot_before_m, at_knot_after_m]).clip(low_m[:, None], high_m[:, None])
    offsets = curve.volume_at(before_m + change_m[:, None]) - slope[:, None] * curve.volume_at(before_m)
    return slope, offsets

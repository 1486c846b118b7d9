"""The water balance times the level: a cut by the reformulation-linearisation technique of Sherali and Adams.

The hulls alone let a plant run at a high head for part of a step and stand still at a low one, so that the mean level
is right but all the water falls from the top. They also let the plants above and below one reservoir each take its
level as suits them. This row stops both. With h a step's head level and ΔV its change of volume, the balance gives

    h × supply + Σ share × (h × flow) + h × unserved − h × evaporated = h × ΔV.

The right side is nearly the change in the stored energy E = ∫ level dV. If the level's slope in V is between s_min and
s_max, and the end level has the weight w in h, then

    h × ΔV ≥ ΔE + c × ΔV²,    c = (w² s_min − (1 − w)² s_max) / 2.

The row says that the left side of the first is at least the right side of the second. To make it linear and keep it
true, each term on the left is replaced by something no smaller, and c × ΔV² by something no greater.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import TOLERANCE

from ..linear.builder import ColumnTerm
from ..linear.water_balance import WaterColumns
from .hulls import HullProgramme
from .levels import LevelColumns
from .losses import LossColumns
from .plants import PlantColumns
from .tightening import BoundTightening


class _Underestimate(NamedTuple):
    """Σ terms + constant ≤ c × ΔV² in each step of any real schedule."""

    terms: list[ColumnTerm]
    constant: Floats


def add_energy_balance(
    programme: HullProgramme,
    ranges: BoundTightening,
    water: WaterColumns,
    losses: LossColumns,
    levels: LevelColumns,
    plants: PlantColumns,
    reservoir: int,
) -> None:
    span = ranges.head_level_range(reservoir)
    low_m = span.low_m - levels.datum_m[reservoir]
    high_m = span.high_m - levels.datum_m[reservoir]
    energy = levels.energy[reservoir]
    # Of what evaporates: (highest h − h) × (most e − e) ≥ 0, so −h × e ≤ −h × most e + highest h × (most e − e).
    most_evaporated_m3s = ranges.most_evaporated_m3s[:, reservoir]
    terms: list[ColumnTerm] = [
        (levels.head_level[reservoir], ranges.supply_m3s[:, reservoir] - most_evaporated_m3s),
        (energy[1:], -1),
        (energy[:-1], 1),
    ]
    if reservoir in losses.evaporated:
        terms.append((losses.evaporated[reservoir], -high_m))

    # Water that no column stands for: what goes unserved, and what a split between unit types may be off by.
    unaccounted_m3s = ranges.most_unserved_m3s[:, reservoir].copy()
    for exchange in water.exchanges(reservoir):
        products = None
        if exchange.lag == 0:
            products = plants.flow_times_level(reservoir, exchange.waterway, exchange.is_pumped)
        if products:
            terms += [(columns, np.multiply(factor, exchange.share)) for columns, factor in products]
            unaccounted_m3s += TOLERANCE
        else:  # let water arrive at the highest level, and leave at the lowest
            best_level_m = high_m if exchange.share > 0 else low_m
            terms.append((exchange.columns, exchange.share * best_level_m))

    square = _underestimate_square(programme, ranges, water, levels.volume[:, reservoir], reservoir)
    terms += [(columns, np.negative(factor)) for columns, factor in square.terms]
    least = square.constant - unaccounted_m3s * np.maximum(-low_m, high_m) - high_m * most_evaporated_m3s
    name = ranges.river.reservoirs[reservoir].spec.name
    programme.rows(f"energy_balance.{name}", least.shape, terms, low=least)


def _underestimate_square(
    programme: HullProgramme, ranges: BoundTightening, water: WaterColumns, volume: Ints, reservoir: int
) -> _Underestimate:
    """c × ΔV² is above its tangents if c > 0, and otherwise above its chord."""
    curve = ranges.level_curves[reservoir]
    weight = ranges.end_level_weight
    curvature = (weight**2 * curve.slopes.min() - (1 - weight) ** 2 * curve.slopes.max()) / 2
    volume_range = np.ptp(curve.knots)
    least_m3s, most_m3s = ranges.gain_without_spill_m3s(reservoir)
    least_m3s = least_m3s.clip(-volume_range, volume_range)
    most_m3s = most_m3s.clip(-volume_range, volume_range)

    if curvature > 0:
        name = ranges.river.reservoirs[reservoir].spec.name
        shape = least_m3s.shape
        square = programme.columns(f"square.{name}", shape, high=volume_range**2 * curvature)
        # Any tangent is valid. These four are spread over the changes that a step can make, on both sides of 0.
        touching_m3s = [0.6 * least_m3s, 0.25 * least_m3s, 0.25 * most_m3s, 0.6 * most_m3s]
        for number, at_m3s in enumerate(touching_m3s):
            terms: list[ColumnTerm] = [(square, 1), *_volume_change(volume, -2 * curvature * at_m3s)]
            programme.rows(f"square_tangent_{number}.{name}", shape, terms, low=-curvature * at_m3s**2)
        return _Underestimate([(square, 1)], np.zeros(shape))

    # From `least` to `most`, ΔV² ≤ (least + most) ΔV − least × most. Only spill takes ΔV beyond them, and by no more
    # than itself. Each unit beyond adds at most twice the range of volume to ΔV².
    terms = _volume_change(volume, curvature * (least_m3s + most_m3s))
    for exchange in water.exchanges(reservoir):
        if exchange.waterway >= ranges.river.first_spillway:
            terms.append((exchange.columns, 2 * curvature * volume_range * abs(exchange.share)))
    return _Underestimate(terms, -curvature * least_m3s * most_m3s)


def _volume_change(volume: Ints, factor: ArrayLike) -> list[ColumnTerm]:
    """factor × ΔV in each step."""
    return [(volume[1:], factor), (volume[:-1], np.negative(factor))]

"""The relaxation's levels, and the energy that is stored with them.

With z(V) the polyline of a reservoir's level less a datum, and E(V) = ∫ z dV:

    (V[t], level[t], energy[t])    in the hull of the curve (V, z(V), E(V)) over the step's range of V
    head_level[t] = (1 − w) × level[t−1] + w × level[t],    with the simulator's weight w

A real schedule's columns take the polyline's value, and not the true level. Whoever reads them allows for the error
between the two: `unit_types` within its hulls, and `rules` by widening.
"""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.quantities import Quantity

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.rule_rows import Expression, steps_needed
from .hulls import Hull, HullProgramme
from .polyline import Polyline, segment_ends
from .tightening import BoundTightening

_LEAST_VOLUME_RANGE = 1e-3
"""In m³/s for one step. A reservoir that can move by less counts as having a fixed level."""


class LevelColumns:
    """Adds a reservoir's levels where heads or rules need them, and keeps their columns.

    Attributes:
        volume: [start and steps, reservoir].
        datum_m: By reservoir. Levels are counted from it, which keeps their products with flows small.
        head_level: For each reservoir that sets heads, [step]: the level that they are taken at.
        energy: For the same, [start and steps].
    """

    def __init__(self, programme: HullProgramme, ranges: BoundTightening, volume: Ints) -> None:
        self._programme = programme
        self._ranges = ranges
        self.volume = volume
        self.datum_m = [float(curve.values.mean()) for curve in ranges.level_curves]
        self.head_level: dict[int, Ints] = {}
        self.energy: dict[int, Ints] = {}
        self._level = np.full(volume.shape, NO_COLUMN)

    def add(self, reservoir: int, sets_heads: bool) -> None:
        ranges = self._ranges
        name = ranges.river.reservoirs[reservoir].spec.name
        # Instant 0 is the start, and instant t + 1 the end of step t.
        if sets_heads:
            instants = np.arange(ranges.step_count + 1)
        else:
            instants = steps_needed(ranges.horizon, Quantity.LEVEL, reservoir) + 1
        if not len(instants):
            return

        curve = ranges.level_curves[reservoir]
        curve = curve._replace(values=curve.values - self.datum_m[reservoir])
        low = ranges.least_volume[instants, reservoir]
        high = ranges.most_volume[instants, reservoir]
        level = self._programme.columns(f"level.{name}", instants.shape, *curve.values_within(low, high))
        self._level[instants, reservoir] = level

        least_energy, most_energy = _energy_at_segment_ends(curve)
        energy = np.full(len(instants), NO_COLUMN)
        if sets_heads:
            energy = self._programme.columns(f"energy.{name}", instants.shape, least_energy.min(), most_energy.max())
            self.energy[reservoir] = energy
            self.head_level[reservoir] = self._add_head_level(reservoir, level)

        to_ends = [[1, 0, 0], [-1, 0, 0], [1e-9, 0, 1], [-1e-9, 0, 1]]
        # E has the slope z, so (z, 0, −1) leads to the point of the curve that has the level z.
        to_levels = [[level_m, 0, -1] for level_m in np.linspace(curve.values.min(), curve.values.max(), 7)]
        points = [segment_ends(curve.knots), segment_ends(curve.values), least_energy, most_energy]
        hull = Hull(
            points=np.stack(points, axis=-1),
            allowed=curve.segments_within(low, high),
            columns=np.column_stack([self.volume[instants, reservoir], level, energy]),
            gain=np.zeros(len(instants)),
            first_directions=np.array([*to_ends, *to_levels]),
        )
        self._programme.add_hull(f"level.{name}", hull)

    def expression(self, quantity: Quantity, reservoir: int) -> Expression | None:
        """The level at each step's end, with columns in all the steps that any rule reads; None for anything else."""
        if quantity is not Quantity.LEVEL:
            return None
        error_m = self._ranges.level_curves[reservoir].error
        return Expression([(self._level[1:, reservoir], 1)], datum=self.datum_m[reservoir], error=error_m)

    def _add_head_level(self, reservoir: int, level: Ints) -> Ints:
        weight = self._ranges.end_level_weight
        if weight == 0:
            return level[:-1]
        if weight == 1:
            return level[1:]
        name = self._ranges.river.reservoirs[reservoir].spec.name
        span = self._ranges.head_level_range(reservoir)
        datum_m = self.datum_m[reservoir]
        shape = span.low_m.shape
        head_level = self._programme.columns(f"head_level.{name}", shape, span.low_m - datum_m, span.high_m - datum_m)
        terms: list[ColumnTerm] = [(head_level, -1), (level[:-1], 1 - weight), (level[1:], weight)]
        self._programme.rows(f"head_level_mean.{name}", shape, terms, 0, 0)
        return head_level


def reservoirs_that_set_heads(ranges: BoundTightening) -> set[int]:
    """The reservoirs whose level can change, and changes some unit's head."""
    beside_units = set()
    for plant, unit_types in enumerate(ranges.unit_types):
        if not any(units.needs_head for units in unit_types):
            continue
        waterway = ranges.river.waterways[plant]
        beside_units.add(waterway.source)
        if ranges.tail_is_reservoir(plant):
            highest_below_m = ranges.head_level_range(waterway.target).high_m
            if (highest_below_m > ranges.own_tail_level_m(plant)).any():
                beside_units.add(waterway.target)
    return {reservoir for reservoir in beside_units if _level_can_change(ranges, reservoir)}


def head_uncertainty(ranges: BoundTightening) -> float:
    """How wide the heads' ranges are: in metres, times the flows that they act on, over all plants and steps."""
    total = 0.0
    for plant in range(len(ranges.river.plants)):
        for span in ranges.levels_around(plant):
            total += ((span.high_m - span.low_m) * ranges.most_released_m3s[:, plant]).sum()
    return total


def _level_can_change(ranges: BoundTightening, reservoir: int) -> bool:
    volume_range = np.ptp(ranges.level_curves[reservoir].knots)
    return ranges.head_level_range(reservoir).varies and bool(volume_range > _LEAST_VOLUME_RANGE)


def _energy_at_segment_ends(curve: Polyline) -> tuple[Floats, Floats]:
    """The ends of two lines for each segment, one below E and one above, as [segment, end]."""
    widths = np.diff(curve.knots)
    at_knots = np.append(0, np.cumsum(widths * (curve.values[:-1] + curve.values[1:]) / 2))
    # On a segment E is a parabola, whose middle is this far below its chord.
    sag = (widths * np.diff(curve.values) / 8)[:, None]
    chord = segment_ends(at_knots)
    return chord - sag.clip(0), chord - sag.clip(None, 0)

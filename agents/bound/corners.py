"""The points of a unit type's hull, and the powers at the corners of the cells that `unit_types` cuts.

Within a cell, a power lies between two planes. A flow of the grid is a corner of the cells on both sides of it, so it
takes the wider of their two ranges.

For reserves, each corner also has a ceiling and a floor. Take the weights that make a real state a mean of the corners.
The same mean of the ceilings is then at least the power with its room up, and that of the floors at most the power
without its room down.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats

from .affine import Affine

# The axes of a cell.
FLOW_AXIS = 0
LEVEL_AXIS = 1
TAIL_AXIS = 2

Sides = tuple[int, int]
"""A corner of the two levels: −1 or 1 along each of their axes."""


class HullPoints(NamedTuple):
    """Arrays of [piece, point], for all running units together.

    A piece has one count of units, one band of flow between forbidden zones, and one cell of the two levels. Its
    points are the flows of a grid, at each corner of that cell.
    """

    running: Floats
    flow_m3s: Floats
    level_m: Floats
    tail_m: Floats
    least_mw: Floats
    most_mw: Floats
    ceiling_mw: Floats
    floor_mw: Floats
    """The power with the room up, and without the room down. Unless those are asked for, the most and the least."""

    def most_a_unit(self, values: Floats) -> float:
        """The greatest of some values at these points, for one running unit."""
        return float((values / self.running.clip(1)).max())


class CellPowers(NamedTuple):
    """One unit's powers over cells of [piece, cell of flow]."""

    flows_m3s: Floats
    """The grid, as [piece, flow]."""
    power: Affine
    limit_mw: float
    room_ends: tuple[Affine, Affine] | None
    """Its greatest and its least power at the same head, if reserves need them."""
    has_other_types: bool

    def at_corner_mw(self, sides: Sides) -> list[Floats]:
        """The four powers of `HullPoints`, at each flow of the grid."""
        has_flow = self.flows_m3s > 0
        least_mw, most_mw = self._range_mw(self.power, sides)
        # A unit that spins without water gives nothing, whatever its curve says.
        least_mw = np.where(has_flow, least_mw, least_mw.clip(None, 0))
        if self.room_ends is None:
            return [least_mw, most_mw, most_mw, least_mw]

        greatest, least = self.room_ends
        _, greatest_mw = self._range_mw(greatest, sides)
        lowest_mw, _ = self._range_mw(least, sides)
        ceiling_mw = np.maximum(greatest_mw, most_mw)
        if self.has_other_types:  # while those take water it does give what its curve says, and has all its room too
            ceiling_mw += np.where(has_flow, 0.0, most_mw.clip(0))
        return [least_mw, most_mw, ceiling_mw, np.minimum(lowest_mw, least_mw)]

    def _range_mw(self, power: Affine, sides: Sides) -> tuple[Floats, Floats]:
        level_side, tail_side = sides
        middle_mw = power.centre + level_side * power.slopes[LEVEL_AXIS] + tail_side * power.slopes[TAIL_AXIS]
        middle_mw = middle_mw + np.zeros_like(self.flows_m3s[:, 1:])
        left_and_right = np.array([-1.0, 1.0])[:, None, None]
        plane_mw = middle_mw + left_and_right * power.slopes[FLOW_AXIS]
        least_mw = np.minimum(plane_mw - power.error, self.limit_mw)
        # The limit may replace a cell's upper plane only as a whole: to cut one corner would cut off states inside.
        lowest_in_cell_mw, _ = power.ends
        most_mw = np.where(lowest_in_cell_mw >= self.limit_mw, self.limit_mw, plane_mw + power.error)
        return _from_either_side(least_mw).min(axis=0), _from_either_side(most_mw).max(axis=0)


def _from_either_side(at_cell_ends: Floats) -> Floats:
    """Values at [left or right end, piece, cell], as [cell after or before, piece, flow of the grid]."""
    left, right = at_cell_ends
    from_cell_after = np.hstack([left, right[:, -1:]])
    from_cell_before = np.hstack([left[:, :1], right])
    return np.stack([from_cell_after, from_cell_before])

"""Points whose convex hull holds all that the turbines, or the pumps, of one unit type can do.

With n units running at a flow q each, between a headwater level z and a tailwater y, their state is

    (n,  n q,  z,  y,  n × P(q, head)),    head = z − y − losses(n q).

For each n, the ranges of q, z and y are cut into cells. Within a cell, affine arithmetic puts P between two planes.
Any state in the cell is then a weighted mean of the cell's corners, if each corner may take any power between its two
planes. With multilinear weights the same mean also gives the products q z and q y, which `energy_balance` needs.
Where power is flow × head, the hull is McCormick's envelope.

P is in `unit_power`. Heads and flow limits follow `kernel/plants.py` and `kernel/units.py`, and must change with them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.curves import Curve, sample_points
from hydrogym.model.machines import UnitType, needs_head
from hydrogym.model.river import ResolvedPlant

from .affine import Affine, UnboundedError, enclose
from .unit_power import pump_power_mw, solves_power, turbine_power_mw

# The axes of a cell.
_FLOW_AXIS = 0
_LEVEL_AXIS = 1
_TAIL_AXIS = 2

# More cells give a tighter hull, and more points to price in every round.
_FLOW_CELLS = 32
_LIMIT_CELLS = 24
"""Of flow or head, in the search for a unit's least and most flow."""
_MOST_LEVEL_CELLS = 36
"""Of both levels together."""
_MOST_CELLS_A_LEVEL = 16
_MOST_PIECES = 144
_CELL_SHARE_OF_HEAD = 0.01
"""Narrower cells of level gain next to nothing."""
_LEAST_HEAD_M = 1e-3

SPLIT_ROUNDING_M3S = 2 * TOLERANCE
"""By how much the flow of one unit type may exceed that of its whole plant, in the kernel."""


class LevelRange(NamedTuple):
    """The range of a level's polyline in each step. The true level may differ from the polyline by `error_m`."""

    low_m: Floats
    high_m: Floats
    error_m: float

    @property
    def width_m(self) -> float:
        """Of the range of all steps."""
        return float(self.high_m.max() - self.low_m.min())

    @property
    def varies(self) -> bool:
        return self.width_m > 0

    def edges_m(self, cells: int) -> Floats:
        """Cut the range of all steps into cells. A constant level has one, of no width."""
        return np.linspace(self.low_m.min(), self.high_m.max(), cells + 1 if self.varies else 2)

    def true_level(self, low_m: Floats, high_m: Floats, axis: int) -> Affine:
        """The true level, where the polyline's runs across these cells."""
        return Affine.between(low_m, high_m, axis) + Affine.between(-self.error_m, self.error_m)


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


class _Pieces(NamedTuple):
    """Each array is [piece, 1]. Each pair is a low end and a high end."""

    running: Floats
    band_m3s: tuple[Floats, Floats]
    level_m: tuple[Floats, Floats]
    tail_m: tuple[Floats, Floats]


class UnitTypeRelaxation:
    """The units of one type, as turbines or as pumps. Flows and powers are positive, also when pumping.

    Attributes:
        sign: 1 for turbines, and −1 for pumps.
        available: How many may run, in each step of the whole horizon.
        most_m3s: The most that one unit takes at any head, once `relax_unit_types` has raised it as far as needed.
        others_m3s: The most that the plant's other unit types add to the flow.
    """

    def __init__(self, plant: ResolvedPlant, unit_type: UnitType, pumping: bool) -> None:
        self.plant = plant
        self.unit_type = unit_type
        self.pumping = pumping
        self.needs_head = needs_head(unit_type.spec)
        self._unit = unit_type.spec
        self._pump = self._unit.pump if pumping else None
        if self._pump:
            self.sign = -1.0
            self.start_cost = self._pump.start_cost
            self.available = unit_type.available * plant.may_pump
            self.most_m3s = unit_type.most_pump_flow_m3s
            self._min_flow = self._pump.flow_m3s
            self._max_flow = self._pump.flow_m3s
            self._bands_m3s = [(0.0, np.inf)]
        else:
            self.sign = 1.0
            self.start_cost = self._unit.start_cost
            self.available = unit_type.available * plant.may_generate
            self.most_m3s = unit_type.most_flow_m3s
            self._min_flow = self._unit.min_flow_m3s
            self._max_flow = self._unit.max_flow_m3s
            self._bands_m3s = unit_type.bands
        self.others_m3s = 0.0
        # `dispatch` lets a combination run a little above its range, if another could take the flow.
        is_only_combination = len(plant.unit_types) == 1 and self._unit.count == 1 and len(self._bands_m3s) == 1
        self._excess_m3s = 0.0 if is_only_combination else TOLERANCE

    def hull_points(self, headwater: LevelRange, tailwater: LevelRange, plant_most_m3s: float = np.inf) -> HullPoints:
        """`plant_most_m3s` is the most that the plant can pass in this direction in any step."""
        pieces = self._pieces(headwater, tailwater)
        running = pieces.running
        level = headwater.true_level(*pieces.level_m, axis=_LEVEL_AXIS)
        tail = tailwater.true_level(*pieces.tail_m, axis=_TAIL_AXIS)

        low_m3s, high_m3s = self._flow_range_m3s(pieces, level, tail)
        high_m3s = np.minimum(high_m3s, (plant_most_m3s + SPLIT_ROUNDING_M3S) / self.fewest_running(running))
        can_run = low_m3s <= high_m3s
        flows_m3s = self._flow_grid_m3s(np.where(can_run, low_m3s, 0.0), np.where(can_run, high_m3s, 0.0))
        flow = Affine.between(flows_m3s[:, :-1], flows_m3s[:, 1:], _FLOW_AXIS)
        head = self._head_m(flow * running, level, tail)
        if self._pump:
            power = pump_power_mw(self._unit, self._pump, flow, head)
        else:
            power = turbine_power_mw(self._unit, flow, head)

        corners = []
        level_ends = self._corners_along(headwater, pieces.level_m)
        tail_ends = self._corners_along(tailwater, pieces.tail_m)
        for (level_side, level_m), (tail_side, tail_m) in itertools.product(level_ends, tail_ends):
            middle_mw = power.centre + level_side * power.slopes[_LEVEL_AXIS] + tail_side * power.slopes[_TAIL_AXIS]
            least_mw, most_mw = self._power_at_grid_mw(middle_mw + np.zeros_like(flow.centre), power)
            # A unit that spins without water gives nothing, whatever its curve says.
            least_mw = np.where(flows_m3s > 0, least_mw, least_mw.clip(None, 0))
            corner = HullPoints(
                running=running,
                flow_m3s=running * flows_m3s,
                level_m=level_m,
                tail_m=tail_m,
                least_mw=np.where(running > 0, running * least_mw, 0.0),
                most_mw=np.where(running > 0, running * most_mw, 0.0),
            )
            corners.append(np.broadcast_arrays(*corner))
        points = np.concatenate(corners, axis=-1)[:, can_run.ravel()]
        if not np.isfinite(points).all():
            raise UnboundedError
        return HullPoints(*points)

    def fewest_running(self, running: Floats) -> Floats:
        """The fewest units that a piece with this count stands for, and at least 1."""
        return running.clip(1) if self._has_every_count else np.ones_like(running)

    @property
    def _has_every_count(self) -> bool:
        """Without shared losses, a few units are a mean of all that are available and of none."""
        plant = self.plant.spec
        return self.needs_head and bool(plant.loss_coefficient or plant.tailrace_loss_m or plant.pump_head_rise_m)

    def flow_ranges_m3s(self, headwater: LevelRange, tailwater: LevelRange) -> list[tuple[float, float]]:
        """The least and most that these units take together at any of the levels, for each count and band."""
        counts = np.arange(1, self._unit.count + 1)
        pieces = self._pieces_of(counts, headwater.edges_m(1), tailwater.edges_m(1))
        level = headwater.true_level(*pieces.level_m, axis=_LEVEL_AXIS)
        tail = tailwater.true_level(*pieces.tail_m, axis=_TAIL_AXIS)
        low_m3s, high_m3s = self._flow_range_m3s(pieces, level, tail)
        ranges_m3s = np.hstack([low_m3s, high_m3s]) * pieces.running
        return [(low, high) for low, high in ranges_m3s.tolist() if low <= high]

    def most_at_any_head_m3s(self, headwater: LevelRange, tailwater: LevelRange) -> float:
        """The most that the curve of one unit's flow allows, while no unit takes more than its `most_m3s`."""
        level = headwater.true_level(headwater.low_m.min(), headwater.high_m.max(), _LEVEL_AXIS)
        tail = tailwater.true_level(tailwater.low_m.min(), tailwater.high_m.max(), _LEVEL_AXIS)
        any_tail = Affine.between(*tail.ends)
        flow = _limit_cells(0, self.most_m3s + TOLERANCE) * self._unit.count
        own_loss = Affine.between(0, self.sign * self._unit.loss_coefficient * self.most_m3s**2, axis=2)
        low_m, high_m = (self._head_m(flow, level, any_tail) - own_loss).ends
        _, most_m3s = enclose(self._max_flow, head_m=_limit_cells(low_m.min(), high_m.max())).ends
        return float(np.max(most_m3s))

    def _pieces(self, headwater: LevelRange, tailwater: LevelRange) -> _Pieces:
        counts = np.arange(self._unit.count + 1) if self._has_every_count else np.unique(np.append(self.available, 0))
        if not self.needs_head:
            return self._pieces_of(counts, headwater.edges_m(1), tailwater.edges_m(1))

        most_cells = min(_MOST_LEVEL_CELLS, _MOST_PIECES / (len(counts) * len(self._bands_m3s)))
        cell_m = _CELL_SHARE_OF_HEAD * max(headwater.high_m.max() - tailwater.low_m.min(), _LEAST_HEAD_M)
        cells = np.ceil([headwater.width_m / cell_m, tailwater.width_m / cell_m]).clip(1, _MOST_CELLS_A_LEVEL)
        while cells.prod() > most_cells and cells.max() > 2:
            cells[cells.argmax()] -= 1
        level_cells, tail_cells = cells.astype(int)
        return self._pieces_of(counts, headwater.edges_m(level_cells), tailwater.edges_m(tail_cells))

    def _pieces_of(self, counts: Ints, level_edges_m: Floats, tail_edges_m: Floats) -> _Pieces:
        shape = (len(counts), len(self._bands_m3s), len(level_edges_m) - 1, len(tail_edges_m) - 1)
        count, band, level_cell, tail_cell = np.indices(shape).reshape(4, -1, 1)
        bands_m3s = np.array(self._bands_m3s)
        return _Pieces(
            running=counts[count].astype(float),
            band_m3s=(bands_m3s[band, 0], bands_m3s[band, 1]),
            level_m=(level_edges_m[level_cell], level_edges_m[level_cell + 1]),
            tail_m=(tail_edges_m[tail_cell], tail_edges_m[tail_cell + 1]),
        )

    def _corners_along(self, levels: LevelRange, cell_m: tuple[Floats, Floats]) -> list[tuple[int, Floats]]:
        """The ends of a level's cells, as (−1 or 1 along its axis, the level). One will do where it has no effect."""
        low_m, high_m = cell_m
        if levels.varies and self.needs_head:
            return [(-1, low_m), (1, high_m)]
        return [(-1, low_m)]

    def _head_m(self, flow: Affine, level: Affine, tail: Affine) -> Affine:
        """The plant's head when this unit type passes `flow` in all, whatever the others pass."""
        plant = self.plant.spec
        others_m3s = self.others_m3s
        # The flows of several unit types may add up to a little more than the plant's.
        less_m3s = TOLERANCE if others_m3s else 0.0
        plant_flow = flow + Affine.between(-less_m3s, others_m3s)
        _, most_m3s = flow.ends
        square_of_others = Affine.between(-2 * most_m3s * less_m3s, others_m3s * (2 * most_m3s + others_m3s))
        penstock_loss = (flow * flow + square_of_others) * plant.loss_coefficient
        tailrace_curve = plant.pump_head_rise_m if self.pumping else plant.tailrace_loss_m
        tailrace_loss = enclose(tailrace_curve, flow_m3s=plant_flow, tail_level_m=tail)
        return level - tail - (penstock_loss + tailrace_loss) * self.sign

    def _flow_range_m3s(self, pieces: _Pieces, level: Affine, tail: Affine) -> tuple[Floats, Floats]:
        """The least and most flow of one unit in each piece. Power limits only narrow it, and are left out."""
        flow = _limit_cells(0, self.most_m3s + self._excess_m3s)
        head = self._head_m(flow * pieces.running, level, tail)
        min_flow_m3s, _ = self._flow_limit_m3s(self._min_flow, head)
        _, max_flow_m3s = self._flow_limit_m3s(self._max_flow, head)

        # As [piece, cell of flow]: the part of each cell that the limits allow at that cell's own heads.
        cell_low_m3s, cell_high_m3s = flow.ends
        by_piece = np.zeros_like(pieces.running)
        least_m3s = np.maximum(cell_low_m3s, min_flow_m3s - TOLERANCE) + by_piece
        most_m3s = np.minimum(cell_high_m3s, max_flow_m3s + self._excess_m3s) + by_piece
        if np.isnan(least_m3s + most_m3s).any():
            raise UnboundedError
        is_allowed = least_m3s <= most_m3s
        low_m3s = least_m3s.min(axis=1, keepdims=True, where=is_allowed, initial=np.inf)
        high_m3s = most_m3s.max(axis=1, keepdims=True, where=is_allowed, initial=-1)

        band_low_m3s, band_high_m3s = pieces.band_m3s
        low_m3s = np.maximum(low_m3s, band_low_m3s - TOLERANCE).clip(0)
        high_m3s = np.minimum(high_m3s, band_high_m3s + self._excess_m3s)
        is_on = pieces.running > 0
        return np.where(is_on, low_m3s, 0.0), np.where(is_on, high_m3s, 0.0)

    def _flow_limit_m3s(self, curve: float | Curve, head: Affine) -> tuple[Floats, Floats]:
        """The range of a flow limit at the net head that it leaves itself: of q = curve(head − loss × q²)."""
        loss_coefficient = self.sign * self._unit.loss_coefficient
        low_m3s = np.zeros(())
        high_m3s = np.array(self.most_m3s)
        rounds = 3 if loss_coefficient else 1
        for _ in range(rounds):
            net_head = head - Affine.between(low_m3s**2, high_m3s**2) * loss_coefficient
            least_m3s, most_m3s = enclose(curve, head_m=net_head).ends
            high_m3s = most_m3s.clip(low_m3s, np.maximum(high_m3s, low_m3s))
            low_m3s = np.maximum(least_m3s, low_m3s)
        return low_m3s, high_m3s

    def _flow_grid_m3s(self, low_m3s: Floats, high_m3s: Floats) -> Floats:
        """Flows across each piece's range, with the knots of the unit's curve among them."""
        _, curve = self._unit.conversion
        is_linear = not self.needs_head and not isinstance(curve, Curve) and not solves_power(self._unit)
        cells = 1 if self.pumping or is_linear else _FLOW_CELLS
        even_m3s = low_m3s + (high_m3s - low_m3s) * np.linspace(0, 1, cells + 1)
        knots_m3s = sample_points(0.0 if self.pumping else curve, "flow_m3s", 0, self.most_m3s, 0)
        return np.sort(np.hstack([even_m3s, knots_m3s.clip(low_m3s, high_m3s)]), axis=1)

    def _power_at_grid_mw(self, middle_mw: Floats, power: Affine) -> tuple[Floats, Floats]:
        """One unit's least and most power at each flow of the grid, over the cells on both sides of that flow.

        `middle_mw` is the plane of `power` at one corner of the levels, halfway along each cell of flow.
        """
        limit_mw = np.inf
        if self._unit.max_power_mw and not self.pumping:
            limit_mw = self._unit.max_power_mw
        left_and_right = np.array([-1.0, 1.0])[:, None, None]
        plane_mw = middle_mw + left_and_right * power.slopes[_FLOW_AXIS]
        least_mw = np.minimum(plane_mw - power.error, limit_mw)
        # The limit may replace a cell's upper plane only as a whole: to cut one corner would cut off states inside.
        lowest_in_cell_mw, _ = power.ends
        most_mw = np.where(lowest_in_cell_mw >= limit_mw, limit_mw, plane_mw + power.error)
        return _from_either_side(least_mw).min(axis=0), _from_either_side(most_mw).max(axis=0)


def relax_unit_types(plant: ResolvedPlant, headwater: LevelRange, tailwater: LevelRange) -> list[UnitTypeRelaxation]:
    """A plant's turbines by unit type, and then its pumps, with capacities that hold at all these levels."""
    turbines = [UnitTypeRelaxation(plant, each, pumping=False) for each in plant.unit_types]
    pumps = [UnitTypeRelaxation(plant, each, pumping=True) for each in plant.unit_types if each.spec.pump]
    _raise_capacities(turbines, headwater, tailwater)
    _raise_capacities(pumps, headwater, tailwater)
    return turbines + pumps


def _raise_capacities(together: list[UnitTypeRelaxation], headwater: LevelRange, tailwater: LevelRange) -> None:
    """Raise each `most_m3s` until the heads that they leave allow no more, so that the kernel's flows stay below."""
    for _ in range(20):
        for units in together:
            others = [each for each in together if each is not units]
            units.others_m3s = sum(each.unit_type.spec.count * (each.most_m3s + TOLERANCE) for each in others)
        allowed_m3s = [units.most_at_any_head_m3s(headwater, tailwater) for units in together]
        if not np.isfinite(allowed_m3s).all():
            break
        too_low = [(units, most) for units, most in zip(together, allowed_m3s, strict=True) if most > units.most_m3s]
        if not too_low:
            return
        if max(allowed_m3s) > 1e9:
            break
        for units, most_m3s in too_low:
            units.most_m3s = 1.01 * most_m3s
    raise UnboundedError


def _limit_cells(low: float, high: float) -> Affine:
    edges = np.linspace(low, high, _LIMIT_CELLS + 1)
    return Affine.between(edges[:-1], edges[1:], axis=0)


def _from_either_side(at_cell_ends: Floats) -> Floats:
    """Values at [left or right end, piece, cell], as [cell after or before, piece, flow of the grid]."""
    left, right = at_cell_ends
    from_cell_after = np.hstack([left, right[:, -1:]])
    from_cell_before = np.hstack([left[:, :1], right])
    return np.stack([from_cell_after, from_cell_before])

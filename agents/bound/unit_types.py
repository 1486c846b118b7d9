"""Points whose convex hull holds all that the turbines, or the pumps, of one unit type can do.

With n units running at a flow q each, between a headwater level z and a tailwater y, their state is

    (n,  n q,  z,  y,  n × P(q, head)),    head = z − y − losses(n q).

For each n, the ranges of q, z and y are cut into cells. Within a cell, affine arithmetic puts P between two planes.
Any state in the cell is then a weighted mean of the cell's corners, if each corner may take any power between its two
planes. With multilinear weights the same mean also gives the products q z and q y, which `energy_balance` needs.
Where power is flow × head, the hull is McCormick's envelope.

P is in `unit_power`, the ends of a unit's range in `unit_limits`, and the powers at a cell's corners in `corners`.
Heads follow `kernel/plants.py`, and must change with it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.curves import Curve, sample_points
from hydrogym.model.machines import UnitType, limits_need_head, needs_head
from hydrogym.model.river import ResolvedPlant

from .affine import Affine, UnboundedError, enclose
from .corners import FLOW_AXIS, LEVEL_AXIS, TAIL_AXIS, CellPowers, HullPoints
from .unit_limits import TurbineLimits, flow_limit_m3s, raised_out_of_zones_m3s
from .unit_power import pump_power_mw, solves_power, turbine_power_mw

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
        self.name = f"{plant.spec.name}.{unit_type.name}.{'pumps' if pumping else 'turbines'}"
        self.needs_head = needs_head(unit_type.spec)
        self._unit = unit_type.spec
        self._pump = self._unit.pump if pumping else None
        if self._pump:
            self.sign = -1.0
            self.start_cost = self._pump.start_cost
            self.stop_cost = 0.0
            self.available = unit_type.available * plant.may_pump
            self.most_m3s = unit_type.most_pump_flow_m3s
            self._min_flow = self._pump.flow_m3s if self._pump.min_flow_m3s is None else self._pump.min_flow_m3s
            self._max_flow = self._pump.flow_m3s
            self._bands_m3s = [(0.0, np.inf)]
        else:
            self.sign = 1.0
            self.start_cost = self._unit.start_cost
            self.stop_cost = self._unit.stop_cost
            self.available = unit_type.available * plant.may_generate
            self.most_m3s = unit_type.most_flow_m3s
            self._min_flow = self._unit.min_flow_m3s
            self._max_flow = self._unit.max_flow_m3s
            self._bands_m3s = unit_type.bands
        self.others_m3s = 0.0
        # `dispatch` lets a combination run a little above its range, if another could take the flow.
        is_only_combination = len(plant.unit_types) == 1 and self._unit.count == 1 and len(self._bands_m3s) == 1
        self._excess_m3s = 0.0 if is_only_combination else TOLERANCE

    def hull_points(
        self, headwater: LevelRange, tailwater: LevelRange, plant_most_m3s: float, with_room: bool
    ) -> HullPoints:
        """`plant_most_m3s` is the most that the plant can pass in this direction in any step."""
        pieces = self._pieces(headwater, tailwater)
        running = pieces.running
        level = headwater.true_level(*pieces.level_m, axis=LEVEL_AXIS)
        tail = tailwater.true_level(*pieces.tail_m, axis=TAIL_AXIS)

        low_m3s, high_m3s = self._flow_range_m3s(pieces, level, tail)
        high_m3s = np.minimum(high_m3s, (plant_most_m3s + SPLIT_ROUNDING_M3S) / self.fewest_running(running))
        can_run = low_m3s <= high_m3s
        flows_m3s = self._flow_grid_m3s(np.where(can_run, low_m3s, 0.0), np.where(can_run, high_m3s, 0.0))
        flow = Affine.between(flows_m3s[:, :-1], flows_m3s[:, 1:], FLOW_AXIS)
        head = self._head_m(flow * running, level, tail)
        if self._pump:
            power = pump_power_mw(self._unit, self._pump, flow, head)
        else:
            power = turbine_power_mw(self._unit, flow, head)
        room_ends = None
        if with_room:
            limits = TurbineLimits(self.unit_type, self.most_m3s, self._any_head_m(headwater, tailwater))
            room_ends = (limits.greatest_mw(head), limits.least_mw(head))
        limit_mw = np.inf if self.pumping else self._unit.max_power_mw or np.inf
        powers = CellPowers(flows_m3s, power, limit_mw, room_ends, has_other_types=self.others_m3s > 0)

        corners = []
        level_ends = self._corners_along(headwater, pieces.level_m)
        tail_ends = self._corners_along(tailwater, pieces.tail_m)
        for (level_side, level_m), (tail_side, tail_m) in itertools.product(level_ends, tail_ends):
            powers_mw = powers.at_corner_mw((level_side, tail_side))
            totals_mw = [np.where(running > 0, running * each_mw, 0.0) for each_mw in powers_mw]
            corners.append(np.broadcast_arrays(running, running * flows_m3s, level_m, tail_m, *totals_mw))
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
        level = headwater.true_level(*pieces.level_m, axis=LEVEL_AXIS)
        tail = tailwater.true_level(*pieces.tail_m, axis=TAIL_AXIS)
        low_m3s, high_m3s = self._flow_range_m3s(pieces, level, tail)
        ranges_m3s = np.hstack([low_m3s, high_m3s]) * pieces.running
        return [(low, high) for low, high in ranges_m3s.tolist() if low <= high]

    def most_at_any_head_m3s(self, headwater: LevelRange, tailwater: LevelRange) -> float:
        """The most that the curve of one unit's flow allows, while no unit takes more than its `most_m3s`."""
        own_loss = Affine.between(0, self.sign * self._unit.loss_coefficient * self.most_m3s**2, axis=2)
        low_m, high_m = (self._any_head_m(headwater, tailwater) - own_loss).ends
        _, most_m3s = enclose(self._max_flow, head_m=_limit_cells(low_m.min(), high_m.max())).ends
        return float(np.max(most_m3s))

    def most_start_flow_m3s(self, headwater: LevelRange, tailwater: LevelRange) -> float:
        """The most that one unit's least flow can be at any of the levels."""
        heads = self._any_head_m(headwater, tailwater)
        if not self.pumping:
            return TurbineLimits(self.unit_type, self.most_m3s, heads).most_start_flow_m3s()
        _, most_m3s = self._flow_limit_m3s(self._min_flow, heads)
        return float(most_m3s.max())

    @property
    def runs_at_any_head(self) -> bool:
        """Whether a unit in service is sure to have some flow that it can take."""
        if limits_need_head(self._unit):
            return False
        if self.pumping:
            return True
        has_power_limit = self._unit.min_power_mw > 0 or self._unit.max_power_mw is not None
        least_m3s = raised_out_of_zones_m3s(self.unit_type, np.array(self.unit_type.least_flow_m3s))
        return not has_power_limit and bool(least_m3s <= self.unit_type.most_flow_m3s)

    def _any_head_m(self, headwater: LevelRange, tailwater: LevelRange) -> Affine:
        """The plant's head at any of the levels, in cells of the flow of these units."""
        level = headwater.true_level(headwater.low_m.min(), headwater.high_m.max(), LEVEL_AXIS)
        tail = tailwater.true_level(tailwater.low_m.min(), tailwater.high_m.max(), LEVEL_AXIS)
        any_tail = Affine.between(*tail.ends)
        flow = _limit_cells(0, self.most_m3s + TOLERANCE) * self._unit.count
        return self._head_m(flow, level, any_tail)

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
        least_max_flow_m3s, max_flow_m3s = self._flow_limit_m3s(self._max_flow, head)
        if self.pumping:  # where its full flow is less than its minimum, a variable pump takes just that
            min_flow_m3s = np.minimum(min_flow_m3s, least_max_flow_m3s)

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
        return flow_limit_m3s(curve, head, self.sign * self._unit.loss_coefficient, self.most_m3s)

    def _flow_grid_m3s(self, low_m3s: Floats, high_m3s: Floats) -> Floats:
        """Flows across each piece's range, with the knots of the unit's curve among them."""
        _, curve = self._unit.conversion
        if self._pump:
            is_bent = self.unit_type.has_variable_pump and (
                self.needs_head or isinstance(self._pump.motor_efficiency, Curve)
            )
        else:
            is_bent = self.needs_head or isinstance(curve, Curve) or solves_power(self._unit)
        cells = _FLOW_CELLS if is_bent else 1
        even_m3s = low_m3s + (high_m3s - low_m3s) * np.linspace(0, 1, cells + 1)
        knots_m3s = sample_points(0.0 if self.pumping else curve, "flow_m3s", 0, self.most_m3s, 0)
        return np.sort(np.hstack([even_m3s, knots_m3s.clip(low_m3s, high_m3s)]), axis=1)


def relax_unit_types(plant: ResolvedPlant, headwater: LevelRange, tailwater: LevelRange) -> list[UnitTypeRelaxation]:
    """A plant's turbines by unit type, and then its pumps, with capacities that hold at all these levels."""
    with_turbine = [each for each in plant.unit_types if not each.spec.is_pump_only]
    turbines = [UnitTypeRelaxation(plant, each, pumping=False) for each in with_turbine]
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

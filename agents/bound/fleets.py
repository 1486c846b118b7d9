"""Points whose convex hull holds all that the turbines, or the pumps, of one kind of unit can do.

This follows `kernel/units.py` and `plant_head_m` in affine arithmetic. Within a cell of flow and the two levels, the
power lies between two planes. Any state in the cell is then a weighted mean of its corners, and the same weights
give the products of flow and level.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.kernel.units import MW_PER_M3S_PER_M
from hydrogym.model.curves import Curve, depends_on, sample_points
from hydrogym.model.machines import UnitType, needs_head
from hydrogym.model.river import ResolvedPlant
from hydrogym.model.schema import Unit

from .affine import Affine, constant, enclose

_FLOW_CELLS, _LIMIT_CELLS, _HEAD_CELLS, _MOST_PIECES = 32, 24, 64, 256


class UnboundedError(Exception):
    """A curve has no finite bound over the states that may be reached."""


class Levels(NamedTuple):
    """The range of a level in each step. The true level may differ from the programme's by `error_m`."""

    low_m: Floats
    high_m: Floats
    error_m: float

    @property
    def varies(self) -> bool:
        return bool(self.high_m.max() > self.low_m.min())

    def edges_m(self, cells: int) -> Floats:
        return np.linspace(self.low_m.min(), self.high_m.max(), 1 + (cells if self.varies else 1))

    def enclosed(self, low_m: Floats, high_m: Floats, axis: int) -> Affine:
        return Affine.between(low_m, high_m, axis) + Affine.between(-self.error_m, self.error_m)


class Cloud(NamedTuple):
    """Arrays of [piece, point]. A piece has one count of running units, and one cell of the two levels."""

    running: Floats
    flow_m3s: Floats
    level_m: Floats
    tail_m: Floats
    least_mw: Floats
    most_mw: Floats


class Fleet:
    """Flows and powers are positive, also when pumping."""

    def __init__(self, station: ResolvedPlant, kind: UnitType, pumping: bool) -> None:
        self.station, self.kind, self.pumping = station, kind, pumping
        self.needs_head, unit = needs_head(kind.spec), kind.spec
        pump = unit.pump if pumping else None
        self.sign, self.start_cost = (-1.0, pump.start_cost) if pump else (1.0, unit.start_cost)
        self.available = kind.available * (station.may_pump if pumping else station.may_generate)
        self._limits = (pump.flow_m3s, pump.flow_m3s) if pump else (unit.min_flow_m3s, unit.max_flow_m3s)
        self._bands = [(0.0, np.inf)] if pump else kind.bands
        self.most_m3s = kind.most_pump_flow_m3s if pumping else kind.most_flow_m3s
        """For one unit, once `fleets_of` has seen the levels."""
        self.others_m3s = 0.0
        """The most that the plant's other kinds add to the flow."""
        # `dispatch` lets a combination run a little above its range, if another could take the flow.
        alone = len(station.unit_types) == 1 and unit.count == 1 and len(self._bands) == 1
        self.excess_m3s = 0.0 if alone else TOLERANCE

    def cloud(self, upper: Levels, tail: Levels) -> Cloud:
        plant = self.station.spec
        has_losses = self.needs_head and (plant.loss_coefficient or plant.tailrace_loss_m or plant.pump_head_rise_m)
        # Without shared losses, fewer units are a mean of all units and none.
        counts = np.arange(self.kind.spec.count + 1) if has_losses else np.unique(np.append(self.available, 0))
        axes = max(upper.varies + tail.varies, 1)
        cells = min(_HEAD_CELLS, _MOST_PIECES / (len(counts) * len(self._bands))) ** (1 / axes)
        edges = [each.edges_m(int(np.clip(cells, 2, 16)) if self.needs_head else 1) for each in (upper, tail)]
        shape = len(counts), len(self._bands), len(edges[0]) - 1, len(edges[1]) - 1
        count, band, row, column = np.indices(shape).reshape(4, -1, 1)
        running, bands = counts[count].astype(float), np.array(self._bands)[band]
        sides = (edges[0][row], edges[0][row + 1]), (edges[1][column], edges[1][column + 1])
        level, lower = upper.enclosed(*sides[0], axis=1), tail.enclosed(*sides[1], axis=2)
        low, high = self._flow_range_m3s(running, level, lower)
        low = np.where(running > 0, np.maximum(low, bands[..., 0] - TOLERANCE).clip(0), 0.0)
        high = np.where(running > 0, np.minimum(high, bands[..., 1] + self.excess_m3s), 0.0)
        runs = (low <= high).ravel()
        flows = self._flow_grid_m3s(np.where(low <= high, low, 0.0), np.where(low <= high, high, 0.0))
        flow = Affine.between(flows[:, :-1], flows[:, 1:], 0)
        power = self._power_mw(flow, self._head_m(flow * running, level, lower))
        corners = []
        for up, down in itertools.product(*(range(1 + (each.varies and self.needs_head)) for each in (upper, tail))):
            middle = power.centre + (2 * up - 1) * power.slopes[1] + (2 * down - 1) * power.slopes[2]
            least, most = self._at_knots(middle + 0 * flow.centre, power)
            # A unit that spins without water gives nothing, whatever its curve says.
            least = np.where(flows > 0, least, least.clip(None, 0))
            powers = (np.where(running > 0, running * each, 0.0) for each in (least, most))
            corners.append(np.broadcast_arrays(running, running * flows, sides[0][up], sides[1][down], *powers))
        points = np.concatenate(corners, axis=-1)[:, runs]
        if not np.isfinite(points).all():
            raise UnboundedError
        return Cloud(*points)

    def most_at_any_head_m3s(self, upper: Levels, tail: Levels) -> float:
        """The most that the curve of one unit's flow allows, while no unit takes more than its `most_m3s`."""
        level, lower = (each.enclosed(each.low_m.min(), each.high_m.max(), 1) for each in (upper, tail))
        lower = Affine.between(*lower.ends)
        flow = _cells(0, self.most_m3s + TOLERANCE) * self.kind.spec.count
        own_m = Affine.between(0, self.sign * self.kind.spec.loss_coefficient * self.most_m3s**2, 2)
        low_m, high_m = (self._head_m(flow, level, lower) - own_m).ends
        return float(np.max(enclose(self._limits[1], head_m=_cells(low_m.min(), high_m.max())).ends[1]))

    def _head_m(self, flow: Affine, level: Affine, tail: Affine) -> Affine:
        """The plant's head when this kind passes `flow`, whatever the others pass."""
        plant, others, most = self.station.spec, self.others_m3s, flow.ends[1]
        fewer = TOLERANCE if others else 0.0
        square = flow * flow + Affine.between(-2 * most * fewer, others * (2 * most + others))
        curve = plant.pump_head_rise_m if self.pumping else plant.tailrace_loss_m
        loss = enclose(curve, flow_m3s=flow + Affine.between(-fewer, others), tail_level_m=tail)
        return level - tail - (square * plant.loss_coefficient + loss) * self.sign

    def _flow_range_m3s(self, running: Floats, level: Affine, tail: Affine) -> tuple[Floats, Floats]:
        """The least and most flow of one unit in each piece. Power limits only narrow it, and are left out."""
        flow = _cells(0, self.most_m3s + self.excess_m3s)
        head = self._head_m(flow * running, level, tail)
        least, most = flow.ends
        least = np.maximum(least, self._own_flow_m3s(self._limits[0], head)[0] - TOLERANCE) + 0 * running
        most = np.minimum(most, self._own_flow_m3s(self._limits[1], head)[1] + self.excess_m3s) + 0 * running
        if np.isnan(least + most).any():
            raise UnboundedError
        runs = least <= most
        return least.min(1, keepdims=True, where=runs, initial=np.inf), most.max(
            1, keepdims=True, where=runs, initial=-1
        )

    def _own_flow_m3s(self, curve: float | Curve, head: Affine) -> tuple[Floats, Floats]:
        """The range of a flow limit at the net head that it leaves itself."""
        loss = self.sign * self.kind.spec.loss_coefficient
        low, high = np.zeros(()), np.array(self.most_m3s)
        for _ in range(3 if loss else 1):
            least, most = enclose(curve, head_m=head - Affine.between(low**2, high**2) * loss).ends
            low, high = np.maximum(least, low), most.clip(low, np.maximum(high, low))
        return low, high

    def _flow_grid_m3s(self, low: Floats, high: Floats) -> Floats:
        """Flows across each piece's range, with the knots of the unit's curve among them."""
        curve = self.kind.spec.conversion[1]
        is_straight = not self.needs_head and not isinstance(curve, Curve) and not _solves_power(self.kind.spec)
        flows = low + (high - low) * np.linspace(0, 1, 2 if self.pumping or is_straight else _FLOW_CELLS + 1)
        knots = sample_points(0.0 if self.pumping else curve, "flow_m3s", 0, self.most_m3s, 0)
        return np.sort(np.hstack([flows, knots.clip(low, high)]), axis=1)

    def _power_mw(self, flow: Affine, head: Affine) -> Affine:
        """Of one unit, before its power limit."""
        unit = self.kind.spec
        if self.pumping and unit.pump:
            rated = flow + Affine.between(-TOLERANCE, TOLERANCE)
            shaft = enclose(unit.pump.power_mw, head_m=head + rated * rated * unit.loss_coefficient).clip(0)
            efficiency = enclose(unit.pump.motor_efficiency, power_mw=shaft).clip(1e-3)
            return shaft * efficiency.power(-1)
        key, curve = unit.conversion
        net, of_power = head - flow * flow * unit.loss_coefficient, depends_on(curve, "power_mw")
        given = constant(1.0) if of_power else enclose(curve, flow_m3s=flow, head_m=net)
        if key != "power_mw":
            given *= flow if key == "mw_per_m3s" else flow * net.clip(0) * MW_PER_M3S_PER_M
        given = given.clip(0)
        if not _solves_power(unit):
            return given * enclose(unit.generator_efficiency)
        # The solution of P = input × efficiency(P) is in the kernel's bracket, and so in each image of that.
        power = given * Affine.between(0, 1.5)
        for _ in range(8):
            efficiency = enclose(unit.generator_efficiency, power_mw=power)
            if of_power:
                efficiency *= enclose(curve, power_mw=power, head_m=net)
            power = given * efficiency.clip(0, 1.5)
        return power

    def _at_knots(self, middle: Floats, power: Affine) -> tuple[Floats, Floats]:
        """The least and most power at each flow of the grid, over the cells on both sides of it."""
        limit_mw = np.inf if self.pumping else self.kind.spec.max_power_mw or np.inf
        ends = middle + np.stack([-np.ones((1, 1)), np.ones((1, 1))]) * power.slopes[0]
        least = np.minimum(ends - power.error, limit_mw)
        # The limit may replace a cell's upper plane only as a whole.
        most = np.where(power.ends[0] >= limit_mw, limit_mw, ends + power.error)
        return _either_side(least).min(axis=0), _either_side(most).max(axis=0)


def fleets_of(station: ResolvedPlant, upper: Levels, tail: Levels) -> list[Fleet]:
    turbines = [Fleet(station, kind, False) for kind in station.unit_types]
    pumps = [Fleet(station, kind, True) for kind in station.unit_types if kind.spec.pump]
    for fleets in (turbines, pumps):
        _set_capacities(fleets, upper, tail)
    return turbines + pumps


def _set_capacities(fleets: list[Fleet], upper: Levels, tail: Levels) -> None:
    """Raise the flows until the heads that they leave allow no more, so that the kernel's iteration stays below."""
    for _ in range(20):
        for fleet in fleets:
            others = [each.kind.spec.count * (each.most_m3s + TOLERANCE) for each in fleets if each is not fleet]
            fleet.others_m3s = sum(others)
        allowed = [fleet.most_at_any_head_m3s(upper, tail) for fleet in fleets]
        if all(most <= fleet.most_m3s for most, fleet in zip(allowed, fleets, strict=True)):
            return
        for most, fleet in zip(allowed, fleets, strict=True):
            fleet.most_m3s = fleet.most_m3s if most <= fleet.most_m3s else 1.01 * most
        if not np.isfinite(allowed).all() or max(allowed) > 1e9:
            break
    raise UnboundedError


def _solves_power(unit: Unit) -> bool:
    return depends_on(unit.conversion[1], "power_mw") or isinstance(unit.generator_efficiency, Curve)


def _cells(low: float, high: float) -> Affine:
    edges = np.linspace(low, high, _LIMIT_CELLS + 1)
    return Affine.between(edges[:-1], edges[1:], 0)


def _either_side(ends: Floats) -> Floats:
    """Values at [left or right end, piece, cell] as [cell after or before, piece, knot]."""
    left, right = ends
    return np.stack([np.hstack([left, right[:, -1:]]), np.hstack([left[:, :1], right])])

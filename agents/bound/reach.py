"""The volumes, levels and flows that a feasible schedule can reach. Volumes are in m³/s for one step."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.kernel.layout import TOLERANCE, VOLUME_TOLERANCE
from hydrogym.model.curves import Curve, sample_points

from ..common.horizon import RemainingHorizon
from .affine import Affine, enclose
from .clock import Clock
from .fleets import Cloud, Fleet, Levels, UnboundedError, fleets_of

_CELLS = 128
_ROUNDING = 1e-6
"""Added to each range of volume that is derived from sums of flows."""


class InfeasibleError(Exception):
    """No schedule keeps the rules."""


class Polyline(NamedTuple):
    """Straight lines that stay within `error` of a curve of volume."""

    knots: Floats
    values: Floats
    error: float

    def meets(self, low: Floats, high: Floats) -> Bools:
        """Whether each range of volume meets each line, as [range, line]."""
        return np.asarray((self.knots[:-1] <= high[:, None]) & (self.knots[1:] >= low[:, None]))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        inside = (low[:, None] <= self.knots) & (self.knots <= high[:, None])
        at_low, at_high = np.interp(low, self.knots, self.values), np.interp(high, self.knots, self.values)
        values = np.column_stack([np.where(inside, self.values, at_low[:, None]), at_low, at_high])
        return values.min(axis=1), values.max(axis=1)


class Reach:
    """`low` and `high` are volumes as [start and each step, lake]; flows are [step, waterway or lake]."""

    def __init__(self, horizon: RemainingHorizon, clock: Clock, leeway: float = 1.0) -> None:
        self.tolerance, self._volume_tolerance = leeway * TOLERANCE, leeway * VOLUME_TOLERANCE
        """By which a rule may be missed."""
        self.horizon, self.clock, river, ahead = horizon, clock, horizon.river, horizon.ahead
        self.count, self._unit_hm3 = len(horizon.steps), horizon.hm3_per_m3s
        self.end_weight = float(horizon.simulator.model.river[0]["end_level_weight"])
        self.low, self.high = np.stack(
            [self._allowed(reservoir) for reservoir in range(len(river.reservoirs))], axis=-1
        )
        self.supply_m3s = np.column_stack([horizon.supply_m3s(reservoir) for reservoir in range(len(river.reservoirs))])
        """What is known to come or go, with the water already in transit."""
        demands = [
            ((reservoir.withdrawal_m3s > 0) | (reservoir.inflow_m3s < 0))[ahead] for reservoir in river.reservoirs
        ]
        self.unserved_m3s = self.tolerance * np.column_stack(demands)
        self._trace_levels()
        self.fleets = [fleets_of(station, *self.sides(plant)) for plant, station in enumerate(river.plants)]
        self.down_m3s, self.up_m3s = np.zeros((2, self.count, len(river.waterways)))
        for plant, fleets in enumerate(self.fleets):
            for fleet in fleets:
                (self.up_m3s if fleet.pumping else self.down_m3s)[:, plant] += fleet.available[ahead] * fleet.most_m3s
        for reservoir in river.order:
            self._narrow(reservoir)
        self._trace_levels()
        self.clouds: dict[Fleet, Cloud] = {}
        for plant, fleets in enumerate(self.fleets):
            for fleet in fleets:
                clock.check()
                self.clouds[fleet] = fleet.cloud(*self.sides(plant))

    def polyline(self, curve: float | Curve, reservoir: int) -> Polyline:
        """A curve of volume, over the lake's range."""
        self.clock.check()
        low, high = self.low[:, reservoir].min(), self.high[:, reservoir].max()
        if not isinstance(curve, Curve):
            return Polyline(np.array([low, high]), np.full(2, curve), 0.0)
        knots = np.linspace(low, high, _CELLS + 1)
        bends = sample_points(curve, "volume_hm3", low * self._unit_hm3, high * self._unit_hm3, 0) / self._unit_hm3
        if len(bends) <= _CELLS:
            apart = np.abs(bends[:, None] - knots).min(axis=1) > 1e-6 * (high - low)
            knots = np.sort(np.append(knots, bends[apart]))
        knots_hm3 = knots * self._unit_hm3
        values = curve(volume_hm3=knots_hm3)
        truth = enclose(curve, volume_hm3=Affine.between(knots_hm3[:-1], knots_hm3[1:], 0))
        error = float(np.abs((truth - Affine.between(values[:-1], values[1:], 0)).ends).max())
        if not np.isfinite(error):
            raise UnboundedError
        return Polyline(knots, values, error)

    def head_levels(self, reservoir: int) -> Levels:
        """The level that a step's head is taken at."""
        line, weight = self.levels[reservoir], self.end_weight
        ends = line.range(self.low[:, reservoir], self.high[:, reservoir])
        low_m, high_m = ((1 - weight) * each[:-1] + weight * each[1:] for each in ends)
        return Levels(low_m, high_m, line.error)

    def sides(self, plant: int) -> tuple[Levels, Levels]:
        """The levels above and below a plant."""
        waterway, station = self.horizon.river.waterways[plant], self.horizon.river.plants[plant]
        if not station.has_head:
            return (Levels(np.zeros(self.count), np.zeros(self.count), 0.0),) * 2
        tail_m = self.tail_m(plant)
        lower = self.head_levels(waterway.target) if self.tail_is_reservoir(plant) else Levels(tail_m, tail_m, 0.0)
        tail = Levels(np.maximum(lower.low_m, tail_m), np.maximum(lower.high_m, tail_m), lower.error_m)
        return self.head_levels(waterway.source), tail

    def tail_m(self, plant: int) -> Floats:
        tail_m = self.horizon.river.plants[plant].tail_level_m
        return np.full(self.count, -np.inf) if tail_m is None else tail_m[self.horizon.ahead]

    def tail_is_reservoir(self, plant: int) -> bool:
        return bool(self.horizon.simulator.model.waterways[plant]["tail_is_reservoir"])

    def changes_m3s(self, reservoir: int, waterways: int) -> tuple[Floats, Floats]:
        """The least and most that a lake gains in each step, by its supply and the first so many waterways."""
        least = self.supply_m3s[:, reservoir].copy()
        most = least + self.unserved_m3s[:, reservoir]
        for number, waterway in enumerate(self.horizon.river.waterways[:waterways]):
            if waterway.source == reservoir:
                least -= self.down_m3s[:, number]
                most += self.up_m3s[:, number]
            elif waterway.target == reservoir:
                least -= self.up_m3s[:, number]
                most += np.convolve(self.down_m3s[:, number], waterway.shares[: self.count])[: self.count]
        return least, most

    def _allowed(self, reservoir: int) -> Floats:
        storage, ahead = self.horizon.river.reservoirs[reservoir].storage, self.horizon.ahead
        slack_hm3, start_hm3 = self._volume_tolerance * storage.span_hm3[1], self.horizon.volume_hm3[reservoir]
        low = np.append(start_hm3, np.maximum(storage.min_hm3[ahead] - slack_hm3, min(storage.span_hm3[0], start_hm3)))
        high = np.append(start_hm3, storage.max_hm3[ahead])
        if storage.final_hm3 is not None:
            low[-1], high[-1] = (
                max(low[-1], storage.final_hm3 - slack_hm3),
                min(high[-1], storage.final_hm3 + slack_hm3),
            )
        return np.asarray(np.stack([low, high]) / self._unit_hm3)

    def _trace_levels(self) -> None:
        reservoirs = self.horizon.river.reservoirs
        self.levels = [
            self.polyline(reservoir.storage.level or 0.0, index) for index, reservoir in enumerate(reservoirs)
        ]

    def _narrow(self, reservoir: int) -> None:
        """Bound a lake's gates and spill by the water there is, and its volume by how fast it can fill and empty."""
        river, low, high = self.horizon.river, self.low[:, reservoir], self.high[:, reservoir]
        gain = self.changes_m3s(reservoir, len(river.waterways))[1]
        water = (high[:-1] - low[1:] + gain).clip(0) + _ROUNDING
        for waterway in river.plants_and_gates_of(reservoir):
            if waterway >= len(river.plants):
                self.down_m3s[:, waterway] = water
                if (limit := river.spec.gates[waterway - len(river.plants)].max_flow_m3s) is not None:
                    line = self.polyline(limit, reservoir)
                    self.down_m3s[:, waterway] = (line.range(low[:-1], high[:-1])[1] + line.error).clip(0, water)
        most_spill = river.reservoirs[reservoir].max_spill_m3s
        allowed = np.inf if most_spill is None else most_spill[self.horizon.ahead] + self.tolerance
        self.down_m3s[:, river.first_spillway + reservoir] = np.minimum(water, allowed)
        least, most = (np.append(0, each.cumsum()) for each in self.changes_m3s(reservoir, len(river.waterways)))
        forward = np.maximum.accumulate(low - least) + least, np.minimum.accumulate(high - most) + most
        back_low = np.maximum.accumulate((low - most)[::-1])[::-1] + most
        back_high = np.minimum.accumulate((high - least)[::-1])[::-1] + least
        slack = _ROUNDING + 1e-12 * np.abs([least, most]).max()
        low[:] = np.maximum(low, np.maximum(forward[0], back_low) - slack)
        high[:] = np.minimum(high, np.minimum(forward[1], back_high) + slack)
        if (low > high + slack).any():
            raise InfeasibleError
        low[:] = np.minimum(low, high)

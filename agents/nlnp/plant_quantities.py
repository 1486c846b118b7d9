"""The columns of the powers, rooms and counts that rules and the market read.

Most are free columns, which each round ties to that round's points. Starts and stops follow from the counts:

    starts[t] ≥ running[t] − running[t−1],    stops[t] ≥ running[t−1] − running[t],    both ≥ 0

That is exact enough, since rules only ever limit them from above.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.rules.quantities import Quantity
from hydrogym.simulation.modes import OFF

from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm, SparseBuilder, earlier
from ..linear.rule_rows import Expression
from .operation import OperatingPoints, ReplayedOperation
from .plant_modes import PlantModeSampler

_POWERS = (Quantity.POWER, Quantity.NET_POWER)
_ROOMS = (Quantity.ROOM_UP, Quantity.ROOM_DOWN)
_NEED_TRUE_POWER = {
    Feature.LOADS,
    Feature.POWER_RAMPS,
    Feature.PRICE_SLOPE,
    Feature.RESERVE_OBLIGATIONS,
    Feature.RESERVE_SALES,
}


class Indicator(Enum):
    OFF = auto()
    """1 in a step in which a plant stands still."""


class PlantQuantity(NamedTuple):
    """One that is a sum over the plants' operating points."""

    quantity: Quantity | Indicator
    place: int

    @property
    def name(self) -> str:
        return f"{self.quantity.name.lower()}.{self.place}"

    def part_of(self, modes: PlantModeSampler, running: OperatingPoints | ReplayedOperation) -> Floats | None:
        """What a plant adds to it at each point, or in each step of a replay. None if the plant has no part in it."""
        if self.quantity is Quantity.RUNNING:
            unit_types = modes.unit_types
            if not unit_types.start <= self.place < unit_types.stop:
                return None
            return np.asarray(modes.counts[running.mode, self.place - unit_types.start].clip(0), float)
        if self.quantity in _ROOMS:
            return running.room_mw[:, _ROOMS.index(self.quantity)]
        if self.quantity is not Quantity.NET_POWER and self.place != modes.plant:
            return None
        return np.asarray(running.mode == OFF, float) if self.quantity is Indicator.OFF else running.power_mw

    def slopes_per_m(self, operation: ReplayedOperation) -> Floats | float:
        """Those of a plant's part, by step and by the level of each reservoir."""
        if self.quantity in _ROOMS:
            return operation.room_mw_per_m[..., _ROOMS.index(self.quantity)]
        return operation.mw_per_m if self.quantity in _POWERS else 0.0


class PlantColumns:
    """Adds each block of columns when it is first asked for."""

    def __init__(self, builder: SparseBuilder, horizon: RemainingHorizon) -> None:
        self._builder = builder
        self._horizon = horizon
        self._by_step = horizon.steps.shape
        self.tied_to_points: dict[PlantQuantity, Ints] = {}

    @cached_property
    def needs_true_power(self) -> bool:
        """Whether it would mislead the programme to over-estimate a power. Under a cap alone, that is the safe side."""
        return bool(_NEED_TRUE_POWER.intersection(features_of(self._horizon.river)))

    def of(self, quantity: Quantity | Indicator, place: int = 0) -> Ints:
        key = PlantQuantity(quantity, place)
        if key not in self.tied_to_points:
            self.tied_to_points[key] = self._builder.columns(key.name, self._by_step, -np.inf)
        return self.tied_to_points[key]

    def off(self, plant: int) -> Ints:
        return self.of(Indicator.OFF, plant)

    def expression(self, quantity: Quantity, place: int) -> Expression:
        if quantity is Quantity.RESTING:
            count = float(self._horizon.simulator.model.units["count"][place])
            return Expression([(self.of(Quantity.RUNNING, place), -1)], datum=count)
        if quantity in (Quantity.STARTS, Quantity.STOPS):
            return Expression([(self._add_changes(quantity, place), 1)])
        return Expression([(self.of(quantity, place), 1)])

    def _add_changes(self, quantity: Quantity, unit_type: int) -> Ints:
        direction = 1 if quantity is Quantity.STARTS else -1
        name = f"{quantity.name.lower()}_within_run_time.{unit_type}"
        running = self.of(Quantity.RUNNING, unit_type)
        changes = self._builder.columns(name, self._by_step)
        terms: list[ColumnTerm] = [(changes, 1), (running, -direction), (earlier(running), direction)]
        low = np.zeros(self._by_step)
        low[0] = -direction * max(self._horizon.running_before[unit_type], 0)
        self._builder.rows(f"{name}.change", self._by_step, terms, low)
        return changes

"""The plants' part of the linearised programme: a column for the weight of each operating point.

For each plant and step, where flow₀ is the replay's:

    Σ weight = 1,    weight ≥ 0
    flow   = flow₀ + Σ weight × (the point's flow − flow₀) + Σ m³/s per m × Δ level
    starts ≥ Σ weight × the point's count of units − the same sum in the step before,    and stops likewise

A weight earns its point's money less the replay's. Powers, rooms and counts that rules read are written like the flow.
"""

from collections.abc import Callable, Mapping

import numpy as np

from hydrogym.arrays import Floats, Ints

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.network import NetworkModel
from .head_tangents import HeadTangents
from .operation import OperatingPoints, ReplayedOperation
from .plant_modes import PlantModeSampler
from .plant_quantities import PlantColumns, PlantQuantity

# The signs of flows and of unit counts.
_GENERATING = 1
_PUMPING = -1


class PointColumnWriter:
    """Adds the rows and columns above to a model, for one replay. `as_gain` scales money as the model does."""

    def __init__(
        self,
        model: NetworkModel,
        operations: list[ReplayedOperation],
        tangents: HeadTangents,
        as_gain: Callable[[Floats], Floats],
    ) -> None:
        self._model = model
        self._programme = model.programme
        self._operations = operations
        self._tangents = tangents
        self._as_gain = as_gain
        self._by_step = (len(model.horizon.steps),)

    def write(self, points: list[OperatingPoints], plant_columns: PlantColumns) -> list[Ints]:
        """Tie the plants' flows, and the columns that rules read, to each plant's points. Gives their weights."""
        quantity_rows = {
            quantity: self._add_quantity_rows(quantity, columns)
            for quantity, columns in plant_columns.tied_to_points.items()
        }
        # Their sum bounds them too. But under rules on power, the dual simplex is far quicker if it can flip them.
        most_weight = 1.0 if plant_columns.needs_true_power else np.inf
        return [
            self._add_weights(operation, plant_points, quantity_rows, most_weight)
            for operation, plant_points in zip(self._operations, points, strict=True)
        ]

    def _add_quantity_rows(self, quantity: PlantQuantity, columns: Ints) -> Ints:
        replayed = np.zeros(self._by_step)
        per_m = np.zeros(self._model.volume.shape)
        for operation in self._operations:
            part = quantity.part_of(operation.modes, operation)
            if part is None:
                continue
            replayed += part
            per_m += quantity.slopes_per_m(operation)
        return self._add_defining_rows(quantity.name, columns, replayed, per_m)

    def _add_weights(
        self,
        operation: ReplayedOperation,
        points: OperatingPoints,
        quantity_rows: Mapping[PlantQuantity, Ints],
        most_weight: float,
    ) -> Ints:
        plant = self._model.river.plants[operation.plant]
        name = plant.spec.name
        row = points.row

        sum_rows = self._programme.rows(f"weight_sum.{name}", self._by_step, [], 1, 1)
        in_rows: list[ColumnTerm] = [(sum_rows[row], 1)]
        in_rows.append(self._add_flow_rows(f"released.{name}", self._model.released, _GENERATING, operation, points))
        if plant.most_pump_flow_m3s > 0:
            in_rows.append(self._add_flow_rows(f"pumped.{name}", self._model.pumped, _PUMPING, operation, points))

        for quantity, rows in quantity_rows.items():
            replayed = quantity.part_of(operation.modes, operation)
            at_points = quantity.part_of(operation.modes, points)
            if replayed is not None and at_points is not None:
                in_rows.append((rows[row], at_points - replayed[row]))

        may_change_mode = (points.mode != operation.mode[row]).any()
        if may_change_mode:
            modes = operation.modes
            in_rows += self._add_starts("turbine_starts", modes.turbine_start_costs, _GENERATING, modes, points)
            in_rows += self._add_starts("pump_starts", modes.pump_start_costs, _PUMPING, modes, points)
            in_rows += self._add_starts("stops", modes.stop_costs, _GENERATING, modes, points, direction=-1)

        return self._programme.columns(
            f"weight.{name}",
            row.shape,
            high=np.where(points.is_usable, most_weight, 0),
            gain=self._as_gain(points.money - operation.money[row]),
            in_rows=in_rows,
        )

    def _add_flow_rows(
        self, name: str, columns: Ints, sign: int, operation: ReplayedOperation, points: OperatingPoints
    ) -> ColumnTerm:
        """Define the plant's flow in one direction, among these columns. Gives the weights' part in those rows."""
        replayed_m3s = (sign * operation.flow_m3s).clip(0)
        is_flowing = replayed_m3s > 0
        m3s_per_m = np.where(is_flowing[:, None], sign * operation.m3s_per_m, 0.0)
        rows = self._add_defining_rows(name, columns[:, operation.plant], replayed_m3s, m3s_per_m)
        at_points_m3s = (sign * points.flow_m3s).clip(0)
        return rows[points.row], at_points_m3s - replayed_m3s[points.row]

    def _add_starts(
        self, name: str, costs: Floats, sign: int, modes: PlantModeSampler, points: OperatingPoints, direction: int = 1
    ) -> list[ColumnTerm]:
        """Charge each rise in a count of turbines or of pumps, or in the direction −1 each fall.

        Gives the weights' part in those rows.
        """
        running_before = self._model.horizon.running_before[modes.unit_types]
        in_rows: list[ColumnTerm] = []
        for unit_type in np.flatnonzero(costs > 0).tolist():
            block = f"{name}.{modes.unit_types.start + unit_type}"
            starts = self._programme.columns(block, self._by_step, gain=-self._as_gain(costs[unit_type]))
            low = np.zeros(self._by_step)
            low[0] = -direction * max(sign * running_before[unit_type], 0)
            rows = self._programme.rows(f"{block}.change", self._by_step, [(starts, 1)], low, np.inf)
            next_rows = np.append(rows[1:], NO_COLUMN)
            counts = direction * (sign * modes.counts[points.mode, unit_type]).clip(0)
            in_rows += [(rows[points.row], -counts), (next_rows[points.row], counts)]
        return in_rows

    def _add_defining_rows(self, name: str, columns: Ints, replayed: Floats, per_m: Floats) -> Ints:
        """Rows that make the columns what they are in the replay, plus the change through the levels.

        The weights enter them afterwards.
        """
        terms, constant = self._tangents.equation(columns, replayed, per_m)
        return self._programme.rows(f"define.{name}", self._by_step, terms, constant, constant)

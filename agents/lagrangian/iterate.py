"""One plan as the method sees it: its earnings F(x), its constraints g(x), and the slopes of both.

The Jacobian of g follows by the chain rule, through the quantities q = (x, levels, powers) that its rows read:

    ∂g/∂x = matrix @ ∂q/∂x

With the modes fixed, a plan is stationary if it meets the Karush-Kuhn-Tucker conditions for some multipliers λ:

    g(x) = 0,    ∂L/∂x ≤ 0 where x can rise,    ∂L/∂x ≥ 0 where x can fall,    with L = F − λ · g
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrogym.arrays import Floats, Ints

from .constraints import Constraints
from .end_stocks import end_stock_marginals, end_value_gain
from .local_curves import GAP_ABOVE, GAP_BELOW, SampledMarginals
from .modes import ModeCatalogue
from .operation import PlantSteps, ratio

_VOLUME_NUDGES = np.array([[-1e-4], [0], [1e-4]])
"""For central differences, as shares of a reservoir's active storage."""


class Jacobians(NamedTuple):
    constraints: sparse.csc_array
    """∂g/∂x."""
    quantities: sparse.csc_array | None
    """∂q/∂x, or None where the constraints are linear."""


class _Slopes(NamedTuple):
    """Some entries of ∂q/∂x."""

    quantities: Ints
    variables: Ints
    slopes: Floats


class Iterate:
    """Variables, and a mode for each step and plant. It need not meet the constraints.

    Attributes:
        variables: Those given, with flows moved into their limits and each slack as near its row's sum as it may be.
        low, high: The variables' bounds at these modes and heads.
        operation: How the plants run. `mixed` is explained there.
        modes: As [step, plant].
        excess: g(x), by row.
    """

    def __init__(
        self, constraints: Constraints, catalogue: ModeCatalogue, variables: Floats, modes: Ints, mixed: bool = False
    ) -> None:
        constraints.horizon.check_time()
        self.constraints = constraints
        self.catalogue = catalogue
        self.low = constraints.low.copy()
        self.high = constraints.high.copy()
        self.variables = np.maximum(variables, self.low)
        self._volumes_hm3 = self.variables[constraints.volume] * constraints.horizon.hm3_per_m3s
        self._set_levels()
        gates = range(constraints.plant_count, constraints.river.first_spillway)
        self._gate_slopes = [self._limit_gate(waterway) for waterway in gates]
        self.operation = PlantSteps(
            constraints, catalogue, modes, self.variables, self._levels_m, self._level_slopes, mixed
        )
        self.modes = self.operation.modes
        self._limit_plants()
        self._set_slacks_and_excess()

    # The slopes of F.

    @cached_property
    def head_gains(self) -> Floats:
        """By variable: what one more of it earns by the heads that it moves. It is 0 for all but volumes."""
        operation = self.operation
        gains = operation.money_per_mw[operation.slope_plant_steps] * operation.power_slopes
        return np.bincount(operation.slope_volumes, gains, self.constraints.variable_count).astype(float)

    def head_curvatures(self) -> Floats:
        """By variable: how fast the head gains fall. It is 0 for all but the tailwaters' head volumes."""
        curvatures = np.zeros(self.constraints.variable_count)
        for reservoir, columns in self.constraints.head_volumes.items():
            curvatures[columns] = self.operation.head_curvature(reservoir)
        return curvatures

    @cached_property
    def marginals(self) -> SampledMarginals:
        """Of the variables that earn by themselves: the plants' flows, and the end stocks."""
        flows = self.operation.flow_marginals()
        if not self.constraints.end_stocks:
            return flows
        stocks = end_stock_marginals(self.constraints, self.variables)
        return SampledMarginals(
            columns=np.concatenate([flows.columns, stocks.columns]),
            grid=np.vstack([flows.grid, stocks.grid]),
            marginals=np.vstack([flows.marginals, stocks.marginals]),
        )

    # The slopes of g.

    @cached_property
    def jacobians(self) -> Jacobians:
        """With each plant's power on its tangent."""
        if self.constraints.is_linear:
            return Jacobians(self.constraints.linear_part, None)
        return self.jacobians_with(self.operation.columns[None], self.operation.tangent_mw_per_m3s()[None])

    def jacobians_with(self, flow_columns: Ints, mw_per_m3s: Floats) -> Jacobians:
        """With other slopes of the power. Both arrays have, for one direction or both, an entry for each plant-step."""
        constraints = self.constraints
        if constraints.is_linear:
            return Jacobians(constraints.linear_part, None)
        operation = self.operation
        every_variable = np.arange(constraints.variable_count)
        powers = constraints.power.ravel()
        blocks = [
            _Slopes(every_variable, every_variable, np.ones(len(every_variable))),
            *self._gate_slopes,
            _Slopes(operation.columns[operation.slope_plant_steps], operation.slope_volumes, operation.flow_slopes),
            _Slopes(constraints.level.ravel(), constraints.volume.ravel(), self._level_slopes.ravel()),
            _Slopes(powers[operation.slope_plant_steps], operation.slope_volumes, operation.power_slopes),
            _Slopes(np.tile(powers, len(flow_columns)), flow_columns.ravel(), mw_per_m3s.ravel()),
        ]
        quantities, variables, slopes = map(np.concatenate, zip(*blocks, strict=True))
        shape = (constraints.matrix.shape[1], constraints.variable_count)
        of_quantities = sparse.csc_array((slopes, (quantities, variables)), shape=shape)
        constraints.horizon.check_time()
        of_constraints = constraints.matrix @ of_quantities
        of_constraints.sort_indices()
        return Jacobians(of_constraints, of_quantities)

    # The Lagrangian.

    def gain_over(self, other: "Iterate", multipliers: Floats) -> float:
        """By how much the Lagrangian (Spirovski eq. 15) is higher here than at another plan."""
        gain = self.operation.earnings - other.operation.earnings - multipliers @ (self.excess - other.excess)
        for reservoir, column in self.constraints.end_stocks.items():
            gain += end_value_gain(self.constraints, reservoir, other.variables[column], self.variables[column])
        return float(gain)

    def residual(self, multipliers: Floats) -> float:
        """The largest breach of the Karush-Kuhn-Tucker conditions, as a share of the river's scales.

        That is a constraint's excess, or the slope of the Lagrangian in a variable, up to the room that it has to
        follow that slope. The two directions are taken apart, since a flow may sit on a kink.
        """
        self.constraints.horizon.check_time()
        scales = self.constraints.scales
        gain_by_rising = self.head_gains - self.jacobians.constraints.T @ multipliers
        gain_by_falling = -gain_by_rising
        columns, _, marginals = self.marginals
        gain_by_rising[columns] += marginals[:, GAP_ABOVE]
        gain_by_falling[columns] -= marginals[:, GAP_BELOW]

        gains = np.array([gain_by_rising, gain_by_falling]) / scales.money_per_m3s
        rooms = np.array([self.high - self.variables, self.variables - self.low]) / scales.flow_m3s
        largest_gain = np.fmin(gains, rooms).max()
        largest_excess = np.abs(self.excess).max() / scales.flow_m3s
        return float(max(largest_gain, largest_excess))

    # Working out the plan.

    def _set_levels(self) -> None:
        self._levels_m = np.empty(self._volumes_hm3.shape)
        self._level_slopes = np.empty(self._volumes_hm3.shape)
        for index, reservoir in enumerate(self.constraints.river.reservoirs):
            around_hm3, width = self._volumes_around(index, self._volumes_hm3[:, index])
            below_m, level_m, above_m = reservoir.storage.level_m(around_hm3)
            self._levels_m[:, index] = level_m
            self._level_slopes[:, index] = (above_m - below_m) / width

    def _volumes_around(self, reservoir: int, volumes_hm3: Floats) -> tuple[Floats, Floats]:
        """Volumes a little below, at and above those given, and the width from first to last in m³/s for a step."""
        storage = self.constraints.river.reservoirs[reservoir].storage
        least_hm3, most_hm3 = storage.span_hm3
        around_hm3 = (volumes_hm3 + _VOLUME_NUDGES * (most_hm3 - least_hm3)).clip(least_hm3, most_hm3)
        width_hm3 = np.maximum(around_hm3[2] - around_hm3[0], 1e-300)
        return around_hm3, width_hm3 / self.constraints.horizon.hm3_per_m3s

    def _limit_gate(self, waterway: int) -> _Slopes:
        """Bound a gate's flow at each step's start volume. Returns how the flow follows it at the same opening."""
        constraints = self.constraints
        source = constraints.river.waterways[waterway].source
        columns = constraints.released[:, waterway]
        start_volumes_hm3 = np.append(constraints.horizon.volume_hm3[source], self._volumes_hm3[:-1, source])
        around_hm3, width = self._volumes_around(source, start_volumes_hm3)
        limits_m3s = constraints.river.gate_limit_m3s(waterway, around_hm3)
        below_m3s, most_m3s, above_m3s = np.minimum(limits_m3s, self.high[columns])
        self.high[columns] = most_m3s
        self.variables[columns] = np.minimum(self.variables[columns], most_m3s)

        opening = ratio(self.variables[columns], most_m3s)
        slopes = opening * (above_m3s - below_m3s) / width
        return _Slopes(columns[1:], constraints.volume[:-1, source], slopes[1:])

    def _limit_plants(self) -> None:
        operation = self.operation
        self.variables[operation.columns] = operation.flows_m3s
        self.low[operation.columns] = operation.low_m3s
        self.high[operation.columns] = operation.high_m3s
        self.variables[operation.idle_columns] = 0
        self.high[operation.idle_columns] = 0

    def _set_slacks_and_excess(self) -> None:
        constraints = self.constraints
        slacks = constraints.slacks
        rows = constraints.slack_rows
        self.variables[slacks] = 0
        quantities = np.concatenate([self.variables, self._levels_m.ravel(), self.operation.power_mw])
        self.excess: Floats = constraints.matrix @ quantities - constraints.target
        self.variables[slacks] = self.excess[rows].clip(self.low[slacks], self.high[slacks])
        self.excess[rows] -= self.variables[slacks]

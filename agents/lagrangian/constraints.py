"""The variables x of a plan, their bounds, and the constraints g(x) = 0 that get a multiplier each.

    g(x) = matrix @ (x, levels(x), powers(x)) − target

The rows are those of the one linear model in `agents/linear`. Levels and powers have columns but are no variables:
an `Iterate` works them out from x. So the matrix is constant, and all that is curved lies in those two.

Every row is an equation. One that allows a range, low ≤ sum ≤ high, becomes sum − slack = 0 with the range as the
bounds of its slack variable. A target needs no slack, and a limit on a single variable needs no row.

Volumes are counted in m³/s for one step, and so is every row.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule

from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm, SparseBuilder, earlier
from ..linear.rule_rows import Expression, rule_rows
from ..linear.water_balance import WaterColumns
from .scales import river_scales

_BALANCE_SOFTNESS = 1.0
_RULE_SOFTNESS = 100.0
"""Where no plan keeps everything, a rule gives way this much more than the water balance."""
_UNLIMITED_FLOWS = 1e5
"""A variable's curve needs two finite ends. So many times the river's scale of flow stands for no limit."""


class Constraints:
    """The problem's constant part. Rows are in the order of time, so that those which share a variable lie close.

    Attributes:
        variable_count: The length of x. The columns of the levels and the powers come after these.
        low, high: By variable. An `Iterate` narrows those of plants and gates to what its heads allow.
        released, pumped, volume: Columns, as in `WaterColumns`.
        level, power: Columns, as [step, reservoir] in m and [step, plant] in MW.
        slacks, slack_rows: The column of each slack, and its row.
        end_stocks: For each reservoir with a water value, the slack that is what it holds or awaits at the end.
        head_volumes: For each reservoir that is a tailwater, the slacks that are the volume behind each step's head.
        matrix, target: As above.
        softness: By row, how readily it gives way where not all can be met.
        balance_rows: As [step, reservoir]. Their multipliers are the water values.
        inexact_rows: Those with a slack, and targets on a level or power: a step meets them only to some rounding.
        is_linear: Whether no row reads a level or power, and no flow limit moves with a volume.
    """

    def __init__(self, horizon: RemainingHorizon) -> None:
        self.horizon = horizon
        self.river = horizon.river
        self.scales = river_scales(horizon)
        self.step_count = len(horizon.steps)
        self.plant_count = len(self.river.plants)
        self._describe_plants()

        self._builder = SparseBuilder()
        self._row_steps: list[Ints] = []
        self._row_softness: list[Floats] = []
        self.slacks: Ints = np.zeros(0, np.int64)
        self.slack_rows: Ints = np.zeros(0, np.int64)
        self.end_stocks: dict[int, int] = {}
        self.head_volumes: dict[int, Ints] = {}
        self._add_columns()
        self._add_rows()
        self._assemble()

    def least_release_m3s(self, plant: int) -> Floats:
        """By step, the least that a plant's reservoir must release, if all of it goes the plant's route; else 0."""
        waterway = self.river.waterways[plant]
        spillway = self.river.waterways[self.river.spillway_of(waterway.source)]
        spills_alike = spillway.target == waterway.target and np.array_equal(spillway.shares, waterway.shares)
        if not spills_alike or self.river.plants_and_gates_of(waterway.source) != [plant]:
            return np.zeros(self.step_count)
        least_m3s, _ = self.horizon.limits(measures.RELEASE, waterway.source)
        return least_m3s.clip(0)

    def _describe_plants(self) -> None:
        horizon = self.horizon
        ends = [(waterway.source, waterway.target) for waterway in self.river.waterways[: self.plant_count]]
        self.plant_reservoirs = np.array(ends, np.int64).reshape(self.plant_count, 2)
        """As [plant, (upper, lower)]. The outlet is −1, which reads some level that the kernel then ignores."""
        self.end_level_weight = float(horizon.simulator.model.river["end_level_weight"][0])
        """The share of a step's end level in the level that gives its head. The rest is its start level."""

        self.sales_per_mw = np.empty((self.step_count, self.plant_count))
        self.pumping_cost_per_mw = np.empty((self.step_count, self.plant_count))
        """By step and plant, for the whole step."""
        for plant in range(self.plant_count):
            price, pump_price = horizon.prices(plant)
            self.sales_per_mw[:, plant] = price * self.river.timeline.step_hours
            self.pumping_cost_per_mw[:, plant] = pump_price * self.river.timeline.step_hours

    # Columns.

    def _add_columns(self) -> None:
        horizon = self.horizon
        builder = self._builder
        by_plant = (self.step_count, self.plant_count)
        by_reservoir = (self.step_count, len(self.river.reservoirs))

        # A plant's bounds follow from its mode, so a limit on its flow takes a row instead.
        flow_limits_m3s = self.river.limits_everywhere(measures.FLOW)[horizon.ahead]
        flow_limits_m3s[:, : self.plant_count] = (0, np.inf)
        least_m3s = flow_limits_m3s[..., 0].clip(0)
        most_m3s = self._finite(flow_limits_m3s[..., 1])
        self.released = builder.columns("released", most_m3s.shape, least_m3s, most_m3s)
        self.pumped = builder.columns("pumped", by_plant, 0, 0)

        storages = [reservoir.storage for reservoir in self.river.reservoirs]
        volume_limits_hm3 = self.river.limits_everywhere(measures.VOLUME)
        least_hm3 = np.maximum(np.column_stack([each.min_hm3 for each in storages]), volume_limits_hm3[..., 0])
        most_hm3 = np.minimum(np.column_stack([each.max_hm3 for each in storages]), volume_limits_hm3[..., 1])
        least_volume = least_hm3[horizon.ahead] / horizon.hm3_per_m3s
        most_volume = most_hm3[horizon.ahead] / horizon.hm3_per_m3s
        self.volume = builder.columns("volume", by_reservoir, least_volume, most_volume)
        self._water = WaterColumns(horizon, self.volume, self.released, self.pumped)

        self.level = builder.columns("level", by_reservoir, -np.inf)
        self.power = builder.columns("power", by_plant, -np.inf)

    def _is_kept_by_bounds(self, rule: Rule) -> bool:
        """Whether it is one of the limits that `_add_columns` takes: on a volume, or a gate's or spillway's flow."""
        if rule.is_target:
            return False
        return rule.measure == measures.VOLUME or (rule.measure == measures.FLOW and rule.index >= self.plant_count)

    def _finite(self, bounds: ArrayLike) -> Floats:
        unlimited = _UNLIMITED_FLOWS * self.scales.flow_m3s
        return np.asarray(np.nan_to_num(bounds, posinf=unlimited, neginf=-unlimited), float)

    # Rows.

    def _add_rows(self) -> None:
        reservoirs = self.river.reservoirs
        self.balance_rows = np.column_stack([self._add_balance(index) for index in range(len(reservoirs))])
        for index, reservoir in enumerate(reservoirs):
            for rule in reservoir.rules:
                self._add_rule(rule)
            if reservoir.spec.water_value_per_hm3 != 0:
                self._add_end_stock(index)

        waterways = self.horizon.simulator.model.waterways
        has_tailwater_reservoir = (waterways["tail_is_reservoir"] & waterways["has_head"]) != 0
        for index in np.unique(waterways["target"][has_tailwater_reservoir]).tolist():
            self._add_head_volumes(index)

        reservoir_rules = {rule for reservoir in reservoirs for rule in reservoir.rules}
        for rule in self.river.rules:
            if rule not in reservoir_rules:
                self._add_rule(rule)

    def _add_balance(self, index: int) -> Ints:
        """Spirovski eqs. 2 and 6. With the final volume, their sum over the day is eq. 13 or 14."""
        name = f"balance.{self.river.reservoirs[index].spec.name}"
        terms, supply_m3s = self._water.balance(index)
        return self._add_equations(name, np.arange(self.step_count), terms, supply_m3s, _BALANCE_SOFTNESS)

    def _add_rule(self, rule: Rule) -> None:
        """A rule on a quantity that has no columns here gets no rows. The simulator then reports any breach of it."""
        if self._is_kept_by_bounds(rule):
            return
        written = rule_rows(self.horizon, rule, self._expression)
        if written is None:
            return
        unit = self._row_unit(rule.measure.quantity)
        terms: list[ColumnTerm] = [(columns, np.divide(factors, unit)) for columns, factors in written.terms]
        low = written.low / unit
        high = written.high / unit
        if rule.is_target and np.array_equal(low, high):
            self._add_equations(written.name, written.steps, terms, low, _RULE_SOFTNESS)
            return
        origin = np.zeros(len(written.steps))
        if rule.measure.quantity in (Quantity.LEVEL, Quantity.VOLUME):
            # The sum can hold a whole level, which may exceed what stands for no limit. So where one side is open, the
            # slack counts from the other.
            np.copyto(origin, low, where=np.isfinite(low) & np.isinf(high))
            np.copyto(origin, high, where=np.isinf(low) & np.isfinite(high))
        self._add_ranges(written.name, written.steps, terms, low - origin, high - origin, _RULE_SOFTNESS, -origin)

    def _expression(self, quantity: Quantity, index: int) -> Expression | None:
        """A quantity of the rules as columns. There are none for unserved water or for counts of units."""
        match quantity:
            case Quantity.VOLUME:
                return Expression([(self.volume[:, index], self.horizon.hm3_per_m3s)])
            case Quantity.LEVEL:
                # Scaled by the mean area, a change of level counts like the water in it.
                area = self.horizon.mean_water_per_m(index)
                return Expression([(self.level[:, index], area)], scale=area)
            case Quantity.POWER:
                return Expression([(self.power[:, index], 1)])
            case Quantity.NET_POWER:
                return Expression([(columns, 1) for columns in self.power.T])
            case _:
                return self._water.expression(quantity, index)

    def _row_unit(self, quantity: Quantity) -> float:
        """What 1 m³/s for a step comes to in a quantity's expression. A rule's rows are divided by it."""
        if quantity is Quantity.VOLUME:
            return self.horizon.hm3_per_m3s
        if quantity in (Quantity.POWER, Quantity.NET_POWER):
            return self.scales.mw_per_m3s
        return 1.0

    def _add_end_stock(self, index: int) -> None:
        """Make the end stock one variable, so that its value is a curve of that variable alone."""
        name = f"end_stock.{self.river.reservoirs[index].spec.name}"
        terms, in_transit_m3s = self._water.end_stock(index)
        after_the_end = np.array([self.step_count])
        slack = self._add_ranges(name, after_the_end, terms, -np.inf, np.inf, _BALANCE_SOFTNESS, in_transit_m3s)
        self.end_stocks[index] = int(slack[0])

    def _add_head_volumes(self, index: int) -> None:
        """Make the volume behind each step's head one variable, so that it can carry the curvature of the head gains.

        A tailwater helps the plant below it and harms the one above, so it can have a best level between its limits.
        Slopes alone would not find that level.
        """
        name = f"head_volume.{self.river.reservoirs[index].spec.name}"
        volume = self.volume[:, index]
        terms: list[ColumnTerm] = [(volume, self.end_level_weight), (earlier(volume), 1 - self.end_level_weight)]
        steps = np.arange(self.step_count)
        self.head_volumes[index] = self._add_ranges(name, steps, terms, -np.inf, np.inf, _BALANCE_SOFTNESS)

    def _add_equations(
        self, name: str, steps: Ints, terms: list[ColumnTerm], target: ArrayLike, softness: float
    ) -> Ints:
        """Add a row for each of the steps, and return the rows."""
        self.horizon.check_time()
        self._row_steps.append(steps)
        self._row_softness.append(np.full(len(steps), softness))
        return self._builder.rows(name, steps.shape, terms, target, target)

    def _add_ranges(
        self,
        name: str,
        steps: Ints,
        terms: list[ColumnTerm],
        low: ArrayLike,
        high: ArrayLike,
        softness: float,
        constant: Floats | float = 0.0,
    ) -> Ints:
        """Add rows of terms + constant = slack, with low ≤ slack ≤ high, and return the slacks."""
        slacks = self._builder.columns(f"slack.{name}", steps.shape, self._finite(low), self._finite(high))
        rows = self._add_equations(name, steps, [*terms, (slacks, -1)], -constant, softness)
        self.slacks = np.append(self.slacks, slacks)
        self.slack_rows = np.append(self.slack_rows, rows)
        return slacks

    # The whole.

    def _assemble(self) -> None:
        """Take the builder's arrays, with the rows sorted by step and the levels and powers moved behind the slacks."""
        written = self._builder.matrix()
        self.horizon.check_time()
        derived = np.append(self.level, self.power)
        variables = np.delete(np.arange(self._builder.column_count), derived)
        column_order = np.append(variables, derived)
        row_order = np.argsort(np.concatenate(self._row_steps), kind="stable")
        self._renumber(new_column=np.argsort(column_order), new_row=np.argsort(row_order))

        self.variable_count = len(variables)
        self.low = written.low[variables]
        self.high = written.high[variables]
        self.target = written.row_low[row_order]
        self.softness = np.concatenate(self._row_softness)[row_order]
        self.matrix: sparse.csc_array = written.factors[:, column_order][row_order]
        self.matrix.sort_indices()
        self.linear_part: sparse.csc_array = self.matrix[:, : self.variable_count]
        """The columns of the variables."""

        curved_rows = self.matrix[:, self.variable_count :].indices
        self.inexact_rows = np.union1d(self.slack_rows, curved_rows)
        self.is_linear = len(curved_rows) == 0 and not self._has_moving_flow_limits()

    def _renumber(self, new_column: Ints, new_row: Ints) -> None:
        """Flows and volumes come first either way, and keep their columns."""
        self.level = new_column[self.level]
        self.power = new_column[self.power]
        self.slacks = new_column[self.slacks]
        self.end_stocks = {index: int(new_column[column]) for index, column in self.end_stocks.items()}
        self.head_volumes = {index: new_column[columns] for index, columns in self.head_volumes.items()}
        self.balance_rows = new_row[self.balance_rows]
        self.slack_rows = new_row[self.slack_rows]

    def _has_moving_flow_limits(self) -> bool:
        if self.horizon.simulator.model.river["limits_need_head"][0]:
            return True
        return any(isinstance(gate.max_flow_m3s, Curve) for gate in self.river.spec.gates)

"""The head-dependent network programme, linearised at a replay.

    maximise    Σ hours × price × power(flow, levels) − start and stop costs + the value of the end stocks
                    − the price impact + reserve sales
    subject to  flow within the limits of the running units at those levels,
                and the water balance and the rules of `linear.network`

This is eqs. 3 to 11 of Catalão, Mariano, Mendes and Ferreira, "Scheduling of head-sensitive cascaded hydro systems: a
comparison based on numerical simulation results", for any power curve. Near a replay's flow₀ and levels₀,

    power(flow, levels) ≈ power(flow, levels₀) + ∂power/∂levels × (levels − levels₀)

The first term is a mix of sampled points (`point_columns`), and the second a tangent (`head_tangents`). Of eq. 11
this keeps all but the product of the change of flow and the change of volume.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.model.river import River
from hydrogym.money import PRICE_IMPACT, RESERVE_SALES, START_COST, STOP_COST
from hydrogym.planning.planner import Task
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule
from hydrogym.simulation.modes import OFF, ModeSampler
from hydrogym.simulation.simulator import Trace

from ..common.deadline import check_time
from ..common.horizon import RemainingHorizon
from ..linear.breaches import NO_PROFIT_PRICE
from ..linear.builder import ColumnTerm
from ..linear.network import NETWORK_MONEY_TERMS, NetworkModel
from ..linear.programme import Solution
from ..linear.rule_rows import Expression, RuleRows
from .end_value import end_stock_hm3, segments_around
from .exempt_starts import ExemptRamp
from .head_tangents import HeadTangents
from .market import PriceImpact, add_reserve_sale, sale_money_per_mw
from .operation import OperatingPoints, ReplayedOperation, StraightRange
from .plant_modes import PlantModeSampler
from .plant_quantities import PlantColumns
from .point_columns import PointColumnWriter

LINEARISED_MONEY_TERMS = NETWORK_MONEY_TERMS | {START_COST, STOP_COST, PRICE_IMPACT, RESERVE_SALES}

_NO_BREACH_M3S = 1e-6
_WASTE_PRICE = 4e-5
"""On turbined water, and a little above that on spill. A mix of distant points makes less power than the plant would,
so under a limit on power the programme must rather spill its surplus than turbine it in that way."""
_LEAST_SPAN_M3S = 1e-3
"""Moves are divided by spans."""
_WATER_VALUE_RADIUS_SHARE = 1e-3
"""Of each flow's span. It is small, so that the duals are the slopes at the replay."""
_EXTRA_INFLOW_M3S = 1e-5
_FORGIVEN_BREACH_FACTOR = 1.01
"""A little room, so that the extra inflow does not make a forgiven breach count again."""


class ProposedSchedule(NamedTuple):
    """A solution of the programme, as the simulator takes it."""

    flows_m3s: Floats
    """By step and waterway."""
    running: Ints
    """By step and unit type."""
    keeps_rules: bool
    """In the programme. Only a replay tells whether it really does."""

    def replay(self, task: Task) -> Trace:
        return task.simulator.run(self.flows_m3s, task.start, self.running)


class Linearised(NetworkModel):
    """The programme at one replay after another. Sampling raises `OutOfTimeError` at the task's time limit.

    The network stays in the solver throughout. Each round drops the plants' points and adds others.

    Attributes:
        operations: How each plant runs in the replay.
        spans_m3s: By step and waterway, the scale of a flow. Trust radii are shares of it.

    Example:
        model = Linearised(task, trace)
        better = model.propose(trace, 0.1 * model.spans_m3s).replay(task)
    """

    def __init__(self, task: Task, trace: Trace, sampler_class: type[PlantModeSampler] = PlantModeSampler) -> None:
        # The network fills these as it is built.
        self._greatest_mw_per_m3s = 0.0
        self._exempt_ramps: list[ExemptRamp] = []
        self._price_impact: PriceImpact | None = None
        super().__init__(RemainingHorizon(task))
        self._network_size = self.programme.size

        self._task = task
        self._plant_count = len(self.river.plants)
        sampler = ModeSampler(task.simulator, partial(check_time, task))
        self._plant_modes = [sampler_class(sampler, self.horizon, plant) for plant in range(self._plant_count)]
        self.spans_m3s = np.broadcast_to(_flow_spans_m3s(self.river), self.released.shape)
        self._points: list[OperatingPoints] = []
        self._weights: list[Ints] = []
        """For each plant: this round's points, and their columns. Both are empty in a round without points."""
        self._linearise(trace)

    @cached_property
    def _plant_columns(self) -> PlantColumns:
        return PlantColumns(self.programme, self.horizon)

    # Setting up a round.

    def centre_on(self, trace: Trace) -> None:
        """Linearise at a replay, unless that is done already."""
        if trace is not self._trace:
            self._linearise(trace)

    def all_points(self, is_rough: bool = False) -> list[OperatingPoints]:
        """For each plant, those of every mode. Rough ones follow the power curves less closely, and are far fewer."""
        return [operation.all_points(is_rough) for operation in self.operations]

    def allow_all_points(
        self, is_rough: bool = False, holds_heads: bool = False
    ) -> tuple[list[OperatingPoints], list[Ints]]:
        """Let each plant run at any mix of its modes, with no trust region. Gives its points, and their columns.

        If it `holds_heads`, rules see the powers and flows of the replay's levels. That solves several times faster.
        """
        points = self.all_points(is_rough)
        self._allow_points(points, np.full(self.released.shape, np.inf), holds_heads)
        return points, self._weights

    def _linearise(self, trace: Trace) -> None:
        self._trace = trace
        volumes_hm3 = trace.volumes_hm3
        true_power = self._plant_columns.needs_true_power
        self.operations = [ReplayedOperation(self.horizon, modes, trace, true_power) for modes in self._plant_modes]
        self._linearise_water(trace)
        self._centre_end_values(trace)
        for ramp in self._exempt_ramps:
            ramp.linearise(self.programme, self.horizon, trace.head_levels_m)
        if self._price_impact is not None:
            money = self._price_impact.centre_on(trace.powers_mw.sum(axis=1))
            self.programme.set_gains(self._price_impact.segments, self._as_gain(money))

        self._head_tangents = HeadTangents(self.horizon, self.volume, volumes_hm3)
        money_per_m = np.zeros(self.volume.shape)
        for operation in self.operations:
            money_per_m += operation.money_per_m
        self.programme.set_gains(self.volume, self._as_gain(self._head_tangents.money_per_volume(money_per_m)))

    def _centre_end_values(self, trace: Trace) -> None:
        for index, end_stock in self._end_stocks.items():
            columns = end_stock.segments
            if len(columns) == 1:  # its water value is a constant
                continue
            stock_hm3 = end_stock_hm3(self.horizon, index, trace.end)
            segments = segments_around(self.horizon, index, stock_hm3, len(columns))
            self.programme.bound_columns(columns, segments.low, segments.high)
            self.programme.set_gains(columns, self._as_gain(segments.value_per_hm3 * self._hm3_per_m3s))
            surplus_money = np.full(end_stock.surplus.shape, segments.surplus_per_hm3 * self._hm3_per_m3s)
            self.programme.set_gains(end_stock.surplus, self._as_gain(surplus_money))
            known_m3s = end_stock.known_m3s - stock_hm3 / self._hm3_per_m3s
            self.programme.bound_rows(end_stock.row, known_m3s, known_m3s)

    def _allow_nearby(self, trace: Trace, radius_m3s: Floats) -> None:
        """Let each flow move by its radius from a replay's, with the same units running."""
        self.centre_on(trace)
        points = []
        straight_ranges = []
        for operation in self.operations:
            nearby = operation.nearby_points(radius_m3s[:, operation.plant])
            points.append(nearby)
            straight_range = operation.straight_range(nearby)
            if straight_range is not None:
                straight_ranges.append(straight_range)

        all_are_straight = len(straight_ranges) == self._plant_count
        if straight_ranges and all_are_straight and not self._plant_columns.tied_to_points:
            self._allow_straight_ranges(straight_ranges, radius_m3s)
        else:
            self._allow_points(points, radius_m3s)

    def _allow_points(self, points: list[OperatingPoints], radius_m3s: Floats, holds_heads: bool = False) -> None:
        self._begin_round(radius_m3s)
        # The points bound the flows, and earn for them.
        self._set_turbined(-np.inf, np.inf, gain=-_WASTE_PRICE if self._plant_columns.needs_true_power else 0.0)
        tangents = self._head_tangents.flattened() if holds_heads else self._head_tangents
        writer = PointColumnWriter(self, self.operations, tangents, self._as_gain)
        self._weights = writer.write(points, self._plant_columns)
        self._points = points

    def _allow_straight_ranges(self, ranges: list[StraightRange], radius_m3s: Floats) -> None:
        """As in the paper, the programme stays a network. Only bounds and gains change, so the solver goes on."""
        self._begin_round(radius_m3s)
        low_m3s = np.column_stack([each.low_m3s for each in ranges])
        high_m3s = np.column_stack([each.high_m3s for each in ranges])
        money_per_m3s = np.column_stack([each.money_per_m3s for each in ranges])
        self._set_turbined(low_m3s, high_m3s, gain=self._as_gain(money_per_m3s))

    def _begin_round(self, radius_m3s: Floats) -> None:
        """Drop the last round's points, and let gates and spillways move by their radius."""
        if self.programme.size != self._network_size:
            self.programme.cut_back(self._network_size)
        self._points = []
        self._weights = []

        gates_and_spillways = np.s_[:, self._plant_count :]
        flows_m3s = self._trace.flows_m3s[gates_and_spillways]
        most_m3s = self._most_m3s[gates_and_spillways]
        low_m3s = (flows_m3s - radius_m3s[gates_and_spillways]).clip(0, most_m3s)
        high_m3s = (flows_m3s + radius_m3s[gates_and_spillways]).clip(0, most_m3s)
        self.programme.bound_columns(self.released[gates_and_spillways], low_m3s, high_m3s)

    def _set_turbined(self, low_m3s: ArrayLike, high_m3s: ArrayLike, gain: ArrayLike) -> None:
        turbined = self.released[:, : self._plant_count]
        self.programme.bound_columns(turbined, low_m3s, high_m3s)
        self.programme.set_gains(turbined, gain)

    # Solutions.

    def propose(self, trace: Trace, radius_m3s: Floats) -> ProposedSchedule | None:
        """The best flows within a radius of a replay's, with the same units running; None if the solve fails."""
        self._allow_nearby(trace, radius_m3s)
        solution = self.programme.solve(self._task.seconds_left)
        return None if solution is None else self.schedule_of(solution)

    def propose_least_move(self, trace: Trace, radius_m3s: Floats, holds_heads: bool) -> ProposedSchedule | None:
        """The same for the flows nearest to the replay's that keep the rules. It is a step of Newton's method."""
        self.centre_on(trace)
        points = [each.nearby_points(radius_m3s[:, each.plant], is_rough=True) for each in self.operations]
        self._allow_points(points, radius_m3s, holds_heads)
        for operation, own_points, weights in zip(self.operations, points, self._weights, strict=True):
            move_m3s = np.abs(own_points.flow_m3s - operation.flow_m3s[own_points.row])
            self.programme.set_gains(weights, -NO_PROFIT_PRICE * move_m3s)
        gates_and_spillways = np.s_[:, self._plant_count :]
        self._charge_distance([(self.released[gates_and_spillways], 1)], trace.flows_m3s[gates_and_spillways])
        solution = self.programme.solve(self._task.seconds_left)
        return None if solution is None else self.schedule_of(solution)

    def _charge_distance(self, flows: list[ColumnTerm], given_m3s: Floats) -> None:
        """For each m³/s between these flows and the given ones, more than it can earn."""
        name = f"distance.{self.programme.row_count}"
        distance = self.programme.columns(name, (*given_m3s.shape, 2), gain=-NO_PROFIT_PRICE, labels=("below", "above"))
        self.programme.rows(name, given_m3s.shape, [*flows, (distance, [1, -1])], given_m3s, given_m3s)

    def schedule_of(self, solution: Solution) -> ProposedSchedule:
        """The flows and the running units of a solution of this round."""
        flows_m3s = self._flows_m3s(solution)
        running = np.zeros(self._trace.fixed_running.shape, np.int64)
        for plant, modes in enumerate(self._plant_modes):
            mode = self._chosen_modes(plant, solution)
            running[:, modes.unit_types] = np.abs(modes.counts[mode])
            flows_m3s[mode == OFF, plant] = 0
        return ProposedSchedule(flows_m3s, running, self.keeps_rules(solution))

    def keeps_rules(self, solution: Solution) -> bool:
        return bool(solution.values[self.slacks].sum() < _NO_BREACH_M3S)

    def _chosen_modes(self, plant: int, solution: Solution) -> Ints:
        """For each step, the mode of the point with the greatest weight."""
        if not self._weights:
            return self.operations[plant].mode
        points = self._points[plant]
        weights = solution.values[self._weights[plant]]
        heaviest_first = np.lexsort((-weights, points.row))
        first_of_step = np.searchsorted(points.row, np.arange(self._step_count))
        return points.mode[heaviest_first[first_of_step]]

    # Water values.

    def water_values_per_hm3(self, trace: Trace) -> Floats | None:
        """What one more hm³ of inflow would earn with the same units running, as [step, reservoir].

        The replay should be a local optimum. None if more water would break a rule, or there is no time to solve.
        """
        self._allow_nearby(trace, _WATER_VALUE_RADIUS_SHARE * self.spans_m3s)
        return self._balance_duals_per_hm3()

    def free_water_values_per_hm3(self) -> Floats | None:
        """The same if any mix of units may run, also of plants that stand still in the replay.

        It may take the price off breaches, so the model is of no further use.
        """
        self.allow_all_points()
        solution = self.programme.solve(self._task.seconds_left)
        if solution is not None and not self.keeps_rules(solution):
            self._forgive_breaches(solution)
        return self._balance_duals_per_hm3()

    def _forgive_breaches(self, solution: Solution) -> None:
        """Take the price off the breaches that cannot be helped, or it would be all that the duals tell."""
        is_breached = solution.values[self.slacks] > 0
        forgiven = self.slacks[is_breached]
        self.programme.bound_columns(forgiven, 0, solution.values[forgiven] * _FORGIVEN_BREACH_FACTOR)
        self.programme.set_gains(forgiven, 0)
        self.slacks = self.slacks[~is_breached]
        self.slack_steps = self.slack_steps[~is_breached]

    def _balance_duals_per_hm3(self) -> Floats | None:
        """At a vertex there are many duals. A little more inflow picks those that price a gain of water, not a loss."""
        rows = np.column_stack([rows for rows, _ in self._balances])
        supply_m3s = np.column_stack([supply_m3s for _, supply_m3s in self._balances])
        raised_m3s = supply_m3s + _EXTRA_INFLOW_M3S

        self.programme.bound_rows(rows, raised_m3s, raised_m3s)
        solution = self.programme.solve(self._task.seconds_left)
        keeps_rules = solution is not None and self.keeps_rules(solution)
        duals = self.programme.duals()[rows] if keeps_rules else None
        self.programme.bound_rows(rows, supply_m3s, supply_m3s)
        if duals is None:
            return None
        return np.asarray(duals * self.money_per_gain / self._hm3_per_m3s)

    # What the network asks for as it is built.

    def _add_plant(self, plant: int) -> None:
        # The flows have no bounds of their own. The points keep their signs, except for what a tangent adds.
        self.programme.bound_columns(self.released[:, plant], -np.inf, np.inf)
        if self.river.plants[plant].most_pump_flow_m3s > 0:
            self.programme.bound_columns(self.pumped[:, plant], -np.inf, np.inf)
        else:
            self.programme.bound_columns(self.pumped[:, plant], 0, 0)

        _, mw_per_m3s = self.horizon.full_load(plant, self.horizon.working_levels_m(plant))
        prices = np.stack(self.horizon.prices(plant), axis=1)
        money_per_m3s = self.river.timeline.step_hours * prices * mw_per_m3s
        self._most_earnings.append(np.abs(money_per_m3s).max())
        self._greatest_mw_per_m3s = max(self._greatest_mw_per_m3s, mw_per_m3s.max())

    def _most_mw_per_m3s(self) -> float:
        return self._greatest_mw_per_m3s

    def _plant_expression(self, quantity: Quantity, index: int) -> Expression | None:
        return self._plant_columns.expression(quantity, index)

    def _add_rule_rows(self, rule: Rule, written: RuleRows) -> Ints:
        """A ramp that exempts starts has rows of their own for its rises and its falls."""
        if not rule.exempts_starts:
            return super()._add_rule_rows(rule, written)
        endless = np.full(len(written.steps), np.inf)
        rises = written._replace(name=f"{written.name}.rise", low=-endless)
        falls = written._replace(name=f"{written.name}.fall", high=endless)
        all_rows = [np.zeros(0, np.int64)]
        for sign, side, limit in ((1, rises, written.high), (-1, falls, written.low)):
            if np.isfinite(limit).any():
                rows = super()._add_rule_rows(rule, side)
                self._exempt_ramps.append(ExemptRamp(rule, sign, rows, limit, self._plant_columns.off(rule.index)))
                all_rows.append(rows)
        return np.concatenate(all_rows)

    def _soft_rates(self, rule: Rule) -> Floats:
        """Reserve that is not held already costs its price, as a sale below 0."""
        rates = super()._soft_rates(rule)
        for reserve in self.river.reserves:
            if rule.measure.reads(reserve.room):
                rates = (rates - sale_money_per_mw(self.horizon, reserve)).clip(0)
        return rates

    def _add_market(self) -> None:
        if not self.river.plants:
            return
        if self.river.price_slope_per_mw is not None:
            net_power = self._plant_columns.of(Quantity.NET_POWER)
            self._price_impact = PriceImpact(self.programme, self.horizon, net_power)
            self._most_earnings.append(self._price_impact.most_money_per_mw * self._greatest_mw_per_m3s)
        for reserve in self.river.reserves:
            if reserve.is_sold:
                sale = add_reserve_sale(self.programme, self.horizon, reserve, self._plant_columns.of(reserve.room))
                self._earn(sale, sale_money_per_mw(self.horizon, reserve))


def _flow_spans_m3s(river: River) -> Floats:
    """By waterway: a plant's greatest flow; and for a gate or spillway, the greatest of any plant or inflow."""
    plant_spans_m3s = [max(plant.most_flow_m3s, plant.most_pump_flow_m3s) for plant in river.plants]
    peak_inflows_m3s = [np.abs(reservoir.inflow_m3s).max() for reservoir in river.reservoirs]
    spans_m3s = np.full(len(river.waterways), max(plant_spans_m3s + peak_inflows_m3s), dtype=float)
    spans_m3s[: len(river.plants)] = plant_spans_m3s
    return spans_m3s.clip(_LEAST_SPAN_M3S)

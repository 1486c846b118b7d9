"""The head-dependent network programme (Catalão eqs. 3 to 11), linearised at a replay."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.model.curves import evaluate
from hydrogym.money import START_COST
from hydrogym.planning.planner import Task
from hydrogym.rules.quantities import Quantity
from hydrogym.simulation.modes import OFF, ModeSampler
from hydrogym.simulation.simulator import Trace

from ..common.deadline import check_time
from ..common.horizon import RemainingHorizon
from ..linear.builder import ColumnTerm
from ..linear.network import NETWORK_MONEY_TERMS, NetworkModel, tangent
from ..linear.programme import Solution
from ..linear.rule_rows import Expression
from .operation import Operation, Points
from .plant_modes import Modes

LINEARISED_MONEY_TERMS = NETWORK_MONEY_TERMS | {START_COST}

_LEAST_COEFFICIENT = 2e-9
"""HiGHS drops smaller ones."""
_NO_BREACH_M3S = 1e-6
_EXTRA_M3S, _DUAL_SHARE, _FORGIVEN = 1e-5, 1e-3, 1.01


class Proposal(NamedTuple):
    flows_m3s: Floats
    running: Ints
    keeps_rules: bool


class Linearised(NetworkModel):
    """In each step a plant runs at a mix of points, sampled at the replay's levels.

    A change of level then moves its flow and power along their tangents. For eq. 11 this keeps all but the product
    of the change of flow and the change of volume.
    """

    def __init__(self, task: Task, trace: Trace, modes: type[Modes] = Modes) -> None:
        self._defined: dict[tuple[Quantity, int], Ints] = {}
        """Columns for the powers and counts of units that rules read. Each round ties them to its points."""
        self._mw_per_m3s = 0.0
        super().__init__(RemainingHorizon(task))
        sampler = ModeSampler(task.simulator, partial(check_time, task))
        self._modes = [modes(sampler, self.horizon, plant) for plant in range(len(self.river.plants))]
        self._lasting_size = self.programme.size
        self._task = task
        plants = [max(station.most_flow_m3s, station.most_pump_flow_m3s) for station in self.river.plants]
        widest = max(*plants, *(np.abs(reservoir.inflow_m3s).max() for reservoir in self.river.reservoirs), 1e-3)
        spans_m3s = np.append(plants, np.full(len(self.river.waterways) - len(plants), widest)).clip(1e-3)
        self.spans_m3s = np.broadcast_to(spans_m3s, self.released.shape)
        self._linearise(trace)

    def centre_on(self, trace: Trace) -> None:
        if trace is not self._trace:
            self._linearise(trace)

    def _linearise(self, trace: Trace) -> None:
        self._trace, volumes_hm3 = trace, np.asarray(trace.reservoirs["volume_hm3"], float)
        self.operations = [Operation(self.horizon, modes, trace) for modes in self._modes]
        self._set_tangents(volumes_hm3)
        self._centre_water_values(trace.end)
        self._volumes = volumes_hm3 / self._hm3_per_m3s
        self._level_slopes = self._hm3_per_m3s * np.column_stack(
            [
                tangent(reservoir.storage.level_m, volumes, reservoir.storage.span_hm3)[1]
                for reservoir, volumes in zip(self.river.reservoirs, volumes_hm3.T, strict=True)
            ]
        )
        money_per_m = sum((each.money_per_m for each in self.operations), np.zeros(self.volume.shape))
        at_end, at_start = self._by_volume(money_per_m)
        self.programme.set_gains(self.volume, self._as_gain(at_end + np.roll(at_start, -1, axis=0)))

    def allow(self, points: list[Points], radius_m3s: Floats) -> list[Ints]:
        """Let each plant run at its points, and gates and spills move by the radius. Gives the points' columns."""
        self._begin_round(radius_m3s, -np.inf, np.inf, 0.0)
        defining_rows = {key: self._define_plant_quantity(*key) for key in self._defined}
        self._points = points
        self._weights = [self._add_points(*pair, defining_rows) for pair in zip(self.operations, points, strict=True)]
        return self._weights

    def proposal(self, solution: Solution) -> Proposal:
        plan = self._plan(solution)
        running = np.zeros(self._trace.fixed_running.shape, np.int64)
        for plant, modes in enumerate(self._modes):
            mode = self.operations[plant].mode
            if self._weights:
                points = self._points[plant]
                order = np.lexsort((-solution.values[self._weights[plant]], points.row))
                mode = points.mode[order[np.searchsorted(points.row, np.arange(self._step_count))]]
            running[:, modes.kinds] = np.abs(modes.counts[mode])
            plan.flows_m3s[mode == OFF, modes.plant] = 0
        return Proposal(plan.flows_m3s, running, self.keeps_rules(solution))

    def keeps_rules(self, solution: Solution) -> bool:
        return bool(solution.values[self.slacks].sum() < _NO_BREACH_M3S)

    def propose(self, trace: Trace, radius_m3s: Floats) -> Proposal | None:
        """The best flows within a radius of a replay's, with the same units running."""
        self._allow_nearby(trace, radius_m3s)
        solution = self.programme.solve(self._task.seconds_left)
        return None if solution is None else self.proposal(solution)

    def water_values_per_hm3(self, trace: Trace) -> Floats | None:
        """The balances' duals at an optimum, as [step, lake]; None where more water would break a rule.

        At a vertex there are many duals. A little more inflow picks those that price a gain of water, not a loss.
        """
        self._allow_nearby(trace, _DUAL_SHARE * self.spans_m3s)
        return self._balance_duals_per_hm3()

    def free_water_values_per_hm3(self) -> Floats | None:
        """The same if any mix of units may run, also of plants that stand still in the replay. It uses the model up."""
        self.allow([operation.choices() for operation in self.operations], np.full(self.released.shape, np.inf))
        if (solution := self.programme.solve(self._task.seconds_left)) is not None and not self.keeps_rules(solution):
            # What cannot be helped is forgiven, or its price would be all that the values tell.
            lost = solution.values[self.slacks] > 0
            self.programme.bound_columns(self.slacks[lost], 0, solution.values[self.slacks[lost]] * _FORGIVEN)
            self.programme.set_gains(self.slacks[lost], 0)
            self.slacks = self.slacks[~lost]
        return self._balance_duals_per_hm3()

    def _balance_duals_per_hm3(self) -> Floats | None:
        rows, supply_m3s = (np.column_stack(part) for part in zip(*self._balances, strict=True))
        self.programme.bound_rows(rows, supply_m3s + _EXTRA_M3S, supply_m3s + _EXTRA_M3S)
        solution, duals = self.programme.solve(self._task.seconds_left), self.programme.duals()[rows]
        self.programme.bound_rows(rows, supply_m3s, supply_m3s)
        if solution is None or not self.keeps_rules(solution):
            return None
        return np.asarray(duals * self.money_per_gain / self._hm3_per_m3s)

    def _allow_nearby(self, trace: Trace, radius_m3s: Floats) -> None:
        self.centre_on(trace)
        points = [each.nearby(radius_m3s[:, plant]) for plant, each in enumerate(self.operations)]
        lines = [each.line(own) for each, own in zip(self.operations, points, strict=True)]
        if self._defined or not lines or any(line is None for line in lines):
            self.allow(points, radius_m3s)
            return
        # As in the paper, the programme stays a network. Only bounds and gains change, so the solver goes straight on.
        low_m3s, high_m3s, money_per_m3s = np.array(lines).transpose(1, 2, 0)
        self._begin_round(radius_m3s, low_m3s, high_m3s, self._as_gain(money_per_m3s))
        self._weights = []

    def _begin_round(self, radius_m3s: Floats, low_m3s: ArrayLike, high_m3s: ArrayLike, gains: ArrayLike) -> None:
        """Drop the last round's points. Gates and spills move by the radius; the rest is for the plants' flows."""
        programme, plants = self.programme, len(self._modes)
        if programme.size != self._lasting_size:
            programme.cut_back(self._lasting_size)
        flows, radius = self._trace.flows_m3s[:, plants:], radius_m3s[:, plants:]
        programme.bound_columns(
            self.released[:, plants:], *np.clip([flows - radius, flows + radius], 0, self._most_m3s[:, plants:])
        )
        programme.bound_columns(self.released[:, :plants], low_m3s, high_m3s)
        programme.set_gains(self.released[:, :plants], gains)

    def _add_plant(self, plant: int) -> None:
        # The points keep the flows' signs, except for what a tangent adds.
        self.programme.bound_columns(self.pumped[:, plant], 0, 0)
        for columns, _ in self._directions(plant):
            self.programme.bound_columns(columns, -np.inf, np.inf)
        mw_per_m3s = self.horizon.full_load(plant, self.horizon.working_levels_m(plant))[1]
        money = self.river.timeline.step_hours * np.stack(self.horizon.prices(plant), axis=1) * mw_per_m3s
        self._most_earnings.append(np.abs(money).max())
        self._mw_per_m3s = max(self._mw_per_m3s, mw_per_m3s.max())

    def _directions(self, plant: int) -> list[tuple[Ints, int]]:
        pumps = self.river.plants[plant].most_pump_flow_m3s > 0
        return [(self.released[:, plant], 1), (self.pumped[:, plant], -1)][: 1 + pumps]

    def _most_mw_per_m3s(self) -> float:
        return self._mw_per_m3s

    def _plant_expression(self, quantity: Quantity, index: int) -> Expression:
        if (quantity, index) not in self._defined:
            name = f"{quantity.name.lower()}.{index}"
            self._defined[quantity, index] = self.programme.columns(name, (self._step_count,), -np.inf)
        return Expression([(self._defined[quantity, index], 1)])

    def _define_plant_quantity(self, quantity: Quantity, index: int) -> Ints:
        now = np.zeros(self._step_count)
        per_m = np.zeros(self.volume.shape)
        for operation in self.operations:
            own = _part_in(quantity, index, operation.modes, operation.mode, operation.power_mw)
            if own is None:
                continue
            now += own
            if quantity is not Quantity.RUNNING:
                per_m += operation.mw_per_m
        return self._define(f"{quantity.name.lower()}.{index}", self._defined[quantity, index], now, per_m)

    def _add_points(
        self, operation: Operation, points: Points, defining_rows: dict[tuple[Quantity, int], Ints]
    ) -> Ints:
        name = self.river.plants[operation.modes.plant].spec.name
        row, plant = points.row, operation.modes.plant
        terms: list[ColumnTerm] = [(self.programme.rows(f"weight_sum.{name}", (self._step_count,), [], 1, 1)[row], 1)]
        for columns, sign in self._directions(plant):
            flows_m3s = (sign * operation.flow_m3s).clip(0)
            rows = self._define(
                f"{'released' if sign > 0 else 'pumped'}.{name}",
                columns,
                flows_m3s,
                sign * operation.m3s_per_m * (flows_m3s > 0)[:, None],
            )
            terms.append((rows[row], (sign * points.flow_m3s).clip(0) - flows_m3s[row]))
        for (quantity, index), rows in defining_rows.items():
            now = _part_in(quantity, index, operation.modes, operation.mode, operation.power_mw)
            at_points = _part_in(quantity, index, operation.modes, points.mode, points.power_mw)
            if now is not None and at_points is not None:
                terms.append((rows[row], at_points - now[row]))
        if (points.mode != operation.mode[row]).any():
            terms += self._add_starts(operation, points)
        gains = self._as_gain(points.money - operation.money[row])
        return self.programme.columns(
            f"weight.{name}", row.shape, 0, np.where(points.usable, np.inf, 0), gains, in_rows=terms
        )

    def _add_starts(self, operation: Operation, points: Points) -> list[ColumnTerm]:
        """Starts are at least each rise in a count of turbines or pumps. Gives the points' part in those rows."""
        modes, terms = operation.modes, list[ColumnTerm]()
        before = self.horizon.running_before[modes.kinds]
        for side, kind in np.argwhere(modes.start_costs > 0).tolist():
            sign = -1 if side else 1
            name = f"{'pump' if side else 'turbine'}_starts.{modes.kinds.start + kind}"
            starts = self.programme.columns(
                name, (self._step_count,), gain=-self._as_gain(modes.start_costs[side, kind])
            )
            low = np.append(-max(sign * before[kind], 0), np.zeros(self._step_count - 1))
            rows = np.append(self.programme.rows(f"{name}.rise", (self._step_count,), [(starts, 1)], low, np.inf), -1)
            counts = (sign * modes.counts[points.mode, kind]).clip(0)
            terms += [(rows[points.row], -counts), (rows[points.row + 1], counts)]
        return terms

    def _define(self, name: str, columns: Ints, now: Floats, per_m: Floats) -> Ints:
        """Rows that make the columns what they are now, plus the change through the levels and any later terms."""
        terms, constant = list[ColumnTerm]([(columns, -1)]), -now
        for lag, slopes in enumerate(self._by_volume(per_m) if per_m.any() else []):
            factors = np.where(np.abs(slopes) > _LEAST_COEFFICIENT, slopes, 0)
            constant = constant + (factors * np.roll(self._volumes, lag, axis=0)).sum(axis=1)
            terms.append((np.roll(self.volume, lag, axis=0), factors))
        return self.programme.rows(f"define.{name}", (self._step_count,), terms, constant, constant)

    def _by_volume(self, per_m: Floats) -> list[Floats]:
        """Slopes by the levels that set each step's head, as slopes by its end and start volumes (eqs. 5 and 6)."""
        weight = self.horizon.simulator.model.river["end_level_weight"][0]
        at_start = (1 - weight) * per_m * np.roll(self._level_slopes, 1, axis=0)
        at_start[0] = 0  # that volume is given
        return [weight * per_m * self._level_slopes, at_start]

    def _centre_water_values(self, end: Floats) -> None:
        """Cut each water value curve ever finer towards the replay's end stock."""
        for index, (stock, row, late_m3s) in self._end_stocks.items():
            if len(stock) == 1:
                continue
            reservoir, record = self.river.reservoirs[index], self.horizon.simulator.model.reservoirs[index]
            state = end[record["state_at"] :]
            now_hm3 = (
                state[layout.VOLUME] + state[layout.TRANSIT :][: record["transit_steps"]].sum() * self._hm3_per_m3s
            )
            reach_hm3 = max(
                np.ptp(reservoir.storage.span_hm3), now_hm3 - reservoir.storage.span_hm3[0], self._hm3_per_m3s
            )
            edges_hm3 = np.append(0, np.geomspace(1e-5, 1, len(stock) // 2)) * reach_hm3
            middles_hm3 = now_hm3 + np.outer([-1, 1], edges_hm3[:-1] + edges_hm3[1:]) / 2
            less, more = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=middles_hm3.clip(0))
            # Where the value rises with the stock, its tangent stands in, which never promises too much.
            here = (less[0] + more[0]) / 2
            values = np.append(np.maximum.accumulate(less.clip(here)), np.minimum.accumulate(more.clip(None, here)))
            widths = np.append(np.diff(edges_hm3)[:-1] / self._hm3_per_m3s, np.inf)
            lows, highs = np.append(-widths, np.zeros_like(widths)), np.append(np.zeros_like(widths), widths)
            self.programme.bound_columns(stock, lows, highs)
            self.programme.set_gains(stock, self._as_gain(values * self._hm3_per_m3s))
            known = late_m3s - now_hm3 / self._hm3_per_m3s
            self.programme.bound_rows(row, known, known)


def _part_in(quantity: Quantity, index: int, modes: Modes, mode: Ints, power_mw: Floats) -> Floats | None:
    """What a plant adds to a quantity that rules read, in these modes and at these powers. None if it has no part."""
    if quantity is Quantity.NET_POWER:
        return power_mw
    if quantity is Quantity.POWER:
        return power_mw if index == modes.plant else None
    if modes.kinds.start <= index < modes.kinds.stop:
        return np.asarray(modes.counts[mode, index - modes.kinds.start].clip(0), float)
    return None

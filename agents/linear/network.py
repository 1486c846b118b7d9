"""The river as a network programme, after Catalão, Mariano, Mendes and Ferreira, "Scheduling of head-sensitive
cascaded hydro systems: a comparison based on numerical simulation results".

    maximise    what the plants earn + the value of the end stocks − the price of every breach
    subject to  the water balance, the limits of volumes and gates, and each rule's rows with slack on either side

Rules are elastic, so there is always a solution, and it breaks the hard ones as little as it can. Levels, areas and
gate limits are curves of volume, and enter by their tangents. A subclass says what the plants make of their flows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.stocks import end_stock_value
from hydrogym.money import END_VALUE, PUMPING_COST, SALES, SOFT_PENALTY
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .breaches import INSISTING_PRICE, MOST_GAIN, NO_PROFIT_PRICE, PHYSICS_PRICE, PRESSING_PRICE, hard_price
from .builder import NO_COLUMN, ColumnTerm
from .cut_rows import add_cuts
from .losses import EvaporationRows, unservable_m3s
from .programme import Solution
from .rule_rows import Expression, RuleRows, rule_rows, steps_needed
from .timed_programme import TimedProgramme
from .water_balance import WaterColumns

NETWORK_MONEY_TERMS = frozenset({SALES, PUMPING_COST, END_VALUE, SOFT_PENALTY})
"""What every subclass represents."""

_EARLY_SPILL_PRICE = 1e-5
"""Among equal plans it picks the one that spills least, and latest."""
_VALUE_SEGMENTS = 64
_WATER_QUANTITIES = (Quantity.VOLUME, Quantity.LEVEL, Quantity.RELEASE, Quantity.UNSERVED, Quantity.FLOW)

Linearisation = Callable[[Floats, Trace | None], None]
"""Makes a part of the programme exact at some volumes, given by step and reservoir, and at their replay if any."""


class NetworkPlan(NamedTuple):
    flows_m3s: Floats
    """Signed, by step and waterway."""
    cycled_m3s: Floats
    """What each plant both pumps and generates."""
    breach: float
    """Of all hard rules, in m³/s for a step."""
    objective: float
    is_pressed_up: Bools
    is_pressed_down: Bools
    """By step and plant: whether the breach would shrink if the flow could pass its upper bound, or its lower."""


class EndStock(NamedTuple):
    """What a reservoir with a water value holds or awaits at the end."""

    segments: Ints
    """The columns that it is cut into, each with its own value."""
    surplus: Ints
    """A column for what the reservoir can neither hold nor use; none where no water is ever in transit to it."""
    row: Ints
    known_m3s: float
    """The part that was already in transit at the start."""


class NetworkModel(ABC):
    """`released`, `pumped` and `volume` are the columns of `WaterColumns`.

    At the time limit of the horizon's task, building or changing the model raises `OutOfTimeError`.
    """

    def __init__(self, horizon: RemainingHorizon) -> None:
        self.horizon = horizon.on_clock()
        self.river = horizon.river
        self.programme = TimedProgramme(self.horizon.seconds_left)
        self.slacks: Ints = np.zeros(0, np.int64)
        """The columns by which hard rules are broken."""
        self.slack_steps: Ints = np.zeros(0, np.int64)
        """The step of each."""
        self.gate_tangents: dict[int, Ints] = {}
        """For each gate whose limit is a curve: the rows that hold its flow under a tangent, from the second step."""
        self._step_count = len(horizon.steps)
        self._hm3_per_m3s = horizon.hm3_per_m3s
        self._balances: list[tuple[Ints, Floats]] = []
        """For each reservoir: its rows, and their right-hand sides."""
        self._end_stocks: dict[int, EndStock] = {}
        self._levels: dict[int, Expression] = {}
        self._plant_rules: list[tuple[Rule, Ints]] = []
        """The rules on powers and unit counts, with their rows."""
        self._linearisations: list[Linearisation] = []
        self._earnings: list[tuple[Ints, Floats]] = []
        self._soft_breaches: Ints = np.zeros(0, np.int64)
        self._physical_soft_breaches: list[tuple[Ints, Floats]] = []
        """The simulator allows these only for lack of water, so the programme must never choose one for profit."""
        self._most_earnings: list[float] = []
        """The most that 1 m³/s for a step can earn, at each place where it earns."""
        self._build()

    @property
    def money_per_gain(self) -> float:
        """The money in one unit of the programme's objective."""
        return self._money_scale / MOST_GAIN

    def bound_plants(self, low_m3s: Floats, high_m3s: Floats) -> None:
        """Bound the plants' flows, given as [step, plant] and negative for pumping."""
        turbined = self.released[:, : len(self.river.plants)]
        self.programme.bound_columns(turbined, low_m3s.clip(0), high_m3s.clip(0))
        self.programme.bound_columns(self.pumped, (-high_m3s).clip(0), (-low_m3s).clip(0))

    def insist_on_soft_rules(self) -> None:
        """Break a soft rule only where hard ones or the water demand it, whatever its rate."""
        self.programme.set_gains(self._soft_breaches, -INSISTING_PRICE)

    def solve(self, seconds: float) -> NetworkPlan | None:
        """The optimum; None if there is none, or no time to find it."""
        solution = self.programme.solve(seconds)
        if solution is None:
            return None
        plants = len(self.river.plants)
        turbined = self.released[:, :plants]
        breach = float(solution.values[self.slacks].sum())
        reduced_costs = self.programme.reduced_costs() if breach > 0 else np.zeros_like(solution.values)
        gain_of_rise = np.stack([reduced_costs[turbined], -reduced_costs[self.pumped]])
        return NetworkPlan(
            flows_m3s=self._flows_m3s(solution),
            cycled_m3s=np.minimum(solution.values[turbined], solution.values[self.pumped]).clip(0),
            breach=breach,
            objective=solution.objective,
            is_pressed_up=gain_of_rise.max(axis=0) > PRESSING_PRICE,
            is_pressed_down=gain_of_rise.min(axis=0) < -PRESSING_PRICE,
        )

    @abstractmethod
    def _add_plant(self, plant: int) -> None:
        """Give a plant's flows their earnings."""

    @abstractmethod
    def _plant_expression(self, quantity: Quantity, index: int) -> Expression | None:
        """A power, a room or a count of units as columns, or None if the model has none for it."""

    @abstractmethod
    def _most_mw_per_m3s(self) -> float:
        """Of any plant."""

    def _build(self) -> None:
        river = self.river
        self._add_water_columns()
        for index, reservoir in enumerate(river.reservoirs):
            self._add_balance(index)
            for rule in sorted(reservoir.rules, key=lambda rule: not rule.type.is_physical):
                self._add_rule(rule)
            self._add_water_value(index)
        for index, waterway in enumerate(river.waterways[: river.first_spillway]):
            if index < len(river.plants):
                self._add_plant(index)
            else:
                self._add_gate(index)
            for rule in waterway.rules:
                if not reads_plants(rule):
                    self._add_rule(rule)
        self._add_cuts()
        # These come last, since they need every plant.
        for rule in filter(reads_plants, river.rules):
            self._add_rule(rule)
        self._add_market()

        self._money_scale = sum(self._most_earnings) or 1.0
        for columns, money in self._earnings:
            self.programme.set_gains(columns, self._as_gain(money))
        for columns, money in self._physical_soft_breaches:
            self.programme.set_gains(columns, -np.maximum(self._as_gain(money), NO_PROFIT_PRICE))
        earliness = np.linspace(2, 1, self._step_count)[:, None]
        self.programme.set_gains(self.released[:, river.first_spillway :], -_EARLY_SPILL_PRICE * earliness)
        for linearise in self._linearisations:
            linearise(np.tile(self.horizon.volume_hm3, (self._step_count, 1)), None)

    def _add_market(self) -> None:  # noqa: B027  (most subclasses have nothing to add)
        """Its terms beyond the price of energy, in a model that represents them."""

    def _add_cuts(self) -> None:
        if self.river.cuts is not None:
            worth, money_a_unit = add_cuts(self.programme, self._water, self.river.cuts)
            self._earn(worth, np.array([money_a_unit]))

    def _as_gain(self, money: Floats) -> Floats:
        return money * MOST_GAIN / self._money_scale

    def _earn(self, columns: Ints, money: Floats) -> None:
        """Let columns earn. Their gains are set once the scale of all money is known."""
        self._earnings.append((columns, money))
        self._most_earnings.append(np.abs(money).max())

    def _linearise_water(self, trace: Trace) -> None:
        """Make levels, areas and gate limits exact at a replay."""
        volumes_hm3 = trace.volumes_hm3
        for linearise in self._linearisations:
            linearise(volumes_hm3, trace)

    def _flows_m3s(self, solution: Solution) -> Floats:
        """Signed, by step and waterway."""
        flows_m3s = solution.values[self.released].clip(0)
        flows_m3s[:, : len(self.river.plants)] -= solution.values[self.pumped].clip(0)
        return flows_m3s

    def _add_water_columns(self) -> None:
        river = self.river
        steps = self._step_count
        waterway_names = [column.removesuffix("_m3s") for column in river.columns]
        plant_names = [plant.spec.name for plant in river.plants]
        reservoir_names = [reservoir.spec.name for reservoir in river.reservoirs]
        storages = [reservoir.storage for reservoir in river.reservoirs]
        least_hm3 = np.minimum([storage.span_hm3[0] for storage in storages], self.horizon.volume_hm3)
        most_hm3 = np.stack([storage.max_hm3[self.horizon.ahead] for storage in storages], axis=1)

        self.released = self.programme.columns("released", (steps, len(waterway_names)), labels=waterway_names)
        self.pumped = self.programme.columns("pumped", (steps, len(plant_names)), labels=plant_names)
        self.volume = self.programme.columns(
            "volume",
            most_hm3.shape,
            least_hm3 / self._hm3_per_m3s,
            most_hm3 / self._hm3_per_m3s,
            labels=reservoir_names,
        )
        self._water = WaterColumns(self.horizon, self.volume, self.released, self.pumped)
        self._most_m3s = np.full(self.released.shape, np.inf)
        """What gates and spillways can pass at any volume."""

    def _add_segments(self, plant: int, widths_m3s: Floats) -> Ints:
        """Columns, as [step, segment], that add up to a plant's release."""
        name = self.river.plants[plant].spec.name
        segments = self.programme.columns(f"segment.{name}", widths_m3s.shape, 0, widths_m3s)
        terms: list[ColumnTerm] = [(segments, 1), (self.released[:, plant], -1)]
        self.programme.rows(f"segment_sum.{name}", (self._step_count,), terms, 0, 0)
        return segments

    def _add_balance(self, index: int) -> None:
        reservoir = self.river.reservoirs[index]
        name = reservoir.spec.name
        shape = (self._step_count,)
        terms, known_m3s = self._water.balance(index)
        if reservoir.demand_m3s[self.horizon.ahead].any():
            terms += [(unserved, -1) for unserved in self._add_unserved(index)]
        if reservoir.evaporation is not None:
            evaporation = EvaporationRows(self.programme, self.horizon, index, self.volume[:, index], PHYSICS_PRICE)
            self._count_as_slack(evaporation.left_out, np.arange(self._step_count))
            self._linearisations.append(evaporation.linearise)
            terms.append((evaporation.evaporated, 1))
        rows = self.programme.rows(f"balance.{name}", shape, terms, known_m3s, known_m3s)
        self._balances.append((rows, known_m3s))

    def _add_unserved(self, index: int) -> list[Ints]:
        """The columns of the demand that finds no water. Under a soft rule, what a replay lacks costs just its rate."""
        reservoir = self.river.reservoirs[index]
        name = reservoir.spec.name
        demand_m3s = reservoir.demand_m3s[self.horizon.ahead]
        unserved = self.programme.columns(f"unserved.{name}", demand_m3s.shape, 0, demand_m3s, -PHYSICS_PRICE)
        rule = next(rule for rule in reservoir.rules if rule.measure.reads(Quantity.UNSERVED))
        if not rule.is_soft:
            self._count_as_slack(unserved, np.arange(self._step_count))
            return [unserved]

        money = self._soft_rates(rule)
        unservable = self.programme.columns(f"unservable.{name}", demand_m3s.shape, 0, 0)
        self._physical_soft_breaches.append((unserved, money))
        self._earn(unservable, -money)

        def set_bounds(_: Floats, trace: Trace | None) -> None:
            if trace is not None:
                lacking_m3s = unservable_m3s(self.horizon, index, trace)
                self.programme.bound_columns(unservable, 0, lacking_m3s)
                self.programme.bound_columns(unserved, 0, (demand_m3s - lacking_m3s).clip(0))

        self._linearisations.append(set_bounds)
        return [unserved, unservable]

    def _add_rule(self, rule: Rule) -> None:
        written = rule_rows(self.horizon, rule, self._expression, self.programme)
        if written is not None:
            rows = self._add_rule_rows(rule, written)
            if reads_plants(rule):
                self._plant_rules.append((rule, rows))

    def _add_rule_rows(self, rule: Rule, written: RuleRows) -> Ints:
        count = len(written.steps)
        if not rule.is_soft:
            price = hard_price(rule, self.river, self._most_mw_per_m3s() if rule.unit == "MW" else 0.0)
            return self._elastic_rows(written.name, written.steps, written.terms, written.low, written.high, price)

        breach = self.programme.columns(f"breach.{written.name}", (count, 2), labels=("below", "above"))
        money = self._soft_rates(rule)[written.steps, None] / written.scale
        if rule.type.is_physical:
            self._physical_soft_breaches.append((breach, money))
        else:
            self._earn(breach, -money)
            self._soft_breaches = np.append(self._soft_breaches, breach)
        return self.programme.rows(
            written.name, (count,), [*written.terms, (breach, [1, -1])], written.low, written.high
        )

    def _soft_rates(self, rule: Rule) -> Floats:
        """By step: what the programme charges for one unit of a soft rule's breach."""
        return np.full(self._step_count, rule.soft_rate)

    def _elastic_rows(
        self, name: str, steps: Ints, terms: list[ColumnTerm], low: ArrayLike, high: ArrayLike, price: float
    ) -> Ints:
        slack = self.programme.columns(f"breach.{name}", (len(steps), 2), gain=-price, labels=("below", "above"))
        self._count_as_slack(slack, steps.repeat(2))
        return self.programme.rows(name, steps.shape, [*terms, (slack, [1, -1])], low, high)

    def _count_as_slack(self, columns: Ints, steps: Ints) -> None:
        self.slacks = np.append(self.slacks, columns)
        self.slack_steps = np.append(self.slack_steps, steps)

    def _expression(self, quantity: Quantity, index: int) -> Expression | None:
        """Unserved water has none: its columns in the balance are themselves slack at a high price."""
        if quantity not in _WATER_QUANTITIES:
            return self._plant_expression(quantity, index) if self.river.plants else None
        if quantity is Quantity.LEVEL:
            if index not in self._levels:
                self._levels[index] = self._add_levels(index)
            return self._levels[index]
        return self._water.expression(quantity, index)

    def _add_levels(self, index: int) -> Expression:
        """Columns for a reservoir's level where rules read it, on a tangent: level = offset + slope × volume."""
        reservoir = self.river.reservoirs[index]
        storage = reservoir.storage
        steps = steps_needed(self.horizon, Quantity.LEVEL, index)
        datum_m = float(self.horizon.day_mark_m[index])
        # Levels are scaled by the mean area, which prices a breach like the water in it.
        scale = self.horizon.mean_water_per_m(index)
        level = np.full(self._step_count, NO_COLUMN)
        level[steps] = self.programme.columns(f"level.{reservoir.spec.name}", steps.shape, -np.inf)
        rows = self.programme.rows(f"level_tangent.{reservoir.spec.name}", steps.shape, [(level[steps], 1)], 0, 0)

        def set_tangents(volumes_hm3: Floats, _: Trace | None) -> None:
            offset_m, slope = tangent(storage.level_m, volumes_hm3[steps, index], storage.span_hm3)
            offset = (offset_m - datum_m) * scale
            self.programme.set_coefficients(rows, self.volume[steps, index], -slope * self._hm3_per_m3s * scale)
            self.programme.bound_rows(rows, offset, offset)

        self._linearisations.append(set_tangents)
        return Expression([(level, 1)], scale, datum_m)

    def _add_water_value(self, index: int) -> None:
        """Cut the end stock into segments, each at its marginal value, and a surplus. The first has no lower end."""
        reservoir = self.river.reservoirs[index]
        name = reservoir.spec.name
        stock_value = end_stock_value(self.river, index)
        curve = stock_value.curve
        count = _VALUE_SEGMENTS if isinstance(curve, Curve) else 1
        least_hm3, most_hm3 = reservoir.storage.span_hm3
        edges_hm3 = np.linspace(least_hm3, min(most_hm3, stock_value.most_hm3), count + 1)
        values_per_hm3 = evaluate(curve, volume_hm3=(edges_hm3[:-1] + edges_hm3[1:]) / 2)
        if not values_per_hm3.any():
            return

        low = np.append(-np.inf, np.zeros(count - 1))
        high = np.diff(np.append(edges_hm3[:-1], stock_value.most_hm3)) / self._hm3_per_m3s
        segments = self.programme.columns(f"end_stock.{name}", (count,), low, high)
        # The concave envelope: a marginal value that rises would be filled out of order.
        values_per_hm3 = isotonic_regression(values_per_hm3, increasing=False).x
        self._earn(segments, values_per_hm3 * self._hm3_per_m3s)

        stock_terms, known_m3s = self._water.end_stock(index)
        terms: list[ColumnTerm] = [(segments, 1)]
        surplus = np.zeros(0, np.int64)
        if stock_value.most_hm3 < np.inf:
            surplus = self.programme.columns(f"end_surplus.{name}", (1,))
            self._earn(surplus, values_per_hm3[-1:].clip(max=0) * self._hm3_per_m3s)
            terms.append((surplus, 1))
        terms += [(columns, np.negative(factors)) for columns, factors in stock_terms]
        above_least_m3s = known_m3s - edges_hm3[0] / self._hm3_per_m3s
        row = self.programme.rows(f"end_stock_sum.{name}", (1,), terms, above_least_m3s, above_least_m3s)
        self._end_stocks[index] = EndStock(segments, surplus, row, known_m3s)

    def _add_gate(self, waterway: int) -> None:
        """Its limit follows the volume at each step's start, which is known only for the first."""
        spec = self.river.spec.gates[waterway - len(self.river.plants)]
        source = self.river.waterways[waterway].source
        span_hm3 = self.river.reservoirs[source].storage.span_hm3
        limit_m3s = partial(self.river.gate_limit_m3s, waterway)
        flow = self.released[:, waterway]

        self._most_m3s[:, waterway] = limit_m3s(self.horizon.volume_hm3[source])
        is_curve = isinstance(spec.max_flow_m3s, Curve)
        if is_curve:
            self._most_m3s[1:, waterway] = limit_m3s(np.linspace(*span_hm3, 1025)).max()
        self.programme.bound_columns(flow, 0, self._most_m3s[:, waterway])
        if not is_curve:
            return

        name = f"gate_limit.{spec.name}"
        rows = self._elastic_rows(name, np.arange(1, self._step_count), [(flow[1:], 1)], -np.inf, np.inf, PHYSICS_PRICE)
        self.gate_tangents[waterway] = rows

        def set_tangents(volumes_hm3: Floats, _: Trace | None) -> None:
            offset_m3s, slope = tangent(limit_m3s, volumes_hm3[:-1, source], span_hm3)
            self.programme.set_coefficients(rows, self.volume[:-1, source], -slope * self._hm3_per_m3s)
            self.programme.bound_rows(rows, -np.inf, offset_m3s)

        self._linearisations.append(set_tangents)


def reads_plants(rule: Rule) -> bool:
    """Whether a rule speaks of power or of running units, and not of water alone."""
    return any(term.quantity not in _WATER_QUANTITIES for term in rule.measure.terms)


def tangent(curve: Callable[[Floats], Floats], at: Floats, span: tuple[float, float]) -> tuple[Floats, Floats]:
    """The offsets and slopes of a curve's tangents, by central differences within the span."""
    nudge = 1e-6 * (span[1] - span[0])
    left = (at - nudge).clip(*span)
    right = (at + nudge).clip(*span)
    below, here, above = curve(np.stack([left, at, right]))
    slope = (above - below) / np.maximum(right - left, 1e-12)
    return here - slope * at, slope

"""The water's part of a network programme (Catalão et al.): balances, gates, water values, and elastic rules.

Volumes are in m³/s for one step, which makes the water balance a matrix of ones and shares.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve, evaluate

from ..common.horizon import RemainingHorizon
from .programme import Programme, Solution, Term, earlier

# Prices of 1 m³/s for a step. Money is scaled so that it can earn at most WORTH.
WORTH, _RULE_PRICE, _EARLY_SPILL_PRICE = 10.0, 1e5, 1e-5
_PHYSICS_PRICE = 3 * _RULE_PRICE
"""For limits that the simulator keeps whatever is asked, so that a plan gives up any other rule first."""
_VALUE_SEGMENTS = 64


class Plan(NamedTuple):
    flows_m3s: Floats
    """Signed, by step and waterway."""
    cycled_m3s: Floats
    """What each plant both pumps and generates."""
    breach: float
    """Of all rules, in m³/s for a step."""
    objective: float


class NetworkModel(ABC):
    """`down` and `up` are the columns of released and pumped flow, and `volume` those of end-of-step volume.

    A subclass says what the plants make of their flows.
    """

    def __init__(self, horizon: RemainingHorizon) -> None:
        self.horizon, self.river, self.programme = horizon, horizon.river, Programme()
        self._count, self._unit_hm3 = len(horizon.steps), horizon.hm3_per_m3s
        self._slacks = np.zeros(0, np.int64)
        self._gains: list[tuple[Ints, Floats]] = []
        self._worths: list[float] = []
        """The most that 1 m³/s for a step can earn, at each place where it earns."""
        self._balances: list[tuple[Ints, Floats]] = []
        self._stocks: dict[int, tuple[Ints, Ints, float]] = {}
        """For each lake with a water value: the pieces of its end stock, their row, and the flow known to come late."""
        self._curved: list[Callable[[Floats], None]] = []
        self.gate_tangents: dict[int, Ints] = {}
        """For each gate whose limit is a curve: the rows that hold its flow under a tangent, from the second step."""
        river, count, ahead = self.river, self._count, horizon.ahead
        self.down = self.programme.columns((count, len(river.waterways)))
        self.up = self.programme.columns((count, len(river.plants)))
        self._most_m3s = np.full(self.down.shape, np.inf)
        """What gates and spillways can pass at any volume."""
        least_hm3 = np.minimum([reservoir.storage.span_hm3[0] for reservoir in river.reservoirs], horizon.volume_hm3)
        most_hm3 = np.stack([reservoir.storage.max_hm3[ahead] for reservoir in river.reservoirs], axis=1)
        self.volume = self.programme.columns(most_hm3.shape, least_hm3 / self._unit_hm3, most_hm3 / self._unit_hm3)
        for reservoir in range(len(river.reservoirs)):
            self._add_balance(reservoir)
            self._add_reservoir_rules(reservoir)
            self._add_daily_rules(reservoir)
            self._add_water_value(reservoir)
        for waterway in range(river.first_spillway):
            self._add_plant(waterway) if waterway < len(river.plants) else self._add_gate(waterway)
            self._add_ramp(waterway)
        if river.max_power_mw is not None and river.plants:
            self._add_cap(river.max_power_mw[ahead])
        self._worth = sum(self._worths) or 1.0
        for columns, gain in self._gains:
            self.programme.set_gains(columns, self._scaled(gain))
        earliness = np.linspace(2, 1, count)[:, None]
        self.programme.set_gains(self.down[:, river.first_spillway :], -_EARLY_SPILL_PRICE * earliness)
        self._linearise_limits(np.tile(horizon.volume_hm3, (count, 1)))

    @property
    def slacks(self) -> Ints:
        """The columns by which rules are broken."""
        return self._slacks

    @property
    def money_per_gain(self) -> float:
        """The money in one unit of the programme's objective."""
        return self._worth / WORTH

    @abstractmethod
    def _add_plant(self, plant: int) -> None: ...

    @abstractmethod
    def _add_cap(self, most_mw: Floats) -> None: ...

    def _scaled(self, money: Floats) -> Floats:
        return money * WORTH / self._worth

    def _earn(self, columns: Ints, money: Floats) -> None:
        self._gains.append((columns, money))
        self._worths.append(np.abs(money).max())

    def _linearise_limits(self, volumes_hm3: Floats) -> None:
        for linearise in self._curved:
            linearise(volumes_hm3)

    def _plan(self, solution: Solution) -> Plan:
        values = solution.values
        flows, pumped = values[self.down].clip(0), values[self.up].clip(0)
        cycled = np.minimum(flows[:, : pumped.shape[1]], pumped)
        flows[:, : pumped.shape[1]] -= pumped
        return Plan(flows, cycled, float(values[self._slacks].sum()), solution.objective)

    def _power_rule(self, terms: list[Term], most_mw: Floats, mw_per_m3s: float) -> Ints:
        return self._rule((self._count,), terms, -np.inf, most_mw, _RULE_PRICE / max(mw_per_m3s, 1e-3))

    def _slack(self, shape: tuple[int, ...], price: float, high: ArrayLike = np.inf) -> Ints:
        columns = self.programme.columns(shape, 0, high, -price)
        self._slacks = np.append(self._slacks, columns)
        return columns

    def _rule(
        self, shape: tuple[int, ...], terms: list[Term], low: ArrayLike, high: ArrayLike, price: float = _RULE_PRICE
    ) -> Ints:
        return self.programme.rows(shape, [*terms, (self._slack((*shape, 2), price), [1, -1])], low, high)

    def _add_balance(self, index: int) -> None:
        reservoir, count, ahead = self.river.reservoirs[index], self._count, self.horizon.ahead
        terms: list[Term] = [(self.volume[:, index], 1), (earlier(self.volume[:, index], 1), -1)]
        for number, waterway in enumerate(self.river.waterways):
            if waterway.source == index:
                terms.append((self.down[:, number], 1))
            elif waterway.target == index:
                lags = np.flatnonzero(waterway.shares[:count]).tolist()
                terms += [(earlier(self.down[:, number], lag), -waterway.shares[lag]) for lag in lags]
            if number < self.up.shape[1] and index in (waterway.source, waterway.target):
                terms.append((self.up[:, number], -1 if waterway.source == index else 1))
        demand_m3s = (reservoir.withdrawal_m3s + (-reservoir.inflow_m3s).clip(0))[ahead]
        if demand_m3s.any():
            terms.append((self._slack((count,), _PHYSICS_PRICE, demand_m3s), -1))
        supply_m3s = self.horizon.supply_m3s(index)
        supply_m3s[0] += self.horizon.volume_hm3[index] / self._unit_hm3
        self._balances.append((self.programme.rows((count,), terms, supply_m3s, supply_m3s), supply_m3s))

    def _add_reservoir_rules(self, index: int) -> None:
        reservoir, shape, ahead = self.river.reservoirs[index], (self._count,), self.horizon.ahead
        volume, spillway, storage = self.volume[:, index], self.river.first_spillway + index, reservoir.storage
        if storage.min_hm3.max() > min(storage.min_hm3.min(), self.horizon.volume_hm3[index]):
            self._rule(shape, [(volume, 1)], storage.min_hm3[ahead] / self._unit_hm3, np.inf, _PHYSICS_PRICE)
        if storage.final_hm3 is not None:
            final = storage.final_hm3 / self._unit_hm3
            self._rule((1,), [(volume[-1:], 1)], final, final)
        if reservoir.min_release_m3s is not None:
            released = self.down[:, [*self.river.plants_and_gates_of(index), spillway]]
            self._rule(shape, [(released, 1)], reservoir.min_release_m3s[ahead], np.inf)
        if reservoir.max_spill_m3s is not None:
            self._rule(shape, [(self.down[:, spillway], 1)], -np.inf, reservoir.max_spill_m3s[ahead])

    def _add_daily_rules(self, index: int) -> None:
        reservoir, ends = self.river.reservoirs[index], self.horizon.day_ends
        limits: list[tuple[ArrayLike, ArrayLike]] = []
        if (most_m := reservoir.spec.max_daily_level_change_m) is not None:
            limits.append((-most_m, most_m))
        if reservoir.imposed_change_m is not None:
            imposed_m = reservoir.imposed_change_m[self.horizon.steps[ends]]
            limits.append((imposed_m, imposed_m))
        if not limits or not len(ends):
            return
        storage, volume = reservoir.storage, self.volume[ends, index]
        # Levels are scaled by the mean area, which prices a breach like the water in it.
        scale = max(np.ptp(storage.span_hm3) / self._unit_hm3, 1) / max(np.ptp(storage.level_table()[1]), 1e-3)
        level = self.programme.columns(ends.shape, -np.inf)
        tangents = self.programme.rows(ends.shape, [(level, 1)], 0, 0)
        for low_m, high_m in limits:
            change: list[Term] = [(level, 1), (earlier(level, 1), -1)]
            self._rule(ends.shape, change, np.multiply(low_m, scale), np.multiply(high_m, scale))

        def linearise(volumes_hm3: Floats) -> None:
            offset_m, slope = tangent(storage.level_m, volumes_hm3[ends, index], storage.span_hm3)
            offset = (offset_m - self.horizon.day_mark_m[index]) * scale
            self.programme.set_coefficients(tangents, volume, -slope * self._unit_hm3 * scale)
            self.programme.bound_rows(tangents, offset, offset)

        self._curved.append(linearise)

    def _add_water_value(self, index: int) -> None:
        reservoir, count = self.river.reservoirs[index], self._count
        curve = reservoir.spec.water_value_per_hm3
        pieces = _VALUE_SEGMENTS if isinstance(curve, Curve) else 1
        edges_hm3 = np.linspace(*reservoir.storage.span_hm3, pieces + 1)
        values = evaluate(curve, volume_hm3=(edges_hm3[:-1] + edges_hm3[1:]) / 2)
        if not values.any():
            return
        widths = np.append(np.diff(edges_hm3)[:-1] / self._unit_hm3, np.inf)
        stock = self.programme.columns((pieces,), np.append(-np.inf, np.zeros(pieces - 1)), widths)
        # The concave envelope: a marginal value that rises would be filled out of order.
        self._earn(stock, isotonic_regression(values, increasing=False).x * self._unit_hm3)
        terms: list[Term] = [(stock, 1), (self.volume[-1:, index], -1)]
        for number, waterway in enumerate(self.river.waterways):
            if waterway.target == index:
                late_shares = waterway.shares[::-1].cumsum()[::-1][1 : count + 1]
                terms.append((self.down[::-1, number][: len(late_shares)], -late_shares))
        late_m3s = self.horizon.transit_m3s(index)[count:].sum()
        known = late_m3s - edges_hm3[0] / self._unit_hm3
        self._stocks[index] = stock, self.programme.rows((1,), terms, known, known), late_m3s

    def _add_gate(self, waterway: int) -> None:
        source, limit = self.river.waterways[waterway].source, partial(self.horizon.gate_limit_m3s, waterway)
        flow, first_m3s = self.down[:, waterway], limit(self.horizon.volume_hm3[source])
        if not isinstance(self.river.spec.gates[waterway - len(self.river.plants)].max_flow_m3s, Curve):
            self._most_m3s[:, waterway] = first_m3s
            self.programme.bound_columns(flow, 0, first_m3s)
            return
        storage = self.river.reservoirs[source].storage
        most_m3s = limit(np.linspace(*storage.span_hm3, 1025)).max()
        self._most_m3s[:, waterway] = np.append(first_m3s, np.full(self._count - 1, most_m3s))
        self.programme.bound_columns(flow, 0, self._most_m3s[:, waterway])
        rows = self._rule((self._count - 1,), [(flow[1:], 1)], -np.inf, np.inf, _PHYSICS_PRICE)
        self.gate_tangents[waterway] = rows

        def linearise(volumes_hm3: Floats) -> None:
            offset_m3s, slope = tangent(limit, volumes_hm3[:-1, source], storage.span_hm3)
            self.programme.set_coefficients(rows, self.volume[:-1, source], -slope * self._unit_hm3)
            self.programme.bound_rows(rows, -np.inf, offset_m3s)

        self._curved.append(linearise)

    def _add_ramp(self, waterway: int) -> None:
        if (ramp_m3s := self.river.waterways[waterway].max_ramp_m3s) is None:
            return
        terms: list[Term] = [(self.down[:, waterway], 1), (earlier(self.down[:, waterway], 1), -1)]
        if waterway < self.up.shape[1]:
            terms += [(self.up[:, waterway], -1), (earlier(self.up[:, waterway], 1), 1)]
        low, high = np.full(self._count, -ramp_m3s), np.full(self._count, ramp_m3s)
        last_m3s = self.horizon.last_flow_m3s(waterway)
        low[0], high[0] = (-np.inf, np.inf) if last_m3s is None else (last_m3s - ramp_m3s, last_m3s + ramp_m3s)
        self._rule((self._count,), terms, low, high)


def tangent(curve: Callable[[Floats], Floats], at: Floats, span: tuple[float, float]) -> tuple[Floats, Floats]:
    """Offsets and slopes, taken within the span."""
    reach = 1e-6 * (span[1] - span[0])
    low, high = (at - reach).clip(*span), (at + reach).clip(*span)
    below, here, above = curve(np.stack([low, at, high]))
    slope = (above - below) / np.maximum(high - low, 1e-12)
    return here - slope * at, slope

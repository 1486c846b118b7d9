"""The variables of a plan, and the constraints that get a multiplier each.

Volumes are in m³/s for one step, and so is every constraint.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve, evaluate

from ..common.horizon import RemainingHorizon

_RULE_SOFTNESS = 100.0
"""Where no plan keeps everything, a rule gives way this much more than the water balance."""


class Constraints:
    """`matrix @ quantities = target`. The quantities are the variables, and then the levels and powers they give.

    Attributes such as `down` hold the places of quantities, by step and by waterway, plant or lake.
    """

    def __init__(self, horizon: RemainingHorizon) -> None:
        self.horizon, self.river = horizon, horizon.river
        river, steps, unit_hm3 = self.river, len(horizon.steps), horizon.hm3_per_m3s
        reservoirs, plants = len(river.reservoirs), len(river.plants)
        self.flow_scale_m3s, self.mw_per_m3s, self.worth = _scales(horizon)
        self.plant_reservoirs = np.array(
            [(waterway.source, waterway.target) for waterway in river.waterways], np.int64
        )[:plants]
        prices = np.array([horizon.prices(plant) for plant in range(plants)]).reshape(plants, 2, steps)
        self.rates, self.pump_rates = prices.transpose(1, 2, 0) * river.timeline.step_hours
        """What 1 MW sells for and costs, by step and plant."""
        self._far = 1e5 * self.flow_scale_m3s
        self._bounds: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._rows: list[Floats] = []
        self._slacks: list[tuple[Ints, Ints]] = []
        self.size = self._row_count = 0

        most_m3s = np.full((steps, len(river.waterways)), self._far)
        for index, reservoir in enumerate(river.reservoirs):
            if reservoir.max_spill_m3s is not None:
                most_m3s[:, river.first_spillway + index] = reservoir.max_spill_m3s[horizon.ahead]
        storages = np.array(
            [(reservoir.storage.min_hm3, reservoir.storage.max_hm3) for reservoir in river.reservoirs]
        ).T[horizon.ahead]
        self.down, self.up = self._variables(0, most_m3s), self._variables(0, np.zeros((steps, plants)))
        self.volume = self._variables(storages[:, 0] / unit_hm3, storages[:, 1] / unit_hm3)
        self.stocks: dict[int, int] = {}
        """For each lake whose water has a value, the place of what it holds or awaits at the end."""
        # These come after all variables, so they are counted from the end.
        self.level = np.arange(steps * reservoirs).reshape(steps, reservoirs) - steps * (reservoirs + plants)
        self.power = np.arange(steps * plants).reshape(steps, plants) - steps * plants

        balances = [self._add_balance(reservoir) for reservoir in range(reservoirs)]
        for index in range(reservoirs):
            self._add_reservoir_rules(index)
            self._add_daily_rules(index)
            self._add_stock(index)
        self.end_weight = float(horizon.simulator.model.river["end_level_weight"][0])
        tails = np.flatnonzero(
            horizon.simulator.model.waterways["tail_is_reservoir"] & horizon.simulator.model.waterways["has_head"]
        )
        self.heads = {
            reservoir: self._add_head(reservoir)
            for reservoir in sorted({river.waterways[waterway].target for waterway in tails})
        }
        """For each lake that is a tailwater, the places of the volume that gives each step's head."""
        for waterway in range(river.first_spillway):
            self._add_ramp(waterway)
        if river.max_power_mw is not None:
            capped = self._rule(np.arange(steps), -self._far, river.max_power_mw[horizon.ahead] / self.mw_per_m3s)
            self._add(capped[:, None], self.power, 1 / self.mw_per_m3s)

        # In the order of time, constraints that share a variable lie close together.
        times, target, softness = np.hstack(self._rows)
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        width = self.size + self.level.size + self.power.size
        order = np.argsort(times, kind="stable")
        place = np.argsort(order)
        self.target, self.softness, self.balance = target[order], softness[order], place[np.array(balances).T]
        self.low, self.high = np.hstack(self._bounds)
        self.matrix = sparse.csc_array((factors, (place[rows], columns % width)), shape=(len(order), width))
        self.slack_rows = place[np.concatenate([np.zeros(0, np.int64), *(rows for rows, _ in self._slacks)])]
        self.slacks = np.concatenate([np.zeros(0, np.int64), *(columns for _, columns in self._slacks)])
        self.is_linear = bool(
            columns.min() >= 0
            and not horizon.simulator.model.river["limits_need_head"][0]
            and not any(isinstance(gate.max_flow_m3s, Curve) for gate in river.spec.gates)
        )
        self.linear_part = self.matrix[:, : self.size]

    def least_release_m3s(self, plant: int) -> Floats:
        """The minimum release of a plant's lake, where all that is released goes the plant's way; else 0."""
        river, waterway = self.river, self.river.waterways[plant]
        spillway, least_m3s = (
            river.waterways[river.first_spillway + waterway.source],
            river.reservoirs[waterway.source].min_release_m3s,
        )
        alike = spillway.target == waterway.target and np.array_equal(spillway.shares, waterway.shares)
        if least_m3s is None or not alike or river.plants_and_gates_of(waterway.source) != [plant]:
            return np.zeros(len(self.volume))
        return least_m3s[self.horizon.ahead]

    def _variables(self, low: ArrayLike, high: Floats) -> Ints:
        self._bounds.append(np.array([np.full(high.shape, low).ravel(), high.ravel()]))
        self.size += high.size
        return np.arange(self.size - high.size, self.size).reshape(high.shape)

    def _equation(self, times: Ints, target: ArrayLike, softness: float = 1.0) -> Ints:
        self._rows.append(np.array([times, np.full(len(times), target), np.full(len(times), softness)], dtype=float))
        self._row_count += len(times)
        return np.arange(self._row_count - len(times), self._row_count)

    def _rule(
        self, times: Ints, low: ArrayLike, high: ArrayLike, softness: float = _RULE_SOFTNESS, known: float = 0.0
    ) -> Ints:
        """Constraints whose terms and a known part sum to a slack variable between two bounds."""
        rows, slacks = self._equation(times, -known, softness), self._variables(low, np.full(len(times), high, float))
        self._add(rows, slacks, -1)
        self._slacks.append((rows, slacks))
        return rows

    def _add(self, rows: Ints, columns: Ints, factors: ArrayLike) -> None:
        zeros = np.zeros(columns.shape, np.int64)
        self._entries.append(((rows + zeros).ravel(), columns.ravel(), (zeros + np.asarray(factors, float)).ravel()))

    def _add_balance(self, index: int) -> Ints:
        """Spirovski eqs. 2 and 6. With the final volume, their sum over the day is eq. 13 or 14."""
        horizon, steps = self.horizon, len(self.volume)
        supply_m3s = horizon.supply_m3s(index)
        supply_m3s[0] += horizon.volume_hm3[index] / horizon.hm3_per_m3s
        rows = self._equation(np.arange(steps), supply_m3s)
        self._add(rows, self.volume[:, index], 1)
        self._add(rows[1:], self.volume[:-1, index], -1)
        for number, waterway in enumerate(self.river.waterways):
            if waterway.source == index:
                self._add(rows, self.down[:, number], 1)
            elif waterway.target == index:
                for lag in np.flatnonzero(waterway.shares[:steps]).tolist():
                    self._add(rows[lag:], self.down[: steps - lag, number], -waterway.shares[lag])
            if number < self.up.shape[1] and index in (waterway.source, waterway.target):
                self._add(rows, self.up[:, number], -1 if waterway.source == index else 1)
        return rows

    def _add_reservoir_rules(self, index: int) -> None:
        reservoir, times = self.river.reservoirs[index], np.arange(len(self.volume))
        if reservoir.storage.final_hm3 is not None:
            final = self._equation(times[-1:], reservoir.storage.final_hm3 / self.horizon.hm3_per_m3s, _RULE_SOFTNESS)
            self._add(final, self.volume[-1:, index], 1)
        if reservoir.min_release_m3s is not None:
            rows = self._rule(times, reservoir.min_release_m3s[self.horizon.ahead], self._far)
            self._add(
                rows[:, None],
                self.down[:, [*self.river.plants_and_gates_of(index), self.river.first_spillway + index]],
                1,
            )

    def _add_daily_rules(self, index: int) -> None:
        reservoir, ends = self.river.reservoirs[index], self.horizon.day_ends
        limits_m: list[tuple[float | Floats, float | Floats]] = []
        if (most_m := reservoir.spec.max_daily_level_change_m) is not None:
            limits_m.append((-most_m, most_m))
        if reservoir.imposed_change_m is not None:
            limits_m.append((reservoir.imposed_change_m[self.horizon.steps[ends]],) * 2)
        for low_m, high_m in limits_m:
            volumes_hm3, levels_m = reservoir.storage.level_table()
            area = max(np.ptp(volumes_hm3) / self.horizon.hm3_per_m3s, 1) / max(np.ptp(levels_m), 1e-3)
            mark_m = np.where(np.arange(len(ends)) == 0, self.horizon.day_mark_m[index], 0.0)
            rows = self._rule(ends, (mark_m + low_m) * area, (mark_m + high_m) * area)
            self._add(rows, self.level[ends, index], area)
            self._add(rows[1:], self.level[ends[:-1], index], -area)

    def _add_stock(self, index: int) -> None:
        if self.river.reservoirs[index].spec.water_value_per_hm3 == 0:
            return
        steps = len(self.volume)
        late_m3s = self.horizon.transit_m3s(index)[steps:].sum()
        row = self._rule(np.array([steps]), -self._far, self._far, 1.0, known=late_m3s)
        self.stocks[index] = self.size - 1
        self._add(row, self.volume[-1:, index], 1)
        for number, waterway in enumerate(self.river.waterways):
            if waterway.target == index:
                late_shares = waterway.shares[::-1].cumsum()[::-1][1 : steps + 1]
                self._add(row, self.down[::-1, number][: len(late_shares)], late_shares)

    def _add_head(self, index: int) -> Ints:
        """Such a lake can have a best level between its limits, which only the curvature in this variable finds."""
        rows = self._rule(np.arange(len(self.volume)), -self._far, self._far, 1.0)
        self._add(rows, self.volume[:, index], self.end_weight)
        self._add(rows[1:], self.volume[:-1, index], 1 - self.end_weight)
        return self._slacks[-1][1]

    def _add_ramp(self, waterway: int) -> None:
        if (ramp_m3s := self.river.waterways[waterway].max_ramp_m3s) is None:
            return
        low, high = np.full(len(self.down), -ramp_m3s), np.full(len(self.down), ramp_m3s)
        last_m3s = self.horizon.last_flow_m3s(waterway)
        low[0], high[0] = (-self._far, self._far) if last_m3s is None else (last_m3s - ramp_m3s, last_m3s + ramp_m3s)
        rows = self._rule(np.arange(len(self.down)), low, high)
        for flows, sign in [(self.down, 1), (self.up, -1)][: 1 + (waterway < self.up.shape[1])]:
            self._add(rows, flows[:, waterway], sign)
            self._add(rows[1:], flows[:-1, waterway], -sign)


def _scales(horizon: RemainingHorizon) -> tuple[float, float, float]:
    """A large flow, the best MW per m³/s, and the most that 1 m³/s earns in a step at one plant or by being kept."""
    river = horizon.river
    flows_m3s = [station.most_flow_m3s for station in river.plants]
    flow_m3s = max(flows_m3s or [1.0, *(reservoir.inflow_m3s.max() for reservoir in river.reservoirs)])
    rates, worths = [0.0], [0.0]
    for plant, waterway in enumerate(river.waterways[: len(river.plants)]):
        upper, lower = (river.reservoirs[reservoir].storage for reservoir in (waterway.source, waterway.target))
        levels_m = upper.level_m(upper.span_hm3[1]), lower.level_m(lower.span_hm3[0])
        most_m3s = np.nanmax(horizon.simulator.flow_ranges(plant, -1, *levels_m), initial=0)
        if most_m3s > 0:
            rates.append(float(np.nan_to_num(horizon.simulator.power_mw(plant, -1, *levels_m, most_m3s)[0]) / most_m3s))
            worths.append(rates[-1] * np.abs(horizon.prices(plant)).max() * river.timeline.step_hours)
    for reservoir in river.reservoirs:
        values = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=np.linspace(*reservoir.storage.span_hm3, 9))
        worths.append(np.abs(values).max() * horizon.hm3_per_m3s)
    return float(flow_m3s), max(rates) or 1.0, float(max(worths)) or 1.0

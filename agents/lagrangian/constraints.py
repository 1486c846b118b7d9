"""The variables of a plan, and the constraints that get a multiplier each.

Volumes are in m³/s for one step, and so is every constraint.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hydrogym.arrays import Floats, Ints
from hydrogym.model.curves import Curve, evaluate

from ..outlook import Outlook

_RULE_SOFTNESS = 100.0
"""Where no plan keeps everything, a rule gives way this much more than the water balance."""


class Constraints:
    """`matrix @ quantities = target`. The quantities are the variables, and then the levels and powers they give.

    Attributes such as `down` hold the places of quantities, by step and by waterway, plant or lake.
    """

    def __init__(self, outlook: Outlook) -> None:
        self.outlook, self.river = outlook, outlook.river
        river, steps, unit_hm3 = self.river, len(outlook.steps), outlook.hm3_per_m3s
        lakes, plants = len(river.lakes), len(river.stations)
        self.flow_scale_m3s, self.mw_per_m3s, self.worth = _scales(outlook)
        self.plant_lakes = np.array([(way.source, way.target) for way in river.waterways], np.int64)[:plants]
        prices = np.array([outlook.prices(plant) for plant in range(plants)]).reshape(plants, 2, steps)
        self.rates, self.pump_rates = prices.transpose(1, 2, 0) * river.timeline.step_hours
        """What 1 MW sells for and costs, by step and plant."""
        self._far = 1e5 * self.flow_scale_m3s
        self._bounds: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._rows: list[Floats] = []
        self._slacks: list[tuple[Ints, Ints]] = []
        self.size = self._row_count = 0

        most_m3s = np.full((steps, len(river.waterways)), self._far)
        for index, lake in enumerate(river.lakes):
            if lake.max_spill_m3s is not None:
                most_m3s[:, river.link_count + index] = lake.max_spill_m3s[outlook.ahead]
        storages = np.array([(lake.storage.min_hm3, lake.storage.max_hm3) for lake in river.lakes]).T[outlook.ahead]
        self.down, self.up = self._variables(0, most_m3s), self._variables(0, np.zeros((steps, plants)))
        self.volume = self._variables(storages[:, 0] / unit_hm3, storages[:, 1] / unit_hm3)
        self.stocks: dict[int, int] = {}
        """For each lake whose water has a value, the place of what it holds or awaits at the end."""
        # These come after all variables, so they are counted from the end.
        self.level = np.arange(steps * lakes).reshape(steps, lakes) - steps * (lakes + plants)
        self.power = np.arange(steps * plants).reshape(steps, plants) - steps * plants

        balances = [self._add_balance(lake) for lake in range(lakes)]
        for index in range(lakes):
            self._add_lake_rules(index)
            self._add_daily_rules(index)
            self._add_stock(index)
        self.end_weight = float(outlook.simulator.model.river["end_level_weight"][0])
        tails = np.flatnonzero(outlook.simulator.model.ways["tail_is_lake"] & outlook.simulator.model.ways["has_head"])
        self.heads = {lake: self._add_head(lake) for lake in sorted({river.waterways[way].target for way in tails})}
        """For each lake that is a tailwater, the places of the volume that gives each step's head."""
        for way in range(river.link_count):
            self._add_ramp(way)
        if river.max_power_mw is not None:
            capped = self._rule(np.arange(steps), -self._far, river.max_power_mw[outlook.ahead] / self.mw_per_m3s)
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
            and not outlook.simulator.model.river["limits_need_head"][0]
            and not any(isinstance(gate.max_flow_m3s, Curve) for gate in river.spec.gates)
        )
        self.linear_part = self.matrix[:, : self.size]

    def least_release_m3s(self, plant: int) -> Floats:
        """The minimum release of a plant's lake, where all that is released goes the plant's way; else 0."""
        river, way = self.river, self.river.waterways[plant]
        spillway, least_m3s = river.waterways[river.link_count + way.source], river.lakes[way.source].min_release_m3s
        alike = spillway.target == way.target and np.array_equal(spillway.shares, way.shares)
        if least_m3s is None or not alike or river.links_from(way.source) != [plant]:
            return np.zeros(len(self.volume))
        return least_m3s[self.outlook.ahead]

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
        outlook, steps = self.outlook, len(self.volume)
        supply_m3s = outlook.supply_m3s(index)
        supply_m3s[0] += outlook.volume_hm3[index] / outlook.hm3_per_m3s
        rows = self._equation(np.arange(steps), supply_m3s)
        self._add(rows, self.volume[:, index], 1)
        self._add(rows[1:], self.volume[:-1, index], -1)
        for number, way in enumerate(self.river.waterways):
            if way.source == index:
                self._add(rows, self.down[:, number], 1)
            elif way.target == index:
                for lag in np.flatnonzero(way.shares[:steps]).tolist():
                    self._add(rows[lag:], self.down[: steps - lag, number], -way.shares[lag])
            if number < self.up.shape[1] and index in (way.source, way.target):
                self._add(rows, self.up[:, number], -1 if way.source == index else 1)
        return rows

    def _add_lake_rules(self, index: int) -> None:
        lake, times = self.river.lakes[index], np.arange(len(self.volume))
        if lake.storage.final_hm3 is not None:
            final = self._equation(times[-1:], lake.storage.final_hm3 / self.outlook.hm3_per_m3s, _RULE_SOFTNESS)
            self._add(final, self.volume[-1:, index], 1)
        if lake.min_release_m3s is not None:
            rows = self._rule(times, lake.min_release_m3s[self.outlook.ahead], self._far)
            self._add(rows[:, None], self.down[:, [*self.river.links_from(index), self.river.link_count + index]], 1)

    def _add_daily_rules(self, index: int) -> None:
        lake, ends = self.river.lakes[index], self.outlook.day_ends
        limits_m: list[tuple[float | Floats, float | Floats]] = []
        if (most_m := lake.spec.max_daily_level_change_m) is not None:
            limits_m.append((-most_m, most_m))
        if lake.imposed_change_m is not None:
            limits_m.append((lake.imposed_change_m[self.outlook.steps[ends]],) * 2)
        for low_m, high_m in limits_m:
            volumes_hm3, levels_m = lake.storage.level_table()
            area = max(np.ptp(volumes_hm3) / self.outlook.hm3_per_m3s, 1) / max(np.ptp(levels_m), 1e-3)
            mark_m = np.where(np.arange(len(ends)) == 0, self.outlook.day_mark_m[index], 0.0)
            rows = self._rule(ends, (mark_m + low_m) * area, (mark_m + high_m) * area)
            self._add(rows, self.level[ends, index], area)
            self._add(rows[1:], self.level[ends[:-1], index], -area)

    def _add_stock(self, index: int) -> None:
        if self.river.lakes[index].spec.water_value_per_hm3 == 0:
            return
        steps = len(self.volume)
        late_m3s = self.outlook.transit_m3s(index)[steps:].sum()
        row = self._rule(np.array([steps]), -self._far, self._far, 1.0, known=late_m3s)
        self.stocks[index] = self.size - 1
        self._add(row, self.volume[-1:, index], 1)
        for number, way in enumerate(self.river.waterways):
            if way.target == index:
                late_shares = way.shares[::-1].cumsum()[::-1][1 : steps + 1]
                self._add(row, self.down[::-1, number][: len(late_shares)], late_shares)

    def _add_head(self, index: int) -> Ints:
        """Such a lake can have a best level between its limits, which only the curvature in this variable finds."""
        rows = self._rule(np.arange(len(self.volume)), -self._far, self._far, 1.0)
        self._add(rows, self.volume[:, index], self.end_weight)
        self._add(rows[1:], self.volume[:-1, index], 1 - self.end_weight)
        return self._slacks[-1][1]

    def _add_ramp(self, way: int) -> None:
        if (ramp_m3s := self.river.waterways[way].max_ramp_m3s) is None:
            return
        low, high = np.full(len(self.down), -ramp_m3s), np.full(len(self.down), ramp_m3s)
        last_m3s = self.outlook.last_flow_m3s(way)
        low[0], high[0] = (-self._far, self._far) if last_m3s is None else (last_m3s - ramp_m3s, last_m3s + ramp_m3s)
        rows = self._rule(np.arange(len(self.down)), low, high)
        for flows, sign in [(self.down, 1), (self.up, -1)][: 1 + (way < self.up.shape[1])]:
            self._add(rows, flows[:, way], sign)
            self._add(rows[1:], flows[:-1, way], -sign)


def _scales(outlook: Outlook) -> tuple[float, float, float]:
    """A large flow, the best MW per m³/s, and the most that 1 m³/s earns in a step at one plant or by being kept."""
    river = outlook.river
    flows_m3s = [station.most_flow_m3s for station in river.stations]
    flow_m3s = max(flows_m3s or [1.0, *(lake.inflow_m3s.max() for lake in river.lakes)])
    rates, worths = [0.0], [0.0]
    for plant, way in enumerate(river.waterways[: len(river.stations)]):
        upper, lower = (river.lakes[lake].storage for lake in (way.source, way.target))
        levels_m = upper.level_m(upper.span_hm3[1]), lower.level_m(lower.span_hm3[0])
        most_m3s = np.nanmax(outlook.simulator.flow_ranges(plant, -1, *levels_m), initial=0)
        if most_m3s > 0:
            rates.append(float(np.nan_to_num(outlook.simulator.power_mw(plant, -1, *levels_m, most_m3s)[0]) / most_m3s))
            worths.append(rates[-1] * np.abs(outlook.prices(plant)).max() * river.timeline.step_hours)
    for lake in river.lakes:
        values = evaluate(lake.spec.water_value_per_hm3, volume_hm3=np.linspace(*lake.storage.span_hm3, 9))
        worths.append(np.abs(values).max() * outlook.hm3_per_m3s)
    return float(flow_m3s), max(rates) or 1.0, float(max(worths)) or 1.0

"""A programme that holds every feasible schedule, at no less than its objective. Volumes are in m³/s for one step.

`Hydraulics` is no base for it: that takes tangents of curves and leaves out the rules' tolerances.
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.curves import Curve

from ..linear.builder import ColumnTerm, earlier
from .dual import Hull, HullProgramme
from .fleets import Cloud, Fleet, Levels
from .reach import Reach


class Relaxation:
    """Unless it `follows_heads`, each plant may take any head that it could have in a step: looser, but small."""

    def __init__(self, reach: Reach, follows_heads: bool) -> None:
        self._reach, self._horizon, self._river = reach, reach.horizon, reach.horizon.river
        self.programme = programme = HullProgramme(reach.clock)
        programme.offset = -float(self._horizon.start[layout.START_VALUE])
        river, self._none = self._river, np.full(reach.count, -1)
        self._volume, self.down = programme.columns(reach.low, reach.high), programme.columns(0, reach.down_m3s)
        self.up = np.full(self.down.shape, -1)
        self.up[reach.up_m3s > 0] = programme.columns(0, reach.up_m3s[reach.up_m3s > 0])
        self._datum_m = [float(line.values.mean()) for line in reach.levels]
        """Levels are counted from these, which keeps their products with flows small."""
        self._head_level: dict[int, Ints] = {}
        self._energy: dict[int, Ints] = {}
        self._products: dict[tuple[int, int, bool], list[ColumnTerm]] = {}
        """By lake, plant and whether it pumps: terms that bound the plant's flow times the lake's level."""
        self._net_power: list[ColumnTerm] = []
        followed = reservoirs_with_heads(reach) if follows_heads else set()
        for reservoir in range(len(river.reservoirs)):
            reach.clock.check()
            self._add_water(reservoir)
            self._add_levels(reservoir, reservoir in followed)
            self._add_end_value(reservoir)
        for waterway in range(river.first_spillway):
            reach.clock.check()
            self._add_plant(waterway, follows_heads) if waterway < len(river.plants) else self._add_gate(waterway)
            self._add_ramp(waterway)
        for reservoir in sorted(followed):
            self._add_energy_balance(reservoir)
        if river.max_power_mw is not None and self._net_power:
            programme.rows(self._net_power, high=river.max_power_mw[self._horizon.ahead] + reach.tolerance)

    def _change(self, reservoir: int, factor: ArrayLike) -> list[ColumnTerm]:
        return [(self._volume[1:, reservoir], factor), (self._volume[:-1, reservoir], np.negative(factor))]

    def _flows(self, reservoir: int) -> list[tuple[int, bool, int, Ints, float]]:
        """What fills a lake, as (waterway, whether pumped, lag, columns, share); the share is negative on leaving."""
        flows = []
        for number, waterway in enumerate(self._river.waterways):
            down, up = self.down[:, number], self.up[:, number]
            if waterway.source == reservoir:
                flows += [(number, False, 0, down, -1.0), (number, True, 0, up, 1.0)]
            elif waterway.target == reservoir:
                lags = np.flatnonzero(waterway.shares[: len(down)]).tolist()
                flows += [(number, False, lag, earlier(down, lag), waterway.shares[lag]) for lag in lags]
                flows.append((number, True, 0, up, -1.0))
        return flows

    def _add_water(self, reservoir: int) -> None:
        river, supply_m3s = self._river, self._reach.supply_m3s[:, reservoir]
        flows: list[ColumnTerm] = [(columns, -share) for *_, columns, share in self._flows(reservoir)]
        self.programme.rows(
            self._change(reservoir, 1) + flows, supply_m3s, supply_m3s + self._reach.unserved_m3s[:, reservoir]
        )
        if (least_m3s := river.reservoirs[reservoir].min_release_m3s) is not None:
            released: list[ColumnTerm] = [
                (self.down[:, waterway], 1)
                for waterway in (*river.plants_and_gates_of(reservoir), river.first_spillway + reservoir)
            ]
            self.programme.rows(released, low=least_m3s[self._horizon.ahead] - self._reach.tolerance)

    def _add_levels(self, reservoir: int, follows_head: bool) -> None:
        """Tie the level, and the stored energy that is its integral, to the volume; and keep the daily rules."""
        reach, spec, programme = self._reach, self._river.reservoirs[reservoir], self.programme
        most_m, imposed_m, ends = spec.spec.max_daily_level_change_m, spec.imposed_change_m, self._horizon.day_ends
        if not follows_head and (not len(ends) or (most_m is None and imposed_m is None)):
            return
        line, datum_m = reach.levels[reservoir], self._datum_m[reservoir]
        line = line._replace(values=line.values - datum_m)
        rows = np.arange(reach.count + 1) if follows_head else ends + 1
        low, high, level = reach.low[rows, reservoir], reach.high[rows, reservoir], np.full(reach.count + 1, -1)
        level[rows] = programme.columns(*line.range(low, high))
        widths = np.diff(line.knots)
        stored = np.append(0, np.cumsum(widths * (line.values[:-1] + line.values[1:]) / 2))
        sag = (widths * np.diff(line.values) / 8)[:, None]  # of the integral below its chord
        least, most = _pairs(stored) - sag.clip(0), _pairs(stored) - sag.clip(None, 0)
        energy = np.full(len(rows), -1)
        if follows_head:
            self._energy[reservoir] = energy = programme.columns(np.full(len(rows), least.min()), most.max())
            self._head_level[reservoir] = self._weighted(level, reach.head_levels(reservoir), datum_m)
        seeds = [[1, 0, 0], [-1, 0, 0], [1e-9, 0, 1], [-1e-9, 0, 1]]
        seeds += [[level_m, 0, -1] for level_m in np.linspace(line.values.min(), line.values.max(), 7)]
        points = np.stack([_pairs(line.knots), _pairs(line.values), least, most], axis=-1)
        columns = np.column_stack([self._volume[rows, reservoir], level[rows], energy])
        programme.add_hull(Hull(points, line.meets(low, high), columns, np.zeros(len(rows)), np.array(seeds)))
        change: list[ColumnTerm] = [(level[ends + 1], 1), (earlier(level[ends + 1], 1), -1)]
        mark_m = np.where(np.arange(len(ends)) == 0, self._horizon.day_mark_m[reservoir] - datum_m, 0.0)
        slack_m = reach.tolerance + 2 * line.error
        if most_m is not None:
            programme.rows(change, mark_m - most_m - slack_m, mark_m + most_m + slack_m)
        if imposed_m is not None:
            target_m = mark_m + imposed_m[self._horizon.steps[ends]]
            programme.rows(change, target_m - slack_m, target_m + slack_m)

    def _weighted(self, level: Ints, span: Levels, datum_m: float) -> Ints:
        weight = self._reach.end_weight
        if weight in (0, 1):
            return level[1:] if weight else level[:-1]
        mean = self.programme.columns(span.low_m - datum_m, span.high_m - datum_m)
        self.programme.rows([(mean, -1), (level[:-1], 1 - weight), (level[1:], weight)], 0, 0)
        return mean

    def _add_end_value(self, reservoir: int) -> None:
        """The kernel's own integral of the water value, which is a parabola between its knots."""
        reach, model, unit_hm3 = self._reach, self._horizon.simulator.model, self._horizon.hm3_per_m3s
        if not self._river.reservoirs[reservoir].spec.water_value_per_hm3:
            return
        known = self._horizon.transit_m3s(reservoir)[reach.count :].sum()
        low, high = reach.low[-1, reservoir] + known, reach.high[-1, reservoir] + known
        terms: list[ColumnTerm] = [(self._volume[-1:, reservoir], -1)]
        for number, waterway in enumerate(self._river.waterways):
            if waterway.target == reservoir:
                for back, share in enumerate(waterway.shares[::-1].cumsum()[::-1][1 : reach.count + 1], 1):
                    terms.append((self.down[[-back], number], -share))
                    high += share * reach.down_m3s[-back, number]
        stock = self.programme.columns([low], high)
        self.programme.rows([(stock, 1), *terms], known, known)
        record = model.reservoirs[reservoir]["water_value"]
        pieces = model.numbers[int(model.numbers[record["data_at"]]) :][: 2 * record["bucket_count"]].reshape(-1, 4)
        ends_hm3 = low * unit_hm3, high * unit_hm3
        knots = np.sort(np.append(np.linspace(*ends_hm3, 513), np.unique(pieces[:, 0].clip(*ends_hm3))))
        start, total, slope, bend = pieces[np.searchsorted(pieces[:, 0], knots, side="right") - 1].T
        values = total + (knots - start) * (slope + (knots - start) * bend)
        bulge = (-bend[:-1] * np.diff(knots) ** 2 / 4).clip(0)[:, None]
        self.programme.offset += values[0]
        most = _pairs(values) - values[0] + bulge
        points = np.stack([_pairs(knots) / unit_hm3, most, most], axis=-1).reshape(1, -1, 3)
        columns, seeds = np.array([[stock[0], -1]]), _tangents(slope * unit_hm3, 33)
        self.programme.add_hull(Hull(points, np.ones((1, 1), bool), columns, np.ones(1), seeds))

    def _add_gate(self, waterway: int) -> None:
        reach, reservoir = self._reach, self._river.waterways[waterway].source
        if not isinstance(curve := self._river.spec.gates[waterway - len(self._river.plants)].max_flow_m3s, Curve):
            return
        line = reach.polyline(curve, reservoir)
        most_m3s = _pairs(line.values + line.error).clip(0)
        points = np.stack([_pairs(line.knots), 0 * most_m3s, most_m3s], axis=-1)
        slopes = np.diff(line.values) / np.diff(line.knots).clip(1e-9)
        seeds = np.vstack([_tangents(slopes, 7), [[1, -1e-9], [-1, -1e-9]]])
        columns = np.column_stack([self._volume[:-1, reservoir], self.down[:, waterway]])
        allowed = line.meets(reach.low[:-1, reservoir], reach.high[:-1, reservoir])
        self.programme.add_hull(Hull(points, allowed, columns, np.zeros(reach.count), seeds))

    def _add_ramp(self, waterway: int) -> None:
        if (ramp_m3s := self._river.waterways[waterway].max_ramp_m3s) is None:
            return
        down, up, last_m3s = self.down[:, waterway], self.up[:, waterway], self._horizon.last_flow_m3s(waterway)
        low, high = np.outer([-1, 1], np.full(len(down), ramp_m3s + self._reach.tolerance))
        low[0], high[0] = (-np.inf, np.inf) if last_m3s is None else (low[0] + last_m3s, high[0] + last_m3s)
        self.programme.rows([(down, 1), (earlier(down, 1), -1), (up, -1), (earlier(up, 1), 1)], low, high)

    def _add_plant(self, plant: int, follows_heads: bool) -> None:
        fleets, programme, ahead = self._reach.fleets[plant], self.programme, self._horizon.ahead
        level = self._head_level.get(self._river.waterways[plant].source, self._none)
        tail = self._tail(plant) if follows_heads and any(fleet.needs_head for fleet in fleets) else self._none
        running: dict[str, list[ColumnTerm]] = {}
        for pumping, total in ((False, self.down[:, plant]), (True, self.up[:, plant])):
            alike = [fleet for fleet in fleets if fleet.pumping == pumping]
            flows = [total] if len(alike) == 1 and not pumping else []
            if alike and not flows:
                flows = [programme.columns(0, each.available[ahead] * (each.most_m3s + TOLERANCE)) for each in alike]
                slack_m3s = (
                    TOLERANCE if len(alike) > 1 else 0.0
                )  # a split stays in range, even where its total does not
                programme.rows([(total, -1), *((flow, 1) for flow in flows)], -slack_m3s, slack_m3s)
            for fleet, flow in zip(alike, flows, strict=True):
                sides = (level, tail) if fleet.needs_head else (self._none, self._none)
                running.setdefault(fleet.kind.name, []).append((self._add_fleet(plant, fleet, flow, *sides), 1))
            if not all(fleet.needs_head for fleet in alike):
                for reservoir in range(len(self._river.reservoirs)):
                    self._products.pop((reservoir, plant, pumping), None)
        for fleet in fleets:
            if fleet.pumping:
                programme.rows(running[fleet.kind.name], high=fleet.kind.available[ahead])

    def _tail(self, plant: int) -> Ints:
        """The columns of the tailwater, counted from the lower lake's datum; none if it is the same in every step."""
        reach, target, span = self._reach, self._river.waterways[plant].target, self._reach.sides(plant)[1]
        reservoir = self._head_level.get(target) if reach.tail_is_reservoir(plant) else None
        if reservoir is not None and not self._tail_excess_m(plant).any():
            return reservoir
        if not span.varies:
            return self._none
        datum_m = self._tail_datum_m(plant)
        tail = self.programme.columns(span.low_m - datum_m, span.high_m - datum_m)
        if reservoir is not None:
            self.programme.rows([(tail, 1), (reservoir, -1)], 0, self._tail_excess_m(plant))
        return tail

    def _tail_datum_m(self, plant: int) -> float:
        if self._reach.tail_is_reservoir(plant):
            return self._datum_m[self._river.waterways[plant].target]
        return float(self._reach.sides(plant)[1].low_m.mean())

    def _tail_excess_m(self, plant: int) -> Floats:
        """The most by which the tailwater can lie above the lower lake."""
        lowest_m = self._reach.head_levels(self._river.waterways[plant].target).low_m
        return (self._reach.tail_m(plant) - lowest_m).clip(0)

    def _add_fleet(self, plant: int, fleet: Fleet, flow: Ints, level: Ints, tail: Ints) -> Ints:
        """Return the columns of its count of running units, if it needs any."""
        programme, waterway, cloud, unit = (
            self.programme,
            self._river.waterways[plant],
            self._reach.clouds[fleet],
            fleet.kind.spec,
        )
        available, none = fleet.available[self._horizon.ahead], self._none
        allowed = cloud.running[:, 0] <= available[:, None]
        for span, points_m in zip(self._reach.sides(plant), (cloud.level_m, cloud.tail_m), strict=True):
            if fleet.needs_head:
                allowed &= (points_m.min(axis=1) <= span.high_m[:, None]) & (
                    points_m.max(axis=1) >= span.low_m[:, None]
                )
        level_m, tail_m = cloud.level_m - self._datum_m[waterway.source], cloud.tail_m - self._tail_datum_m(plant)
        products = [cloud.flow_m3s * level_m, cloud.flow_m3s * tail_m]
        lifted, dropped = none, none
        if level[0] >= 0:
            lifted = programme.columns(np.full(len(flow), products[0].min()), products[0].max())
            self._products.setdefault((waterway.source, plant, fleet.pumping), []).append((lifted, 1))
        if tail[0] >= 0 and self._reach.tail_is_reservoir(plant) and waterway.target in self._head_level:
            dropped = programme.columns(np.full(len(flow), products[1].min()), products[1].max())
            terms: list[ColumnTerm] = [(dropped, 1), (flow, -self._tail_excess_m(plant) * fleet.pumping)]
            self._products.setdefault((waterway.target, plant, fleet.pumping), []).extend(terms)
        limit_mw = None if fleet.pumping else unit.max_power_mw
        running, power = none, none
        if fleet.start_cost or unit.pump:
            running = programme.columns(0, available)
            self._add_starts(fleet, running)
        if limit_mw is not None or self._river.max_power_mw is not None:
            most_mw = cloud.most_mw.max() if limit_mw is None else available * limit_mw
            power = programme.columns(np.zeros(len(flow)), most_mw)
            self._net_power.append((power, fleet.sign))
            if limit_mw is not None and running[0] >= 0:
                programme.rows([(power, 1), (running, -limit_mw)], high=0)
        points = np.stack([cloud.running, cloud.flow_m3s, level_m, tail_m, *products, *cloud[-2:]], axis=-1)
        columns = np.column_stack([running, flow, level, tail, lifted, dropped, power])
        gain = fleet.sign * self._horizon.prices(plant)[fleet.pumping] * self._river.timeline.step_hours
        programme.add_hull(Hull(points, allowed, columns, gain, _corners(cloud, fleet, level[0] >= 0, tail[0] >= 0)))
        return running

    def _add_starts(self, fleet: Fleet, running: Ints) -> None:
        if not fleet.start_cost:
            return
        name = f"{fleet.station.spec.name}.{fleet.kind.name}"
        state_at = self._horizon.simulator.model.units["state_at"][list(self._river.unit_types).index(name)]
        before = np.append(max(fleet.sign * self._horizon.start[state_at], 0), np.zeros(len(running) - 1))
        starts = self.programme.columns(np.zeros(len(running)), fleet.kind.spec.count, -fleet.start_cost)
        self.programme.rows([(running, 1), (earlier(running, 1), -1), (starts, -1)], high=before)

    def _add_energy_balance(self, reservoir: int) -> None:
        """The water balance times the level: what flows in, less what flows out, covers the rise in stored energy.

        Without it, plants could run at a high head while the lake is low on average, or gain on both sides of it.
        """
        reach, span, datum_m = self._reach, self._reach.head_levels(reservoir), self._datum_m[reservoir]
        low_m, high_m, energy = span.low_m - datum_m, span.high_m - datum_m, self._energy[reservoir]
        terms: list[ColumnTerm] = [
            (self._head_level[reservoir], reach.supply_m3s[:, reservoir]),
            (energy[1:], -1),
            (energy[:-1], 1),
        ]
        slack_m3s = reach.unserved_m3s[:, reservoir].copy()
        for waterway, pumped, lag, columns, share in self._flows(reservoir):
            if not lag and (known := self._products.get((reservoir, waterway, pumped))):
                terms += [(product, np.multiply(factor, share)) for product, factor in known]
                slack_m3s += TOLERANCE
            else:
                terms.append((columns, share * (high_m if share > 0 else low_m)))
        remainder, least = self._remainder(reservoir)
        self.programme.rows(terms + remainder, low=least - slack_m3s * np.maximum(-low_m, high_m))

    def _remainder(self, reservoir: int) -> tuple[list[ColumnTerm], Floats]:
        """Terms and a limit for the head's level × ΔV less the rise in energy, which is at least `bend` × ΔV²."""
        reach, river, line, weight = self._reach, self._river, self._reach.levels[reservoir], self._reach.end_weight
        slopes = np.diff(line.values) / np.diff(line.knots)
        bend, size = (weight**2 * slopes.min() - (1 - weight) ** 2 * slopes.max()) / 2, np.ptp(line.knots)
        least, most = (each.clip(-size, size) for each in reach.changes_m3s(reservoir, river.first_spillway))
        if bend > 0:
            square = self.programme.columns(np.zeros(reach.count), size**2 * bend)
            for change in (0.6 * least, 0.25 * least, 0.25 * most, 0.6 * most):
                self.programme.rows([(square, 1), *self._change(reservoir, -2 * bend * change)], low=-bend * change**2)
            return [(square, -1)], np.zeros(reach.count)
        # ΔV² is below its chord from `least` to `most`; only spill takes ΔV beyond, and by no more than itself.
        spills: list[ColumnTerm] = [
            (columns, -2 * bend * size * abs(share))
            for waterway, _, _, columns, share in self._flows(reservoir)
            if waterway >= river.first_spillway
        ]
        return self._change(reservoir, -bend * (least + most)) + spills, -bend * least * most


def reservoirs_with_heads(reach: Reach) -> set[int]:
    """The lakes whose level can change, and changes some unit's head."""
    reservoirs = set()
    for plant, (fleets, waterway) in enumerate(zip(reach.fleets, reach.horizon.river.waterways, strict=False)):
        if any(fleet.needs_head for fleet in fleets):
            reservoirs.add(waterway.source)
            if (
                reach.tail_is_reservoir(plant)
                and (reach.head_levels(waterway.target).high_m > reach.tail_m(plant)).any()
            ):
                reservoirs.add(waterway.target)
    return {
        reservoir
        for reservoir in reservoirs
        if reach.head_levels(reservoir).varies and np.ptp(reach.levels[reservoir].knots) > 1e-3
    }


def _corners(cloud: Cloud, fleet: Fleet, by_level: bool, by_tail: bool) -> Floats:
    """Directions to standstill, full load and the best efficiency, at each extreme of the two levels."""
    flow_m3s, power_mw = max(cloud.flow_m3s.max(), 1e-9), max(cloud.most_mw.max(), 1e-9)
    sign = fleet.sign
    loads = [(-1, -1, 1e-3 * sign), (0, 1, 1e-3 * sign), (0, 1, -1e-3 * sign), (0, -0.9 * sign, sign)]
    far = [1e3 / max(np.ptp(each), 1e-9) for each in (cloud.level_m, cloud.tail_m)]
    sides = itertools.product([far[0], -far[0]] if by_level else [0], [far[1], -far[1]] if by_tail else [0])
    return np.array(
        [[count, flow / flow_m3s, *side, 0, 0, power / power_mw] for side in sides for count, flow, power in loads]
    )


def _tangents(slopes: Floats, count: int) -> Floats:
    """Directions to both ends of a curve, and to points on its concave envelope."""
    return np.array([[1, 0], [-1, 0], *([-slope, 1] for slope in np.linspace(slopes.min(), slopes.max(), count))])


def _pairs(values: Floats) -> Floats:
    return np.column_stack([values[:-1], values[1:]])

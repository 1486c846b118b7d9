"""The relaxation's plants, and the money that they make and spend.

For the turbines of each unit type, and again for its pumps, in each step:

    (running, flow, level, tail, flow × level, flow × tail, power)    in the hull of the points from `unit_types`
    Σ flow over unit types = the plant's released, or pumped, flow
    turbines running + pumps running ≤ units available

The objective gains price × power × hours, and loses the pumps' cost. A plant may pump and generate at once, which only
adds to what it can do. A level or a power gets a column only where some row reads it. On a river with reserves the
turbines' hulls also give a ceiling and a floor:

    room up ≤ ceiling − power,    room down ≤ power − floor
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity

from ..linear.builder import NO_COLUMN, ColumnTerm
from ..linear.rule_rows import Expression
from ..linear.water_balance import WaterColumns
from .commitment import Commitment
from .corners import HullPoints
from .hulls import Hull, HullProgramme
from .levels import LevelColumns
from .tightening import BoundTightening
from .unit_types import SPLIT_ROUNDING_M3S, UnitTypeRelaxation


class Room(NamedTuple):
    """The spinning room of one type of turbine, in one direction."""

    terms: list[ColumnTerm]
    """Their sum is no less."""
    most_a_unit_mw: float


class PlantColumns:
    """Adds each plant, and keeps the columns that the rules and the energy balance read."""

    def __init__(
        self,
        programme: HullProgramme,
        ranges: BoundTightening,
        water: WaterColumns,
        levels: LevelColumns,
        follows_heads: bool,
    ) -> None:
        self._programme = programme
        self._ranges = ranges
        self._horizon = ranges.horizon
        self._river = ranges.river
        self._water = water
        self._levels = levels
        self._follows_heads = follows_heads
        self._shape = (ranges.step_count,)
        self._power: dict[int, list[ColumnTerm]] = defaultdict(list)
        """By plant; negative when pumping."""
        self.commitment = Commitment(programme, ranges)
        self.rooms: dict[Quantity, dict[UnitTypeRelaxation, Room]] = {each.room: {} for each in ranges.river.reserves}
        self._flow_times_level: dict[tuple[int, int, bool], list[ColumnTerm]] = defaultdict(list)
        """By reservoir, plant, and whether it pumps."""

    def add(self, plant: int) -> None:
        unit_types = self._ranges.unit_types[plant]
        level = self._levels.head_level.get(self._river.waterways[plant].source)
        tail = None
        if self._follows_heads and any(units.needs_head for units in unit_types):
            tail = self._add_tailwater(plant)

        running_by_type: dict[str, list[ColumnTerm]] = defaultdict(list)
        for pumping in (False, True):
            together = [units for units in unit_types if units.pumping == pumping]
            for units, flow in zip(together, self._split_flow(plant, together), strict=True):
                running = self.commitment.add(units)
                running_by_type[units.unit_type.name].append((running, 1))
                power = self._add_power(plant, units, running)
                if units.needs_head:
                    self._add_hull(plant, units, running, flow, power, level, tail)
                else:
                    self._add_hull(plant, units, running, flow, power, level=None, tail=None)

        for units in unit_types:
            if units.pumping:
                terms = running_by_type[units.unit_type.name]
                available = units.unit_type.available[self._horizon.ahead]
                self._programme.rows(f"available.{units.name}", self._shape, terms, high=available)

    def expression(self, quantity: Quantity, index: int) -> Expression | None:
        """A power or a count of turbines, for a rule that reads it; None for any other quantity."""
        if quantity is Quantity.POWER:
            return Expression(self._power[index])
        if quantity is Quantity.NET_POWER:
            return Expression(self.net_power())
        return self.commitment.expression(quantity, index)

    def net_power(self) -> list[ColumnTerm]:
        """Of the cascade, if a rule or the market reads it."""
        return [term for terms in self._power.values() for term in terms]

    def flow_times_level(self, reservoir: int, plant: int, pumping: bool) -> list[ColumnTerm] | None:
        """Terms for a plant's flow × the head level of a reservoir beside it, or None if its hulls do not give that.

        They are exact for the reservoir above. For the one below they come from the tailwater, which may be higher:
        they are then no less than the product for water that arrives, and no more for water that is pumped away.
        """
        if plant >= len(self._river.plants):
            return None
        if not all(units.needs_head for units in self._ranges.unit_types[plant] if units.pumping == pumping):
            return None
        return self._flow_times_level.get((reservoir, plant, pumping))

    # The tailwater.

    def _add_tailwater(self, plant: int) -> Ints | None:
        """Its columns, counted from `_tail_datum_m`; or None if it is the same in every step."""
        below = self._level_below(plant)
        if below is not None and not self._tail_excess_m(plant).any():
            return below
        _, span = self._ranges.levels_around(plant)
        if not span.varies:
            return None
        name = self._river.plants[plant].spec.name
        datum_m = self._tail_datum_m(plant)
        tail = self._programme.columns(f"tailwater.{name}", self._shape, span.low_m - datum_m, span.high_m - datum_m)
        if below is not None:
            terms: list[ColumnTerm] = [(tail, 1), (below, -1)]
            self._programme.rows(f"tail_excess.{name}", self._shape, terms, 0, self._tail_excess_m(plant))
        return tail

    def _level_below(self, plant: int) -> Ints | None:
        """The head level of the reservoir below, if that counts for the tailwater and has columns."""
        if not self._ranges.tail_is_reservoir(plant):
            return None
        return self._levels.head_level.get(self._river.waterways[plant].target)

    def _tail_datum_m(self, plant: int) -> float:
        if self._ranges.tail_is_reservoir(plant):
            return self._levels.datum_m[self._river.waterways[plant].target]
        _, span = self._ranges.levels_around(plant)
        return float(span.low_m.mean())

    def _tail_excess_m(self, plant: int) -> Floats:
        """The most by which the tailwater can lie above the reservoir below."""
        lowest_m = self._ranges.head_level_range(self._river.waterways[plant].target).low_m
        return (self._ranges.own_tail_level_m(plant) - lowest_m).clip(0)

    # One unit type, as turbines or as pumps.

    def _split_flow(self, plant: int, together: list[UnitTypeRelaxation]) -> list[Ints]:
        """The flow of each of a plant's types of turbine, or of each of its types of pump."""
        if not together:
            return []
        pumping = together[0].pumping
        total = self._water.pumped[:, plant] if pumping else self._water.released[:, plant]
        # The pumped total has no column in a step without pumping, and the hull would take its flow as free there.
        if len(together) == 1 and not pumping:
            return [total]
        flows = []
        for units in together:
            most_m3s = units.available[self._horizon.ahead] * (units.most_m3s + TOLERANCE)
            flows.append(self._programme.outputs(f"flow.{units.name}", self._shape, 0, most_m3s))
        # The kernel keeps each part of a split in its range, even where the total is a little outside.
        slack_m3s = TOLERANCE if len(together) > 1 else 0.0
        terms: list[ColumnTerm] = [(total, -1)]
        terms += [(flow, 1) for flow in flows]
        name = f"{'pumped' if pumping else 'released'}_split.{self._river.plants[plant].spec.name}"
        self._programme.rows(name, self._shape, terms, -slack_m3s, slack_m3s)
        return flows

    def _add_power(self, plant: int, units: UnitTypeRelaxation, running: Ints) -> Ints | None:
        """The units' power, if they have a limit on it or some row reads it. The hull earns the money either way."""
        limit_mw = None if units.pumping else units.unit_type.spec.max_power_mw
        is_read = self._ranges.is_read(Quantity.POWER, plant) or self._ranges.is_read(Quantity.NET_POWER)
        is_priced = self._river.price_slope_per_mw is not None or (bool(self.rooms) and not units.pumping)
        if limit_mw is None and not is_read and not is_priced:
            return None
        name = units.name
        if limit_mw is None:
            most_mw = self._ranges.hull_points(plant, units).most_mw.max()
        else:
            most_mw = units.available[self._horizon.ahead] * limit_mw
        power = self._programme.outputs(f"power.{name}", self._shape, 0, most_mw)
        self._power[plant].append((power, units.sign))
        if limit_mw is not None:
            self._programme.rows(f"power_limit.{name}", self._shape, [(power, 1), (running, -limit_mw)], high=0)
        if not units.pumping:
            self._add_cap_cut(name, power, running)
        return power

    def _add_cap_cut(self, name: str, power: Ints, running: Ints) -> None:
        """Where nothing can pump, a cap on the cascade holds for each unit type: power ≤ cap × units running."""
        _, cap_mw = self._ranges.rule_limits(measures.NET_POWER, 0)
        steps = np.flatnonzero(np.isfinite(cap_mw) & (cap_mw > 0) & ~self._ranges.most_pumped_m3s.any(axis=1))
        terms: list[ColumnTerm] = [(power[steps], 1), (running[steps], -cap_mw[steps])]
        self._programme.rows(f"power_cap.{name}", steps.shape, terms, high=0)

    def _add_hull(
        self,
        plant: int,
        units: UnitTypeRelaxation,
        running: Ints,
        flow: Ints,
        power: Ints | None,
        level: Ints | None,
        tail: Ints | None,
    ) -> None:
        """A column that is None leaves its quantity free within the hull."""
        name = units.name
        waterway = self._river.waterways[plant]
        points = self._ranges.hull_points(plant, units)
        level_m = points.level_m - self._levels.datum_m[waterway.source]
        tail_m = points.tail_m - self._tail_datum_m(plant)
        level_products = points.flow_m3s * level_m
        tail_products = points.flow_m3s * tail_m

        flow_times_level = None
        if level is not None:
            flow_times_level = self._columns_spanning(f"flow_times_level.{name}", level_products)
            self._flow_times_level[waterway.source, plant, units.pumping].append((flow_times_level, 1))
        flow_times_tail = None
        if tail is not None and self._level_below(plant) is not None:
            flow_times_tail = self._columns_spanning(f"flow_times_tail.{name}", tail_products)
            terms_below = self._flow_times_level[waterway.target, plant, units.pumping]
            terms_below.append((flow_times_tail, 1))
            if units.pumping:
                terms_below.append((flow, -self._tail_excess_m(plant)))

        room_ends = [] if power is None or units.pumping else self._add_rooms(units, points, power)

        # The order is that of the module's docstring. Power comes last, as a range.
        values_and_columns = [
            (points.running, running),
            (points.flow_m3s, flow),
            (level_m, level),
            (tail_m, tail),
            (level_products, flow_times_level),
            (tail_products, flow_times_tail),
            *room_ends,
        ]
        values = [value for value, _ in values_and_columns]
        columns = [*(column for _, column in values_and_columns), power]
        free = np.full(self._shape, NO_COLUMN)
        selling_price, pump_price = self._horizon.prices(plant)
        money_per_mwh = -pump_price if units.pumping else selling_price
        hull = Hull(
            points=np.stack([*values, points.least_mw, points.most_mw], axis=-1),
            allowed=self._allowed_pieces(plant, units),
            columns=np.column_stack([free if each is None else each for each in columns]),
            gain=money_per_mwh * self._river.timeline.step_hours,
            first_directions=_first_directions(points, units.sign, level is not None, tail is not None, len(room_ends)),
        )
        self._programme.add_hull(name, hull)

    def _add_rooms(self, units: UnitTypeRelaxation, points: HullPoints, power: Ints) -> list[tuple[Floats, Ints]]:
        """Gives the values and the columns of the ceiling, the floor or both, for the hull."""
        ends = []
        for room, by_units in self.rooms.items():
            if room is Quantity.ROOM_UP:
                ceiling = self._columns_spanning(f"ceiling.{units.name}", points.ceiling_mw)
                most_mw = points.most_a_unit(points.ceiling_mw - points.least_mw)
                by_units[units] = Room([(ceiling, 1), (power, -1)], most_mw)
                ends.append((points.ceiling_mw, ceiling))
            else:
                floor = self._columns_spanning(f"floor.{units.name}", points.floor_mw)
                most_mw = points.most_a_unit(points.most_mw - points.floor_mw)
                by_units[units] = Room([(power, 1), (floor, -1)], most_mw)
                ends.append((points.floor_mw, floor))
        return ends

    def _allowed_pieces(self, plant: int, units: UnitTypeRelaxation) -> Bools:
        """As [step, piece]: those whose units are available, and whose flows and levels the step can have."""
        points = self._ranges.hull_points(plant, units)
        allowed = points.running[:, 0] <= units.available[self._horizon.ahead, None]
        most_m3s = self._ranges.most_plant_flow_m3s(plant, units.pumping)
        running = points.running[:, 0]
        least_m3s = points.flow_m3s.min(axis=1) / running.clip(1) * units.fewest_running(running)
        allowed &= least_m3s <= most_m3s[:, None] + SPLIT_ROUNDING_M3S
        if units.needs_head:
            headwater, tailwater = self._ranges.levels_around(plant)
            for span, points_m in ((headwater, points.level_m), (tailwater, points.tail_m)):
                allowed &= points_m.min(axis=1) <= span.high_m[:, None]
                allowed &= points_m.max(axis=1) >= span.low_m[:, None]
        return np.asarray(allowed)

    def _columns_spanning(self, name: str, values: Floats) -> Ints:
        return self._programme.outputs(name, self._shape, values.min(), values.max())


def _first_directions(
    points: HullPoints, sign: float, follows_level: bool, follows_tail: bool, room_count: int
) -> Floats:
    """Directions to standstill, to full load and to the best efficiency, at each extreme of the levels followed."""
    most_m3s = max(points.flow_m3s.max(), 1e-9)
    most_mw = max(points.most_mw.max(), 1e-9)
    # Each is a pull on (the count, the share of the most flow, the share of the most power).
    standstill = (-1, -1, 1e-3 * sign)
    full_load_at_best_power = (0, 1, 1e-3 * sign)
    full_load_at_worst_power = (0, 1, -1e-3 * sign)
    best_efficiency = (0, -0.9 * sign, sign)
    loads = [standstill, full_load_at_best_power, full_load_at_worst_power, best_efficiency]
    if room_count:
        all_at_least_load = (10, -1, 1e-3)
        loads.append(all_at_least_load)

    level_pulls = _pulls_to_extremes(points.level_m) if follows_level else [0.0]
    tail_pulls = _pulls_to_extremes(points.tail_m) if follows_tail else [0.0]
    directions = []
    for level, tail, (count, flow, power) in itertools.product(level_pulls, tail_pulls, loads):
        directions.append([count, flow / most_m3s, level, tail, 0, 0, *[0] * room_count, power / most_mw])
    return np.array(directions)


def _pulls_to_extremes(levels_m: Floats) -> list[float]:
    """Up and down, and so strong that they outweigh any pull on the load."""
    pull = 1e3 / max(float(np.ptp(levels_m)), 1e-9)
    return [pull, -pull]

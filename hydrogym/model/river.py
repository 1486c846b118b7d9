"""A scenario resolved: every name looked up, every series one value a step, and all checked together."""

import copy
import datetime as dt
import graphlib
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.clock import find_zone, localize
from hydrogym.errors import InputError, located, suggest
from hydrogym.model import series
from hydrogym.model.curves import evaluate, sample_points
from hydrogym.model.cuts import resolve_cuts
from hydrogym.model.evaporation import resolve_evaporation
from hydrogym.model.machines import UnitType, needs_head, resolve_unit_type
from hydrogym.model.market import resolve_reserves
from hydrogym.model.parts import OUT, ResolvedPlant, ResolvedReservoir, Waterway, demand_m3s
from hydrogym.model.released_names import ReleasedRiverNames
from hydrogym.model.rules import Site, rules_at, warn_of_unused_soft_rules
from hydrogym.model.schema import OUTLET, Document, Gate, Plant, PlantOrGate, Reservoir
from hydrogym.model.size import check_size
from hydrogym.model.storage import Storage, resolve_storage
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline
from hydrogym.model.travel import arrival_shares, spill_routes
from hydrogym.rules.declaration import Part, ReservoirFacts
from hydrogym.rules.measures import Measure
from hydrogym.rules.quantities import Quantity
from hydrogym.rules.rule import Rule, RuleView

__all__ = ["OUT", "ResolvedPlant", "ResolvedReservoir", "River", "Waterway", "timeline_of"]

# Their names in release 0.1.
Lake = ResolvedReservoir
Station = ResolvedPlant


class River(ReleasedRiverNames):
    """A scenario in the form that planners work with, as `task.river`.

    Attributes:
        spec: The scenario as written.
        timeline: Its steps and local days.
        price, pump_price: By step, per MWh. The second is None where pumps pay the selling price.
        price_slope_per_mw: By step, or None where the cascade's output does not move the price.
        reserves: The spinning reserves that are held or have a price: up, down, both or none.
        cuts: The end values that several reservoirs share, or None.
        reservoirs, plants: In the scenario's order.
        waterways: The plants, then the gates, then one spillway for each reservoir. A decision has a flow for each,
            in this order, so plant n is also waterway n.
        first_spillway: The index of the first spillway there, which is the number of plants and gates.
        order: The reservoirs' indices, upstream first.
        rules: Every rule at every place. `view` sorts the hard ones by what they bound.
    """

    def __init__(self, spec: Document) -> None:
        self.spec = spec
        check_size(spec)
        with located("time"):
            self.timeline = timeline_of(spec)
        plants_and_gates: list[PlantOrGate] = [*spec.plants, *spec.gates]
        _require_distinct("reservoir", [OUTLET, *(reservoir.name for reservoir in spec.reservoirs)])
        _require_distinct("plant or gate", [each.name for each in plants_and_gates])
        self._reservoir_index = {reservoir.name: index for index, reservoir in enumerate(spec.reservoirs)}
        self.first_spillway = len(plants_and_gates)

        with located("market"):
            self.price = self._required_series(spec.market, "price")
            self.pump_price = self._series(spec.market, "pump_price")
            market_rules = self._rules_at(Site([Part.MARKET], spec.market, "cascade", 0))
            read_amounts = partial(self._series, spec.market, least=0)
            slope = read_amounts("price_slope_per_mw")
            self.price_slope_per_mw = slope if slope is not None and slope.any() else None
            self.reserves = resolve_reserves(spec.market, market_rules, read_amounts, self.timeline.steps)
        self.cuts = resolve_cuts(spec.cuts, list(self._reservoir_index))
        self.reservoirs = [self._reservoir(index, reservoir) for index, reservoir in enumerate(spec.reservoirs)]
        self.waterways = [self._plant_or_gate(index, each) for index, each in enumerate(plants_and_gates)]
        self.waterways += self._spillways()
        self.order = self._upstream_first()
        self.plants: list[ResolvedPlant] = []
        first_unit_type = 0
        for plant, waterway in zip(spec.plants, self.waterways, strict=False):
            self.plants.append(self._plant(plant, waterway, first_unit_type))
            first_unit_type += len(plant.units)

        parts: list[ResolvedReservoir | Waterway | ResolvedPlant] = [*self.reservoirs, *self.waterways, *self.plants]
        self.rules = [rule for part in parts for rule in part.rules] + market_rules
        self._rules_by_shape: dict[tuple[Measure, int], list[Rule]] = defaultdict(list)
        for rule in self.rules:
            if not rule.is_soft:
                self._rules_by_shape[rule.measure, rule.index].append(rule)
        warn_of_unused_soft_rules(spec.penalty, self.rules)

    @property
    def columns(self) -> list[str]:
        """The schedule's column for each waterway."""
        flows = [f"{waterway.name}.flow_m3s" for waterway in self.waterways[: self.first_spillway]]
        spills = [f"{waterway.name}.spill_m3s" for waterway in self.waterways[self.first_spillway :]]
        return flows + spills

    @property
    def unit_types(self) -> dict[str, UnitType]:
        """Every plant's unit types, by `PLANT.UNIT`."""
        return {f"{plant.spec.name}.{each.name}": each for plant in self.plants for each in plant.unit_types}

    def plants_and_gates_of(self, reservoir: int) -> list[int]:
        """The plants and then the gates that draw from a reservoir, as indices into `waterways`."""
        controlled = self.waterways[: self.first_spillway]
        return [index for index, waterway in enumerate(controlled) if waterway.source == reservoir]

    def spillway_of(self, reservoir: int) -> int:
        """The index of a reservoir's spillway in `waterways`."""
        return self.first_spillway + reservoir

    def waterways_from(self, reservoir: int) -> list[int]:
        """A reservoir's plants, gates and spillway, whose flows make up its release."""
        return [*self.plants_and_gates_of(reservoir), self.spillway_of(reservoir)]

    def gate_limit_m3s(self, waterway: int, volume_hm3: Floats | float) -> Floats:
        """The most that a gate passes with so much in its reservoir at the step's start; inf if it has no limit."""
        limit = self.spec.gates[waterway - len(self.plants)].max_flow_m3s
        return evaluate(np.inf if limit is None else limit, volume_hm3=volume_hm3).clip(0)

    def view(self, measure: Measure, index: int = 0) -> RuleView:
        """What hard rules ask of a measure at a reservoir or waterway, or with no index, of the cascade.

        For example, `river.view(measures.RELEASE, 0).low` is the least that reservoir 0 may release in each step.
        """
        return RuleView(self._rules_by_shape.get((measure, index), []), self.timeline.steps)

    def with_soft_rules_in_view(self) -> Self:
        """A copy whose views hold the soft rules too, for a search that tries what keeping them would earn."""
        twin = copy.copy(self)
        twin._rules_by_shape = defaultdict(list)
        for rule in self.rules:
            twin._rules_by_shape[rule.measure, rule.index].append(rule)
        return twin

    def limits_everywhere(self, measure: Measure) -> Floats:
        """The views' limits at every place that can have the measure, as [step, place, (low, high)]."""
        place_counts = {
            Quantity.FLOW: len(self.waterways),
            Quantity.POWER: len(self.plants),
            Quantity.NET_POWER: 1,
            Quantity.ROOM_UP: 1,
            Quantity.ROOM_DOWN: 1,
            Quantity.RUNNING: len(self.unit_types),
        }
        places = place_counts.get(measure.quantity, len(self.reservoirs))
        limits = np.empty((self.timeline.steps, places, 2))
        for index in range(places):
            view = self.view(measure, index)
            limits[:, index, 0] = view.low
            limits[:, index, 1] = view.high
        return limits

    def _series(self, table: Table, key: str, least: float = -np.inf) -> Floats | None:
        written = getattr(table, key)
        if written is None:
            return None
        with located(key):
            values = series.resolve(written, key, self.timeline, self.spec.market.currency)
            if values.min() < least:
                raise InputError(f"it is {values.min():g} in step {values.argmin() + 1}. Keep it at {least:g} or more.")
        return values

    def _required_series(self, table: Table, key: str, least: float = -np.inf) -> Floats:
        values = self._series(table, key, least)
        assert values is not None
        return values

    def _rules_at(self, *sites: Site) -> list[Rule]:
        return rules_at(list(sites), self.timeline, self._series, self.spec.penalty)

    def _reservoir(self, index: int, spec: Reservoir) -> ResolvedReservoir:
        with located(f"reservoir {spec.name!r}"):
            storage = resolve_storage(spec, partial(self._series, spec), self.timeline.steps)
            with located("water_value_per_hm3"):
                volumes_hm3 = sample_points(spec.water_value_per_hm3, "volume_hm3", *storage.span_hm3)
                if not np.isfinite(evaluate(spec.water_value_per_hm3, volume_hm3=volumes_hm3)).all():
                    raise InputError("it is not finite at every volume. Give it `limits`.")
            inflow_m3s = self._required_series(spec, "inflow_m3s")
            withdrawal_m3s = self._required_series(spec, "withdrawal_m3s", least=0)
            evaporation = resolve_evaporation(spec, storage, self._series(spec, "evaporation_mm_per_day"))
            facts = ReservoirFacts(
                min_volume_hm3=storage.min_hm3,
                final_volume_hm3=storage.final_hm3,
                min_final_volume_hm3=storage.min_final_hm3,
                max_final_volume_hm3=storage.max_final_hm3,
                demand_m3s=demand_m3s(inflow_m3s, withdrawal_m3s),
            )
            rules = self._rules_at(
                Site([Part.RESERVOIR], spec, spec.name, index, storage, facts),
                Site(
                    [Part.SPILLWAY],
                    spec.spill,
                    spec.name,
                    self.spillway_of(index),
                    has_past_flow=spec.spill.past_flow_m3s is not None,
                    inner_table="spill",
                ),
            )
            return ResolvedReservoir(spec, storage, inflow_m3s, withdrawal_m3s, rules, evaporation)

    def _find_reservoir(self, key: str, name: str) -> int:
        if key == "to" and name == OUTLET:
            return OUT
        if name not in self._reservoir_index:
            known = self._reservoir_index if key == "from" else [*self._reservoir_index, OUTLET]
            raise InputError(f"`{key}` is {name!r}, which is no reservoir. {suggest(name, known)}")
        return self._reservoir_index[name]

    def _plant_or_gate(self, index: int, spec: PlantOrGate) -> Waterway:
        is_gate = isinstance(spec, Gate)
        with located(f"{'gate' if is_gate else 'plant'} {spec.name!r}"):
            source = self._find_reservoir("from", spec.from_)
            if isinstance(spec, Gate):
                _check_gate_limit(spec, self.reservoirs[source].storage)
            target = self._find_reservoir("to", spec.to)
            has_pumps = isinstance(spec, Plant) and any(unit.pump for unit in spec.units)
            past_m3s = _past_flows_m3s(spec.past_flow_m3s, has_pumps)
            parts = [Part.PLANT_OR_GATE] if is_gate else [Part.PLANT_OR_GATE, Part.PLANT]
            exempts_starts = isinstance(spec, Plant) and spec.ramp_exempts_starts
            has_past_flow = past_m3s is not None
            site = Site(parts, spec, spec.name, index, has_past_flow=has_past_flow, exempts_starts=exempts_starts)
            rules = self._rules_at(site)
            shares = arrival_shares(spec.lag_minutes, self.timeline.step_minutes)
            return Waterway(spec.name, source, target, shares, past_m3s, rules)

    def _spillways(self) -> list[Waterway]:
        spillways = []
        for index, (reservoir, route) in enumerate(zip(self.spec.reservoirs, spill_routes(self.spec), strict=True)):
            with located(f"reservoir {reservoir.name!r}: spill"):
                past_m3s = _past_flows_m3s(reservoir.spill.past_flow_m3s, has_pumps=False)
                target = self._find_reservoir("to", route.to)
            shares = arrival_shares(route.lag_minutes, self.timeline.step_minutes)
            spillways.append(Waterway(reservoir.name, index, target, shares, past_m3s, []))
        return spillways

    def _upstream_first(self) -> list[int]:
        sorter = graphlib.TopologicalSorter[int](dict.fromkeys(range(len(self.reservoirs)), ()))
        for waterway in self.waterways:
            if waterway.target != OUT:
                sorter.add(waterway.target, waterway.source)
        try:
            return list(sorter.static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(repr(self.reservoirs[index].spec.name) for index in error.args[1])
            raise InputError(
                f"the network has a loop: {loop}. Change one `to`; to lift water, give a unit a `pump`."
            ) from None

    def _plant(self, spec: Plant, waterway: Waterway, first_unit_type: int) -> ResolvedPlant:
        with located(f"plant {spec.name!r}"):
            tail_level_m = self._series(spec, "tail_level_m")
            heads_m = self._gross_heads_m(spec, waterway, tail_level_m)
            least_head_m, most_head_m = heads_m or (0.0, 0.0)
            usable_heads_m = (max(least_head_m, 0), max(most_head_m, 0))

            names = [unit.name or f"unit{number}" for number, unit in enumerate(spec.units, 1)]
            _require_distinct("unit", names)
            unit_types = []
            rules = []
            for index, (name, unit) in enumerate(zip(names, spec.units, strict=True), first_unit_type):
                with located(f"unit {name!r}"):
                    available = self._series(unit, "available")
                    available = np.full(self.timeline.steps, unit.count) if available is None else available.round(9)
                    unit_types.append(resolve_unit_type(spec, unit, name, available, usable_heads_m))
                    rules += self._rules_at(Site([Part.UNIT], unit, f"{spec.name}.{name}", index))
            return ResolvedPlant(
                spec=spec,
                unit_types=unit_types,
                may_generate=self._permission(spec, "may_generate"),
                may_pump=self._permission(spec, "may_pump"),
                price=self._series(spec, "price"),
                tail_level_m=tail_level_m,
                has_head=heads_m is not None,
                rules=rules,
            )

    def _gross_heads_m(
        self, spec: Plant, waterway: Waterway, tail_level_m: Floats | None
    ) -> tuple[float, float] | None:
        """The least and the greatest head before losses, or None for a plant that has and needs no head."""
        upper = self.reservoirs[waterway.source].storage
        tailwaters_m = [] if tail_level_m is None else [tail_level_m]
        if waterway.target != OUT and self.reservoirs[waterway.target].storage.level is not None:
            tailwaters_m.append(self.reservoirs[waterway.target].storage.level_table()[1])

        is_needed = any(map(needs_head, spec.units))
        if is_needed and upper.level is None:
            raise InputError(f"its units need a head. Give reservoir {spec.from_!r} level_m or area_km2.")
        if is_needed and not tailwaters_m:
            raise InputError("its units need a head, and it has no tailwater. Add tail_level_m.")
        if upper.level is None or not tailwaters_m:
            return None

        levels_m = upper.level_table()[1]
        least_m = levels_m.min() - max(tailwater_m.max() for tailwater_m in tailwaters_m)
        most_m = levels_m.max() - max(tailwater_m.min() for tailwater_m in tailwaters_m)
        if is_needed and most_m <= 0:
            raise InputError(f"its head is at most {most_m:g} m. Put the tailwater below the reservoir.")
        return least_m, most_m

    def _permission(self, plant: Plant, key: str) -> Floats:
        values = self._required_series(plant, key).round(9)
        bad_steps = np.flatnonzero((values != 0) & (values != 1))
        if bad_steps.size:
            step = bad_steps[0]
            raise InputError(f"{key} is {values[step]:g} in step {step + 1}. Give 0 or 1 for each whole step.")
        return values


def timeline_of(spec: Document) -> Timeline:
    time = spec.time
    zone = time.start.tzinfo or dt.UTC
    if time.timezone is not None:
        zone = find_zone(time.timezone)
    return Timeline(localize(time.start, zone), time.step_minutes, time.steps, time.continues, time.resumes)


def _check_gate_limit(gate: Gate, storage: Storage) -> None:
    if gate.max_flow_m3s is None:
        return
    volumes_hm3 = sample_points(gate.max_flow_m3s, "volume_hm3", *storage.span_hm3)
    most_m3s = evaluate(gate.max_flow_m3s, volume_hm3=volumes_hm3).max()
    if not 0 <= most_m3s < np.inf:
        raise InputError(f"max_flow_m3s is {most_m3s:g}. Give a finite flow of 0 or more.")


def _past_flows_m3s(written: float | list[float] | None, has_pumps: bool) -> Floats | None:
    if written is None:
        return None
    past_m3s = np.atleast_1d(np.array(written, dtype=float))
    if past_m3s.min() < 0 and not has_pumps:
        raise InputError(f"past_flow_m3s holds {past_m3s.min():g}, and there is no pump. Give 0 or more.")
    return past_m3s


def _require_distinct(what: str, names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            reason = " (reserved)" if name == OUTLET else ""
            raise InputError(f"the {what} name {name!r} is taken{reason}. Rename it.")
        seen.add(name)

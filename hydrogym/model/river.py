"""A scenario resolved: every name looked up, every series one value a step, and all checked together."""

import datetime as dt
import graphlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.clock import find_zone, localize
from hydrogym.errors import InputError, located, suggest
from hydrogym.model import limits, series
from hydrogym.model.curves import evaluate, sample_points
from hydrogym.model.machines import UnitType, count_combinations, needs_head, resolve_unit_type
from hydrogym.model.schema import OUTLET, Document, Gate, Link, Plant, Reservoir, Wave
from hydrogym.model.storage import Storage, resolve_storage
from hydrogym.model.synthetic import Synthetic
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline

OUT = -1
"""The index of the outlet."""
_HOURS_A_YEAR = 8766


@dataclass(frozen=True)
class ResolvedReservoir:
    spec: Reservoir
    storage: Storage
    inflow_m3s: Floats
    withdrawal_m3s: Floats
    min_release_m3s: Floats | None
    max_spill_m3s: Floats | None
    imposed_change_m: Floats | None
    """By step; it counts where a step ends a day."""


@dataclass(frozen=True)
class Waterway:
    """A plant's, gate's or spillway's route from one lake to the next."""

    name: str
    source: int
    target: int
    shares: Floats
    """The share of a release that arrives after 0, 1, 2, ... steps."""
    past_m3s: Floats | None
    max_ramp_m3s: float | None
    """In one step."""


@dataclass(frozen=True)
class ResolvedPlant:
    spec: Plant
    unit_types: list[UnitType]
    price: Floats | None
    tail_level_m: Floats | None
    may_generate: Floats
    may_pump: Floats
    has_head: bool

    @property
    def most_flow_m3s(self) -> float:
        return sum(kind.spec.count * kind.most_flow_m3s for kind in self.unit_types)

    @property
    def most_pump_flow_m3s(self) -> float:
        return sum(kind.spec.count * kind.most_pump_flow_m3s for kind in self.unit_types)


class River:
    """`waterways` holds the plants, then the gates, then one spillway for each lake: the order of a decision."""

    def __init__(self, spec: Document) -> None:
        self.spec = spec
        _check_size(spec)
        with located("time"):
            self.timeline = timeline_of(spec)
        links: list[Link] = [*spec.plants, *spec.gates]
        _require_distinct("reservoir", [OUTLET, *(reservoir.name for reservoir in spec.reservoirs)])
        _require_distinct("plant or gate", [link.name for link in links])
        self._index = {reservoir.name: index for index, reservoir in enumerate(spec.reservoirs)}
        with located("market"):
            self.price = self._required(spec.market, "price")
            self.pump_price = self._series(spec.market, "pump_price")
            self.max_power_mw = self._series(spec.market, "max_power_mw", least=0)
        self.reservoirs = [self._reservoir(reservoir) for reservoir in spec.reservoirs]
        self.first_spillway = len(links)
        self.waterways = [self._link(link) for link in links]
        first_links = _first_links(spec)
        self.waterways += [self._spillway(reservoir, first_links.get(reservoir.name)) for reservoir in spec.reservoirs]
        self.order = self._upstream_first()
        self.plants = [
            self._station(plant, waterway) for plant, waterway in zip(spec.plants, self.waterways, strict=False)
        ]

    @property
    def columns(self) -> list[str]:
        """The schedule's column for each waterway."""
        return [
            f"{waterway.name}.{'flow' if index < self.first_spillway else 'spill'}_m3s"
            for index, waterway in enumerate(self.waterways)
        ]

    @property
    def unit_types(self) -> dict[str, UnitType]:
        """Every kind of unit, by `PLANT.UNIT`."""
        return {f"{station.spec.name}.{kind.name}": kind for station in self.plants for kind in station.unit_types}

    def plants_and_gates_of(self, reservoir: int) -> list[int]:
        return [
            index
            for index, waterway in enumerate(self.waterways[: self.first_spillway])
            if waterway.source == reservoir
        ]

    def _series(self, table: Table, key: str, least: float = -np.inf) -> Floats | None:
        if (value := getattr(table, key)) is None:
            return None
        with located(key):
            values = series.resolve(value, key, self.timeline, self.spec.market.currency)
            if values.min() < least:
                raise InputError(f"it is {values.min():g} in step {values.argmin() + 1}. Keep it at {least:g} or more.")
        return values

    def _required(self, table: Table, key: str, least: float = -np.inf) -> Floats:
        values = self._series(table, key, least)
        assert values is not None
        return values

    def _switch(self, plant: Plant, key: str) -> Floats:
        values = self._required(plant, key).round(9)
        if (bad := np.flatnonzero((values != 0) & (values != 1))).size:
            raise InputError(f"{key} is {values[bad[0]]:g} in step {bad[0] + 1}. Give 0 or 1 for each whole step.")
        return values

    def _reservoir(self, spec: Reservoir) -> ResolvedReservoir:
        with located(f"reservoir {spec.name!r}"):
            storage = resolve_storage(spec, partial(self._series, spec), self.timeline.steps)
            for key in ("max_daily_level_change_m", "daily_level_change_m"):
                if getattr(spec, key) is not None and storage.level is None:
                    raise InputError(f"{key} needs the reservoir's level. Add level_m or area_km2.")
            with located("water_value_per_hm3"):
                volumes = sample_points(spec.water_value_per_hm3, "volume_hm3", *storage.span_hm3)
                if not np.isfinite(evaluate(spec.water_value_per_hm3, volume_hm3=volumes)).all():
                    raise InputError("it is not finite at every volume. Give it `limits`.")
            with located("spill"):
                max_spill = self._series(spec.spill, "max_flow_m3s", least=0)
            return ResolvedReservoir(
                spec,
                storage,
                self._required(spec, "inflow_m3s"),
                self._required(spec, "withdrawal_m3s", least=0),
                self._series(spec, "min_release_m3s", least=0),
                max_spill,
                self._programme(spec.daily_level_change_m),
            )

    def _programme(self, changes_m: float | list[float] | None) -> Floats | None:
        if changes_m is None:
            return None
        ends_day = self.timeline.ends_day
        days = int(ends_day.sum())
        if isinstance(changes_m, list) and len(changes_m) not in (days, days + (not ends_day[-1])):
            raise InputError(
                f"daily_level_change_m has {len(changes_m)} values, and {days} local days end within the horizon. "
                "Give one for each day."
            )
        by_step = np.zeros(self.timeline.steps)
        by_step[ends_day] = changes_m[:days] if isinstance(changes_m, list) else changes_m
        return by_step

    def _find(self, key: str, name: str) -> int:
        if key == "to" and name == OUTLET:
            return OUT
        if name not in self._index:
            known = self._index if key == "from" else [*self._index, OUTLET]
            raise InputError(f"`{key}` is {name!r}, which is no reservoir. {suggest(name, known)}")
        return self._index[name]

    def _link(self, link: Link) -> Waterway:
        with located(f"{'gate' if isinstance(link, Gate) else 'plant'} {link.name!r}"):
            source, ramp = self._find("from", link.from_), link.max_ramp_m3s_per_hour
            if isinstance(link, Gate) and link.max_flow_m3s is not None:
                volumes = sample_points(link.max_flow_m3s, "volume_hm3", *self.reservoirs[source].storage.span_hm3)
                if not 0 <= (most := evaluate(link.max_flow_m3s, volume_hm3=volumes).max()) < np.inf:
                    raise InputError(f"max_flow_m3s is {most:g}. Give a finite flow of 0 or more.")
            pumps = isinstance(link, Plant) and any(unit.pump for unit in link.units)
            return Waterway(
                link.name,
                source,
                self._find("to", link.to),
                self._shares(link.lag_minutes),
                _past(link.past_flow_m3s, pumps),
                None if ramp is None else ramp * self.timeline.step_hours,
            )

    def _spillway(self, reservoir: Reservoir, first: Link | None) -> Waterway:
        spill = reservoir.spill
        to = spill.to or (first.to if first else OUTLET)
        lag = _spill_lag(reservoir, first)
        with located(f"reservoir {reservoir.name!r}: spill"):
            past = _past(spill.past_flow_m3s, pumps=False)
            return Waterway(
                reservoir.name, self._index[reservoir.name], self._find("to", to), self._shares(lag), past, None
            )

    def _shares(self, lag: float | Wave) -> Floats:
        minutes, weights = (lag.at, lag.shares) if isinstance(lag, Wave) else ([lag], [1.0])
        steps = np.round(np.array(minutes) / self.timeline.step_minutes, 12)
        shares, parts = np.zeros(int(steps.max()) + 2), np.array(weights) / sum(weights)
        np.add.at(shares, steps.astype(int), parts * (1 - steps % 1))
        np.add.at(shares, steps.astype(int) + 1, parts * (steps % 1))
        return np.trim_zeros(shares, "b")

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

    def _station(self, plant: Plant, waterway: Waterway) -> ResolvedPlant:
        with located(f"plant {plant.name!r}"):
            tail = self._series(plant, "tail_level_m")
            upper = self.reservoirs[waterway.source].storage
            tails = [] if tail is None else [tail]
            if waterway.target != OUT and (lower := self.reservoirs[waterway.target].storage).level is not None:
                tails.append(lower.level_table()[1])
            has_head = upper.level is not None and bool(tails)
            heads = (0.0, 0.0)
            if has_head:
                levels = upper.level_table()[1]
                heads = (levels.min() - max(t.max() for t in tails), levels.max() - max(t.min() for t in tails))
            if any(map(needs_head, plant.units)):
                if upper.level is None:
                    raise InputError(f"its units need a head. Give reservoir {plant.from_!r} level_m or area_km2.")
                if not tails:
                    raise InputError("its units need a head, and it has no tailwater. Add tail_level_m.")
                if heads[1] <= 0:
                    raise InputError(f"its head is at most {heads[1]:g} m. Put the tailwater below the reservoir.")
            names = [unit.name or f"unit{number}" for number, unit in enumerate(plant.units, 1)]
            _require_distinct("unit", names)
            kinds = []
            for name, unit in zip(names, plant.units, strict=True):
                with located(f"unit {name!r}"):
                    available = self._series(unit, "available")
                    available = np.full(self.timeline.steps, unit.count) if available is None else available.round(9)
                    kinds.append(resolve_unit_type(plant, unit, name, available, (max(heads[0], 0), max(heads[1], 0))))
            switches = self._switch(plant, "may_generate"), self._switch(plant, "may_pump")
            return ResolvedPlant(plant, kinds, self._series(plant, "price"), tail, *switches, has_head)


def _check_size(spec: Document) -> None:
    """The limits on products and sums, which no single table can check. Nothing has been allocated yet."""
    time, links = spec.time, list[Link]([*spec.plants, *spec.gates])
    hours = time.steps * time.step_minutes / 60
    parts = len(spec.reservoirs) + len(links) + sum(len(plant.units) for plant in spec.plants)
    patterns = sum(1 for _ in _patterns(spec))
    with located("time"):
        limits.YEARS.check(hours / _HOURS_A_YEAR, f"{time.steps:,} steps of {time.step_minutes:g} minutes last")
        limits.PART_STEPS.check(
            time.steps * parts, f"{time.steps:,} steps of {parts:,} reservoirs, plants, gates and kinds of unit make"
        )
        limits.PATTERN_HOURS.check(patterns * round(hours), f"{patterns:,} synthetic and daily series together last")
    combinations = [count_combinations(plant) for plant in spec.plants]
    for plant, count in zip(spec.plants, combinations, strict=True):
        limits.COMBINATIONS.check(count, f"plant {plant.name!r}: its units make")
    limits.ALL_COMBINATIONS.check(sum(combinations), "the plants' units make")
    first_links, all_lag_steps = _first_links(spec), 0
    lags = [(f"{type(link).__name__.lower()} {link.name!r}", link.lag_minutes) for link in links]
    lags += [(f"reservoir {r.name!r}: spill", _spill_lag(r, first_links.get(r.name))) for r in spec.reservoirs]
    for place, lag in lags:
        minutes = max(lag.at) if isinstance(lag, Wave) else lag
        steps = math.ceil(round(minutes / time.step_minutes, 9))
        limits.LAG_STEPS.check(steps, f"{place}: lag_minutes is {minutes:g}, which is")
        all_lag_steps += steps
    limits.ALL_LAG_STEPS.check(all_lag_steps, "lag_minutes: the lags of plants, gates and spillways last")


def _patterns(table: Table) -> Iterator[Table]:
    """The series that are made hour by hour, however long the steps are."""
    for value in vars(table).values():
        if isinstance(value, Synthetic | series.Daily):
            yield value
        elif isinstance(value, Table):
            yield from _patterns(value)
        elif isinstance(value, list) and value and isinstance(value[0], Table):
            for item in value:
                yield from _patterns(item)


def _first_links(spec: Document) -> dict[str, Link]:
    """By reservoir: the plant or gate whose route its spill takes by default."""
    return {link.from_: link for link in reversed([*spec.plants, *spec.gates])}


def _spill_lag(reservoir: Reservoir, first: Link | None) -> float | Wave:
    lag = reservoir.spill.lag_minutes
    return lag if lag is not None else first.lag_minutes if first else 0.0


def timeline_of(spec: Document) -> Timeline:
    time = spec.time
    zone = find_zone(time.timezone) if time.timezone is not None else time.start.tzinfo or dt.UTC
    return Timeline(localize(time.start, zone), time.step_minutes, time.steps)


def _past(flows_m3s: float | list[float] | None, pumps: bool) -> Floats | None:
    if flows_m3s is None:
        return None
    past = np.atleast_1d(np.array(flows_m3s, dtype=float))
    if past.min() < 0 and not pumps:
        raise InputError(f"past_flow_m3s holds {past.min():g}, and there is no pump. Give 0 or more.")
    return past


def _require_distinct(what: str, names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"the {what} name {name!r} is taken{' (reserved)' * (name == OUTLET)}. Rename it.")
        seen.add(name)

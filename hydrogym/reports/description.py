"""A scenario read back in plain words, so that its author can see what was understood."""

from collections.abc import Iterable, Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve
from hydrogym.model.days import is_by_step, judges_last_part
from hydrogym.model.file_series import FileSeries
from hydrogym.model.machines import UnitType
from hydrogym.model.river import OUT, ResolvedPlant, ResolvedReservoir, River, Waterway
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.schema import Gate, Plant, Wave
from hydrogym.model.series import Series
from hydrogym.model.storage import Storage
from hydrogym.model.synthetic import Synthetic
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline
from hydrogym.rules import measures
from hydrogym.rules.declaration import Judged, Part
from hydrogym.rules.rule import Rule


def describe(scenario: Scenario) -> str:
    """The text of `hydrogym check`: the horizon, the market, and each reservoir with what leaves it, upstream first."""
    river = river_of(scenario)
    lines = [*_heading(scenario), "", *_horizon_and_market(river)]
    for index in river.order:
        lines += ["", *_reservoir_and_waterways(river, index)]
    return "\n".join(lines)


def _heading(scenario: Scenario) -> Iterator[str]:
    counts = {"reservoir": len(scenario.reservoirs), "plant": len(scenario.plants), "gate": len(scenario.gates)}
    parts = ", ".join(_count(count, noun) for noun, count in counts.items() if count)
    yield f"{scenario.name}: {parts}."
    if scenario.description:
        yield scenario.description
    if scenario.source:
        yield f"Source: {scenario.source}"


def _horizon_and_market(river: River) -> Iterator[str]:
    timeline = river.timeline
    steps = f"{_count(timeline.steps, 'step')} of {timeline.step_minutes:g} minutes"
    span = f"from {timeline.edges[0]:%a %Y-%m-%d %H:%M} to {timeline.edges[-1]:%a %Y-%m-%d %H:%M}"
    yield f"Horizon: {steps}, {span} ({timeline.zone})."

    market = river.spec.market
    price_unit = f"{market.currency}/MWh"
    yield f"Price: {_series(river.price, price_unit, market.price)}."
    if river.pump_price is not None:
        yield f"Price of pumping: {_series(river.pump_price, price_unit, market.pump_price)}."
    yield from _statements(_of_part(river.rules, Part.MARKET), market)


def _reservoir_and_waterways(river: River, index: int) -> Iterator[str]:
    reservoir = river.reservoirs[index]
    storage = reservoir.storage
    if storage.active_hm3:
        span = _volumes(storage, np.array(storage.span_hm3))
        yield f"Reservoir {reservoir.spec.name}: holds {span}, and starts at {_volumes(storage, storage.initial_hm3)}."
    else:
        yield f"Reservoir {reservoir.spec.name}: no storage, so it passes on what arrives."
    yield from _indented(_reservoir_details(reservoir))
    yield from _indented(_notes_on_days(reservoir, river.timeline))
    for waterway in river.plants_and_gates_of(index):
        yield from _indented(_plant_or_gate(river, waterway))
    yield from _indented(_spillway(river, index))


def _notes_on_days(reservoir: ResolvedReservoir, timeline: Timeline) -> Iterator[str]:
    """How its daily rules fall on steps longer than a day, and on a day that the horizon cuts short."""
    for rule in reservoir.rules:
        key = rule.type.key
        if rule.type.judged is not Judged.AT_DAY_ENDS or key is None:
            continue
        if is_by_step(getattr(reservoir.spec, key), timeline):
            yield f"{key} has one value a step, so each is for a whole step and not for a day."
        elif timeline.has_long_steps:
            yield f"{key} is summed over the days of each step: {_range(rule.limit)} {rule.unit} a step."
        if judges_last_part(rule.type, timeline) and -np.inf < rule.low[-1] < rule.high[-1]:
            span = f"{rule.low[-1]:+g} to {rule.high[-1]:+g} {rule.unit}"
            yield f"The last day is cut short, so {key} allows {span} at the end."


def _reservoir_details(reservoir: ResolvedReservoir) -> Iterator[str]:
    spec = reservoir.spec
    storage = reservoir.storage
    for name, bound_hm3 in (("minimum", storage.min_hm3), ("maximum", storage.max_hm3)):
        if np.ptp(bound_hm3):
            yield f"Its {name} varies in time: {_volumes(storage, bound_hm3)}."
    if reservoir.inflow_m3s.any():
        yield f"Inflow: {_series(reservoir.inflow_m3s, 'm³/s', spec.inflow_m3s)}."
    if reservoir.withdrawal_m3s.any():
        yield f"Withdrawal: {_series(reservoir.withdrawal_m3s, 'm³/s', spec.withdrawal_m3s)}."
    if spec.water_value_per_hm3:
        yield f"Value of a hm³ left at the end: {_curve(spec.water_value_per_hm3)}."
    yield from _statements(_of_part(reservoir.rules, Part.RESERVOIR), spec, storage)


def _plant_or_gate(river: River, index: int) -> Iterator[str]:
    waterway = river.waterways[index]
    spec: Plant | Gate
    if index < len(river.plants):
        spec = river.plants[index].spec
        yield f"Plant {spec.name}: {_route(river, waterway, spec.lag_minutes)}."
        yield from _indented(_plant_details(river.plants[index], river.spec.market.currency))
    else:
        spec = river.spec.gates[index - len(river.plants)]
        yield f"Gate {spec.name}: {_route(river, waterway, spec.lag_minutes)}."
        if spec.max_flow_m3s is not None:
            yield f"  Largest flow: {_curve(spec.max_flow_m3s, ' m³/s')}."
    yield from _indented(_statements(waterway.rules, spec))


def _spillway(river: River, reservoir_index: int) -> Iterator[str]:
    reservoir = river.reservoirs[reservoir_index]
    yield f"Spillway: {_route(river, river.waterways[river.spillway_of(reservoir_index)])}."
    yield from _indented(_statements(_of_part(reservoir.rules, Part.SPILLWAY), reservoir.spec.spill))


def _route(river: River, waterway: Waterway, lag: float | Wave | None = None) -> str:
    text = "to the outlet" if waterway.target == OUT else f"to {river.reservoirs[waterway.target].spec.name}"
    if len(waterway.shares) > 1:
        mean_lag_steps = waterway.shares @ np.arange(len(waterway.shares))
        text += f", arriving after {_range(mean_lag_steps * river.timeline.step_minutes)} minutes"
        if isinstance(lag, Wave) and len(lag.at) > 1:
            text += " on average"
    if waterway.past_m3s is not None:
        text += f"; {_range(waterway.past_m3s)} m³/s flowed before the start"
    return text


def _plant_details(plant: ResolvedPlant, currency: str) -> Iterator[str]:
    for unit_type in plant.unit_types:
        facts = "; ".join(_unit_type_facts(unit_type, currency))
        yield f"{_count(unit_type.spec.count, 'unit')} {unit_type.name!r}: {facts}."
        own_rules = [rule for rule in plant.rules if rule.place == f"{plant.spec.name}.{unit_type.name}"]
        yield from _indented(_statements(own_rules, unit_type.spec))
    if plant.tail_level_m is not None:
        yield f"Lowest tailwater: {_series(plant.tail_level_m, 'm')}."
    if plant.price is not None:
        yield f"Its own price: {_series(plant.price, f'{currency}/MWh', plant.spec.price)}."
    for verb, allowed in (("generate", plant.may_generate), ("pump", plant.may_pump)):
        if not allowed.all():
            yield f"It may {verb} in {int(allowed.sum())} of the {len(allowed)} steps."


def _unit_type_facts(unit_type: UnitType, currency: str) -> Iterator[str]:
    spec = unit_type.spec
    flows = _range(np.array([unit_type.least_flow_m3s, unit_type.most_flow_m3s]))
    yield f"{flows} m³/s each" if spec.count > 1 else f"{flows} m³/s"
    for low_m3s, high_m3s in spec.forbidden_flow_m3s:
        yield f"never between {low_m3s:g} and {high_m3s:g} m³/s"
    if spec.min_power_mw:
        yield f"at least {_range(spec.min_power_mw)} MW"
    if spec.max_power_mw is not None:
        yield f"at most {_range(spec.max_power_mw)} MW"
    key, curve = spec.conversion
    yield f"{key} is {_curve(curve)}"
    if spec.start_cost:
        yield f"{_range(spec.start_cost)} {currency} a start"
    if spec.pump:
        yield f"pumps up to {_range(unit_type.most_pump_flow_m3s)} m³/s"
    outage_steps = int((unit_type.available < spec.count).sum())
    if outage_steps:
        yield f"not all available in {_count(outage_steps, 'step')}"


def _of_part(rules: list[Rule], part: Part) -> list[Rule]:
    return [rule for rule in rules if rule.type.part is part]


def _statements(rules: list[Rule], keys: Table, storage: Storage | None = None) -> Iterator[str]:
    """The rules of one part, whose table in the scenario is `keys`. A reservoir's `storage` adds levels to volumes."""
    for rule in rules:
        if rule.type.statement is not None:
            yield f"Rule: {rule.type.statement.format(limit=_limit(rule, keys, storage))}."


def _limit(rule: Rule, keys: Table, storage: Storage | None) -> str:
    if rule.type.judged is Judged.AT_DAY_ENDS and rule.type.key is not None:
        # As written, so that each day counts once, also one that the horizon cuts short.
        by_day = np.atleast_1d(getattr(keys, rule.type.key))
        if rule.is_target:
            return f"{', '.join(f'{value:+g}' for value in by_day)} {rule.unit}"
        return _series(by_day, rule.unit)
    if rule.measure == measures.VOLUME and storage is not None:
        return _volumes(storage, rule.limit)
    return _series(rule.limit, rule.unit)


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)


def _volumes(storage: Storage, volumes_hm3: Floats | float) -> str:
    text = f"{_range(volumes_hm3)} hm³"
    if storage.level is not None:
        text += f" (level {_range(storage.level_m(volumes_hm3))} m)"
    return text


def _series(values: Floats, unit: str, written: Series | None = None) -> str:
    """A series' range, with its mean if it varies, and where it came from."""
    span = _range(values)
    notes = []
    if " to " in span:
        notes.append(f"mean {_figure(values.mean())}")
    if isinstance(written, Synthetic):
        notes.append(f"synthetic, seed {written.seed}")
    elif isinstance(written, FileSeries):
        notes.append(f"from {written.file}")
    return f"{span} {unit} ({'; '.join(notes)})" if notes else f"{span} {unit}"


def _curve(curve: float | Curve, unit: str = "") -> str:
    if isinstance(curve, Curve):
        form = "table" if curve.is_table else "polynomial"
        return f"a {form} of {' and '.join(curve.quantities)}"
    return f"{_figure(curve)}{unit}"


def _range(values: Floats | float) -> str:
    """`low to high`, or one number where they read the same."""
    low = _figure(np.min(values))
    high = _figure(np.max(values))
    return low if low == high else f"{low} to {high}"


def _figure(value: float) -> str:
    """Up to two decimals, or below 1, three digits."""
    if abs(value) >= 1:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return f"{value:z.3g}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"

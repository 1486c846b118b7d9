"""A scenario read back in plain words, so that its author can see what was understood."""

from collections.abc import Iterable, Iterator

import numpy as np

from hydrogym.model.machines import UnitType
from hydrogym.model.market import Reserve
from hydrogym.model.river import OUT, ResolvedPlant, ResolvedReservoir, River, Waterway
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.schema import CutFile, Gate, Plant, Pump, Wave
from hydrogym.reports.figures import curve_text, figure_text, range_text, series_text, volumes_text
from hydrogym.reports.market_columns import ReserveColumns, serves_load
from hydrogym.reports.statements import statements
from hydrogym.rules.declaration import Part
from hydrogym.rules.rule import Rule


def describe(scenario: Scenario) -> str:
    """The text of `hydrogym check`: the horizon, the market, and each reservoir with what leaves it, upstream first."""
    river = river_of(scenario)
    lines = [*_heading(scenario), "", *_horizon_and_market(river), *_cuts(river)]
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
    yield f"Price: {series_text(river.price, price_unit, market.price)}."
    if river.pump_price is not None:
        yield f"Price of pumping: {series_text(river.pump_price, price_unit, market.pump_price)}."
    if river.price_slope_per_mw is not None:
        slope = series_text(river.price_slope_per_mw, price_unit, market.price_slope_per_mw)
        yield f"For each MW of net output, the price falls by {slope}."
    yield from statements(river, _of_part(river.rules, Part.MARKET), market)
    if serves_load(river):
        yield "The least and the greatest net output are equal in every step, so they are a load to serve."
    for reserve in river.reserves:
        if reserve.is_sold:
            yield _reserve_sale(river, reserve)


def _reserve_sale(river: River, reserve: Reserve) -> str:
    market = river.spec.market
    written_price = getattr(market, ReserveColumns.of(reserve).price)
    price = series_text(reserve.price, f"{market.currency} per MW and hour", written_price)
    beyond = " beyond the obligation" if reserve.obligation_mw.any() else ""
    has_cap = np.isfinite(reserve.most_sale_mw).all()
    cap = f"up to {series_text(reserve.most_sale_mw, 'MW')}" if has_cap else "with no cap"
    return f"Reserve {reserve.direction}: room{beyond} sells for {price}, {cap}."


def _cuts(river: River) -> Iterator[str]:
    cuts = river.cuts
    if cuts is None:
        return
    files = [str(entry.file) for entry in river.spec.cuts if isinstance(entry, CutFile)]
    source = f", with those of {', '.join(files)}" if files else ""
    if len(files) == len(river.spec.cuts):
        source = f", from {', '.join(files)}"
    yield f"End value: the least of {_count(len(cuts.values), 'cut')}{source}."

    at_start = cuts.slopes_per_hm3(np.array([reservoir.storage.initial_hm3 for reservoir in river.reservoirs]))
    for index in cuts.reservoirs.tolist():
        span = f"{range_text(cuts.per_hm3[:, index])} {river.spec.market.currency}"
        name = river.reservoirs[index].spec.name
        yield f"  A hm³ in {name} is worth {span}; {figure_text(at_start[index])} at the initial volumes."


def _reservoir_and_waterways(river: River, index: int) -> Iterator[str]:
    reservoir = river.reservoirs[index]
    storage = reservoir.storage
    if storage.active_hm3:
        span = volumes_text(storage, np.array(storage.span_hm3))
        start = volumes_text(storage, storage.initial_hm3)
        yield f"Reservoir {reservoir.spec.name}: holds {span}, and starts at {start}."
    else:
        yield f"Reservoir {reservoir.spec.name}: no storage, so it passes on what arrives."
    yield from _indented(_reservoir_details(river, reservoir))
    for waterway in river.plants_and_gates_of(index):
        yield from _indented(_plant_or_gate(river, waterway))
    yield from _indented(_spillway(river, index))


def _reservoir_details(river: River, reservoir: ResolvedReservoir) -> Iterator[str]:
    spec = reservoir.spec
    storage = reservoir.storage
    for name, bound_hm3 in (("minimum", storage.min_hm3), ("maximum", storage.max_hm3)):
        if np.ptp(bound_hm3):
            yield f"Its {name} varies in time: {volumes_text(storage, bound_hm3)}."
    if reservoir.inflow_m3s.any():
        yield f"Inflow: {series_text(reservoir.inflow_m3s, 'm³/s', spec.inflow_m3s)}."
    if reservoir.withdrawal_m3s.any():
        yield f"Withdrawal: {series_text(reservoir.withdrawal_m3s, 'm³/s', spec.withdrawal_m3s)}."
    if reservoir.evaporation is not None:
        depth = series_text(reservoir.evaporation.mm_per_day, "mm a day", spec.evaporation_mm_per_day)
        area_km2 = reservoir.evaporation.area_km2(storage.initial_hm3)
        loss = f"{range_text(reservoir.evaporation.m3s_per_km2 * area_km2)} m³/s"
        yield f"Evaporation: {depth}, which is {loss} from its initial {range_text(area_km2)} km²."
    if spec.water_value_per_hm3:
        yield f"Value of a hm³ left at the end: {curve_text(spec.water_value_per_hm3)}."
    yield from statements(river, _of_part(reservoir.rules, Part.RESERVOIR), spec, storage)


def _plant_or_gate(river: River, index: int) -> Iterator[str]:
    waterway = river.waterways[index]
    spec: Plant | Gate
    if index < len(river.plants):
        spec = river.plants[index].spec
        yield f"Plant {spec.name}: {_route(river, waterway, spec.lag_minutes)}."
        yield from _indented(_plant_details(river, river.plants[index]))
    else:
        spec = river.spec.gates[index - len(river.plants)]
        yield f"Gate {spec.name}: {_route(river, waterway, spec.lag_minutes)}."
        if spec.max_flow_m3s is not None:
            yield f"  Largest flow: {curve_text(spec.max_flow_m3s, ' m³/s')}."
    yield from _indented(statements(river, waterway.rules, spec))
    if any(rule.exempts_starts for rule in waterway.rules):
        yield "  A step from no flow to its least flow, or back, never breaks a ramp of flow."
    elif isinstance(spec, Plant) and spec.ramp_exempts_starts:
        yield "  It has no ramp of flow, so ramp_exempts_starts changes nothing."


def _spillway(river: River, reservoir_index: int) -> Iterator[str]:
    reservoir = river.reservoirs[reservoir_index]
    yield f"Spillway: {_route(river, river.waterways[river.spillway_of(reservoir_index)])}."
    yield from _indented(statements(river, _of_part(reservoir.rules, Part.SPILLWAY), reservoir.spec.spill))


def _route(river: River, waterway: Waterway, lag: float | Wave | None = None) -> str:
    text = "to the outlet" if waterway.target == OUT else f"to {river.reservoirs[waterway.target].spec.name}"
    if len(waterway.shares) > 1:
        mean_lag_steps = waterway.shares @ np.arange(len(waterway.shares))
        text += f", arriving after {range_text(mean_lag_steps * river.timeline.step_minutes)} minutes"
        if isinstance(lag, Wave) and len(lag.at) > 1:
            text += " on average"
    if waterway.past_m3s is not None:
        text += f"; {range_text(waterway.past_m3s)} m³/s flowed before the start"
    return text


def _plant_details(river: River, plant: ResolvedPlant) -> Iterator[str]:
    currency = river.spec.market.currency
    for unit_type in plant.unit_types:
        facts = "; ".join(_unit_type_facts(unit_type, currency))
        yield f"{_count(unit_type.spec.count, 'unit')} {unit_type.name!r}: {facts}."
        own_rules = [rule for rule in plant.rules if rule.place == f"{plant.spec.name}.{unit_type.name}"]
        yield from _indented(statements(river, own_rules, unit_type.spec))
    if plant.tail_level_m is not None:
        yield f"Lowest tailwater: {series_text(plant.tail_level_m, 'm')}."
    if plant.price is not None:
        yield f"Its own price: {series_text(plant.price, f'{currency}/MWh', plant.spec.price)}."
    for verb, allowed in (("generate", plant.may_generate), ("pump", plant.may_pump)):
        if not allowed.all():
            yield f"It may {verb} in {int(allowed.sum())} of the {len(allowed)} steps."


def _unit_type_facts(unit_type: UnitType, currency: str) -> Iterator[str]:
    spec = unit_type.spec
    if spec.is_pump_only:
        yield "no turbine"
    else:
        yield from _turbine_facts(unit_type, currency)
    if spec.pump:
        yield from _pump_facts(unit_type, spec.pump, currency)
    outage_steps = int((unit_type.available < spec.count).sum())
    if outage_steps:
        yield f"not all available in {_count(outage_steps, 'step')}"


def _turbine_facts(unit_type: UnitType, currency: str) -> Iterator[str]:
    spec = unit_type.spec
    flows = range_text(np.array([unit_type.least_flow_m3s, unit_type.most_flow_m3s]))
    yield f"{flows} m³/s each" if spec.count > 1 else f"{flows} m³/s"
    for low_m3s, high_m3s in spec.forbidden_flow_m3s:
        yield f"never between {low_m3s:g} and {high_m3s:g} m³/s"
    if spec.min_power_mw:
        yield f"at least {range_text(spec.min_power_mw)} MW"
    if spec.max_power_mw is not None:
        yield f"at most {range_text(spec.max_power_mw)} MW"
    key, curve = spec.conversion
    yield f"{key} is {curve_text(curve)}"
    if spec.start_cost:
        yield f"{range_text(spec.start_cost)} {currency} a start"
    if spec.stop_cost:
        yield f"{range_text(spec.stop_cost)} {currency} a stop"


def _pump_facts(unit_type: UnitType, pump: Pump, currency: str) -> Iterator[str]:
    most = f"{range_text(unit_type.most_pump_flow_m3s)} m³/s"
    if unit_type.has_variable_pump:
        yield f"pumps any flow from {range_text(unit_type.start_pump_flow_m3s)} to {most}"
    else:
        yield f"pumps up to {most}"
    if unit_type.has_variable_pump or unit_type.spec.is_pump_only:
        yield f"at full flow a pump takes {curve_text(pump.power_mw, ' MW')}"
        if pump.start_cost:
            yield f"{range_text(pump.start_cost)} {currency} a pump's start"


def _of_part(rules: list[Rule], part: Part) -> list[Rule]:
    return [rule for rule in rules if rule.type.part is part]


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"

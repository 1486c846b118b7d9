"""A scenario read back in plain words, so that its author can see what was understood."""

from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve
from hydrogym.model.file_series import FileSeries
from hydrogym.model.machines import UnitType
from hydrogym.model.river import OUT, ResolvedPlant, ResolvedReservoir, River, Waterway
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.schema import PlantOrGate, Wave
from hydrogym.model.series import Series
from hydrogym.model.synthetic import Synthetic


def describe(scenario: Scenario) -> str:
    """The horizon, the market, and each lake with what leaves it, from upstream down."""
    river = river_of(scenario)
    counts = {"reservoir": len(scenario.reservoirs), "plant": len(scenario.plants), "gate": len(scenario.gates)}
    lines = [f"{scenario.name}: {', '.join(_count(count, noun) for noun, count in counts.items() if count)}."]
    lines += [text for text in (scenario.description, scenario.source and f"Source: {scenario.source}") if text]
    lines += ["", *_horizon_and_market(river)]
    links: list[PlantOrGate] = [*scenario.plants, *scenario.gates]
    for index in river.order:
        lines += ["", *_reservoir(river.reservoirs[index])]
        for waterway in river.plants_and_gates_of(index):
            lines += _link(river, waterway, links[waterway])
        lines += _spillway(river, index)
    return "\n".join(lines)


def _horizon_and_market(river: River) -> Iterator[str]:
    timeline, market = river.timeline, river.spec.market
    first, last = (f"{edge:%a %Y-%m-%d %H:%M}" for edge in (timeline.edges[0], timeline.edges[-1]))
    steps = f"{_count(timeline.steps, 'step')} of {timeline.step_minutes:g} minutes"
    yield f"Horizon: {steps}, from {first} to {last} ({timeline.zone})."
    yield f"Price: {_series(river.price, f'{market.currency}/MWh', market.price)}."
    if river.pump_price is not None:
        yield f"Price of pumping: {_series(river.pump_price, f'{market.currency}/MWh', market.pump_price)}."
    if river.max_power_mw is not None:
        yield f"Rule: net output at most {_series(river.max_power_mw, 'MW')}."


def _reservoir(reservoir: ResolvedReservoir) -> Iterator[str]:
    spec, storage = reservoir.spec, reservoir.storage
    span = np.array(storage.span_hm3)

    def volumes(volumes_hm3: Floats | float) -> str:
        levels = "" if storage.level is None else f" (level {_range(storage.level_m(volumes_hm3))} m)"
        return f"{_range(volumes_hm3)} hm³{levels}"

    if span[0] == span[1]:
        yield f"Reservoir {spec.name}: no storage, so it passes on what arrives."
    else:
        yield f"Reservoir {spec.name}: holds {volumes(span)}, and starts at {volumes(storage.initial_hm3)}."
    for name, bound_hm3 in (("minimum", storage.min_hm3), ("maximum", storage.max_hm3)):
        if np.ptp(bound_hm3):
            yield f"  Its {name} varies in time: {volumes(bound_hm3)}."
    if reservoir.inflow_m3s.any():
        yield f"  Inflow: {_series(reservoir.inflow_m3s, 'm³/s', spec.inflow_m3s)}."
    if reservoir.withdrawal_m3s.any():
        yield f"  Withdrawal: {_series(reservoir.withdrawal_m3s, 'm³/s', spec.withdrawal_m3s)}."
    if spec.water_value_per_hm3:
        yield f"  Value of a hm³ left at the end: {_curve(spec.water_value_per_hm3)}."
    if storage.final_hm3 is not None:
        yield f"  Rule: end at {volumes(storage.final_hm3)}."
    if reservoir.min_release_m3s is not None:
        yield f"  Rule: release at least {_series(reservoir.min_release_m3s, 'm³/s')}."
    if spec.max_daily_level_change_m is not None:
        yield f"  Rule: the level changes by at most {_range(spec.max_daily_level_change_m)} m a day."
    if spec.daily_level_change_m is not None:
        changes = ", ".join(f"{change:+g}" for change in np.atleast_1d(spec.daily_level_change_m))
        yield f"  Rule: each day the level changes by {changes} m."


def _link(river: River, index: int, link: PlantOrGate) -> Iterator[str]:
    is_plant = index < len(river.plants)
    yield f"  {'Plant' if is_plant else 'Gate'} {link.name}: {_route(river, river.waterways[index], link.lag_minutes)}."
    if is_plant:
        yield from _station(river.plants[index], river.spec.market.currency)
    elif (most := river.spec.gates[index - len(river.plants)].max_flow_m3s) is not None:
        yield f"    Largest flow: {_curve(most, ' m³/s')}."
    if link.max_ramp_m3s_per_hour is not None:
        yield f"    Rule: its flow changes by at most {_range(link.max_ramp_m3s_per_hour)} m³/s an hour."


def _spillway(river: River, index: int) -> Iterator[str]:
    yield f"  Spillway: {_route(river, river.waterways[river.first_spillway + index])}."
    if (most := river.reservoirs[index].max_spill_m3s) is not None:
        yield f"    Rule: spill at most {_series(most, 'm³/s')}."


def _route(river: River, waterway: Waterway, lag: float | Wave | None = None) -> str:
    text = "to the outlet" if waterway.target == OUT else f"to {river.reservoirs[waterway.target].spec.name}"
    if len(waterway.shares) > 1:
        minutes = waterway.shares @ np.arange(len(waterway.shares)) * river.timeline.step_minutes
        text += (
            f", arriving after {_range(minutes)} minutes{' on average' * (isinstance(lag, Wave) and len(lag.at) > 1)}"
        )
    if waterway.past_m3s is not None:
        text += f"; {_range(waterway.past_m3s)} m³/s flowed before the start"
    return text


def _station(station: ResolvedPlant, currency: str) -> Iterator[str]:
    for kind in station.unit_types:
        yield f"    {_count(kind.spec.count, 'unit')} {kind.name!r}: {'; '.join(_kind(kind, currency))}."
    if station.tail_level_m is not None:
        yield f"    Lowest tailwater: {_series(station.tail_level_m, 'm')}."
    if station.price is not None:
        yield f"    Its own price: {_series(station.price, f'{currency}/MWh', station.spec.price)}."
    for verb, allowed in (("generate", station.may_generate), ("pump", station.may_pump)):
        if not allowed.all():
            yield f"    It may {verb} in {int(allowed.sum())} of the {len(allowed)} steps."


def _kind(kind: UnitType, currency: str) -> Iterator[str]:
    unit = kind.spec
    yield f"{_range(np.array([kind.least_flow_m3s, kind.most_flow_m3s]))} m³/s{' each' * (unit.count > 1)}"
    yield from (f"never between {low:g} and {high:g} m³/s" for low, high in unit.forbidden_flow_m3s)
    if unit.min_power_mw:
        yield f"at least {_range(unit.min_power_mw)} MW"
    if unit.max_power_mw is not None:
        yield f"at most {_range(unit.max_power_mw)} MW"
    key, curve = unit.conversion
    yield f"{key} is {_curve(curve)}"
    if unit.start_cost:
        yield f"{_range(unit.start_cost)} {currency} a start"
    if unit.pump:
        yield f"pumps up to {_range(kind.most_pump_flow_m3s)} m³/s"
    if outages := int((kind.available < unit.count).sum()):
        yield f"not all available in {_count(outages, 'step')}"


def _series(values: Floats, unit: str, form: Series | None = None) -> str:
    text = f"{_range(values)} {unit}"
    notes = [f"mean {_range(values.mean())}"] if " to " in text else []
    if isinstance(form, Synthetic):
        notes.append(f"synthetic, seed {form.seed}")
    elif isinstance(form, FileSeries):
        notes.append(f"from {form.file}")
    return f"{text} ({'; '.join(notes)})" if notes else text


def _curve(curve: float | Curve, unit: str = "") -> str:
    if isinstance(curve, Curve):
        return f"a {'table' if curve.is_table else 'polynomial'} of {' and '.join(curve.quantities)}"
    return f"{_range(curve)}{unit}"


def _range(values: Floats | float) -> str:
    """`low to high`, or one number where they read the same."""
    low, high = (
        f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value + 0:.3g}"
        for value in (np.min(values), np.max(values))
    )
    return low if low == high else f"{low} to {high}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"

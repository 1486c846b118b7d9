"""The same river over other times: stretched, cut from history, or with every series written out."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.clock import DAY_S, HOUR_S, format_time
from hydrogym.errors import InputError, located, warned_already
from hydrogym.model.cuts import written_out
from hydrogym.model.days import ByDay, is_by_step
from hydrogym.model.file_series import FileSeries
from hydrogym.model.nesting import is_list_of_tables
from hydrogym.model.river import River, timeline_of
from hydrogym.model.rules import daily_keys
from hydrogym.model.scenario import (
    Scenario,
    ScenarioLike,
    SeriesLike,
    as_built,
    read_document,
    river_of,
    week_of,
    with_inputs,
    without_final_keys,
    written_of,
)
from hydrogym.model.schema import Document, Reservoir
from hydrogym.model.series import Series, resolve, stamped_values
from hydrogym.model.synthetic import Synthetic
from hydrogym.model.table import AnyTable, Table
from hydrogym.model.timeline import Timeline
from hydrogym.money import MONEY_TERMS
from hydrogym.reading import steps as stepping
from hydrogym.rules.declaration import Part, RuleType, Sense
from hydrogym.rules.table import RULE_TYPES

NO_HISTORY = "it has no prices or inflows with time stamps to cut history from. Give --prices FILE."
_HOURS_A_WEEK = 168
_FURTHER_HISTORY_KEYS = {
    "evaporation_mm_per_day",
    *(rule_type.key for rule_type in RULE_TYPES if rule_type.feature is not None),
    *(key for term in MONEY_TERMS if term.feature is not None for key in term.keys),
}
"""Beside prices and inflows, the series that limit a history where they have time stamps, such as a load."""


def map_series(table: AnyTable, change: Callable[[Series, str], Any]) -> AnyTable:
    """A copy in which each series that is not a plain number is what `change` makes of it and its key."""
    changes: dict[str, Any] = {}
    for key in table.model_fields_set:
        value = getattr(table, key)
        if _is_series(type(table), key):
            is_plain = value is None or isinstance(value, int | float)
            changes[key] = value if is_plain else change(value, key)
        elif isinstance(value, Table):
            changes[key] = map_series(value, change)
        elif is_list_of_tables(value):
            changes[key] = [map_series(item, change) for item in value]
    return table.replace(**changes) if changes else table


@cache
def _is_series(table: type[Table], key: str) -> bool:
    def may_be_file(kind: Any) -> bool:
        return kind is FileSeries or any(map(may_be_file, get_args(kind)))

    return may_be_file(table.model_fields[key].annotation)


def document_of(source: ScenarioLike) -> Document:
    """A scenario's tables as written, with no series resolved."""
    if isinstance(source, Scenario):
        return with_inputs(source, prices=None, inflows=None, start=None)
    return read_document(source)


def frozen(scenario: Scenario) -> Scenario:
    """The same scenario with every series and cut written out as numbers, so that it needs no file."""
    with warned_already():
        return as_built(_written_out(scenario, keeps_synthetic=False), week_of(scenario))


def portable(scenario: Scenario) -> Scenario:
    """As `frozen`, but it remembers the scenario as written."""
    with warned_already():
        return as_built(_written_out(scenario, keeps_synthetic=False), week_of(scenario), portable_written(scenario))


def portable_written(scenario: Scenario) -> Document | None:
    """The tables of the scenario as written, which need no file and draw the same weeks. None if it is that itself."""
    written = written_of(scenario)
    with warned_already():
        return None if written is scenario else _written_out(written, keeps_synthetic=True)


def _written_out(scenario: Scenario, keeps_synthetic: bool) -> Document:
    timeline = river_of(scenario).timeline

    def numbers(series: Series, key: str) -> Any:
        return series if keeps_synthetic and isinstance(series, Synthetic) else resolve(series, key, timeline)

    document = map_series(document_of(scenario), numbers)
    if document.cuts:
        names = [reservoir.name for reservoir in document.reservoirs]
        document = document.replace(cuts=written_out(document.cuts, names))
    return document


def as_window_of(river: River, document: Document, first: int) -> Scenario:
    """Build the tables of a river's steps from `first` on, with the areas that evaporate in the river itself.

    Tables that give volumes have no key for an area, and the slope of their level curve only comes near it.
    """
    with warned_already():
        scenario = as_built(document)
    reservoirs = river_of(scenario).reservoirs
    for index, whole in enumerate(river.reservoirs):
        if whole.evaporation is not None and reservoirs[index].evaporation is not None:
            m3s_per_km2 = whole.evaporation.m3s_per_km2[first : first + document.time.steps]
            evaporation = replace(whole.evaporation, m3s_per_km2=m3s_per_km2)
            reservoirs[index] = replace(reservoirs[index], evaporation=evaporation)
    return scenario


def over(document: Document, start: dt.datetime, steps: int) -> Document:
    """Another horizon. Lists of one value a step or a day repeat from the new start, as far as needed."""
    own_steps = document.time.steps
    moved = document.replace(time=document.time.replace(start=start, steps=steps))
    # As many steps can touch another number of days, from another hour or across a clock change.
    moved = map_daily_keys(moved, partial(_over_days, own_timeline=timeline_of(document), timeline=timeline_of(moved)))
    if steps == own_steps:
        return moved

    def repeated(series: Series, key: str) -> Any:
        is_numbered = isinstance(series, pd.Series) and series.index.dtype.kind in "iu"
        if isinstance(series, list) or is_numbered:
            by_step = np.asarray(series)
            if by_step.size == own_steps:
                return np.resize(by_step, steps)
        return series

    return map_series(moved, repeated)


def map_daily_keys(document: Document, change: Callable[[Table, RuleType, ByDay], dict[str, Any]]) -> Document:
    """A copy with changed rules by the day. `change` gets a table, a rule of it and its value, and gives new keys."""

    def changed(table: AnyTable, part: Part) -> AnyTable:
        changes: dict[str, Any] = {}
        for key, rule_type in daily_keys(part).items():
            by_day = getattr(table, key)
            if by_day is not None:
                changes |= change(table, rule_type, by_day)
        return table.replace(**changes) if changes else table

    return document.replace(
        reservoirs=[changed(reservoir, Part.RESERVOIR) for reservoir in document.reservoirs],
        plants=[changed(plant, Part.PLANT_OR_GATE) for plant in document.plants],
        gates=[changed(gate, Part.PLANT_OR_GATE) for gate in document.gates],
    )


def _over_days(
    table: Table, rule_type: RuleType, by_day: ByDay, own_timeline: Timeline, timeline: Timeline
) -> dict[str, Any]:
    days = int(timeline.day_of_step[-1]) + 1 if is_by_step(by_day, own_timeline) else timeline.day_count
    key = str(rule_type.key)
    if rule_type.sense is Sense.EXACTLY and isinstance(table, Reservoir):
        if timeline.steps == own_timeline.steps:
            return {}
        # A programme fixes the last level, which is another one on another day.
        return {key: np.resize(by_day, days), **without_final_keys(table)}
    if not isinstance(by_day, list):
        return {}
    # A week from noon to noon has eight values, and the last is for the same weekday as the first.
    own_days = own_timeline.steps * own_timeline.step_hours / 24
    has_split_day = len(by_day) > 1 and abs(len(by_day) - 1 - own_days) * 24 <= 1
    if has_split_day and own_timeline.starts_mid_day and not is_by_step(by_day, own_timeline):
        return {key: np.append(by_day[0], np.resize(by_day[1:], days - 1))}
    return {key: np.resize(by_day, days)}


def covered_s(document: Document) -> tuple[float, float]:
    """From when to when all its prices, inflows and loads with time stamps have values. Endless if there are none."""
    zone = timeline_of(document).zone
    given = [("price", document.market.price)]
    given += [("inflow_m3s", reservoir.inflow_m3s) for reservoir in document.reservoirs]
    for table in (document.market, *document.reservoirs):
        further_keys = sorted(table.model_fields_set & _FURTHER_HISTORY_KEYS)
        given += [(key, getattr(table, key)) for key in further_keys]
    first_s = -math.inf
    last_s = math.inf
    for key, series in given:
        stamped = stamped_values(series, key, zone)
        if stamped is None:
            continue
        stamps_s, values = stamped
        order = np.argsort(stamps_s)
        stamps_s = stamps_s[order]
        present = np.flatnonzero(~np.isnan(values[order]))
        if len(present) < 2:
            raise InputError(f"the {key} has {len(present)} values. Give a longer series.")
        last_length_s = stepping.lengths_s(stamps_s)[present[-1]]
        first_s = max(first_s, stamps_s[present[0]])
        last_s = min(last_s, stepping.end_s(stamps_s[present[-1]], last_length_s, zone))
    if first_s >= last_s:
        raise InputError(
            f"one of its series ends at {format_time(last_s, zone)}, and another begins at "
            f"{format_time(first_s, zone)}. Give prices and inflows for the same dates."
        )
    return first_s, last_s


def days_later(moment: dt.datetime, days: int) -> dt.datetime:
    """At the same time on the local clock, or an hour on where a clock change skips it."""
    return (moment + dt.timedelta(days=days)).astimezone(dt.UTC).astimezone(moment.tzinfo)


def first_start(timeline: Timeline, earliest_s: float) -> dt.datetime:
    """The first moment from `earliest_s` on at which the clock shows what it does at the timeline's start."""
    days = math.floor((earliest_s - timeline.edges_s[0]) / DAY_S) - 1
    while days_later(timeline.start, days).timestamp() < earliest_s:
        days += 1
    return days_later(timeline.start, days)


def history_weeks(
    source: ScenarioLike,
    count: int | None,
    *,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
) -> list[Scenario]:
    """Horizons like the scenario's, back to back in the user's files; with no `count`, all that fit.

    With no `start`, a horizon of whole weeks starts on the scenario's own weekday if there is room for that.
    """
    written = source if isinstance(source, Scenario) else read_document(source)
    document = with_inputs(written, prices, inflows, start)
    with located(document.name):
        timeline = timeline_of(document)
        first_s, last_s = covered_s(document)
        if math.isinf(first_s):
            raise InputError(NO_HISTORY)
        needed = count or 1
        length_s = timeline.edges_s[-1] - timeline.edges_s[0]
        begin = timeline.start if start is not None else first_start(timeline, first_s)
        starts = _starts(begin, length_s, last_s)

        # A clock change makes a week an hour longer or shorter.
        is_whole_weeks = round(length_s / HOUR_S) % _HOURS_A_WEEK in (0, 1, _HOURS_A_WEEK - 1)
        if start is None and is_whole_weeks:
            days_to_own_weekday = (timeline.start.weekday() - begin.weekday()) % 7
            on_own_weekday = _starts(days_later(begin, days_to_own_weekday), length_s, last_s)
            if len(on_own_weekday) >= needed:
                starts = on_own_weekday
        if len(starts) < needed:
            raise InputError(
                f"its files end at {format_time(last_s, timeline.zone)}, which leaves room for {len(starts)} horizons "
                f"of {length_s / HOUR_S:g} hours from {begin.isoformat()}, not {needed}. "
                "Ask for fewer, or start earlier."
            )
        first = as_built(over(document, starts[0], timeline.steps), written=written)
        written = written_of(first)  # which is built only once
        return [first, *(as_built(over(document, each, timeline.steps), written=written) for each in starts[1:count])]


def _starts(begin: dt.datetime, length_s: float, last_s: float) -> list[dt.datetime]:
    """Of horizons back to back. Those of whole days keep their time on the local clock."""
    days = round(length_s / DAY_S)
    is_whole_days = days > 0 and abs(length_s - days * DAY_S) <= HOUR_S
    starts = []
    moment = begin
    while moment.timestamp() + length_s <= last_s:
        starts.append(moment)
        if is_whole_days:
            moment = days_later(begin, days * len(starts))
        else:
            moment = (moment.astimezone(dt.UTC) + dt.timedelta(seconds=length_s)).astimezone(begin.tzinfo)
    return starts


def with_series(document: Document, prices: Floats, inflows_m3s: Floats) -> Document:
    """The tables with other prices, by source as in `price_sources`, and other inflows, by reservoir."""
    rows = iter(prices)
    market = document.market.replace(
        price=next(rows), pump_price=None if document.market.pump_price is None else next(rows)
    )
    plants = [plant if plant.price is None else plant.replace(price=next(rows)) for plant in document.plants]
    reservoirs = [each.replace(inflow_m3s=row) for each, row in zip(document.reservoirs, inflows_m3s, strict=True)]
    return document.replace(market=market, plants=plants, reservoirs=reservoirs)

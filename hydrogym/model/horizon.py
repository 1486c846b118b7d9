"""The same river over other times: stretched, cut from history, or with every series written out."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, get_args

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.clock import DAY_S, format_time
from hydrogym.errors import InputError, located, warned_already
from hydrogym.model.file_series import FileSeries
from hydrogym.model.river import timeline_of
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
)
from hydrogym.model.schema import Document, Reservoir
from hydrogym.model.series import Series, resolve, stamped_values
from hydrogym.model.table import AnyTable, Table
from hydrogym.model.timeline import Timeline
from hydrogym.reading import steps as stepping
from hydrogym.rules.declaration import Part, Sense

NO_HISTORY = "it has no prices or inflows with time stamps to cut history from. Give --prices FILE."


def map_series(table: AnyTable, change: Callable[[Series, str], Any]) -> AnyTable:
    """A copy in which each series that is not a plain number is what `change` makes of it and its key."""
    changes: dict[str, Any] = {}
    for key in table.model_fields_set:
        value = getattr(table, key)
        if _is_series(type(table), key):
            changes[key] = value if value is None or isinstance(value, int | float) else change(value, key)
        elif isinstance(value, Table):
            changes[key] = map_series(value, change)
        elif isinstance(value, list) and value and isinstance(value[0], Table):
            changes[key] = [map_series(item, change) for item in value]
    return table.replace(**changes) if changes else table


@cache
def _is_series(table: type[Table], key: str) -> bool:
    def may_be_file(kind: Any) -> bool:
        return kind is FileSeries or any(map(may_be_file, get_args(kind)))

    return may_be_file(table.model_fields[key].annotation)


def document_of(source: ScenarioLike) -> Document:
    return with_inputs(source, None, None, None) if isinstance(source, Scenario) else read_document(source)


def frozen(scenario: Scenario) -> Scenario:
    """The same scenario with every series written out as numbers, so that it needs no file."""
    timeline = river_of(scenario).timeline
    with warned_already():
        written = map_series(document_of(scenario), lambda series, key: resolve(series, key, timeline))
        return as_built(written, week_of(scenario))


def over(document: Document, start: dt.datetime, steps: int) -> Document:
    """Another horizon. Lists of one value a step or a day repeat from the new start, as far as needed."""
    own_steps = document.time.steps
    moved = document.replace(time=document.time.replace(start=start, steps=steps))
    if steps == own_steps:
        return moved

    def repeated(series: Series, key: str) -> Any:
        is_by_step = isinstance(series, list) or (isinstance(series, pd.Series) and series.index.dtype.kind in "iu")
        return np.resize(np.asarray(series), steps) if is_by_step and np.size(series) == own_steps else series  # type: ignore[arg-type]

    days = max(int(timeline_of(moved).ends_day.sum()), 1)
    reservoirs = [_over_days(reservoir, days) for reservoir in moved.reservoirs]
    return map_series(moved.replace(reservoirs=reservoirs), repeated)


def _over_days(reservoir: Reservoir, days: int) -> Reservoir:
    changes: dict[str, Any] = {}
    for key, rule_type in daily_keys(Part.RESERVOIR).items():
        by_day = getattr(reservoir, key)
        if isinstance(by_day, list):
            changes[key] = np.resize(by_day, days)
        if by_day is not None and rule_type.sense is Sense.EXACTLY:
            # A programme fixes the last level, which is another one on another day.
            changes |= {key: np.resize(by_day, days), "final_volume_hm3": None, "final_level_m": None}
    return reservoir.replace(**changes) if changes else reservoir


def covered_s(document: Document) -> tuple[float, float]:
    """From when to when all its prices and inflows with time stamps have values. Endless if there are none."""
    zone, first_s, last_s = timeline_of(document).zone, -math.inf, math.inf
    given = [("price", document.market.price), *(("inflow_m3s", each.inflow_m3s) for each in document.reservoirs)]
    for key, series in given:
        if (stamped := stamped_values(series, key, zone)) is not None:
            order = np.argsort(stamped[0])
            seconds, present = stamped[0][order], np.flatnonzero(~np.isnan(stamped[1][order]))
            if len(present) < 2:
                raise InputError(f"the {key} has {len(present)} values. Give a longer series.")
            end_s = stepping.end_s(seconds[present[-1]], stepping.lengths_s(seconds)[present[-1]], zone)
            first_s, last_s = max(first_s, seconds[present[0]]), min(last_s, end_s)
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
    document = with_inputs(document_of(source), prices, inflows, start)
    with located(document.name):
        timeline, (first_s, last_s) = timeline_of(document), covered_s(document)
        if math.isinf(first_s):
            raise InputError(NO_HISTORY)
        length_s = timeline.edges_s[-1] - timeline.edges_s[0]
        begin = timeline.start if start is not None else first_start(timeline, first_s)
        starts = _starts(begin, length_s, last_s)
        if start is None and round(length_s / 3600) % 168 in (0, 1, 167):
            aligned = _starts(days_later(begin, (timeline.start.weekday() - begin.weekday()) % 7), length_s, last_s)
            starts = aligned if len(aligned) >= (count or 1) else starts
        if len(starts) < (count or 1):
            raise InputError(
                f"its files end at {format_time(last_s, timeline.zone)}, which leaves room for {len(starts)} horizons "
                f"of {length_s / 3600:g} hours from {begin.isoformat()}, not {count or 1}. "
                "Ask for fewer, or start earlier."
            )
        return [as_built(over(document, moment, timeline.steps)) for moment in starts[:count]]


def _starts(begin: dt.datetime, length_s: float, last_s: float) -> list[dt.datetime]:
    days = round(length_s / DAY_S)
    starts, moment = [], begin
    while moment.timestamp() + length_s <= last_s:
        starts.append(moment)
        if days and abs(length_s - days * DAY_S) <= 3600:
            moment = days_later(begin, days * len(starts))
        else:
            moment = (moment.astimezone(dt.UTC) + dt.timedelta(seconds=length_s)).astimezone(begin.tzinfo)
    return starts


def with_series(document: Document, prices: Floats, inflows_m3s: Floats) -> Document:
    """The tables with other prices, by source as in `price_sources`, and other inflows, by lake."""
    rows = iter(prices)
    market = document.market.replace(
        price=next(rows), pump_price=None if document.market.pump_price is None else next(rows)
    )
    plants = [plant if plant.price is None else plant.replace(price=next(rows)) for plant in document.plants]
    reservoirs = [each.replace(inflow_m3s=row) for each, row in zip(document.reservoirs, inflows_m3s, strict=True)]
    return document.replace(market=market, plants=plants, reservoirs=reservoirs)

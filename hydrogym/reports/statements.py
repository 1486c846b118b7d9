"""A river's rules as `check` states them."""

from collections.abc import Iterator

import numpy as np

from hydrogym.model.days import drops_first_part, is_by_step, judges_last_part
from hydrogym.model.river import River
from hydrogym.model.storage import Storage
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline
from hydrogym.reports.daily import DAILY_MEASURES
from hydrogym.reports.figures import figure_text, range_text, series_text, volumes_text
from hydrogym.reports.wording import counted
from hydrogym.rules import measures
from hydrogym.rules.declaration import Judged, Sense
from hydrogym.rules.rule import Rule

_MOST_DAYS_LISTED = 14
_PRICED_PER = {"hm3": "hm³", "m": "m", "m3s": "m³/s", "mwh": "MWh", "mw": "MW", "unit": "unit and step"}


def statements(river: River, rules: list[Rule], keys: Table, storage: Storage | None = None) -> Iterator[str]:
    """The rules of one part, whose table in the scenario is `keys`. A reservoir's `storage` adds levels to volumes."""
    for rule in rules:
        if rule.type.statement is not None:
            statement = rule.type.statement.format(limit=_limit(rule, keys, storage))
            yield f"{_heading(river, rule)}: {statement}."
        elif rule.is_soft:
            priced = rule.type.penalty_help
            yield f"{_heading(river, rule)}: {priced[0].lower()}{priced[1:]}"
    for rule in rules:
        if rule.type.judged is Judged.AT_DAY_ENDS and rule.type.key is not None:
            yield from _notes_on_days(rule, rule.type.key, keys, river.timeline)


def _heading(river: River, rule: Rule) -> str:
    if not rule.is_soft:
        return "Rule"
    rate = figure_text(getattr(river.spec.penalty, rule.type.penalty_key))
    return f"Soft rule, at {rate} {river.spec.market.currency} per {_PRICED_PER[rule.measure.priced_per]}"


def _limit(rule: Rule, keys: Table, storage: Storage | None) -> str:
    key = rule.type.key
    if rule.type.judged is Judged.AT_DAY_ENDS and key is not None:
        # As written, so that each day counts once, also one that the horizon cuts short.
        by_day = np.atleast_1d(getattr(keys, key))
        if rule.is_target:
            return f"{', '.join(f'{value:+g}' for value in by_day)} {rule.unit}"
        if np.ptp(by_day) and len(by_day) <= _MOST_DAYS_LISTED:
            return f"{', '.join(f'{value:g}' for value in by_day)} {rule.unit}"
        return series_text(by_day, rule.unit)
    if rule.measure == measures.VOLUME and storage is not None:
        return volumes_text(storage, rule.limit)
    if rule.type.sense is Sense.NEVER_WITHIN_MINUTES:
        return f"{series_text(rule.limit, rule.limit_unit)} ({counted(rule.window_steps, 'step')})"
    written = getattr(keys, key) if key is not None and rule.type.feature is not None else None
    return series_text(rule.limit, rule.limit_unit, written)


def _notes_on_days(rule: Rule, key: str, keys: Table, timeline: Timeline) -> Iterator[str]:
    """How a daily rule falls on steps longer than a day, and on a day that the horizon cuts short."""
    if is_by_step(getattr(keys, key), timeline):
        yield f"{key} has one value a step, so each is for a whole step and not for a day."
    elif timeline.has_long_steps:
        yield f"{key} is summed over the days of each step: {range_text(rule.limit)} {rule.unit} a step."

    if drops_first_part(rule.type, timeline):
        yield f"The first day is cut short, so {key} is not judged on it."
    is_last_part_judged = judges_last_part(rule.type, timeline)
    if rule.measure in DAILY_MEASURES:
        if is_last_part_judged:
            yield f"The last day is cut short, and still has the whole of {key}."
        elif timeline.ends_mid_day and rule.type.sense is Sense.AT_LEAST:
            yield f"The last day is cut short, so {key} is not judged on it."
    elif is_last_part_judged and -np.inf < rule.low[-1] < rule.high[-1]:
        span = f"{rule.low[-1]:+g} to {rule.high[-1]:+g} {rule.unit}"
        yield f"The last day is cut short, so {key} allows {span} at the end."

"""Rules by the day, laid on steps that may be shorter or longer than a day.

A step answers for all the local days that end in it, so its limit is the sum of theirs. Where the horizon stops in the
middle of a day, its last step also answers for that part:

    a cap on a sum or on a range:                     the whole day's limit
    a limit on the level's fall:                      the whole day's limit
    a limit on the level's rise:                      the whole day's limit × (1 + the share of the day that is left)
    an imposed change of level:                       anywhere from none of the day's change to all of it

The rule itself speaks only of midnight. A rise can still be let out by then, at the pace that the limit allows. Only
inflow could make a fall good, and none is known beyond the horizon.

A minimum on a sum is dropped on a part of a day, be it the last or the first.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import InputError
from hydrogym.model.timeline import Timeline
from hydrogym.rules.declaration import RuleType, Sense
from hydrogym.rules.quantities import When

ByDay = float | list[float]


class DailyLimits(NamedTuple):
    by_step: Floats
    """The sum over the days that each step answers for. Earlier steps of a day hold that day's value."""
    last_range: tuple[float, float] | None = None
    """Of a change whose last day is cut short: the least and the most allowed in the last step."""


def days_judged(rule_type: RuleType, timeline: Timeline) -> Ints:
    """How many days each step answers for."""
    days = timeline.days_ended.copy()
    days[-1] += judges_last_part(rule_type, timeline)
    if drops_first_part(rule_type, timeline) and days.any():
        days[np.flatnonzero(days)[0]] -= 1
    return days


def drops_first_part(rule_type: RuleType, timeline: Timeline) -> bool:
    """Whether the horizon begins in the middle of a day, and the rule is not judged on that part."""
    is_minimum = _spans_a_day(rule_type) and rule_type.sense is Sense.AT_LEAST
    return is_minimum and timeline.starts_mid_day and not timeline.resumes


def judges_last_part(rule_type: RuleType, timeline: Timeline) -> bool:
    """Whether the horizon cuts a day short, and the rule is judged on that part."""
    # A step of up to a day that passes midnight is the last of the day before, and no part of the next.
    has_last_part = timeline.ends_mid_day and (timeline.has_long_steps or not timeline.ends_day[-1])
    if not has_last_part:
        return False
    if _spans_a_day(rule_type):
        return rule_type.sense is Sense.AT_MOST
    looks_at_day_before = any(term.when is When.DAY_BEFORE for term in rule_type.measure.terms)
    return looks_at_day_before and rule_type.sense is not Sense.AT_LEAST and not timeline.continues


def is_by_step(by_day: ByDay, timeline: Timeline) -> bool:
    """Whether a list has one value for each step that ends days, where some step ends several."""
    if not isinstance(by_day, list) or timeline.days_ended.max() < 2:
        return False
    return len(by_day) in (timeline.ends_day.sum(), timeline.day_of_step[-1] + 1)


def daily_limits(rule_type: RuleType, by_day: ByDay, timeline: Timeline) -> DailyLimits:
    """A key's one number, list by day or list by step, as limits by step."""
    days_ended = timeline.days_ended
    has_last_part = judges_last_part(rule_type, timeline)
    if is_by_step(by_day, timeline):
        days_ended = timeline.ends_day.astype(np.int64)
        has_last_part &= not timeline.ends_day[-1]
    whole_days = int(days_ended.sum())

    if isinstance(by_day, list):
        _check_length(rule_type, len(by_day), whole_days, has_last_part, timeline)
        values = np.array([*by_day, 0.0])
    else:
        values = np.full(whole_days + 1, float(by_day))
    if drops_first_part(rule_type, timeline) and not is_by_step(by_day, timeline):
        values[0] = 0.0
    first_days = days_ended.cumsum() - days_ended
    by_step = values[first_days]
    for step in np.flatnonzero(days_ended > 1):
        by_step[step] = values[first_days[step] : first_days[step] + days_ended[step]].sum()
    if not has_last_part:
        return DailyLimits(by_step)

    of_whole_days = by_step[-1] if days_ended[-1] else 0.0
    by_step[-1] = of_whole_days + values[whole_days]
    if rule_type.sense is Sense.WITHIN:
        share_left = 1 - timeline.wall_days[-1] % 1
        return DailyLimits(by_step, (-by_step[-1], by_step[-1] + share_left * values[whole_days]))
    if rule_type.sense is not Sense.EXACTLY:
        return DailyLimits(by_step)
    # A list that stops before that day allows there whatever it imposes on any other.
    is_unlisted = isinstance(by_day, list) and len(by_day) == whole_days
    changes = values if is_unlisted else np.array([0.0, values[whole_days]])
    return DailyLimits(by_step, (of_whole_days + changes.min(), of_whole_days + changes.max()))


def _spans_a_day(rule_type: RuleType) -> bool:
    return any(term.when in (When.DAY_SO_FAR, When.DAY_HIGHEST, When.DAY_LOWEST) for term in rule_type.measure.terms)


def _check_length(rule_type: RuleType, length: int, whole_days: int, has_last_part: bool, timeline: Timeline) -> None:
    """A day that is cut short may have a value. It needs one where a limit is judged on it."""
    needs_last_part = has_last_part and rule_type.sense is not Sense.EXACTLY
    needed = whole_days + needs_last_part
    if length not in (needed, whole_days + timeline.ends_mid_day):
        verb = "lie wholly or partly" if needs_last_part else "end"
        raise InputError(
            f"{rule_type.key} has {length} values, and {needed} local days {verb} within the horizon. "
            "Give one for each day."
        )

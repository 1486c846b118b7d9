"""Find the rules that a scenario's keys ask for, and lay their bounds on its steps."""

import math
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model import limits
from hydrogym.model.days import daily_limits, days_judged
from hydrogym.model.schema import Penalty
from hydrogym.model.storage import Storage
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline
from hydrogym.rules import measures, table
from hydrogym.rules.declaration import Judged, Part, ReservoirFacts, RuleType, Sense
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import TOLERANCE, Rule, volume_tolerance_hm3

SeriesReader = Callable[[Table, str, float], Floats | None]
"""Gives a table's key as one value a step, and refuses values below the number."""

_KNOWN_AT_THE_START = (Quantity.VOLUME, Quantity.LEVEL)


@dataclass(frozen=True)
class Site:
    """A part of a river that can have rules."""

    parts: Collection[Part]
    """What it counts as. A plant takes the rules of plants, and those of plants and gates."""
    keys: Table
    name: str
    index: int
    storage: Storage | None = None
    facts: ReservoirFacts | None = None
    has_past_flow: bool = False
    exempts_starts: bool = False
    inner_table: str = ""
    """For messages, where the keys stand in a table within the part's own."""


def rules_at(sites: list[Site], timeline: Timeline, read_series: SeriesReader, penalty: Penalty) -> list[Rule]:
    """The rules of some sites that belong together, such as a reservoir and its spillway, in the table's order."""
    rules = []
    for rule_type in table.RULE_TYPES:
        for site in sites:
            if rule_type.part not in site.parts:
                continue
            with located(site.inner_table):
                limit = _limit(rule_type, site, timeline, read_series)
                if limit is not None:
                    _require_level(rule_type, site)
                    rules.append(_rule(rule_type, site, limit, timeline, penalty))
    _require_room_between(rules)
    return rules


def priced_amount(measure: measures.Measure, timeline: Timeline) -> float:
    """A breach of one unit for a step, in the unit that `[penalty]` prices."""
    if (measure.unit, measure.priced_per) == ("m³/s", "hm3"):
        return timeline.hm3_per_m3s
    if (measure.unit, measure.priced_per) == ("MW", "mwh"):
        return timeline.step_hours
    return 1.0


def warn_of_unused_soft_rules(penalty: Penalty, rules: list[Rule]) -> None:
    names = {rule.name for rule in rules}
    for name in penalty.soft:
        if name not in names:
            message = f"penalty: `soft` holds {name!r}, and the river has no such rule. Give its limit, or remove it."
            warnings.warn(message, ScenarioWarning, stacklevel=1)


def daily_keys(part: Part) -> dict[str, RuleType]:
    """The keys of a part that may hold one value a day, and so change with the horizon."""
    return {
        rule_type.key: rule_type
        for rule_type in table.RULE_TYPES
        if rule_type.key and rule_type.part is part and rule_type.judged is Judged.AT_DAY_ENDS
    }


def _limit(rule_type: RuleType, site: Site, timeline: Timeline, read_series: SeriesReader) -> Floats | None:
    """By step, or None where the site does not have the rule."""
    if rule_type.derived_limit is not None and site.facts is not None:
        limit = rule_type.derived_limit(site.facts)
        return None if limit is None else np.broadcast_to(limit, timeline.steps)
    key = rule_type.key
    if key is None or getattr(site.keys, key) is None:
        return None
    least = -np.inf if rule_type.may_be_negative else 0.0
    if rule_type.judged is not Judged.AT_DAY_ENDS:
        return read_series(site.keys, key, least)
    by_day = getattr(site.keys, key)
    if np.min(by_day, initial=least) < least:
        raise InputError(f"{key} has the value {np.min(by_day):g}. Give {least:g} or more.")
    return daily_limits(rule_type, by_day, timeline).by_step


def _require_level(rule_type: RuleType, site: Site) -> None:
    if rule_type.measure.reads(Quantity.LEVEL) and (site.storage is None or site.storage.level is None):
        raise InputError(f"{rule_type.key} needs the reservoir's level. Add level_m or area_km2.")


def _rule(rule_type: RuleType, site: Site, limit: Floats, timeline: Timeline, penalty: Penalty) -> Rule:
    is_due = _steps_due(rule_type, timeline)
    is_judged = is_due.copy()
    is_judged[0] &= _knows_step_before_start(rule_type, site)

    limit_a_step = limit * timeline.step_hours if rule_type.per_hour else limit
    least, most = _bounds(rule_type.sense, limit_a_step)
    low = np.where(is_judged, least, -np.inf)
    high = np.where(is_judged, most, np.inf)
    if rule_type.judged is Judged.AT_DAY_ENDS and rule_type.key is not None:
        last_range = daily_limits(rule_type, getattr(site.keys, rule_type.key), timeline).last_range
        if last_range is not None:
            low[-1], high[-1] = last_range

    tolerance = TOLERANCE
    if rule_type.measure.unit == "hm³" and site.storage is not None:
        # A junction holds nothing, but a volume may pass through it.
        least_tolerance = 0.0 if rule_type.measure.reads(Quantity.VOLUME) else TOLERANCE * timeline.hm3_per_m3s
        tolerance = max(volume_tolerance_hm3(site.storage.span_hm3[1]), least_tolerance)
    soft_rate = None
    if rule_type.name in penalty.soft:
        soft_rate = getattr(penalty, rule_type.penalty_key) * priced_amount(rule_type.measure, timeline)
    return Rule(
        type=rule_type,
        place=site.name,
        index=site.index,
        limit=limit,
        limit_a_step=limit_a_step,
        is_due=is_due,
        low=low,
        high=high,
        tolerance=tolerance,
        window_steps=_window_steps(rule_type, limit, timeline),
        exempts_starts=site.exempts_starts and rule_type.measure == measures.FLOW_CHANGE,
        soft_rate=soft_rate,
    )


def _window_steps(rule_type: RuleType, limit: Floats, timeline: Timeline) -> int:
    if rule_type.sense is not Sense.NEVER_WITHIN_MINUTES:
        return 1
    minutes = float(limit[0])
    steps = math.ceil(round(minutes / timeline.step_minutes, 9))
    limits.RUN_TIME_STEPS.check(steps, f"{rule_type.key} is {minutes:g}, which is")
    return max(steps, 1)


def _require_room_between(rules: list[Rule]) -> None:
    """Refuse a hard minimum above its maximum. Of the rules that every planner keeps, that is only infeasible."""
    hard_rules = [rule for rule in rules if not rule.is_soft and rule.type.key is not None]
    for least in hard_rules:
        if least.type.sense is not Sense.AT_LEAST or least.type.feature is None:
            continue
        for most in hard_rules:
            steps = np.flatnonzero(least.low > most.high + least.tolerance)
            if most.measure == least.measure and steps.size:
                step = steps[0]
                raise InputError(
                    f"in step {step + 1}, {least.type.key} is {least.low[step]:g} and {most.type.key} is "
                    f"{most.high[step]:g}. Keep the minimum at or below the maximum."
                )


def _steps_due(rule_type: RuleType, timeline: Timeline) -> Bools:
    if rule_type.judged is Judged.AT_THE_END:
        return np.asarray(np.arange(timeline.steps) == timeline.steps - 1)
    if rule_type.judged is Judged.AT_DAY_ENDS:
        return days_judged(rule_type, timeline) > 0
    return np.ones(timeline.steps, bool)


def _knows_step_before_start(rule_type: RuleType, site: Site) -> bool:
    """A rule that looks back on what the scenario does not say leaves step 0 free."""
    for term in rule_type.measure.terms:
        is_known = term.quantity in _KNOWN_AT_THE_START or (term.quantity is Quantity.FLOW and site.has_past_flow)
        if term.when is When.STEP_BEFORE and not is_known:
            return False
    return True


def _bounds(sense: Sense, limit: Floats) -> tuple[Floats | float, Floats | float]:
    match sense:
        case Sense.AT_LEAST:
            return limit, np.inf
        case Sense.AT_MOST:
            return -np.inf, limit
        case Sense.EXACTLY:
            return limit, limit
        case Sense.WITHIN:
            return -limit, limit
        case Sense.FALLS_AT_MOST:
            return -limit, np.inf
        case Sense.NEVER_WITHIN_MINUTES:
            return -np.inf, 0.0

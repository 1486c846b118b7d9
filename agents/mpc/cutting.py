"""Some steps of a scenario's tables, which mean what they do in the whole. The tables have all series written out."""

from typing import Any

import numpy as np

from hydrogym.model.days import ByDay, is_by_step
from hydrogym.model.horizon import map_daily_keys, map_series
from hydrogym.model.river import River, timeline_of
from hydrogym.model.scenario import without_final_keys
from hydrogym.model.schema import Document, Penalty, Reservoir
from hydrogym.model.storage import Storage
from hydrogym.model.table import Table
from hydrogym.model.timeline import Timeline
from hydrogym.rules.declaration import Judged, RuleType, Sense
from hydrogym.rules.table import RULE_TYPES

_LEVEL_KEYS = ("min_level_m", "max_level_m", "initial_level_m", "area_km2")


def cut(document: Document, river: River, first: int, end: int) -> Document:
    """The steps from `first` up to `end` of a river's document."""
    timeline = river.timeline
    # A day's minimum is dropped only on the part of a day with which the whole horizon begins.
    knows_its_day = not timeline.starts_mid_day or bool(timeline.ends_day[:first].any())
    time = document.time.replace(
        start=timeline.edges[first].to_pydatetime(),
        steps=end - first,
        continues=timeline.continues or end < timeline.steps,
        resumes=timeline.resumes or knows_its_day,
    )
    window = map_series(document, lambda series, _: series[first:end])  # type: ignore[index]
    reservoirs = [
        written.replace(**without_final_keys(written) | _volume_keys(reservoir.storage, first, end))
        for written, reservoir in zip(window.reservoirs, river.reservoirs, strict=True)
    ]
    window = window.replace(time=time, reservoirs=reservoirs)

    def cut_days(table: Table, rule_type: RuleType, by_day: ByDay) -> dict[str, Any]:
        if not isinstance(by_day, list):
            return {}
        values = np.append(by_day, _unlisted_value(river, table, rule_type, by_day))
        values = values[_days_touched(timeline, by_day, first, end)]
        if is_by_step(by_day, timeline) and rule_type.sense is not Sense.EXACTLY:
            values = _still_by_step(values.tolist(), timeline_of(window))
        return {str(rule_type.key): values}

    return map_daily_keys(window, cut_days)


def with_hard_final_rules(penalty: Penalty) -> Penalty:
    """For a window whose final volumes are its own, and not those that the scenario has put a price on."""
    final_types = [each for each in RULE_TYPES if each.judged is Judged.AT_THE_END and each.name in penalty.soft]
    if not final_types:
        return penalty
    final_names = [each.name for each in final_types]
    rates = {each.penalty_key: None for each in final_types}
    return penalty.replace(soft=[name for name in penalty.soft if name not in final_names], **rates)


def _volume_keys(storage: Storage, first: int, end: int) -> dict[str, Any]:
    """A reservoir's storage in volumes. Those counted from the lowest level would shift where a window lacks it."""
    min_hm3 = storage.min_hm3[first:end].copy()
    max_hm3 = storage.max_hm3[first:end].copy()
    if first > 0:  # that step is past, and its bounds only have to admit any state
        min_hm3[0], max_hm3[0] = storage.span_hm3
    elif not min_hm3.min() <= storage.initial_hm3 <= max_hm3.max():
        min_hm3[-1], max_hm3[-1] = storage.span_hm3
    return {
        **dict.fromkeys(_LEVEL_KEYS, None),
        **storage.final_limits_hm3,
        "min_volume_hm3": min_hm3,
        "max_volume_hm3": max_hm3,
        "initial_volume_hm3": storage.initial_hm3,
        "level_m": storage.level,
    }


def _days_touched(timeline: Timeline, by_day: list[float], first: int, end: int) -> list[int]:
    """The places in a list of one value a day that a window needs."""
    if is_by_step(by_day, timeline):
        return list(np.unique(timeline.day_of_step[first:end]))
    ends_mid_day = timeline.wall_days[end] % 1 > 0
    return list(range(timeline.days_ended[:first].sum(), timeline.days_ended[:end].sum() + ends_mid_day))


def _still_by_step(values: list[float], window: Timeline) -> Any:
    """Where no step of the window ends two days, its list is read by day. A last part of a day then adds nothing."""
    if is_by_step(values, window):
        return values
    return values + [0.0] * (window.day_count - len(values))


def _unlisted_value(river: River, table: Table, rule_type: RuleType, by_day: list[float]) -> float:
    """A value for a last part of a day that a list leaves out, and which a window's own list cannot imply.

    No limit is judged there. Under a programme the level may go either way, and one value allows only one. So it is the
    way to the final volume, or else down.
    """
    if rule_type.sense is not Sense.EXACTLY or not isinstance(table, Reservoir):
        return 0.0
    storage = next(reservoir.storage for reservoir in river.reservoirs if reservoir.spec.name == table.name)
    least_final_hm3 = storage.min_final_hm3 if storage.final_hm3 is None else storage.final_hm3
    opening_m = storage.level_m(storage.initial_hm3) + sum(by_day)
    has_to_rise = least_final_hm3 is not None and storage.level_m(least_final_hm3) > opening_m
    if has_to_rise or min(by_day) >= 0:
        return max(*by_day, 0.0)
    return min(by_day)

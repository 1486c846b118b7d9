"""What makes a river the one that a policy was trained on. Its weeks, horizon and series may differ."""

import hashlib
import json
from typing import Any

from hydrogym.errors import InputError
from hydrogym.model.horizon import map_series
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.schema import Reservoir
from hydrogym.model.table import Table
from hydrogym.rules.declaration import Judged
from hydrogym.rules.table import RULE_TYPES

_KEYS_THAT_MAY_DIFFER = {
    "inflow_m3s",
    "initial_volume_hm3",
    "initial_level_m",
    "final_volume_hm3",
    "final_level_m",
    "min_final_volume_hm3",
    "min_final_level_m",
    "max_final_volume_hm3",
    "max_final_level_m",
    "past_flow_m3s",
    "price",
    "pump_price",
    "daily_level_change_m",
    "currency",
}
"""They describe a week, not the river."""
_KEYS_BY_DAY = {rule_type.key for rule_type in RULE_TYPES if rule_type.judged is Judged.AT_DAY_ENDS}
"""A list by day is like a series: its values may differ."""


def fingerprints(scenario: Scenario) -> dict[str, str]:
    """A digest of each part of the river, so that an error can name the one that differs.

    Stored policies hold these, so neither the keys nor the digests may change.
    """
    parts = {
        "the step": f"{scenario.time.step_minutes:g} minutes",
        "head_at": scenario.head_at,
        "the market": _digest(scenario.market, scenario.market.pump_price is None),
    }
    for reservoir in scenario.reservoirs:
        parts[f"reservoir {reservoir.name!r}"] = _digest(reservoir, *_kinds_of_target(reservoir))
    for plant in scenario.plants:
        parts[f"plant {plant.name!r}"] = _digest(plant, plant.price is None)
    for gate in scenario.gates:
        parts[f"gate {gate.name!r}"] = _digest(gate)

    river = river_of(scenario)
    if river.cuts is not None:
        parts["set of cuts"] = _hash(sorted(zip(river.cuts.values.tolist(), river.cuts.per_hm3.tolist(), strict=True)))
    soft_rates = {rule.name: rule.soft_rate for rule in river.rules if rule.is_soft}
    if soft_rates:
        parts["list of soft rules"] = _hash(soft_rates)
    return parts


def _kinds_of_target(reservoir: Reservoir) -> list[bool]:
    """Whether it has a level programme and a final volume; and only if it has either, a least and a greatest one."""
    has_programme = reservoir.daily_level_change_m is not None
    has_final = reservoir.final_volume_hm3 is not None or reservoir.final_level_m is not None
    has_least = reservoir.min_final_volume_hm3 is not None or reservoir.min_final_level_m is not None
    has_most = reservoir.max_final_volume_hm3 is not None or reservoir.max_final_level_m is not None
    kinds = [has_programme, has_programme or has_final]
    if (has_least or has_most) and not has_programme:  # on another horizon, a programme loses its final volumes
        kinds += [has_least, has_most]
    return kinds


def require_same_river(trained: dict[str, str], trained_on: str, scenario: Scenario) -> None:
    """Refuse a scenario whose fingerprints are not the `trained` ones, of the scenario named `trained_on`."""
    given = fingerprints(scenario)
    if list(given.items()) == list(trained.items()):
        return
    reasons = [f"it has no {part}" for part in trained if part not in given]
    reasons += [f"its {part} is new" for part in given if part not in trained]
    reasons += [f"{part} differs" for part in given if given[part] != trained.get(part)]
    reason = reasons[0] if reasons else "its parts are in another order"
    raise InputError(
        f"it was trained on {trained_on!r}, and {scenario.name!r} is another river: "
        f"{reason}. Give the scenario as it was, or train on this one."
    )


def _digest(table: Table, *facts: bool) -> str:
    """A hash of a table without the values of its series, and of `facts` about the keys that are left out.

    Defaults are left out too, so that a key which a later version adds changes nothing.
    """
    without_series = map_series(table, lambda series, key: [0.0])
    return _hash([_plain_content(without_series), facts])


def _hash(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def _plain_content(value: Any) -> Any:
    """As dicts, lists and floats, without defaults and without the keys that may differ."""
    if isinstance(value, Table):
        fields = type(value).model_fields
        content = {key: _plain_content(getattr(value, key)) for key in fields.keys() - _KEYS_THAT_MAY_DIFFER}
        content |= {key: [0.0] for key in content.keys() & _KEYS_BY_DAY if isinstance(content[key], list)}
        return {key: each for key, each in content.items() if each not in (fields[key].default, {})}
    if isinstance(value, list):
        return [_plain_content(each) for each in value]
    return float(value) if isinstance(value, int) else value

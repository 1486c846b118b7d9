"""What makes a river the one that a policy was trained on. Its weeks, horizon and series may differ."""

import hashlib
import json
from typing import Any

from hydrogym.errors import InputError
from hydrogym.model.horizon import map_series
from hydrogym.model.scenario import Scenario
from hydrogym.model.table import Table

_KEYS_THAT_MAY_DIFFER = {
    "inflow_m3s",
    "initial_volume_hm3",
    "initial_level_m",
    "final_volume_hm3",
    "final_level_m",
    "past_flow_m3s",
    "price",
    "pump_price",
    "daily_level_change_m",
    "currency",
}
"""They describe a week, not the river."""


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
        has_programme = reservoir.daily_level_change_m is not None
        has_target = has_programme or reservoir.final_volume_hm3 is not None or reservoir.final_level_m is not None
        parts[f"reservoir {reservoir.name!r}"] = _digest(reservoir, has_programme, has_target)
    for plant in scenario.plants:
        parts[f"plant {plant.name!r}"] = _digest(plant, plant.price is None)
    for gate in scenario.gates:
        parts[f"gate {gate.name!r}"] = _digest(gate)
    return parts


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
    text = json.dumps([_plain_content(without_series), facts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _plain_content(value: Any) -> Any:
    """As dicts, lists and floats, without defaults and without the keys that may differ."""
    if isinstance(value, Table):
        fields = type(value).model_fields
        content = {key: _plain_content(getattr(value, key)) for key in fields.keys() - _KEYS_THAT_MAY_DIFFER}
        return {key: each for key, each in content.items() if each not in (fields[key].default, {})}
    if isinstance(value, list):
        return [_plain_content(each) for each in value]
    return float(value) if isinstance(value, int) else value

"""What makes a river the one that a policy was trained on. Its weeks, horizon and series may differ."""

import hashlib
import json
from typing import Any

from hydrogym.errors import InputError
from hydrogym.model.horizon import map_series
from hydrogym.model.scenario import Scenario
from hydrogym.model.table import Table

_OF_A_WEEK = {
    "inflow_m3s", "initial_volume_hm3", "initial_level_m", "final_volume_hm3", "final_level_m", "past_flow_m3s",
    "price", "pump_price", "daily_level_change_m", "currency",
}  # fmt: skip


def fingerprints(scenario: Scenario) -> dict[str, str]:
    """By part, so that an error can name the one that differs."""
    found = {
        "the step": f"{scenario.time.step_minutes:g} minutes",
        "head_at": scenario.head_at,
        "the market": _digest(scenario.market, scenario.market.pump_price is None),
    }
    for reservoir in scenario.reservoirs:
        has_programme = reservoir.daily_level_change_m is not None
        has_target = has_programme or reservoir.final_volume_hm3 is not None or reservoir.final_level_m is not None
        found[f"reservoir {reservoir.name!r}"] = _digest(reservoir, has_programme, has_target)
    found |= {f"plant {plant.name!r}": _digest(plant, plant.price is None) for plant in scenario.plants}
    return found | {f"gate {gate.name!r}": _digest(gate) for gate in scenario.gates}


def require_same_river(trained: dict[str, str], trained_on: str, scenario: Scenario) -> None:
    found = fingerprints(scenario)
    if list(found.items()) == list(trained.items()):
        return
    reasons = [f"it has no {part}" for part in trained if part not in found]
    reasons += [f"its {part} is new" for part in found if part not in trained]
    reasons += [f"{part} differs" for part in found if found[part] != trained.get(part)]
    raise InputError(
        f"it was trained on {trained_on!r}, and {scenario.name!r} is another river: "
        f"{[*reasons, 'its parts are in another order'][0]}. Give the scenario as it was, or train on this one."
    )


def _digest(table: Table, *facts: bool) -> str:
    """Defaults are left out, so that a key which a later version adds changes nothing."""
    numbers = map_series(table, lambda series, key: [0.0])
    content = _without_defaults(numbers, _OF_A_WEEK)
    return hashlib.sha256(json.dumps([content, facts], sort_keys=True).encode()).hexdigest()[:12]


def _without_defaults(value: Any, left_out: set[str]) -> Any:
    if isinstance(value, Table):
        fields = type(value).model_fields
        plain = {key: _without_defaults(getattr(value, key), left_out) for key in fields.keys() - left_out}
        return {key: each for key, each in plain.items() if each not in (fields[key].default, {})}
    if isinstance(value, list):
        return [_without_defaults(each, left_out) for each in value]
    return float(value) if isinstance(value, int) else value

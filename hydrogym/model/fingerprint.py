"""A scenario's fingerprint, by which a benchmark finds the runs that it has saved."""

import hashlib
import json
from typing import Any

from hydrogym.model import schema
from hydrogym.model.curves import Curve
from hydrogym.model.horizon import frozen
from hydrogym.model.nesting import is_list_of_tables
from hydrogym.model.scenario import Scenario, river_of, week_of
from hydrogym.model.table import Table

_OF_A_PLANT_OR_GATE = "name from_ to lag_minutes past_flow_m3s max_ramp_m3s_per_hour"
_FIRST_KEYS: dict[type[Table], str] = {
    Scenario: "format name description source head_at time market reservoirs plants gates penalty variation",
    schema.Time: "start step_minutes steps timezone",
    schema.Market: "price pump_price currency max_power_mw",
    schema.Reservoir: """name min_volume_hm3 max_volume_hm3 initial_volume_hm3 final_volume_hm3 min_level_m max_level_m
        initial_level_m final_level_m level_m area_km2 inflow_m3s withdrawal_m3s water_value_per_hm3 min_release_m3s
        max_daily_level_change_m daily_level_change_m spill""",
    schema.Spill: "to lag_minutes past_flow_m3s max_flow_m3s",
    schema.Wave: "at shares",
    schema.Gate: f"{_OF_A_PLANT_OR_GATE} max_flow_m3s",
    schema.Plant: f"""{_OF_A_PLANT_OR_GATE} price tail_level_m loss_coefficient tailrace_loss_m pump_head_rise_m
        may_generate may_pump units""",
    schema.Unit: """name count available min_flow_m3s max_flow_m3s min_power_mw max_power_mw forbidden_flow_m3s
        efficiency mw_per_m3s power_mw generator_efficiency loss_coefficient start_cost pump""",
    schema.Pump: "flow_m3s power_mw motor_efficiency start_cost",
    schema.Penalty: """final_volume_per_hm3 min_volume_per_hm3 withdrawal_per_hm3 min_release_per_hm3 max_spill_per_hm3
        max_daily_level_change_per_m daily_level_change_per_m max_ramp_per_m3s max_power_per_mwh""",
    schema.Variation: "price inflow volume seasons",
    Curve: "of at values coefficients limits origin powers",
}
"""The keys that saved runs of format 1 are fingerprinted with even at their defaults. Never add to them."""


def fingerprint(scenario: Scenario) -> str:
    """It changes with any number that the scenario holds or reads, and not with a new key that is left out."""
    written_out = frozen(scenario)
    keys = written_out.model_dump(warnings=False)
    _drop_later_defaults(written_out, keys)
    content = [keys, river_of(scenario).timeline.zone, week_of(scenario)]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def _drop_later_defaults(table: Table, dumped: dict[str, Any]) -> None:
    first_keys = next((keys.split() for kind, keys in _FIRST_KEYS.items() if isinstance(table, kind)), [])
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        if key not in first_keys and value == field.get_default(call_default_factory=True):
            del dumped[key]
        elif isinstance(value, Table):
            _drop_later_defaults(value, dumped[key])
        elif is_list_of_tables(value):
            for item, dumped_item in zip(value, dumped[key], strict=True):
                _drop_later_defaults(item, dumped_item)

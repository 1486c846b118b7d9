"""Tiny rivers that can be worked by hand, and one for each kind of rule."""

import numpy as np

from hydrogym.model.scenario import Scenario, river_of
from hydrogym.rules import measures

HOUR = 0.0036
"""The hm³ in 1 m³/s for an hour."""
UNIT = {"max_flow_m3s": 10, "mw_per_m3s": 1}
PUMPING = {**UNIT, "pump": {"flow_m3s": 5, "power_mw": 6}}
DAYS = [30 + 25 * np.sin(step * 1.1) for step in range(16)]
LEVEL = {"of": "volume_hm3", "coefficients": [100, 4, -0.5]}


def reservoir(name="A", start=10, final=None, most=100, **keys):
    """Volumes are in m³/s for an hour."""
    volumes = {"max_volume_hm3": most * HOUR, "initial_volume_hm3": start * HOUR}
    return {"name": name, **volumes, "final_volume_hm3": None if final is None else final * HOUR, **keys}


def plant(name="A", unit=UNIT, **keys):
    return {"name": name, "from": name, "unit": [unit], **keys}


def river(prices, reservoirs, plants=None, gates=(), minutes=60, **market):
    time = {"start": "2024-01-01T00:00:00+00:00", "step_minutes": minutes, "steps": len(prices)}
    tables = {"reservoir": reservoirs, "plant": [plant()] if plants is None else plants, "gate": list(gates)}
    return Scenario.from_dict({"name": "tiny", "time": time, "market": {"price": prices, **market}, **tables})


def flows(result, name="A"):
    return result.table[f"{name}.flow_m3s"].tolist()


def big(final=400, inflow_m3s=6, **keys):
    return reservoir(start=400, final=final, most=800, inflow_m3s=inflow_m3s, level_m=LEVEL, **keys)


def four_days(reservoirs, plants=None, **keys):
    return river(DAYS, reservoirs, plants, minutes=360, **keys)


BY_HEAD = {"of": "head_m", "coefficients": [0, 0.2]}
HILL = {"max_flow_m3s": 10, "efficiency": {"of": "flow_m3s", "at": [0, 6, 10], "values": [0.6, 0.9, 0.8]}}
GATE_CURVE = {"of": "volume_hm3", "at": [0, 1.4, 3], "values": [0, 8, 10]}
NO_SPILL = {"max_flow_m3s": 0}


def given(on, **keys):
    """The keys that make a rule or a limit, unless it is lifted."""
    return keys if on else {}


def gate(name="G", source="A", **keys):
    return {"name": name, "from": source, **keys}


RULES = {
    "final volume": lambda on=True: four_days([big(final=400 if on else None)]),
    "min release": lambda on=True: four_days(
        [big(**given(on, min_release_m3s=3))], [plant(unit={**UNIT, "min_flow_m3s": 4})]
    ),
    "no spill": lambda on=True: four_days(
        [big(inflow_m3s=8, **given(on, spill=NO_SPILL))],
        [plant(unit={**UNIT, "min_flow_m3s": 7}, price=[price - 20 for price in DAYS])],
    ),
    "ramp": lambda on=True: four_days([big()], [plant(past_flow_m3s=10, **given(on, max_ramp_m3s_per_hour=0.3))]),
    "ramp and pump": lambda on=True: four_days(
        [big(inflow_m3s=1)], [plant(unit=PUMPING, **given(on, max_ramp_m3s_per_hour=1))]
    ),
    "forbidden zone": lambda on=True: four_days([big()], [plant(unit=UNIT | given(on, forbidden_flow_m3s=[[2, 9]]))]),
    "outage": lambda on=True: four_days([big()], [plant(unit=UNIT | given(on, available=[1, 1, 0, 1] * 4))]),
    "withdrawal": lambda on=True: four_days([big(final=None, **given(on, withdrawal_m3s=[0] * 12 + [25] * 4))]),
    "rising minimum": lambda on=True: four_days([big(final=None, **given(on, min_volume_hm3=[0] * 10 + [2] * 6))]),
    "daily limit": lambda on=True: four_days([big(**given(on, max_daily_level_change_m=0.1))]),
    "programme": lambda on=True: four_days([big(final=None, **given(on, daily_level_change_m=[0.3, -0.5, 0.1, 0]))]),
    "power cap": lambda on=True: four_days([big()], [plant(unit=HILL, tail_level_m=0)], **given(on, max_power_mw=6.5)),
    "head limits": lambda on=True: four_days(
        [big(final=200)], [plant(unit=HILL | given(on, max_flow_m3s=BY_HEAD, min_power_mw=1.5), tail_level_m=60)]
    ),
    "pump by head": lambda on=True: four_days(
        [big(inflow_m3s=1, spill=NO_SPILL), reservoir("B", 300, 396, 800)],
        [plant(unit={**UNIT, "pump": {"flow_m3s": BY_HEAD if on else 10, "power_mw": 10}}, to="B", tail_level_m=60)],
    ),
    "gate curve": lambda on=True: four_days(
        [big(final=350, spill=NO_SPILL), reservoir("B", 0, most=0, spill=NO_SPILL)],
        [plant("B")],
        gates=[gate(to="B", lag_minutes=500, **given(on, max_flow_m3s=GATE_CURVE))],
    ),
    "thirsty reservoir below": lambda on=True: four_days(
        [big(), reservoir("B", 5, 5, 10, **given(on, min_release_m3s=2))], [plant(to="B")]
    ),
    "max release": lambda on=True: four_days([big(**given(on, max_release_m3s=[7, 9] * 8))]),
    "max release in a flood": lambda on=True: four_days(
        [big(final=None, inflow_m3s=[6] * 12 + [30] * 4, water_value_per_hm3=12000, **given(on, max_release_m3s=9))]
    ),
    "max release below": lambda on=True: four_days(
        [big(), reservoir("B", 0, most=0, **given(on, max_release_m3s=7))], [plant(to="B")]
    ),
    "ramp up": lambda on=True: four_days([big()], [plant(past_flow_m3s=0, **given(on, max_ramp_up_m3s_per_hour=0.4))]),
    "ramp down": lambda on=True: four_days(
        [big()], [plant(past_flow_m3s=10, **given(on, max_ramp_down_m3s_per_hour=0.3))]
    ),
    "unequal ramps below": lambda on=True: four_days(
        [big(), reservoir("B", 0, most=0, spill=NO_SPILL)],
        [plant(to="B")],
        gates=[gate(source="B", **given(on, max_ramp_up_m3s_per_hour=0.6, max_ramp_down_m3s_per_hour=0.3))],
    ),
    "level rise": lambda on=True: four_days([big(**given(on, max_level_rise_m_per_hour=0.02))]),
    "level fall": lambda on=True: four_days([big(final=300, **given(on, max_level_fall_m_per_hour=0.02))]),
    "level rates below": lambda on=True: four_days(
        [
            big(),
            big(name="B", inflow_m3s=0, **given(on, max_level_rise_m_per_hour=0.02, max_level_fall_m_per_hour=0.01)),
        ],
        [plant(to="B"), plant("B", {**UNIT, "max_flow_m3s": 7})],
    ),
}
"""Each makes a river with one rule or limit, or with `on=False` the same river without it."""
RATE_LIMITS = [name for name in RULES if name.startswith(("max release", "ramp up", "ramp down", "unequal", "level"))]
"""The rivers with a cap on release, unequal ramps, or a limit on the level's rate."""


def has_only_named_measures(rule):
    """Whether `dp`, the repair and the policy guard plan for all of a river's rules, and so must keep them."""
    named = [value for value in vars(measures).values() if isinstance(value, measures.Measure)]
    return all(each.measure in named for each in river_of(RULES[rule]()).rules)

"""Tiny rivers that can be worked by hand, and one for each kind of rule."""

import numpy as np

from hydrogym.model.scenario import Scenario

HOUR = 0.0036
"""The hm³ in 1 m³/s for an hour."""
UNIT = {"max_flow_m3s": 10, "mw_per_m3s": 1}
PUMPING = {**UNIT, "pump": {"flow_m3s": 5, "power_mw": 6}}
DAYS = [30 + 25 * np.sin(step * 1.1) for step in range(16)]
LEVEL = {"of": "volume_hm3", "coefficients": [100, 4, -0.5]}


def lake(name="A", start=10, final=None, most=100, **keys):
    """Volumes are in m³/s for an hour."""
    volumes = {"max_volume_hm3": most * HOUR, "initial_volume_hm3": start * HOUR}
    return {"name": name, **volumes, "final_volume_hm3": None if final is None else final * HOUR, **keys}


def plant(name="A", unit=UNIT, **keys):
    return {"name": name, "from": name, "unit": [unit], **keys}


def river(prices, lakes, plants=None, gates=(), minutes=60, **market):
    time = {"start": "2024-01-01T00:00:00+00:00", "step_minutes": minutes, "steps": len(prices)}
    tables = {"reservoir": lakes, "plant": [plant()] if plants is None else plants, "gate": list(gates)}
    return Scenario.from_dict({"name": "tiny", "time": time, "market": {"price": prices, **market}, **tables})


def flows(result, name="A"):
    return result.table[f"{name}.flow_m3s"].tolist()


def big(final=400, inflow_m3s=6, **keys):
    return lake(start=400, final=final, most=800, inflow_m3s=inflow_m3s, level_m=LEVEL, **keys)


def four_days(lakes, plants=None, **keys):
    return river(DAYS, lakes, plants, minutes=360, **keys)


BY_HEAD = {"of": "head_m", "coefficients": [0, 0.2]}
HILL = {"max_flow_m3s": 10, "efficiency": {"of": "flow_m3s", "at": [0, 6, 10], "values": [0.6, 0.9, 0.8]}}
RULES = {
    "min release": lambda: four_days([big(min_release_m3s=3)], [plant(unit={**UNIT, "min_flow_m3s": 4})]),
    "no spill": lambda: four_days([big(spill={"max_flow_m3s": 0})], [plant(unit={**UNIT, "min_flow_m3s": 7})]),
    "ramp": lambda: four_days([big()], [plant(max_ramp_m3s_per_hour=0.3, past_flow_m3s=10)]),
    "ramp and pump": lambda: four_days([big(inflow_m3s=1)], [plant(unit=PUMPING, max_ramp_m3s_per_hour=1)]),
    "forbidden zone": lambda: four_days([big()], [plant(unit={**UNIT, "forbidden_flow_m3s": [[2, 9]]})]),
    "outage": lambda: four_days([big()], [plant(unit={**UNIT, "available": [1, 1, 0, 1] * 4})]),
    "withdrawal": lambda: four_days([big(final=None, withdrawal_m3s=[0] * 12 + [25] * 4)]),
    "rising minimum": lambda: four_days([big(final=None, min_volume_hm3=[0] * 10 + [2] * 6)]),
    "daily limit": lambda: four_days([big(max_daily_level_change_m=0.1)]),
    "programme": lambda: four_days([big(final=None, daily_level_change_m=[0.3, -0.5, 0.1, 0])]),
    "power cap": lambda: four_days([big()], [plant(unit=HILL, tail_level_m=0)], max_power_mw=6.5),
    "head limits": lambda: four_days(
        [big(final=200)], [plant(unit={**HILL, "max_flow_m3s": BY_HEAD, "min_power_mw": 1.5}, tail_level_m=60)]
    ),
    "pump by head": lambda: four_days(
        [big(inflow_m3s=1, spill={"max_flow_m3s": 0}), lake("B", 300, 396, 800)],
        [plant(unit={**UNIT, "pump": {"flow_m3s": BY_HEAD, "power_mw": 10}}, to="B", tail_level_m=60)],
    ),
    "gate curve": lambda: four_days(
        [big(final=350, spill={"max_flow_m3s": 0}), lake("B", 0, most=0, spill={"max_flow_m3s": 0})],
        [plant("B")],
        gates=[
            {
                "name": "G",
                "from": "A",
                "to": "B",
                "lag_minutes": 500,
                "max_flow_m3s": {"of": "volume_hm3", "at": [0, 1.4, 3], "values": [0, 8, 10]},
            }
        ],
    ),
    "thirsty lake below": lambda: four_days([big(), lake("B", 5, 5, 10, min_release_m3s=2)], [plant(to="B")]),
}

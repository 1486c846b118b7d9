"""A made-up river for trials of size: 15 plants with heads and units, over a week in 15-minute steps."""

import numpy as np

import hydrogym

TOP_INFLOW_M3S = 80
SIDE_INFLOW_M3S = 3
"""Into each reservoir below the first."""


def large_river(plants=15, steps=672, seed=0):
    """A chain of reservoirs of very different sizes, each to end as it began. Units have start costs."""
    rng = np.random.default_rng(seed)
    drops_m = rng.uniform(20, 60, plants)
    floors_m = drops_m[::-1].cumsum()[::-1]  # each lies above the outlet by its own drop and all those below it
    reservoir_tables = []
    plant_tables = []
    for index, floor_m in enumerate(floors_m):
        size_hm3 = rng.choice([3, 10, 40, 200])
        unit_flow_m3s = rng.uniform(60, 90) + 4 * index
        if index + 1 < plants:
            tailwater = {"to": reservoir_name(index + 1), "lag_minutes": rng.uniform(0, 120)}
        else:
            tailwater = {"tail_level_m": 0}
        reservoir_tables.append(reservoir_table(index, size_hm3, floor_m))
        plant_tables.append(plant_table(index, unit_flow_m3s, tailwater))
    return hydrogym.Scenario.from_dict(
        {
            "name": "large river",
            "time": {"start": "2024-03-04T00:00:00+01:00", "step_minutes": 15, "steps": steps},
            "market": {"price": {"synthetic": "price", "mean": 70, "seed": seed}},
            "reservoir": reservoir_tables,
            "plant": plant_tables,
        }
    )


def reservoir_name(index):
    return f"Lake {index + 1}"


def reservoir_table(index, size_hm3, floor_m):
    return {
        "name": reservoir_name(index),
        "max_volume_hm3": size_hm3,
        "initial_volume_hm3": 0.6 * size_hm3,
        "final_volume_hm3": 0.6 * size_hm3,
        "level_m": {
            "of": "volume_hm3",
            "at": np.array([0, 0.4, 1]) * size_hm3,
            "values": np.array([0, 2, 4]) + floor_m,
        },
        "inflow_m3s": TOP_INFLOW_M3S if index == 0 else SIDE_INFLOW_M3S,
    }


def plant_table(index, unit_flow_m3s, tailwater):
    unit_type = {
        "count": 2 if index % 2 == 0 else 3,
        "min_flow_m3s": 0.35 * unit_flow_m3s,
        "max_flow_m3s": unit_flow_m3s,
        "start_cost": 150,
        "efficiency": {
            "of": ["flow_m3s", "head_m"],
            "at": [np.array([0.35, 0.8, 1]) * unit_flow_m3s, [15, 65]],
            "values": [[0.80, 0.82], [0.92, 0.93], [0.88, 0.90]],
        },
    }
    return {
        "name": f"Plant {index + 1}",
        "from": reservoir_name(index),
        "past_flow_m3s": TOP_INFLOW_M3S + SIDE_INFLOW_M3S * index,
        "loss_coefficient": 1e-5,
        **tailwater,
        "unit": [unit_type],
    }

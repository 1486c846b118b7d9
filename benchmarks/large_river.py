"""A made-up river for trials of size: 15 plants with heads and units, over a week in 15-minute steps."""

import numpy as np

import hydrogym


def large_river(plants=15, steps=672, seed=0):
    """Lakes of very different sizes in a chain, each to end as it began. Units have hill charts and start costs."""
    rng, reservoirs, stations = np.random.default_rng(seed), [], []
    floors_m = rng.uniform(20, 60, plants)[::-1].cumsum()[::-1]
    for index, floor_m in enumerate(floors_m):
        size_hm3, unit_m3s, count = rng.choice([3, 10, 40, 200]), rng.uniform(60, 90) + 4 * index, 2 + index % 2
        reservoirs.append(
            {
                "name": f"Lake {index + 1}",
                "max_volume_hm3": size_hm3,
                "initial_volume_hm3": 0.6 * size_hm3,
                "final_volume_hm3": 0.6 * size_hm3,
                "level_m": {
                    "of": "volume_hm3",
                    "at": np.array([0, 0.4, 1]) * size_hm3,
                    "values": np.array([0, 2, 4]) + floor_m,
                },
                "inflow_m3s": 3 if index else 80,
            }
        )
        hill = [[0.80, 0.82], [0.92, 0.93], [0.88, 0.90]]
        unit = {
            "count": count,
            "min_flow_m3s": 0.35 * unit_m3s,
            "max_flow_m3s": unit_m3s,
            "start_cost": 150,
            "efficiency": {
                "of": ["flow_m3s", "head_m"],
                "at": [np.array([0.35, 0.8, 1]) * unit_m3s, [15, 65]],
                "values": hill,
            },
        }
        below = (
            {"to": f"Lake {index + 2}", "lag_minutes": rng.uniform(0, 120)}
            if index + 1 < plants
            else {"tail_level_m": 0}
        )
        route = {"from": f"Lake {index + 1}", "past_flow_m3s": 80 + 3 * index, "loss_coefficient": 1e-5, **below}
        stations.append({"name": f"Plant {index + 1}", **route, "unit": [unit]})
    return hydrogym.Scenario.from_dict(
        {
            "name": "large river",
            "time": {"start": "2024-03-04T00:00:00+01:00", "step_minutes": 15, "steps": steps},
            "market": {"price": {"synthetic": "price", "mean": 70, "seed": seed}},
            "reservoir": reservoirs,
            "plant": stations,
        }
    )

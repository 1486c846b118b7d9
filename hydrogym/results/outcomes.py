"""What happened in a replay, as the table of `results.csv`. A column is there only if the river has what it shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.model.realisations import price_sources
from hydrogym.money import SOFT_PENALTY
from hydrogym.reports.daily import daily_measures
from hydrogym.reports.market_columns import ReserveColumns, market_columns
from hydrogym.simulation.schedule import running_columns
from hydrogym.simulation.simulator import Simulator, Trace


def outcome_table(
    simulator: Simulator, start: Floats, trace: Trace, water_values: Mapping[str, Mapping[str, Floats]]
) -> pd.DataFrame:
    """`start` is the replay's first state vector. `water_values` are by reservoir, and then by what they are per."""
    river = simulator.river
    steps = slice(trace.first_step, trace.first_step + len(trace.waterways))
    table: dict[str, Any] = dict(zip(river.columns, trace.flows_m3s.T, strict=True))

    for index, reservoir in enumerate(river.reservoirs):
        name = reservoir.spec.name
        table[f"{name}.volume_hm3"] = trace.reservoirs["volume_hm3"][:, index]
        if reservoir.storage.level is not None:
            table[f"{name}.level_m"] = trace.reservoirs["level_m"][:, index]
        if reservoir.evaporation is not None:
            table[f"{name}.evaporation_m3s"] = trace.reservoirs["evaporated_m3s"][:, index]
        for per, values in water_values.get(name, {}).items():
            table[f"{name}.water_value_{per}"] = values
    for daily in daily_measures(river):
        table[daily.column] = daily.so_far(simulator, start, trace).amount

    for index, plant in enumerate(river.plants):
        name = plant.spec.name
        if plant.has_head:
            table[f"{name}.head_m"] = trace.waterways["head_m"][:, index]
        table[f"{name}.power_mw"] = trace.waterways["power_mw"][:, index]
        for reserve in river.reserves:
            room = ReserveColumns.of(reserve).room
            table[f"{name}.{room}"] = trace.waterways[room][:, index]
    running = np.abs(trace.units["running"]).astype(np.int64)
    for index, column in enumerate(running_columns(river)):
        table[column] = running[:, index]

    for column, (_, prices) in price_sources(river).items():
        table[column] = prices[steps]
    table |= market_columns(river, trace, river.price[steps])
    if any(rule.is_soft for rule in river.rules):
        table[SOFT_PENALTY.name] = np.asarray(trace.money[SOFT_PENALTY.name], float)
    return pd.DataFrame(table, index=river.timeline.times[steps])

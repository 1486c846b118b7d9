"""The sizes that observations and actions are shares of. A learned policy keeps those that it was trained with."""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import OUT, River
from hydrogym.model.table import NonNegative, Positive, Table


class Scales(Table):
    price: Positive
    inflows_m3s: dict[str, Positive]
    """By name, for the lakes whose inflow is observed."""
    capacities_m3s: list[NonNegative]
    reaching_m3s: list[NonNegative]


def scales_of(river: River, seen: Realisations, fed: Bools) -> Scales:
    """From the means of what is `seen`, for the lakes that are `fed`. The truth's would give its mean away."""
    capacities, reaching = capacities_m3s(river)
    means_m3s = np.abs(seen.inflows_m3s).mean(axis=(0, 2))
    # Not checked: unlike a user's numbers, these sums have no upper limit.
    return Scales.model_construct(
        price=float(np.abs(seen.prices).mean()) or 1.0,
        inflows_m3s={
            river.reservoirs[index].spec.name: float(means_m3s[index]) or 1.0 for index in np.flatnonzero(fed)
        },
        capacities_m3s=capacities.tolist(),
        reaching_m3s=reaching.tolist(),
    )


def capacities_m3s(river: River) -> tuple[Floats, Floats]:
    """The largest flow worth asking of each waterway, and the most that can reach each lake."""
    waterways, reaching = (
        np.zeros(len(river.waterways)),
        np.array([np.abs(reservoir.inflow_m3s).max() for reservoir in river.reservoirs]),
    )
    for index in river.order:
        reservoir, links = river.reservoirs[index], river.plants_and_gates_of(index)
        volumes = reservoir.storage.level_table()[0]
        # With no stated limit: all that arrives, and the whole store within a day.
        unlimited = reaching[index] + np.ptp(volumes) * 1e6 / 86400
        for link in links:
            if link < len(river.plants):
                waterways[link] = river.plants[link].most_flow_m3s
            else:
                limit = river.spec.gates[link - len(river.plants)].max_flow_m3s
                waterways[link] = unlimited if limit is None else evaluate(limit, volume_hm3=volumes).max()
        spillway = river.first_spillway + index
        needed = 0 if reservoir.min_release_m3s is None else reservoir.min_release_m3s.max()
        usual = max(reaching[index], waterways[links].sum(), needed) or unlimited
        waterways[spillway] = (
            usual if reservoir.max_spill_m3s is None else min(reservoir.max_spill_m3s.max(), max(usual, unlimited))
        )
        for target in {river.waterways[waterway].target for waterway in (*links, spillway)} - {OUT}:
            reaching[target] += max(
                waterways[waterway] for waterway in (*links, spillway) if river.waterways[waterway].target == target
            )
    return waterways, reaching

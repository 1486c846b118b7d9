"""The sizes that observations and actions are shares of. A learned policy keeps those that it was trained with."""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.clock import DAY_S
from hydrogym.model.curves import evaluate
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import OUT, River
from hydrogym.model.table import NonNegative, Positive, Table
from hydrogym.rules import measures
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import Rule


class Scales(Table):
    price: Positive
    inflows_m3s: dict[str, Positive]
    """By name, for the reservoirs whose inflow is observed."""
    capacities_m3s: list[NonNegative]
    """By waterway."""
    reaching_m3s: list[NonNegative]
    """By reservoir: the most that can flow into it."""


def scales_of(river: River, seen: Realisations, has_inflow: Bools, written_m3s: Floats) -> Scales:
    """From the means of the prices and inflows that are `seen`, and the peaks of the written inflows."""
    capacities, reaching = capacities_m3s(river, written_m3s)
    means_m3s = np.abs(seen.inflows_m3s).mean(axis=(0, 2))
    inflows_m3s = {
        river.reservoirs[index].spec.name: float(means_m3s[index]) or 1.0 for index in np.flatnonzero(has_inflow)
    }
    # Not checked: unlike a user's numbers, these sums have no upper limit.
    return Scales.model_construct(
        price=float(np.abs(seen.prices).mean()) or 1.0,
        inflows_m3s=inflows_m3s,
        capacities_m3s=capacities.tolist(),
        reaching_m3s=reaching.tolist(),
    )


def capacities_m3s(river: River, inflows_m3s: Floats) -> tuple[Floats, Floats]:
    """The largest flow worth asking of each waterway, and the most that can reach each reservoir."""
    capacities = np.zeros(len(river.waterways))
    reaching = np.abs(inflows_m3s).max(axis=1)
    for index in river.order:
        volumes_hm3 = river.reservoirs[index].storage.level_table()[0]
        # With no stated limit: all that arrives, and the whole store within a day.
        unlimited_m3s = reaching[index] + np.ptp(volumes_hm3) * 1e6 / DAY_S

        plants_and_gates = river.plants_and_gates_of(index)
        for waterway in plants_and_gates:
            if waterway < len(river.plants):
                capacities[waterway] = river.plants[waterway].most_flow_m3s
                continue
            limit = river.spec.gates[waterway - len(river.plants)].max_flow_m3s
            capacities[waterway] = unlimited_m3s if limit is None else evaluate(limit, volume_hm3=volumes_hm3).max()

        spillway = river.spillway_of(index)
        needed_m3s = _needed_release_m3s(river, index)
        usual_m3s = max(reaching[index], capacities[plants_and_gates].sum(), needed_m3s) or unlimited_m3s
        allowed_m3s = river.view(measures.FLOW, spillway).high.max()
        capacities[spillway] = usual_m3s if allowed_m3s == np.inf else min(allowed_m3s, max(usual_m3s, unlimited_m3s))

        # Each reservoir below gets the widest of the waterways that lead there.
        widest_m3s: dict[int, float] = {}
        for waterway in river.waterways_from(index):
            target = river.waterways[waterway].target
            widest_m3s[target] = max(widest_m3s.get(target, -np.inf), capacities[waterway])
        for target, flow_m3s in widest_m3s.items():
            if target != OUT:
                reaching[target] += flow_m3s
    return capacities, reaching


def flow_size_m3s(river: River, scales: Scales, waterway: int) -> float:
    """What a waterway's flow is observed as a share of: its capacity, or for a plant that only pumps, its pumps'."""
    if waterway < len(river.plants) and river.plants[waterway].most_flow_m3s == 0:
        return river.plants[waterway].most_pump_flow_m3s
    return scales.capacities_m3s[waterway]


def daily_size(river: River, scales: Scales, rule: Rule) -> float:
    """What the limit of a rule by the day is observed as a share of, and so is what the day has done so far."""
    if rule.measure.reads(Quantity.FLOW, When.DAY_HIGHEST):
        return flow_size_m3s(river, scales, rule.index)
    level_range_m = river.reservoirs[rule.index].storage.level_range_m if rule.measure.reads(Quantity.LEVEL) else 0.0
    if rule.measure.reads(Quantity.LEVEL, When.DAY_BEFORE):
        return level_range_m
    alike = [each for each in river.rules if (each.measure, each.index) == (rule.measure, rule.index)]
    return max(float(np.abs(each.limit).max()) for each in alike) or level_range_m


def _needed_release_m3s(river: River, reservoir: int) -> float:
    """The most that any rule, hard or soft, asks a reservoir to release in a step, or as the mean of a day."""
    day_hm3_per_m3s = max(DAY_S / 1e6, river.timeline.hm3_per_m3s)
    needed_m3s = 0.0
    for rule in river.reservoirs[reservoir].rules:
        if rule.measure == measures.RELEASE:
            needed_m3s = max(needed_m3s, rule.low.max())
        elif rule.measure == measures.DAILY_RELEASE:
            needed_m3s = max(needed_m3s, rule.low.max() / day_hm3_per_m3s)
    return needed_m3s

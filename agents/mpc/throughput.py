"""Rough figures for the water that passes each reservoir beyond a window, where nothing is planned yet."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures

_GATE_SIZE_M3S = 1e-6
"""So that gates and spillways get a share of the release only where there is no plant."""


def final_volume_hm3(river: River, index: int) -> float | None:
    """The volume that a rule imposes on a reservoir at the horizon's end."""
    target_hm3 = river.view(measures.VOLUME, index).target[-1]
    return None if np.isnan(target_hm3) else float(target_hm3)


def least_release_m3s(river: River, index: int, steps: slice) -> Floats:
    return river.view(measures.RELEASE, index).low[steps].clip(0)


def own_gain_m3s(river: River, index: int, seen: Realisations, steps: slice) -> Floats:
    """A reservoir's forecast inflow less its withdrawal."""
    return np.asarray(seen.inflows_m3s[0, index, steps] - river.reservoirs[index].withdrawal_m3s[steps])


def throughputs_m3s(river: River, seen: Realisations, steps: slice) -> Floats:
    """What reaches each reservoir on average, with the water that those above it are to give up. The outlet is last."""
    own_m3s = [own_gain_m3s(river, index, seen, steps) for index in range(len(river.reservoirs))]
    through_m3s = np.append(np.mean(own_m3s, axis=1), 0)
    for index in river.order:
        waterways = river.plants_and_gates_of(index) or [river.spillway_of(index)]
        sizes_m3s = np.array([_size_m3s(river, waterway) for waterway in waterways])
        release_m3s = through_m3s[index] + _drawdown_m3s(river, index, final_volume_hm3(river, index))
        for waterway, share in zip(waterways, sizes_m3s / sizes_m3s.sum(), strict=True):
            through_m3s[river.waterways[waterway].target] += share * max(release_m3s, 0)
    return through_m3s


def most_releases_m3s(river: River, seen: Realisations, steps: slice) -> dict[int, Floats]:
    """By reservoir and step: the most that it may release, and that its waterways and the reservoirs below can take."""
    most_m3s: dict[int, Floats] = {}
    intakes_m3s: dict[int, Floats | float] = {OUT: np.inf}
    for index in reversed(river.order):
        capacities_m3s: dict[int, list[Floats]] = {}
        for waterway in river.waterways_from(index):
            allowed_m3s = river.view(measures.FLOW, waterway).high[steps]
            capacity_m3s = np.minimum(allowed_m3s, _greatest_flow_m3s(river, waterway))
            capacities_m3s.setdefault(river.waterways[waterway].target, []).append(capacity_m3s)
        taken_m3s = sum(
            np.minimum(np.sum(to_target_m3s, axis=0), intakes_m3s[target])
            for target, to_target_m3s in capacities_m3s.items()
        )
        most_m3s[index] = np.minimum(river.view(measures.RELEASE, index).high[steps], taken_m3s)

        # It takes in what it can pass on, and what fills it evenly as far as it may.
        fullest_hm3 = final_volume_hm3(river, index)
        if fullest_hm3 is None:
            fullest_hm3 = float(river.reservoirs[index].storage.max_hm3[-1])
        passed_on_m3s = most_m3s[index] - own_gain_m3s(river, index, seen, steps)
        intakes_m3s[index] = (passed_on_m3s - _drawdown_m3s(river, index, fullest_hm3)).clip(0)
    return most_m3s


def _drawdown_m3s(river: River, index: int, end_hm3: float | None) -> float:
    """The steady flow that takes a reservoir from its start volume to this one over the whole horizon."""
    if end_hm3 is None:
        return 0.0
    drawn_hm3 = river.reservoirs[index].storage.initial_hm3 - end_hm3
    return drawn_hm3 / (river.timeline.steps * river.timeline.hm3_per_m3s)


def _size_m3s(river: River, waterway: int) -> float:
    return river.plants[waterway].most_flow_m3s if waterway < len(river.plants) else _GATE_SIZE_M3S


def _greatest_flow_m3s(river: River, waterway: int) -> float:
    """At the best head or volume, and with no rule."""
    if waterway < len(river.plants):
        return river.plants[waterway].most_flow_m3s
    if waterway < river.first_spillway:
        volumes_hm3, _ = river.reservoirs[river.waterways[waterway].source].storage.level_table()
        return float(river.gate_limit_m3s(waterway, volumes_hm3).max())
    return np.inf

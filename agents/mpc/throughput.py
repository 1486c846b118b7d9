"""Rough figures for the water that passes each reservoir beyond a window, where nothing is planned yet."""

from dataclasses import replace

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures

from .needs import days_of

_GATE_SIZE_M3S = 1e-6
"""So that gates and spillways get a share of the release only where there is no plant."""


def final_volume_hm3(river: River, index: int) -> float | None:
    """The volume that a hard rule imposes on a reservoir at the horizon's end."""
    target_hm3 = river.view(measures.VOLUME, index).target[-1]
    return None if np.isnan(target_hm3) else float(target_hm3)


def has_end_value(river: River, index: int) -> bool:
    """Whether the scenario values a reservoir's water, by a water value or by cuts."""
    is_in_cuts = river.cuts is not None and index in river.cuts.reservoirs
    return is_in_cuts or river.reservoirs[index].spec.water_value_per_hm3 != 0


def aimed_final_hm3(river: River, index: int) -> float | None:
    """Where a reservoir is likely to end, by its hard and soft rules. None if it has no such rule."""
    storage = river.reservoirs[index].storage
    if storage.final_hm3 is not None or not storage.final_limits_hm3:
        return storage.final_hm3
    if storage.min_final_hm3 is not None and not has_end_value(river, index):
        return storage.min_final_hm3
    return float(np.clip(storage.initial_hm3, storage.min_final_hm3, storage.max_final_hm3))


def less_evaporation(river: River, seen: Realisations, volumes_hm3: Floats) -> Realisations:
    """The forecast with its inflows net of what evaporates, if the areas stay as they are at these volumes."""
    inflows_m3s = seen.inflows_m3s.copy()
    for index, reservoir in enumerate(river.reservoirs):
        if reservoir.evaporation is not None:
            inflows_m3s[:, index] -= reservoir.evaporation.loss_m3s(slice(inflows_m3s.shape[-1]), volumes_hm3[index])
    return replace(seen, inflows_m3s=inflows_m3s)


def own_gain_m3s(river: River, index: int, seen: Realisations, steps: slice) -> Floats:
    """A reservoir's forecast inflow less its withdrawal."""
    return np.asarray(seen.inflows_m3s[0, index, steps] - river.reservoirs[index].withdrawal_m3s[steps])


def throughputs_m3s(river: River, seen: Realisations, steps: slice) -> Floats:
    """What reaches each reservoir on average, with the water that those above it are to give up. The outlet is last."""
    own_m3s = [own_gain_m3s(river, index, seen, steps) for index in range(len(river.reservoirs))]
    through_m3s = np.append(np.mean(own_m3s, axis=1), 0)
    for index in river.order:
        outlets = [waterway for waterway in river.plants_and_gates_of(index) if _size_m3s(river, waterway) > 0]
        waterways = outlets or [river.spillway_of(index)]
        sizes_m3s = np.array([_size_m3s(river, waterway) for waterway in waterways])
        release_m3s = through_m3s[index] + _drawdown_m3s(river, index, aimed_final_hm3(river, index))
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
            capacity_m3s = np.minimum(allowed_m3s, greatest_flow_m3s(river, waterway))
            capacities_m3s.setdefault(river.waterways[waterway].target, []).append(capacity_m3s)
        taken_m3s = sum(
            np.minimum(np.sum(to_target_m3s, axis=0), intakes_m3s[target])
            for target, to_target_m3s in capacities_m3s.items()
        )
        by_step_m3s = np.minimum(river.view(measures.RELEASE, index).high[steps], taken_m3s)
        most_m3s[index] = _within_daily_caps_m3s(river, index, steps, by_step_m3s)

        # It takes in what it can pass on, and what fills it evenly as far as it may.
        fullest_hm3 = final_volume_hm3(river, index)
        if fullest_hm3 is None:
            most_final_hm3 = river.view(measures.VOLUME, index).high[-1]
            fullest_hm3 = float(min(river.reservoirs[index].storage.max_hm3[-1], most_final_hm3))
        passed_on_m3s = most_m3s[index] - own_gain_m3s(river, index, seen, steps)
        intakes_m3s[index] = (passed_on_m3s - _drawdown_m3s(river, index, fullest_hm3)).clip(0)
    return most_m3s


def _within_daily_caps_m3s(river: River, index: int, steps: slice, releases_m3s: Floats) -> Floats:
    """Each day's releases, scaled down to its greatest volume."""
    view = river.view(measures.DAILY_RELEASE, index)
    if not view.has_limit:
        return releases_m3s
    days, last_steps = days_of(river, steps)
    caps_m3s = view.high[last_steps] / river.timeline.hm3_per_m3s
    releases_m3s = np.minimum(releases_m3s, caps_m3s[days])
    sums_m3s = np.bincount(days, releases_m3s)
    shares = np.divide(caps_m3s, sums_m3s, out=np.ones(len(caps_m3s)), where=sums_m3s > caps_m3s)
    return np.asarray(releases_m3s * shares[days])


def _drawdown_m3s(river: River, index: int, end_hm3: float | None) -> float:
    """The steady flow that takes a reservoir from its start volume to this one over the whole horizon."""
    if end_hm3 is None:
        return 0.0
    drawn_hm3 = river.reservoirs[index].storage.initial_hm3 - end_hm3
    return drawn_hm3 / (river.timeline.steps * river.timeline.hm3_per_m3s)


def _size_m3s(river: River, waterway: int) -> float:
    return river.plants[waterway].most_flow_m3s if waterway < len(river.plants) else _GATE_SIZE_M3S


def greatest_flow_m3s(river: River, waterway: int) -> float:
    """At the best head or volume, and with no rule."""
    if waterway < len(river.plants):
        return river.plants[waterway].most_flow_m3s
    if waterway < river.first_spillway:
        volumes_hm3, _ = river.reservoirs[river.waterways[waterway].source].storage.level_table()
        return float(river.gate_limit_m3s(waterway, volumes_hm3).max())
    return np.inf
